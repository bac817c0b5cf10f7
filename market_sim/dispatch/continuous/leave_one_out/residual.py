"""One outcome's optimal flow, from which compiled code removes an EV, or to which it adds one.

With the dispatch fixed, an outcome is a least-cost flow with gains (see `Network`):

    minimise  Σ_j cost_j x_j + quadratic_j x_j²   subject to   A x = demand,  0 ≤ x ≤ upper.

Two bounds on its optimum hold whatever a search has done to the flow x and the row prices y:

    upper bound   the cost of x, plus `penalty` for each kWh by which a row is out of balance
    lower bound   demand · y − Σ_j max over 0 ≤ x_j ≤ upper_j of ((Aᵀy)_j x_j − its cost)

Energy is in kWh. Costs and prices are in the network's `price_unit`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.compiling import compiled, inlined
from strategies.view import Floats, Ints

FREE = 1e-6  # an arc whose reduced cost is below this share of the usual price counts as free
BALANCED = 1e-3  # a row is in balance within this share of `min_room`

Index = NDArray[np.int32]

# What one EV takes with it: a share of a chain's rows, or kWh of the pool in some periods.
REMOVAL = np.dtype(
    [
        ("outcome", np.int64),
        ("bus", np.int64),
        ("first_row", np.int64),
        ("end_row", np.int64),
        ("first_period", np.int64),
        ("end_period", np.int64),
        ("size", np.float64),
    ]
)


class Solved(NamedTuple):
    """All outcomes of a `Network` at their optimum. Rows count from 0 in each outcome."""

    periods: int
    bus_rows: int  # one for each bus and period
    row_start: Ints  # outcomes + 1
    arc_start: Ints  # outcomes + 1
    rows: Index  # arcs × 2
    gains: Floats  # arcs × 2: the entries of A; the second is 0 if the arc has one row
    cost: Floats
    quadratic: Floats
    upper: Floats
    flow: Floats
    demand: Floats  # by row, less the dispatch
    price: Floats  # by row
    pool: Ints  # outcomes × periods × 2: the pool's arcs that stay and that leave
    penalty: float  # a bound on the price of a kWh anywhere
    min_room: float  # an arc with less room is full: the barrier method stops short of limits


class Residual(NamedTuple):
    """One outcome as it is being changed.

    The buses come first, with a row for each period. After the fleet's rows and arcs comes a
    *spare* chain with no room, which `adding` turns into an EV. Its arcs are, for each period,
    charging, then discharging, then the level that is carried on or driven away, and last the need.
    """

    periods: int
    buses: int  # how many rows they have
    spare_row: int
    spare_arc: int
    rows: Index
    gains: Floats
    cost: Floats
    quadratic: Floats
    slope: Floats  # each arc's marginal cost at the optimum
    upper: Floats
    flow: Floats
    demand: Floats  # of the fleet's rows
    price: Floats
    imbalance: Floats  # the kWh that each row lacks
    ends: Index  # the ends of arcs, as 2 × arc + side, sorted by their row
    start: Ints  # at 2 × row its first end, and next the first that links a bus to a chain
    changed: Ints  # how many arcs have changed, and then which
    is_changed: NDArray[np.bool_]
    pool: Ints  # periods × 2
    optimal_upper: Floats
    optimal_flow: Floats
    optimal_price: Floats
    penalty: float
    min_room: float


@compiled
def residual_of(solved: Solved, outcome: int, bus: int) -> Residual:
    """With the spare chain at that bus."""
    periods = solved.periods
    first_row, end_row = solved.row_start[outcome], solved.row_start[outcome + 1]
    first, end = solved.arc_start[outcome], solved.arc_start[outcome + 1]
    spare_row, spare_arc = end_row - first_row, end - first
    arcs = spare_arc + 3 * periods + 1
    rows, gains = np.empty((arcs, 2), dtype=np.int32), np.empty((arcs, 2))
    for j in range(spare_arc):
        for side in range(2):
            rows[j, side] = solved.rows[first + j, side]
            gains[j, side] = solved.gains[first + j, side]
    _lay_spare_chain(rows[spare_arc:], gains[spare_arc:], spare_row, bus * periods, periods)
    ends, start = _ends_by_row(rows, gains, spare_row + periods, solved.bus_rows)

    cost, quadratic = _padded(solved.cost[first:end], arcs), solved.quadratic[first:end]
    slope, flow = cost.copy(), _padded(solved.flow[first:end], arcs)
    for j in range(spare_arc):
        slope[j] += 2 * quadratic[j] * flow[j]
    upper = _padded(solved.upper[first:end], arcs)
    price = _padded(solved.price[first_row:end_row], spare_row + periods)
    pool = solved.pool[outcome].copy()
    for t in range(periods):
        for leaves in range(2):
            pool[t, leaves] -= first
    return Residual(
        periods,
        solved.bus_rows,
        spare_row,
        spare_arc,
        rows,
        gains,
        cost,
        _padded(quadratic, arcs),
        slope,
        upper,
        flow,
        solved.demand[first_row:end_row],
        price,
        np.zeros(len(price)),
        ends,
        start,
        np.zeros(arcs + 1, dtype=np.int64),
        np.zeros(arcs, dtype=np.bool_),
        pool,
        upper.copy(),
        flow.copy(),
        price.copy(),
        solved.penalty,
        solved.min_room,
    )


@compiled
def _padded(values: Floats, size: int) -> Floats:
    longer = np.zeros(size)
    for k in range(len(values)):
        longer[k] = values[k]
    return longer


@compiled
def _lay_spare_chain(
    rows: Index, gains: Floats, first_row: int, first_plug: int, periods: int
) -> None:
    for t in range(periods):
        row, plug, carried = first_row + t, first_plug + t, int(t < periods - 1)
        charge, discharge, level = t, periods + t, 2 * periods + t
        rows[charge, 0], rows[charge, 1], gains[charge, 0], gains[charge, 1] = row, plug, 1, -1
        rows[discharge, 0], rows[discharge, 1] = row, plug
        gains[discharge, 0], gains[discharge, 1] = -1, 1
        rows[level, 0], rows[level, 1] = row, row + carried
        gains[level, 0], gains[level, 1] = -1, carried
    need, last = 3 * periods, first_row + periods - 1
    rows[need, 0], rows[need, 1], gains[need, 0], gains[need, 1] = last, last, -1, 0


@compiled
def _ends_by_row(rows: Index, gains: Floats, count: int, buses: int) -> tuple[Index, Ints]:
    """A counting sort: one pass to count each group of ends, and one to place them."""
    ends, start = np.empty(2 * len(rows), dtype=np.int32), np.zeros(2 * count + 2, dtype=np.int64)
    for placing in range(2):
        for j in range(len(rows)):
            for side in range(1 + (gains[j, 1] != 0)):
                group = 2 * rows[j, side] + (rows[j, side] < buses <= rows[j, 0])
                if placing:
                    ends[start[group + 1]] = 2 * j + side
                start[group + 2 - placing] += 1
        for group in range(2, 0 if placing else len(start)):
            start[group] += start[group - 1]
    return ends, start


@inlined
def mark_changed(net: Residual, arc: int) -> None:
    if not net.is_changed[arc]:
        net.changed[0] += 1
        net.changed[net.changed[0]], net.is_changed[arc] = arc, True


@inlined
def revenue(net: Residual, arc: int) -> float:
    """(Aᵀy)_j: what a unit of flow on an arc is paid at the present prices."""
    near, far = net.price[net.rows[arc, 0]], net.price[net.rows[arc, 1]]
    return float(net.gains[arc, 0] * near + net.gains[arc, 1] * far)


@inlined
def most_earned(net: Residual, first: int, end: int) -> float:
    """The most that a range of arcs could earn at the present prices."""
    total = 0.0
    for j in range(first, end):
        margin, quadratic = revenue(net, j) - net.cost[j], net.quadratic[j]
        if margin > 0:
            best = min(net.upper[j], margin / (2 * quadratic)) if quadratic else net.upper[j]
            total += best * (margin - quadratic * best)
    return total


@compiled
def lower_bound(net: Residual) -> float:
    """For the fleet's rows and arcs. After `remove`, subtract `removed_demand`."""
    total = -most_earned(net, 0, net.spare_arc)
    for row in range(net.spare_row):
        total += net.demand[row] * net.price[row]
    return float(total)


