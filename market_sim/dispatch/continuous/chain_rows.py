"""Takes a tile's chains through a stage, and eliminates their rows from the normal equations.

A chain with efficiencies η and κ has one row for each period of its stay:

    η·charge_t − discharge_t/κ + level_t−1 − level_t − [last]·need = −[first]·brought.

Charge and discharge also enter bus t's row, with −1 and +1. So the chain's block M of A·D·Aᵀ is
tridiagonal, with −D(level_t) beside the diagonal, and row t meets bus t with −LINK_t, where
LINK_t = η·D(charge_t) + D(discharge_t)/κ. In M = L·P·Lᵀ, INVERSE is 1/P and −CARRY is below L's
diagonal. The Schur complement on the buses gains D(charge) + D(discharge) − LINK·M⁻¹·LINK.

M is the matrix of a ladder of resistors whose conductances are the D. Combining those in series
needs no subtraction, where the plain formulas cancel to noise if a charger is between its limits
and its battery is at one.
"""

from typing import NamedTuple

from market_sim.dispatch.continuous import bus_matrix, stages
from market_sim.dispatch.continuous import tiles as at
from market_sim.dispatch.continuous.compiling import compiled, inlined
from market_sim.dispatch.continuous.mehrotra import TINY
from market_sim.dispatch.continuous.simd import WIDTH, Eight, larger, load, prefetch, spread, store
from market_sim.dispatch.continuous.stages import (
    CORRECT,
    MEASURE,
    MOVE,
    PREDICT,
    START,
    TRY,
    Control,
    Linearised,
    Prices,
    add,
    paid,
    visit,
)
from market_sim.dispatch.continuous.tiles import Span, Tiles
from strategies.view import Floats

# The fields of `work`, which is periods × fields × WIDTH. An outcome's tiles add to the first
# three: the buses' right-hand side, their imbalance, and the diagonal of their Schur complement.
RIGHT_SIDE, IMBALANCE, DIAGONAL = range(3)
# The others serve one tile. A row has conductances to the earlier rows, to its bus, to the end of
# the stay and to the next row. Then come Σ D of the charger, a term for its losses, and scratch.
_EARLIER, _TO_BUS, _TO_END, _TO_NEXT, _CHARGER, _LOSS, _SCRATCH, WORK_FIELDS = range(3, 11)


class _Row(NamedTuple):
    """One period of a tile. `stays` and `leaves` are 1 for the chains that do so at its end."""

    charge: Linearised
    discharge: Linearised
    level: Linearised
    stays: Eight
    leaves: Eight


@inlined
def _prices(cells: Floats, cell: int) -> Prices:
    now, predicted = load(cells, cell, at.PRICE), load(cells, cell, at.PRICE + at.PREDICTED)
    return Prices(now, predicted, load(cells, cell, at.PRICE + at.CORRECTED))


@inlined
def bus_prices(bus: Floats, t: int) -> Prices:
    """From one outcome's `Tiles.bus_rows`."""
    return Prices(bus[at.NOW, t], bus[at.PREDICTED, t], bus[at.CORRECTED, t])


@inlined
def _equals(periods: Eight, t: int) -> Eight:
    return (periods > t - 0.5) - (periods > t)


@compiled
def write_limits(cells: Floats, table: Floats, tile: int, span: Span, burn: Floats) -> None:
    """Put each variable's upper limit in its x. `burn` is the outcome's row of `Program.burn`."""
    first, last = load(table, tile, at.FIRST), load(table, tile, at.LAST)
    needed = load(table, tile, at.NEEDED)
    store(table, tile, at.NEED, needed)
    for k in range(span.length):
        cell, t = span.cell + k, span.period + k
        here, more = (t + 0.5 > first) * (last > t - 0.5), burn[t] * load(table, tile, at.BURNS)
        store(cells, cell, at.CHARGE, here * (load(table, tile, at.MOST_CHARGE) + more))
        store(cells, cell, at.DISCHARGE, here * (load(table, tile, at.MOST_DISCHARGE) + more))
        room = load(table, tile, at.USABLE) - _equals(last, t) * needed
        store(cells, cell, at.LEVEL, here * room)


