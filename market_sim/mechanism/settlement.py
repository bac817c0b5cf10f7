"""What cleared bids commit the ISO to each day: to run the policy, and to pay by the rule."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch import Schedule
from market_sim.mechanism.auction import Auction, Clearing
from market_sim.mechanism.facts import LATE_DAY, SettlementFacts, read_only
from market_sim.mechanism.rules.base import PaymentRule
from market_sim.mechanism.terms import is_ours, title
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_RECENT_DAYS
from market_sim.scenario.choices import RuleError
from strategies.plugins.base import built_in
from strategies.plugins.errors import describe
from strategies.plugins.shared import SharedData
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

    def schedule(
        self, reports: Ints, coins: Floats, actual: Mapping[str, tuple[float, ...]] | None = None
    ) -> Schedule:
        """What really happened, if it is given, replaces the shock that the coins draw."""
        plan = self.clearing.plan
        if actual:
            return plan.replay(reports, coins, plan.problem.as_happened(actual))
        return plan.schedule(reports, coins)

    def facts(
        self,
        day: Ints,
        reports: Ints,
        counts: Ints,
        outside: NDArray[np.bool_],
        schedule: Schedule,
        mean_bids: Floats | None = None,
        earlier: Ints | None = None,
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
            _mean_bids=mean_bids,
            _earlier=earlier,
        )

    def supposing(self, first: int, reports: Ints, coins: Floats) -> SettlementFacts:
        """The facts of days from `first` on that no run has played. `after` gives them a past."""
        day, nothing = first + np.arange(len(reports))[:, None], np.zeros(0, dtype=bool)
        return self.facts(day, reports, nothing, nothing, self.schedule(reports, coins))

    def pay(self, facts: SettlementFacts) -> Floats:
        """The day-ahead payment, the true-up and the penalty, each days × EVs."""
        if is_ours(self.rule):
            return self.parts(self.rule, facts)
        parts = self._users_parts(facts)
        if not built_in(type(self.rule)):  # a function has always been free to keep state
            self._check_days(facts, parts)
        return parts

    @staticmethod
    def parts(rule: PaymentRule, facts: SettlementFacts) -> Floats:
        """The same under any rule, with none of the checks that `pay` makes on a user's."""
        paid, parts = rule.settle(facts), np.empty((3, *facts.reports.shape))
        if not all(hasattr(paid, part) for part in _PARTS):
            raise ValueError(f"it returned {type(paid).__name__}")
        for index, part in enumerate(_PARTS):
            parts[index] = np.asarray(getattr(paid, part), dtype=float)
        return parts

    def _users_parts(self, facts: SettlementFacts) -> Floats:
        first, parts = facts.day[0, 0], None
        try:
            if facts.day[-1, 0] > LATE_DAY:
                with suppress(IndexError, TypeError):  # it needs whole numbers
                    parts = self.parts(self.rule, facts.in_floats())
            parts = self.parts(self.rule, facts) if parts is None else parts
            for part, finite in zip(_PARTS, np.isfinite(self._paid(parts)), strict=True):
                if not finite.all():
                    raise ValueError(f"{part} is not a finite number")
        except (InputError, MemoryError):
            raise  # a fact could not be had, and says why
        except Exception as error:
            message = f"{title(self.rule)} failed from day {first}: {describe(error)}"
            if isinstance(error, ValueError | TypeError | IndexError):
                message += ". It must return Payments whose parts broadcast to days × EVs"
            if first >= 10**6:
                message += ". An audit asks about such distant days too"
            raise RuleError(message) from error
        return parts

    def _paid(self, parts: Floats) -> Floats:
        paid = self.clearing.auction.paid
        return parts[..., sorted(paid)] if paid else parts

    def _check_days(self, facts: SettlementFacts, parts: Floats) -> None:
        """Ask again for a block's first and last day alone, and now and then for a single day."""
        day, last = facts.day[:, 0].tolist(), len(facts.day) - 1
        if not last and day[0].bit_count() != 1:
            return
        with SharedData(type(self.rule), self.rule):
            alone = {index: self._users_parts(facts.alone(index)) for index in {0, last}}
        for index, again in alone.items():
            once = parts[:, [index]]
            slack = 1e-9 * (1 + abs(facts.expected_cost))
            if not np.allclose(self._paid(again), self._paid(once), rtol=1e-6, atol=slack):
                raise RuleError(
                    f"{title(self.rule)} pays differently by steps than by blocks of days, or in a "
                    f"second run, on day {day[index]}. Keep no state, and treat each day on its "
                    "own: facts.counts holds the history, and a sum over the days of a block does "
                    "not. Give a figure for each day as days × 1, with [:, None]"
                )


@dataclass(frozen=True)
class DayAheadMarket:
    """The mechanism of one kind of day, as the ISO runs it."""

    auction: Auction
    rule: PaymentRule
    rules: Rules

    @property
    def rule_memory(self) -> int:
        return 0 if is_ours(self.rule) else MAX_RECENT_DAYS

    def clear(self, bids: Floats) -> Settlement:
        clearing = self.auction.clear(bids)
        if self.auction.declared.pays_contribution:
            _ = clearing.vcg_payments  # refuses an EV that the market cannot do without
        return Settlement(clearing, self.rule, self.rules)
