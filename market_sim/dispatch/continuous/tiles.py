"""How the barrier method lays out outcomes with chains in memory.

A *node* is one bus in one outcome, numbered outcome × buses + bus. A *tile* is eight chains of one
node side by side, sorted so that their stays nearly agree. It has a *cell* for each period from its
first arrival to its last deadline. Tables of floats are rows × fields × `WIDTH`, with energies in
kWh and prices in the program's `price_unit`.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.arrays import ragged
from market_sim.dispatch.continuous.program import Program
from market_sim.dispatch.continuous.simd import WIDTH, Real
from strategies.view import Floats, Ints

# A cell: three `Point`s, its row's `Prices`, and its part of the factor (see `chain_rows`).
CHARGE, DISCHARGE, LEVEL, PRICE, CARRY, INVERSE, LINK, CELL_FIELDS = 0, 4, 8, 12, 15, 16, 17, 18
# A tile: the `Point` of the needed energy, then the constants of `Chains`.
NEED, FIRST, LAST, INTO, PER_OUT, DISCHARGE_COST, NEED_COST, BROUGHT = 0, 4, 5, 6, 7, 8, 9, 10
MOST_CHARGE, MOST_DISCHARGE, USABLE, NEEDED, BURNS, TILE_FIELDS = 11, 12, 13, 14, 15, 16
# A bus: the `Point` of its arcs, which have a lane each, and their costs. A bus other than
# `grid` has only those of the line from its parent.
LINE_ARCS = ("line", "overload", "overload_back")
BUS_ARCS = ("shortfall", "surplus", "leave", "stay", *LINE_ARCS)
HERE, ONWARD, UPWARD = range(3)  # an arc's entries of A: its own row, the next period, the parent
POINT, COST, QUADRATIC, BUS_FIELDS = 0, 4, 5, 6
# A node's rows: their `Prices`, the normal equations' right-hand side, b, and Σ D of the line.
NOW, PREDICTED, CORRECTED, RIGHT_SIDE, DEMAND, LINE, ROW_FIELDS = range(7)
# The columns of `Tiles.nodes`. FACTOR is its index among the factors of its sort.
FIRST_TILE, END_TILE, CHAINS, SEMISEPARABLE, FACTOR = range(5)

_SEMISEPARABLE = 3  # that factor is the quicker one with this many periods for each store

# Among thousands of arcs, the buses' few come too near their limits and cut every step short.
# A larger μ keeps them off, which saves nearly half of the steps.
_MANY_CHAINS = 48
_CHAINS_A_WEIGHT = 6


class Span(NamedTuple):
    """Where a tile's cells are."""

    cell: int  # the first
    period: int  # of that cell
    length: int


class Tiles(NamedTuple):
    cells: Floats
    tiles: Floats
    spans: Ints  # tiles × the fields of `Span`
    nodes: Ints
    order: Ints  # see `Lines`
    parent: Ints
    buses: Floats  # a row for each node and period
    bus_entries: Floats  # 1 × 3 × WIDTH
    bus_rows: Floats  # nodes × fields × periods
    bus_weights: Floats  # for each node: the factor on μ for its bus arcs
    burn: Floats  # outcomes × periods; see `Program`
    leaving_value: float
    dense: Floats  # the factors of `bus_matrix`
    semiseparable: Floats


