"""Takes outcomes through the stages of a barrier step, compiled. `mehrotra` has the notation.

Bus t of outcome n, with the dispatch g and a pool that carries `stay` on, has the row

    g_t + shortfall_t − surplus_t − leave_t − stay_t + stay_t−1 + Σ (discharge − charge) = demand_t.

The normal equations are solved by two Schur complements. Eliminating the chains (`chain_rows`)
leaves S_n·dy_n = h_n − dg for each outcome's T buses. Eliminating those, with weights p_n, leaves

    (1/D(g) + Σ p_n·S_n⁻¹)·dg = r(g) + Σ p_n·S_n⁻¹·h_n.

So a step takes time in proportion to the outcomes and the chains, unlike a general solver's.
MEASURE and CORRECT eliminate. PREDICT and TRY then substitute back, from dg.
"""

import numpy as np

from market_sim.dispatch.continuous import bus_matrix, chain_rows, stages
from market_sim.dispatch.continuous import tiles as at
from market_sim.dispatch.continuous.chain_rows import DIAGONAL, IMBALANCE, RIGHT_SIDE, bus_prices
from market_sim.dispatch.continuous.compiling import (
    cholesky,
    cholesky_solve,
    compiled,
    entry_point,
    inlined,
)
from market_sim.dispatch.continuous.simd import WIDTH, Eight, lane, load, store
from market_sim.dispatch.continuous.stages import (
    CORRECT,
    MEASURE,
    MOVE,
    PREDICT,
    START,
    TRY,
    Control,
    add,
)
from market_sim.dispatch.continuous.tiles import Span, Tiles
from strategies.view import Floats, Ints

_DEFINITE = 1 + 1e-15  # so that rounding leaves no pivot below 0


@inlined
def _total(eight: Eight) -> float:
    total = 0.0
    for k in range(WIDTH):
        total += lane(eight, k)
    return total


@inlined
def _visit_buses(
    stage: int, net: Tiles, outcome: int, control: Control, sums: Floats, work: Floats, stay: Floats
) -> None:
    """Take the buses' own arcs through a stage. `stay` receives D(stay) of each period."""
    bus, periods, weight = net.bus_rows[outcome], len(stay), net.bus_weights[outcome]
    mu, trust, primal_length, dual_length, regularisation = control
    control = Control(weight * mu, trust, primal_length, dual_length, regularisation)
    here, onward = load(net.bus_entries, 0, 0), load(net.bus_entries, 0, 1)
    for t in range(periods):
        row, later = outcome * periods + t, min(t + 1, periods - 1)
        cost, quadratic = load(net.buses, row, at.COST), load(net.buses, row, at.QUADRATIC)
        earns = stages.paid(here, bus_prices(bus, t), onward, bus_prices(bus, later))
        arcs = stages.visit(
            stage, (net.buses, row, at.POINT), cost, quadratic, earns, control, sums
        )
        if stage == MOVE:
            bus[at.NOW, t] += dual_length * bus[at.CORRECTED, t]
        elif stage in (MEASURE, CORRECT):
            for period, entry in ((t, here), (later, onward)):
                add(work, period, IMBALANCE, (0.0 - entry) * arcs.x)
                add(work, period, RIGHT_SIDE, (0.0 - entry) * (arcs.x + arcs.drift))
            add(work, t, DIAGONAL, (1.0 - onward) * arcs.scaling)
            stay[t] = _total(onward * arcs.scaling)


@inlined
def _sum_up(
    net: Tiles, outcome: int, output: Floats, sums: Floats, work: Floats, found: Floats
) -> None:
    """Gather the lanes of `sums` into `found`, with the bus rows' terms of both bounds."""
    for field in range(stages.SUMS):
        found[field] = _total(load(sums, 0, field))
    for field in (stages.PRIMAL_OVERSHOOT, stages.DUAL_OVERSHOOT):
        found[field] = 0.0
        for k in range(WIDTH):
            found[field] = max(found[field], sums[0, field, k])
    for t in range(len(output)):
        demand = net.bus_rows[outcome, at.DEMAND, t]
        found[stages.LOW] += demand * net.bus_rows[outcome, at.NOW, t]
        found[stages.IMBALANCE] += abs(demand - output[t] + _total(load(work, t, IMBALANCE)))


