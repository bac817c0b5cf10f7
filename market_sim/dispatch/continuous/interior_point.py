"""The method of `central_path`, all compiled, for days that have one pool and no chain."""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous import pooled_newton, predictor_corrector
from market_sim.dispatch.continuous.compiling import cholesky, compiled, entry_point
from market_sim.dispatch.continuous.pooled_newton import Net
from strategies.view import Floats

_MAX_STEPS = 300
_PATIENCE = 15
_VARIABLES_A_CALL = 20_000_000  # about a quarter of a second, after which Ctrl-C is heard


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
    widest: float = 0.0  # the most that `share` may allow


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


def minimise(
    net: Net, box: Box, dearest: float, goal: Goal, point: Floats, y: Floats
) -> tuple[float, float, Floats]:
    """Both bounds, and the variables of the upper one. `point` and `y` move in place."""
    values, state = np.zeros(len(box.cost)), np.array([-np.inf, np.inf, 0, 0])
    steps = 1 + _VARIABLES_A_CALL // len(values)
    while not _advance(net, box, dearest, goal, point, y, values, state, steps):
        pass
    return float(state[0]), float(state[1]), values


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


# One flat function, because Numba compiles everything again for each level of calls.
@entry_point("Compiling the continuous solver, once for this installation (about 10 s)")
def _advance(
    net: Net,
    box: Box,
    dearest: float,
    goal: Goal,
    point: Floats,
    y: Floats,
    best: Floats,
    state: Floats,
    steps: int,
) -> bool:
    """Take some steps, and say if that was all. `state` holds the bounds, stalls and steps."""
    cost, quadratic, upper, weight = box
    scratch, periods = np.empty((5, len(cost))), net.periods
    x, pull, scaling, dx, dz = point[0], scratch[0], scratch[1], scratch[2], scratch[3:]
    rows, dy = np.empty((5, len(y))), np.empty(len(y))
    shared, line, dispatch = np.empty((periods, periods)), np.empty(periods), np.empty(periods)
    for _ in range(steps):
        pooled_newton.prices(net, y, pull)
        pooled_newton.residual(net, x, x, dy)
        below, above = predictor_corrector.value_bounds(cost, quadratic, upper, weight, x, pull)
        worth, unmet = predictor_corrector.row_bounds(net.row_weights, net.demand, y, dy)
        below, above = below + worth, above + dearest * unmet
        if not np.isfinite(below + above):
            return True
        if above < state[1]:
            _copy(x, best)
        low, high = max(state[0], below), min(state[1], above)
        stalled = 0 if high - low < 0.99 * (state[1] - state[0]) else state[2] + 1
        state[0], state[1], state[2], state[3] = low, high, stalled, state[3] + 1
        apart = max(low - goal.mark, goal.mark - high)
        apart = min(apart, max(low - goal.other_mark, goal.other_mark - high))
        enough = max(goal.gap + 1e-14 * abs(high), min(goal.share * apart, goal.widest))
        patience = _PATIENCE if high - low > goal.noise else 1
        if high - low <= enough or stalled > patience or state[3] > _MAX_STEPS:
            return True

        predictor_corrector.begin(quadratic, point, pull, scaling, dx)
        pooled_newton.factor(net, scaling, rows, shared)
        for t in range(periods):
            shared[t, t] += 1 / scaling[net.arcs + t]
            line[t] = shared[t, t]
        cholesky(shared, line)
        for correcting in range(2):
            _copy(pull[net.arcs :], dispatch)
            pooled_newton.residual(net, dx, x, dy)
            pooled_newton.solve(net, rows, shared, dy, dispatch)
            pooled_newton.prices(net, dy, dx)
            # The dispatch's own step is more accurate than the one its prices imply.
            for t in range(periods):
                dx[net.arcs + t] = dispatch[t] / scaling[net.arcs + t] - pull[net.arcs + t]
            if correcting:
                predictor_corrector.take_step(point, y, pull, scaling, dx, dz, dy)
            else:
                aim, trust = predictor_corrector.predict(weight, point, pull, scaling, dx)
                predictor_corrector.correct(aim, trust, point, pull, scaling, dx, dz)
    return False
