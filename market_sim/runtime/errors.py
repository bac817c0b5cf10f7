"""Errors that the user can mend. The command line shows them without a traceback."""

import errno
import mmap

# How libraries say that the system gave them no memory, where they raise no MemoryError.
_NO_MEMORY = (
    "failed to map segment",
    "can't start new thread",
    "cannot allocate memory",
    "out of memory",
    "bad_alloc",
    "paging file is too small",
)
_HEADROOM = 64 * 2**20


class InputError(ValueError):
    """A file, key or argument is wrong. The message names it, and says how to mend it.

    It is a kind of `ValueError`.
    """


class SolverError(InputError):
    """The market is infeasible or unbounded, or no solver can take it as it is."""


class TooLargeError(SolverError):
    """The market is past a solver's limit. The message gives its size and the way out."""


class InfeasibleError(SolverError):
    """Every dispatch breaks a ban on some possible day."""


def check_headroom() -> None:
    """For what grows bit by bit: run out of memory now, while that can still be said.

    NumPy crashes the process if the allocation that fails is one of its own small buffers.
    """
    try:
        mmap.mmap(-1, _HEADROOM).close()
    except OSError as error:
        raise MemoryError(f"less than {_HEADROOM >> 20} MiB is left") from error


def lack_of_memory(error: BaseException | None) -> str | None:
    """What to tell the user, if running out of memory is behind `error`."""
    while error is not None:
        said = str(error).lower() if isinstance(error, ImportError | OSError | RuntimeError) else ""
        refused = getattr(error, "errno", None) == errno.ENOMEM
        if isinstance(error, MemoryError) or refused or any(sign in said for sign in _NO_MEMORY):
            detail = f" ({str(error).strip().splitlines()[-1]})" if str(error).strip() else ""
            return (
                f"out of memory{detail}. Allow the process more, or ask for less: fewer EVs, "
                "periods, charge levels, solver.samples, days or --jobs, or no --ledger"
            )
        error = error.__cause__ or error.__context__
    return None
