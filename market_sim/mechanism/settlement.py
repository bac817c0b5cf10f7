"""The end of each day: run the policy, test the reports, and pay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from market_sim.dispatch import Schedule
from market_sim.dispatch.arrays import running_totals
from market_sim.runtime.errors import InputError
from strategies.registry import describe
from strategies.view import Floats, Ints, Rules

if TYPE_CHECKING:
    from market_sim.mechanism.auction import Clearing


@dataclass(frozen=True)
class SettlementFacts:
    """What a settlement rule may use, for one or more days in a row. Money is in $."""

    rules: Rules
    day: Ints  # l, days × 1
    bids: Floats  # EVs × deadlines 0..T
    vcg_payment: Floats  # for each EV: q*(φ without i) − q*(φ) − v·E[h_i]
    expected_charge_kwh: Floats  # for each EV
    reports: Ints  # days × EVs
    charge_kwh: Floats  # days × EVs
    outside: NDArray[np.bool_]  # days × EVs: whether the reports so far are outside the window


@dataclass(frozen=True)
class Payments:
    """An EV is paid `day_ahead + true_up − penalty`. Each broadcasts to days × EVs."""

    day_ahead: ArrayLike = 0.0
    true_up: ArrayLike = 0.0
    penalty: ArrayLike = 0.0


SettlementRule = Callable[[SettlementFacts], Payments]


def standard_settlement(facts: SettlementFacts) -> Payments:
    """The paper's rule, or the part of it that `mechanism.payments` names."""
    rules = facts.rules
    if rules.payments == "none":
        return Payments()
    if rules.payments == "vcg-only":
        return Payments(facts.vcg_payment)
    true_up = rules.energy_value * (facts.expected_charge_kwh - facts.charge_kwh)
    if rules.payments == "no-penalty":
        return Payments(facts.vcg_payment, true_up)
    return Payments(facts.vcg_payment, true_up, rules.penalty(facts.day) * facts.outside)


@dataclass(frozen=True)
class Statement:
    """The ISO's account of some days. Arrays are days × EVs, except `system_cost`."""

    schedule: Schedule
    system_cost: Floats
    day_ahead: Floats
    true_up: Floats
    penalty: Floats
    window_use: Floats  # the statistic over the width
    outside: NDArray[np.bool_]


class Contract:
    """One run under cleared bids. It remembers the reports so far."""

    def __init__(self, clearing: "Clearing") -> None:
        self.clearing = clearing
        self.days = 0
        self.counts: Ints = np.zeros(clearing.plan.bids.shape, dtype=np.int32)
        self._vcg_payment = clearing.vcg_payments

    def charge_by_report(self, ev: int) -> Floats:
        return self.clearing.charge_by_report(ev)

    def settle(self, reports: Ints, coins: Floats) -> Statement:
        """Schedule and settle the next days, from days × EVs of reports."""
        plan, auction = self.clearing.plan, self.clearing.auction
        schedule = plan.schedule(reports, coins)
        day = self.days + 1 + np.arange(len(reports))[:, None]
        counts = np.zeros((len(reports), *self.counts.shape), dtype=np.int32)
        np.put_along_axis(counts, reports[..., None], 1, axis=2)
        counts = running_totals(self.counts, counts)
        self.days, self.counts = self.days + len(reports), counts[-1].copy()
        gap = auction.rules.window.statistic(counts, plan.bids, day)
        width = auction.rules.window.width(day)
        facts = SettlementFacts(
            rules=auction.rules,
            day=day,
            bids=plan.bids,
            vcg_payment=self._vcg_payment,
            expected_charge_kwh=plan.expected_charge,
            reports=reports,
            charge_kwh=schedule.charge_kwh,
            outside=gap >= width,
        )
        day_ahead, true_up, penalty = _apply(auction.settlement, facts)
        use = np.divide(gap, width, out=np.full(gap.shape, np.inf), where=width > 0)
        cost = plan.system_cost(schedule)
        return Statement(schedule, cost, day_ahead, true_up, penalty, use, facts.outside)


def _apply(rule: SettlementRule, facts: SettlementFacts) -> Floats:
    parts = np.empty((3, *facts.reports.shape))
    try:
        paid = rule(facts)
        parts[0], parts[1], parts[2] = paid.day_ahead, paid.true_up, paid.penalty
        if rule is not standard_settlement and not np.isfinite(parts).all():
            raise ValueError("a payment is not a finite number")
    except Exception as error:
        raise InputError(
            f"the settlement rule failed from day {facts.day[0, 0]}: {describe(error)}. It must "
            "return Payments whose parts broadcast to days × EVs"
        ) from error
    return parts
