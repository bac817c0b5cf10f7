"""Factors S, the Schur complement that is left for an outcome's buses without its chains. Compiled.

With many chains it is dense. With few it is semiseparable, of a `rank` that counts the stores:

    S[s, t] = Σ_stores left[s] · decay[s−1] ⋯ decay[t+1] · right[t],    for s > t.

L in S = L·P·Lᵀ has that form too, with another `right`. So factoring takes time in proportion to
the periods, and inverting to their square, where a dense S takes their cube. `parts` is the fields
below × periods × stores. `work` is scratch of 2·rank + 1 rows; `line`, `row` and `passed` have one.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import NOISE, compiled
from strategies.view import Floats

LEFT, DECAY, RIGHT, PIVOT = range(4)


@compiled
def add_dense_inverse(factor: Floats, weight: float, lower: Floats, total: Floats) -> None:
    """Add weight · (L·Lᵀ)⁻¹ to the upper triangle of `total`. `lower` receives L⁻¹."""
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
def factor_semiseparable(
    parts: Floats, rank: int, diagonal: Floats, work: Floats, line: Floats
) -> None:
    """L·P·Lᵀ in place: RIGHT becomes that of L, and PIVOT holds 1/P."""
    left, decay, right = parts[LEFT], parts[DECAY], parts[RIGHT]
    for a in range(rank):
        for b in range(rank):
            work[a, b] = 0.0
    for t in range(len(diagonal)):
        pivot = diagonal[t]
        for a in range(rank):
            total = 0.0
            for b in range(rank):
                total += work[a, b] * left[t, b]
            line[a] = right[t, a] - decay[t, a] * total
            pivot -= total * left[t, a]
        parts[PIVOT, t, 0] = inverse = 1.0 / max(abs(pivot), NOISE * diagonal[t])
        for a in range(rank):
            right[t, a] = share = line[a] * inverse
            for b in range(rank):
                work[a, b] = decay[t, a] * decay[t, b] * work[a, b] + share * line[b]


@compiled
def factor_tridiagonal(parts: Floats, ground: Floats, stay: Floats) -> None:
    """For an outcome with no chain: `ground` is S's row sums, and −`stay` is beside the diagonal.

    It needs no subtraction, and so loses no digits.
    """
    passed = 0.0
    for t in range(len(ground)):
        own = ground[t] + passed
        parts[PIVOT, t, 0] = inverse = 1.0 / (own + stay[t])
        parts[LEFT, t, 0], parts[RIGHT, t, 0] = -1.0, stay[t] * inverse
        passed = stay[t] * inverse * own


@compiled
def solve_semiseparable(parts: Floats, rank: int, values: Floats, passed: Floats) -> None:
    """In place: `values` becomes S⁻¹ times them."""
    left, decay, right = parts[LEFT], parts[DECAY], parts[RIGHT]
    passed.fill(0.0)
    for t in range(len(values)):
        value = values[t]
        for a in range(rank):
            value -= left[t, a] * passed[a]
        values[t] = value * parts[PIVOT, t, 0]
        for a in range(rank):
            passed[a] = decay[t, a] * passed[a] + right[t, a] * value
    passed.fill(0.0)
    for t in range(len(values) - 1, -1, -1):
        value = values[t]
        for a in range(rank):
            value -= right[t, a] * passed[a]
        values[t] = value
        for a in range(rank):
            passed[a] = decay[t, a] * passed[a] + left[t, a] * value


@compiled
def add_semiseparable_inverse(
    parts: Floats, rank: int, weight: float, work: Floats, row: Floats, total: Floats
) -> None:
    """Add weight · S⁻¹ to the upper triangle of `total`, a row at a time from the last."""
    left, decay, right, periods = parts[LEFT], parts[DECAY], parts[RIGHT], len(row)
    # What the backward solve passes on for each column, and the same summed over the columns.
    columns, summed, own = work[:rank], work[rank : 2 * rank], work[2 * rank]
    for a in range(rank):
        for b in range(rank):
            summed[a, b] = 0.0
    for t in range(periods - 1, -1, -1):
        diagonal, start, stop = parts[PIVOT, t, 0], np.uint64(t), np.uint64(periods)
        for s in range(start, stop):
            row[s] = 0.0
        for a in range(rank):
            passed, share = 0.0, right[t, a]
            for b in range(rank):
                passed -= summed[a, b] * right[t, b]
            columns[a, t], own[a] = passed, decay[t, a] * passed
            for s in range(start, stop):
                row[s] -= share * columns[a, s]
        row[t] = diagonal = diagonal + row[t]
        for s in range(start, stop):
            total[t, s] += weight * row[s]
        for a in range(rank):
            shrink, share = decay[t, a], left[t, a]
            for s in range(start, stop):
                columns[a, s] = shrink * columns[a, s] + share * row[s]
            for b in range(rank):
                new = share * (own[b] + diagonal * left[t, b]) + own[a] * left[t, b]
                summed[a, b] = shrink * decay[t, b] * summed[a, b] + new


@compiled
def add_through_line(factor: Floats, own: Floats, line: Floats, total: Floats) -> None:
    """Add D − D·S⁻¹·D to the upper triangle of `total`, where S = G + D = L·Lᵀ.

    G is `own`, which is overwritten, and D has the diagonal `line`. The form D·S⁻¹·G needs no
    subtraction, and so keeps its digits where a line is far from its limit and D is huge.
    """
    size = len(line)
    for i in range(size):
        for k in range(i):
            share = factor[i, k]
            for j in range(size):
                own[i, j] -= share * own[k, j]
        for j in range(size):
            own[i, j] *= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            share = factor[k, i]
            for j in range(size):
                own[i, j] -= share * own[k, j]
        for j in range(size):
            own[i, j] *= factor[i, i]
        for j in range(i, size):
            total[i, j] += line[i] * own[i, j]
