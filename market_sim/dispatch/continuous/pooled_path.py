"""The barrier method for a fleet that forms one pool, all compiled. `mehrotra` has the formulas.

Its point is a plain array, 4 × variables, which a solve of a smaller fleet can start from. Each
pass over the variables is kept simple enough to vectorise. Costs are in `price_unit` × kWh.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous import mehrotra, pooled_newton
from market_sim.dispatch.continuous.compiling import cholesky, compiled, entry_point, inlined
from market_sim.dispatch.continuous.mehrotra import Point, Prediction
from market_sim.dispatch.continuous.pooled_newton import Net
from market_sim.dispatch.continuous.simd import Real
from strategies.view import Floats

_VARIABLES_A_CALL = 20_000_000  # about a quarter of a second, after which Ctrl-C is heard

# What lasts from one call to the next: both bounds, the steps that gained nothing, and all steps.
_LOW, _HIGH, _STALLED, _STEPS = range(4)
# The rows of the array that holds a `Point`.
_X, _SLACK, _LOWER_DUAL, _UPPER_DUAL = range(4)


class Box(NamedTuple):
    """Each variable's c, q and u, and the chance of its outcome."""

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


class _Work(NamedTuple):
    """For each variable: r, D, dx, and e_z and e_w, which become dz and dw."""

    residual: Floats
    scaling: Floats
    dx: Floats
    lower: Floats
    upper: Floats


def shrink(point: Floats, upper: Floats, smaller: Floats) -> Floats:
    """`point` moved into a smaller box. Both duals rise alike, so the prices still fit."""
    moved, ratio = np.empty_like(point), smaller / upper
    np.multiply(point[:_LOWER_DUAL], ratio, out=moved[:_LOWER_DUAL])
    rise = np.minimum(point[_LOWER_DUAL], point[_UPPER_DUAL]) * (1 / ratio - 1)
    np.add(point[_LOWER_DUAL:], rise, out=moved[_LOWER_DUAL:])
    return moved


def minimise(
    net: Net, box: Box, highest_price: float, goal: Goal, point: Floats, y: Floats
) -> tuple[float, float, Floats]:
    """Both bounds, and the x of the upper one. `point` and the rows' prices `y` move in place."""
    best, state = np.zeros(len(box.cost)), np.array([-np.inf, np.inf, 0, 0])
    steps, work = 1 + _VARIABLES_A_CALL // len(best), _Work(*np.empty((5, len(best))))
    while not _advance(net, box, highest_price, goal, Point(*point), y, work, best, state, steps):
        pass
    return float(state[_LOW]), float(state[_HIGH]), best


@inlined
def _at(point: tuple[Floats, ...], j: int) -> Point:
    return Point(point[_X][j], point[_SLACK][j], point[_LOWER_DUAL][j], point[_UPPER_DUAL][j])


@compiled
def _bits(value: float) -> np.int64:
    """Positive floats order as their bits do, and only a maximum of integers vectorises."""
    return np.float64(value).view(np.int64)


@compiled
def _float(bits: np.int64) -> float:
    return np.int64(bits).view(np.float64)


@compiled
def _add(target: Floats, length: float, step: Floats) -> None:
    for j in range(len(target)):
        target[j] += length * step[j]


@compiled
def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@compiled
def _bounds(
    net: Net,
    box: Box,
    highest_price: float,
    x: Floats,
    y: Floats,
    imbalance: Floats,
    residual: Floats,
) -> tuple[float, float]:
    """The lower and the upper bound. `residual` comes in as Aᵀy, and leaves as r."""
    low = high = 0.0
    for j in range(len(x)):
        cost, quadratic, paid = box.cost[j], box.quadratic[j], residual[j]
        dual, primal = mehrotra.objective_bounds(x[j], box.upper[j], cost, quadratic, paid)
        low, high = low + box.weight[j] * dual, high + box.weight[j] * primal
        residual[j] = mehrotra.dual_residual(x[j], cost, quadratic, paid)
    worth = unmet = 0.0
    for i in range(len(y)):
        worth += net.row_weights[i] * net.demand[i] * y[i]
        unmet += net.row_weights[i] * abs(imbalance[i])
    return low + worth, high + highest_price * unmet


@inlined
def _reached(goal: Goal, state: Floats, below: float, above: float) -> bool:
    """Enter a point's bounds in `state`, and say whether to stop."""
    low, high = max(state[_LOW], below), min(state[_HIGH], above)
    gained = high - low < 0.99 * (state[_HIGH] - state[_LOW])
    state[_LOW], state[_HIGH], state[_STEPS] = low, high, state[_STEPS] + 1
    state[_STALLED] = 0 if gained else state[_STALLED] + 1
    apart = max(low - goal.mark, goal.mark - high)
    apart = min(apart, max(low - goal.other_mark, goal.other_mark - high))
    close = high - low <= max(goal.gap + 1e-14 * abs(high), min(goal.share * apart, goal.widest))
    patience = mehrotra.PATIENCE if high - low > goal.noise else 1
    return close or state[_STALLED] > patience or state[_STEPS] > mehrotra.MAX_STEPS


