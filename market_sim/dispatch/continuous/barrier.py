"""Solves continuous markets with the barrier method, and checks its proof."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.continuous import thresholds
from market_sim.dispatch.continuous.central_path import JointOutcomes, SeparateOutcomes
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.pooled_barrier import PooledBarrier
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.plan import Bracket
from market_sim.dispatch.stores import Flows, Stores
from market_sim.runtime.progress import announce
from strategies.view import Floats

# Gaps between the bounds, as shares of (the usual price × the fleet's capacity).
AIM = 1e-11
AIM_WITH_FRICTION = 1e-13  # a needless kWh costs only the friction, so the gap must be far smaller
TOLERANCE = 1e-8


def _gaps(network: Network, gap: float) -> tuple[float, float]:
    """What to aim at and what to accept, in `price_unit`, if `gap` $ is close enough."""
    loose = gap / network.price_unit
    aim = AIM_WITH_FRICTION if network.stores.problem.friction else AIM
    return max(aim * network.energy_unit, loose), TOLERANCE * network.energy_unit + loose


def _proved(low: ArrayLike, high: ArrayLike, tolerance: float) -> np.ndarray:
    return np.isfinite(high) & (np.subtract(high, low) <= tolerance + 1e-13 * np.abs(high))


class Barrier:
    """The two-stage problem: its `dispatch`, and bounds `low` and `high` in $ on its optimum.

    With a `gap` in $, it stops once they are that close.
    """

    def __init__(self, network: Network, weights: Floats, gap: float = 0.0) -> None:
        self.network, self.rows, self._pooled = network, network.rows, None
        aim, tolerance = _gaps(network, gap)
        if not len(network.chains.outcome) and len(network.stores.steps):
            pooled = PooledBarrier(network, weights, aim, tolerance)
            self.low, self.high = pooled.low, pooled.high
            # A scarcity price can magnify its rounding, which the general method damps.
            if _proved(self.low, self.high, tolerance * network.price_unit):
                self._pooled = pooled
        if self._pooled is None:
            self._general = JointOutcomes(network, weights)
            fixed = network.costs.generator(network.low)
            fixed += float(weights @ network.offsets())
            bounds = self._general.solve(aim, tolerance)
            self.low, self.high = (fixed + float(each[0]) * network.price_unit for each in bounds)
        found = self._pooled or self._general
        self.dispatch = found.dispatch
        self.prices = found.bus_prices * network.price_unit  # outcomes × buses × periods, in $/kWh
        self.converged = bool(_proved(self.low, self.high, tolerance * network.price_unit))

    @cached_property
    def values(self) -> Floats:
        """Of the network's arcs."""
        if self._pooled:
            return self._pooled.values()
        return self.network.by_arc(self._general.bus_arcs, self._general.chain_arcs)

    @cached_property
    def potentials(self) -> Floats:
        """The price of each of the network's rows, in its `price_unit`."""
        if self._pooled:
            return self._pooled.bus_prices.ravel()
        return self.network.by_row(self._general.bus_prices, self._general.chain_prices())

    def shrunk(
        self, capacity: Floats, full: Bracket, taken: float, share: float, widest: float
    ) -> Bracket | None:
        """Bounds on the optimum with less capacity, from a warm start, which only a pool has."""
        return self._pooled.shrunk(capacity, full, taken, share, widest) if self._pooled else None


def solve_outcomes(
    network: Network, gap: float = 0.0
) -> tuple[SeparateOutcomes, Floats, np.ndarray]:
    """Under a fixed dispatch: the solution, bounds in $ (2 × outcomes), and which are close.

    The bounds leave out the generator's cost.
    """
    aim, tolerance = _gaps(network, gap)
    found = SeparateOutcomes(network)
    low, high = bounds = np.array(found.solve(aim, tolerance))
    costs = bounds * network.price_unit + network.offsets()
    return found, costs, _proved(low, high, tolerance)


def _announce_fallback(count: int) -> None:
    announce(
        f"The barrier method missed its tolerance on {count:,} of the outcomes, so HiGHS takes over"
    )


def outcome_prices(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Floats:
    """Outcomes × buses × periods, in $/kWh."""
    network = Network(stores, outcomes, dispatch, for_prices=True)
    found, _, proved = solve_outcomes(network)
    prices = found.bus_prices * network.price_unit
    if len(unproved := np.flatnonzero(~proved)):
        from market_sim.dispatch.continuous import highs

        _announce_fallback(len(unproved))
        prices[unproved] = highs.outcome_prices(stores, dispatch, outcomes[unproved])
    return prices


def schedule_pool(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Flows:
    """For one pool under a quadratic cost of surplus. The barrier puts no friction on a pool.

    Where its cost is curved, all best schedules have the same surplus. With that fixed, prices are
    linear, and the pass along the day breaks the ties.
    """
    problem, costs = stores.problem, outcomes.costs
    found = schedule_outcomes(stores.with_friction(0), dispatch, outcomes)
    shortfall, curved = costs.demand - dispatch, costs.surplus_quadratic > 0
    surplus = np.maximum(0, -shortfall - found.net) * curved
    # Dearer than any other use of a kWh, so that there is no further surplus.
    most = np.maximum(0, -shortfall) + problem.batteries["capacity"].sum()
    steepest = np.abs(costs.surplus_price) + 2 * costs.surplus_quadratic * most
    barred = 2 * max(steepest.max(), np.abs(costs.reserve_price).max(), problem.usual_price)
    prices = costs.reserve_price, np.where(curved, barred, costs.surplus_price)
    stay, leave = (room[:, 0].T.copy() for room in stores.pooled(outcomes.capacity))
    flows = thresholds.best_flows(problem, shortfall + surplus, *prices, stay, leave)
    flows.fallbacks = found.fallbacks
    return flows


def schedule_outcomes(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Flows:
    network = Network(stores, outcomes, dispatch)
    found, _, proved = solve_outcomes(network)
    if not len(unproved := np.flatnonzero(~proved)):
        return found.flows()
    from market_sim.dispatch.continuous.highs import outcome_values

    _announce_fallback(len(unproved))
    values = network.by_arc(found.bus_arcs, found.chain_arcs)
    for outcome in unproved:
        values[slice(*network.arc_start[outcome : outcome + 2])] = outcome_values(
            stores, outcomes[outcome : outcome + 1], dispatch
        )
    flows = network.flows(values)
    flows.fallbacks = len(unproved)
    return flows
