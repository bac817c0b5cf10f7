"""95% intervals, including ones that stay honest about rare, huge fines."""

import math

import numpy as np
from scipy import special

from strategies.view import Floats, Rules

Interval = tuple[float, float]

TAIL = 0.025
Z = float(special.ndtri(1 - TAIL))


def mean_interval(values: Floats) -> Interval:
    """Student's interval for the mean of independent values."""
    if len(values) < 2 or not np.isfinite(values).all():
        return -math.inf, math.inf
    reach = special.stdtrit(len(values) - 1, 1 - TAIL) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - reach), float(values.mean() + reach)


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

    if costs.min() < 0:  # a custom rule that pays bonuses here
        return mean_interval(costs)
    mean = float(costs.mean())
    return min(mean, end(0.0, TAIL)), max(mean, end(max(2 * costs.max(), unseen), 1 - TAIL))


def fine_bounds(rules: Rules, bid: Floats, law: Floats, days: int) -> Interval:
    """Proved bounds on the expected total of fines, if reports are drawn independently from `law`.

    Each tested count is binomial. A day's chance of a fine lies between the largest of their
    tails and their sum.
    """
    if not rules.window.compares_counts:
        return 0.0, float(rules.penalty(np.arange(1, days + 1)).sum())
    chance, target = np.clip(rules.window.tested(law), 0, 1), rules.window.tested(bid)
    low = high = 0.0
    for first in range(1, days + 1, 20_000):
        day = np.arange(first, min(first + 20_000, days + 1))
        width, count = np.minimum(rules.window.width(day), 2)[:, None], day[:, None]
        above = np.clip(np.ceil((target + width) * count), 0, count + 1).astype(np.int64)
        below = np.clip(np.floor((target - width) * count), -1, count).astype(np.int64)
        tails = special.bdtrc(above - 1, count, chance) + np.where(
            below >= 0, special.bdtr(np.maximum(below, 0), count, chance), 0
        )
        low += rules.penalty(day) @ np.minimum(tails.max(axis=1), 1)
        high += rules.penalty(day) @ np.minimum(tails.sum(axis=1), 1)
    return float(low), float(high)
