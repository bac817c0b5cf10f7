"""Bounds what a day costs more without an EV, by letting other EVs take over its flows. Compiled.

A *transfer* moves energy between two buses through one EV, or between a bus and the outside: the
reserves, or what an EV drives away. A day's cheapest transfers are listed once. Covering for an EV
is then a least-cost flow on the buses alone, which takes microseconds however large the fleet is.
Transfers that only other transfers make possible are missed, so the cost is an upper bound.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled
from market_sim.dispatch.continuous.leave_one_out.solved_days import DUST, FREE, Day, Solved
from strategies.view import Floats, Ints

_LISTED = 48  # transfers for each ordered pair of buses
_SEARCHES = 100  # for each period; what is then still out of balance is charged at `dearest`
_NEVER = 1e100


class Transfers(NamedTuple):
    """By pair, which is giver × (periods + 1) + taker, the last bus being the outside."""

    dearest: float  # of those listed
    length: Ints  # of each list
    cost: Floats  # pairs × listed, above what the prices already charge; −room if it is free
    way: np.ndarray  # pairs × listed × 2: the arcs in and out, or −1 for a bus itself
    carry: Ints  # for each row of a chain, the arc to the next, or −1
    # The state of a search, which `balance` leaves as it found it.
    offer: Floats  # the cost of each pair's next transfer, by giver and again by taker
    sent: Floats
    marks: Ints


@compiled
def unlisted(days: Solved, dearest: float) -> Transfers:
    """Space for one day's transfers at a time."""
    buses, rows = days.periods + 1, 0
    for day in range(len(days.row_start) - 1):
        rows = max(rows, days.row_start[day + 1] - days.row_start[day])
    listed = max(4, min(_LISTED, 4 * rows // buses))
    return Transfers(
        min(dearest, _NEVER / 4),
        np.empty(buses * buses, dtype=np.int64),
        np.empty((buses * buses, listed)),
        np.empty((buses * buses, listed, 2), dtype=np.int32),
        np.empty(rows, dtype=np.int64),
        np.empty((2, buses, buses)),
        np.zeros((buses * buses, listed)),
        np.zeros((4, buses * buses), dtype=np.int64),
    )


@compiled
def list_transfers(days: Solved, day: Day, transfers: Transfers) -> None:
    periods, rows, gains, x, y = days.periods, day.rows, day.gains, day.values, day.prices
    dearest, count, listed, ways, carry, offer, _, _ = transfers
    count.fill(0)
    # For each row, its doors in and out: the cost of a kWh, the room, and the arc.
    doors, found = np.empty((len(y), 2, 5, 3)), np.zeros((len(y), 2), dtype=np.int64)
    toll = np.empty(len(y))
    carry.fill(-1)
    for j in range(len(x)):
        row, near = rows[j, 0], gains[j, 0]
        cost = (day.slope[j] - near * y[row] - gains[j, 1] * y[rows[j, 1]]) / abs(near)
        if row >= periods and rows[j, 1] > row:
            carry[row], toll[row] = j, cost
            continue
        for rising in range(2):
            room = (day.upper[j] - x[j] if rising else x[j]) * abs(near)
            if room > days.crumb:
                out = int(rising == (near < 0))
                door = doors[row, out, found[row, out]]
                door[0], door[1], door[2] = cost if rising else -cost, room, j
                found[row, out] += 1
    for row in range(periods):  # a bus is a door to itself
        for out in range(2):
            door = doors[row, out, found[row, out]]
            door[0], door[1], door[2] = 0.0, _NEVER, -1
            found[row, out] += 1

    for row in range(len(y)):
        for entry in range(found[row, 0]):
            first = int(doors[row, 0, entry, 2])
            giver = row if first < 0 else rows[first, 1] if gains[first, 1] else periods
            for step in (1, -1):
                at, cost, room = row, doors[row, 0, entry, 0], doors[row, 0, entry, 1]
                while cost <= dearest:
                    for leaving in range(found[at, 1] if step > 0 or at != row else 0):
                        last = int(doors[at, 1, leaving, 2])
                        taker = at if last < 0 else rows[last, 1] if gains[last, 1] else periods
                        if giver == taker or (row < periods and min(first, last) >= 0):
                            continue
                        key, pair = cost + doors[at, 1, leaving, 0], giver * (periods + 1) + taker
                        if key > dearest:
                            continue
                        if key <= FREE:
                            key = -min(room, doors[at, 1, leaving, 1])
                        k = count[pair]
                        if k < listed.shape[1]:
                            count[pair] += 1
                        elif key < listed[pair, k - 1]:
                            k -= 1
                        else:
                            continue
                        while k and listed[pair, k - 1] > key:
                            listed[pair, k] = listed[pair, k - 1]
                            ways[pair, k, 0] = ways[pair, k - 1, 0]
                            ways[pair, k, 1] = ways[pair, k - 1, 1]
                            k -= 1
                        listed[pair, k], ways[pair, k, 0], ways[pair, k, 1] = key, first, last
                    between = min(at, at + step)
                    if row < periods or carry[between] < 0:
                        break
                    j = carry[between]
                    room = min(room, day.upper[j] - x[j] if step > 0 else x[j])
                    if room <= days.crumb:
                        break
                    at, cost = at + step, cost + step * toll[between]
    for pair in range(len(count)):
        giver, taker = divmod(pair, periods + 1)
        cost = max(0.0, listed[pair, 0]) if count[pair] else _NEVER
        offer[0, giver, taker] = offer[1, taker, giver] = cost


@compiled
def balance(day: Day, transfers: Transfers, crumb: float) -> Floats:
    """Successive shortest paths, for as long as there is one no dearer than those listed.

    A pair's next transfer undoes the last one sent the other way, or is its first with room.
    The answer is about how far each bus's price rose; it takes no account of losses.
    """
    rows, gains, upper, x, unmet = day.rows, day.gains, day.upper, day.values, day.unmet
    changed, is_changed = day.changed, day.is_changed
    dearest, count, listed, ways, carry, offer, sent, marks = transfers
    head, top = marks[0], marks[1]  # the first transfer with room, and 1 past the last one sent
    used, is_used = marks[2], marks[3]
    periods = len(unmet)
    buses, uses = periods + 1, 0
    scratch, links = np.zeros((4, buses)), np.empty((2, buses), dtype=np.int64)
    price, distance, done, stuck = scratch[0], scratch[1], scratch[2], scratch[3]
    parent, path = links[0], links[1]
    for _ in range(_SEARCHES * periods):
        root, most = 0, 0.0
        for t in range(periods):
            if abs(unmet[t]) > most and not stuck[t]:
                root, most = t, abs(unmet[t])
        if most <= DUST * crumb:
            break
        pulls, sign = int(unmet[root] > 0), 1.0 if unmet[root] > 0 else -1.0
        for t in range(buses):
            distance[t], done[t] = _NEVER, 0.0
        at, distance[root], reach = root, 0.0, 0.0
        while at < periods and sign * unmet[at] >= -DUST * crumb and reach <= dearest:
            done[at], near, nearest, least = _NEVER, reach - sign * price[at], periods, _NEVER
            for t in range(buses):
                far = near + offer[pulls, at, t] + sign * price[t]
                if far < distance[t] - FREE and not done[t]:
                    distance[t], parent[t] = far, at
                ends = t == periods or sign * unmet[t] < -DUST * crumb
                key = distance[t] + done[t] - FREE * ends
                if key < least:
                    nearest, least = t, key
            at, reach = nearest, distance[nearest]
        if reach > dearest:
            for t in range(periods):
                stuck[t] += done[t] > 0
            continue
        for t in range(periods):
            if done[t]:
                price[t] += sign * max(0.0, reach - distance[t])
        # A little more than the far end needs, for the losses on the way.
        hops, amount = 0, most if at == periods else min(most, 1.3 * abs(unmet[at]))
        while at != root:
            path[hops], hops, at = at, hops + 1, parent[at]

        # Pass the imbalance along. What a hop cannot take stays there, for another search.
        for hop in range(hops - 1, -1, -1):
            other, passed = path[hop], 0.0
            giver, taker = (other, at) if pulls else (at, other)
            ahead, back = giver * buses + taker, taker * buses + giver
            allowed = offer[0, giver, taker] + FREE
            if not is_used[ahead]:
                used[uses], is_used[ahead], uses = ahead, 1, uses + 1
            while amount > DUST * crumb / 2 and offer[0, giver, taker] <= allowed:
                undoes = top[back] > 0
                pair, k = (back, top[back] - 1) if undoes else (ahead, head[ahead])
                first, last = ways[pair, k, int(undoes)], ways[pair, k, 1 - int(undoes)]
                begin, end = rows[max(first, last), 0], rows[max(first, last), 0]
                room, taken, given = sent[pair, k] if undoes else _NEVER, 1.0, 1.0
                if first >= 0:
                    begin, gain = rows[first, 0], gains[first, 0]
                    room = min(room, gain * (upper[first] - x[first] if gain > 0 else -x[first]))
                    taken = abs(gains[first, 1] / gain)
                if last >= 0:
                    end, gain = rows[last, 0], -gains[last, 0]
                    room = min(room, gain * (upper[last] - x[last] if gain > 0 else -x[last]))
                    given = abs(gains[last, 1] / gain)
                for row in range(min(begin, end), max(begin, end)):
                    j = carry[row]
                    room = min(room, upper[j] - x[j] if begin < end else x[j])
                here, there = (given, taken) if pulls else (taken, given)
                kwh = min(room, amount / here)
                if hop == 0 and other < periods and sign * unmet[other] < 0:
                    kwh = min(kwh, abs(unmet[other]) / there)
                    amount = amount if kwh == room else kwh * here
                if room > crumb:
                    amount, passed = amount - kwh * here, passed + kwh * there
                    unmet[at] -= sign * kwh * here
                    if other < periods:
                        unmet[other] += sign * kwh * there
                    for place in range(-2, abs(end - begin)):
                        if place >= 0:
                            j = carry[min(begin, end) + place]
                            x[j] += kwh if begin < end else -kwh
                        else:
                            j = first if place == -2 else last
                            if j < 0:
                                continue
                            x[j] += (kwh if place == -2 else -kwh) / gains[j, 0]
                        if not is_changed[j]:
                            changed[0] += 1
                            changed[changed[0]], is_changed[j] = j, True
                    sent[pair, k] += -kwh if undoes else kwh
                    if undoes:
                        head[back] = min(head[back], k)
                    else:
                        top[ahead] = max(top[ahead], k + 1)
                if room - kwh <= crumb and undoes:
                    sent[back, k] = 0.0
                    while top[back] and not sent[back, top[back] - 1]:
                        top[back] -= 1
                elif room - kwh <= crumb:
                    head[ahead] += 1
                for one, two in ((giver, taker), (taker, giver)):
                    own, reverse, cost = one * buses + two, two * buses + one, _NEVER
                    if top[reverse]:
                        cost = -max(0.0, listed[reverse, top[reverse] - 1])
                    elif head[own] < count[own]:
                        cost = max(0.0, listed[own, head[own]])
                    offer[0, one, two] = offer[1, two, one] = cost
            at, amount = other, passed

    for ahead in used[:uses]:
        giver, taker = ahead // buses, ahead % buses
        for one, two in ((giver, taker), (taker, giver)):
            own = one * buses + two
            for k in range(top[own]):
                sent[own, k] = 0.0
            head[own] = top[own] = is_used[own] = 0
            cost = max(0.0, listed[own, 0]) if count[own] else _NEVER
            offer[0, one, two] = offer[1, two, one] = cost
    return price
