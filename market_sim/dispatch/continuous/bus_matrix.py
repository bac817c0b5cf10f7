"""Factors the matrix that is left for a day's buses once its chains are eliminated. Compiled.

With many chains it is dense. With few it is *thin*: below the diagonal, entry (s, t) is a sum over
the stores of out[s] · carry[s−1] ⋯ carry[t+1] · into[t]. Its factor has that form too, so it takes
time in proportion to the periods, and its inverse to their square. A dense one takes their cube.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import NOISE, compiled
from strategies.view import Floats

OUT, KEPT, INTO, PIVOT = range(4)


@compiled
def add_dense_inverse(factor: Floats, weight: float, lower: Floats, total: Floats) -> None:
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
def thin_factor(parts: Floats, rank: int, diagonal: Floats, work: Floats, line: Floats) -> None:
    """L·D·Lᵀ in place: INTO becomes that of L, and PIVOT holds 1/D."""
    out, kept, into = parts[OUT], parts[KEPT], parts[INTO]
    for a in range(rank):
        for b in range(rank):
            work[a, b] = 0.0
    for t in range(len(diagonal)):
        pivot = diagonal[t]
        for a in range(rank):
            total = 0.0
            for b in range(rank):
                total += work[a, b] * out[t, b]
            line[a] = into[t, a] - kept[t, a] * total
            pivot -= total * out[t, a]
        parts[PIVOT, t, 0] = inverse = 1.0 / max(abs(pivot), NOISE * diagonal[t])
        for a in range(rank):
            into[t, a] = share = line[a] * inverse
            for b in range(rank):
                work[a, b] = kept[t, a] * kept[t, b] * work[a, b] + share * line[b]


@compiled
def path_factor(parts: Floats, ground: Floats, stay: Floats) -> None:
    """The thin factor of a day with no chain. It needs no subtraction, and so loses no digits."""
    passed = 0.0
    for t in range(len(ground)):
        own = ground[t] + passed
        parts[PIVOT, t, 0] = inverse = 1.0 / (own + stay[t])
        parts[OUT, t, 0], parts[INTO, t, 0] = -1.0, stay[t] * inverse
        passed = stay[t] * inverse * own


@compiled
def thin_solve(parts: Floats, rank: int, values: Floats, passed: Floats) -> None:
    out, kept, into = parts[OUT], parts[KEPT], parts[INTO]
    passed.fill(0.0)
    for t in range(len(values)):
        value = values[t]
        for a in range(rank):
            value -= out[t, a] * passed[a]
        values[t] = value * parts[PIVOT, t, 0]
        for a in range(rank):
            passed[a] = kept[t, a] * passed[a] + into[t, a] * value
    passed.fill(0.0)
    for t in range(len(values) - 1, -1, -1):
        value = values[t]
        for a in range(rank):
            value -= into[t, a] * passed[a]
        values[t] = value
        for a in range(rank):
            passed[a] = kept[t, a] * passed[a] + out[t, a] * value


@compiled
def add_thin_inverse(
    parts: Floats, rank: int, weight: float, work: Floats, row: Floats, total: Floats
) -> None:
    """The same for a thin factor, a row at a time from the last."""
    out, kept, into, periods = parts[OUT], parts[KEPT], parts[INTO], len(row)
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
            passed, share = 0.0, into[t, a]
            for b in range(rank):
                passed -= summed[a, b] * into[t, b]
            columns[a, t], own[a] = passed, kept[t, a] * passed
            for s in range(start, stop):
                row[s] -= share * columns[a, s]
        row[t] = diagonal = diagonal + row[t]
        for s in range(start, stop):
            total[t, s] += weight * row[s]
        for a in range(rank):
            shrink, share = kept[t, a], out[t, a]
            for s in range(start, stop):
                columns[a, s] = shrink * columns[a, s] + share * row[s]
            for b in range(rank):
                new = share * (own[b] + diagonal * out[t, b]) + own[a] * out[t, b]
                summed[a, b] = shrink * kept[t, b] * summed[a, b] + new
