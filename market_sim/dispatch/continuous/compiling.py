"""How the continuous solvers' loops are compiled, and the dense algebra that they share."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from market_sim.dispatch.continuous.numba_internals import (
    NO_REFERENCE_COUNTS,
    WAY_OUT,
    keep_on_disk,
    warn_once,
)
from market_sim.runtime.progress import announce
from strategies.view import Floats

# A pivot below this share of the terms that made it is rounding noise.
NOISE = 1e-14

# Were a function called and not inlined, a fresh compilation and the cache would each use a copy of
# their own, and the two round differently.
_INNER: Any = {
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
}


def compiled(function: Any) -> Any:
    """For loops that only compiled code calls. They may reorder sums, and never see NaN or inf."""
    return numba.njit(fastmath=True, **_INNER)(function)


def inlined(function: Any) -> Any:
    """For parts of a loop that only compiled code calls. Their sums stay in order."""
    return numba.njit(**_INNER | NO_REFERENCE_COUNTS)(function)


def entry_point(notice: str = "") -> Callable[[Any], Any]:
    """Compiled on first use, after any `notice`, and kept on disk where it can be written."""

    def decorate(function: Any) -> Any:
        # Numba sees changes in the function's file only, so the others' go into the cache's name.
        files = sorted(
            sys.modules[name].__file__ or "" for name in _uses(function.__module__, set())
        )
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(f).read_bytes() for f in files)):x}"
        dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
        kept = keep_on_disk(dispatcher, function)
        event.register("numba:compile", _Notice(dispatcher, notice, kept))
        return dispatcher

    return decorate


def _uses(module: str, found: set[str]) -> set[str]:
    """This module, and those in this folder that it draws on."""
    if module.startswith(f"{__package__}.") and module not in found:
        found.add(module)
        for value in list(vars(sys.modules[module]).values()):
            _uses(getattr(value, "__module__", None) or getattr(value, "__name__", ""), found)
    return found


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, message: str, kept: bool) -> None:
        self._dispatcher, self._message, self._kept = dispatcher, message, kept

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"] is not self._dispatcher:
            return
        if not self._kept:
            warn_once(f"No folder can keep the compiled solver, so each run compiles it. {WAY_OUT}")
        elif self._message:
            announce(self._message)

    def on_end(self, ended: event.Event) -> None:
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
                matrix[i, i] = 1.0 / np.sqrt(max(abs(total), NOISE * scale[i]))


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
