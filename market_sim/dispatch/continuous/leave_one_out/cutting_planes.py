"""The best dispatch if each day costs the highest of a few planes, which bounds the true optimum.

The answer is a mixture of each day's planes. Any mixture gives a lower bound, so the bound holds
however well this small barrier method converged.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import cholesky, cholesky_solve, compiled, entry_point
from strategies.view import Floats

_STEPS = 40
_TO_LIMIT = 0.99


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
    """A day costs at least `levels` − `prices` · the move, in each of its planes."""

    levels: Floats  # planes × days
    prices: Floats  # periods × planes × days
    weights: Floats  # of the days

    def bound(self, generator: Generator, gap: float) -> float:
        """A lower bound on the least cost, about `gap` below the best that the planes allow."""
        mixture = self._solve(generator, np.zeros(len(generator.price)), 0.0, gap)[1]
        mixture = mixture.reshape(self.levels.shape)
        mixture *= self.weights / mixture.sum(axis=0)
        paid = np.einsum("tkd,kd->t", self.prices, mixture)
        return float((mixture * self.levels).sum()) + generator.least_cost(paid)

    def best_move(
        self, generator: Generator, centre: Floats, spring: float, gap: float
    ) -> tuple[Floats, float]:
        """The cheapest move, and its cost. A spring to `centre` stands for the missing planes."""
        move = self._solve(generator, centre, spring, gap)[0]
        move = np.clip(move, generator.least, generator.most)
        days = (self.levels - np.einsum("t,tkd->kd", move, self.prices)).max(axis=0)
        return move, float(generator.cost(move) + self.weights @ days)

    def _solve(
        self, generator: Generator, centre: Floats, spring: float, gap: float
    ) -> tuple[Floats, Floats]:
        # Measured from each day's first plane, so that small differences keep their digits.
        levels, prices = self.levels - self.levels[0], self.prices - self.prices[:, :1]
        prices = prices.reshape(len(prices), -1)
        slope = generator.price - self.prices[:, 0] @ self.weights - spring * centre
        curve = spring + 2 * generator.quadratic
        margin = 1e-9 * (1 + (generator.most - generator.least).max())  # it needs an interior
        limits = np.array([generator.least - margin, generator.most + margin])
        return _minimise(levels, prices, self.weights, slope, curve, limits, gap)


@entry_point()
def _minimise(
    levels: Floats,
    prices: Floats,
    weights: Floats,
    slope: Floats,
    curve: Floats,
    limits: Floats,
    gap: float,
) -> tuple[Floats, Floats]:
    """The move and the mixture. Each plane and each limit has a slack, and a multiplier `mix`."""
    planes, days = levels.shape
    periods, cuts = len(slope), planes * days
    count, above = cuts + 2 * periods, cuts + periods
    short, long = np.empty((4, periods)), np.empty((7, count))
    move, step, scale, unmet = short[0], short[1], short[2], short[3]
    slack, mix, aims, ease = long[0], long[1], long[2], long[3]
    d_slack, d_mix, eased = long[4], long[5], long[6]
    matrix, centred = np.empty((periods, periods)), np.empty((periods, cuts))
    whole, mean = np.empty(days), np.empty(days)

    for t in range(periods):
        inset = min(0.5 * (limits[1, t] - limits[0, t]), 1e-3)
        move[t] = min(max(0.0, limits[0, t] + inset), limits[1, t] - inset)
        slack[cuts + t], slack[above + t] = move[t] - limits[0, t], limits[1, t] - move[t]
    size = 1.0 * gap
    for day in range(days):
        lowest = np.inf
        for plane in range(planes):
            k = plane * days + day
            slack[k], mix[k] = -levels[plane, day], weights[day] / planes
            for t in range(periods):
                slack[k] += prices[t, k] * move[t]
            lowest, size = min(lowest, slack[k]), size + mix[k] * abs(slack[k])
        for plane in range(planes):
            slack[plane * days + day] -= lowest
    for k in range(count):
        if k < cuts:
            slack[k] += size
        else:
            mix[k] = size / cuts / slack[k]

    for _ in range(_STEPS):
        total, wrong = _dot(slack, mix), 0.0
        for t in range(periods):
            unmet[t] = _dot(prices[t], mix) + mix[cuts + t] - mix[above + t]
            unmet[t] -= slope[t] + curve[t] * move[t]
            most = abs(unmet[t]) * (limits[1, t] - limits[0, t])
            wrong += min(most, unmet[t] ** 2 / curve[t]) if curve[t] else most
        if not total + wrong > gap:
            break
        for k in range(count):
            ease[k], aims[k], eased[k] = mix[k] / slack[k], -mix[k], 1.0
        _by_day(ease, eased, planes, whole)
        for t in range(periods):  # Each day's own cost is eliminated, which centres its planes.
            _by_day(ease, prices[t], planes, mean)
            for day in range(days):
                mean[day] /= whole[day]
            for plane in range(planes):
                own, into = prices[t, plane * days :], centred[t, plane * days :]
                for day in range(days):
                    into[day] = own[day] - mean[day]
            for k in range(cuts):
                eased[k] = ease[k] * centred[t, k]
            for other in range(t + 1):
                matrix[other, t] = _dot(centred[other], eased)
            matrix[t, t] += curve[t] + ease[cuts + t] + ease[above + t]
            scale[t] = matrix[t, t]
        cholesky(matrix, scale)

        for correcting in range(2):
            for t in range(periods):
                step[t] = unmet[t] + aims[cuts + t] - aims[above + t] + _dot(centred[t], aims)
            cholesky_solve(matrix, step)
            eased.fill(1.0)
            _by_day(aims, eased, planes, mean)
            for plane in range(planes):
                into = d_slack[plane * days :]
                for day in range(days):
                    into[day] = mean[day] / whole[day]
            for t in range(periods):
                own, by = centred[t], step[t]
                for k in range(cuts):
                    d_slack[k] += own[k] * by
                d_slack[cuts + t], d_slack[above + t] = by, -by
            for k in range(count):
                d_mix[k] = aims[k] - ease[k] * d_slack[k]
            reach = min(_reach(slack, d_slack), _reach(mix, d_mix))
            if correcting:
                for k in range(count):
                    slack[k] += reach * d_slack[k]
                    mix[k] += reach * d_mix[k]
                for t in range(periods):
                    move[t] += reach * step[t]
            else:
                left = 1 - reach + reach**2 * _dot(d_slack, d_mix) / total
                aim = total / count * min(1.0, left) ** 2
                for k in range(count):
                    aims[k] = (aim - reach * d_slack[k] * d_mix[k]) / slack[k] - mix[k]
    return move, mix[:cuts]


@compiled
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@compiled
def _by_day(first: Floats, second: Floats, planes: int, totals: Floats) -> None:
    totals.fill(0.0)
    for plane in range(planes):
        one, two = first[plane * len(totals) :], second[plane * len(totals) :]
        for day in range(len(totals)):
            totals[day] += one[day] * two[day]


@compiled
def _reach(values: Floats, steps: Floats) -> float:
    """The share of a step that keeps all values above 0."""
    most = _TO_LIMIT
    for k in range(len(values)):
        if -steps[k] > most * values[k]:
            most = -steps[k] / values[k]
    return _TO_LIMIT / most