@compiled
def _factor(
    net: Tiles, outcome: int, work: Floats, pairs: Floats, stay: Floats, scratch: Floats
) -> None:
    """Add the pool to the chains' share of S, and factor it. It leaves `pairs` cleared."""
    chains, which = net.outcomes[outcome, at.CHAINS], net.outcomes[outcome, at.FACTOR]
    periods, diagonal = len(stay), scratch[-1]
    for t in range(periods):
        diagonal[t] = _total(load(work, t, DIAGONAL))
    if not chains:
        bus_matrix.factor_tridiagonal(net.semiseparable[which], diagonal, stay)
        return
    for t in range(periods):
        diagonal[t] = (diagonal[t] + stay[t] + (stay[t - 1] if t else 0.0)) * _DEFINITE
    if net.outcomes[outcome, at.SEMISEPARABLE]:
        parts = net.semiseparable[which]
        for t in range(periods):
            parts[bus_matrix.LEFT, t, chains], parts[bus_matrix.RIGHT, t, chains] = -1.0, stay[t]
        bus_matrix.factor_semiseparable(parts, chains + 1, diagonal, scratch, scratch[-2])
        return
    matrix = net.dense[which]
    for t in range(periods):
        matrix[t, t] = diagonal[t]
        for later in range(t + 1, periods):
            matrix[t, later] = _total(load(pairs, t, later)) - stay[t] * (later == t + 1)
            store(pairs, t, later, 0.0)
    cholesky(matrix, diagonal)


@compiled
def _solve(net: Tiles, outcome: int, dg: Floats, dy: Floats, scratch: Floats) -> None:
    """dy = S⁻¹·(h − dg)."""
    chains, which = net.outcomes[outcome, at.CHAINS], net.outcomes[outcome, at.FACTOR]
    for t in range(len(dy)):
        dy[t] = net.bus_rows[outcome, at.RIGHT_SIDE, t] - dg[t]
    if net.outcomes[outcome, at.SEMISEPARABLE]:
        bus_matrix.solve_semiseparable(net.semiseparable[which], chains + 1, dy, scratch[-2])
    else:
        cholesky_solve(net.dense[which], dy)


@compiled
def _add_inverse(net: Tiles, outcome: int, weight: float, scratch: Floats, total: Floats) -> None:
    """Add weight · S⁻¹ to the upper triangle of `total`."""
    chains, which = net.outcomes[outcome, at.CHAINS], net.outcomes[outcome, at.FACTOR]
    if net.outcomes[outcome, at.SEMISEPARABLE]:
        parts = net.semiseparable[which]
        bus_matrix.add_semiseparable_inverse(parts, chains + 1, weight, scratch, scratch[-2], total)
    else:
        bus_matrix.add_dense_inverse(net.dense[which], weight, scratch[: len(total[0])], total)


@inlined
def _visit_chains(
    stage: int,
    net: Tiles,
    outcome: int,
    control: Control,
    sums: Floats,
    work: Floats,
    pairs: Floats,
) -> None:
    """Take an outcome's tiles through a stage, each while it is in the processor's cache."""
    own, bus = net.outcomes[outcome], net.bus_rows[outcome]
    step = at.CORRECTED if stage >= CORRECT else at.PREDICTED
    for tile in range(own[at.FIRST_TILE], own[at.END_TILE]):
        span = Span(net.spans[tile, 0], net.spans[tile, 1], net.spans[tile, 2])
        if stage == START:
            chain_rows.write_limits(net.cells, net.tiles, tile, span, net.burn[outcome])
        elif stage in (PREDICT, TRY):
            chain_rows.substitute(net.cells, span, at.PRICE + step, bus[step], work)
        chain_rows.visit_tile(stage, net, tile, span, bus, control, sums, work)
        if stage in (MEASURE, CORRECT):
            chain_rows.eliminate(net.cells, span, at.PRICE + step, work)
        if stage == MEASURE:
            chain_rows.add_diagonal(net.cells, span, work)
            if own[at.SEMISEPARABLE]:
                parts, column = (
                    net.semiseparable[own[at.FACTOR]],
                    (tile - own[at.FIRST_TILE]) * WIDTH,
                )
                chain_rows.add_generators(net.cells, span, work, parts, column, own[at.CHAINS])
            else:
                chain_rows.add_dense(net.cells, span, work, pairs)


