"""The linear algebra of one barrier step, compiled. It follows the shape of the network.

The normal matrix A·D·Aᵀ is tridiagonal along each store. Eliminating the chains leaves each day's
T buses, and eliminating those leaves the T outputs of the generator. So a step takes time in
proportion to the number of days and of chains, which a general solver's does not.

`net` is `(row, gain, other, other_gain, row_start, period_of, weights)`; see `Network`.
"""

from typing import Any

import numba
import numpy as np

from strategies.view import Floats


def compiled(function: Any) -> Any:
    """Compiled on first use, and kept on disk where there is somewhere to write."""
    options: Any = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


# A pivot below this share of the terms that made it is rounding noise.
_NOISE = 1e-14


@compiled
def prices(net: Any, periods: int, y: Floats, out: Floats) -> None:
    """out = Aᵀy. Entries after the arcs are the dispatch's, which sees the mean over days."""
    row, gain, other, other_gain, row_start, _, weights = net
    arcs = len(row)
    for j in range(arcs):
        out[j] = gain[j] * y[row[j]] + other_gain[j] * y[other[j]]
    if len(out) > arcs:
        mean = out[arcs:]
        mean[:] = 0.0
        for day in range(len(weights)):
            bus = y[row_start[day] :]
            for t in range(periods):
                mean[t] += weights[day] * bus[t]


@compiled
def residual(net: Any, periods: int, demand: Floats, flow: Floats, x: Floats, out: Floats) -> None:
    """out = demand − A·flow − the dispatch in `x`."""
    row, gain, other, other_gain, row_start, _, weights = net
    arcs = len(row)
    for i in range(len(out)):
        out[i] = demand[i]
    for j in range(arcs):
        out[row[j]] -= gain[j] * flow[j]
        out[other[j]] -= other_gain[j] * flow[j]
    if len(x) > arcs:
        dispatch = x[arcs:]
        for day in range(len(weights)):
            bus = out[row_start[day] :]
            for t in range(periods):
                bus[t] -= dispatch[t]


@compiled
def workspace(net: Any, periods: int) -> Any:
    row_start, weights = net[4], net[6]
    rows, days = row_start[-1], len(weights)
    dense = days if rows > days * periods else 0  # without chains the buses stay tridiagonal
    return (
        np.empty((5, rows)),
        np.empty((dense, periods, periods)),
        np.empty((3, periods, periods)),
        np.empty((2, periods)),
    )


@compiled
def _eliminate(ground: Floats, carry: Floats, inverse: Floats) -> None:
    """Factor a path. `carry` comes in as the links' weights, and leaves as the multipliers.

    Keeping the grounding apart from the links avoids any subtraction.
    """
    passed = 0.0
    for i in range(len(ground)):
        own = ground[i] + passed
        inverse[i] = 1.0 / (own + carry[i])
        carry[i] *= inverse[i]
        passed = carry[i] * own


@compiled
def _path_solve(carry: Floats, inverse: Floats, values: Floats) -> None:
    passed = 0.0
    for i in range(len(values)):
        values[i] += passed
        passed = carry[i] * values[i]
    passed = 0.0
    for i in range(len(values) - 1, -1, -1):
        passed = values[i] * inverse[i] + carry[i] * passed
        values[i] = passed


