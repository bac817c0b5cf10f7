"""Checks a continuous plan on fresh samples, with solves no closer than the check needs."""

import numpy as np

from market_sim.dispatch.continuous.barrier import Barrier, solve_outcomes
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.price_taking import profits
from market_sim.dispatch.outcomes import Sampled
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.stores import Stores
from strategies.view import Floats

_BLOCK = 1_000_000  # deadlines handled at once
_SCALING = 1e-4


def check(
    stores: Stores, sample: Sampled, dispatch: Floats, gap: float
) -> tuple[float, float, Floats] | None:
    """The sample's optimum and the dispatch's cost, within `gap` $, and the optimum's prices.

    It is None if the barrier method fails.
    """
    best = Barrier(Network(stores, sample, weights=sample.weights), sample.weights, gap)
    _, bounds, proved = solve_outcomes(Network(stores, sample, dispatch), gap)
    if not (best.converged and proved.all()):
        return None
    achieved = stores.problem.costs.generator(dispatch) + float(sample.weights @ bounds[1])
    return best.low, achieved, best.prices


def profit_table(stores: Stores, prices: Floats) -> Floats:
    """Outcomes × kinds × deadlines: what a kWh of capacity earns alone at its bus's prices.

    `prices` is outcomes × buses × periods.
    """
    problem = stores.problem
    batteries = problem.batteries[np.unique(stores.kind, return_index=True)[1]]
    table = np.empty((len(prices), *stores.shape))
    for bus in np.unique(stores.bus):
        there = stores.bus == bus
        table[:, there] = profits(batteries[there], prices[:, bus], problem.energy_value)
    return table / batteries["capacity"][:, None]


def stakes_by_deadline(stores: Stores, prices: Floats, strata: Strata) -> Floats:
    """2 × kinds × deadlines: the usual size of a price taker's profit, and of its net sales.

    They are root mean squares over the outcomes, in $ for each kWh of capacity. Net sales are the
    slope of the profit when all prices are scaled, by the envelope theorem.
    """
    profit = profit_table(stores, prices)
    sales = (profit_table(stores, prices * (1 + _SCALING)) - profit) / _SCALING
    return np.sqrt([strata.mean(table**2) for table in (profit, sales)])


def mean_by_ev(stores: Stores, table: Floats, sample: Sampled) -> Floats:
    """Each EV's mean of such a table, over the sample's outcomes."""
    deadlines, table = sample.deadlines, table * sample.weights[:, None, None]
    total, size = np.zeros(len(stores.kind)), max(1, _BLOCK // len(stores.kind))
    for first in range(0, len(deadlines), size):
        outcomes = np.arange(first, min(first + size, len(deadlines)))
        total += table[outcomes[:, None], stores.kind, deadlines[outcomes]].sum(axis=0)
    return total * stores.problem.batteries["capacity"]
