"""An EV with losses and no power limit can burn any amount, by charging and discharging at once.

It does so only while it is plugged in, and only where that beats its wear and the cost of surplus.
"""

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.costs import KWH_PER_MWH, Costs
from market_sim.dispatch.stores import Stores
from market_sim.runtime.errors import SolverError
from strategies.view import Floats

_WAY_OUT = "an EV with losses and no power_kw can burn any amount. Give every such EV a power_kw"


def _unlimited(stores: Stores) -> NDArray[np.bool_]:
    """Which kinds have losses and no power limit."""
    lossy = stores.into * stores.out_of < 1
    return np.isinf(stores.rate) & np.isinf(stores.discharge_rate) & lossy


def can_burn_any_amount(stores: Stores) -> bool:
    """Whether such an EV could have a reason to, so that its limits do not scale with its size."""
    costs = stores.problem.weather.costs
    costly = (costs.surplus_price > 0) | (costs.surplus_quadratic > 0)
    return bool(_unlimited(stores).any() and costly.any())


def burn_prices(stores: Stores, capacity: Floats) -> Floats:
    """Outcomes × periods: the least wear in $ for each kWh burned, or inf with no such EV."""
    prices = np.full((len(capacity), stores.problem.periods), np.inf)
    lost = 1 - stores.into * stores.out_of
    for kind in np.flatnonzero(_unlimited(stores)):
        here = np.cumsum(capacity[:, kind, :0:-1], axis=1)[:, ::-1] > 0
        here[:, : stores.arrival[kind] - 1] = False
        price = stores.wear[kind] * stores.into[kind] / lost[kind]
        prices[here] = np.minimum(prices[here], price)
    return prices


def check_reserves(costs: Costs, prices: Floats) -> None:
    """Refuse reserves that pay more than burning them costs."""
    reserve, prices = np.broadcast_arrays(costs.reserve_price, prices)
    for t, outcome in np.argwhere((prices < -reserve).T)[:1]:
        raise SolverError(
            f"the market is unbounded: in period {t + 1}, reserve_price is "
            f"{reserve[outcome, t] * KWH_PER_MWH:g}, and {_WAY_OUT}"
        )


def check_bounded(stores: Stores, bids: Floats) -> None:
    """The same in the outcome where everyone stays longest, which a sample may miss."""
    costs = stores.problem.weather.costs
    if (costs.reserve_price < 0).any():
        latest = stores.problem.periods - np.argmax(bids[:, ::-1] > 0, axis=1)
        check_reserves(costs, burn_prices(stores, stores.capacity(latest[None])))


def paying_burn(costs: Costs, prices: Floats, weights: Floats, load: Floats) -> Floats:
    """For each period, a bound on the output beyond `load` that earns more than shedding it."""
    paid = prices.min(axis=0) < -costs.generator_price
    beyond = np.where(paid, np.inf, 0.0)
    trials, load = np.append(0, 2.0 ** np.arange(50)), np.atleast_2d(load)
    for t in np.flatnonzero(paid & np.isinf(costs.generator_max)):
        surplus = costs.surplus_price[..., t] + 2 * costs.surplus_quadratic[t] * trials[:, None]
        shedding = np.minimum(surplus, prices[:, t]) @ weights
        output = load[:, t].max() + trials
        making = costs.generator_price[t] + 2 * costs.generator_quadratic[t] * output
        enough = making + shedding >= 1e-12 * costs.generator_price[t]
        if not enough.any():
            raise SolverError(
                f"the market is unbounded: in period {t + 1}, generator_price is "
                f"{costs.generator_price[t] * KWH_PER_MWH:g}, a surplus costs only "
                f"{shedding[-1] * KWH_PER_MWH:g} on average, and {_WAY_OUT}, or set "
                "generator_max_kwh"
            )
        beyond[t] = trials[enough.argmax()]
    return beyond
