"""The true values of tiny markets, with none of market-sim's code.

A linear program over every outcome gives the plan, and a recursion over the counts of reports gives
what a habit is fined.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linprog


@dataclass(frozen=True)
class Market:
    """Lossless batteries that are always present. Prices are in $/kWh, and EV 0 is studied."""

    demand: np.ndarray
    generator: np.ndarray
    reserve: np.ndarray
    capacities: np.ndarray
    truths: np.ndarray  # EVs × deadlines 1..T
    value: float
    window: str
    false_alarm: float
    shocks: tuple = ()  # each is a chance, the extra kWh and a factor on the reserves' price

    @classmethod
    def random(cls, rng, periods, evs, false_alarm=0.5, shocks=False):
        """The default window is narrow, so that fines come within a month."""
        generator = np.sort(rng.uniform(0.01, 0.1, periods))
        market = cls(
            demand=rng.uniform(5, 25, periods),
            generator=generator,
            reserve=generator * rng.uniform(1.2, 3, periods),
            capacities=rng.uniform(4, 12, evs),
            truths=rng.dirichlet(np.full(periods, 6.0), evs),
            # With several EVs, it would be a tie which of them keeps the charge.
            value=rng.uniform(0, 0.012) * (evs == 1),
            window=str(rng.choice(["calibrated", "cdf"])),
            false_alarm=false_alarm,
        )
        return market.with_shocks(rng) if shocks else market

    def with_shocks(self, rng):
        """Three usual days, and a rare one that is short of energy at ten times the price."""
        rare, periods = rng.uniform(0.005, 0.05), len(self.demand)
        chances = (1 - rare) * rng.dirichlet([3, 3, 3])
        usual = [(chance, rng.uniform(-5, 5, periods), 1) for chance in chances]
        return replace(self, shocks=(*usual, (rare, rng.uniform(4, 12, periods), 10)))

    def table(self, **mechanism):
        """As a scenario file has it."""
        terms = {"energy_value": 1000 * self.value, "window": self.window}
        return {
            "grid": {
                "demand_kwh": self.demand,
                "generator_price": 1000 * self.generator,
                "reserve_price": 1000 * self.reserve,
            },
            "mechanism": terms | {"false_alarm": self.false_alarm} | mechanism,
            "fleet": [
                {"capacity_kwh": capacity, "deadline_pmf": truth}
                for capacity, truth in zip(self.capacities, self.truths, strict=True)
            ],
            "shocks": [
                {
                    "probability": p,
                    "extra_demand_kwh": kwh,
                    "reserve_price": 1000 * k * self.reserve,
                }
                for p, kwh, k in self.shocks
            ],
        }

    def width(self, day):
        tests = len(self.demand) + 1 if self.window == "calibrated" else 1
        return math.sqrt(math.log(2 * tests * day * (day + 1) / self.false_alarm) / (2 * day))

    def use(self, counts, bid):
        """The window's statistic over its width."""
        day = sum(counts)
        gaps = [count / day - share for count, share in zip(counts, bid, strict=True)]
        tested = itertools.accumulate(gaps) if self.window == "cdf" else gaps
        return max(map(abs, tested)) / self.width(day)


@dataclass(frozen=True)
class Plan:
    cost: float  # q*
    cost_by_report: np.ndarray  # of EV 0, for reports 1..T
    worth_by_report: np.ndarray
    worth: np.ndarray  # each EV's expected v·h


