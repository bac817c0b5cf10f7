"""Clears bids into a plan and payments, and remembers the work for the next run."""

import copy
import math
from collections.abc import Iterable
from functools import cached_property, partial

import numpy as np

from market_sim.dispatch import Bracket, Plan, Problem, Solver, optimal_plan
from market_sim.dispatch.solve import for_any_bid
from market_sim.mechanism.day_ahead import Quote, contribution, cost_without, quote, quote_alone
from market_sim.mechanism.declarations import Declarations
from market_sim.mechanism.sampling import Income
from market_sim.runtime.errors import InfeasibleError, SolverError
from market_sim.runtime.progress import track
from market_sim.runtime.threads import in_threads
from market_sim.scenario import Scenario
from strategies.view import Floats, Ints, frozen

_REMEMBERED = 12


class Auction:
    """The mechanism for one kind of day. It keeps no true distribution and no true deadline.

    The different bids of the EV under `study` are solved alike, so that they can be compared. Only
    the EVs in `paid` are priced (the others' figures are NaN). `declared` holds the properties of
    the payment rule. EVs count from 0.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        solver: Solver | None = None,
        study: int | None = None,
        paid: Iterable[int] | None = None,
        declared: Declarations | None = None,
    ) -> None:
        self.problem = Problem.of(scenario)
        self.names = scenario.ev_names
        self._entries = [(entry.count, entry.public_keys) for entry in scenario.fleet]
        self._by_ev: dict[str, Floats] = {}
        self.solver = solver or optimal_plan
        self.study = study
        self.paid = None if paid is None else set(paid)  # None is everyone
        self.declared = declared or Declarations()
        self._clearings: dict[bytes, Clearing] = {}
        self._without: tuple[object, Bracket] | None = None
        self._quoting = False

    def by_ev(self, key: str) -> Floats:
        """One of the fleet's public keys, for each EV. A power with no limit is inf."""
        if key not in self._by_ev:
            values = [math.inf if keys[key] is None else keys[key] for _, keys in self._entries]
            self._by_ev[key] = np.repeat(values, [count for count, _ in self._entries])
            self._by_ev[key].flags.writeable = False
        return self._by_ev[key]

    def for_quotes(self, paid: set[int] | None) -> "Auction":
        """A copy that pays as this one does, for trying many bids of one EV."""
        twin = copy.copy(self)
        twin.paid, twin._clearings, twin._quoting = paid, {}, True
        return twin

    def clear(self, bids: Floats) -> "Clearing":
        """Solve for EVs × deadlines 0..T of bids."""
        key = bids.tobytes()
        clearing = self._clearings.pop(key, None)
        if clearing is None:
            problem = self.problem
            if self.study is not None and self.solver is optimal_plan:
                problem = for_any_bid(problem, bids, self.study)
            clearing = Clearing(self, plan := self.solver(problem, frozen(bids)))
            if problem.shocks is not None and plan.problem.shocks is None:
                raise plan.no_shocks()
        self._clearings[key] = clearing
        if len(self._clearings) > _REMEMBERED:
            del self._clearings[next(iter(self._clearings))]
        return clearing

    def forget(self) -> None:
        """Let go of the plans now. They refer back to this, so Python would free them only late."""
        self._clearings.clear()

    def adopt(self, clearing: "Clearing") -> None:
        """Take over what the same market under another rule has solved. No rule changes that."""
        own = self._clearings[clearing.plan.bids.tobytes()] = Clearing(self, clearing.plan)
        own._quotes, own._charge_by_report = clearing._quotes, clearing._charge_by_report
        self._without = clearing.auction._without

    def quote(self, plan: Plan, ev: int) -> Quote:
        if ev != self.study and not (self._quoting and self.paid):
            return quote_alone(plan, ev, self.solver)
        without = None if ev == self.study else plan.bracket_without(ev)
        return quote(plan, ev, contribution(plan, ev, without or self._cost_without(plan, ev)))

    def _cost_without(self, plan: Plan, ev: int) -> Bracket:
        # One value serves all its bids, so that it cancels from their differences.
        key = (ev, plan.problem.samples, np.delete(plan.bids, ev, axis=0).tobytes())
        if self._without is None or self._without[0] != key:
            self._without = (key, cost_without(plan, ev, self.solver))
        return self._without[1]