@compiled
def optimal_upper_bound(net: Residual) -> float:
    """Before any change."""
    lacking, total = net.demand.copy(), 0.0
    for j in range(net.spare_arc):
        total += net.flow[j] * (net.cost[j] + net.quadratic[j] * net.flow[j])
        for side in range(2):
            lacking[net.rows[j, side]] -= net.gains[j, side] * net.flow[j]
    for kwh in lacking:
        total += net.penalty * abs(kwh)
    return total


@inlined
def upper_bound_rise(net: Residual) -> float:
    """What the changes so far add to the upper bound."""
    rise = 0.0
    for row in range(net.buses):
        rise += net.penalty * abs(net.imbalance[row])
    for row in range(net.spare_row, len(net.imbalance)):
        rise += net.penalty * abs(net.imbalance[row])
    for place in range(1, net.changed[0] + 1):
        j = net.changed[place]
        old, new = net.optimal_flow[j], net.flow[j]
        rise += (new - old) * (net.cost[j] + net.quadratic[j] * (new + old))
    return rise


@inlined
def removed_demand(net: Residual, removal: np.void) -> float:
    """What the EV's part of its chain's demand, its charge on arrival, is worth."""
    row = removal["first_row"]
    in_chain = row < removal["end_row"]
    return float(removal["size"] * net.demand[row] * net.price[row]) if in_chain else 0.0


