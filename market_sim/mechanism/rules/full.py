"""The paper's rule."""

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments


class Full(PaymentRule):
    """The paper's rule: the VCG payment, a true-up for the energy, and fines outside the window."""

    declares = ("pays_contribution", "evens_out_energy", "fines_by_schedule")

    def settle(self, facts: SettlementFacts) -> Payments:
        fine = facts.rules.penalty(facts.day) * facts.outside
        return Payments(facts.vcg_payment, facts.worth_shortfall, fine)
