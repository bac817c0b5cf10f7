"""95% intervals, including ones that stay honest about rare, huge fines."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from strategies.view import Floats

Interval = tuple[float, float]

TAIL = 0.025
Z = float(special.ndtri(1 - TAIL))
# With no event seen, this many are still plausible: the top of a Poisson 95% interval.
UNSEEN = -math.log(TAIL)


@dataclass(frozen=True)
class Estimate:
    """A figure and its 95% interval. In a sum the ends add up, which errs wide."""

    mean: float = 0.0
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def exact(cls, value: float) -> "Estimate":
        return cls(*[float(value)] * 3)

    @property
    def ci(self) -> Interval:
        return self.low, self.high

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.mean + other.mean, self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.mean - other.mean, self.low - other.high, self.high - other.low)

    def __mul__(self, factor: float) -> "Estimate":
        low, high = sorted((self.low * factor, self.high * factor)) if factor else (0.0, 0.0)
        return Estimate(float(self.mean * factor), float(low), float(high))

    def widened(self, down: float, up: float) -> "Estimate":
        return Estimate(self.mean, float(self.low - down), float(self.high + up))


def weighted_means(
    parts: Mapping[str, object], shares: Mapping[str, float], *names: str
) -> dict[str, Any]:
    """The mean of each named field over the kinds of day, for `dataclasses.replace`.

    A field is a number, a list or an interval. An interval's ends add as they are, which errs wide.
    """
    means = {}
    for name in names:
        values = [getattr(part, name) for part in parts.values()]
        weighted = (shares[kind] * np.array(v) for kind, v in zip(parts, values, strict=True))
        mean = np.asarray(sum(weighted)).tolist()
        means[name] = tuple(mean) if isinstance(values[0], tuple) else mean
    return means


def mean_estimate(values: Floats) -> Estimate:
    return Estimate(float(values.mean()), *mean_interval(values))


def mean_interval(values: Floats) -> Interval:
    """Student's interval for the mean of independent values."""
    if len(values) < 2 or not np.isfinite(values).all():
        return -math.inf, math.inf
    half_width = (
        special.stdtrit(len(values) - 1, 1 - TAIL) * values.std(ddof=1) / math.sqrt(len(values))
    )
    return float(values.mean() - half_width), float(values.mean() + half_width)


def regression_estimate(
    values: Floats, controls: Floats, control_mean: float, population: float = math.inf
) -> Estimate:
    """The mean of three or more `values`, corrected by paired `controls` whose true mean is known.

    `population` is the number of units, if they were drawn without replacement.
    """
    size, centred = len(values), controls - controls.mean()
    spread = centred @ centred
    if spread <= size * (1e-13 * control_mean) ** 2:  # the controls differ only by rounding
        spread = math.inf
    slope, shift = centred @ values / spread, control_mean - controls.mean()
    residuals = values - values.mean() - slope * centred
    variance = residuals @ residuals / (size - 2) * (1 / size - 1 / population + shift**2 / spread)
    mean = float(values.mean() + slope * shift)
    half_width = float(special.stdtrit(size - 2, 1 - TAIL) * math.sqrt(variance))
    return Estimate(mean, mean - half_width, mean + half_width)


def share_interval(hits: int, trials: int) -> Interval:
    """Clopper and Pearson's interval for a probability. It is never too narrow."""
    low = special.betaincinv(hits, trials - hits + 1, TAIL) if hits else 0.0
    high = special.betaincinv(hits + 1, trials - hits, 1 - TAIL) if hits < trials else 1.0
    return float(low), float(high)


def rare_cost_interval(costs: Floats, unseen: float) -> Interval:
    """An interval for the mean of costs that are often 0 and sometimes huge.

    Student's interval would claim certainty when no run was fined. After Fay and Feuer, each end
    is a gamma quantile with one run added: an unfined one for the low end, and for the high end
    one that costs twice the worst run, or `unseen` if that is more.
    """

    def end(added: float, quantile: float) -> float:
        values = np.append(costs, added)
        mean, variance = values.mean(), values.var(ddof=1) / len(values)
        if variance <= (1e-12 * mean) ** 2:
            return float(mean)
        return float(special.gammaincinv(mean**2 / variance, quantile) * variance / mean)

    if costs.min() < 0:  # a bonus, or a cost that is less than another's
        paid = rare_cost(np.maximum(costs, 0), unseen)
        return (paid - rare_cost(np.maximum(-costs, 0), 0.0)).ci
    mean = float(costs.mean())
    return min(mean, end(0.0, TAIL)), max(mean, end(max(2 * costs.max(), unseen), 1 - TAIL))


def rare_cost(costs: Floats, unseen: float) -> Estimate:
    return Estimate(float(costs.mean()), *rare_cost_interval(costs, unseen))
