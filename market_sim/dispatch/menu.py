"""Picks the best dispatch on the generator's menu, for announced days."""

import numpy as np

from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.policy import Policy
from market_sim.dispatch.problem import EXACT_FRICTION
from market_sim.dispatch.stores import Stores
from market_sim.dispatch.tariffs.announced_prices import dual_prices
from market_sim.runtime.progress import track
from strategies.view import Floats

_FEW = 4  # rows, which are quicker to try than to bound
_MARGIN = 1e-7  # of the highest price on all energy involved: far above the solvers' rounding


def best_on_menu(stores: Stores, outcomes: Outcomes, weights: Floats) -> Floats:
    """Tries the rows in the order of a lower bound on their cost, until no other can win.

    With continuous energy, the days' cost is convex in the dispatch. So the prices at each row that
    is tried bound the cost of every other. Of rows that cost the same, it takes the one under which
    the fleet trades the least.
    """
    costs = stores.problem.costs
    kwh, listed = costs.menu_kwh, costs.menu_cost
    convex = len(kwh) > _FEW and costs.convex and not stores.step.any()
    bounds, found = np.full(len(kwh), -np.inf), np.full(len(kwh), np.inf)
    moved = np.zeros(len(kwh))
    for _ in track(range(len(kwh)), "Trying the generator's menu", len(kwh)):
        row = int(np.argmin(bounds))
        if bounds[row] > found.min():
            break
        policy = Policy(stores, kwh[row])
        days = policy.days(outcomes)
        found[row] = weights @ policy.costs(outcomes, days)
        moved[row] = weights @ np.abs(days.net).sum(axis=1)
        bounds[row] = np.inf
        if convex and np.isfinite(found[row]):
            prices, moves = weights @ dual_prices(stores, kwh[row], outcomes)[:, 0], kwh - kwh[row]
            energy = stores.problem.batteries["capacity"].sum() + np.abs(moves).sum(axis=1)
            margin = _MARGIN * np.abs([*prices, stores.problem.energy_value]).max() * energy
            rest = found[row] - costs.generator(kwh[row])
            bounds = np.fmax(bounds, listed + rest - moves @ prices - margin)
    return kwh[np.argmin(found + EXACT_FRICTION * stores.problem.usual_price * moved)]
