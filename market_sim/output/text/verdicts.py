"""A long-run verdict and its gain, as `audit` and `scorecard` both show them."""

from market_sim.analysis.numbers import Bounds, at_most

_SMALLEST_SHOWN = 1e-6  # $ a day


def lasting_bounds(verdict: str, gain: float, bracket: Bounds, could_hide: float) -> Bounds:
    """What to show for a long-run gain. The top of `bracket` bounds every lie, found or not.

    A lie that is shown to pay gets its own error. Otherwise the range is what is not ruled out.
    """
    if verdict == "violated":
        return bracket[0], max(gain, 2 * gain - bracket[0])
    if verdict == "holds":
        return 0.0, max(could_hide, _SMALLEST_SHOWN) if could_hide else 0.0
    return 0.0, bracket[1]


def hidden(could_hide: float) -> str:
    """The gain that sampling could hide, rounded up."""
    return at_most(max(could_hide, _SMALLEST_SHOWN))
