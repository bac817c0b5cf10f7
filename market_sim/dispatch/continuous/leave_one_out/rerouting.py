"""Bounds what an outcome costs more without an EV, by letting others take over its flows. Compiled.

With an outcome's cheapest `transfers` listed once, covering for an EV is a least-cost flow on the
buses alone. It is solved by successive shortest paths, in microseconds however large the fleet is.
Transfers that only other transfers make possible are missed, so the cost is an upper bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.compiling import compiled, inlined
from market_sim.dispatch.continuous.leave_one_out.residual import (
    BALANCED,
    FREE,
    Residual,
    mark_changed,
)
from market_sim.dispatch.continuous.leave_one_out.transfers import NEVER, Transfers
from strategies.view import Floats, Ints

_SEARCHES = 100  # for each bus; what is then still out of balance pays the penalty
_FOR_LOSSES = 1.3  # a path starts with this multiple of what its far end needs


class Routes(NamedTuple):
    """Working space. Nodes are the buses and then the outside, and pairs are as in `Transfers`."""

    offer: Floats  # 2 × nodes × nodes: each pair's next cost, by giver and again by taker
    sent: Floats  # pairs × listed, in kWh
    first_open: Ints  # by pair: its first transfer with room
    sent_end: Ints  # by pair: 1 past its last transfer that was sent
    used: Ints  # how many pairs were used, and then which
    is_used: NDArray[np.bool_]
    potential: Floats  # by node: how far its price has risen
    distance: Floats
    settled: Floats  # by node: NEVER once its distance is final, and 0 before
    is_stuck: NDArray[np.bool_]  # by node: no listed transfer can help it
    parent: Ints
    path: Ints


@compiled
def routes_for(transfers: Transfers) -> Routes:
    nodes, pairs = transfers.nodes, len(transfers.length)
    routes = Routes(
        np.empty((2, nodes, nodes)),
        np.zeros(transfers.cost.shape),
        np.zeros(pairs, dtype=np.int64),
        np.zeros(pairs, dtype=np.int64),
        np.zeros(pairs + 1, dtype=np.int64),
        np.zeros(pairs, dtype=np.bool_),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes),
        np.empty(nodes, dtype=np.bool_),
        np.empty(nodes, dtype=np.int64),
        np.empty(nodes, dtype=np.int64),
    )
    for giver in range(nodes):
        for taker in range(nodes):
            _update_offer(transfers, routes, giver, taker)
    return routes


@compiled
def reroute(net: Residual, transfers: Transfers, routes: Routes) -> None:
    """Balance the buses for as long as there is a path no dearer than the listed transfers.

    Then `routes.potential` is about how far each bus's price rose; it takes no account of losses.
    """
    for node in range(transfers.nodes):
        routes.potential[node], routes.is_stuck[node] = 0.0, False
    for _ in range(_SEARCHES * (transfers.nodes - 1)):
        root, most = -1, BALANCED * net.min_room
        for bus in range(net.buses):
            if abs(net.imbalance[bus]) > most and not routes.is_stuck[bus]:
                root, most = bus, abs(net.imbalance[bus])
        if root < 0:
            break
        sign = 1.0 if net.imbalance[root] > 0 else -1.0
        node = _shortest_path(net, transfers, routes, root, sign)
        if node < 0:
            continue
        kwh = most if node == net.buses else min(most, _FOR_LOSSES * abs(net.imbalance[node]))
        hops = 0
        while node != root:
            routes.path[hops], hops, node = node, hops + 1, routes.parent[node]
        # What a hop cannot take stays where it is, for another search.
        for hop in range(hops - 1, -1, -1):
            kwh = _pass_on(net, transfers, routes, node, routes.path[hop], sign, kwh, hop == 0)
            node = routes.path[hop]
    _forget(transfers, routes)


@inlined
def _shortest_path(
    net: Residual, transfers: Transfers, routes: Routes, root: int, sign: float
) -> int:
    """Dijkstra's method, to the outside or a bus with the opposite need; −1 if none is in reach."""
    outside, balanced, lacks = net.buses, BALANCED * net.min_room, int(sign > 0)
    distance, settled, potential = routes.distance, routes.settled, routes.potential
    for node in range(transfers.nodes):
        distance[node], settled[node] = NEVER, 0.0
    at, distance[root], reach = root, 0.0, 0.0
    while at < outside and sign * net.imbalance[at] >= -balanced and reach <= transfers.max_cost:
        settled[at], here, nearest, least = NEVER, reach - sign * potential[at], outside, NEVER
        for node in range(transfers.nodes):
            through = here + routes.offer[lacks, at, node] + sign * potential[node]
            if through < distance[node] - FREE and not settled[node]:
                distance[node], routes.parent[node] = through, at
            is_goal = node == outside or sign * net.imbalance[node] < -balanced
            key = distance[node] + settled[node] - FREE * is_goal
            if key < least:
                nearest, least = node, key
        at, reach = nearest, distance[nearest]
    for bus in range(net.buses):
        if settled[bus] and reach > transfers.max_cost:
            routes.is_stuck[bus] = True
        elif settled[bus]:
            potential[bus] += sign * max(0.0, reach - distance[bus])
    return at if reach <= transfers.max_cost else -1


