"""The linear algebra of one barrier step, compiled. It follows the shape of the network.

The normal matrix A·D·Aᵀ is tridiagonal along each store. Eliminating the chains leaves each day's
T buses, and eliminating those leaves the T outputs of the generator. So a step takes time in
proportion to the number of days and of chains, which a general solver's does not.

`rows` holds five values for each row: its grounding, its carry to the next row, its link to its
bus, its inverse pivot, and a spare. `buses` holds each day's dense factor, and is empty for a lone
day without chains, which stays tridiagonal. `shared` is the dispatch's.
"""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import cholesky, cholesky_solve, compiled
from strategies.view import Floats, Ints


class Net(NamedTuple):
    """The constraints; see `Network`. The variables are `arcs`, then `outputs` of the generator."""

    periods: int
    arcs: int
    outputs: int
    row: Ints
    gain: Floats
    other: Ints
    other_gain: Floats
    row_count: Ints  # of each day
    period_of: Ints
    demand: Floats
    weights: Floats  # of the days
    row_weights: Floats


@compiled
def copy(source: Floats, target: Floats) -> None:
    for j in range(len(target)):
        target[j] = source[j]


@compiled
def prices(net: Net, y: Floats, out: Floats) -> None:
    """out = Aᵀy. The dispatch sees the mean over days."""
    for j in range(net.arcs):
        out[j] = net.gain[j] * y[net.row[j]] + net.other_gain[j] * y[net.other[j]]
    for t in range(net.outputs):
        mean, bus = 0.0, t
        for day in range(len(net.weights)):
            mean += net.weights[day] * y[bus]
            bus += net.row_count[day]
        out[net.arcs + t] = mean


@compiled
def residual(net: Net, flow: Floats, x: Floats, out: Floats) -> None:
    """out = demand − A·flow − the dispatch in `x`."""
    copy(net.demand, out)
    for j in range(net.arcs):
        out[net.row[j]] -= net.gain[j] * flow[j]
        out[net.other[j]] -= net.other_gain[j] * flow[j]
    start = 0
    for count in net.row_count:
        for t in range(net.outputs):
            out[start + t] -= x[net.arcs + t]
        start += count


@compiled
def _path_solve(carry: Floats, inverse: Floats, values: Floats) -> None:
    passed = 0.0
    for i in range(len(values)):
        values[i] += passed
        passed = carry[i] * values[i]
    passed = 0.0
    for back in range(len(values)):
        k = np.uint64(len(values) - 1 - back)  # unsigned, which spares a check for wrapping
        passed = values[k] * inverse[k] + carry[k] * passed
        values[k] = passed


@compiled
def factor(
    net: Net, scaling: Floats, rows: Floats, buses: Floats, shared: Floats, spare: Floats
) -> None:
    ground, carry, link, inverse, load = rows[0], rows[1], rows[2], rows[3], rows[4]
    for i in range(len(ground)):
        ground[i] = carry[i] = link[i] = load[i] = 0.0
    for j in range(net.arcs):
        row, other = net.row[j], net.other[j]
        if other == row + 1:
            carry[row] += scaling[j]
        else:
            ground[row] += net.gain[j] * net.gain[j] * scaling[j]
            if other != row:
                link[row] += net.gain[j] * net.other_gain[j] * scaling[j]
                load[other] += scaling[j]
    if net.outputs:
        shared.fill(0.0)
    stop = 0
    for day in range(len(net.weights)):
        start, stop = stop, stop + net.row_count[day]
        first = start + net.periods if len(buses) else start
        # Keeping a path's grounding apart from its links avoids any subtraction.
        passed = 0.0
        for i in range(np.uint64(first), np.uint64(stop)):
            own = ground[i] + passed
            inverse[i] = 1.0 / (own + carry[i])
            carry[i] *= inverse[i]
            passed = carry[i] * own
        if len(buses):
            _bus_matrix(net, rows, start, stop, buses[day], spare[0])
            cholesky(buses[day], load[start:first])
            if net.outputs:
                _add_inverse(buses[day], net.weights[day], spare, shared)


@compiled
def _bus_matrix(
    net: Net, rows: Floats, start: int, stop: int, matrix: Floats, column: Floats
) -> None:
    ground, carry, link, inverse, load = rows[0], rows[1], rows[2], rows[3], rows[4]
    matrix.fill(0.0)
    for t in range(net.periods):
        load[start + t] += ground[start + t] + carry[start + t]
        if t > 0:
            load[start + t] += carry[start + t - 1]
            matrix[t - 1, t] = -carry[start + t - 1]
        matrix[t, t] = load[start + t]
    # Subtract link · K⁻¹ · link for each chain K, building K⁻¹ a row at a time from its end.
    diagonal, end = 0.0, 0
    for i in range(stop - 1, start + net.periods - 1, -1):
        t, shrink, own = net.period_of[i], carry[i], link[i]
        if shrink == 0.0:
            end = t + 1
        diagonal = inverse[i] + shrink * shrink * diagonal
        for later in range(np.uint64(t + 1), np.uint64(end)):
            column[later] *= shrink
            matrix[t, later] -= own * column[later]
        column[t] = diagonal * own
        matrix[t, t] -= own * column[t]


@compiled
def _add_inverse(factor: Floats, weight: float, lower: Floats, total: Floats) -> None:
    """Add weight · (L·Lᵀ)⁻¹ to the upper triangle of `total`."""
    lower.fill(0.0)
    for i in range(len(factor)):
        lower[i, i] = factor[i, i]
        for k in range(i):
            share = -factor[i, k] * factor[i, i]
            for j in range(k + 1):
                lower[i, j] += share * lower[k, j]
        for k in range(i + 1):
            share = weight * lower[i, k]
            for j in range(np.uint64(k), np.uint64(i + 1)):
                total[k, j] += share * lower[i, j]


@compiled
def solve(
    net: Net,
    rows: Floats,
    buses: Floats,
    shared: Floats,
    y: Floats,
    dispatch: Floats,
    trial: Floats,
) -> None:
    """In place: right-hand sides become the steps of the prices `y` and of the dispatch."""
    carry, link, inverse, spare, period_of = rows[1], rows[2], rows[3], rows[4], net.period_of
    if not len(buses):
        _path_solve(carry, inverse, y)
    stop = 0
    for day in range(len(buses)):
        bus, first = y[stop : stop + net.periods], stop + net.periods
        stop += net.row_count[day]
        copy(y[first:], spare[first:stop])
        _path_solve(carry[first:], inverse[first:], spare[first:stop])
        for i in range(np.uint64(first), np.uint64(stop)):
            bus[period_of[i]] -= link[i] * spare[i]
        if net.outputs:
            copy(bus, trial)
            cholesky_solve(buses[day], trial)
            for t in range(net.outputs):
                dispatch[t] += net.weights[day] * trial[t]
    if net.outputs:
        cholesky_solve(shared, dispatch)
    stop = 0
    for day in range(len(buses)):
        bus, first = y[stop : stop + net.periods], stop + net.periods
        stop += net.row_count[day]
        for t in range(net.outputs):
            bus[t] -= dispatch[t]
        cholesky_solve(buses[day], bus)
        for i in range(np.uint64(first), np.uint64(stop)):
            y[i] -= link[i] * bus[period_of[i]]
        _path_solve(carry[first:], inverse[first:], y[first:stop])
