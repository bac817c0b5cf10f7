"""Solves continuous markets with the compiled barrier method, and checks its proof."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.continuous import interior_point, pooled_newton, thresholds
from market_sim.dispatch.continuous.interior_point import Box, Goal
from market_sim.dispatch.continuous.leave_one_out import Nearby
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.newton import Net
from market_sim.dispatch.plan import Bracket
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats, Ints

# Gaps between the bounds, as shares of (the usual price × the fleet's capacity).
AIM = 1e-11
TOLERANCE = 1e-8

# The method needs an interior, so a variable with no room keeps this share of the capacity.
_SLIVER = 1e-15

_NEARBY_DAYS = 100  # with fewer, there is nothing to gain by picking among them


def _net(network: Network, weights: Floats, outputs: int) -> Net:
    return Net(
        network.periods,
        len(network.arcs.row),
        outputs,
        *network.arcs[:4],
        np.diff(network.row_start),
        network.period_of.astype(np.uint32),
        network.demand,
        weights,
        np.repeat(weights, np.diff(network.row_start)),
    )


def _dearest(network: Network) -> Floats:
    """For each day, a bound on the price of a kWh anywhere in the network."""
    arcs, stores = network.arcs, network.stores
    slope = np.abs(arcs.cost) + 2 * arcs.quadratic * arcs.upper
    round_trip = (stores.into * stores.out_of).min(initial=1)
    wear = stores.wear.max(initial=0) / network.price_unit
    return (np.maximum.reduceat(slope, network.arc_start[:-1]) + wear) / round_trip


def _start(network: Network) -> float:
    """The first barrier. One too large costs a step or two, and one too small costs dozens."""
    energy = max(network.energy_unit, np.abs(network.demand).max())
    return energy * max(1.0, np.abs(network.arcs.cost).max())


def _goal(network: Network, share: float = 0.0, *marks: float) -> Goal:
    return Goal(AIM * network.energy_unit, 0.1 * TOLERANCE * network.energy_unit, share, *marks)


def _proved(low: ArrayLike, high: ArrayLike, scale: float) -> np.ndarray:
    return np.isfinite(high) & (np.subtract(high, low) <= TOLERANCE * scale + 1e-13 * np.abs(high))


class Barrier:
    """The two-stage problem. It keeps an early point, from which smaller fleets are solved."""

    def __init__(self, network: Network, weights: Floats) -> None:
        self._network, self._net = network, _net(network, weights, network.periods)
        arcs, problem, periods = network.arcs, network.stores.problem, network.periods
        self._arc, self._day = np.arange(len(arcs.row)), network.arc_day
        self._pooled = len(network.demand) == network.bus.size or None  # if there are no chains
        if self._pooled:
            self._side_by_side(weights)
        linear, quadratic = network.output_prices()
        self._box = Box(
            self._variables(arcs.cost, linear),
            self._variables(arcs.quadratic, quadratic),
            self._upper(arcs.upper),
            np.append(weights[self._day], np.ones(periods)),
        )
        self._dearest = _dearest(network).max(keepdims=True)
        self._low_cost = problem.costs.generator(network.low)
        self._fixed_cost = self._low_cost + float(weights @ network.offset_for(network.capacity))
        point, y = interior_point.centre(self._box, _start(network)), np.zeros(len(network.demand))
        # A gap of about one EV's worth leaves the room that a solve without one needs.
        self._minimise(self._box, point, y, Goal(0.7 * network.energy_unit / problem.size))
        self._early = (point.copy(), y.copy())
        self.low, high, values = self._minimise(self._box, point, y, _goal(network))
        self._y = y
        self.converged = self._close(self.low, high)
        self.dispatch = np.clip(network.low + values[-periods:], network.low, network.high)

    @property
    def rows(self) -> int:
        return len(self._net.demand)

    def _side_by_side(self, weights: Floats) -> None:
        network = self._network
        places = [
            network.places(family).reshape(network.days, -1) for family in pooled_newton.FAMILIES
        ]
        self._arc = np.array(places).swapaxes(1, 2).ravel()
        self._day = np.arange(len(self._arc)) % network.days
        self._net = self._net._replace(
            arcs=len(self._arc),
            demand=network.demand[network.bus.T].ravel(),
            row_weights=np.tile(weights, network.periods),
        )

    def _variables(self, arcs: Floats, dispatch: Floats) -> Floats:
        """In the method's order. An arc that the network left out, at index −1, gets 0."""
        return np.append(np.append(arcs, 0.0)[self._arc], dispatch)

    def _upper(self, arcs: Floats) -> Floats:
        network = self._network
        upper = self._variables(arcs, network.high - network.low)
        return np.maximum(upper, _SLIVER * network.energy_unit, out=upper)

    def _close(self, low: float, high: float) -> bool:
        return bool(_proved(low, high, self._network.energy_unit * self._network.price_unit))

    def _minimise(
        self, box: Box, point: Floats, y: Floats, goal: Goal, net: Net | None = None
    ) -> tuple[float, float, Floats]:
        """Bounds in $, and the values of the variables."""
        low, high, values = interior_point.minimise_one(
            net or self._net, self._pooled, box, self._dearest, goal, point, y
        )
        unit = self._network.price_unit
        return self._fixed_cost + low * unit, self._fixed_cost + high * unit, values

    def _minimise_within(
        self, upper: Floats, goal: Goal, net: Net | None = None
    ) -> tuple[float, float, Floats]:
        point = interior_point.shrink(self._early[0], self._box.upper, upper)
        return self._minimise(
            self._box._replace(upper=upper), point, self._early[1].copy(), goal, net
        )

    @cached_property
    def _nearby(self) -> tuple[Nearby, Floats]:
        """The shortcut for smaller fleets, and how the dispatch moves for each kWh less."""
        network, size = self._network, self._network.stores.problem.size
        lost = min(0.5, 2 / size) * network.capacity
        upper = self._upper(network.upper_for(network.capacity - lost))
        values = self._minimise_within(upper, Goal(1e-4 * network.energy_unit / size))[2]
        drift = (network.low + values[-network.periods :] - self.dispatch) / (lost.sum() or 1)
        return Nearby(network, self._net, self._box, self._dearest, self._y, self._early), drift

    def shrunk(self, capacity: Floats, full: Bracket, taken: float, share: float) -> Bracket | None:
        """Bounds on the optimum with less capacity, or None if they are not close enough.

        They are within `share` of their distance from `full`, and from `full` plus `taken`.
        """
        network, box = self._network, self._box
        upper = self._upper(network.upper_for(capacity))
        marks = (full.high, full.high + taken)

        def allowed(low: float, high: float) -> float:
            apart = min(max(low - mark, mark - high) for mark in marks)
            return share * apart - (full.high - full.low)

        if share and network.days >= _NEARBY_DAYS and thresholds.suits(network.stores):
            nearby, drift = self._nearby
            guess = self.dispatch + drift * (network.capacity - capacity).sum()
            if found := nearby.bracket(upper, guess, allowed):
                return found
        net = None if self._pooled else self._net._replace(demand=network.demand_for(capacity))
        offset = network.offset_for(capacity)
        moved = float(self._net.weights @ (offset - network.offset_for(network.capacity)))
        scaled = ((mark - self._fixed_cost - moved) / network.price_unit for mark in marks)
        low, high, values = self._minimise_within(upper, _goal(network, 0.99 * share, *scaled), net)
        low, high = low + moved, high + moved
        if not (self._close(low, high) or high - low <= allowed(low, high)):
            return None
        paid = values * (box.cost + box.quadratic * values) * network.price_unit
        by_day = np.bincount(self._day, paid[: len(self._day)])
        return Bracket(low, high, self._low_cost + offset + paid[len(self._day) :].sum() + by_day)


