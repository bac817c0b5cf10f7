"""What an EV could earn by trading alone at given prices, for every deadline in one pass.

The least cost of holding a level h after period t is C_t(h) = min_d C_t−1(h − d) + c_t(d), where
c_t has the slope price·κ − wear for a sale and price/η for a purchase. Both are convex and
piecewise linear. So C is kept as its value at the lowest level and a sorted list of slopes, into
which each period merges its two. Leaving after t earns the most of W(h) − W(initial) − C_t(h).
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import entry_point, inlined
from strategies.view import Floats

# With losses and no limit at all, an EV is taken to cycle at most this many batteries a period.
_MOST_CYCLES = 1e4


def profits(batteries: np.ndarray, prices: Floats, energy_value: float) -> Floats:
    """Outcomes × batteries × deadlines 0..T of U plus sales less purchases, in $.

    `prices` is outcomes × periods, in $/kWh. Charge steps are ignored.
    """
    into, out_of = batteries["charge_efficiency"], batteries["discharge_efficiency"]
    capacity = batteries["capacity"]
    rise, fall = into * batteries["limit"], batteries["discharge_limit"] / out_of
    cycled = np.where(into * out_of < 1, np.minimum(rise, fall), 0)
    most = capacity + np.where(np.isinf(cycled), _MOST_CYCLES * capacity, cycled)
    fields = (batteries[key] for key in ("arrival", "initial", "floor", "need", "premium", "wear"))
    columns = [capacity, np.minimum(rise, most), np.minimum(fall, most), into, out_of, *fields]
    prices = np.ascontiguousarray(prices, dtype=float)
    return _profits(np.column_stack(columns), prices, float(energy_value))


@inlined
def _insert(slopes: Floats, lengths: Floats, count: int, slope: float, length: float) -> None:
    """Add a piece to the first `count`, which are sorted by slope."""
    at = count
    while at > 0 and slopes[at - 1] > slope:
        slopes[at], lengths[at] = slopes[at - 1], lengths[at - 1]
        at -= 1
    slopes[at], lengths[at] = slope, length


@entry_point()
def _profits(batteries: Floats, prices: Floats, value: float) -> Floats:
    outcomes, periods = prices.shape
    found = np.zeros((outcomes, len(batteries), periods + 1))
    slopes, lengths = np.empty(2 * periods), np.empty(2 * periods)  # in $/kWh and kWh
    for own in range(len(batteries)):
        capacity, rise, fall, into, out_of = batteries[own, :5]
        arrival, initial, floor, need, premium, wear = batteries[own, 5:]
        start = value * initial + premium * min(initial, need)
        for n in range(outcomes):
            lowest, cost, count = initial, 0.0, 0
            for t in range(int(arrival) - 1, periods):
                sale, purchase = prices[n, t] * out_of - wear, prices[n, t] / into
                lowest, cost = lowest - fall, cost - fall * sale
                _insert(slopes, lengths, count, sale, fall)
                _insert(slopes, lengths, count + 1, purchase, rise)
                # Cut the list to the levels allowed, and leave with each kWh worth its cost.
                kept, level, gain = 0, max(lowest, floor), 0.0
                for at in range(count + 2):
                    slope = slopes[at]
                    below = min(lengths[at], max(0.0, floor - lowest))
                    lowest, cost = lowest + below, cost + below * slope
                    length = min(lengths[at] - below, capacity - level)
                    if length > 0:
                        needed = min(length, max(0.0, need - level))
                        gain += needed * max(0.0, value + premium - slope)
                        gain += (length - needed) * max(0.0, value - slope)
                        slopes[kept], lengths[kept] = slope, length
                        kept, level = kept + 1, level + length
                count = kept
                worth = value * lowest + premium * min(lowest, need) - start
                found[n, own, t + 1] = max(found[n, own, t], worth + gain - cost)
    return found
