"""The exact schedule of one lossless pool under linear prices: a compiled pass along the day.

Let W_t(p) be the energy that is worth more than p $/kWh when it is carried out of period t. If the
pool charges x_t(p) in period t when stored energy is worth p, then W_T = 0 and

    W_t−1(p) = max(0, min(W_t(p), stay_t) + [v > p]·leave_t − x_t(p)).

With a friction f on each kWh moved, x_t(p) steps at four prices: above reserve + f the pool buys
reserves, below reserve − f it covers a shortfall, above −surplus + f it absorbs a surplus, and
below −surplus − f it dumps. So the forward pass needs W_t only at these four prices, and at v.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled, entry_point
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats

# The rows of the table of thresholds.
_BUY, _COVER, _ABSORB, _DUMP, _LEAVE = range(5)


def suits(stores: Stores) -> bool:
    """For outcomes with neither steps nor bans."""
    return stores.one_pool and not stores.problem.costs.surplus_quadratic.any()


def schedule_outcomes(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Flows:
    """For outcomes that share their prices."""
    stay, leave = (room[:, 0].T.copy() for room in stores.pooled(outcomes.capacity))
    return flows(stores.problem, outcomes.costs, dispatch, stay, leave)


def flows(problem: Problem, costs: Costs, dispatch: Floats, stay: Floats, leave: Floats) -> Flows:
    """From periods × outcomes of the kWh of capacity that stay after each period, and leave."""
    shortfall = np.broadcast_to(costs.demand - dispatch, stay.shape[::-1])
    return best_flows(problem, shortfall, costs.reserve_price, costs.surplus_price, stay, leave)


def best_flows(
    problem: Problem,
    shortfall: Floats,
    reserve_price: Floats,
    surplus_price: Floats,
    stay: Floats,
    leave: Floats,
) -> Flows:
    """The same for outcomes × periods of demand less output in kWh, and prices in $/kWh."""
    friction = np.array([[problem.friction], [-problem.friction]])
    value = np.full(problem.periods, problem.energy_value)
    thresholds = np.vstack([reserve_price + friction, friction - surplus_price, value])
    kept, taken = _forward_pass(shortfall.T.copy(), thresholds, stay, leave)
    return Flows.of_pools(kept.T.copy()[:, None], taken.T.copy()[:, None])


@compiled
def _worth_keeping(
    t: int,
    price: float,
    shortfall: Floats,
    thresholds: Floats,
    stay: Floats,
    leave: Floats,
    kwh: Floats,
) -> None:
    """Write min(W_t(price), stay_t) of each outcome into `kwh`."""
    periods, outcomes = stay.shape
    # The recursion starts afresh at the first period that buys or dumps without limit.
    end = t + 1
    while end < periods and thresholds[_DUMP, end] <= price < thresholds[_BUY, end]:
        end += 1
    kwh.fill(1e300 if end < periods and price < thresholds[_DUMP, end] else 0.0)
    leaves = 1.0 * (thresholds[_LEAVE, t] > price)
    for later in range(end - 1, t, -1):
        covers = 1.0 * (price < thresholds[_COVER, later])
        absorbs = 1.0 * (price >= thresholds[_ABSORB, later])
        for n in range(outcomes):
            short = shortfall[later, n]
            room = min(kwh[n], stay[later, n]) + leaves * leave[later, n]
            kwh[n] = max(0.0, room + short * (covers if short > 0 else absorbs))
    for n in range(outcomes):
        kwh[n] = min(kwh[n], stay[t, n])


@entry_point()
def _forward_pass(
    shortfall: Floats, thresholds: Floats, stay: Floats, leave: Floats
) -> tuple[Floats, Floats]:
    """Periods × outcomes of the kWh kept and driven away. No outcome depends on another."""
    periods, outcomes = stay.shape
    kept, taken = np.empty((periods, outcomes)), np.empty((periods, outcomes))
    worth, held = np.empty((len(thresholds), outcomes)), np.zeros(outcomes)
    for t in range(periods):
        for k in range(len(thresholds)):
            if k and thresholds[k, t] == thresholds[k - 1, t]:
                for n in range(outcomes):
                    worth[k, n] = worth[k - 1, n]
            else:
                _worth_keeping(t, thresholds[k, t], shortfall, thresholds, stay, leave, worth[k])
        value = thresholds[_LEAVE, t]
        buy, cover = 1.0 * (value > thresholds[_BUY, t]), 1.0 * (value > thresholds[_COVER, t])
        absorb, dump = 1.0 * (value > thresholds[_ABSORB, t]), 1.0 * (value > thresholds[_DUMP, t])
        for n in range(outcomes):
            going, balanced = leave[t, n], held[n] - shortfall[t, n]
            covering = min(held[n], max(balanced, worth[_COVER, n] + cover * going))
            absorbing = max(held[n], min(balanced, worth[_ABSORB, n] + absorb * going))
            total = covering if shortfall[t, n] > 0 else absorbing
            total = min(max(total, worth[_BUY, n] + buy * going), worth[_DUMP, n] + dump * going)
            taken[t, n] = gone = min(going, max(0.0, total - worth[_LEAVE, n]))
            kept[t, n] = held[n] = min(stay[t, n], total - gone)
    return kept, taken
