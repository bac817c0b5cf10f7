"""Nature: the kind of each day, and every EV's true deadline on it."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from market_sim.dispatch.outcomes import fleet_quantiles
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_DAYS, whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from strategies.view import Floats, Ints

DEFAULT_DAYS = 365


def recorded_days(scenario: Scenario) -> int | None:
    """How many days can be replayed, or None if deadlines are drawn."""
    if scenario.deadlines.source != "replay":
        return None
    return min((len(days) for ev in scenario.fleet for days in ev.recorded or ()), default=0)


def last_day(scenario: Scenario) -> int | None:
    """The day on which the record or the daily series end, or None if there are neither."""
    ends = (recorded_days(scenario), scenario.daily.days if scenario.daily else None)
    return min((end for end in ends if end is not None), default=None)


def horizon(scenario: Scenario, days: int | None) -> int:
    """`days` checked against the limits. The default is a year, or all of a record or a series."""
    recorded = recorded_days(scenario)
    if days is None:
        days = DEFAULT_DAYS if (last := last_day(scenario)) is None else max(1, last)
    days = whole("days", days, 1, MAX_DAYS)
    if scenario.daily is not None and days > scenario.daily.days:
        raise InputError(
            f"days = {days:,}, but the [daily] series end on day {scenario.daily.days:,}; "
            "ask for fewer"
        )
    if recorded is not None and days > recorded:
        raise InputError(
            f"days = {days:,}, but only {recorded:,} days are recorded for every EV; "
            'ask for fewer, or set deadlines.source = "drawn"'
        )
    return days


def day_kinds(scenario: Scenario, first: int, count: int) -> Ints:
    """For `count` days after day `first`, the index of each one's kind in `day_shares`."""
    if scenario.calendar is None:
        return np.zeros(count, dtype=np.int64)
    index = {kind: i for i, kind in enumerate(dict.fromkeys(scenario.calendar.days))}
    cycle = np.array([index[kind] for kind in scenario.calendar.days])
    return cycle[np.arange(first, first + count) % len(cycle)]


def days_by_kind(scenario: Scenario, days: int) -> Ints:
    """How many of the first `days` are of each kind."""
    cycle = day_kinds(scenario, 0, len(scenario.calendar.days) if scenario.calendar else 1)
    cycles, rest = divmod(days, len(cycle))
    return cycles * np.bincount(cycle) + np.bincount(cycle[:rest], minlength=cycle.max() + 1)


class Nature:
    """Hands out the days in order. They do not depend on how many are taken at a time."""

    def __init__(self, scenario: Scenario, truths: Mapping[str, Floats], seeds: Seeds) -> None:
        self._scenario, self._truths = scenario, list(truths.values())
        size = len(self._truths[0])
        self._made = 0
        self._ready = np.zeros((0, size), dtype=np.int64)
        if (recorded := recorded_days(scenario)) is not None:
            records = [days[:recorded] for ev in scenario.fleet for days in ev.recorded or ()]
            self._ready = np.array(records, dtype=np.int64).reshape(size, recorded).T
        else:
            self._streams = [seeds.deadlines(ev) for ev in range(size)]
            self._shock = seeds.shock()

    def take(self, count: int) -> Ints:
        """Days × EVs of true deadlines."""
        if count > len(self._ready):
            ahead = int(np.clip(250_000 // self._ready.shape[1], 64, 512))
            self._ready = np.vstack([self._ready, self._draw(max(count - len(self._ready), ahead))])
        taken, self._ready = self._ready[:count], self._ready[count:]
        return taken

    def _draw(self, count: int) -> Ints:
        uniforms = np.array([stream.random(count) for stream in self._streams])
        if shared := self._scenario.deadlines.correlation:
            # A Gaussian copula: each EV's number stays uniform, so its distribution is kept.
            own = np.sqrt(1 - shared) * ndtri(np.maximum(uniforms, 1e-300))
            uniforms = ndtr(np.sqrt(shared) * self._shock.standard_normal(count) + own)
        kinds = day_kinds(self._scenario, self._made, count)
        self._made += count
        deadlines = np.empty(uniforms.shape, dtype=np.int64)
        for kind, truths in enumerate(self._truths):
            days = np.flatnonzero(kinds == kind)
            deadlines[:, days] = fleet_quantiles(truths, uniforms[:, days], len(days))
        return deadlines.T
