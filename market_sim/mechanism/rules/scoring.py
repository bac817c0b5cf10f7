"""A rule that puts a price on each report, and so needs no test of them."""

import numpy as np

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments
from strategies.view import Floats, Rules


def charged(cost_by_report: Floats, rules: Rules, most_worth: Floats) -> Floats:
    """B with a finite price for a report that can break a ban: no less than staying to the next
    safe report costs. The ISO knows no driver's own cost of that, and takes the mechanism's."""
    banned = np.isinf(cost_by_report)
    if not banned.any():
        return cost_by_report
    dearest = np.where(banned, -np.inf, cost_by_report).max(axis=1)
    reports = np.arange(banned.shape[1])
    next_safe = np.minimum.accumulate(np.where(banned, reports[-1], reports)[:, ::-1], axis=1)
    waiting = rules.late_cost_per_hour * rules.period_hours * (next_safe[:, ::-1] - reports)
    price = (dearest + rules.missed_deadline_cost + most_worth)[:, None] + waiting
    return np.where(banned, price, cost_by_report)


def priced_true_up(facts: SettlementFacts) -> Floats:
    """E[U] − U + q*(φ) − B_i(r), which leaves a punctual EV with q*(φ without i) − B_i(r)."""
    if np.isinf(cost := facts.cost_of_report).any():
        costs = charged(facts.cost_by_report, facts.rules, facts.most_worth)
        cost = costs[np.arange(len(costs)), facts.reports]
    return facts.worth_shortfall + (facts.expected_cost - cost)


class Scoring(PaymentRule):
    """The VCG payment, and a true-up by what each day's report is expected to save. No fines."""

    declares = ("pays_contribution", "prices_reports", "never_fines")

    def settle(self, facts: SettlementFacts) -> Payments:
        return Payments(facts.vcg_payment, priced_true_up(facts))
