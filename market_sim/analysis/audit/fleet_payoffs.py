"""What several EVs earn a day in the long run, whatever everyone plays, under any payment rule."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from agents.utility import Miss, at_stake, utility
from market_sim.analysis.audit.payoffs import DISTANT_DAYS
from market_sim.analysis.audit.report_laws import Reporting, ReportLaws
from market_sim.analysis.statistics import Estimate, mean_estimate
from market_sim.dispatch import Problem, Solver
from market_sim.dispatch.solve import for_any_bid
from market_sim.mechanism import Clearing, SettlementRule
from market_sim.mechanism.declarations import Declarations
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import Nature
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

# Batches of days are independent. One chooses among strategies, and the others measure the choice.
CHOOSING, MEASURING = range(1), range(1, 7)

_LISTED_DAYS = 8000
_LOTS = 12  # evenly spaced, these share a step exactly among two, three or four like EVs
_DRAWN_CELLS = 200_000  # days × EVs × periods
_FIRST_RUN = 2**30


@dataclass(frozen=True)
class Values:
    """In $ a day, for each batch of days. Batches agree where nothing was left to chance."""

    utility: Floats  # batches × the EVs asked for; −inf for one that is fined without limit
    system_cost: Floats


@dataclass(frozen=True)
class _Days:
    reports: Ints  # days × EVs
    coins: Floats
    chances: Floats
    late: Floats  # days × EVs: the chance that the report is past the deadline


def estimate(batches: Floats) -> Estimate:
    """The mean over batches, which is exact if they agree."""
    if not np.isfinite(batches).all() or np.ptp(batches) <= 1e-12 * (1 + abs(batches[0])):
        return Estimate.exact(batches.mean())
    return mean_estimate(batches)


def solved_alike(day: Scenario, evs: Sequence[int]) -> Scenario:
    """The day with one choice between enumerating and sampling, whatever these EVs bid."""
    bids = np.array([ev.distribution for ev in day.evs])
    spread = np.sqrt(np.arange(2, bids.shape[1] + 2) + np.arange(1, len(evs) + 1)[:, None])
    bids[list(evs)] = spread / spread.sum(axis=1, keepdims=True)
    samples = for_any_bid(Problem.of(day), bids, evs[0]).samples
    return day if samples == day.solver.samples else day.replace({"solver.samples": samples})


def punctual_income(
    clearing: Clearing, declared: Declarations, evs: list[int], laws: Floats
) -> Floats:
    """What a true-up leaves each of the `evs` if never late: its contribution, less any price on
    its reports. In $ a day, for `evs` × reports 0..T of how often each is made."""
    plan, income = clearing.plan, np.array([each.contribution for each in clearing.quotes(evs)])
    as_bid = plan.exact and np.abs(laws - plan.bids[evs]).max() <= 1e-10
    if declared.prices_reports and not as_bid:
        costs = np.where(laws > 0, clearing.cost_by_report[evs], 0)
        income += plan.expected_cost - (laws * costs).sum(axis=1)
    return income


class FleetPayoffs:
    """For the `evs`, from 0, of one kind of day. Every profile meets the same days."""

    def __init__(
        self,
        day: Scenario,
        evs: Sequence[int],
        *,
        seed: int = 0,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
    ) -> None:
        self.evs, self.seed = list(evs), seed
        self.market = Market(
            day, solver=solver, settlement=settlement, study=evs[0], partners=evs[1:]
        )
        (kind,) = self.market.days
        self.truths, self.problem = self.market.truths[kind], self.market.auctions[kind].problem
        self.reporting = ReportLaws(self.market, seed).under
        (lateness,) = self.market.lateness.values()
        self.declared, self.lateness = self.market.declared, lateness.of(self.evs)
        self._independent = len(self.truths) == 1 or not day.deadlines.correlation

    def values(self, strategies: Mapping[int, StrategySpec], batches: range) -> Values:
        reporting = self.reporting(strategies)
        days = [self._days(reporting, batch) for batch in batches]
        return Values(self._utility(reporting, days), self._system_cost(reporting, days))

    def joint(self, strategies: Mapping[int, StrategySpec]) -> float:
        """The sum of the utilities, on the days that are for choosing."""
        return float(self.utility(self.reporting(strategies), CHOOSING).sum())

    def utility(self, reporting: Reporting, batches: range) -> Floats:
        return self._utility(reporting, [self._days(reporting, batch) for batch in batches])

    def system_cost(self, strategies: Mapping[int, StrategySpec]) -> Estimate:
        reporting = self.reporting(strategies)
        if self._as_planned(reporting):
            plan = reporting.settlement.clearing.plan
            return Estimate(plan.expected_cost, *plan.cost_interval())
        return estimate(self._system_cost(reporting, [self._days(reporting, b) for b in MEASURING]))

    def _reported(self, reporting: Reporting) -> Floats:
        """EVs × reports 0..T: how often each is made."""
        return np.einsum("ed,edr->er", self.truths, reporting.laws)

    def _off_bid(self, reporting: Reporting) -> np.ndarray:
        """For each EV, whether its reports stray from its bid."""
        return np.abs(self._reported(reporting) - reporting.settlement.bids).max(axis=1) > 1e-10

    def _as_planned(self, reporting: Reporting) -> bool:
        return self._independent and not self._off_bid(reporting).any()

    def _system_cost(self, reporting: Reporting, batches: Sequence[_Days]) -> Floats:
        plan = reporting.settlement.clearing.plan
        if self._as_planned(reporting):
            return np.full(len(batches), plan.expected_cost)
        costs = (plan.system_cost(plan.schedule(days.reports, days.coins)) for days in batches)
        return np.array([days.chances @ cost for days, cost in zip(batches, costs, strict=True)])

    def _utility(self, reporting: Reporting, batches: Sequence[_Days]) -> Floats:
        """Batches × EVs. What needs no schedule is exact, and the rest is a mean over the days."""
        evs, settlement, true_up = self.evs, reporting.settlement, self.declared.has_true_up
        joint = (self.truths[..., None] * reporting.laws)[evs]
        late, cost = np.triu(joint, 1).sum(axis=(1, 2)), self.lateness.mean_cost(joint)
        laws, clearing = self._reported(reporting), settlement.clearing
        income = punctual_income(clearing, self.declared, evs, laws[evs]) if true_up else 0.0
        unbounded = self._off_bid(reporting)[evs] & self.declared.enforces_bid
        exact = utility(Miss(late, cost), income, penalty=np.where(unbounded, np.inf, 0.0)).total
        means = np.tile(exact, (len(batches), 1))
        for row, days in enumerate(batches if late.any() or not true_up else ()):
            facts = settlement.supposing(DISTANT_DAYS[0], days.reports, days.coins)
            miss, worth = Miss(days.late[:, evs], 0.0), facts.worth[:, evs]
            if true_up:
                daily = utility(miss, forfeit=at_stake(worth))
            else:
                paid = settlement.pay(facts.after(laws))[:, :, evs]
                daily = utility(miss, *paid, worth=worth)
            means[row] += days.chances @ daily.total
        return means

    def _days(self, reporting: Reporting, batch: int) -> _Days:
        seeds, reported = Seeds(self.seed, _FIRST_RUN + batch), self._reported(reporting)
        rng, periods = seeds.coins(), self.problem.periods
        # Judged by the deadlines, so that the reports seldom change the way the days are made.
        widest = np.maximum(*(np.count_nonzero(each, axis=1) for each in (self.truths, reported)))
        outcomes = math.prod(widest[:64].tolist()) if len(widest) <= 64 else math.inf
        outcomes *= len(self.problem.weather)
        if self._independent and outcomes <= _LISTED_DAYS:
            shares_steps = len(reported) > 1 and self.problem.batteries["step"].any()
            lots = int(min(_LOTS, _LISTED_DAYS // outcomes)) if shares_steps else 1
            return self._listed(reporting, reported, lots, rng)
        days = int(np.clip(_DRAWN_CELLS // (len(reported) * periods), 30, 4000))
        deadlines = Nature(self.market.scenario, self.market.truths, seeds).take(days)
        edges = reporting.laws[np.arange(len(reported)), deadlines].cumsum(axis=2)
        reports = (edges <= rng.random((*deadlines.shape, 1)) * edges[..., -1:]).sum(axis=2)
        coins = rng.random((days, periods))
        return _Days(reports, coins, np.full(days, 1 / days), (reports > deadlines) * 1.0)

    def _listed(
        self, reporting: Reporting, reported: Floats, lots: int, rng: np.random.Generator
    ) -> _Days:
        """Every outcome with its chance, each with `lots` evenly spaced draws of the coins."""
        evs, periods = np.arange(len(reported)), self.problem.periods
        weather = self.problem.weather
        every = itertools.product(*map(np.flatnonzero, reported), range(len(weather)))
        reports, shocks = np.hsplit(np.array(list(every)), [-1])
        spaced = rng.permuted(np.tile(np.arange(lots), (len(reports), periods, 1)), axis=2)
        coins = (spaced + rng.random((len(reports), periods, 1))) / lots
        reports, shocks = reports.repeat(lots, axis=0), shocks.repeat(lots)
        chances = reported[evs, reports]
        late = np.einsum("ed,edr->er", self.truths, np.triu(reporting.laws, 1))[evs, reports]
        coins = weather.drawing(shocks, coins.transpose(0, 2, 1).reshape(-1, periods))
        weights = chances.prod(axis=1) * weather.chances[shocks] / lots
        return _Days(reports, coins, weights, late / chances)
