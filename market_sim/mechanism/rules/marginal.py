"""What markets do today, as a baseline."""

import numpy as np

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import PaymentRule, Payments


class Marginal(PaymentRule):
    """Each period's price at the EV's bus for each kWh delivered or drawn, and nothing else."""

    declares = ("never_fines",)

    def settle(self, facts: SettlementFacts) -> Payments:
        # Where bans allow neither more demand nor less, no price is more right than 0.
        prices = np.nan_to_num(facts.bus_prices)[:, facts.bus]
        return Payments(true_up=(facts.flows_kwh * prices).sum(axis=2))
