"""Takes outcomes through the stages of a barrier step, compiled. `mehrotra` has the notation.

Period t of the bus `grid`, with the dispatch g and a pool that carries `stay` on, has the row

    g_t + shortfall_t − surplus_t − leave_t − stay_t + stay_t−1 + Σ (discharge − charge) = demand_t.

The normal equations are solved by two Schur complements. Eliminating the chains (`chain_rows`)
leaves S_n·dy_n = h_n − dg for the T rows of outcome n. Eliminating those, with weights p_n, leaves

    (1/D(g) + Σ p_n·S_n⁻¹)·dg = r(g) + Σ p_n·S_n⁻¹·h_n.

In a tree, another bus b has the same row without g, the reserves and the pool, and with the flow on
the line from its parent, whose scalings add up to the diagonal matrix D_b. Its own block is then
S_b = G_b + D_b. From the leaves to `grid`, eliminating b adds D_b − D_b·S_b⁻¹·D_b to its parent's
G, and D_b·S_b⁻¹·h_b to its parent's h.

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
    stage: int,
    net: Tiles,
    nodes: tuple[int, int],
    control: Control,
    sums: Floats,
    work: Floats,
    stay: Floats,
    above: Floats,
) -> None:
    """Take a node's own arcs through a stage. `nodes` is it and its parent, or itself for `grid`.

    `stay` receives D(stay) of each period, and `above` the line's terms in the parent's rows.
    """
    node, periods = nodes[0], len(stay)
    bus, parent, weight = net.bus_rows[node], net.bus_rows[nodes[1]], net.bus_weights[node]
    mu, trust, primal_length, dual_length, regularisation = control
    control = Control(weight * mu, trust, primal_length, dual_length, regularisation)
    here, onward = load(net.bus_entries, 0, at.HERE), load(net.bus_entries, 0, at.ONWARD)
    upward = load(net.bus_entries, 0, at.UPWARD)
    for t in range(periods):
        row, later = node * periods + t, min(t + 1, periods - 1)
        cost, quadratic = load(net.buses, row, at.COST), load(net.buses, row, at.QUADRATIC)
        earns = stages.paid(here, bus_prices(bus, t), onward, bus_prices(bus, later))
        earns = stages.paid(1.0, earns, upward, bus_prices(parent, t))
        arcs = stages.visit(
            stage, (net.buses, row, at.POINT), cost, quadratic, earns, control, sums
        )
        if stage == MOVE:
            bus[at.NOW, t] += dual_length * bus[at.CORRECTED, t]
        elif stage in (MEASURE, CORRECT):
            for period, entry in ((t, here), (later, onward)):
                add(work, period, IMBALANCE, (0.0 - entry) * arcs.x)
                add(work, period, RIGHT_SIDE, (0.0 - entry) * (arcs.x + arcs.drift))
            add(work, t, DIAGONAL, (1.0 - onward - upward * upward) * arcs.scaling)
            stay[t] = _total(onward * arcs.scaling)
            if node != nodes[1]:
                above[IMBALANCE, t] -= _total(upward * arcs.x)
                above[RIGHT_SIDE, t] -= _total(upward * (arcs.x + arcs.drift))
                bus[at.LINE, t] = _total(upward * upward * arcs.scaling)


@inlined
def _close_rows(bus: Floats, supply: Floats, work: Floats, below: Floats, found: Floats) -> None:
    """Set a node's right-hand side, and add its rows' terms of both bounds to `found`.

    `supply` is the generator's, and `below` holds the terms of the lines to its children.
    """
    for t in range(len(supply)):
        lacking = bus[at.DEMAND, t] - supply[t]
        bus[at.RIGHT_SIDE, t] = lacking + _total(load(work, t, RIGHT_SIDE)) + below[RIGHT_SIDE, t]
        imbalance = lacking + _total(load(work, t, IMBALANCE)) + below[IMBALANCE, t]
        found[stages.LOW] += bus[at.DEMAND, t] * bus[at.NOW, t]
        found[stages.IMBALANCE] += abs(imbalance)


@inlined
def _sum_up(sums: Floats, found: Floats) -> None:
    """Gather the lanes of `sums` into `found`."""
    for field in range(stages.GAP, stages.SUMS):
        found[field] += _total(load(sums, 0, field))
    for field in (stages.PRIMAL_OVERSHOOT, stages.DUAL_OVERSHOOT):
        for k in range(WIDTH):
            found[field] = max(found[field], sums[0, field, k])


@compiled
def _factor(
    net: Tiles,
    node: int,
    work: Floats,
    pairs: Floats,
    stay: Floats,
    scratch: Floats,
    own: Floats,
) -> None:
    """Add the pool and the lines to the chains' share of S, and factor it.

    It leaves `pairs` cleared. If S is dense, `own` holds the children's share and becomes G.
    """
    chains, which = net.nodes[node, at.CHAINS], net.nodes[node, at.FACTOR]
    periods, diagonal = len(stay), scratch[-1]
    for t in range(periods):
        diagonal[t] = _total(load(work, t, DIAGONAL))
    if not chains and net.nodes[node, at.SEMISEPARABLE]:
        bus_matrix.factor_tridiagonal(net.semiseparable[which], diagonal, stay)
        return
    for t in range(periods):
        diagonal[t] = (diagonal[t] + stay[t] + (stay[t - 1] if t else 0.0)) * _DEFINITE
    if net.nodes[node, at.SEMISEPARABLE]:
        parts = net.semiseparable[which]
        for t in range(periods):
            parts[bus_matrix.LEFT, t, chains], parts[bus_matrix.RIGHT, t, chains] = -1.0, stay[t]
        bus_matrix.factor_semiseparable(parts, chains + 1, diagonal, scratch, scratch[-2])
        return
    matrix = net.dense[which]
    for t in range(periods):
        own[t, t] += diagonal[t]
        matrix[t, t] = diagonal[t] = own[t, t] + net.bus_rows[node, at.LINE, t]
        for later in range(t + 1, periods):
            entry = own[t, later] + _total(load(pairs, t, later)) - stay[t] * (later == t + 1)
            matrix[t, later] = own[t, later] = own[later, t] = entry
            store(pairs, t, later, 0.0)
    cholesky(matrix, diagonal)


@compiled
def _solve(net: Tiles, node: int, dg: Floats, dy: Floats, scratch: Floats) -> None:
    """dy = S⁻¹·(h − dg)."""
    chains, which = net.nodes[node, at.CHAINS], net.nodes[node, at.FACTOR]
    for t in range(len(dy)):
        dy[t] = net.bus_rows[node, at.RIGHT_SIDE, t] - dg[t]
    if net.nodes[node, at.SEMISEPARABLE]:
        bus_matrix.solve_semiseparable(net.semiseparable[which], chains + 1, dy, scratch[-2])
    else:
        cholesky_solve(net.dense[which], dy)


@compiled
def _substitute(
    net: Tiles, grid: int, step: int, dg: Floats, given: Floats, scratch: Floats
) -> None:
    """Each bus's dy into its field `step`, from the node `grid` to the leaves."""
    _solve(net, grid, dg, net.bus_rows[grid, step], scratch)
    for bus in net.order[1:]:
        rows, parent = net.bus_rows[grid + bus], net.bus_rows[grid + net.parent[bus]]
        for t in range(len(dg)):
            given[t] = -rows[at.LINE, t] * parent[step, t]
        _solve(net, grid + bus, given, rows[step], scratch)


