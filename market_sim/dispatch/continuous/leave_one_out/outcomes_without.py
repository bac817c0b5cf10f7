"""What the sampled outcomes of a solved market cost without one EV, or with another report."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.barrier import Barrier, solve_outcomes
from market_sim.dispatch.continuous.compiling import entry_point
from market_sim.dispatch.continuous.leave_one_out import (
    adding,
    augmenting,
    rerouting,
    residual,
    transfers,
)
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.program import Chains
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.stores import Stores
from market_sim.runtime.progress import track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_BLOCKS = 8  # of outcomes, for the threads
_MIN_ROOM = 1e-5  # of the smallest battery

Records = NDArray[np.void]


class Cuts(NamedTuple):
    """Outcomes' costs in $, but for the generator's, above their optimum with the whole fleet.

    Each is at most `high` where it was solved, and everywhere at least `low` − `prices` · the move.
    """

    high: Floats
    low: Floats
    bus_prices: Floats  # in $/kWh, with last axes of buses × periods

    @property
    def prices(self) -> Floats:
        """At the bus `grid`."""
        return self.bus_prices[..., 0, :]


class OutcomesWithout:
    """For a network whose limits are in proportion to the capacity, and its optimum.

    That is a `dispatch` in kWh, a `flow` on each arc and a `price` for each row. An EV in an
    outcome is so many kWh of a *slot*: a place in the flattened outcomes × kinds × deadlines.
    Slots must come in the order of their outcomes.
    """

    def __init__(self, network: Network, dispatch: Floats, flow: Floats, price: Floats) -> None:
        self.network, self.dispatch = network, dispatch
        stores, arcs = network.stores, network.arcs
        demand = network.demand.copy()
        demand[network.bus] -= dispatch - network.low
        rows = np.column_stack([arcs.row, arcs.other])
        rows -= network.row_start.astype(rows.dtype)[network.arc_outcome, None]
        pool = np.stack([network.places(family) for family in ("stay", "leave")], axis=-1)
        # The reserves' limits must not bind with one more EV either.
        upper, own = arcs.upper.copy(), self._batteries
        for family in ("shortfall", "surplus"):
            upper[network.places(family)] += max(own["charge"].max(), own["discharge"].max())
        self._solved = residual.Solved(
            periods=network.periods,
            bus_rows=network.buses * network.periods,
            row_start=network.row_start,
            arc_start=network.arc_start,
            rows=rows.view(np.int32),
            gains=np.column_stack([arcs.gain, arcs.other_gain]),
            cost=arcs.cost,
            quadratic=arcs.quadratic,
            upper=upper,
            flow=np.clip(flow, 0, arcs.upper),
            demand=demand,
            price=np.ascontiguousarray(price),
            pool=np.ascontiguousarray(pool.sum(axis=1)),  # continuous energy has at most one pool
            penalty=float(network.highest_prices().max()),
            min_room=_MIN_ROOM * stores.smallest,
        )
        low, self._high = _optimal_bounds(self._solved).T * network.price_unit
        self.gaps = np.maximum(0, self._high - low)  # by outcome, in $
        self.bus_prices = price[network.bus_rows] * network.price_unit  # in $/kWh
        self.prices = self.bus_prices[:, 0]

        outcome, kind, deadline = stores.chains(network.outcomes.capacity)
        self._chains = np.ravel_multi_index(
            (outcome, kind, deadline), network.outcomes.capacity.shape
        )
        self._lengths = deadline - stores.arrival[kind] + 1
        rows_before = (
            np.cumsum(self._lengths) - self._lengths + self._solved.bus_rows * (outcome + 1)
        )
        self._first_rows = rows_before - network.row_start[outcome]
        kinds = np.arange(len(stores.arrival))
        self._came_with = -stores.charge_worth(stores.floor - stores.initial, kinds)

    @classmethod
    def of_barrier(cls, barrier: Barrier) -> Self:
        return cls(barrier.network, barrier.dispatch, barrier.values, barrier.potentials)

    @classmethod
    def at_dispatch(cls, stores: Stores, outcomes: Outcomes, dispatch: Floats) -> Self | None:
        """For a dispatch that another method found. It is None if the barrier method fails."""
        network = Network(stores, outcomes, dispatch)
        found, _, proved = solve_outcomes(network)
        flow = network.by_arc(found.bus_arcs, found.chain_arcs)
        price = network.by_row(found.bus_prices, found.chain_prices())
        return cls(network, dispatch, flow, price) if proved.all() else None

    def slots(self, outcomes: Ints, evs: Ints, deadlines: Ints) -> Ints:
        """The slots of EVs with these deadlines. The three arrays are broadcast together."""
        stores = self.network.stores
        deadlines = deadlines * (deadlines >= stores.problem.batteries["arrival"][evs])
        return (outcomes * stores.shape[0] + stores.kind[evs]) * stores.shape[1] + deadlines

    def table(self, slots: Ints, kwh: Floats) -> tuple[Floats, Floats, Floats]:
        """At the same dispatch: the profit, a bound on the cost, and what was given to the grid."""
        still = np.zeros((1, self.network.periods))
        found, flows = self._without(slots, kwh, still, self.network.buses > 1, priced=False)
        return found[0], found[1], flows

    def cuts(self, slots: Ints, kwh: Floats, moves: Floats, *, exactly: bool) -> Cuts:
        """For outcomes × EVs of slots, with a move of the dispatch for each EV, or for each slot.

        Unless they are solved `exactly`, only `high` is proved. With lines they must be.
        """
        found, prices = self._without(slots, kwh, moves, exactly, priced=True)
        _, high, low = found.reshape(3, *slots.shape)
        prices = prices.reshape(*slots.shape, -1, self.network.periods) * self.network.price_unit
        if exactly:
            return Cuts(high, low - self._high[:, None], prices)
        return Cuts(high, high + (prices[:, :, 0] * moves).sum(axis=2), prices)

    def by_report(self, slots: Ints, evs: Ints, wanted: NDArray[np.bool_]) -> Floats:
        """Bounds in $ on an outcome's whole cost, if the EV in each slot made another report.

        `wanted` is slots × reports 0..T. The answer is slots × (lower, upper) × reports.
        """
        network, problem = self.network, self.network.stores.problem
        kwh = problem.batteries["capacity"][evs]
        removals, came_with = self._removals(slots, kwh)
        bounds = _with_reports(self._solved, removals, self._batteries[evs], wanted)
        bounds *= network.price_unit
        bounds[:, 1] += self._high[removals["outcome"], None]
        parked = self._came_with[network.stores.kind[evs]] * kwh
        return bounds + (self._fixed[removals["outcome"]] + parked - came_with)[:, None, None]

    @cached_property
    def _fixed(self) -> Floats:
        """The part of each outcome's cost that is on no arc."""
        network = self.network
        generator = network.costs.generator(self.dispatch)
        return generator + network.offsets()

    @cached_property
    def _batteries(self) -> Records:
        """Each EV's battery as a chain of its own."""
        stores, unit = self.network.stores, self.network.price_unit
        chains, kind = Chains.per_kwh(stores)._asdict(), stores.kind
        batteries = np.zeros(len(kind), adding.BATTERY)
        for name in ("first", "into", "out_of"):
            batteries[name] = chains[name][kind]
        for name in ("brought", "usable", "need", "charge", "discharge"):
            batteries[name] = chains[name][kind] * stores.problem.batteries["capacity"]
        for name in ("wear", "need_value"):
            batteries[name] = chains[name][kind] / unit
        batteries["value"] = stores.problem.energy_value / unit
        return batteries

    def _without(
        self, slots: Ints, kwh: Floats, moves: Floats, exactly: bool, priced: bool
    ) -> tuple[Floats, Floats]:
        removals, came_with = self._removals(slots.ravel(), np.ravel(kwh))
        edges = np.linspace(0, self.network.count, _BLOCKS + 1).astype(int).tolist()

        def block(outcomes: slice) -> tuple[Floats, Floats]:
            own = slice(*np.searchsorted(removals["outcome"], [outcomes.start, outcomes.stop]))
            shifts = moves if moves.ndim == 2 else moves[outcomes].reshape(-1, moves.shape[2])
            return _without(self._solved, removals[own], shifts, exactly, priced)

        blocks = in_threads(block, list(map(slice, edges, edges[1:])), len(removals) > 1000)
        found, by_bus = zip(*track(blocks, "Leaving EVs out", _BLOCKS), strict=True)
        return np.vstack(found).T * self.network.price_unit - came_with, np.vstack(by_bus)

    def _removals(self, slots: Ints, kwh: Floats) -> tuple[Records, Floats]:
        """What to remove, and the worth in $ of the charge that it came with."""
        network, stores = self.network, self.network.stores
        outcome, kind, deadline = np.unravel_index(slots, network.outcomes.capacity.shape)
        chained = (stores.pool[kind] < 0) & (deadline > 0)
        chain = np.searchsorted(self._chains, slots[chained])
        removals = np.zeros(len(slots), residual.REMOVAL)
        removals["outcome"], removals["size"] = outcome, kwh * (deadline > 0)
        came_with = self._came_with[kind] * removals["size"]
        removals["bus"] = stores.bus[kind]
        removals["first_period"] = stores.arrival[kind] - 1
        removals["end_period"] = deadline * ~chained
        removals["first_row"][chained] = self._first_rows[chain]
        removals["end_row"][chained] = self._first_rows[chain] + self._lengths[chain]
        share = kwh[chained] / network.outcomes.capacity.flat[slots[chained]]
        removals["size"][chained] = np.minimum(1, share)
        return removals, came_with


