"""Array idioms that NumPy lacks, or does slowly."""

from typing import TypeAlias

import numpy as np

from strategies.view import Ints

Bools: TypeAlias = np.ndarray


def ragged(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each item's run, and its place in the run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def distinct(rows: np.ndarray) -> tuple[Ints, Ints]:
    """The index of one copy of each distinct row, and for every row which copy is its own."""
    if len(rows) == 1 or rows.size == 0:
        return np.arange(min(1, len(rows))), np.zeros(len(rows), dtype=np.int64)
    flat = np.ascontiguousarray(rows).reshape(len(rows), -1)
    # Sorting one key a row is many times faster than `unique(axis=0)`.
    if flat.dtype.kind == "i" and (base := int(flat.max()) + 1) ** min(flat.shape[1], 63) < 2**62:
        keys = flat @ base ** np.arange(flat.shape[1])
    else:
        keys = flat.view(f"V{flat.shape[1] * flat.itemsize}").ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first, inverse