@entry_point("Compiling the solver for real batteries, once for this installation (about 20 s)")
def sweep(
    net: Tiles,
    in_turn: Ints,
    outcomes: Ints,
    controls: Floats,
    output: Floats,
    dg: Floats,
    weights: Floats,
    shared: Floats,
) -> Floats:
    """Take each outcome through the stages `in_turn`. Returns outcomes × the last one's sums.

    `controls` is stages × `outcomes` × the fields of `Control`. `output` is g above its lower
    bound and `dg` its step, in kWh. If the outcomes share g, `weights` holds every p_n, and
    `shared` (T + 1 × T) gains Σ p·S⁻¹ in its upper triangle and Σ p·S⁻¹·h in its last row.
    """
    periods, found = len(output), np.empty((len(outcomes), stages.SUMS))
    sums, work = (
        np.empty((1, stages.SUMS, WIDTH)),
        np.empty((periods, chain_rows.WORK_FIELDS, WIDTH)),
    )
    size = periods if len(net.dense) else 0
    pairs, scratch = np.zeros((size, size, WIDTH)), np.empty((periods + 5, periods))
    stay, dy, no_step = np.empty(periods), np.empty(periods), np.zeros(periods)
    for n in range(len(outcomes)):
        outcome, bus = outcomes[n], net.bus_rows[outcomes[n]]
        for k in range(len(in_turn)):
            stage, given = in_turn[k], controls[k, n]
            control = Control(given[0], given[1], given[2], given[3], given[4])
            for field in range(stages.SUMS):
                store(sums, 0, field, 0.0)
            for t in range(periods):
                for field in (RIGHT_SIDE, IMBALANCE, DIAGONAL):
                    store(work, t, field, 0.0)
            if stage in (PREDICT, TRY):
                _solve(
                    net, outcome, dg, bus[at.CORRECTED if stage == TRY else at.PREDICTED], scratch
                )
            elif stage == MEASURE and net.outcomes[outcome, at.SEMISEPARABLE]:
                net.semiseparable[net.outcomes[outcome, at.FACTOR]].fill(0.0)

            _visit_chains(stage, net, outcome, control, sums, work, pairs)
            _visit_buses(stage, net, outcome, control, sums, work, stay)
            if stage not in (MEASURE, CORRECT):
                continue
            for t in range(periods):
                arcs = _total(load(work, t, RIGHT_SIDE))
                bus[at.RIGHT_SIDE, t] = bus[at.DEMAND, t] - output[t] + arcs
            if stage == MEASURE:
                _factor(net, outcome, work, pairs, stay, scratch)
            if len(weights):
                if stage == MEASURE:
                    _add_inverse(net, outcome, weights[outcome], scratch, shared)
                _solve(net, outcome, no_step, dy, scratch)
                for t in range(periods):
                    shared[periods, t] += weights[outcome] * dy[t]
        _sum_up(net, outcome, output, sums, work, found[n])
    return found


@entry_point()
def solve_shared(matrix: Floats, values: Floats, factored: bool) -> None:
    """In place: the dispatch's right-hand side becomes dg, and its matrix its Cholesky factor."""
    if not factored:
        diagonal = np.empty(len(matrix))
        for t in range(len(matrix)):
            diagonal[t] = matrix[t, t]
        cholesky(matrix, diagonal)
    cholesky_solve(matrix, values)