def _table(rows: int, fields: int) -> Floats:
    """Zeros, with each `Eight` in one line of the processor's cache."""
    size = rows * fields * WIDTH
    flat = np.zeros(size + WIDTH)
    return flat[-flat.ctypes.data // 8 % WIDTH :][:size].reshape(-1, fields, WIDTH)


def _buses(program: Program) -> tuple[Floats, Floats, Floats]:
    """The buses with each arc's upper limit in x, their entries of A, and their rows."""
    shape, costs, lines = program.bus_demand.shape, program.costs, program.lines
    table, entries = _table(program.bus_demand.size, BUS_FIELDS), _table(1, 3)
    buses = table.reshape(*shape, BUS_FIELDS, WIDTH)
    overload = lines.overload_price[:, None]
    prices: dict[str, Real] = {"shortfall": costs.reserve_price, "surplus": costs.surplus_price}
    prices |= {"leave": -program.leaving_value, "overload": overload, "overload_back": overload}
    for family, room in program.bus_room.items():
        upper, cost = (buses[..., field, BUS_ARCS.index(family)] for field in (POINT, COST))
        price = prices.get(family, 0.0) / program.price_unit
        if family in LINE_ARCS:
            upper[:, lines.end], cost[:, lines.end] = room, price
        else:  # there is one pool, or none
            upper[:, 0], cost[:, 0] = room.reshape(shape[0], -1, shape[2]).sum(axis=1), price
    surplus = BUS_ARCS.index("surplus")
    buses[:, 0, :, QUADRATIC, surplus] = costs.surplus_quadratic / program.price_unit
    entries[0, HERE, : len(BUS_ARCS)] = 1, -1, -1, -1, 1, 1, -1
    entries[0, ONWARD, BUS_ARCS.index("stay")] = 1
    entries[0, UPWARD, : len(BUS_ARCS)] = 0, 0, 0, 0, -1, -1, 1
    rows = np.zeros((shape[0] * shape[1], ROW_FIELDS, shape[2]))
    rows[:, DEMAND] = program.bus_demand.reshape(-1, shape[2])
    return table, entries, rows


def _behind(program: Program) -> Floats:
    """Buses × buses: 1 where the second is served through the first, or is the first."""
    lines = program.lines
    return np.vstack([lines.behind, np.ones(lines.buses)])[lines.feeder]


class Layout:
    """A program's tiles, and the way back from them to its chains."""

    def __init__(self, program: Program) -> None:
        self._program, chains, periods = program, program.chains, program.periods
        node = chains.outcome * program.buses + program.chain_bus
        counts = np.bincount(node, minlength=program.count * program.buses)
        tiles = -(-counts // WIDTH)
        first_tile = np.cumsum(tiles) - tiles
        places = np.empty(len(chains.outcome), dtype=np.int64)
        stays, (own, place) = (
            (node * periods + chains.first) * periods + chains.last,
            ragged(counts),
        )
        places[stays.argsort(kind="stable")] = first_tile[own] * WIDTH + place
        self.tile, self.lane = np.divmod(places, WIDTH)

        table = self._constants(tiles.sum())
        start = table[:, FIRST].min(axis=1).astype(np.int64)
        length = table[:, LAST].max(axis=1).astype(np.int64) + 1 - start
        first_cell = np.cumsum(length) - length
        self._origin = (first_cell - start)[self.tile] * WIDTH + self.lane
        self.tile_outcome = np.repeat(np.arange(len(counts)) // program.buses, tiles)
        self.cell_outcome = np.repeat(self.tile_outcome, length)

        few = ((_SEMISEPARABLE * (counts + 1) <= periods) | (counts == 0)) & (program.buses == 1)
        served = (counts.reshape(program.count, -1) @ _behind(program).T).ravel()
        factor = np.where(few, np.cumsum(few), np.cumsum(~few)) - 1
        self.tiles = Tiles(
            _table(length.sum(), CELL_FIELDS),
            table,
            np.column_stack([first_cell, start, length]),
            np.column_stack([first_tile, first_tile + tiles, counts, few, factor]),
            program.lines.order,
            program.lines.parent,
            *_buses(program),
            np.where(served < _MANY_CHAINS, 1.0, served / _CHAINS_A_WEIGHT),
            program.burn,
            program.leaving_value / program.price_unit,
            np.empty(((~few).sum(), periods, periods)),
            np.empty((few.sum(), 4, periods, counts[few].max(initial=0) + 1)),
        )

    def _constants(self, tiles: int) -> Floats:
        chains, unit, table = (
            self._program.chains,
            self._program.price_unit,
            _table(tiles, TILE_FIELDS),
        )
        table[:, FIRST], table[:, LAST] = self._program.periods, -1  # an empty lane is never there
        for field, values in {
            FIRST: chains.first,
            LAST: chains.last,
            INTO: chains.into,
            PER_OUT: 1 / chains.out_of,
            DISCHARGE_COST: chains.discharge_cost / unit,
            NEED_COST: -chains.need_value / unit,
            BROUGHT: chains.brought,
            MOST_CHARGE: chains.charge,
            MOST_DISCHARGE: chains.discharge,
            USABLE: chains.usable,
            NEEDED: chains.need,
            BURNS: chains.burns,
        }.items():
            table[self.tile, field, self.lane] = values
        return table

    def along(self, by_cell: Floats) -> Floats:
        """Chains × periods, from cells × WIDTH. It is 0 outside each chain's stay."""
        chains, period = self._program.chains, np.arange(self._program.periods)
        places = self._origin[:, None] + period * WIDTH
        values = by_cell.take(places, mode="clip") if len(places) else 0.0
        return values * ((chains.first[:, None] <= period) & (period <= chains.last[:, None]))
