"""Mehrotra's predictor-corrector method on the network, compiled.

Every variable lies in a box, so any prices give a lower bound on the optimum, and any flows give
an upper bound once their imbalance is charged at the highest possible price. The bounds hold
however well the steps were computed.

`box` is `(cost, quadratic, upper, weight)` for the arcs and then the dispatch, if it is free. A
`point` has the rows: value, room to the upper limit, and the multipliers of the two limits.
"""

from typing import Any

import numpy as np

from market_sim.dispatch.newton import compiled, factor, prices, residual, solve, workspace
from strategies.view import Floats

MAX_STEPS = 200
_PATIENCE = 12


@compiled
def centre(net: Any, periods: int, box: Any, y: Floats, barrier: float) -> Floats:
    """The point that these prices would choose, kept off its limits by `barrier`."""
    cost, _, upper, _ = box
    point = np.empty((4, len(cost)))
    prices(net, periods, y, point[0])
    for j in range(len(cost)):
        reduced = cost[j] - point[0, j]
        pull = abs(reduced) * upper[j]
        near = 2 * barrier * upper[j] / (pull + 2 * barrier + np.sqrt(pull**2 + 4 * barrier**2))
        point[0, j] = near if reduced > 0 else upper[j] - near
        point[1, j] = upper[j] - near if reduced > 0 else near
        point[2, j] = barrier / point[0, j]
        point[3, j] = barrier / point[1, j]
    return point


@compiled
def _bounds(
    net: Any,
    periods: int,
    box: Any,
    demand: Floats,
    dearest: float,
    x: Floats,
    y: Floats,
    worth: Floats,
    spare: Floats,
) -> tuple[float, float]:
    cost, quadratic, upper, weight = box
    row_start, weights = net[4], net[6]
    low = high = 0.0
    for j in range(len(cost)):
        reduced = cost[j] - worth[j]
        best = min(upper[j], max(0.0, -reduced) / (2 * quadratic[j] + 1e-300))
        low += weight[j] * best * (reduced + quadratic[j] * best)
        high += weight[j] * x[j] * (cost[j] + quadratic[j] * x[j])
    residual(net, periods, demand, x, x, spare)
    for day in range(len(weights)):
        paid = unmet = 0.0
        for i in range(np.uint64(row_start[day]), np.uint64(row_start[day + 1])):
            paid += demand[i] * y[i]
            unmet += abs(spare[i])
        low += weights[day] * paid
        high += weights[day] * dearest * unmet
    return low, high


@compiled
def _direction(
    net: Any,
    periods: int,
    demand: Floats,
    work: Any,
    x: Floats,
    scaling: Floats,
    push: Floats,
    dx: Floats,
    dy: Floats,
) -> None:
    arcs = len(net[0])
    for j in range(arcs):
        dx[j] = x[j] + scaling[j] * push[j]
    residual(net, periods, demand, dx, x, dy)
    dispatch = push[arcs:].copy()
    solve(net, periods, work, dy, dispatch)
    prices(net, periods, dy, dx[:arcs])
    for j in range(arcs):
        dx[j] = scaling[j] * (dx[j] + push[j])
    for t in range(len(dispatch)):
        dx[arcs + t] = dispatch[t]


@compiled
def _largest(values: Floats) -> float:
    """The largest of values that are at least 0. Their bits order alike, and integers vectorise."""
    bits, most = values.view(np.int64), np.zeros(1, np.int64)
    top = most[0]
    for j in range(len(bits)):
        top = max(top, bits[j])
    most[0] = top
    return most.view(np.float64)[0]