@compiled
def _cholesky(matrix: Floats, scale: Floats) -> None:
    """In place, from the upper triangle to the lower, with reciprocals on the diagonal."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[j, i]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total * matrix[j, j]
            else:
                matrix[i, i] = 1.0 / np.sqrt(max(abs(total), _NOISE * scale[i]))


@compiled
def _cholesky_solve(factor: Floats, values: Floats) -> None:
    size = len(factor)
    for i in range(size):
        total = values[i]
        for k in range(i):
            total -= factor[i, k] * values[k]
        values[i] = total * factor[i, i]
    for i in range(size - 1, -1, -1):
        values[i] *= factor[i, i]
        known = values[i]
        for k in range(i):
            values[k] -= factor[i, k] * known


@compiled
def factor(net: Any, periods: int, scaling: Floats, work: Any) -> None:
    row, gain, other, other_gain, row_start, period_of, weights = net
    rows, buses, square, line = work
    ground, carry, link, inverse, load = rows[0], rows[1], rows[2], rows[3], rows[4]
    shared, lower, column = square[0], square[1], line[0]
    arcs = len(row)
    coupled = len(scaling) > arcs
    rows[:3] = 0.0
    load[:] = 0.0
    for j in range(arcs):
        if other[j] == row[j] + 1:
            carry[row[j]] += scaling[j]
        else:
            ground[row[j]] += gain[j] * gain[j] * scaling[j]
            if other[j] != row[j]:
                link[row[j]] += gain[j] * other_gain[j] * scaling[j]
                load[other[j]] += scaling[j]
    shared[:] = 0.0
    for day in range(len(weights)):
        start, stop = row_start[day], row_start[day + 1]
        first = start + periods if len(buses) else start
        _eliminate(ground[first:stop], carry[first:stop], inverse[first:stop])
        if len(buses):
            matrix, scale = buses[day], load[start:first]
            matrix[:] = 0.0
            for t in range(periods):
                scale[t] += ground[start + t] + carry[start + t]
                if t > 0:
                    scale[t] += carry[start + t - 1]
                    matrix[t - 1, t] = -carry[start + t - 1]
                matrix[t, t] = scale[t]
            _add_path_inverses(
                carry[first:stop],
                inverse[first:stop],
                link[first:stop],
                period_of[first:stop],
                -1.0,
                column,
                matrix,
            )
            _cholesky(matrix, scale)
            if coupled:
                _add_inverse(matrix, weights[day], lower, shared)
        elif coupled:
            link[start:stop] = 1.0
            _add_path_inverses(
                carry[start:stop],
                inverse[start:stop],
                link[start:stop],
                period_of[start:stop],
                weights[day],
                column,
                shared,
            )
    if coupled:
        for t in range(periods):
            shared[t, t] += 1.0 / scaling[arcs + t]
            column[t] = shared[t, t]
        _cholesky(shared, column)


@compiled
def _add_path_inverses(
    carry: Floats,
    inverse: Floats,
    link: Floats,
    period_of: Floats,
    weight: float,
    column: Floats,
    matrix: Floats,
) -> None:
    """Add weight · link · K⁻¹ · link to the upper triangle, for each path K among these rows."""
    diagonal, end = 0.0, 0
    for i in range(len(carry) - 1, -1, -1):
        t, shrink, own = period_of[i], carry[i], weight * link[i]
        if shrink == 0.0:
            end = t + 1
        diagonal = inverse[i] + shrink * shrink * diagonal
        for later in range(np.uint64(t + 1), np.uint64(end)):
            column[later] *= shrink
            matrix[t, later] += own * column[later]
        column[t] = diagonal * link[i]
        matrix[t, t] += own * column[t]


@compiled
def _add_inverse(factor: Floats, weight: float, lower: Floats, total: Floats) -> None:
    """Add weight · (L·Lᵀ)⁻¹ to the upper triangle of `total`."""
    size = len(factor)
    for i in range(size):
        lower[i] = 0.0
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
def _bus_solve(work: Any, day: int, start: int, values: Floats) -> None:
    rows, buses = work[0], work[1]
    if len(buses):
        _cholesky_solve(buses[day], values)
    else:
        _path_solve(rows[1, start:], rows[3, start:], values)


@compiled
def solve(net: Any, periods: int, work: Any, y: Floats, dispatch: Floats) -> None:
    """In place: right-hand sides become the steps of the prices `y` and of the dispatch."""
    row_start, period_of, weights = net[4], net[5], net[6]
    rows, _, square, line = work
    carry, link, inverse, spare, trial = rows[1], rows[2], rows[3], rows[4], line[1]
    for day in range(len(weights)):
        start, stop = row_start[day], row_start[day + 1]
        first = start + periods
        if stop > first:
            for i in range(first, stop):
                spare[i] = y[i]
            _path_solve(carry[first:], inverse[first:], spare[first:stop])
            for i in range(first, stop):
                y[start + period_of[i]] -= link[i] * spare[i]
        if len(dispatch):
            for t in range(periods):
                trial[t] = y[start + t]
            _bus_solve(work, day, start, trial)
            for t in range(periods):
                dispatch[t] += weights[day] * trial[t]
    if len(dispatch):
        _cholesky_solve(square[0], dispatch)
    for day in range(len(weights)):
        start, stop = row_start[day], row_start[day + 1]
        first = start + periods
        for t in range(len(dispatch)):
            y[start + t] -= dispatch[t]
        _bus_solve(work, day, start, y[start:first])
        if stop > first:
            for i in range(first, stop):
                y[i] -= link[i] * y[start + period_of[i]]
            _path_solve(carry[first:], inverse[first:], y[first:stop])
