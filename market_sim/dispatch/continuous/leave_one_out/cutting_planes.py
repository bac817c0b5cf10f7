"""The best dispatch if each outcome costs the highest of a few planes, which bounds the optimum.

For a move m of the dispatch, and outcomes n with weights p and planes k, the master problem is

    minimise  slope·m + ½·curvature·m² + Σ p_n·θ_n
    subject to  θ_n + price_kn·m − level_kn = slack_kn ≥ 0,  and  least ≤ m ≤ most.

It has inequalities and few variables, so `mehrotra`'s normal equations do not fit. With D = dual /
slack, a predictor-corrector step eliminates each θ_n, which centres the outcome's prices on their
D-weighted mean, and leaves the T × T system (curvature + Σ D·centred·centredᵀ)·dm = h.

An outcome's duals sum to p_n, and so mix its planes. Any mixture gives a lower bound, so the bound
holds however well the method converged. Costs are in $, and moves in kWh.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import cholesky, cholesky_solve, compiled, entry_point
from strategies.view import Floats

_STEPS = 40
_TO_BOUNDARY = 0.99


class Generator(NamedTuple):
    """The cost of moving the dispatch from its optimum, and how far it can move."""

    price: Floats
    quadratic: Floats
    least: Floats
    most: Floats

    def cost(self, moves: Floats) -> Floats:
        return (moves * (self.price + self.quadratic * moves)).sum(axis=-1)

    def only_in(self, periods: np.ndarray) -> "Generator":
        return self._replace(least=self.least * periods, most=self.most * periods)

    def least_cost(self, paid: Floats) -> float:
        """The least cost of any move, if each kWh of it earns `paid`."""
        best = np.clip((paid - self.price) / (2 * self.quadratic + 1e-200), self.least, self.most)
        return float(self.cost(best) - paid @ best)


class Planes(NamedTuple):
    """An outcome costs at least `levels` − `prices` · the move, in each of its planes."""

    levels: Floats  # planes × outcomes
    prices: Floats  # periods × planes × outcomes
    weights: Floats  # of the outcomes

    def bound(self, generator: Generator, gap: float) -> float:
        """A lower bound on the least cost, about `gap` below the best that the planes allow."""
        mixture = self._solve(generator, np.zeros(len(generator.price)), 0.0, gap)[1]
        mixture = mixture.reshape(self.levels.shape)
        mixture *= self.weights / mixture.sum(axis=0)
        paid = np.einsum("tkd,kd->t", self.prices, mixture)
        return float((mixture * self.levels).sum()) + generator.least_cost(paid)

    def best_move(
        self, generator: Generator, centre: Floats, proximal: float, gap: float
    ) -> tuple[Floats, float]:
        """The cheapest move and its cost. A proximal term at `centre` stands for missing planes."""
        move = self._solve(generator, centre, proximal, gap)[0]
        move = np.clip(move, generator.least, generator.most)
        costs = (self.levels - np.einsum("t,tkd->kd", move, self.prices)).max(axis=0)
        return move, float(generator.cost(move) + self.weights @ costs)

    def _solve(
        self, generator: Generator, centre: Floats, proximal: float, gap: float
    ) -> tuple[Floats, Floats]:
        # Measured from each outcome's first plane, so that small differences keep their digits.
        levels, prices = self.levels - self.levels[0], self.prices - self.prices[:, :1]
        prices = prices.reshape(len(prices), -1)
        slope = generator.price - self.prices[:, 0] @ self.weights - proximal * centre
        curvature = proximal + 2 * generator.quadratic
        margin = 1e-9 * (1 + (generator.most - generator.least).max())  # it needs an interior
        limits = generator.least - margin, generator.most + margin
        return _minimise(_Master(prices, slope, curvature, *limits), levels, self.weights, gap)


class _Master(NamedTuple):
    """Its constraints are the planes × outcomes, then m ≥ `least`, then m ≤ `most`."""

    prices: Floats  # periods × (planes × outcomes)
    slope: Floats
    curvature: Floats
    least: Floats
    most: Floats


class _Newton(NamedTuple):
    """The system for dm."""

    scaling: Floats  # D, for each constraint
    totals: Floats  # Σ D over each outcome's planes
    centred: Floats  # like `_Master.prices`
    factor: Floats  # periods × periods


@entry_point()
def _minimise(
    master: _Master, levels: Floats, weights: Floats, gap: float
) -> tuple[Floats, Floats]:
    """The move, and the planes' duals."""
    periods, cuts = master.prices.shape
    count = cuts + 2 * periods
    move, dm, residual = np.empty(periods), np.empty(periods), np.empty(periods)
    slack, dual, d_slack, d_dual = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    target, mean = np.empty(count), np.empty(len(weights))  # target: d_dual + D·d_slack
    centred, factor = np.empty((periods, cuts)), np.empty((periods, periods))
    newton = _Newton(np.empty(count), np.empty(len(weights)), centred, factor)
    _start(master, levels, weights, gap, move, slack, dual)
    for _ in range(_STEPS):
        total = _dot(slack, dual)
        if not total + _dual_residual(master, move, dual, residual) > gap:
            break
        for k in range(count):
            newton.scaling[k], target[k] = dual[k] / slack[k], -dual[k]
        _set_up(master, newton, mean, d_dual, dm)
        cholesky(factor, dm)
        for correcting in range(2):
            _direction(newton, residual, target, mean, dm, d_slack)
            for k in range(count):
                d_dual[k] = target[k] - newton.scaling[k] * d_slack[k]
            length = min(_step_length(slack, d_slack), _step_length(dual, d_dual))
            if not correcting:
                share = 1 - length + length**2 * _dot(d_slack, d_dual) / total
                mu = total / count * min(1.0, share) ** 2
                for k in range(count):
                    target[k] = (mu - length * d_slack[k] * d_dual[k]) / slack[k] - dual[k]
        for k in range(count):
            slack[k] += length * d_slack[k]
            dual[k] += length * d_dual[k]
        for t in range(periods):
            move[t] += length * dm[t]
    return move, dual[:cuts]


