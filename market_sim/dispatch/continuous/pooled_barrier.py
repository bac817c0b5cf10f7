"""The two-stage problem of a fleet that forms one pool, and of that fleet less one EV."""

from functools import cached_property

import numpy as np

from market_sim.dispatch.continuous import mehrotra, pooled_newton, pooled_path, thresholds
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.pooled_newton import Net
from market_sim.dispatch.continuous.pooled_path import Box, Goal
from market_sim.dispatch.continuous.pooled_without import Nearby
from market_sim.dispatch.plan import Bracket
from strategies.view import Floats

_NEARBY_OUTCOMES = 100  # with fewer, there is nothing to gain by picking among them


class PooledBarrier:
    """It keeps an early point, from which smaller fleets are solved.

    `gap` is the aim and `tolerance` what is accepted, as in `central_path`. Its bounds are in $.
    """

    def __init__(self, network: Network, weights: Floats, gap: float, tolerance: float) -> None:
        self._network, self._goal, self._tolerance = network, Goal(gap, 0.1 * tolerance), tolerance
        arcs, problem, periods = network.arcs, network.stores.problem, network.periods
        places = [
            network.places(name).reshape(network.count, -1) for name in pooled_newton.FAMILIES
        ]
        self._arc = np.array(places).swapaxes(1, 2).ravel()
        self._outcome = np.arange(len(self._arc)) % network.count
        demand = network.demand[network.bus.T].ravel()
        self._net = Net(periods, len(self._arc), demand, weights, np.tile(weights, periods))
        linear, quadratic = network.output_prices()
        self._box = Box(
            self._variables(arcs.cost, linear),
            self._variables(arcs.quadratic, quadratic),
            self._upper(arcs.upper),
            np.append(weights[self._outcome], np.ones(periods)),
        )
        self._highest_price = float(network.highest_prices().max())
        self._fixed_cost = problem.costs.generator(network.low)
        point = np.array(
            mehrotra.central_point(self._box.cost, self._box.upper, network.first_mu())
        )
        y = np.zeros(len(demand))
        # A gap of about one EV's worth leaves the room that a solve without one needs.
        self._minimise(self._box, point, y, Goal(0.7 * network.energy_unit / problem.size))
        self._early = (point.copy(), y.copy())
        self.low, self.high, self._values = self._minimise(self._box, point, y, self._goal)
        self._y, self.bus_prices = y, y.reshape(periods, -1).T[:, None]
        self.dispatch = np.clip(network.low + self._values[-periods:], network.low, network.high)

    def values(self) -> Floats:
        """In the order of the network's arcs."""
        values = np.zeros(len(self._network.arcs.row) + 1)
        values[self._arc] = self._values[: len(self._arc)]
        return values[:-1]

    def _variables(self, arcs: Floats, dispatch: Floats) -> Floats:
        """In the method's order. An arc that the network left out, at index −1, gets 0."""
        return np.append(np.append(arcs, 0.0)[self._arc], dispatch)

    def _upper(self, arcs: Floats) -> Floats:
        network = self._network
        upper = self._variables(arcs, network.high - network.low)
        return np.maximum(upper, mehrotra.SLIVER * network.energy_unit, out=upper)

    def _minimise(
        self, box: Box, point: Floats, y: Floats, goal: Goal
    ) -> tuple[float, float, Floats]:
        """Bounds in $, and the values of the variables."""
        low, high, values = pooled_path.minimise(
            self._net, box, self._highest_price, goal, point, y
        )
        unit = self._network.price_unit
        return self._fixed_cost + low * unit, self._fixed_cost + high * unit, values

    def _minimise_within(self, upper: Floats, goal: Goal) -> tuple[float, float, Floats]:
        point = pooled_path.shrink(self._early[0], self._box.upper, upper)
        return self._minimise(self._box._replace(upper=upper), point, self._early[1].copy(), goal)

    @cached_property
    def _nearby(self) -> tuple[Nearby, Floats]:
        """The shortcut for smaller fleets, and how the dispatch moves for each kWh less."""
        network, size = self._network, self._network.stores.problem.size
        lost = min(0.5, 2 / size) * network.outcomes.capacity
        upper = self._upper(network.upper_for(network.outcomes.capacity - lost))
        values = self._minimise_within(upper, Goal(1e-4 * network.energy_unit / size))[2]
        drift = (network.low + values[-network.periods :] - self.dispatch) / (lost.sum() or 1)
        return Nearby(
            network, self._net, self._box, self._highest_price, self._y, self._early
        ), drift

    def shrunk(
        self, capacity: Floats, full: Bracket, taken: float, share: float, widest: float
    ) -> Bracket | None:
        """Bounds on the optimum with less capacity, or None if they are not close enough.

        They are within `share` of their distance from `full`, and from `full` plus `taken`, and
        never more than `widest` $ apart.
        """
        network, box = self._network, self._box
        upper = self._upper(network.upper_for(capacity))
        marks = (full.high, full.high + taken)

        def allowed(low: float, high: float) -> float:
            apart = min(max(low - mark, mark - high) for mark in marks)
            return min(share * apart, widest) - (full.high - full.low)

        by_pass = thresholds.suits(network.stores) and not network.costs.vary
        if share and network.count >= _NEARBY_OUTCOMES and by_pass:
            nearby, drift = self._nearby
            guess = self.dispatch + drift * (network.outcomes.capacity - capacity).sum()
            if found := nearby.bracket(upper, guess, allowed):
                return found
        mark, other = ((mark - self._fixed_cost) / network.price_unit for mark in marks)
        goal = self._goal._replace(
            share=0.99 * share,
            mark=mark,
            other_mark=other,
            widest=0.99 * widest / network.price_unit,
        )
        low, high, values = self._minimise_within(upper, goal)
        close = self._tolerance * network.price_unit + 1e-13 * abs(high)
        if not (np.isfinite(high) and high - low <= max(close, allowed(low, high))):
            return None
        paid = values * (box.cost + box.quadratic * values) * network.price_unit
        by_outcome = np.bincount(self._outcome, paid[: len(self._outcome)])
        return Bracket(low, high, self._fixed_cost + paid[len(self._outcome) :].sum() + by_outcome)