@entry_point()
def _optimal_bounds(solved: residual.Solved) -> Floats:
    """Outcomes × (lower, upper)."""
    bounds = np.empty((len(solved.row_start) - 1, 2))
    for outcome in range(len(bounds)):
        net = residual.residual_of(solved, outcome, 0)
        bounds[outcome, 0] = residual.lower_bound(net)
        bounds[outcome, 1] = residual.optimal_upper_bound(net)
    return bounds


@entry_point("Compiling the pricing of large fleets, once for this installation (about 30 s)")
def _without(
    solved: residual.Solved, removals: Records, shifts: Floats, exactly: bool, priced: bool
) -> tuple[Floats, Floats]:
    """Solve an outcome for each removal, with the dispatch moved by each shift in turn.

    The first answer has the rise in the lower bound at the old prices, the rise in the upper bound,
    and, if it is solved `exactly`, the lower bound at the new prices for the old dispatch.
    If `priced`, the second has the buses' new prices, or else the flows that were removed.
    """
    found, job = np.zeros((len(removals), 3)), 0
    by_bus = np.zeros((len(removals), solved.bus_rows if priced else solved.periods))
    while job < len(removals):
        outcome = removals[job]["outcome"]
        net = residual.residual_of(solved, outcome, 0)
        # Free transfers keep the flow optimal, and leave the slower search little to do.
        listed = transfers.transfers_of(net, residual.FREE if exactly else np.inf)
        routes, search = rerouting.routes_for(listed), augmenting.search_for(net)
        while job < len(removals) and removals[job]["outcome"] == outcome:
            found[job, 0] = residual.remove(net, removals[job])
            for t in range(net.periods):
                by_bus[job, t] = net.imbalance[removals[job]["bus"] * net.periods + t]
                net.imbalance[t] -= shifts[job % len(shifts), t]
            rerouting.reroute(net, listed, routes)
            if exactly:
                augmenting.rebalance(net, search)
                removed = residual.removed_demand(net, removals[job])
                found[job, 2] = residual.lower_bound(net) - removed
            for bus in range(net.buses if priced else 0):
                by_bus[job, bus] = net.price[bus] + (0.0 if exactly else routes.potential[bus])
            found[job, 1] = residual.upper_bound_rise(net)
            residual.restore_flow(net)
            if exactly:
                residual.restore_prices(net)
            job += 1
    return found, by_bus


@entry_point("Compiling the pricing of reports, once for this installation (about 10 s)")
def _with_reports(
    solved: residual.Solved, removals: Records, batteries: Records, wanted: NDArray[np.bool_]
) -> Floats:
    bounds, job = np.zeros((len(removals), 2, solved.periods + 1)), 0
    while job < len(removals):
        place = (removals[job]["outcome"], removals[job]["bus"])
        net = residual.residual_of(solved, *place)
        search = augmenting.search_for(net)
        while job < len(removals) and (removals[job]["outcome"], removals[job]["bus"]) == place:
            own = (removals[job], batteries[job], wanted[job])
            adding.bound_reports(net, search, *own, bounds[job])
            job += 1
    return bounds
