"""A rule that puts a price on each report, and so needs no test of them."""

import numpy as np

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments
from strategies.view import Floats


def priced_true_up(facts: SettlementFacts) -> Floats:
    """E[U] − U + q*(φ) − B_i(r), which leaves a punctual EV with q*(φ without i) − B_i(r)."""
    cost = facts.cost_by_report[np.arange(len(facts.bids)), facts.reports]
    return facts.worth_shortfall + (facts.expected_cost - cost)


class Scoring(PaymentRule):
    """The VCG payment, and a true-up by what each day's report is expected to save. No fines."""

    declares = ("pays_contribution", "prices_reports", "never_fines")

    def settle(self, facts: SettlementFacts) -> Payments:
        return Payments(facts.vcg_payment, priced_true_up(facts))
