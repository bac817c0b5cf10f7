"""How far figures from a sample of outcomes may be from the true ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from strategies.view import Floats, Ints

# For what the outcomes cannot show: the plan is fitted to them, and the error is itself estimated.
_MARGIN = 1.1

# With 97.5% confidence, what never happened in some samples happens this often in as many more.
_UNSEEN = 3.7


class Check(NamedTuple):
    """What one fresh sample shows, in $ a day."""

    optimum: float  # a lower bound on its own
    achieved: float  # an upper bound on the plan's cost
    profits: Floats | None = None  # of each EV at its optimal prices, up to a constant


def stratified_error(values: Floats, deadlines: Ints, bids: Floats) -> Floats:
    """The standard error of each EV's mean, from EVs × outcomes of values and its own deadlines.

    The sample holds each deadline almost exactly as often as the bid says, so the spread between
    deadlines is no error. What is left shows in the steps between outcomes in their order.
    """
    order = np.argsort(deadlines, axis=-1, kind="stable")
    ordered = np.take_along_axis(values, order, axis=-1)
    variance = (np.diff(ordered) ** 2).mean(axis=-1) / (2 * values.shape[-1])
    # A deadline earlier than any that was drawn may be worth nothing.
    earlier = np.arange(bids.shape[-1]) < deadlines.min(axis=-1, keepdims=True)
    return _MARGIN * np.sqrt(variance + ((bids * earlier).sum(axis=-1) * ordered[..., 0]) ** 2)


def stratification_error(by_deadline: Floats, bid: Floats, samples: int) -> float:
    """The standard error of the mean of values that depend only on an EV's own deadline.

    Each outcome draws from its own 1/`samples` of the bid. Where that part holds several deadlines,
    the sample shows one of them, and a deadline that is rarer than that may not show at all.
    """
    cumulative, edges = np.append(0, np.cumsum(bid)), np.arange(samples + 1) / samples
    mean, square = (
        samples * np.diff(np.interp(edges, cumulative, np.append(0, np.cumsum(bid * values))))
        for values in (by_deadline, by_deadline**2)
    )
    return math.sqrt(max(0.0, float((square - mean**2).sum()))) / samples


def cost_interval(checks: list[Check], grain: float) -> tuple[float, float]:
    """A sample's optimum is too low on average, and a given plan's cost on it is too high.

    Stratified samples often agree to the last outcome, and then have no spread although all are
    off. So each end also allows for rare samples in which an outcome differs, by up to `grain`.
    """
    count = len(checks)
    ends = np.array([check[:2] for check in checks])
    spread = stdtrit(count - 1, 0.975) * ends.std(axis=0, ddof=1) / math.sqrt(count)
    low, high = ends.mean(axis=0) + [-1, 1] * np.hypot(spread, _UNSEEN * grain / count)
    return float(low), float(high)
