"""`scorecard`: the payment rules side by side on one market."""

from market_sim.analysis.scorecard.command import scorecard
from market_sim.analysis.scorecard.result import Scorecard

__all__ = ["Scorecard", "scorecard"]
