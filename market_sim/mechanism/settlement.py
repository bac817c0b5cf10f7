"""What cleared bids commit the ISO to each day: to run the policy, and to pay by the rule."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch import Schedule
from market_sim.mechanism.auction import Auction, Clearing
from market_sim.mechanism.facts import SettlementFacts, read_only
from market_sim.mechanism.rules.base import PaymentRule
from market_sim.mechanism.terms import is_ours, title
from market_sim.runtime.errors import InputError
from market_sim.scenario.choices import RuleError
from strategies.mistakes import DiceWatch
from strategies.registry import describe
from strategies.view import Floats, Ints, Rules

_PARTS = ("day_ahead", "true_up", "penalty")


@dataclass(frozen=True)
class Settlement:
    """One set of cleared bids under one rule. It holds no history, so runs can share it."""

    clearing: Clearing
    rule: PaymentRule
    rules: Rules

    @property
    def bids(self) -> Floats:
        return self.clearing.plan.bids

    def charge_by_report(self, ev: int) -> Floats:
        return self.clearing.charge_by_report(ev)

    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        return self.clearing.plan.schedule(reports, coins)

    def facts(
        self, day: Ints, reports: Ints, counts: Ints, outside: NDArray[np.bool_], schedule: Schedule
    ) -> SettlementFacts:
        plan = self.clearing.plan
        return SettlementFacts(
            rules=self.rules,
            day=read_only(day),
            bids=plan.bids,
            expected_charge_kwh=read_only(plan.expected_charge),
            reports=read_only(reports),
            counts=read_only(counts),
            charge_kwh=read_only(schedule.charge_kwh),
            outside=read_only(outside),
            _clearing=self.clearing,
            _schedule=schedule,
        )

    def supposing(self, first: int, reports: Ints, coins: Floats) -> SettlementFacts:
        """The facts of days from `first` on that no run has played. `after` gives them a past."""
        day, nothing = first + np.arange(len(reports))[:, None], np.zeros(0, dtype=bool)
        return self.facts(day, reports, nothing, nothing, self.schedule(reports, coins))

    def pay(self, facts: SettlementFacts) -> Floats:
        """The day-ahead payment, the true-up and the penalty, each days × EVs."""
        parts, ours = np.empty((3, *facts.reports.shape)), is_ours(self.rule)
        with DiceWatch([type(self.rule)]):
            try:
                paid = self.rule.settle(facts)
                if not all(hasattr(paid, part) for part in _PARTS):
                    raise ValueError(f"it returned {type(paid).__name__}")
                for index, part in enumerate(_PARTS):
                    parts[index] = np.asarray(getattr(paid, part), dtype=float)
                    if not ours:
                        self._check(part, parts[index])
            except (InputError, MemoryError):
                raise  # a fact could not be had, and says why
            except Exception as error:
                raise RuleError(
                    f"{title(self.rule)} failed from day {facts.day[0, 0]}: {describe(error)}. It "
                    "must return Payments whose parts broadcast to days × EVs"
                ) from error
        return parts

    def _check(self, part: str, spread: Floats) -> None:
        paid = self.clearing.auction.paid
        if not np.isfinite(spread[:, sorted(paid)] if paid else spread).all():
            raise ValueError(f"{part} is not a finite number")


@dataclass(frozen=True)
class DayAheadMarket:
    """The mechanism of one kind of day, as the ISO runs it."""

    auction: Auction
    rule: PaymentRule
    rules: Rules

    def clear(self, bids: Floats) -> Settlement:
        clearing = self.auction.clear(bids)
        if "pays_contribution" in self.auction.declared:
            _ = clearing.vcg_payments  # refuses an EV that the market cannot do without
        return Settlement(clearing, self.rule, self.rules)