@compiled
def _add_inverse(net: Tiles, node: int, weight: float, scratch: Floats, total: Floats) -> None:
    """Add weight · S⁻¹ to the upper triangle of `total`."""
    chains, which = net.nodes[node, at.CHAINS], net.nodes[node, at.FACTOR]
    if net.nodes[node, at.SEMISEPARABLE]:
        parts = net.semiseparable[which]
        bus_matrix.add_semiseparable_inverse(parts, chains + 1, weight, scratch, scratch[-2], total)
    else:
        bus_matrix.add_dense_inverse(net.dense[which], weight, scratch[: len(total[0])], total)


@inlined
def _visit_chains(
    stage: int,
    net: Tiles,
    node: int,
    control: Control,
    sums: Floats,
    work: Floats,
    pairs: Floats,
) -> None:
    """Take a node's tiles through a stage, each while it is in the processor's cache."""
    own, bus, burn = net.nodes[node], net.bus_rows[node], net.burn[node // len(net.order)]
    step = at.CORRECTED if stage >= CORRECT else at.PREDICTED
    for tile in range(own[at.FIRST_TILE], own[at.END_TILE]):
        span = Span(net.spans[tile, 0], net.spans[tile, 1], net.spans[tile, 2])
        if stage == START:
            chain_rows.write_limits(net.cells, net.tiles, tile, span, burn)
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
    periods, buses, found = len(output), len(net.order), np.empty((len(outcomes), stages.SUMS))
    sums = np.empty((1, stages.SUMS, WIDTH))
    work = np.empty((periods, chain_rows.WORK_FIELDS, WIDTH))
    size = periods if len(net.dense) else 0
    pairs, scratch = np.zeros((size, size, WIDTH)), np.empty((periods + 5, periods))
    # By bus, what its children add: to its matrix, and to its right-hand side and imbalance.
    matrices, terms = np.empty((buses, size, size)), np.empty((buses, 2, periods))
    stay, dy, nothing = np.empty(periods), np.empty(periods), np.zeros(periods)
    for n in range(len(outcomes)):
        grid = outcomes[n] * buses
        for k in range(len(in_turn)):
            stage, given = in_turn[k], controls[k, n]
            control = Control(given[0], given[1], given[2], given[3], given[4])
            sums.fill(0.0)
            found[n].fill(0.0)
            terms.fill(0.0)
            if stage in (PREDICT, TRY):
                step = at.CORRECTED if stage == TRY else at.PREDICTED
                _substitute(net, grid, step, dg, dy, scratch)
            elif stage == MEASURE:
                matrices.fill(0.0)
                if net.nodes[grid, at.SEMISEPARABLE]:
                    net.semiseparable[net.nodes[grid, at.FACTOR]].fill(0.0)

            for place in range(buses - 1, -1, -1):  # from the leaves to `grid`
                bus = net.order[place]
                node, parent = grid + bus, max(0, net.parent[bus])
                for t in range(periods):
                    for field in (RIGHT_SIDE, IMBALANCE, DIAGONAL):
                        store(work, t, field, 0.0)
                _visit_chains(stage, net, node, control, sums, work, pairs)
                own = (node, grid + parent)
                _visit_buses(stage, net, own, control, sums, work, stay, terms[parent])
                if stage not in (MEASURE, CORRECT):
                    continue
                rows = net.bus_rows[node]
                _close_rows(rows, nothing if bus else output, work, terms[bus], found[n])
                if stage == MEASURE:
                    _factor(net, node, work, pairs, stay, scratch, matrices[bus])
                if bus or len(weights):
                    _solve(net, node, nothing, dy, scratch)
                if bus:
                    for t in range(periods):
                        terms[parent, RIGHT_SIDE, t] += rows[at.LINE, t] * dy[t]
                    if stage == MEASURE:
                        factor, line = net.dense[net.nodes[node, at.FACTOR]], rows[at.LINE]
                        bus_matrix.add_through_line(factor, matrices[bus], line, matrices[parent])
                elif len(weights):
                    for t in range(periods):
                        shared[periods, t] += weights[outcomes[n]] * dy[t]
                    if stage == MEASURE:
                        _add_inverse(net, node, weights[outcomes[n]], scratch, shared)
        _sum_up(sums, found[n])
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
