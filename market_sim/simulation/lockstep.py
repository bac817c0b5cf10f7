"""Plays runs of a market that changes, side by side, so that a day is solved once for them all.

The strategies always play in this process, in the order of the days. Once a day's bids and reports
are made, the ISO's work on it depends on no other day, so other processes can do that.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from agents.ev import Entries
from agents.iso import ISOAgent, Statement, Tested
from market_sim.mechanism import Clearing
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.limits import whole
from market_sim.runtime.progress import announce, track
from market_sim.runtime.workers import MAX_JOBS, Portable, local_crew, one_thread
from market_sim.scenario.scenario import plugins_of
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel, Morning, accounts_of
from market_sim.simulation.today import naming_the_day
from strategies.plugins.base import built_in
from strategies.view import Ints

_DAYS_AHEAD = 3  # for each process
_NOTED_DAYS = 3

# More figures of a day, from its clearing, the true deadlines and the ISO's statement.
Describe = Callable[[Clearing, Ints, Statement], Entries]


@dataclass(frozen=True)
class Evening:
    """One day of one run, and what must be known of its plan once the plan is gone."""

    accounts: Entries
    expected_cost: float
    exact: bool
    solver_gap: float
    notes: list[str]
    figures: Entries


class PlanTally:
    """What one run's plans come to."""

    def __init__(self) -> None:
        self.days, self.expected_cost, self.solver_gap, self.exact = 0, 0.0, 0.0, True
        self._noted_days, self._notes = 0, list[str]()

    def add(self, evening: Evening) -> None:
        self.days += 1
        self.expected_cost += evening.expected_cost
        self.solver_gap += evening.solver_gap
        self.exact &= evening.exact
        self._noted_days += bool(evening.notes)
        if self._noted_days <= _NOTED_DAYS:
            self._notes += [f"Day {self.days:,}: {note}" for note in evening.notes]

    def notes(self, model: MarketModel) -> list[str]:
        """The plans' notes, and the model's others."""
        more = self._noted_days - _NOTED_DAYS
        rest = f"{more:,} more of the days have such notes; solve --day shows a day's."
        return self._notes + [rest] * (more > 0) + model.notes(plans=False)


def play_together(
    models: Sequence[MarketModel], days: int, jobs: int = 1, describe: Describe | None = None
) -> Iterator[list[Evening]]:
    """Play `days` of new models of one market. After each day, yield every model's evening."""
    market = models[0].market
    if whole("jobs", jobs, 1, MAX_JOBS) > 1 and (reason := _needs_order(models)):
        announce(f"The days are played in one process, since {reason}.")
        jobs = 1
    mornings = ([model.begin_day() for model in models] for _ in range(days))
    settled: Iterator[tuple[list[Morning], list[Evening]]]
    if jobs == 1:
        settled = ((today, _settle(market, describe, today)) for today in mornings)
    else:
        settled = _elsewhere(market, describe, mornings, jobs)
    with one_thread():
        for today, evenings in track(settled, "Playing days", days):
            for model, morning, evening in zip(models, today, evenings, strict=True):
                model.end_day(morning.kind, evening.accounts, morning.tested.mean_bids[0])
            yield evenings


def _needs_order(models: Sequence[MarketModel]) -> str | None:
    rule = models[0].market.rule
    if any(ev.learns for model in models for ev in model.evs):
        return "a strategy observes each day before it plays the next"
    if built_in(type(rule)) and not is_ours(rule):
        return "a settlement function may remember earlier days"
    return None


def _elsewhere(
    market: Market, describe: Describe | None, mornings: Iterator[list[Morning]], jobs: int
) -> Iterator[tuple[list[Morning], list[Evening]]]:
    work = Portable(
        partial(_settle_in_worker, market.recipe, describe), plugins_of(market.scenario)
    )
    waiting: deque[tuple[list[Morning], Future[list[Evening]]]] = deque()
    with local_crew(work, jobs) as (threads, crew):
        for today in mornings:
            waiting.append((today, threads.submit(crew, today)))
            if len(waiting) >= _DAYS_AHEAD * jobs:
                first, evenings = waiting.popleft()
                yield first, evenings.result()
        for first, evenings in waiting:
            yield first, evenings.result()


def _settle_in_worker(
    recipe: Callable[[], Market], describe: Describe | None, mornings: list[Morning]
) -> list[Evening]:
    return _settle(_made_once(recipe), describe, mornings)


@cache
def _made_once(recipe: Callable[[], Market]) -> Market:
    return recipe()


def _settle(market: Market, describe: Describe | None, mornings: list[Morning]) -> list[Evening]:
    """One day of several runs. Those with the same bids are dispatched and paid at once."""
    day, groups, evenings = mornings[0].day, dict[bytes | int, list[int]](), {}
    actual = market.scenario.actual_on(day)
    for run, morning in enumerate(mornings):
        # A user's rule is promised days in a row, and so gets each run's day alone.
        groups.setdefault(morning.bids.tobytes() if is_ours(market.rule) else run, []).append(run)
    for runs in groups.values():
        own = [mornings[run] for run in runs]
        deadlines = np.concatenate([morning.deadlines for morning in own])
        tested = Tested(*map(np.concatenate, zip(*(each.tested for each in own), strict=True)))
        with naming_the_day(market.scenario, day):
            terms = market.on(day).day_ahead.clear(own[0].bids)
            lots = np.concatenate([morning.lots for morning in own])
            statement = ISOAgent.settle(own[0].kind, terms, tested, lots, actual)
            figures = describe(terms.clearing, deadlines, statement) if describe else {}
        plan = terms.clearing.plan
        accounts = accounts_of(market, plan, deadlines, statement)
        summary = plan.expected_cost, plan.exact, plan.bracket.high - plan.bracket.low, plan.notes()
        for row, run in enumerate(runs):
            evenings[run] = Evening(_row(accounts, row), *summary, _row(figures, row))
    return [evenings[run] for run in range(len(mornings))]


def _row(entries: Entries, row: int) -> Entries:
    return {key: values[row : row + 1] for key, values in entries.items()}
