"""No payments."""

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments


class NoPayments(PaymentRule):
    """An EV is paid nothing, and keeps any charge for free."""

    name = "none"
    declares = ("pays_nothing",)

    def settle(self, facts: SettlementFacts) -> Payments:
        return Payments()
