"""How the continuous solvers' loops are compiled, and the dense algebra that they share."""

import logging
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, event

from market_sim.runtime.progress import announce
from strategies.view import Floats

# A pivot below this share of the terms that made it is rounding noise.
NOISE = 1e-14

_INNER: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
_WAY_OUT = "Set NUMBA_CACHE_DIR to a folder with room that you can write to"


def compiled(function: Any) -> Any:
    """For loops that only compiled code calls. They may reorder sums, and never see NaN or inf."""
    return numba.njit(fastmath=True, **_INNER)(function)


def inlined(function: Any) -> Any:
    """For parts of a loop that only compiled code calls. Their sums stay in order."""
    return numba.njit(forceinline=True, **_INNER | {"_nrt": False})(function)


def entry_point(notice: str = "") -> Callable[[Any], Any]:
    """Compiled on first use, after any `notice`, and kept on disk where it can be written."""

    def decorate(function: Any) -> Any:
        # Numba sees changes in the function's file only, so the others' go into the cache's name.
        files = sorted(
            sys.modules[name].__file__ or "" for name in _uses(function.__module__, set())
        )
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(f).read_bytes() for f in files)):x}"
        dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
        try:
            dispatcher._cache, kept = _Cache(function), True
        except (RuntimeError, OSError):
            kept = False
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


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("market_sim").warning(message)


class _Cache(caching.FunctionCache):
    """Numba's, but a full disk or a damaged file costs only the time to compile again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            _warn_once(f"The compiled solver in {self.cache_path} cannot be read; compiling again")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            _warn_once(
                f"The compiled solver could not be kept in {self.cache_path} "
                f"({getattr(error, 'strerror', None) or type(error).__name__}), so the next run "
                f"will compile it again. {_WAY_OUT}"
            )


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, message: str, kept: bool) -> None:
        self._dispatcher, self._message, self._kept = dispatcher, message, kept

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is not self._dispatcher:
            return
        if not self._kept:
            _warn_once(
                f"No folder can keep the compiled solver, so each run compiles it. {_WAY_OUT}"
            )
        elif self._message:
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
