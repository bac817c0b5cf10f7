"""A period's price: the cost of a little more demand in it, with g fixed.

With stepped batteries, the extra demand is one charge step. Where a little more costs more than a
little less saves, the price is that upper end.
"""

from collections.abc import Callable

import numpy as np

from market_sim.dispatch.problem import Problem
from strategies.view import Floats

# The extra demand, as a share of the fleet's capacity: far more than the solvers' rounding.
_NUDGE = 1e-6


def price_step(problem: Problem) -> float:
    """The extra demand in kWh that a price is taken over."""
    steps = problem.batteries["step"]
    if steps.any():
        return float(steps[steps > 0].min())
    return _NUDGE * max(10.0, float(problem.batteries["capacity"].sum()))


def slope(cost: Floats, cost_with: Callable[[float], Floats], step: float) -> Floats:
    """The cost of one more kWh. If a ban forbids more, the saving of one less; or else NaN."""
    with np.errstate(invalid="ignore"):
        price = (cost_with(step) - cost) / step
        if not np.isfinite(price).all():
            price = np.where(np.isfinite(price), price, (cost - cost_with(-step)) / step)
    return np.where(np.isfinite(price), price, np.nan)
