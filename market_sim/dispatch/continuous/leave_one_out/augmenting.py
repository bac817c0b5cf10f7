"""Solves an outcome again after a small change, by shortest augmenting paths. Compiled.

This is the primal-dual method for flows with gains. Removing an EV, adding one or moving the
dispatch leaves some rows out of balance. From such a row, the *root*, a tree grows along arcs of
zero reduced cost. If it reaches a source, a row with the opposite need, or a cycle that gains
energy, flow is sent. If not, the tree's prices move until one more arc is free. The work follows
the size of the change, where a barrier method's follows the size of the outcome.

The bounds in `residual` are read from the flow and the prices, so they hold however well the
search went. It is exact for linear costs, and takes a quadratic cost at its old slope.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.compiling import compiled, inlined
from market_sim.dispatch.continuous.leave_one_out.residual import (
    BALANCED,
    FREE,
    Index,
    Residual,
    mark_changed,
)
from strategies.view import Floats

_BETTER = 1e-9  # a path must deliver this share more than another to replace it
_LINKS = 8  # to chains, that a bus tries in its turn
_SEARCHES = 40  # for each bus; what is then still out of balance pays the penalty


class Search(NamedTuple):
    """Working space. An *end* of an arc is 2 × arc + side."""

    tree: Index  # the rows that were reached
    parent: Index  # by row: the end, at the row before, of the arc that reached it
    delivered: Floats  # by row: the kWh that reach the root for one kWh here; 0 outside the tree
    stack: Index  # rows whose own arcs are still to be tried
    is_stacked: NDArray[np.bool_]
    queue: Index  # a ring of buses that have links left to try
    is_queued: NDArray[np.bool_]
    next_link: Index  # by bus
    heap_place: Index  # arcs that are not yet free, by their place in `Residual.ends`
    heap_rise: Floats  # the rise of the root's price that makes each free


@compiled
def search_for(net: Residual) -> Search:
    rows, ends = len(net.price), len(net.ends)
    return Search(
        np.empty(rows, dtype=np.int32),
        np.empty(rows, dtype=np.int32),
        np.zeros(rows),
        np.empty(rows, dtype=np.int32),
        np.zeros(rows, dtype=np.bool_),
        np.empty(net.buses, dtype=np.int32),
        np.zeros(net.buses, dtype=np.bool_),
        np.empty(net.buses, dtype=np.int32),
        np.empty(ends + rows, dtype=np.int32),
        np.empty(ends + rows),
    )


@compiled
def rebalance(net: Residual, search: Search) -> None:
    """Balance every row at the least cost."""
    for _ in range(_SEARCHES * net.buses):
        # The spare chain goes first, since it can often settle without a search of the fleet.
        root = _furthest_from_balance(net, net.spare_row, len(net.imbalance))
        root = root if root >= 0 else _furthest_from_balance(net, 0, net.buses)
        if root < 0:
            return
        sign = 1.0 if net.imbalance[root] > 0 else -1.0
        last, size, rise = _grow_tree(net, search, root, sign)
        if last >= 0:
            _augment(net, search, root, sign, last)
        for place in range(size):
            row = search.tree[place]
            net.price[row] += sign * rise * search.delivered[row]
            search.delivered[row], search.is_stacked[row] = 0.0, False
        for bus in range(net.buses):
            search.is_queued[bus] = False
        if last < 0:
            return


@inlined
def _furthest_from_balance(net: Residual, first: int, end: int) -> int:
    """Among a range of rows, or −1 if all are in balance."""
    root, most = -1, BALANCED * net.min_room
    for row in range(first, end):
        if abs(net.imbalance[row]) > most:
            root, most = row, abs(net.imbalance[row])
    return root


@inlined
def _grow_tree(net: Residual, search: Search, root: int, sign: float) -> tuple[int, int, float]:
    """The last end of an augmenting path or −1, the tree's size, and the root's rise in price.

    It goes depth first along a chain, and through a few links of each bus in turn. While it grows,
    a row's price is `net.price` + sign × rise × delivered.
    """
    delivered, buses = search.delivered, net.buses
    search.tree[0], search.parent[root], delivered[root] = root, -1, 1.0
    size, head, waiting, in_heap, rise = 1, 0, 0, 0, 0.0
    stacked, queued = _visit(net, search, root, 0, head, 0)
    while True:
        if stacked:
            stacked -= 1
            row = search.stack[stacked]
            search.is_stacked[row] = False
            first, stop = net.start[2 * row], net.start[2 * row + 1]
        elif queued:
            row, head = search.queue[head], head + 1 if head + 1 < buses else 0
            first = search.next_link[row]
            stop = search.next_link[row] = min(first + _LINKS, net.start[2 * row + 2])
            if stop < net.start[2 * row + 2]:
                search.queue[(head + queued - 1) % buses] = row
            else:
                queued, search.is_queued[row] = queued - 1, False
        elif waiting:
            first, due = _pop_earliest(search, in_heap, waiting)
            in_heap = waiting = waiting - 1
            row, stop = net.rows[net.ends[first] >> 1, net.ends[first] & 1], first + 1
            rise = max(rise, due)
        else:
            return -1, size, rise

        for place in range(np.uint64(first), np.uint64(stop)):  # unsigned indices are quicker
            end = net.ends[place]
            arc, side = np.uint64(end >> 1), np.uint64(end & 1)
            near, far = net.gains[arc, side], net.gains[arc, np.uint64(1) - side]
            way = sign if near > 0 else -sign
            if _room(net, arc, way) <= net.min_room:
                continue
            other = net.rows[arc, np.uint64(1) - side]
            rate = abs(near) * delivered[row] - abs(far) * delivered[other]
            if rate <= _BETTER * delivered[row]:
                continue
            reduced = way * (net.slope[arc] - near * net.price[row] - far * net.price[other])
            if reduced - rise * rate > FREE:
                if waiting < len(search.heap_rise):
                    search.heap_place[waiting], search.heap_rise[waiting] = place, reduced / rate
                    waiting += 1
                continue
            if far == 0 or sign * net.imbalance[other] < -BALANCED * net.min_room:
                return end, size, rise
            if delivered[other] == 0:
                search.tree[size] = other
                size += 1
            elif _is_ancestor(net, search, other, row):
                return end, size, rise
            better = -delivered[row] * near / far
            net.price[other] -= sign * rise * (better - delivered[other])
            search.parent[other], delivered[other] = end, better
            stacked, queued = _visit(net, search, other, stacked, head, queued)


@inlined
def _room(net: Residual, arc: int | np.uint64, way: float) -> float:
    """How far an arc's flow can rise, if `way` is above 0, or else fall."""
    return float(net.upper[arc] - net.flow[arc] if way > 0 else net.flow[arc])


