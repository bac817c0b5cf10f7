"""The program as a flow network, whose arcs are listed only when they are first asked for.

Each outcome has one row for each bus and period, then one row for each period of each chain. A row
balances energy; `newton` and `chain_rows` write them out. An arc has a value from 0 to its `upper`,
and touches at most two rows. The dispatch is the only variable that outcomes share: it enters the
rows of their bus `grid`. A chain's level is counted from its floor, and on leaving it is split into
what is needed and the rest.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.arrays import ragged
from market_sim.dispatch.continuous.program import Program
from market_sim.dispatch.stores import Flows
from strategies.view import Floats, Ints


class Arcs(NamedTuple):
    """Arcs in the order of their outcomes. Costs are in units of `price_unit`."""

    row: np.ndarray
    gain: Floats
    other: np.ndarray  # the second row; the first again, with gain 0, if there is none
    other_gain: Floats
    cost: Floats
    quadratic: Floats
    upper: Floats


class _Family(NamedTuple):
    """Like arcs: the fields of `Arcs` in $ and kWh, which broadcast to the shape of `upper`."""

    row: Ints
    gain: ArrayLike
    other: Ints
    other_gain: ArrayLike
    cost: ArrayLike
    upper: Floats
    quadratic: ArrayLike = 0


class _Links(NamedTuple):
    """The rows of the chains."""

    chain: Ints
    period: Ints
    row: Ints


class Network(Program):
    @cached_property
    def row_start(self) -> Ints:
        chains = self.chains
        links = np.bincount(chains.outcome, chains.last - chains.first + 1, self.count)
        return np.concatenate([[0], np.cumsum(links.astype(np.int64) + self.buses * self.periods)])

    @cached_property
    def bus(self) -> Ints:
        """Outcomes × periods: the rows of the bus `grid`."""
        return self.bus_rows[:, 0]

    @cached_property
    def bus_rows(self) -> Ints:
        """Outcomes × buses × periods."""
        own = np.arange(self.buses * self.periods).reshape(self.buses, self.periods)
        return self.row_start[:-1, None, None] + own

    @cached_property
    def _links(self) -> _Links:
        chains = self.chains
        chain, offset = ragged(chains.last - chains.first + 1)
        row = np.arange(len(chain)) + self.buses * self.periods * (chains.outcome[chain] + 1)
        return _Links(chain, chains.first[chain] + offset, row)

    @cached_property
    def demand(self) -> Floats:
        """What each row must balance. A chain's first row is given its charge on arrival."""
        demand, links = np.zeros(self.rows), self._links
        demand[self.bus_rows] = self.bus_demand
        demand[links.row[links.period == self.chains.first[links.chain]]] = -self.chains.brought
        return demand

    @property
    def arcs(self) -> Arcs:
        return self._listed[0]

    @property
    def arc_outcome(self) -> Ints:
        return self._listed[1]

    @cached_property
    def arc_start(self) -> Ints:
        return np.searchsorted(self.arc_outcome, np.arange(self.count + 1))

    def places(self, family: str) -> Ints:
        """Each candidate arc's index among `arcs`, or −1 where it has no room."""
        return self._listed[2][family]

    @cached_property
    def _listed(self) -> tuple[Arcs, Ints, dict[str, Ints]]:
        chains, (own, period, link) = self.chains, self._links
        costs, value, bus = self.costs, -self.leaving_value, self.bus[:, None]
        plug = self.bus_rows[chains.outcome[own], self.chain_bus[own], period]
        last = period == chains.last[own]
        more = self.burn[chains.outcome[own], period] * chains.burns[own]
        room, usable = self.bus_room, chains.usable[own] - last * chains.need[own]
        into, per_out, wear = chains.into[own], 1 / chains.out_of[own], chains.discharge_cost[own]
        surplus = costs.surplus_price, room["surplus"], costs.surplus_quadratic
        return self._assemble(
            shortfall=_Family(self.bus, 1, self.bus, 0, costs.reserve_price, room["shortfall"]),
            surplus=_Family(self.bus, -1, self.bus, 0, *surplus),
            stay=_Family(bus, -1, bus + 1, 1, 0, room["stay"]),
            leave=_Family(bus, -1, bus, 0, value, room["leave"]),
            charge=_Family(link, into, plug, -1, 0, chains.charge[own] + more),
            discharge=_Family(link, -per_out, plug, 1, wear, chains.discharge[own] + more),
            level=_Family(link, -1, link + ~last, ~last, value * last, usable),
            need=_Family(link[last], -1, link[last], 0, -chains.need_value, chains.need),
            **self._line_families(),
        )

    def _line_families(self) -> dict[str, _Family]:
        if not len(self.lines):
            return {}
        start, end = self.bus_rows[:, self.lines.start], self.bus_rows[:, self.lines.end]
        price, room = self.lines.overload_price[:, None], self.bus_room
        return {
            "line": _Family(end, 1, start, -1, 0, room["line"]),
            "overload": _Family(end, 1, start, -1, price, room["overload"]),
            "overload_back": _Family(end, -1, start, 1, price, room["overload_back"]),
        }

    def _assemble(self, **families: _Family) -> tuple[Arcs, Ints, dict[str, Ints]]:
        """The arcs that have room, their outcomes, and each family's `places`."""
        used = {name: family.upper > 0 for name, family in families.items()}

        def column(field: str) -> np.ndarray:
            parts = [
                np.broadcast_to(getattr(family, field), family.upper.shape)[used[name]]
                for name, family in families.items()
            ]
            kind = np.uint32 if field in ("row", "other") else float
            return np.concatenate(parts, dtype=kind, casting="unsafe")

        outcome = np.repeat(np.arange(self.count), np.diff(self.row_start))[column("row")]
        order = np.argsort(outcome, kind="stable")
        arcs = Arcs(*(column(field)[order] for field in Arcs._fields))
        arcs.cost[:] /= self.price_unit
        arcs.quadratic[:] /= self.price_unit
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        places = {name: np.full(mask.shape, -1) for name, mask in used.items()}
        ends = [0, *accumulate(np.count_nonzero(mask) for mask in used.values())]
        for i, (name, mask) in enumerate(used.items()):
            places[name][mask] = place[ends[i] : ends[i + 1]]
        return arcs, outcome[order], places

    def steps(self) -> Floats:
        """For each arc, the step in kWh that its value must be a multiple of, or 0."""
        step, kinds = np.zeros(len(self.arcs.row) + 1), self.stores.step[self.chains.kind]
        for family in ("stay", "leave"):
            step[self.places(family)] = self.stores.steps[:, None]
        step[self.places("level")], step[self.places("need")] = kinds[self._links.chain], kinds
        return step[:-1]

    def upper_for(self, capacity: Floats) -> Floats:
        """The arcs' limits if the same outcomes had only this much capacity in their pools."""
        upper = np.append(self.arcs.upper, 0.0)
        upper[self.places("stay")], upper[self.places("leave")] = self.stores.pooled(capacity)
        return upper[:-1]

    def by_arc(
        self, on_buses: Callable[[str], Floats], on_chains: Callable[[str], Floats]
    ) -> Floats:
        """Values in the order of `arcs`, from each family's: by bus, or chains × periods."""
        values, links = np.zeros(len(self.arcs.row) + 1), self._links
        for family in self.bus_room:
            values[self.places(family)] = on_buses(family)
        for family in ("charge", "discharge", "level"):
            values[self.places(family)] = on_chains(family)[links.chain, links.period]
        values[self.places("need")] = on_chains("need")
        return values[:-1]

    def by_row(self, on_buses: Floats, on_chains: Floats) -> Floats:
        """From outcomes × buses × periods and chains × periods."""
        values, links = np.empty(self.rows), self._links
        values[self.bus_rows], values[links.row] = on_buses, on_chains[links.chain, links.period]
        return values

    def flows(self, values: Floats) -> Flows:
        """Read the arcs' values for a fixed dispatch."""
        values, links = np.append(np.clip(values, 0, self.arcs.upper), 0.0), self._links
        moved = np.zeros((2, len(self.chains.outcome), self.periods))
        for kwh, family in zip(moved, ("charge", "discharge"), strict=True):
            kwh[links.chain, links.period] = values[self.places(family)]
        return self.flows_of(values[self.places("stay")], values[self.places("leave")], *moved)
