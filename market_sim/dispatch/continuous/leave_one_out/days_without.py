"""What the sampled days of a solved market cost without one EV, as the dispatch moves."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import entry_point
from market_sim.dispatch.continuous.leave_one_out import augmenting, rerouting, solved_days
from market_sim.runtime.progress import track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

if TYPE_CHECKING:
    from market_sim.dispatch.continuous.barrier import Barrier

_BLOCKS = 8  # of days, for the threads


class Cuts(NamedTuple):
    """Days' costs in $, but for the generator's, above their optimum with the whole fleet.

    Each is at most `high` where it was solved, and everywhere at least `low` − `prices` · the move.
    """

    high: Floats
    low: Floats
    prices: Floats  # in $/kWh, with a last axis of periods


class DaysWithout:
    """For a solved network whose limits are in proportion to the capacity.

    An EV on a day is so many `kwh` of a *slot*: a place in the flattened days × kinds × deadlines.
    Slots come in the order of their days. Costs are measured from the barrier's own flows.
    """

    def __init__(self, barrier: "Barrier") -> None:
        self._network = network = barrier.network
        stores, arcs = network.stores, network.arcs
        demand = network.demand.copy()
        demand[network.bus] -= barrier.dispatch - network.low
        rows = np.column_stack([arcs.row, arcs.other])
        rows -= network.row_start.astype(rows.dtype)[network.arc_day, None]
        pool = np.stack([network.places(family) for family in ("stay", "leave")], axis=-1)
        self._days = solved_days.Solved(
            network.periods,
            network.row_start,
            network.arc_start,
            rows.view(np.int32),
            np.column_stack([arcs.gain, arcs.other_gain]),
            arcs.cost,
            arcs.quadratic,
            arcs.upper,
            demand,
            np.clip(barrier.values, 0, arcs.upper),
            np.ascontiguousarray(barrier.potentials),
            np.ascontiguousarray(pool.sum(axis=1)),  # continuous energy has at most one pool
            float(network.dearest_by_day().max()),
            1e-5 * stores.smallest,
            np.empty(2 * len(rows), dtype=np.int32),
            np.zeros(2 * len(demand) + 2, dtype=np.int64),
        )
        low, self._high = solved_days.sort_ends(self._days).T * network.price_unit
        self.gaps = np.maximum(0, self._high - low)
        self.prices = barrier.potentials[network.bus] * network.price_unit

        day, kind, deadline = stores.chains(network.capacity)
        self._chains = np.ravel_multi_index((day, kind, deadline), network.capacity.shape)
        self._lengths = deadline - stores.arrival[kind] + 1
        rows_before = np.cumsum(self._lengths) - self._lengths + network.periods * (day + 1)
        self._first_rows = rows_before - network.row_start[day]
        kinds = np.arange(len(stores.arrival))
        self._came_with = -stores.charge_worth(stores.floor - stores.initial, kinds)

    def table(self, slots: Ints, kwh: Floats) -> tuple[Floats, Floats, Floats]:
        """At the same dispatch: the profit, a bound on the cost, and what was given to the grid."""
        still = np.zeros((1, self._network.periods))
        found, flows = self._solve(slots, kwh, still, exactly=False, priced=False)
        return found[0], found[1], flows

    def cuts(self, slots: Ints, kwh: Floats, moves: Floats, *, exactly: bool) -> Cuts:
        """For days × EVs of slots, with a move of the dispatch for each EV, or for each slot.

        Unless they are solved `exactly`, only `high` is proved.
        """
        found, prices = self._solve(slots, kwh, moves, exactly, priced=True)
        _, high, low = found.reshape(3, *slots.shape)
        prices = prices.reshape(*slots.shape, -1) * self._network.price_unit
        if exactly:
            return Cuts(high, low - self._high[:, None], prices)
        return Cuts(high, high + (prices * moves).sum(axis=2), prices)

    def _solve(
        self,
        slots: Ints,
        kwh: Floats,
        moves: Floats,
        exactly: bool,
        priced: bool,
    ) -> tuple[Floats, Floats]:
        losses, sizes, came_with = self._losses(slots.ravel(), np.ravel(kwh))
        edges = np.linspace(0, self._network.days, _BLOCKS + 1).astype(int).tolist()

        def block(days: slice) -> tuple[Floats, Floats]:
            own = slice(*np.searchsorted(losses[:, 0], [days.start, days.stop]))
            shifts = moves if moves.ndim == 2 else moves[days].reshape(-1, moves.shape[2])
            return _solve(self._days, losses[own], sizes[own], shifts, exactly, priced)

        blocks = in_threads(block, list(map(slice, edges, edges[1:])), len(losses) > 1000)
        found, lines = zip(*track(blocks, "Leaving EVs out of each day", _BLOCKS), strict=True)
        return np.vstack(found).T * self._network.price_unit - came_with, np.vstack(lines)

    def _losses(self, slots: Ints, kwh: Floats) -> tuple[Ints, Floats, Floats]:
        """The arguments of `take_out`, and the part of the day's offset that goes with them."""
        network, stores = self._network, self._network.stores
        day, kind, deadline = np.unravel_index(slots, network.capacity.shape)
        chained = (stores.pool[kind] < 0) & (deadline > 0)
        chain = np.searchsorted(self._chains, slots[chained])
        losses = np.zeros((len(slots), 5), dtype=np.int64)
        losses[:, 0], losses[:, 3], losses[:, 4] = day, stores.arrival[kind], deadline * ~chained
        losses[chained, 1] = self._first_rows[chain]
        losses[chained, 2] = self._first_rows[chain] + self._lengths[chain]
        sizes = kwh * (deadline > 0)
        came_with = self._came_with[kind] * sizes
        sizes[chained] = np.minimum(1, kwh[chained] / network.capacity.flat[slots[chained]])
        return losses, sizes, came_with