@compiled
def _step(
    net: Any,
    periods: int,
    box: Any,
    demand: Floats,
    work: Any,
    point: Floats,
    y: Floats,
    scratch: Floats,
    dy: Floats,
) -> None:
    """One step. `scratch[0]` comes in holding Aᵀy."""
    cost, quadratic, _, weight = box
    x, room, floor, ceiling = point[0], point[1], point[2], point[3]
    pull, scaling, push, dx = scratch[0], scratch[1], scratch[2], scratch[3]
    over_x, over_room, d_floor, d_ceiling = scratch[4], scratch[5], scratch[6], scratch[7]
    count = len(cost)
    for j in range(count):
        over_x[j], over_room[j] = 1.0 / x[j], 1.0 / room[j]
    for j in range(count):
        scaling[j] = 1.0 / (2 * quadratic[j] + floor[j] * over_x[j] + ceiling[j] * over_room[j])
    for j in range(count):
        pull[j] -= cost[j] + 2 * quadratic[j] * x[j]
    factor(net, periods, scaling, work)
    _direction(net, periods, demand, work, x, scaling, pull, dx, dy)

    # The predictor's multiplier steps follow from dx, and so does the gap at any step length.
    for j in range(count):
        rise, fall = dx[j] * over_x[j], dx[j] * over_room[j]
        d_floor[j], d_ceiling[j] = max(-rise, fall), max(rise, -fall)
    primal, dual = 1 / max(1.0, _largest(d_floor)), 1 / (1 + _largest(d_ceiling))
    total = gap = after = 0.0
    for j in range(count):
        low = (x[j] + primal * dx[j]) * floor[j] * (1 - dual * (1 + dx[j] * over_x[j]))
        high = (room[j] - primal * dx[j]) * ceiling[j] * (1 - dual * (1 - dx[j] * over_room[j]))
        total += 2 * weight[j]
        gap += weight[j] * (x[j] * floor[j] + room[j] * ceiling[j])
        after += weight[j] * (low + high)
    target = gap / total * min(1.0, after / gap) ** 2
    trust = min(primal, dual) ** 0.5 if min(primal, dual) < 0.1 else 1.0
    for j in range(count):
        d_floor[j] = (target + trust * dx[j] * floor[j] * (1 + dx[j] * over_x[j])) * over_x[j]
    for j in range(count):
        d_ceiling[j] = (
            target - trust * dx[j] * ceiling[j] * (1 - dx[j] * over_room[j])
        ) * over_room[j]
    for j in range(count):
        push[j] = pull[j] + d_floor[j] - d_ceiling[j]
    _direction(net, periods, demand, work, x, scaling, push, dx, dy)

    for j in range(count):
        d_floor[j] -= floor[j] * (1 + dx[j] * over_x[j])
    for j in range(count):
        d_ceiling[j] -= ceiling[j] * (1 - dx[j] * over_room[j])
    for j in range(count):
        push[j] = max(-dx[j] * over_x[j], dx[j] * over_room[j])
    for j in range(count):
        pull[j] = max(-d_floor[j] / floor[j], -d_ceiling[j] / ceiling[j])
    primal, dual = 1 / max(1.0, _largest(push) / 0.995), 1 / max(1.0, _largest(pull) / 0.995)
    for j in range(count):
        x[j] += primal * dx[j]
        room[j] -= primal * dx[j]
    for j in range(count):
        floor[j] += dual * d_floor[j]
        ceiling[j] += dual * d_ceiling[j]
    for i in range(len(y)):
        y[i] += dual * dy[i]


@compiled
def minimise(
    net: Any,
    periods: int,
    box: Any,
    demand: Floats,
    dearest: float,
    point: Floats,
    y: Floats,
    goal: Floats,
    best: Floats,
) -> tuple[float, float, int]:
    """Step from `point` and `y`, in place. Returns the bounds, and leaves the flows in `best`.

    `goal` is `(gap, share, one, two)`: stop when the bounds are within `gap`, or within `share` of
    their distance from both of the values `one` and `two`.
    """
    work = workspace(net, periods)
    scratch, dy = np.empty((8, len(best))), np.empty(len(y))
    low, high, stalled = -np.inf, np.inf, 0
    for steps in range(MAX_STEPS):
        prices(net, periods, y, scratch[0])
        below, above = _bounds(net, periods, box, demand, dearest, point[0], y, scratch[0], dy)
        before = high - low
        if below > low:
            low = below
        if above < high:
            high = above
            for j in range(len(best)):
                best[j] = point[0, j]
        stalled = 0 if high - low < 0.99 * before else stalled + 1
        apart = min(max(low - goal[2], goal[2] - high), max(low - goal[3], goal[3] - high))
        noise = 1e-14 * abs(high)
        if high - low <= max(goal[0] + noise, goal[1] * apart) or stalled > _PATIENCE:
            break
        _step(net, periods, box, demand, work, point, y, scratch, dy)
    return low, high, steps


@compiled
def minimise_days(
    net: Any,
    periods: int,
    box: Any,
    demand: Floats,
    dearest: Floats,
    arc_start: Floats,
    barrier: float,
    goal: Floats,
    best: Floats,
) -> Floats:
    """Solve each day alone, under a fixed dispatch. Returns each day's gap between its bounds."""
    row, gain, other, other_gain, row_start, period_of, _ = net
    cost, quadratic, upper, weight = box
    gaps = np.empty(len(dearest))
    for day in range(len(gaps)):
        a, b, first, last = arc_start[day], arc_start[day + 1], row_start[day], row_start[day + 1]
        own_row, own_other = row[a:b].copy(), other[a:b].copy()
        for j in range(b - a):
            own_row[j] -= first
            own_other[j] -= first
        starts = np.zeros(2, np.int64)
        starts[1] = last - first
        own = (
            own_row,
            gain[a:b],
            own_other,
            other_gain[a:b],
            starts,
            period_of[first:last],
            np.ones(1),
        )
        own_box = (cost[a:b], quadratic[a:b], upper[a:b], weight[a:b])
        y = np.zeros(last - first)
        point = centre(own, periods, own_box, y, barrier)
        low, high, _ = minimise(
            own, periods, own_box, demand[first:last], dearest[day], point, y, goal, best[a:b]
        )
        gaps[day] = high - low - 1e-13 * abs(high)
    return gaps
