"""The day-ahead auction, the payment rules, the windows and the daily settlement."""

from market_sim.mechanism.auction import Auction, Clearing
from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.base import Payments
from market_sim.mechanism.terms import SettlementRule, public_rules

__all__ = ["Auction", "Clearing", "Payments", "SettlementFacts", "SettlementRule", "public_rules"]
