"""Announced days as a flow network with convex costs, which both continuous solvers read.

Each day has one *bus* row for each period, then one row for each period of each chain. A row
balances energy. An arc has a value from 0 to its `upper`, and touches at most two rows. The
dispatch is the only variable that days share: it enters every day's bus rows. A chain's level is
counted from its floor, and on leaving it is split into what is needed and the rest.
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.arrays import ragged
from market_sim.dispatch.continuous import burning
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats, Ints

# Burning is kept only where it saves more than this share of the usual price, per kWh.
_BURN_SAVING = 1e-7

# A battery that can hold nothing more keeps this share as room, so that its rows have an arc.
_SLIVER = 1e-13


class Arcs(NamedTuple):
    """Arcs in the order of their days. Costs are in units of `price_unit`."""

    row: np.ndarray
    gain: Floats
    other: np.ndarray  # the second row; the first again, with gain 0, if there is none
    other_gain: Floats
    cost: Floats
    quadratic: Floats
    upper: Floats


@dataclass
class _Block:
    """Where one family of arcs went: `used` marks the candidates that have room."""

    used: np.ndarray
    place: Ints


def _usual_price(costs: Costs, energy_value: float) -> float:
    """The scale for tolerances. A huge price that stands for a ban must not loosen them."""
    sizes = np.abs([costs.generator_price, costs.reserve_price, costs.surplus_price])
    prices = [*sizes.ravel(), energy_value]
    prices = [price for price in prices if 0 < price < np.inf]
    supply = sizes[:2].min(axis=0).max()  # the dearest period, by its cheaper source
    return float(max(supply, energy_value) or min(prices, default=1e-3))


class Network:
    """With `dispatch`, days are separate problems. Without, it may lie from `low` to `high`.

    Those bounds rest on the days' `weights`, which are equal unless they are given.
    """

    def __init__(
        self,
        stores: Stores,
        capacity: Floats,
        dispatch: Floats | None = None,
        weights: Floats | None = None,
    ) -> None:
        self.stores, self.capacity = stores, capacity
        problem, costs = stores.problem, stores.problem.costs
        self.days, self.periods = len(capacity), problem.periods
        self.price_unit = _usual_price(costs, problem.energy_value)
        self.energy_unit = float(problem.batteries["capacity"].sum()) or 1.0

        self._chains = stores.chains(capacity)
        day, kind, deadline = self._chains
        self._chain, offset = ragged(deadline - stores.arrival[kind] + 1)
        self._period = stores.arrival[kind][self._chain] - 1 + offset
        link_day = day[self._chain]
        self._link_bus = link_day * self.periods + self._period
        links = np.bincount(link_day, minlength=self.days)
        self.row_start = np.concatenate([[0], np.cumsum(links + self.periods)])
        self.bus = self.row_start[:-1, None] + np.arange(self.periods)
        link = np.arange(len(link_day)) + self.periods * (link_day + 1)
        self._first_rows = link[offset == 0]
        self._last = last = self._period == deadline[self._chain] - 1
        self.period_of = np.zeros(self.row_start[-1], dtype=np.int64)
        self.period_of[self.bus], self.period_of[link] = np.arange(self.periods), self._period

        room = self._room(capacity, burn=None)
        charge, discharge = self._reach(room)
        burn_prices = burning.burn_prices(stores, capacity)
        burning.check_reserves(costs, burn_prices)
        if dispatch is not None:
            self.low = self.high = dispatch
        else:
            weights = np.full(self.days, 1 / self.days) if weights is None else weights
            taken = charge.max(axis=0)
            taken += burning.paying_burn(costs, burn_prices, weights, costs.demand + taken)
            self.low, self.high = costs.dispatch_range(taken, discharge.max(axis=0))
        surplus = np.maximum(0, self.high - costs.demand + discharge)
        self._burn = None
        if np.isfinite(burn_prices).any():
            self._burn = surplus * ((costs.surplus_price > 0) | (costs.surplus_quadratic > 0))
            room = self._room(capacity, self._burn)
            charge, discharge = self._reach(room)
            surplus = np.maximum(0, self.high - costs.demand + discharge)
        shortfall = np.maximum(0, costs.demand - self.low + charge)
        # The margin keeps these limits from ever binding.
        room["shortfall"], room["surplus"] = (
            shortfall + self.energy_unit,
            surplus + self.energy_unit,
        )

        self.demand = self.demand_for(capacity)
        value, bus, plug = -problem.energy_value, self.bus[:, None], self.bus.flat[self._link_bus]
        into, out_of = stores.into[kind][self._chain], stores.out_of[kind][self._chain]
        self._assemble(
            room,
            shortfall=(self.bus, 1, self.bus, 0, costs.reserve_price, 0),
            surplus=(self.bus, -1, self.bus, 0, costs.surplus_price, costs.surplus_quadratic),
            stay=(bus, -1, bus + 1, 1, 0, 0),
            leave=(bus, -1, bus, 0, value, 0),
            charge=(link, into, plug, -1, 0, 0),
            discharge=(link, -1 / out_of, plug, 1, stores.wear[kind][self._chain] / out_of, 0),
            level=(link, -1, link + ~last, ~last, value * last, 0),
            need=(link[last], -1, link[last], 0, value - stores.premium[kind], 0),
        )

    def _room(self, capacity: Floats, burn: Floats | None) -> dict[str, Floats]:
        """The upper limits of the storage arcs."""
        stores, kind = self.stores, self._chains[1][self._chain]
        stay, leave = stores.pooled(capacity)
        size = capacity[self._chains][self._chain]
        into, out_of = stores.into, stores.out_of
        usable, lost = np.maximum(1 - stores.floor, _SLIVER), 1 - into * out_of
        # With no limit, it can fill up in one period while it burns what its other limit allows.
        limited = np.isfinite(stores.discharge_rate)
        given = np.where(limited & (lost > 0), stores.discharge_rate / out_of, 0)
        charge = np.where(np.isinf(stores.rate), (usable + given) / into, stores.rate)[kind] * size
        discharge = np.where(limited, stores.discharge_rate, usable / into)[kind] * size
        if burn is not None:
            burner = np.isinf(stores.rate) & ~limited & (lost > 0)
            more = (size > 0) * burn.flat[self._link_bus] / np.where(burner, lost, np.inf)[kind]
            charge, discharge = charge + more, discharge + more
        need = (stores.need - stores.floor)[kind] * size * self._last
        return {
            "stay": stay,
            "leave": leave,
            "charge": charge,
            "discharge": discharge,
            "level": usable[kind] * size - need,
            "need": need[self._last],
        }

    def _reach(self, room: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Days × periods: the most that storage can take from the grid, and give to it."""
        pools = (room["stay"] + room["leave"]).sum(axis=1)
        return pools + self._by_bus(room["charge"]), pools + self._by_bus(room["discharge"])

    def _by_bus(self, per_link: Floats) -> Floats:
        total = np.bincount(self._link_bus, per_link, self.days * self.periods)
        return total.astype(float).reshape(self.days, self.periods)

    def _assemble(self, room: dict[str, Floats], **families: tuple[ArrayLike, ...]) -> None:
        used = {name: room[name] > 0 for name in families}
        tables = []
        for name, fields in families.items():
            table = np.empty((len(Arcs._fields), *room[name].shape))
            for field, values in enumerate((*fields, room[name]) if room[name].size else ()):
                table[field] = values
            tables.append(table.reshape(len(table), -1).compress(used[name].ravel(), axis=1))
        columns = np.hstack(tables)
        day_of_row = np.repeat(np.arange(self.days), np.diff(self.row_start))
        day = day_of_row[columns[0].astype(np.int64)]
        order = np.argsort(day, kind="stable")
        row, gain, other, other_gain, cost, quadratic, upper = columns.take(order, axis=1)
        self.arcs = Arcs(
            row.astype(np.uint32),
            gain,
            other.astype(np.uint32),
            other_gain,
            cost / self.price_unit,
            quadratic / self.price_unit,
            upper,
        )
        self.arc_day = day[order]
        self.arc_start = np.searchsorted(self.arc_day, np.arange(self.days + 1))
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        ends = [0, *accumulate(table.shape[1] for table in tables)]
        self._blocks = {
            name: _Block(used[name], place[ends[i] : ends[i + 1]])
            for i, name in enumerate(families)
        }

    def places(self, family: str) -> Ints:
        """Each candidate arc's index among `arcs`, or −1 where it has no room."""
        block = self._blocks[family]
        index = np.full(block.used.shape, -1)
        index[block.used] = block.place
        return index

    def upper_for(self, capacity: Floats) -> Floats:
        """The arcs' limits if the same days had only this much of their capacity."""
        upper = self.arcs.upper.copy()
        for family, room in self._room(capacity, self._burn).items():
            upper[self._blocks[family].place] = room[self._blocks[family].used]
        return upper

    def demand_for(self, capacity: Floats) -> Floats:
        """What each row must balance. A chain's first row is given its charge on arrival."""
        stores, kind = self.stores, self._chains[1]
        demand = np.zeros(self.row_start[-1])
        demand[self.bus] = stores.problem.costs.demand - self.low
        demand[self._first_rows] = (stores.floor - stores.initial)[kind] * capacity[self._chains]
        return demand

    def offset_for(self, capacity: Floats) -> Floats:
        """For each day, the $ to add to the arcs' cost: the worth of what the EVs came with."""
        stores, (day, kind, _) = self.stores, self._chains
        worth = -stores.charge_worth((stores.floor - stores.initial)[kind], kind)
        return np.bincount(day, worth * capacity[self._chains], self.days).astype(float)

    def output_prices(self) -> tuple[Floats, Floats]:
        """The linear and the quadratic cost of the dispatch above `low`, in `price_unit`."""
        costs = self.stores.problem.costs
        linear = costs.generator_price + 2 * costs.generator_quadratic * self.low
        return linear / self.price_unit, costs.generator_quadratic / self.price_unit

    def flows(self, values: Floats) -> Flows:
        """Read a solution for a fixed dispatch. The levels keep their limits exactly."""
        values = np.append(np.clip(values, 0, self.arcs.upper), 0.0)
        flows = Flows.of_pools(values[self.places("stay")], values[self.places("leave")])
        if len(self._chain):
            self._add_chains(flows, values)
        return flows

    def _add_chains(self, flows: Flows, values: Floats) -> None:
        stores, costs = self.stores, self.stores.problem.costs
        kind = self._chains[1][self._chain]
        into, out_of = stores.into[kind], stores.out_of[kind]
        charge, discharge = values[self.places("charge")], values[self.places("discharge")]
        rise = np.zeros((len(self._chains[0]), self.periods))
        rise[self._chain, self._period] = into * charge - discharge / out_of
        flows.level, size = np.zeros_like(rise), self.capacity[self._chains]
        own = self._chains[1]
        bottom, top = ((limit - stores.initial)[own] * size for limit in (stores.floor, 1))
        for t in range(self.periods):
            flows.level[:, t] = np.clip(flows.level[:, t - 1] * (t > 0) + rise[:, t], bottom, top)
        if (stepped := stores.step[own] > 0).any():
            step = stores.step[own][stepped, None]
            flows.level[stepped] = np.rint(flows.level[stepped] / step) * step
        change = np.diff(flows.level, prepend=0)[self._chain, self._period]
        flows.net = flows.net + self._by_bus(np.where(change > 0, change / into, change * out_of))
        # A solver may charge and discharge at once merely because it is free to.
        twice = np.minimum(charge, discharge / (into * out_of))
        burned = self._by_bus(twice * (1 - into * out_of))
        mismatch = costs.demand + flows.net - self.low
        wear = stores.wear[kind]
        with np.errstate(invalid="ignore"):
            saving = costs.reserve(mismatch) - costs.reserve(mismatch + burned)
        saving -= self._by_bus(wear * into * twice)
        pays = saving > _BURN_SAVING * self.price_unit * burned
        flows.burned = np.where(pays, burned, 0.0)
        flows.net = flows.net + flows.burned
        taken_out = np.maximum(0, -change) + pays.flat[self._link_bus] * into * twice
        flows.wear = np.bincount(self._chain, wear * taken_out)

    def steps(self) -> Floats:
        """For each arc, the step in kWh that its value must be a multiple of, or 0."""
        step, kinds = np.zeros(len(self.arcs.row) + 1), self.stores.step[self._chains[1]]
        for family in ("stay", "leave"):
            step[self.places(family)] = self.stores.steps[:, None]
        step[self.places("level")], step[self.places("need")] = kinds[self._chain], kinds
        return step[:-1]