@inlined
def _shrink(net: Residual, arc: int, share: float) -> float:
    """Take a share of an arc away with its flow, and give what that share could have earned."""
    for side in range(2):
        if net.rows[arc, side] < net.buses:
            net.imbalance[net.rows[arc, side]] += net.gains[arc, side] * share * net.flow[arc]
    earned = share * net.upper[arc] * max(0.0, revenue(net, arc) - net.slope[arc])
    net.upper[arc] *= 1 - share
    net.flow[arc] *= 1 - share
    mark_changed(net, arc)
    return float(earned)


@compiled
def remove(net: Residual, removal: np.void) -> float:
    """Take an EV away with its flows. The lower bound rises by its profit, which is returned."""
    profit = -removed_demand(net, removal)
    for row in range(removal["first_row"], removal["end_row"]):
        for k in range(net.start[2 * row], net.start[2 * row + 1]):
            if net.ends[k] % 2 == 0:
                profit += _shrink(net, net.ends[k] // 2, removal["size"])
    for t in range(removal["first_period"], removal["end_period"]):
        arc = net.pool[t, int(t == removal["end_period"] - 1)]
        profit += _shrink(net, arc, min(1.0, removal["size"] / net.upper[arc]))
    return float(profit)


@inlined
def restore_flow(net: Residual) -> None:
    for row in range(net.buses):
        net.imbalance[row] = 0.0
    for row in range(net.spare_row, len(net.imbalance)):
        net.imbalance[row] = 0.0
    for place in range(1, net.changed[0] + 1):
        j = net.changed[place]
        net.flow[j], net.upper[j] = net.optimal_flow[j], net.optimal_upper[j]
        net.is_changed[j] = False
    net.changed[0] = 0


@inlined
def restore_prices(net: Residual) -> None:
    for row in range(len(net.price)):
        net.price[row] = net.optimal_price[row]