@inlined
def _visit(
    net: Residual, search: Search, row: int, stacked: int, head: int, queued: int
) -> tuple[int, int]:
    """Have a row's arcs tried. The answer is the new lengths of the stack and the queue."""
    if not search.is_stacked[row]:
        search.stack[stacked], search.is_stacked[row] = row, True
        stacked += 1
    if row < net.buses:
        search.next_link[row] = net.start[2 * row + 1]
        if not search.is_queued[row]:
            search.queue[(head + queued) % net.buses], search.is_queued[row] = row, True
            queued += 1
    return stacked, queued


@inlined
def _is_ancestor(net: Residual, search: Search, other: int, row: int) -> bool:
    while row != other and search.parent[row] >= 0:
        row = net.rows[search.parent[row] >> 1, search.parent[row] & 1]
    return row == other


@inlined
def _pop_earliest(search: Search, in_heap: int, size: int) -> tuple[int, float]:
    """From a binary heap. Entries past `in_heap` join it only now: most searches never need it."""
    places, rises = search.heap_place, search.heap_rise
    for new in range(in_heap, size):
        hole, rise, place = new, rises[new], places[new]
        while hole and rises[(hole - 1) // 2] > rise:
            above = (hole - 1) // 2
            rises[hole], places[hole], hole = rises[above], places[above], above
        rises[hole], places[hole] = rise, place
    earliest, hole, last = (places[0], rises[0]), 0, size - 1
    while 2 * hole + 1 < last:
        child = 2 * hole + 1 + (rises[2 * hole + 2] < rises[2 * hole + 1])
        if rises[child] >= rises[last]:
            break
        rises[hole], places[hole], hole = rises[child], places[child], child
    rises[hole], places[hole] = rises[last], places[last]
    return earliest


@inlined
def _augment(net: Residual, search: Search, root: int, sign: float, last: int) -> None:
    """Walk from the path's last arc to the root twice: to find how much fits, and to send it."""
    far, other = net.gains[last >> 1, 1 - (last & 1)], net.rows[last >> 1, 1 - (last & 1)]
    is_cycle = far != 0 and search.delivered[other] > 0
    amount = np.inf if far == 0 or is_cycle else abs(net.imbalance[other] / far)
    for sending in range(2):
        end, step = last, 1.0  # `step` is this arc's change for each unit on the last
        while True:
            arc, near, row = end >> 1, net.gains[end >> 1, end & 1], net.rows[end >> 1, end & 1]
            way = sign if near > 0 else -sign
            if sending:
                net.flow[arc] = min(net.upper[arc], max(0.0, net.flow[arc] + way * step * amount))
                mark_changed(net, arc)
            else:
                amount = min(amount, _room(net, arc, way) / step)
            arrived = step * abs(near) - (abs(far) if is_cycle and row == other else 0.0)
            if row == root:
                break
            end = search.parent[row]
            step = arrived / abs(net.gains[end >> 1, 1 - (end & 1)])
        if sending:
            net.imbalance[root] -= sign * arrived * amount
        else:
            amount = min(amount, abs(net.imbalance[root]) / arrived)
    if far != 0 and not is_cycle:
        net.imbalance[other] += sign * abs(far) * amount
