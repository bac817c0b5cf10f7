"""The day's market: found in a cache if it has been met before, and else made."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market_sim.dispatch import Problem
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.shocks import Shocks, as_happened
from market_sim.dispatch.sizing import check_costs, sample_size
from market_sim.dispatch.stores import Stores
from market_sim.mechanism.quotes import Quotes
from market_sim.mechanism.settlement import DayAheadMarket
from market_sim.runtime.errors import SolverError
from market_sim.scenario import Grid, Scenario
from strategies.view import Floats, GridView, frozen

_REMEMBERED = 16  # markets that come again


@dataclass(frozen=True)
class Today:
    """One day's mechanism, and what the EVs are told of its grid."""

    day_ahead: DayAheadMarket
    grid: GridView

    @cached_property
    def quotes(self) -> Quotes:
        return Quotes(self.day_ahead)


def grid_view(grid: Grid) -> GridView:
    """A copy, through which no other day can be reached."""

    def each(price: float | tuple[float, ...] | None) -> Floats | None:
        return None if price is None else frozen(np.broadcast_to(price, len(grid.demand_kwh)))

    prices = (grid.generator_price, grid.reserve_price, grid.surplus_price)
    return GridView(frozen(grid.demand_kwh), *map(each, prices))


@contextmanager
def naming_the_day(scenario: Scenario, day: int) -> Iterator[None]:
    """Say on which day a market that changes could not be solved."""
    try:
        yield
    except SolverError as error:
        if not scenario.changes or hasattr(error, "day"):
            raise
        date = scenario.daily and scenario.daily.date(day)
        named = type(error)(f"day {day}{f' ({date})' if date else ''}: {error}")
        vars(named)["day"] = day
        raise named from None


class Days:
    """The markets of a scenario's days. `make` turns one day's scenario into its market.

    Without `[daily]`, all days of a kind share one. With it, so do equal days whose outcomes are
    all listed. A sampled day is never shared, so that the errors of the samples average out.
    """

    def __init__(self, scenario: Scenario, make: Callable[[Scenario], Today]) -> None:
        self._scenario, self._make, self._daily = scenario, make, scenario.daily
        self._recent: dict[int, Today] = {}
        cycle = scenario.calendar.days if scenario.calendar else list(scenario.day_shares)
        starts = {kind: day for day, kind in reversed(list(enumerate(cycle, 1)))}
        self.first = {
            kind: make(self._first_of(kind, starts[kind])) for kind in scenario.day_shares
        }
        self._first_days, self._starts = starts, set(starts.values())
        self._check_convex()
        self._check_weather()

    def _first_of(self, kind: str, day: int) -> Scenario:
        if self._daily is None or day > self._daily.days:
            return self._scenario.on(kind)
        return self._scenario.on_day(day)

    def __getitem__(self, day: int) -> Today:
        """The market of a day, from 1."""
        if self._daily is None or (day := self._equal_days[day - 1]) in self._starts:
            return self.first[self._scenario.kind_of(day)]
        today = self._recent.pop(day, None) or self._make(self._scenario.on_day(day))
        if self._recent and next(reversed(self._recent)) not in self._recurring:
            self._recent.popitem()[1].day_ahead.auction.forget()
        if len(self._recent) == _REMEMBERED:
            self._recent.pop(next(iter(self._recent))).day_ahead.auction.forget()
        self._recent[day] = today
        return today

    def first_like(self, day: int) -> int:
        """The first day that has the same market."""
        if self._daily is None:
            return self._first_days[self._scenario.kind_of(day)]
        return self._equal_days[day - 1]

    @cached_property
    def _equal_days(self) -> list[int]:
        """For each day, the first that has the same market."""
        assert self._daily is not None
        days = range(1, self._daily.days + 1)
        if any(_may_sample(today.day_ahead.auction.problem) for today in self.first.values()):
            return list(days)
        first: dict[tuple[object, ...], int] = {}
        markets = zip(map(self._scenario.kind_of, days), *self._daily.series.values(), strict=True)
        return [first.setdefault(market, day) for day, market in enumerate(markets, 1)]

    @cached_property
    def _recurring(self) -> set[int]:
        return {first for day, first in enumerate(self._equal_days, 1) if first != day}

    @cached_property
    def extremes(self) -> list[Problem]:
        """Each kind's first day, and the days on which each series is largest in size."""
        problems = [today.day_ahead.auction.problem for today in self.first.values()]
        for key, series in (self._daily.series | self._daily.actual).items() if self._daily else ():
            sizes = np.nan_to_num(np.abs(series), posinf=0).reshape(len(series), -1).max(axis=1)
            problem = Problem.of(self._scenario.on_day(day := int(sizes.argmax()) + 1))
            if key in (actual := self._scenario.actual_on(day)):
                problem = replace(problem, costs=problem.as_happened(actual), shocks=None)
            problems.append(problem)
        return problems

    def _check_convex(self) -> None:
        """Refuse now a day that the solvers would refuse only after a long wait."""
        if (
            self._daily is None
            or not {"reserve_price", "surplus_price"} & self._daily.series.keys()
        ):
            return
        for day in range(1, self._daily.days + 1):
            grid = vars(self.first[self._scenario.kind_of(day)].grid) | self._daily.grid_keys(day)
            if (np.add(grid["reserve_price"], grid["surplus_price"]) < 0).any():
                with naming_the_day(self._scenario, day):
                    check_costs(Problem.of(self._scenario.on_day(day)))
                return

    def _check_weather(self) -> None:
        """The same for the prices that a shock or a replay gives a day."""
        scenario, daily = self._scenario, self._daily
        if daily is None:
            return
        priced = any(
            s.reserve_price is not None or s.surplus_price is not None for s in scenario.shocks
        )
        if not (priced or daily.actual):
            return
        grids = {kind: scenario.on(kind).grid for kind in scenario.day_shares}
        for day in range(1, daily.days + 1):
            grid = grids[scenario.kind_of(day)].model_copy(update=daily.grid_keys(day))
            with naming_the_day(scenario, day):
                if priced:
                    Shocks.of(scenario, Costs(grid))
                if daily.actual:
                    as_happened(Costs(grid), daily.actual_on(day))


def _may_sample(problem: Problem) -> bool:
    """Whether some bids would have too many outcomes to list."""
    if problem.information != "announced":
        return False
    unlike = np.random.default_rng(0).dirichlet(np.ones(problem.periods + 1), problem.size)
    return sample_size(Stores(problem), unlike) is not None
