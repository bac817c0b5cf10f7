"""Solves a day again after a small change, by shortest augmenting paths from its optimum. Compiled.

Taking an EV away, or moving the dispatch, leaves some buses out of balance. From such a bus a tree
grows along the arcs that cost nothing at the present prices. If it reaches a source, a bus with the
opposite need, or a cycle that gains energy, flow is sent. If not, its prices move until one more
arc is free. The work follows the size of the change, where a barrier method's follows the day's.

Both bounds are read from the flows and the prices, so they hold however well the search went.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled
from market_sim.dispatch.continuous.leave_one_out.solved_days import DUST, FREE, Day
from strategies.view import Floats

_GAIN = 1e-9  # a path must deliver this much more than another to be better
_LINKS = 8  # that a bus tries in its turn
_SEARCHES = 40  # for each period; what is then still out of balance is charged at `dearest`


@compiled
def scratch(day: Day) -> tuple[np.ndarray, Floats]:
    size = 2 * len(day.values) + len(day.prices)
    return np.zeros((6, size), dtype=np.int32), np.zeros((2, size))


# One flat function, because passing `day` to helpers costs more than the steps themselves.
@compiled
def balance(day: Day, end: np.ndarray, whole: np.ndarray, real: Floats, crumb: float) -> None:
    """Balance every bus at the least cost. `whole` and `real` come from `scratch`."""
    _, rows, gains, start, slope, upper, x, y, unmet, changed, is_changed = day
    tree, parent = whole[0], whole[1]  # a parent is the end of the arc that reached the row
    waiting, is_waiting = whole[2], whole[3]  # a stack of rows, followed by a ring of buses
    delivered = real[0]  # the kWh that reach the root for one at a row; 0 outside the tree
    later, due = whole[4], real[1]  # ends that will be free, and at what rise of the root's price
    link = whole[5]  # for each bus, the next of its links to try
    count, periods = len(y), len(unmet)
    for _ in range(_SEARCHES * periods):
        root = 0
        for t in range(periods):
            if abs(unmet[t]) > abs(unmet[root]):
                root = t
        if abs(unmet[root]) <= DUST * crumb:
            break
        sign = 1.0 if unmet[root] > 0 else -1.0

        # Grow the tree, depth first along a chain and a few links of each bus in turn.
        # Meanwhile a row's price is y + sign × rise × delivered.
        tree[0], parent[root], delivered[root], size = root, -1, 1.0, 1
        waiting[0], waiting[count], stacked, head, queued = root, root, 1, 0, 1
        is_waiting[root] = is_waiting[count + root] = 1
        link[root], last, row, dear, heaped, rise = start[2 * root + 1], -1, 0, 0, 0, 0.0
        while last < 0:
            if stacked:
                stacked -= 1
                row = waiting[stacked]
                is_waiting[row] = 0
                k, stop = start[2 * row], start[2 * row + 1]
            elif queued:
                row, head = waiting[count + head], head + 1 if head + 1 < periods else 0
                k = link[row]
                stop = link[row] = min(k + _LINKS, start[2 * row + 2])
                if stop < start[2 * row + 2]:
                    waiting[count + (head + queued - 1) % periods] = row
                else:
                    queued, is_waiting[count + row] = queued - 1, 0
            elif dear:
                for new in range(heaped, dear):  # most searches end before they need a heap
                    k, key, item = new, due[new], later[new]
                    while k and due[(k - 1) // 2] > key:
                        due[k], later[k], k = due[(k - 1) // 2], later[(k - 1) // 2], (k - 1) // 2
                    due[k], later[k] = key, item
                k, rise, hole = later[0], max(rise, due[0]), 0
                heaped = dear = dear - 1
                while 2 * hole + 1 < dear:
                    child = 2 * hole + 1 + (due[2 * hole + 2] < due[2 * hole + 1])
                    if due[child] >= due[dear]:
                        break
                    due[hole], later[hole], hole = due[child], later[child], child
                due[hole], later[hole] = due[dear], later[dear]
                row, stop = rows[end[k] >> 1, end[k] & 1], k + 1
            else:
                break
            own = delivered[row]
            for at in range(np.uint64(k), np.uint64(stop)):
                j, side = np.uint64(end[at] >> 1), np.uint64(end[at] & 1)
                near = gains[j, side]
                way = sign if near > 0 else -sign
                if (upper[j] - x[j] if way > 0 else x[j]) <= crumb:
                    continue
                far, other = gains[j, np.uint64(1) - side], rows[j, np.uint64(1) - side]
                rate = abs(near) * own - abs(far) * delivered[other]
                if rate <= _GAIN * own:
                    continue
                cost = way * (slope[j] - near * y[row] - far * y[other])
                if cost - rise * rate > FREE:
                    if dear < len(due):
                        later[dear], due[dear], dear = at, cost / rate, dear + 1
                    continue
                if far == 0 or (other < periods and sign * unmet[other] < -DUST * crumb):
                    last = end[at]
                    break
                if delivered[other] == 0:
                    tree[size] = other
                    size += 1
                else:
                    up = row
                    while up != other and parent[up] >= 0:
                        up = rows[parent[up] >> 1, parent[up] & 1]
                    if up == other:
                        last = end[at]
                        break
                worth = -own * near / far
                y[other] -= sign * rise * (worth - delivered[other])
                parent[other], delivered[other] = end[at], worth
                if not is_waiting[other]:
                    waiting[stacked], is_waiting[other] = other, 1
                    stacked += 1
                if other < periods:
                    link[other] = start[2 * other + 1]
                if other < periods and not is_waiting[count + other]:
                    waiting[count + (head + queued) % periods] = other
                    is_waiting[count + other] = 1
                    queued += 1

        if last >= 0:  # Walk to the root twice: to find how much can be sent, and to send it.
            far, other = gains[last >> 1, 1 - (last & 1)], rows[last >> 1, 1 - (last & 1)]
            cycle = far != 0 and delivered[other] > 0
            amount = np.inf if far == 0 or cycle else abs(unmet[other] / far)
            for sending in range(2):
                on, step = last, 1.0
                while True:
                    arc, tip = on >> 1, on & 1
                    near, row = gains[arc, tip], rows[arc, tip]
                    way = sign if near > 0 else -sign
                    if sending:
                        x[arc] = min(upper[arc], max(0.0, x[arc] + way * step * amount))
                        if not is_changed[arc]:
                            changed[0] += 1
                            changed[changed[0]], is_changed[arc] = arc, True
                    else:
                        amount = min(amount, (upper[arc] - x[arc] if way > 0 else x[arc]) / step)
                    arrived = step * abs(near) - (abs(far) if cycle and row == other else 0.0)
                    if row == root:
                        break
                    on = parent[row]
                    step = arrived / abs(gains[on >> 1, 1 - (on & 1)])
                if sending:
                    unmet[root] -= sign * arrived * amount
                else:
                    amount = min(amount, abs(unmet[root]) / arrived)
            if far != 0 and not cycle:
                unmet[other] += sign * abs(far) * amount

        for row in tree[:size]:
            y[row] += sign * rise * delivered[row]
            delivered[row], is_waiting[row] = 0.0, 0
        for t in range(periods):
            is_waiting[count + t] = 0
        if last < 0:
            break
