"""The exact schedule of one lossless pool under linear prices: a compiled pass along the day.

For a price p, a backward pass finds how much stored energy is worth more than p later on. The pool
then buys reserves up to that amount at their price, sheds what exceeds it at the price of surplus,
and lets EVs leave with what exceeds it at the value of energy.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import entry_point
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats


def suits(stores: Stores) -> bool:
    """For days with neither steps nor bans."""
    one_pool = len(stores.steps) == 1 and (stores.pool == 0).all()
    return bool(one_pool and not stores.problem.costs.surplus_quadratic.any())


def schedule_days(stores: Stores, dispatch: Floats, capacity: Floats) -> Flows:
    stay, leave = (room[:, 0].T.copy() for room in stores.pooled(capacity))
    return flows(stores.problem, dispatch, stay, leave)


def flows(problem: Problem, dispatch: Floats, stay: Floats, leave: Floats) -> Flows:
    """From periods × days of the capacity that stays after each period, and that leaves."""
    costs, value = problem.costs, problem.energy_value
    prices = np.array([costs.reserve_price, -costs.surplus_price, np.full(len(stay), value)])
    kept, taken = _fill(costs.demand - dispatch, prices, stay, leave)
    return Flows.of_pools(kept.T.copy()[:, None], taken.T.copy()[:, None])


@entry_point()
def _fill(need: Floats, prices: Floats, stay: Floats, leave: Floats) -> tuple[Floats, Floats]:
    """Days are the inner loops, which vectorise. No day's arithmetic depends on another's."""
    periods, days = stay.shape
    buy, shed, value = prices[0], prices[1], prices[2, 0]
    kept, taken = np.empty((periods, days)), np.empty((periods, days))
    worth, held = np.empty((3, days)), np.zeros(days)
    for t in range(periods):
        for k in range(3):
            price, wanted = prices[k, t], worth[k]
            # Nothing is kept for a period with cheaper reserves, and all for a dearer surplus.
            end = t + 1
            while end < periods and shed[end] <= price < buy[end]:
                end += 1
            wanted.fill(np.inf if end < periods and price < shed[end] else 0.0)
            leaves = 1.0 * (value > price)
            for later in range(end - 1, t, -1):
                short = need[later]
                for day in range(days):
                    room = min(wanted[day], stay[later, day]) + leaves * leave[later, day]
                    wanted[day] = max(0.0, room + short)
        least, most, short = 1.0 * (value > buy[t]), 1.0 * (value > shed[t]), need[t]
        for day in range(days):
            room, going = stay[t, day], leave[t, day]
            total = max(held[day] - short, min(worth[0, day], room) + least * going)
            total = min(total, min(worth[1, day], room) + most * going)
            taken[t, day] = gone = min(going, max(0.0, total - min(worth[2, day], room)))
            kept[t, day] = held[day] = min(room, total - gone)
    return kept, taken
