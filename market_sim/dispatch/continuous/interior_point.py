"""Mehrotra's predictor-corrector method on the network, compiled.

Every variable lies in a box, so any prices give a lower bound on the optimum, and any flows give
an upper bound once their imbalance is charged at the highest possible price. The bounds hold
however well the steps were computed.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous import newton, pooled_newton, predictor_corrector
from market_sim.dispatch.continuous.compiling import cholesky, entry_point
from market_sim.dispatch.continuous.newton import Net
from strategies.view import Floats, Ints

MAX_STEPS = 300
_PATIENCE = 15


class Box(NamedTuple):
    """Each variable's cost and upper limit, and the chance of its day."""

    cost: Floats
    quadratic: Floats
    upper: Floats
    weight: Floats


class Goal(NamedTuple):
    """Stop when the bounds are within `gap`, or within `share` of their distance to both marks.

    Within `noise`, a step that gains nothing also ends the solve: rounding has taken over.
    """

    gap: float
    noise: float = 0.0
    share: float = 0.0
    mark: float = 0.0
    other_mark: float = 0.0


def centre(box: Box, barrier: float) -> Floats:
    """The point that prices of 0 would choose, kept off its limits by `barrier`."""
    pull = np.abs(box.cost) * box.upper
    near = 2 * barrier * box.upper / (pull + 2 * barrier + np.hypot(pull, 2 * barrier))
    sides = np.where(box.cost > 0, [near, box.upper - near], [box.upper - near, near])
    return np.vstack([sides, barrier / sides])


def shrink(point: Floats, upper: Floats, smaller: Floats) -> Floats:
    """`point` moved into a smaller box. Both multipliers rise alike, so the prices still fit."""
    moved, ratio = np.empty_like(point), smaller / upper
    np.multiply(point[:2], ratio, out=moved[:2])
    np.add(point[2:], np.minimum(point[2], point[3]) * (1 / ratio - 1), out=moved[2:])
    return moved


def minimise_one(
    net: Net, pooled: bool | None, box: Box, dearest: Floats, goal: Goal, point: Floats, y: Floats
) -> tuple[float, float, Floats]:
    """Both bounds, and the variables of the upper one."""
    values = np.zeros(len(box.cost))
    parts = np.array([[0, 0, 0], [len(values), len(y), len(net.weights)]])
    low, high = minimise(net, pooled, box, parts, dearest, goal, point, y, values)[0].tolist()
    return low, high, values


# One flat function, because Numba compiles everything again for each level of calls.
@entry_point("Compiling the continuous solver, once for this installation (about 15 s)")
def minimise(
    whole: Net,
    pooled: bool | None,
    box: Box,
    parts: Ints,
    dearest: Floats,
    goal: Goal,
    points: Floats,
    prices: Floats,
    best: Floats,
) -> Floats:
    """Solve separate problems, and return each one's two bounds.

    `pooled` is True or None, so that Numba compiles only the algebra that is used.
    Each row of `parts` holds a problem's first variable, row and day. `points` has the four rows
    of `predictor_corrector`. For a lone problem it moves in place, as `prices` do.
    `best` receives the flows of the upper bound.
    """
    found = np.empty((len(dearest), 2))
    periods = whole.periods
    for part in range(len(dearest)):
        a, first, day = parts[part]
        b, last, end = parts[part + 1]
        net = Net(
            periods,
            b - a - whole.outputs,
            whole.outputs,
            whole.row[a:b],
            whole.gain[a:b],
            whole.other[a:b],
            whole.other_gain[a:b],
            whole.row_count[day:end],
            whole.period_of[first:last],
            whole.demand[first:last],
            whole.weights[day:end],
            whole.row_weights[first:last],
        )
        cost, quadratic = box.cost[a:b], box.quadratic[a:b]
        upper, weight, y = box.upper[a:b], box.weight[a:b], prices[first:last]
        point, scratch = points, np.empty((5, b - a))
        if len(dearest) > 1:
            point = np.empty((4, b - a))
            for k in range(4):
                newton.copy(points[k, a:b], point[k])
        x, pull, scaling, dx, dz = point[0], scratch[0], scratch[1], scratch[2], scratch[3:]
        rows, dy = np.empty((5, last - first)), np.empty(last - first)
        chained = last - first > (end - day) * periods
        buses = np.empty((end - day if chained else 0, periods, periods))
        shared, line = np.empty((periods, periods)), np.empty(periods)
        spare, dispatch = np.empty((periods, periods)), np.empty(net.outputs)

        low, high, stalled, steps = -np.inf, np.inf, 0, 0
        while True:
            if pooled is not None:
                pooled_newton.prices(net, y, pull)
                pooled_newton.residual(net, x, x, dy)
            else:
                newton.prices(net, y, pull)
                newton.residual(net, x, x, dy)
            below, above = predictor_corrector.value_bounds(cost, quadratic, upper, weight, x, pull)
            worth, unmet = predictor_corrector.row_bounds(net.row_weights, net.demand, y, dy)
            below, above = below + worth, above + dearest[part] * unmet
            if not np.isfinite(below + above):
                break
            before, low = high - low, max(low, below)
            if above < high:
                high = above
                newton.copy(x, best[a:b])
            stalled = 0 if high - low < 0.99 * before else stalled + 1
            apart = max(low - goal.mark, goal.mark - high)
            apart = min(apart, max(low - goal.other_mark, goal.other_mark - high))
            enough = max(goal.gap + 1e-14 * abs(high), goal.share * apart)
            patience = _PATIENCE if high - low > goal.noise else 1
            if high - low <= enough or stalled > patience or steps == MAX_STEPS:
                break

            steps += 1
            predictor_corrector.begin(quadratic, point, pull, scaling, dx)
            if pooled is not None:
                pooled_newton.factor(net, scaling, rows, shared)
            else:
                newton.factor(net, scaling, rows, buses, shared, spare)
            for t in range(net.outputs):
                shared[t, t] += 1 / scaling[net.arcs + t]
                line[t] = shared[t, t]
            if net.outputs:
                cholesky(shared, line)
            for correcting in range(2):
                newton.copy(pull[net.arcs :], dispatch)
                if pooled is not None:
                    pooled_newton.residual(net, dx, x, dy)
                    pooled_newton.solve(net, rows, shared, dy, dispatch)
                    pooled_newton.prices(net, dy, dx)
                else:
                    newton.residual(net, dx, x, dy)
                    newton.solve(net, rows, buses, shared, dy, dispatch, line)
                    newton.prices(net, dy, dx)
                # The dispatch's own step is more accurate than the one its prices imply.
                for t in range(net.outputs):
                    dx[net.arcs + t] = dispatch[t] / scaling[net.arcs + t] - pull[net.arcs + t]
                if correcting:
                    predictor_corrector.take_step(point, y, pull, scaling, dx, dz, dy)
                else:
                    aim, trust = predictor_corrector.predict(weight, point, pull, scaling, dx)
                    predictor_corrector.correct(aim, trust, point, pull, scaling, dx, dz)
        found[part, 0], found[part, 1] = low, high
    return found
