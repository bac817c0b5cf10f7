"""The stages of one barrier step on days with chains, compiled. They follow the network's shape.

The normal matrix A·D·Aᵀ is tridiagonal along each chain. Eliminating the chains leaves each day's
T buses, and eliminating those leaves the T outputs of the generator. So a step takes time in
proportion to the number of days and of chains, which a general solver's does not.

MEASURE and CORRECT eliminate. PREDICT and TRY then go back from the step of the dispatch.
"""

from typing import Any

import numpy as np

from market_sim.dispatch.continuous import bus_matrix
from market_sim.dispatch.continuous import tiles as at
from market_sim.dispatch.continuous.compiling import (
    cholesky,
    cholesky_solve,
    compiled,
    entry_point,
    inlined,
)
from market_sim.dispatch.continuous.simd import (
    WIDTH,
    Eight,
    larger,
    load,
    place,
    prefetch,
    spread,
    store,
)
from market_sim.dispatch.continuous.tiles import Tiles
from market_sim.dispatch.continuous.variables import (
    CORRECT,
    MEASURE,
    MOVE,
    PREDICT,
    START,
    TINY,
    TRY,
    visit,
)
from strategies.view import Floats, Ints

# What one day's tiles add up for each bus, and what one tile keeps for each period.
_WANTED, _UNMET, _DIAGONAL, _LEFT, _GROUND, _END, _ONWARD, _LOAD, _LOSS, _OUT, _FIELDS = range(11)
_RIGHT_SIDE = 3
_DEFINITE = 1 + 1e-15  # so that rounding leaves no pivot below 0


@inlined
def _point(array: Floats, row: int, field: int) -> Any:
    return (
        load(array, row, field),
        load(array, row, field + 1),
        load(array, row, field + 2),
        load(array, row, field + 3),
    )


@inlined
def _keep(array: Floats, row: int, field: int, point: Any) -> None:
    store(array, row, field, point[0])
    store(array, row, field + 1, point[1])
    store(array, row, field + 2, point[2])
    store(array, row, field + 3, point[3])


@inlined
def _add(array: Floats, row: int, field: int, value: Eight) -> None:
    store(array, row, field, load(array, row, field) + value)


@inlined
def _total(eight: Eight) -> float:
    total = 0.0
    for k in range(WIDTH):
        total += place(eight, k)
    return total


@inlined
def _prices(cells: Floats, i: int) -> Any:
    return load(cells, i, at.PRICE), load(cells, i, at.PRICE + 1), load(cells, i, at.PRICE + 2)


@inlined
def _paid(gain: Any, prices: Any, other_gain: Any, other: Any) -> Any:
    return (
        gain * prices[0] + other_gain * other[0],
        gain * prices[1] + other_gain * other[1],
        gain * prices[2] + other_gain * other[2],
    )


@compiled
def _substitute(cells: Floats, span: Any, field: int, bus_steps: Floats, work: Floats) -> None:
    """Finish the step of a tile's prices, now that its buses' is known."""
    first, start, length = span
    passed = spread(0.0)
    for k in range(length):
        own = passed + load(cells, first + k, at.LINK) * bus_steps[start + k]
        store(work, k, _OUT, own)
        passed = load(cells, first + k, at.CARRY) * own
    passed = spread(0.0)
    for k in range(length - 1, -1, -1):
        i = first + k
        passed = (
            load(work, k, _OUT) * load(cells, i, at.INVERSE) + load(cells, i, at.CARRY) * passed
        )
        _add(cells, i, field, passed)


@compiled
def _eliminate(cells: Floats, span: Any, field: int, work: Floats) -> None:
    """The way back along a tile, which leaves its share of the buses' right-hand side."""
    first, start, length = span
    passed = spread(0.0)
    for k in range(length - 1, -1, -1):
        i = first + k
        passed = (
            load(cells, i, field) * load(cells, i, at.INVERSE) + load(cells, i, at.CARRY) * passed
        )
        store(cells, i, field, passed)
        _add(work, start + k, _WANTED, load(cells, i, at.LINK) * passed)


@compiled
def _couple(cells: Floats, span: Any, work: Floats) -> None:
    """A tile's share of the buses' diagonal, and the column's part of each entry beside it.

    The plain formula, load − link²/pivot, cancels to noise when a charger is free and its battery
    is not. Conductances in series need no subtraction.
    """
    first, start, length = span
    beyond = spread(0.0)
    for k in range(length - 1, -1, -1):
        onward, ground = load(work, k, _ONWARD), load(work, k, _GROUND)
        right = onward * beyond / (onward + beyond + TINY) + load(work, k, _END)
        others, beyond = load(work, k, _LEFT) + right, ground + right
        inverse = 1.0 / (ground + others + TINY)
        share = load(work, k, _LOAD) * others + load(work, k, _LOSS)
        _add(work, start + k, _DIAGONAL, share * inverse)
        store(work, k, _OUT, (0.0 - inverse) * load(cells, first + k, at.LINK))


