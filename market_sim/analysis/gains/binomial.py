"""Expected fines when reports are drawn independently from one law, so that counts are binomial.

A `bid` and a `law` are distributions over reports 0..T: the one claimed, and the one followed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from market_sim.analysis.statistics import Estimate, Interval, rare_cost
from strategies.view import Floats, Ints, Rules

_BLOCK = 20_000  # days
_DRAWS = 2000
_TIMED_DAYS = 2000
_TIGHT = 1e-4  # bounds this close, as a share of the fine, need no draws


@dataclass(frozen=True)
class _Tails:
    """The ways out of the window on some days. Each is a set of reports that was made too often.

    A count that is too low is the other reports' count being too high.
    """

    day: Ints
    fine: Floats
    members: Ints  # ways × reports: 1 for the reports in the set
    limit: Ints  # days × ways: the least count that is outside
    chance: Floats  # days × ways

    @property
    def least(self) -> Floats:
        """Each day's expected fine is at least that of its likeliest test."""
        too_high, too_low = np.split(self.chance, 2, axis=1)
        return self.fine * np.minimum((too_high + too_low).max(axis=1), 1)

    @property
    def most(self) -> Floats:
        return self.fine * np.minimum(self.chance.sum(axis=1), 1)


def _tails(rules: Rules, bid: Floats, law: Floats, days: int) -> Iterator[_Tails]:
    for first in range(1, days + 1, _BLOCK):
        yield _tails_on(rules, bid, law, np.arange(first, min(first + _BLOCK, days + 1)))


def _tails_on(rules: Rules, bid: Floats, law: Floats, day: Ints) -> _Tails:
    tested = np.rint(rules.window.tested(np.eye(len(bid))).T).astype(np.int64)
    members, target = np.vstack([tested, 1 - tested]), rules.window.tested(bid)
    share = np.clip(members @ law, 0, 1)
    width, count = np.minimum(rules.window.width(day), 2)[:, None], day[:, None]
    above, below = np.ceil((target + width) * count), np.floor((target - width) * count)
    limit = np.clip(np.hstack([above, count - below]), 0, count + 1).astype(np.int64)
    return _Tails(day, rules.penalty(day), members, limit, special.bdtrc(limit - 1, count, share))


def daily_fine_bounds(rules: Rules, bid: Floats, law: Floats, days: int) -> Floats:
    """2 × days: the least and the most expected fine of each day. Late days are interpolated."""
    every = np.arange(1, days + 1)
    some = np.union1d(
        every[:_TIMED_DAYS], np.geomspace(1, days, _TIMED_DAYS).round().astype(np.int64)
    )
    tails = _tails_on(rules, bid, law, some)
    return np.array([np.interp(every, some, end) for end in (tails.least, tails.most)])


def fine_bounds(rules: Rules, bid: Floats, law: Floats, days: int) -> Interval:
    """Proved bounds on the expected total of fines.

    A day's chance of a fine lies between the largest of the counts' tails and their sum.
    """
    if not rules.window.compares_counts:
        return 0.0, float(rules.penalty(np.arange(1, days + 1)).sum())
    ends = [(tails.least.sum(), tails.most.sum()) for tails in _tails(rules, bid, law, days)]
    low, high = np.sum(ends or [(0.0, 0.0)], axis=0)
    return float(low), float(high)


def binomial_fine(
    rules: Rules, bid: Floats, law: Floats, days: int, rng: np.random.Generator
) -> Estimate:
    """The expected total of fines, to about 1% however rare they are.

    The sum of the tails counts a day once for each way in which it is outside. After Karp and Luby,
    days that are outside are drawn, to see how much that overcounts.
    """
    total, draws = Estimate(), max(100, _DRAWS * _BLOCK // max(days, _BLOCK))
    for tails in _tails(rules, bid, law, days):
        least, most = tails.least, tails.most
        loose = most - least > _TIGHT * most
        low, high = float(least[~loose].sum()), float(most[~loose].sum())
        total += Estimate((low + high) / 2, low, high)
        weights = (tails.fine * loose)[:, None] * tails.chance
        if weights.sum() > 0:
            overcount = rare_cost(1 - 1 / _ways_outside(tails, weights, law, draws, rng), 1.0)
            # Twice as wide, since draws are cheap and the other parts of a gain need the 5%.
            overcount = overcount.widened(
                overcount.mean - overcount.low, overcount.high - overcount.mean
            )
            drawn = (Estimate.exact(1) - overcount) * weights.sum()
            ends = np.clip([drawn.mean, *drawn.ci], least[loose].sum(), most[loose].sum())
            total += Estimate(*ends.tolist())
    return total


def _ways_outside(
    tails: _Tails, weights: Floats, law: Floats, draws: int, rng: np.random.Generator
) -> Ints:
    """Draw a day and a way by weight, then counts that take it, and count all ways they take."""
    picked = rng.choice(weights.size, draws, p=weights.ravel() / weights.sum())
    row, way = np.unravel_index(picked, weights.shape)
    day, inside = tails.day[row], tails.members[way] * law
    share, quantile = np.clip(inside.sum(axis=1), 0, 1), rng.random(draws) * tails.chance[row, way]
    count, above = tails.limit[row, way], day + 1
    while (above - count > 1).any():  # bisection, for the count within its tail
        middle = (count + above) // 2
        reached = special.bdtrc(middle - 1, day, share) > quantile
        count, above = np.where(reached, middle, count), np.where(reached, above, middle)
    counts = np.zeros(inside.shape, dtype=np.int64)
    for number, part in ((count, inside), (day - count, law - inside)):
        mass = part.sum(axis=1, keepdims=True)
        counts += rng.multinomial(number, part / np.where(mass > 0, mass, 1))
    return np.maximum((counts @ tails.members.T >= tails.limit[row]).sum(axis=1), 1)
