"""How the continuous solvers' loops are compiled, and the dense algebra that they share."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from market_sim.runtime.progress import announce
from strategies.view import Floats

_SOURCES = ("compiling", "newton", "pooled_newton", "predictor_corrector")

# A pivot below this share of the terms that made it is rounding noise.
_NOISE = 1e-14


def compiled(function: Any) -> Any:
    """For loops that only compiled code calls. They may reorder sums, and never see NaN or inf."""
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(fastmath=True, error_model="numpy", **options)(function)


def entry_point(notice: str = "") -> Callable[[Any], Any]:
    """Compiled on first use, after any `notice`, and kept on disk where it can be written."""

    def decorate(function: Any) -> Any:
        # Numba sees changes in the function's file only, so the others' go into the cache's name.
        sources = (Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
        function.__qualname__ += f"_{zlib.crc32(b''.join(sources)):x}"
        options: Any = {"nogil": True, "error_model": "numpy"}
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            dispatcher = numba.njit(**options)(function)
        if notice:
            event.register("numba:compile", _Notice(dispatcher, notice))
        return dispatcher

    return decorate


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, message: str) -> None:
        self._dispatcher, self._message = dispatcher, message

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            announce(self._message)

    def on_end(self, ended: Any) -> None:
        pass


@compiled
def cholesky(matrix: Floats, scale: Floats) -> None:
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
def cholesky_solve(factor: Floats, values: Floats) -> None:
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
