"""The two things that we need of Numba and that it has no public option for.

`cache=True` lets a full disk or a damaged file raise, so a cache that does not takes its place. And
only the private option `_nrt` stops the counting of references to arrays inside an inner loop.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from numba.core import caching
from numba.core.dispatcher import Dispatcher

NO_REFERENCE_COUNTS = {"_nrt": False}
WAY_OUT = "Set NUMBA_CACHE_DIR to a folder with room that you can write to"


def keep_on_disk(dispatcher: Dispatcher, function: Callable[..., object]) -> bool:
    """Have the compiled `function` cached. False if no folder can be written to."""
    try:
        dispatcher._cache = _Cache(function)  # type: ignore[attr-defined]
    except (RuntimeError, OSError):
        return False
    return True


@cache
def warn_once(message: str) -> None:
    """Log a warning, unless this process has logged the same one."""
    logging.getLogger("market_sim").warning(message)


class _Cache(caching.FunctionCache):
    """Numba's, but a full disk or a damaged file costs only the time to compile again."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            warn_once(f"The compiled solver in {self.cache_path} cannot be read; compiling again")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            warn_once(
                f"The compiled solver could not be kept in {self.cache_path} "
                f"({getattr(error, 'strerror', None) or type(error).__name__}), so the next run "
                f"will compile it again. {WAY_OUT}"
            )
