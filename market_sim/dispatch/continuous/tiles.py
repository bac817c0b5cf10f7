"""How the barrier method lays out days with chains in memory.

A *tile* is eight chains of one day side by side, sorted so that their stays nearly agree. It has a
*cell* for each period from its first arrival to its last deadline. A day's buses have a cell each.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.arrays import ragged
from market_sim.dispatch.continuous.program import Program
from market_sim.dispatch.continuous.simd import WIDTH
from strategies.view import Floats, Ints

# A cell: three points, the row's price with its two steps, and the chain's factor.
CHARGE, DISCHARGE, LEVEL, PRICE, CARRY, INVERSE, LINK, CELL_FIELDS = 0, 4, 8, 12, 15, 16, 17, 18
# A tile: the point of the needed energy, then what does not change.
NEED, FIRST, LAST, INTO, PER_OUT, WEAR, NEED_COST, BROUGHT = 0, 4, 5, 6, 7, 8, 9, 10
MOST_CHARGE, MOST_DISCHARGE, USABLE, NEEDED, BURNS, TILE_FIELDS = 11, 12, 13, 14, 15, 16
# The places of a bus's cell.
BUS_ARCS = ("shortfall", "surplus", "leave", "stay")

_THIN = 3  # a day is thin if it has this many periods for each store

# Among thousands of arcs, the buses' few come too near their limits and cut every step short.
# A heavier barrier keeps them off, which saves nearly half of the steps.
_CROWD = 48
_CHAINS_A_WEIGHT = 6


class Tiles(NamedTuple):
    cells: Floats
    tiles: Floats
    spans: Ints  # for each tile: its first cell, its first period and its length
    days: Ints  # for each day: its first tile, its tiles, its chains, if it is thin, its factor
    buses: Floats  # (days × periods) × 4 × WIDTH: the point of each bus's arcs
    bus_costs: Floats  # periods × 4 × WIDTH: cost, quadratic cost, gain at the bus and at the next
    bus_rows: Floats  # days × 4 × periods: the price, its two steps, and the right-hand side
    bus_weights: Floats  # for each day: how many variables each arc of a bus counts for
    burn: Floats  # days × periods
    value: float  # of a kWh that leaves
    dense: Floats  # the buses' factors
    thin: Floats


def _aligned(rows: int, fields: int) -> Floats:
    """Zeros, with each `Eight` in one line of the processor's cache."""
    flat = np.zeros((rows * fields + 1) * WIDTH)
    return flat[-flat.ctypes.data // 8 % WIDTH :][: rows * fields * WIDTH].reshape(
        -1, fields, WIDTH
    )


class Layout:
    """A program's tiles, and the way back from them to its chains."""

    def __init__(self, program: Program) -> None:
        self._program = program
        chains, periods, unit = program.chains, program.periods, program.price_unit
        counts = np.bincount(chains.day, minlength=program.days)
        tiles = -(-counts // WIDTH)
        first_tile = np.cumsum(tiles) - tiles
        seats = np.empty(len(chains.day), dtype=np.int64)
        order = np.argsort(
            (chains.day * periods + chains.first) * periods + chains.last, kind="stable"
        )
        seats[order] = first_tile[chains.day] * WIDTH + ragged(counts)[1]
        self.tile, self.place = np.divmod(seats, WIDTH)

        table = _aligned(tiles.sum(), TILE_FIELDS)
        table[:, FIRST], table[:, LAST] = periods, -1
        for field, values in {
            FIRST: chains.first,
            LAST: chains.last,
            INTO: chains.into,
            PER_OUT: 1 / chains.out_of,
            WEAR: chains.discharge_cost / unit,
            NEED_COST: -chains.need_value / unit,
            BROUGHT: chains.brought,
            MOST_CHARGE: chains.charge,
            MOST_DISCHARGE: chains.discharge,
            USABLE: chains.usable,
            NEEDED: chains.need,
            BURNS: chains.burns,
        }.items():
            table[self.tile, field, self.place] = values
        start = table[:, FIRST].min(axis=1).astype(np.int64)
        length = table[:, LAST].max(axis=1).astype(np.int64) + 1 - start

        thin = (_THIN * (counts + 1) <= periods) | (counts == 0)
        factor = np.where(thin, np.cumsum(thin), np.cumsum(~thin)) - 1
        self._spans = np.column_stack([np.cumsum(length) - length, start, length])
        self.tiles = Tiles(
            _aligned(length.sum(), CELL_FIELDS),
            table,
            self._spans,
            np.column_stack([first_tile, tiles, counts, thin, factor]),
            *self._buses(),
            np.zeros((program.days, 4, periods)),
            np.where(counts < _CROWD, 1.0, counts / _CHAINS_A_WEIGHT),
            program.burn,
            program.leaving_value / unit,
            np.empty(((~thin).sum(), periods, periods)),
            np.empty((thin.sum(), 4, periods, counts[thin].max(initial=0) + 1)),
        )

    def _buses(self) -> tuple[Floats, Floats]:
        program, problem = self._program, self._program.stores.problem
        buses, costs = _aligned(program.days * program.periods, 4), _aligned(program.periods, 4)
        for place, family in enumerate(BUS_ARCS):
            room = program.bus_room[family].reshape(program.days, -1, program.periods)
            buses[:, 0, place] = room.sum(axis=1).ravel()  # there is one pool, or none
        costs[:, 0, 0], costs[:, 0, 1] = problem.costs.reserve_price, problem.costs.surplus_price
        costs[:, 0, 2], costs[:, 1, 1] = -program.leaving_value, problem.costs.surplus_quadratic
        costs /= program.price_unit
        costs[:, 2, :4], costs[:, 3, 3] = (1, -1, -1, -1), 1
        return buses, costs

    def along(self, by_cell: Floats) -> Floats:
        """Chains × periods, from cells × WIDTH. It is 0 outside each chain's stay."""
        chains, spans = self._program.chains, self._spans
        period = np.arange(self._program.periods)
        first = (spans[:, 0] - spans[:, 1])[self.tile] * WIDTH + self.place
        values = by_cell.take(first[:, None] + period * WIDTH, mode="clip") if len(first) else 0.0
        return values * ((chains.first[:, None] <= period) & (period <= chains.last[:, None]))