@compiled
def _add_dense(cells: Floats, span: Any, work: Floats, pairs: Floats) -> None:
    first, start, length = span
    for k in range(length - 1):
        passed = load(cells, first + k, at.LINK)
        for later in range(k + 1, length):
            passed = passed * load(cells, first + later - 1, at.CARRY)
            _add(pairs, start + k, start + later, passed * load(work, later, _OUT))


@compiled
def _add_thin(cells: Floats, span: Any, work: Floats, parts: Floats, column: int, end: int) -> None:
    first, start, length = span
    for k in range(length):
        for own in range(min(WIDTH, end - column)):
            carry, t = cells[first + k, at.CARRY, own], start + k
            parts[bus_matrix.OUT, t, column + own] = work[k, _OUT, own]
            parts[bus_matrix.KEPT, t, column + own] = carry
            parts[bus_matrix.INTO, t, column + own] = carry * cells[first + k, at.LINK, own]


@inlined
def _visit_tile(
    stage: int, net: Tiles, day: int, tile: int, span: Any, control: Any, sums: Any, work: Floats
) -> Any:
    """Visit its variables along the day, and eliminate its rows on the way."""
    cells, table, bus, (first, start, length) = net.cells, net.tiles, net.bus_rows, span
    arrives, leaves = load(table, tile, at.FIRST), load(table, tile, at.LAST)
    into, per_out = load(table, tile, at.INTO), load(table, tile, at.PER_OUT)
    zero = spread(0.0)

    paid = (zero, zero, zero)
    for k in range(length):
        last = (leaves > start + k - 0.5) - (leaves > start + k)
        paid = _paid(1.0, paid, zero - last, _prices(cells, first + k))
    need = _point(table, tile, at.NEED)
    if stage == START:
        need = (load(table, tile, at.NEEDED), zero, zero, zero)
    cost = load(table, tile, at.NEED_COST)
    need, need_ease, need_pull, sums = visit(stage, need, cost, zero, paid, control, sums)
    if stage in (START, MOVE):
        _keep(table, tile, at.NEED, need)

    held = passed = left = zero
    for k in range(length):
        i, t = first + k, start + k
        for field in range(at.CELL_FIELDS):
            prefetch(cells, i + length, field)  # the next tile, while this one keeps us busy
        come, stays = t + 0.5 > arrives, leaves > t
        last = (leaves > t - 0.5) - stays
        charge, discharge = _point(cells, i, at.CHARGE), _point(cells, i, at.DISCHARGE)
        level = _point(cells, i, at.LEVEL)
        if stage == START:
            here, more = come * (stays + last), net.burn[day, t] * load(table, tile, at.BURNS)
            charge = (here * (load(table, tile, at.MOST_CHARGE) + more), zero, zero, zero)
            discharge = (here * (load(table, tile, at.MOST_DISCHARGE) + more), zero, zero, zero)
            room = load(table, tile, at.USABLE) - last * load(table, tile, at.NEEDED)
            level = (here * room, zero, zero, zero)
        own, later = _prices(cells, i), _prices(cells, first + min(k + 1, length - 1))
        plug = (bus[day, 0, t], bus[day, 1, t], bus[day, 2, t])
        paid = _paid(into, own, -1.0, plug)
        charge, in_ease, in_pull, sums = visit(stage, charge, zero, zero, paid, control, sums)
        paid, cost = _paid(zero - per_out, own, 1.0, plug), load(table, tile, at.WEAR)
        discharge, out_ease, out_pull, sums = visit(
            stage, discharge, cost, zero, paid, control, sums
        )
        paid, cost = _paid(-1.0, own, stays, later), last * -net.value
        level, ease, pull, sums = visit(stage, level, cost, zero, paid, control, sums)

        if stage in (START, MOVE):
            _keep(cells, i, at.CHARGE, charge)
            _keep(cells, i, at.DISCHARGE, discharge)
            _keep(cells, i, at.LEVEL, level)
            store(cells, i, at.PRICE, own[0] + control[3] * own[2])
        if stage not in (MEASURE, CORRECT):
            continue

        brought = (come - (t - 0.5 > arrives)) * load(table, tile, at.BROUGHT)
        unmet = level[0] + last * need[0] - held - brought
        unmet = unmet + per_out * discharge[0] - into * charge[0]
        held = stays * level[0]
        if stage == MEASURE:
            size = larger(unmet, zero - unmet)
            sums = (sums[0], sums[1], sums[2] - brought * own[0], sums[3], sums[4] + size)
            _add(work, t, _UNMET, charge[0] - discharge[0])
            ground = into * into * in_ease + per_out * per_out * out_ease
            onward, end = stays * ease, last * (ease + need_ease)
            grounded = ground + end + left
            inverse = 1.0 / (grounded + onward + TINY)
            store(cells, i, at.INVERSE, inverse)
            store(cells, i, at.CARRY, onward * inverse)
            store(cells, i, at.LINK, into * in_ease + per_out * out_ease)
            _keep(work, k, _LEFT, (left, ground, end, onward))
            store(work, k, _LOAD, in_ease + out_ease)
            store(work, k, _LOSS, in_ease * out_ease * (into - per_out) * (into - per_out))
            left = onward * inverse * grounded
        taken, given, kept = in_ease * in_pull, out_ease * out_pull, ease * pull
        _add(work, t, _WANTED, charge[0] - discharge[0] + taken - given)
        row = unmet + kept + last * need_ease * need_pull + per_out * given - into * taken + passed
        store(cells, i, at.PRICE + 1 + (stage == CORRECT), row)
        passed = load(cells, i, at.CARRY) * row - stays * kept
    return sums