@inlined
def _factor_row(
    row: _Row, need: Linearised, into: Eight, per_out: Eight, earlier: Eight, work: Floats, k: int
) -> tuple[Eight, Eight, Eight]:
    """INVERSE and CARRY of the tile's row k, and the next row's conductance to those before it."""
    charge, discharge = row.charge.scaling, row.discharge.scaling
    to_bus = into * into * charge + per_out * per_out * discharge
    to_next, to_end = row.stays * row.level.scaling, row.leaves * (row.level.scaling + need.scaling)
    store(work, k, _EARLIER, earlier)
    store(work, k, _TO_BUS, to_bus)
    store(work, k, _TO_END, to_end)
    store(work, k, _TO_NEXT, to_next)
    store(work, k, _CHARGER, charge + discharge)
    store(work, k, _LOSS, charge * discharge * (into - per_out) * (into - per_out))
    grounded = to_bus + to_end + earlier
    inverse = 1.0 / (grounded + to_next + TINY)
    return inverse, to_next * inverse, to_next * inverse * grounded


@inlined
def _visit_tile(
    stage: int,
    net: Tiles,
    tile: int,
    span: Span,
    bus: Floats,
    control: Control,
    sums: Floats,
    work: Floats,
) -> None:
    """One pass along the day. In MEASURE and CORRECT it is also the forward substitution."""
    cells, table, zero = net.cells, net.tiles, spread(0.0)
    first, last = load(table, tile, at.FIRST), load(table, tile, at.LAST)
    into, per_out = load(table, tile, at.INTO), load(table, tile, at.PER_OUT)

    earns = Prices(zero, zero, zero)
    for k in range(span.length):
        earns = paid(
            1.0, earns, zero - _equals(last, span.period + k), _prices(cells, span.cell + k)
        )
    cost = load(table, tile, at.NEED_COST)
    need = visit(stage, (table, tile, at.NEED), cost, zero, earns, control, sums)

    held = passed = earlier = (
        zero  # from the row before: its level, right-hand side and conductance
    )
    for k in range(span.length):
        cell, t = span.cell + k, span.period + k
        for field in range(at.CELL_FIELDS):
            prefetch(
                cells, cell + span.length, field
            )  # the next tile, while this one keeps us busy
        own, later = _prices(cells, cell), _prices(cells, span.cell + min(k + 1, span.length - 1))
        stays, leaves, plug = last > t, _equals(last, t), bus_prices(bus, t)
        earns = paid(into, own, -1.0, plug)
        charge = visit(stage, (cells, cell, at.CHARGE), zero, zero, earns, control, sums)
        earns, cost = paid(zero - per_out, own, 1.0, plug), load(table, tile, at.DISCHARGE_COST)
        discharge = visit(stage, (cells, cell, at.DISCHARGE), cost, zero, earns, control, sums)
        earns, cost = paid(-1.0, own, stays, later), leaves * -net.leaving_value
        level = visit(stage, (cells, cell, at.LEVEL), cost, zero, earns, control, sums)
        if stage == MOVE:
            store(cells, cell, at.PRICE, own.now + control.dual_length * own.corrected)
        if stage not in (MEASURE, CORRECT):
            continue

        brought = _equals(first, t) * load(table, tile, at.BROUGHT)
        imbalance = (
            level.x + leaves * need.x - held - brought + per_out * discharge.x - into * charge.x
        )
        if stage == MEASURE:
            add(sums, 0, stages.LOW, zero - brought * own.now)
            add(sums, 0, stages.IMBALANCE, larger(imbalance, zero - imbalance))
            add(work, t, IMBALANCE, charge.x - discharge.x)
            row = _Row(charge, discharge, level, stays, leaves)
            inverse, carry, earlier = _factor_row(row, need, into, per_out, earlier, work, k)
            store(cells, cell, at.INVERSE, inverse)
            store(cells, cell, at.CARRY, carry)
            store(cells, cell, at.LINK, into * charge.scaling + per_out * discharge.scaling)
        add(work, t, RIGHT_SIDE, charge.x - discharge.x + charge.drift - discharge.drift)
        right = imbalance + level.drift + leaves * need.drift + per_out * discharge.drift
        right = right - into * charge.drift + passed
        store(cells, cell, at.PRICE + (at.CORRECTED if stage == CORRECT else at.PREDICTED), right)
        held, passed = stays * level.x, load(cells, cell, at.CARRY) * right - stays * level.drift


