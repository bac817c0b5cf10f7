"""The paper's rule without its fines."""

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments


class NoPenalty(PaymentRule):
    """The VCG payment and the true-up. Nothing checks an EV's reports against its bid."""

    declares = ("pays_contribution", "evens_out_energy", "never_fines")

    def settle(self, facts: SettlementFacts) -> Payments:
        return Payments(facts.vcg_payment, facts.worth_shortfall)