@entry_point("Compiling the pricing of large fleets, once for this installation (about 20 s)")
def _solve(
    days: solved_days.Solved,
    losses: Ints,
    sizes: Floats,
    shifts: Floats,
    exactly: bool,
    priced: bool,
) -> tuple[Floats, Floats]:
    """Solve a day for each loss (see `take_out`), with the dispatch moved by each shift in turn.

    The first answer has the rise in the day's lower bound at the old prices, the rise in its upper
    bound, and, if it is solved `exactly`, its lower bound at the new prices for the old dispatch.
    If `priced`, the second has the new prices, or else the flows that were taken out.
    """
    found, lines = np.zeros((len(losses), 3)), np.empty((len(losses), days.periods))
    # Free transfers keep the flows optimal, and leave the slower search little to do.
    transfers, job = rerouting.unlisted(days, solved_days.FREE if exactly else np.inf), 0
    while job < len(losses):
        day = solved_days.opened(days, losses[job, 0])
        rerouting.list_transfers(days, day, transfers)
        first, y = days.row_start[day.number], day.prices
        whole, real = augmenting.scratch(day)
        while job < len(losses) and losses[job, 0] == day.number:
            found[job, 0] = solved_days.take_out(days, day, losses[job], sizes[job])
            for t in range(days.periods):
                lines[job, t] = day.unmet[t]
                day.unmet[t] -= shifts[job % len(shifts), t]
            risen = rerouting.balance(day, transfers, days.crumb)
            if exactly:
                augmenting.balance(day, days.end, whole, real, days.crumb)
                found[job, 2] = solved_days.lower_bound(days, day.number, day.upper, y)
                for row in range(losses[job, 1], losses[job, 2]):
                    found[job, 2] -= sizes[job] * days.demand[first + row] * y[row]
            for t in range(days.periods * priced):
                lines[job, t] = y[t] + (0.0 if exactly else risen[t])
            for row in range(len(y) * exactly):
                y[row] = days.prices[first + row]
            found[job, 1] = solved_days.restore(days, day)
            job += 1
    return found, lines