@inlined
def visit_tile(
    stage: int, *rest: *tuple[Tiles, int, Span, Floats, Control, Floats, Floats]
) -> None:
    """Each stage gets a copy of the loop without the others' branches, which is twice as fast."""
    if stage == START:
        _visit_tile(START, *rest)
    elif stage == MEASURE:
        _visit_tile(MEASURE, *rest)
    elif stage == PREDICT:
        _visit_tile(PREDICT, *rest)
    elif stage == CORRECT:
        _visit_tile(CORRECT, *rest)
    elif stage == TRY:
        _visit_tile(TRY, *rest)
    else:
        _visit_tile(MOVE, *rest)


@compiled
def eliminate(cells: Floats, span: Span, field: int, work: Floats) -> None:
    """Back substitution: `field` becomes M⁻¹ times the right-hand side, which the buses' gains."""
    passed = spread(0.0)
    for k in range(span.length - 1, -1, -1):
        cell = span.cell + k
        own = load(cells, cell, field) * load(cells, cell, at.INVERSE)
        passed = own + load(cells, cell, at.CARRY) * passed
        store(cells, cell, field, passed)
        add(work, span.period + k, RIGHT_SIDE, load(cells, cell, at.LINK) * passed)


@compiled
def substitute(cells: Floats, span: Span, field: int, bus_dy: Floats, work: Floats) -> None:
    """Finish the rows' dy in `field`, by adding M⁻¹·LINK times the buses' dy."""
    passed = spread(0.0)
    for k in range(span.length):
        own = passed + load(cells, span.cell + k, at.LINK) * bus_dy[span.period + k]
        store(work, k, _SCRATCH, own)
        passed = load(cells, span.cell + k, at.CARRY) * own
    passed = spread(0.0)
    for k in range(span.length - 1, -1, -1):
        cell = span.cell + k
        own = load(work, k, _SCRATCH) * load(cells, cell, at.INVERSE)
        passed = own + load(cells, cell, at.CARRY) * passed
        add(cells, cell, field, passed)


@compiled
def add_diagonal(cells: Floats, span: Span, work: Floats) -> None:
    """The tile's share of the Schur complement's diagonal. It leaves −LINK·diag(M⁻¹) in `work`."""
    beyond = spread(0.0)
    for k in range(span.length - 1, -1, -1):
        to_next, to_bus = load(work, k, _TO_NEXT), load(work, k, _TO_BUS)
        later = to_next * beyond / (to_next + beyond + TINY) + load(work, k, _TO_END)
        others, beyond = load(work, k, _EARLIER) + later, to_bus + later
        inverse = 1.0 / (to_bus + others + TINY)
        share = load(work, k, _CHARGER) * others + load(work, k, _LOSS)
        add(work, span.period + k, DIAGONAL, share * inverse)
        store(work, k, _SCRATCH, (0.0 - inverse) * load(cells, span.cell + k, at.LINK))


@compiled
def add_dense(cells: Floats, span: Span, work: Floats, pairs: Floats) -> None:
    """After `add_diagonal`: its share above the diagonal, in periods × periods × WIDTH."""
    for k in range(span.length - 1):
        passed = load(cells, span.cell + k, at.LINK)
        for later in range(k + 1, span.length):
            passed = passed * load(cells, span.cell + later - 1, at.CARRY)
            add(pairs, span.period + k, span.period + later, passed * load(work, later, _SCRATCH))


@compiled
def add_generators(
    cells: Floats, span: Span, work: Floats, parts: Floats, column: int, end: int
) -> None:
    """The same for a semiseparable matrix, whose columns from `column` to `end` may be filled."""
    for k in range(span.length):
        for own in range(min(WIDTH, end - column)):
            carry, t = cells[span.cell + k, at.CARRY, own], span.period + k
            parts[bus_matrix.LEFT, t, column + own] = work[k, _SCRATCH, own]
            parts[bus_matrix.DECAY, t, column + own] = carry
            parts[bus_matrix.RIGHT, t, column + own] = carry * cells[span.cell + k, at.LINK, own]