class Clearing:
    """A plan with its payments, which are computed when first needed."""

    def __init__(self, auction: Auction, plan: Plan) -> None:
        self.auction, self.plan = auction, plan
        self._quotes: dict[int, Quote] = {}
        self._incomes: dict[int, Income] = {}
        self._charge_by_report: dict[int, Floats] = {}
        self._costs_without: dict[tuple[int, ...], float] = {(): plan.expected_cost}

    @cached_property
    def _speaker(self) -> list[int]:
        """For each EV, the one that is solved for it. Interchangeable EVs share one."""
        speaker = np.arange(self.plan.problem.size)
        study = self.auction.study
        for members in self.plan.problem.classes(self.plan.bids):
            speaker[members] = study if study is not None and study in members else members[0]
        return speaker.tolist()

    def quotes(self, evs: Iterable[int]) -> list[Quote]:
        speakers = [self._speaker[ev] for ev in evs]
        plan, new = self.plan, sorted(set(speakers) - set(self._quotes))
        together = plan.contributions([ev for ev in new if ev != self.auction.study])
        self._quotes.update({ev: quote(plan, ev, saved) for ev, saved in together.items()})
        rest = [ev for ev in new if ev not in together]
        priced = in_threads(partial(self.auction.quote, plan), rest, plan.worth_threads())
        self._quotes.update(zip(rest, track(priced, "Pricing EVs", len(rest)), strict=True))
        return [self._quotes[ev] for ev in speakers]

    @cached_property
    def vcg_payments(self) -> Floats:
        size, paid = self.plan.problem.size, self.auction.paid
        evs = list(range(size)) if paid is None else sorted(paid)
        payments = np.full(size, np.nan)
        for ev, terms in zip(evs, self.quotes(evs), strict=True):
            if math.isinf(terms.contribution):
                raise SolverError(
                    f"the market is infeasible without EV {self.auction.names[ev]!r}, so its VCG "
                    "payment is unbounded. Replace the inf price with a high one"
                )
            payments[ev] = terms.payment
        return frozen(payments)

    def cost_without(self, evs: set[int]) -> float:
        """q* without some EVs. It is inf if the market cannot do without them."""
        # On a sample, even interchangeable EVs have deadlines of their own.
        key = tuple(sorted((self._speaker[ev] for ev in evs) if self.plan.exact else evs))
        if key not in self._costs_without:
            all_gone = len(evs) == self.plan.problem.size
            plan = self.without_evs if all_gone else self._plan_without(sorted(evs))
            self._costs_without[key] = math.inf if plan is None else plan.expected_cost
        return self._costs_without[key]

    @cached_property
    def without_evs(self) -> Plan | None:
        """The plan with no EV, or None if there is none."""
        return self._plan_without(list(range(self.plan.problem.size)))

    def _plan_without(self, evs: list[int]) -> Plan | None:
        problem, bids = self.plan.problem.without(evs), np.delete(self.plan.bids, evs, axis=0)
        try:
            return self.auction.solver(problem, bids)
        except InfeasibleError:
            return None

    def charge_by_report(self, ev: int) -> Floats:
        speaker = self._speaker[ev]
        if speaker not in self._charge_by_report:
            self._charge_by_report[speaker] = self.plan.charge_by_report(speaker)
        return self._charge_by_report[speaker]

    @cached_property
    def cost_by_report(self) -> Floats:
        """B, EVs × reports 0..T. It is NaN for an EV that is not priced."""
        paid, costs = self.auction.paid, np.full(self.plan.bids.shape, np.nan)
        speakers = sorted(
            {self._speaker[ev] for ev in (range(len(costs)) if paid is None else paid)}
        )
        wanted = np.ones_like(costs[speakers], dtype=np.bool_)
        costs[speakers] = self.plan.report_costs(np.array(speakers, dtype=np.int64), wanted)
        return frozen(costs[self._speaker])

    def cost_of_reports(self, reports: Ints) -> Floats:
        """B at days × EVs of reports, without the rest of the table. All EVs must be priced."""
        speakers, row = np.unique(self._speaker, return_inverse=True)
        wanted = np.zeros((len(speakers), self.plan.bids.shape[1]), dtype=bool)
        wanted[row, reports] = True
        return self.plan.report_costs(speakers, wanted)[row, reports]

    def sample_income(self, ev: int) -> Income | None:
        """What gives the sampling error of a gain, if there is any. It takes a few more solves."""
        plan, declared = self.plan, self.auction.declared
        if declared.pays_nothing or not plan.resamples():
            return None
        if ev not in self._incomes:
            self._incomes[ev] = Income.of(plan, ev, keeps_charge=declared.no_true_up)
        return self._incomes[ev]