@compiled
def _start(
    master: _Master,
    levels: Floats,
    weights: Floats,
    gap: float,
    move: Floats,
    slack: Floats,
    dual: Floats,
) -> None:
    """An interior point near m = 0, which mixes each outcome's planes evenly."""
    (planes, outcomes), (periods, cuts) = levels.shape, master.prices.shape
    for t in range(periods):
        least, most = master.least[t], master.most[t]
        inset = min(0.5 * (most - least), 1e-3)
        move[t] = min(max(0.0, least + inset), most - inset)
        slack[cuts + t], slack[cuts + periods + t] = move[t] - least, most - move[t]
    size = 1.0 * gap
    for n in range(outcomes):
        lowest = np.inf
        for plane in range(planes):
            k = plane * outcomes + n
            slack[k], dual[k] = -levels[plane, n], weights[n] / planes
            for t in range(periods):
                slack[k] += master.prices[t, k] * move[t]
            lowest, size = min(lowest, slack[k]), size + dual[k] * abs(slack[k])
        for plane in range(planes):
            slack[plane * outcomes + n] -= lowest
    for k in range(cuts):
        slack[k] += size
    for k in range(cuts, len(slack)):
        dual[k] = size / cuts / slack[k]


@compiled
def _dual_residual(master: _Master, move: Floats, dual: Floats, residual: Floats) -> float:
    """Write it for each period, and return the most that it can cost the lower bound."""
    (periods, cuts), loss = master.prices.shape, 0.0
    for t in range(periods):
        curvature = master.curvature[t]
        paid = _dot(master.prices[t], dual) + dual[cuts + t] - dual[cuts + periods + t]
        residual[t] = paid - master.slope[t] - curvature * move[t]
        most = abs(residual[t]) * (master.most[t] - master.least[t])
        loss += min(most, residual[t] ** 2 / curvature) if curvature else most
    return loss


@compiled
def _set_up(
    master: _Master, newton: _Newton, mean: Floats, scaled: Floats, diagonal: Floats
) -> None:
    """From D, fill in the rest of `newton` and the matrix's `diagonal`. The others are scratch."""
    (periods, cuts), outcomes, scaling = master.prices.shape, len(mean), newton.scaling
    _sum_planes(scaling[:cuts], newton.totals)
    for t in range(periods):
        prices, centred = master.prices[t], newton.centred[t]
        for k in range(cuts):
            scaled[k] = scaling[k] * prices[k]
        _sum_planes(scaled[:cuts], mean)
        for n in range(outcomes):
            mean[n] /= newton.totals[n]
        for first in range(0, cuts, outcomes):
            own, into = prices[first:], centred[first:]
            for n in range(outcomes):
                into[n] = own[n] - mean[n]
        for k in range(cuts):
            scaled[k] = scaling[k] * centred[k]
        for other in range(t + 1):
            newton.factor[other, t] = _dot(newton.centred[other], scaled)
        newton.factor[t, t] += master.curvature[t] + scaling[cuts + t] + scaling[cuts + periods + t]
        diagonal[t] = newton.factor[t, t]


@compiled
def _direction(
    newton: _Newton, residual: Floats, target: Floats, sums: Floats, dm: Floats, d_slack: Floats
) -> None:
    """Write `dm` and `d_slack`. `sums` is scratch."""
    (periods, cuts), outcomes = newton.centred.shape, len(sums)
    for t in range(periods):
        limits = target[cuts + t] - target[cuts + periods + t]
        dm[t] = residual[t] + limits + _dot(newton.centred[t], target)
    cholesky_solve(newton.factor, dm)
    _sum_planes(target[:cuts], sums)
    for first in range(0, cuts, outcomes):
        into = d_slack[first:]
        for n in range(outcomes):
            into[n] = sums[n] / newton.totals[n]
    for t in range(periods):
        centred, step = newton.centred[t], dm[t]
        for k in range(cuts):
            d_slack[k] += centred[k] * step
        d_slack[cuts + t], d_slack[cuts + periods + t] = step, -step


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@compiled
def _sum_planes(values: Floats, totals: Floats) -> None:
    """For each outcome, from planes × outcomes flattened."""
    totals.fill(0.0)
    for first in range(0, len(values), len(totals)):
        own = values[first:]
        for n in range(len(totals)):
            totals[n] += own[n]


@compiled
def _step_length(values: Floats, steps: Floats) -> float:
    """The share of a step that keeps all values above 0."""
    most = _TO_BOUNDARY
    for k in range(len(values)):
        if -steps[k] > most * values[k]:
            most = -steps[k] / values[k]
    return _TO_BOUNDARY / most
