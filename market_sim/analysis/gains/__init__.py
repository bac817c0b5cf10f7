"""What a strategy gains over another in expectation, rare fines and missed deadlines included."""

from market_sim.analysis.gains.binomial import fine_bounds
from market_sim.analysis.gains.gain import Gain, expected_fine, gain, weigh
from market_sim.analysis.gains.risks import Evidence

__all__ = ["Evidence", "Gain", "expected_fine", "fine_bounds", "gain", "weigh"]
