"""Lists an outcome's cheapest transfers. Compiled.

A *transfer* moves energy between two buses through one EV, or between a bus and the outside: the
reserves, or what an EV drives away. It is an arc into the EV's chain, the arcs that carry the
level to another period, and an arc out. Its cost is the sum of their reduced costs, for each kWh.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled, inlined
from market_sim.dispatch.continuous.leave_one_out.residual import FREE, Index, Residual, revenue
from strategies.view import Floats, Ints

NEVER = 1e100  # compiled loops may assume that no number is inf

_LISTED = 48  # transfers for each ordered pair of nodes
_MOST_WAYS = 5  # into a row, and out of it
_IN, _OUT = 0, 1


class Transfers(NamedTuple):
    """The nodes are the buses and then the outside. A pair is giver × nodes + taker."""

    nodes: int
    max_cost: float  # no dearer transfer is listed
    length: Ints  # by pair
    cost: Floats  # pairs × listed, in order; a free transfer has minus its room, so large go first
    arcs: Index  # pairs × listed × 2: the arcs in and out, or −1 for a bus itself
    carry: Ints  # by row of a chain: the arc to the next row, or −1


class _Ways(NamedTuple):
    """The arcs by which energy can enter or leave each row, as rows × 2 × ways."""

    length: Ints  # rows × 2
    cost: Floats
    room: Floats
    arc: Ints
    carry_cost: Floats  # by row


@compiled
def transfers_of(net: Residual, max_cost: float) -> Transfers:
    """With lines there would be too many pairs, so there are no nodes and no transfers."""
    nodes = net.buses + 1 if net.buses == net.periods else 0
    listed = max(4, min(_LISTED, 4 * net.spare_row // max(1, nodes)))
    transfers = Transfers(
        nodes,
        min(max_cost, NEVER / 4),
        np.zeros(nodes * nodes, dtype=np.int64),
        np.empty((nodes * nodes, listed)),
        np.empty((nodes * nodes, listed, 2), dtype=np.int32),
        np.full(net.spare_row, -1),
    )
    if not nodes:
        return transfers
    ways = _ways_of(net, transfers.carry)
    for row in range(net.spare_row):
        for way_in in range(ways.length[row, _IN]):
            for step in (1, -1):
                _follow_chain(net, ways, transfers, row, way_in, step)
    return transfers


@compiled
def _ways_of(net: Residual, carry: Ints) -> _Ways:
    shape = (net.spare_row, 2, _MOST_WAYS)
    ways = _Ways(
        np.zeros((net.spare_row, 2), dtype=np.int64),
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, dtype=np.int64),
        np.empty(net.spare_row),
    )
    for arc in range(net.spare_arc):
        row, gain = net.rows[arc, 0], net.gains[arc, 0]
        cost = (net.slope[arc] - revenue(net, arc)) / abs(gain)
        if row >= net.buses and net.rows[arc, 1] > row:
            carry[row], ways.carry_cost[row] = arc, cost
            continue
        for rising in range(2):
            room = (net.upper[arc] - net.flow[arc] if rising else net.flow[arc]) * abs(gain)
            if room > net.min_room:
                side = _OUT if rising == (gain < 0) else _IN
                _add_way(ways, row, side, cost if rising else -cost, room, arc)
    for bus in range(net.buses):
        for side in (_IN, _OUT):
            _add_way(ways, bus, side, 0.0, NEVER, -1)
    return ways


@inlined
def _add_way(ways: _Ways, row: int, side: int, cost: float, room: float, arc: int) -> None:
    k = ways.length[row, side]
    ways.cost[row, side, k], ways.room[row, side, k], ways.arc[row, side, k] = cost, room, arc
    ways.length[row, side] += 1


@inlined
def _node_beyond(net: Residual, row: int, arc: int) -> int:
    if arc < 0:
        return row
    return int(net.rows[arc, 1]) if net.gains[arc, 1] else net.buses


@inlined
def _follow_chain(
    net: Residual, ways: _Ways, transfers: Transfers, row: int, way_in: int, step: int
) -> None:
    """List what enters `row` by one way, and leaves in a later period (`step` 1) or an earlier."""
    first = ways.arc[row, _IN, way_in]
    giver = _node_beyond(net, row, first)
    at, cost, room = row, ways.cost[row, _IN, way_in], ways.room[row, _IN, way_in]
    while cost <= transfers.max_cost:
        for way_out in range(ways.length[at, _OUT] if step > 0 or at != row else 0):
            last, total = ways.arc[at, _OUT, way_out], cost + ways.cost[at, _OUT, way_out]
            taker = _node_beyond(net, at, last)
            passes_a_bus = row < net.buses and min(first, last) >= 0  # that is two transfers
            if giver != taker and total <= transfers.max_cost and not passes_a_bus:
                key = total if total > FREE else -min(room, ways.room[at, _OUT, way_out])
                _insert(transfers, giver * transfers.nodes + taker, key, first, last)
        between = min(at, at + step)
        if row < net.buses or transfers.carry[between] < 0:
            return
        arc = transfers.carry[between]
        room = min(room, net.upper[arc] - net.flow[arc] if step > 0 else net.flow[arc])
        if room <= net.min_room:
            return
        at, cost = at + step, cost + step * ways.carry_cost[between]


@inlined
def _insert(transfers: Transfers, pair: int, key: float, first: int, last: int) -> None:
    """Into a pair's sorted list, which drops its dearest if it is full."""
    cost, arcs, k = transfers.cost, transfers.arcs, transfers.length[pair]
    if k < cost.shape[1]:
        transfers.length[pair] += 1
    elif key < cost[pair, k - 1]:
        k -= 1
    else:
        return
    while k and cost[pair, k - 1] > key:
        cost[pair, k] = cost[pair, k - 1]
        arcs[pair, k, 0], arcs[pair, k, 1] = arcs[pair, k - 1, 0], arcs[pair, k - 1, 1]
        k -= 1
    cost[pair, k], arcs[pair, k, 0], arcs[pair, k, 1] = key, first, last