@inlined
def _visit_in_stage(stage: int, *rest: Any) -> Any:
    """Each stage gets a copy of the loop without the others' branches, which is twice as fast."""
    if stage == MEASURE:
        return _visit_tile(MEASURE, *rest)
    if stage == PREDICT:
        return _visit_tile(PREDICT, *rest)
    if stage == CORRECT:
        return _visit_tile(CORRECT, *rest)
    if stage == TRY:
        return _visit_tile(TRY, *rest)
    return _visit_tile(MOVE, *rest) if stage == MOVE else _visit_tile(START, *rest)


@inlined
def _visit_buses(
    stage: int, net: Tiles, day: int, control: Any, sums: Any, work: Floats, stay: Floats
) -> Any:
    """`stay` receives how easily the pool carries energy on from each period."""
    bus, costs, periods, weight = net.bus_rows, net.bus_costs, len(stay), net.bus_weights[day]
    control = (weight * control[0], control[1], control[2], control[3], control[4])
    for t in range(periods):
        i, s = day * periods + t, min(t + 1, periods - 1)
        cost, quadratic, gain, onward = _point(costs, t, 0)
        own = (bus[day, 0, t], bus[day, 1, t], bus[day, 2, t])
        paid = _paid(gain, own, onward, (bus[day, 0, s], bus[day, 1, s], bus[day, 2, s]))
        point = _point(net.buses, i, 0)
        point, ease, pull, sums = visit(stage, point, cost, quadratic, paid, control, sums)
        if stage == START:
            sums = (sums[0], sums[1], sums[2] + (weight - 1) * (point[0] > 0.0), sums[3], sums[4])
        if stage in (START, MOVE):
            _keep(net.buses, i, 0, point)
            bus[day, 0, t] += control[3] * bus[day, 2, t]
        elif stage in (MEASURE, CORRECT):
            for row, share in ((t, gain), (s, onward)):
                _add(work, row, _UNMET, (0.0 - share) * point[0])
                _add(work, row, _WANTED, (0.0 - share) * (point[0] + ease * pull))
            _add(work, t, _DIAGONAL, (1.0 - onward) * ease)
            stay[t] = _total(onward * ease)
    return sums


@compiled
def _factor(net: Tiles, day: int, pairs: Floats, spare: Floats, lines: Floats) -> None:
    """`lines` comes in with the pool's `stay`, and the buses' diagonal without it."""
    chains, which, periods = net.days[day, 2], net.days[day, 4], lines.shape[1]
    diagonal, stay = lines[0], lines[1]
    if not chains:
        bus_matrix.path_factor(net.thin[which], diagonal, stay)
        return
    for t in range(periods):
        diagonal[t] = (diagonal[t] + stay[t] + (stay[t - 1] if t else 0.0)) * _DEFINITE
    if net.days[day, 3]:
        parts = net.thin[which]
        for t in range(periods):
            parts[bus_matrix.OUT, t, chains], parts[bus_matrix.INTO, t, chains] = -1.0, stay[t]
        bus_matrix.thin_factor(parts, chains + 1, diagonal, spare, lines[2])
        return
    matrix = net.dense[which]
    for t in range(periods):
        matrix[t, t] = diagonal[t]
        for later in range(t + 1, periods):
            matrix[t, later] = _total(load(pairs, t, later)) - stay[t] * (later == t + 1)
            store(pairs, t, later, 0.0)
    cholesky(matrix, diagonal)


