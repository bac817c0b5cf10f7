"""Figures as text. The digits follow the error, and there are no exponents."""

import math
from collections.abc import Sequence

ROUNDING = 1e-9  # in $ or kWh: anything smaller is what a solver left of 0

Bounds = Sequence[float]


def number(value: float, digits: int = 3, *, signed: bool = False) -> str:
    """An exact figure to so many significant digits. It keeps its cents, unless they are 0."""
    if not math.isfinite(value) or abs(value) < ROUNDING:
        return _at(value, 0)
    text = _at(value, _finest(value, digits), signed)
    return text.rstrip("0").rstrip(".") if float(text.replace(",", "")).is_integer() else text


def rounded(value: float, bounds: Bounds | None, digits: int = 3, *, signed: bool = False) -> str:
    """The estimate alone, with no digit that its error makes meaningless."""
    if bounds is None or not math.isfinite(value) or _error(value, bounds) < ROUNDING:
        return number(value, digits, signed=signed)
    return _at(value, _place(value, bounds, digits), signed)


def earnings(utility: float, gain: float, gain_bounds: Bounds) -> str:
    """A strategy's utility, to the digits that its gain over the truth is known to.

    An unclear gain keeps the truth's digits, since 0.13 beside 0.128 would read as a gain.
    """
    if unclear(gain_bounds):
        return number(utility)
    return rounded(utility, [utility - gain + end for end in gain_bounds])


def figure(value: float, bounds: Bounds | None, digits: int = 3, *, signed: bool = False) -> str:
    """Like "0.128", "-11.0 ± 0.4" or, where the error is lopsided, "2.1 (2.0 to 3.5)".

    A figure that cannot be told from zero is not given at all, but only its range: "-2.0 to 0.7".
    """
    if bounds is None or not math.isfinite(value):
        return number(value, digits, signed=signed)
    if unclear(bounds):
        return span(bounds)
    text, error = rounded(value, bounds, digits, signed=signed), _error(value, bounds)
    place = _place(value, bounds, digits)
    if error < max(ROUNDING, 0.5 * 10.0**place):
        return text
    if error >= abs(value) or error > 3 * min(value - bounds[0], bounds[1] - value) + 10.0**place:
        return f"{text} ({span(bounds, place)})"
    return f"{text} ± {_at(_outward(error, place, 1), place)}"


def span(bounds: Bounds, place: int | None = None) -> str:
    """An interval, rounded outwards, but never across 0. Ends that are alike are given once."""
    low, high = bounds
    if math.isnan(low) or math.isnan(high):
        return "unknown"
    if low == high or high - low < ROUNDING:
        return number(low, 4)
    if math.isinf(low) or math.isinf(high):
        if math.isinf(low) and math.isinf(high):
            return "any size"
        return f"{number(high)} or less" if math.isinf(low) else f"{number(low)} or more"
    if place is None and abs(low) < ROUNDING:
        return f"0 to {at_most(high)}"
    if place is None:
        place = max(_place_of_error((high - low) / 2), _finest(max(-low, high), 6))
    ends = []
    for end, way in ((low, -1), (high, 1)):
        # An end that decides the sign keeps a digit, however small it is.
        own = min(place, _magnitude(end)) if way * end < -ROUNDING else place
        if ROUNDING < way * end < 0.5 * 10.0**place:  # rounding would more than double it
            own = place - 1
        ends.append(_at(_outward(end, own, way), own))
    return " to ".join(dict.fromkeys(ends))


def at_most(value: float, digits: int = 2) -> str:
    """An upper bound, which is rounded up."""
    if not math.isfinite(value) or abs(value) < ROUNDING:
        return number(value)
    place = min(_magnitude(value) - digits + 1, 0)
    text = _at(_outward(value, place, 1), place)
    return text.rstrip("0").rstrip(".") if "." in text else text


def unclear(bounds: Bounds) -> bool:
    """Whether the interval has some width, and holds 0."""
    low, high = bounds
    return low <= ROUNDING and high >= -ROUNDING and high - low > 2 * ROUNDING


def dollars_a_day(value: float, bounds: Bounds | None = None, digits: int = 3) -> str:
    """For a sentence."""
    if bounds is not None and unclear(bounds):
        return f"an amount that cannot be told from zero ({span(bounds)} $/day)"
    if math.isinf(value):
        return "an unbounded amount"
    return f"{figure(value, bounds, digits)} $/day"


def percent(share: float, error: float = 0.0, *, signed: bool = False) -> str:
    """Two significant digits, or whole percents where the error allows."""
    if not math.isfinite(share) or abs(share) < ROUNDING:
        return "0%" if math.isfinite(share) else _at(share, 0)
    value, size = 100 * share, _magnitude(100 * share)
    place = max(min(size - 1, 0), size - 2)
    if ROUNDING < error < math.inf:
        place = max(place, min(_place_of_error(100 * error), size))
    return f"{_at(value, place, signed)}%"


def share_of(gain: float, bounds: Bounds, income: float, *, signed: bool = False) -> str:
    """A gain as a share of an income. Empty if the gain is unclear, or there is no income."""
    if unclear(bounds) or not (ROUNDING < income < math.inf and ROUNDING < abs(gain) < math.inf):
        return ""
    return percent(gain / income, _error(gain, bounds) / income, signed=signed)


def more_money(gain: float, bounds: Bounds, income: float) -> str:
    """Like "an extra 5.5% (0.0070 $/day)", for a gain that is shown to be real."""
    money, share = dollars_a_day(gain, bounds, 2), share_of(gain, bounds, income)
    if not share:
        return f"an extra {money}"
    return f"an extra {share}, or {money}" if "(" in money else f"an extra {share} ({money})"


def _error(value: float, bounds: Bounds) -> float:
    error = max(value - bounds[0], bounds[1] - value)
    return 0.0 if math.isnan(error) else error


def _magnitude(value: float) -> int:
    return math.floor(math.log10(max(abs(value), ROUNDING)) + 1e-12)


def _finest(value: float, digits: int) -> int:
    """The power of ten of the last digit worth showing. A small fleet shows in a region's cents."""
    return max(min(_magnitude(value) - digits + 1, -2), -9)


def _place_of_error(error: float) -> int:
    """One digit of the error, or two if the first is a 1."""
    return _magnitude(error / 2)


def _place(value: float, bounds: Bounds, digits: int) -> int:
    error, finest = _error(value, bounds), _finest(value, digits)
    if not ROUNDING <= error < math.inf:
        return finest
    coarsest = _magnitude(value if abs(value) >= ROUNDING else error)
    return max(finest, min(_place_of_error(error), coarsest))


def _outward(value: float, place: int, way: int) -> float:
    unit = 10.0**place
    return way * math.ceil(way * value / unit - 1e-3) * unit


def _at(value: float, place: int, signed: bool = False) -> str:
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    if (value := round(value, -place)) == 0:
        return "0"
    return f"{value:{'+' if signed else ''},.{max(-place, 0)}f}"