@inlined
def _pass_on(
    net: Residual,
    transfers: Transfers,
    routes: Routes,
    here: int,
    there: int,
    sign: float,
    amount: float,
    is_goal: bool,
) -> float:
    """Move up to `amount` kWh of imbalance to the next node, and give how much arrives.

    A pair's next transfer undoes the last one sent the other way, or is its first with room.
    """
    giver, taker = (there, here) if sign > 0 else (here, there)
    ahead, back = giver * transfers.nodes + taker, taker * transfers.nodes + giver
    allowed, arrived = routes.offer[0, giver, taker] + FREE, 0.0
    if not routes.is_used[ahead]:
        routes.used[0] += 1
        routes.used[routes.used[0]], routes.is_used[ahead] = ahead, True
    while amount > BALANCED * net.min_room / 2 and routes.offer[0, giver, taker] <= allowed:
        undoes = int(routes.sent_end[back] > 0)
        pair, k = (back, routes.sent_end[back] - 1) if undoes else (ahead, routes.first_open[ahead])
        way_in, way_out = transfers.arcs[pair, k, undoes], transfers.arcs[pair, k, 1 - undoes]
        room, taken, given = _room_and_losses(net, transfers, way_in, way_out)
        room = min(room, routes.sent[pair, k]) if undoes else room
        rate_here, rate_there = (given, taken) if sign > 0 else (taken, given)
        kwh = min(room, amount / rate_here)
        if is_goal and there < net.buses and sign * net.imbalance[there] < 0:
            kwh = min(kwh, abs(net.imbalance[there]) / rate_there)
            amount = amount if kwh == room else kwh * rate_here
        if room > net.min_room:
            amount, arrived = amount - kwh * rate_here, arrived + kwh * rate_there
            net.imbalance[here] -= sign * kwh * rate_here
            if there < net.buses:
                net.imbalance[there] += sign * kwh * rate_there
            _send(net, transfers, way_in, way_out, kwh)
            routes.sent[pair, k] += -kwh if undoes else kwh
            if undoes:
                routes.first_open[back] = min(routes.first_open[back], k)
            else:
                routes.sent_end[ahead] = max(routes.sent_end[ahead], k + 1)
        if room - kwh <= net.min_room and undoes:
            routes.sent[back, k] = 0.0
            while routes.sent_end[back] and not routes.sent[back, routes.sent_end[back] - 1]:
                routes.sent_end[back] -= 1
        elif room - kwh <= net.min_room:
            routes.first_open[ahead] += 1
        _update_offer(transfers, routes, giver, taker)
        _update_offer(transfers, routes, taker, giver)
    return arrived


@inlined
def _rows_between(net: Residual, way_in: int, way_out: int) -> tuple[int, int]:
    """Where a transfer enters its EV and where it leaves. An arc of −1 is a bus itself."""
    either = max(way_in, way_out)
    entered = net.rows[way_in if way_in >= 0 else either, 0]
    return entered, net.rows[way_out if way_out >= 0 else either, 0]


@inlined
def _room_and_losses(
    net: Residual, transfers: Transfers, way_in: int, way_out: int
) -> tuple[float, float, float]:
    """The kWh that a transfer can still move, and for each what is taken and what is given."""
    room, taken, given = NEVER, 1.0, 1.0
    if way_in >= 0:
        gain = net.gains[way_in, 0]
        room = gain * (net.upper[way_in] - net.flow[way_in] if gain > 0 else -net.flow[way_in])
        taken = abs(net.gains[way_in, 1] / gain)
    if way_out >= 0:
        gain = -net.gains[way_out, 0]
        change = net.upper[way_out] - net.flow[way_out] if gain > 0 else -net.flow[way_out]
        room, given = min(room, gain * change), abs(net.gains[way_out, 1] / gain)
    entered, left = _rows_between(net, way_in, way_out)
    for row in range(min(entered, left), max(entered, left)):
        arc = transfers.carry[row]
        room = min(room, net.upper[arc] - net.flow[arc] if entered < left else net.flow[arc])
    return room, taken, given


@inlined
def _send(net: Residual, transfers: Transfers, way_in: int, way_out: int, kwh: float) -> None:
    if way_in >= 0:
        net.flow[way_in] += kwh / net.gains[way_in, 0]
        mark_changed(net, way_in)
    if way_out >= 0:
        net.flow[way_out] -= kwh / net.gains[way_out, 0]
        mark_changed(net, way_out)
    entered, left = _rows_between(net, way_in, way_out)
    for row in range(min(entered, left), max(entered, left)):
        net.flow[transfers.carry[row]] += kwh if entered < left else -kwh
        mark_changed(net, transfers.carry[row])


@inlined
def _update_offer(transfers: Transfers, routes: Routes, giver: int, taker: int) -> None:
    own, back, cost = giver * transfers.nodes + taker, taker * transfers.nodes + giver, NEVER
    if routes.sent_end[back]:
        cost = -max(0.0, transfers.cost[back, routes.sent_end[back] - 1])
    elif routes.first_open[own] < transfers.length[own]:
        cost = max(0.0, transfers.cost[own, routes.first_open[own]])
    routes.offer[0, giver, taker] = routes.offer[1, taker, giver] = cost


@inlined
def _forget(transfers: Transfers, routes: Routes) -> None:
    """Leave the working space as it was before the search."""
    for place in range(1, routes.used[0] + 1):
        giver, taker = divmod(routes.used[place], transfers.nodes)
        for pair in (giver * transfers.nodes + taker, taker * transfers.nodes + giver):
            for k in range(routes.sent_end[pair]):
                routes.sent[pair, k] = 0.0
            routes.first_open[pair] = routes.sent_end[pair] = 0
            routes.is_used[pair] = False
        _update_offer(transfers, routes, giver, taker)
        _update_offer(transfers, routes, taker, giver)
    routes.used[0] = 0
