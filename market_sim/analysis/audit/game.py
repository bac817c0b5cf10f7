"""One EV's choice on one kind of day, with the other EVs' strategies held fixed."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from agents.utility import Lateness, Miss, utility
from market_sim.analysis.audit.lies import Lie, StrategyTable, certain
from market_sim.analysis.statistics import TAIL, Estimate, Interval
from market_sim.analysis.trials import Trial, play, price_rounding
from market_sim.dispatch import Problem, Solver, optimal_plan
from market_sim.mechanism import Clearing, SettlementRule
from market_sim.mechanism.day_ahead import standard_error
from market_sim.mechanism.rules.scoring import charged
from market_sim.mechanism.settlement import Settlement
from market_sim.runtime.errors import InfeasibleError, SolverError
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

TRUTHFUL = StrategySpec("truthful")

_ROUNDING = 1e-9
_CHOOSING = 2**31  # replications from here on choose a strategy, and those below measure it
_KIND = 2**20  # each kind of day has replications of its own


@dataclass(frozen=True)
class Price:
    """q* for one bid, in $ a day. It is inf for a bid that the ISO cannot clear."""

    cost: float
    low: float  # proved, for the outcomes that were solved
    samples: Floats | None = None


def optimum(problem: Problem, bids: Floats, batches: int = 10) -> Estimate:
    """q* by the built-in solver: inf if infeasible, and NaN if that solver cannot take it."""
    try:
        plan = optimal_plan(problem, bids)
        return Estimate(plan.expected_cost, *plan.cost_interval(batches=batches))
    except InfeasibleError:
        return Estimate.exact(math.inf)
    except SolverError:
        return Estimate.exact(math.nan)


def cost_without_evs(problem: Problem) -> float:
    """q* of the grid alone."""
    empty = replace(problem, batteries=problem.batteries[:0], ids=problem.ids[:0])
    return optimum(empty, np.zeros((0, problem.periods + 1))).mean


@dataclass
class _Solves:
    """What no payment rule changes, and so the games of all rules share."""

    prices: dict[bytes, Price] = field(default_factory=dict)
    cost_ci: Interval | None = None


class Game:
    """`ev` counts from 0. `effort` scales every amount of work that is not needed for a proof.

    The same game under another rule, `like`, lends its solves. A `bid` or a `law` is a distribution
    over deadlines 0..T, of what the EV claims or of what it reports. θ is the truth and φ a bid.
    """

    kind: str
    clearing: Clearing

    def __init__(
        self,
        day: Scenario,
        ev: int,
        *,
        seed: int = 0,
        effort: float = 1.0,
        kind_number: int = 0,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
        like: "Game | None" = None,
    ) -> None:
        self.day, self.ev, self.seed, self.effort = day, ev, seed, effort
        self.solver, self.settlement = solver, settlement
        solved = {like.kind: like.clearing} if like else {}
        self._shared: _Solves = like._shared if like else _Solves()
        self.market = Market(day, solver=solver, settlement=settlement, study=ev, solved=solved)
        self.market.try_declarations()
        (self.kind,) = self.market.days
        self.declared, self.lateness = self.market.declared, self.market.lateness[self.kind].of(ev)
        self.auction, self.rules = self.market.auctions[self.kind], self.market.rules
        self.periods, self.truth = day.periods, self.market.truths[self.kind][ev]
        self.honest = Lie.bidding(self.truth, self.truth)
        self._first = kind_number * _KIND % _CHOOSING
        self.bids = self.market.bids(self.kind, Seeds(seed), TRUTHFUL)
        self.clearing = self.settled(self.truth).clearing
        self.plan = self.clearing.plan
        self.prices: dict[bytes, Price] = {}
        self.base = self.price(self.truth)
        self._trials: dict[tuple[str, int, range], list[Trial]] = {}

    def lateness_cost(self, reports: Ints) -> Floats:
        """The mean cost of being late in $ a day, for maps whose last axis is the true deadline."""
        return self.lateness.miss(np.arange(self.periods + 1), reports).cost @ self.truth

    @cached_property
    def deterrent(self) -> Lateness:
        """The least that it costs to have promised a later deadline than the true one.

        That is the EV's own cost of being late, but for one case. `scoring` prices a report that
        can break a ban by the mechanism's costs, and a driver whose own are higher can pay that.
        """
        costs, own, rules = self.auction.problem.costs, self.lateness, self.rules
        fixed, per_period = (
            rules.missed_deadline_cost,
            rules.late_cost_per_hour * rules.period_hours,
        )
        dearer = own.fixed > fixed or own.per_period > per_period
        if dearer and self.declared.prices_reports and (costs.forbids or costs.custom):
            return Lateness(np.minimum(own.fixed, fixed), np.minimum(own.per_period, per_period))
        return own

    def report_costs(self, bid: Floats) -> Floats:
        """B for each report under a bid, as `scoring` charges it."""
        costs = self.clear(bid).plan.cost_by_report(self.ev)
        return charged(costs[None], self.rules, np.array([self.most_kept]))[0]

    def miss_losses(self, forfeit: Floats) -> Floats:
        """True deadlines × reports of what being late loses in $, with each report's `forfeit`."""
        return -utility(self.misses, forfeit=forfeit).total

    @cached_property
    def misses(self) -> Miss:
        """For true deadlines × reports."""
        times = np.arange(self.periods + 1)
        return self.lateness.miss(times[:, None], times)

    @property
    def most_kept(self) -> float:
        """The most that a day's charge is worth, in $, and so the most that a miss forfeits."""
        return float(self.auction.problem.worth_range[1][self.ev])

    @cached_property
    def as_planned(self) -> bool:
        """Whether the other EVs report independently and as they bid, as the ISO assumes."""
        if len(self.bids) > 1 and self.day.deadlines.correlation:
            return False
        agents = MarketModel.within(self.market, Seeds(self.seed), TRUTHFUL).evs
        laws = [agent.players[self.kind].report_law() for agent in agents]
        return self.steady and all(
            law is not None and np.abs(truth @ law - bid).max() < 1e-10
            for law, truth, bid in zip(laws, self.market.truths[self.kind], self.bids, strict=True)
        )

    @cached_property
    def steady(self) -> bool:
        """Whether the other EVs make the same bids in every run, as far as three more runs show."""
        again = (self.market.bids(self.kind, Seeds(self.seed, n), TRUTHFUL) for n in (1, 2, 3))
        return all(np.array_equal(bids, self.bids) for bids in again)

    @property
    def charge_known(self) -> bool:
        """Whether the plan's own E[U] for each report is exactly what the EV would get."""
        # A charge that can be worth less than nothing is not all forfeited by a miss.
        gains_only = self.auction.problem.worth_range[0][self.ev] >= 0
        return self.solver is None and self.plan.exact and self.as_planned and bool(gains_only)

    # Work is rationed by the market's size and never by the clock, so that a seed fixes the result.

    @cached_property
    def _size(self) -> float:
        evs = len(self.bids)
        alone = self.auction.paid is not None
        payments = 1 if alone else len(self.plan.problem.classes(self.bids))
        return self.periods * evs * (self.plan.samples or 10 * evs) * payments

    @property
    def small(self) -> bool:
        return self._size <= 4000

    @property
    def solves(self) -> int:
        """How many bids a search may clear."""
        return self.scaled(np.clip(80_000 / self._size, 5, 100), 3)

    @property
    def payments(self) -> int:
        """How many EVs' payments the budget may solve for."""
        return self.scaled(np.clip(5_000_000 / self._size, 12, 200), 6)

    def scaled(self, amount: float, least: int) -> int:
        return max(least, round(amount * self.effort))

    def runs(self, days: int) -> int:
        """How many runs of the whole market to play."""
        cells = days * len(self.bids) * self.periods
        return self.scaled(np.clip(300_000 / cells, 4, 30), 3)

    def measuring(self, runs: int) -> range:
        return range(self._first, self._first + runs)

    def choosing(self, runs: int) -> range:
        return range(_CHOOSING + self._first, _CHOOSING + self._first + runs)

    def clear(self, bid: Floats) -> Clearing:
        return self.auction.clear(self._with(bid))

    def settled(self, bid: Floats) -> Settlement:
        return self.market.day_ahead[self.kind].clear(self._with(bid))

    def _with(self, bid: Floats) -> Floats:
        bids = self.bids.copy()
        bids[self.ev] = bid
        return bids

    def price(self, bid: Floats) -> Price:
        key = bid.tobytes()
        if key not in self.prices:
            self.prices[key] = self._solved(bid)
        return self.prices[key]

    def _solved(self, bid: Floats) -> Price:
        refused, known = Price(math.inf, math.inf), self._shared.prices
        if (key := bid.tobytes()) not in known:
            try:
                plan = self.clear(bid).plan
                bracket = plan.bracket
                known[key] = Price(plan.expected_cost, bracket.low, bracket.sample_costs)
            except InfeasibleError:
                known[key] = refused
        if math.isfinite(known[key].cost) and self._may_lose_payments:
            try:
                _ = self.clear(bid).vcg_payments
            except SolverError:  # the bid leaves the market unable to do without another EV
                return refused
        return known[key]

    @cached_property
    def _may_lose_payments(self) -> bool:
        """Whether a bid could make another EV's VCG payment unbounded, where the rule needs it."""
        alone = self.auction.paid is not None and len(self.auction.paid) == 1
        # A market that can do without all EVs can do without any.
        if alone or self.declared.pays_nothing or math.isfinite(self.cost_without_evs):
            return False
        try:
            _ = self.clearing.vcg_payments
        except SolverError:  # a rule that needs them is stopped by the true bids already
            return False
        return True

    @cached_property
    def cost_without_evs(self) -> float:
        return cost_without_evs(self.auction.problem)

    def tariff_shift(self, ev: int) -> float:
        """What an EV that reports as it bids earns beyond its contribution, in $ a day.

        It is 0 unless reports are priced on a sample, where the mean of B is not quite q*.
        """
        if self.plan.exact or not self.declared.prices_reports:
            return 0.0
        bid, costs = self.bids[ev], self.plan.cost_by_report(ev)
        return float(self.plan.expected_cost - bid[bid > 0] @ costs[bid > 0])

    def saving(self, bid: Floats) -> float:
        """q*(θ) − q*(φ)."""
        return self.base.cost - self.price(bid).cost

    def saving_error(self, bid: Floats) -> float:
        """The standard error that sampled outcomes give to `saving`."""
        own, base = self.price(bid).samples, self.base.samples
        if own is None or base is None or len(own) != len(base):
            return 0.0
        error = standard_error(base - own)
        return 0.0 if np.array_equal(bid, self.truth) else math.hypot(error, self.unseen_error)

    @cached_property
    def unseen_error(self) -> float:
        """What the spread over outcomes cannot show: one missed outcome, and what fresh samples
        add for the boldest bid."""
        if (honest := self.clearing.sample_income(self.ev)) is None:
            return 0.0
        bold = self.clear(certain(self.periods, self.periods)).sample_income(self.ev)
        within, between = honest.errors_against(bold or honest)
        return math.sqrt(max(0.0, between**2 - within**2) + honest.grain**2)

    @property
    def cost_ci(self) -> Interval:
        if self._shared.cost_ci is None:
            self._shared.cost_ci = self.plan.cost_interval(batches=5)
        return self._shared.cost_ci

    @property
    def quantile(self) -> float:
        """The standard errors that give 95% confidence for T + 1 bids at once."""
        freedom = min((self.plan.samples or 2) - 1, 30)
        return float(stdtrit(freedom, 1 - TAIL / (self.periods + 1)))

    def margin(self, bid: Floats) -> float:
        """How far sampling may have moved `saving`."""
        return self.quantile * self.saving_error(bid)

    @property
    def tolerance(self) -> float:
        """Gains up to this are ties: rounding, and the solver's own gap on both bids."""
        gaps = [each.cost - each.low for each in self.prices.values() if math.isfinite(each.cost)]
        # Capped, or a region's cost would make a tie of an EV's whole income.
        cost = abs(self.base.cost)
        return (
            _ROUNDING * (1 + min(cost, 1000 + cost / 1000))
            + self.base.cost
            - self.base.low
            + max(gaps)
            + price_rounding(self.market)
        )

    def trials(self, strategy: StrategyTable | None, days: int, runs: range) -> list[Trial]:
        """Runs of the real simulator. Without a `strategy` the EV is truthful."""
        spec = TRUTHFUL if strategy is None else StrategySpec.of(strategy)
        key = (spec.label, days, runs)
        if key not in self._trials:
            self._trials[key] = play(self.market, spec, days, self.seed, runs)
        return self._trials[key]

    @property
    def dispatched(self) -> list[tuple[int, int]]:
        """For each batch of runs so far: the days that a run dispatched, and all its days."""
        return [(own[0].dispatched, days) for (_, days, _), own in self._trials.items()]

    @cached_property
    def whole_market(self) -> Market:
        """The same market, with every EV paid."""
        return self.market if self.auction.paid is None else self.market.paying_all()

    def laws(self, own: Floats) -> Floats:
        """How each EV's reports are distributed, if this one's follow `own`."""
        laws = self._laws.copy()
        laws[self.ev] = own
        return laws

    @cached_property
    def _laws(self) -> Floats:
        if self.as_planned:
            return self.bids
        return (self.sample_days[0][..., None] == np.arange(self.periods + 1)).mean(axis=0)

    @cached_property
    def sample_days(self) -> tuple[Ints, Floats]:
        """Everyone's reports on some simulated days, with coins for the policy."""
        days = self.scaled(1000 if self.small else 48, 16)
        seeds = Seeds(self.seed, self.choosing(1)[0])
        model = MarketModel.within(self.market, seeds, TRUTHFUL, ledger=True)
        model.advance(days)
        reports = model.ledger.to_frame()["report"].to_numpy().reshape(days, -1)
        return reports, seeds.coins().random((days, self.periods))
