"""The day-ahead payment alone."""

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments


class VcgOnly(PaymentRule):
    """The VCG payment alone. Reports are not checked, and an EV keeps any charge for free."""

    declares = ("pays_contribution", "no_true_up", "never_fines")

    def settle(self, facts: SettlementFacts) -> Payments:
        return Payments(facts.vcg_payment)
