"""Solves continuous markets with the compiled barrier method, and checks its proof."""

from functools import cached_property

import numpy as np

from market_sim.dispatch import interior
from market_sim.dispatch.network import Network
from market_sim.dispatch.plan import Bracket
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats

# Gaps between the bounds, as shares of (the largest price × the fleet's capacity).
AIM = 1e-11
TOLERANCE = 1e-8

# The method needs an interior, so a variable with no room keeps this share of the capacity.
_SLIVER = 1e-15
WARM = [1.0, 1]


def _net(network: Network, weights: Floats) -> tuple[np.ndarray, ...]:
    return (*network.arcs[:4], network.row_start, network.period_of, weights)


def _dearest(network: Network) -> Floats:
    """For each day, a bound on the price of a kWh anywhere in the network."""
    arcs, stores = network.arcs, network.stores
    slope = np.abs(arcs.cost) + 2 * arcs.quadratic * arcs.upper
    return np.maximum.reduceat(slope, network.arc_start[:-1]) / (stores.into * stores.out_of).min(
        initial=1
    )


class Barrier:
    """The two-stage problem. It keeps an early point, from which smaller fleets are solved."""

    def __init__(self, network: Network, weights: Floats) -> None:
        self._network, self._net = network, _net(network, weights)
        arcs, costs = network.arcs, network.stores.problem.costs
        self._box = (
            np.append(arcs.cost, costs.generator_price / network.price_unit),
            np.append(arcs.quadratic, np.zeros(network.periods)),
            self._upper(arcs.upper),
            np.append(weights[network.arc_day], np.ones(network.periods)),
        )
        self._dearest = _dearest(network).max()
        self._fixed_cost = costs.generator(network.low)
        y = np.zeros(len(network.demand))
        point = interior.centre(self._net, network.periods, self._box, y, network.energy_unit)
        one_ev = network.energy_unit / max(1, network.stores.problem.size)
        self._minimise(self._box, point, y, WARM[0] * one_ev)
        self._early = (point.copy(), y.copy())
        self.low, high, values = self._minimise(self._box, point, y, AIM * network.energy_unit)
        self.converged = self._close(self.low, high)
        self.dispatch = np.clip(network.low + values[len(arcs.row) :], network.low, network.high)

    def _upper(self, arcs: Floats) -> Floats:
        network = self._network
        return np.maximum(
            np.append(arcs, network.high - network.low), _SLIVER * network.energy_unit
        )

    def _close(self, low: float, high: float) -> bool:
        network = self._network
        return high - low <= TOLERANCE * network.energy_unit * network.price_unit + 1e-13 * abs(
            high
        )

    def _minimise(
        self,
        box: tuple[Floats, ...],
        point: Floats,
        y: Floats,
        gap: float,
        share: float = 0.0,
        marks: tuple[float, float] = (0.0, 0.0),
    ) -> tuple[float, float, Floats]:
        """Bounds in $, and the values of the variables."""
        network, unit = self._network, self._network.price_unit
        goal = np.array([gap, share, *((mark - self._fixed_cost) / unit for mark in marks)])
        values = np.zeros(len(box[0]))
        low, high, self.steps = interior.minimise(
            self._net, network.periods, box, network.demand, self._dearest, point, y, goal, values
        )
        return self._fixed_cost + low * unit, self._fixed_cost + high * unit, values

    @cached_property
    def _early_barrier(self) -> float:
        point, weight = self._early[0], self._box[3]
        return float(weight @ (point[0] * point[2] + point[1] * point[3]) / (2 * weight.sum()))

    def shrunk(self, capacity: Floats, full: Bracket, taken: float, share: float) -> Bracket | None:
        """Bounds on the optimum with less capacity, or None if they are not close enough.

        They are within `share` of their distance from `full`, and from `full` plus `taken`.
        """
        network = self._network
        cost, quadratic, upper, weight = self._box
        box = (cost, quadratic, self._upper(network.upper_for(capacity)), weight)
        point, y = (array.copy() for array in self._early)
        if WARM[1] == 0:
            point = interior.centre(self._net, network.periods, box, y, self._early_barrier)
        else:
            ratio = box[2] / upper
            point[:2] *= ratio
            lift = np.minimum(point[2], point[3]) * (1 / ratio - 1)
            point[2:] += lift
        marks = (full.high, full.high + taken)
        low, high, values = self._minimise(
            box, point, y, AIM * network.energy_unit, 0.99 * share, marks
        )
        apart = min(max(low - mark, mark - high) for mark in marks)
        if not (self._close(low, high) or high - low + full.high - full.low <= share * apart):
            return None
        paid = values * (cost + quadratic * values) * network.price_unit
        by_day = np.add.reduceat(paid, network.arc_start)
        return Bracket(low, high, self._fixed_cost + by_day[:-1] + by_day[-1])


def schedule_days(stores: Stores, dispatch: Floats, capacity: Floats) -> Flows:
    network = Network(stores, capacity, dispatch)
    arcs, unit = network.arcs, network.energy_unit
    values = np.zeros(len(arcs.row))
    gaps = interior.minimise_days(
        _net(network, np.ones(network.days)),
        network.periods,
        (arcs.cost, arcs.quadratic, arcs.upper, np.ones(len(values))),
        network.demand,
        _dearest(network),
        network.arc_start,
        unit,
        np.array([AIM * unit, 0, 0, 0]),
        values,
    )
    for day in np.flatnonzero(~(gaps <= TOLERANCE * unit)):
        from market_sim.dispatch.highs import day_values

        WARM.append(gaps[day] / unit)
        own = slice(*network.arc_start[day : day + 2])
        values[own] = day_values(stores, capacity[day], dispatch)
    return network.flows(values)