def _solve_days(network: Network) -> tuple[Floats, Floats, Ints]:
    """Each arc's value, each row's price, and the days whose bounds did not meet."""
    arcs, unit = network.arcs, network.energy_unit
    values = np.zeros(len(arcs.row))
    net = _net(network, np.ones(network.days), 0)
    first_row = network.row_start[network.arc_day].astype(np.uint32)
    net = net._replace(row=net.row - first_row, other=net.other - first_row)
    box = Box(arcs.cost, arcs.quadratic, arcs.upper, np.ones(len(values)))
    parts = np.column_stack([network.arc_start, network.row_start, np.arange(network.days + 1)])
    start = interior_point.centre(box, _start(network)), np.zeros(len(network.demand))
    found = interior_point.minimise(
        net, None, box, parts, _dearest(network), _goal(network), *start, values
    )
    return values, start[1], np.flatnonzero(~_proved(found[:, 0], found[:, 1], unit))


def day_prices(stores: Stores, dispatch: Floats, capacity: Floats) -> Floats:
    """Days × periods, in $/kWh."""
    network = Network(stores, capacity, dispatch)
    _, rows, unproved = _solve_days(network)
    prices = rows[network.bus] * network.price_unit
    if len(unproved):
        from market_sim.dispatch.continuous import highs

        prices[unproved] = highs.day_prices(stores, dispatch, capacity[unproved])
    return prices


def schedule_days(stores: Stores, dispatch: Floats, capacity: Floats) -> Flows:
    network = Network(stores, capacity, dispatch)
    values, _, unproved = _solve_days(network)
    for day in unproved:
        from market_sim.dispatch.continuous.highs import day_values

        own = slice(*network.arc_start[day : day + 2])
        values[own] = day_values(stores, capacity[day], dispatch)
    return network.flows(values)
