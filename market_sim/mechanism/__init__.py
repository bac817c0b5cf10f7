"""The day-ahead payment, the windows and the daily settlement."""

from market_sim.mechanism.auction import Auction, Clearing
from market_sim.mechanism.settlement import Payments, SettlementFacts, SettlementRule
from market_sim.mechanism.windows import public_rules

__all__ = ["Auction", "Clearing", "Payments", "SettlementFacts", "SettlementRule", "public_rules"]