def plan(market, bid=None, without=None, absent=None):
    """The best plan if EV 0 bids `bid`, or one EV is left out. `absent` needs a `value` of 0."""
    bids = np.array([market.truths[0] if bid is None else bid, *market.truths[1:]])
    capacities = market.capacities * (np.arange(len(bids)) != without)
    evs, periods = bids.shape
    first_deadline, absent = (0, np.zeros(evs)) if absent is None else (-1, absent)
    outcomes = np.array(list(itertools.product(range(first_deadline, periods), repeat=evs)))
    shocks = market.shocks or [(1.0, np.zeros(periods), 1)]
    weather, extra, dearer = (
        np.repeat(each, len(outcomes), 0) for each in zip(*shocks, strict=True)
    )
    outcomes = np.tile(outcomes, (len(shocks), 1))
    chances = np.column_stack([np.column_stack([bids, absent])[np.arange(evs), outcomes], weather])
    # The variables: the dispatch, then for each outcome the reserves and each EV's levels.
    each = periods * (1 + evs)
    size = periods + len(outcomes) * each
    daily, rows, bounds = np.zeros((len(outcomes), size)), [], [(0, None)] * periods
    kept = np.zeros((len(outcomes), evs, size))
    for k, outcome in enumerate(outcomes):
        first = periods + k * each
        levels = first + periods + np.arange(evs * periods).reshape(evs, periods)
        bounds += [(0, None)] * periods + [(0, c) for c in capacities for _ in range(periods)]
        kept[k, np.arange(evs), levels[np.arange(evs), outcome]] = market.value
        daily[k, :periods] = market.generator
        daily[k, first : first + periods] = dearer[k] * market.reserve
        for t in range(periods):
            rows.append(row := np.zeros(size))
            row[[t, first + t]] = -1
            row[levels[outcome >= t, t]] = 1
            if t:
                row[levels[outcome >= t, t - 1]] = -1
    daily -= kept.sum(axis=1)
    limits = -(market.demand + extra).ravel()
    best = linprog(chances.prod(axis=1) @ daily, np.array(rows), limits, bounds=bounds)
    # With the dispatch held, every outcome is solved well, also one that the bid ruled out.
    held = [(g, g) for g in best.x[:periods]] + bounds[periods:]
    x = linprog(daily.sum(axis=0), np.array(rows), limits, bounds=held).x
    given = (outcomes[:, 0] == np.arange(periods)[:, None]) * chances[:, 1:].prod(axis=1)
    return Plan(
        best.fun, given @ daily @ x, given @ kept[:, 0] @ x, chances.prod(axis=1) @ (kept @ x)
    )


@dataclass(frozen=True)
class Conduct:
    """Expectations over a run."""

    fines: float  # $ a day, at a `penalty_scale` of 1
    fined: float  # the chance of any fine
    pairs: np.ndarray  # deadlines × reports, as shares of the days


def conduct(market, bid, reports, days):
    """`reports(counts, last, fined, deadline)` gives each report's chance. All count from 0.

    `last` is yesterday's deadline, or None if the habit forgets it, and `fined` is "ever".
    """
    periods, truth, bid = len(bid), market.truths[0].tolist(), list(bid)
    remembers = getattr(reports, "remembers", False)
    states, fines, pairs = {((0,) * periods, None, False): 1.0}, 0.0, np.zeros((periods, periods))
    for day in range(1, days + 1):
        moved, met = defaultdict(float), defaultdict(float)
        for (counts, last, fined), chance in states.items():
            for deadline, share in enumerate(truth):
                for report, part in reports(counts, last, fined, deadline).items():
                    after = (*counts[:report], counts[report] + 1, *counts[report + 1 :])
                    moved[after, deadline if remembers else None, fined] += chance * share * part
                    met[deadline, report] += chance * share * part
        states = defaultdict(float)
        for (counts, last, fined), chance in moved.items():
            outside = market.use(counts, bid) >= 1
            fines += chance * outside * day**1.5
            states[counts, last, fined or outside] += chance
        for pair, chance in met.items():
            pairs[pair] += chance
    fined = sum(chance for (_, _, fined), chance in states.items() if fined)
    return Conduct(fines / days, fined, pairs / days)


@dataclass(frozen=True)
class Account:
    """Expected $ a day, but for `fined`. The fines are at a `penalty_scale` of 1."""

    before_fines: float
    fines: float
    fined: float
    system_cost: float


def account(market, rule, bid, reports, days, miss):
    """EV 0's account, less q*(φ without i), which no strategy moves."""
    best, found = plan(market, bid), conduct(market, bid, reports, days)
    late, law = np.triu(found.pairs, 1).sum(axis=0), found.pairs.sum(axis=0)
    paid = {
        "full": -best.cost,
        "scoring": -law @ best.cost_by_report,
        "none": law @ best.worth_by_report,
    }[rule]
    fines = rule == "full"
    return Account(
        paid - late @ (miss + best.worth_by_report),
        found.fines * fines,
        found.fined * fines,
        law @ best.cost_by_report,
    )