@compiled
def _solve(net: Tiles, day: int, values: Floats, line: Floats) -> None:
    chains, which = net.days[day, 2], net.days[day, 4]
    if net.days[day, 3]:
        bus_matrix.thin_solve(net.thin[which], chains + 1, values, line)
    else:
        cholesky_solve(net.dense[which], values)


@entry_point("Compiling the solver for real batteries, once for this installation (about 20 s)")
def sweep(
    net: Tiles,
    stages: Ints,
    days: Ints,
    controls: Floats,
    lines: Floats,
    weights: Floats,
    shared: Floats,
) -> Floats:
    """Take each of the `days` through the `stages`. Returns each one's sums from the last.

    `controls` has a row for each: that of `visit`, and then the drag for MEASURE, which begins
    the next step. `lines` holds the buses' demand, the dispatch and its
    step. If the days share a dispatch, `weights` is not empty, and `shared` gains its matrix in
    the upper triangle, and its right-hand side as a last row.
    """
    demand, output, output_step, periods = lines[0], lines[1], lines[2], lines.shape[1]
    found, work = np.empty((len(days), 5)), np.empty((periods, _FIELDS, WIDTH))
    size = periods if len(net.dense) else 0
    pairs, spare = np.zeros((size, size, WIDTH)), np.empty((periods + 3, periods))
    own, zero = np.empty((3, periods)), spread(0.0)
    for n in range(len(days)):
        day, given = days[n], controls[n]
        first_tile, tiles, chains = net.days[day, 0], net.days[day, 1], net.days[day, 2]
        thin, which, bus = net.days[day, 3], net.days[day, 4], net.bus_rows[day]
        for stage in stages:
            control = (given[0], given[1], given[2], given[3], given[5 if stage == MEASURE else 4])
            sums, step = (zero, zero, zero, zero, zero), 1 + (stage >= CORRECT)
            for t in range(periods):
                _keep(work, t, _WANTED, (zero, zero, zero, zero))
            if stage in (PREDICT, TRY):
                for t in range(periods):
                    bus[step, t] = bus[_RIGHT_SIDE, t] - output_step[t]
                _solve(net, day, bus[step], own[2])
            if stage == MEASURE and thin:
                net.thin[which].fill(0.0)

            for tile in range(first_tile, first_tile + tiles):
                span = (net.spans[tile, 0], net.spans[tile, 1], net.spans[tile, 2])
                if stage in (PREDICT, TRY):
                    _substitute(net.cells, span, at.PRICE + step, bus[step], work)
                sums = _visit_in_stage(stage, net, day, tile, span, control, sums, work)
                if stage in (MEASURE, CORRECT):
                    _eliminate(net.cells, span, at.PRICE + step, work)
                if stage == MEASURE:
                    _couple(net.cells, span, work)
                    if thin:
                        column = (tile - first_tile) * WIDTH
                        _add_thin(net.cells, span, work, net.thin[which], column, chains)
                    else:
                        _add_dense(net.cells, span, work, pairs)
            sums = _visit_buses(stage, net, day, control, sums, work, own[1])

            most = most_dual = 0.0
            for k in range(WIDTH):
                most, most_dual = max(most, place(sums[0], k)), max(most_dual, place(sums[1], k))
            found[n, 0], found[n, 1], found[n, 2] = most, most_dual, _total(sums[2])
            found[n, 3], found[n, 4] = _total(sums[3]), _total(sums[4])
            if stage not in (MEASURE, CORRECT):
                continue
            for t in range(periods):
                bus[_RIGHT_SIDE, t] = demand[t] - output[t] + _total(load(work, t, _WANTED))
            if stage == MEASURE:
                for t in range(periods):
                    found[n, 2] += demand[t] * bus[0, t]
                    found[n, 4] += abs(demand[t] - output[t] + _total(load(work, t, _UNMET)))
                    own[0, t] = _total(load(work, t, _DIAGONAL))
                _factor(net, day, pairs, spare, own)
            if not len(weights):
                continue
            weight = weights[day]
            if stage == MEASURE and thin:
                bus_matrix.add_thin_inverse(
                    net.thin[which], chains + 1, weight, spare, own[2], shared
                )
            elif stage == MEASURE:
                bus_matrix.add_dense_inverse(net.dense[which], weight, spare, shared)
            for t in range(periods):
                own[0, t] = bus[_RIGHT_SIDE, t]
            _solve(net, day, own[0], own[2])
            for t in range(periods):
                shared[periods, t] += weight * own[0, t]
    return found


@entry_point()
def solve_shared(matrix: Floats, values: Floats, factored: bool) -> None:
    """In place: the dispatch's right-hand side becomes its step."""
    if not factored:
        diagonal = np.empty(len(matrix))
        for t in range(len(matrix)):
            diagonal[t] = matrix[t, t]
        cholesky(matrix, diagonal)
    cholesky_solve(matrix, values)