@compiled
def _linearise(quadratic: Floats, point: Point, work: _Work) -> None:
    """Find D, and leave x + D·r in `dx`."""
    for j in range(len(quadratic)):
        at = _at(point, j)
        work.scaling[j] = scaling = mehrotra.scaling(at, quadratic[j], 0.0)
        work.dx[j] = at.x + scaling * work.residual[j]


@compiled
def _predict(weight: Floats, point: Point, work: _Work) -> tuple[Real, Real]:
    """Turn Aᵀdy in `dx` into the predictor's dx. Returns `mehrotra.centring`."""
    primal = dual = _bits(1.0)
    bounds = gap = linear = cross = 0.0
    for j in range(len(weight)):
        at, dx = _at(point, j), work.scaling[j] * (work.dx[j] + work.residual[j])
        own = mehrotra.predict(at, dx)
        primal, dual = (
            max(primal, _bits(own.primal_overshoot)),
            max(dual, _bits(own.dual_overshoot)),
        )
        bounds, gap = bounds + 2 * weight[j], gap + weight[j] * own.gap
        linear, cross = linear + weight[j] * own.linear, cross + weight[j] * own.cross
        work.dx[j] = dx
    return mehrotra.centring(Prediction(_float(primal), _float(dual), gap, linear, cross), bounds)


@compiled
def _correct(mu: float, trust: float, point: Point, work: _Work) -> None:
    """From the predictor's dx, find the corrector's e and r, and leave x + D·r in `dx`."""
    for j in range(len(work.dx)):
        at = _at(point, j)
        lower, upper = mehrotra.corrections(at, work.dx[j], mu, trust)
        residual = work.residual[j] + lower - upper
        target = at.x + work.scaling[j] * residual
        work.lower[j], work.upper[j], work.residual[j], work.dx[j] = lower, upper, residual, target


@compiled
def _move(point: Point, y: Floats, dy: Floats, work: _Work) -> None:
    """From the corrector's Aᵀdy in `dx`, take as much of the step as the bounds allow."""
    primal = dual = _bits(0.0)
    for j in range(len(work.dx)):
        at, dx = _at(point, j), work.scaling[j] * (work.dx[j] + work.residual[j])
        step = mehrotra.full_step(at, dx, work.lower[j], work.upper[j])
        own_primal, own_dual = mehrotra.overshoots(at, step)
        primal, dual = max(primal, _bits(own_primal)), max(dual, _bits(own_dual))
        work.dx[j], work.lower[j], work.upper[j] = dx, step.lower_dual, step.upper_dual
    primal_length, dual_length = (
        mehrotra.step_length(_float(primal)),
        mehrotra.step_length(_float(dual)),
    )
    _add(point.x, primal_length, work.dx)
    _add(point.slack, -primal_length, work.dx)
    _add(point.lower_dual, dual_length, work.lower)
    _add(point.upper_dual, dual_length, work.upper)
    _add(y, dual_length, dy)


@entry_point("Compiling the continuous solver, once for this installation (about 10 s)")
def _advance(
    net: Net,
    box: Box,
    highest_price: float,
    goal: Goal,
    point: Point,
    y: Floats,
    work: _Work,
    best: Floats,
    state: Floats,
    steps: int,
) -> bool:
    """Take some steps, and say if that was all. `best` keeps the x of the best upper bound."""
    periods, x, dy = net.periods, point.x, np.empty(len(y))
    factors = np.empty((pooled_newton.FACTOR_FIELDS, periods, len(net.weights)))
    schur, diagonal, dg = np.empty((periods, periods)), np.empty(periods), np.empty(periods)
    for _ in range(steps):
        pooled_newton.paid(net, y, work.residual)
        pooled_newton.imbalance(net, x, x, dy)
        below, above = _bounds(net, box, highest_price, x, y, dy, work.residual)
        if not np.isfinite(below + above):
            return True
        if above < state[_HIGH]:
            _copy(x, best)
        if _reached(goal, state, below, above):
            return True

        _linearise(box.quadratic, point, work)
        pooled_newton.factor(net, work.scaling, factors, schur)
        for t in range(periods):
            schur[t, t] = diagonal[t] = schur[t, t] + 1 / work.scaling[net.arcs + t]
        cholesky(schur, diagonal)
        for correcting in range(2):
            _copy(work.residual[net.arcs :], dg)
            pooled_newton.imbalance(net, work.dx, x, dy)
            pooled_newton.solve(net, factors, schur, dy, dg)
            pooled_newton.paid(net, dy, work.dx)
            for t in range(periods):  # Aᵀdy from dg is more accurate than the mean of dy
                j = net.arcs + t
                work.dx[j] = dg[t] / work.scaling[j] - work.residual[j]
            if correcting:
                _move(point, y, dy, work)
            else:
                mu, trust = _predict(box.weight, point, work)
                _correct(mu, trust, point, work)
    return False
