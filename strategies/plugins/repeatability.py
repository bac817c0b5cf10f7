"""Tells whether a seed fixes what a user's plug-in does, by running it twice and comparing.

Between the two trials come another run and a jump of the clock. A difference proves that the seed
does not fix the result. Agreement shows only that it did so in the trial.
"""

import io
import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

import numpy as np

from strategies.plugins.base import Plugin, kind_of
from strategies.plugins.clock import ShiftedClock
from strategies.plugins.shared import SharedData

_MOST_REPEATS = 8
_CLOCK_JUMP = 4_000_037.3  # seconds: it changes the month, weekday, hour, minute and second


@contextmanager
def unnoticed(shared: SharedData) -> Iterator[SharedData]:
    """For calls that the user did not ask for: they print nothing, and leave `shared` as it was."""
    with shared, redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        yield shared


def seed_warning(
    cls: type[Plugin],
    trial: Callable[[], object],
    other_run: Callable[[int], object],
    held: object = None,
) -> str | None:
    """A warning with the likely cause, unless `trial()` gives equal values each time.

    `trial` uses a fresh copy of `cls` with a fixed seed. `other_run(n)` uses one in another way for
    each n from 1. `held` is what the copies are given, such as their parameters.
    """
    clock, held = ShiftedClock(), (held, random, np.random)
    with unnoticed(SharedData(cls, held, clock=clock)) as first:
        expected = trial()
    # A memory or the clock may matter only now and then, so a plug-in with one gets more repeats.
    repeats = _MOST_REPEATS if first.changed or clock.was_read else 1
    with unnoticed(SharedData(cls, held, clock=clock)) as later:
        for number in range(1, repeats + 1):
            clock.ahead += _CLOCK_JUMP
            other_run(number)
            if differs := trial() != expected:
                break

    # Such a draw may matter too rarely to show. One by another thread is unlikely to fall in both.
    if drawn := [name for name in first.drawn_from if name in later.drawn_from]:
        cause = f"draws random numbers from {drawn[0]}, which the seed does not control"
    elif differs:
        suspects = ["it reads the clock"] * clock.was_read
        if later.changed:
            names = ", ".join(map(repr, sorted(later.changed)))
            suspects.append(f"it changes {names}, which all EVs and runs share")
        likely = " and ".join(suspects) or "it uses an unseeded generator, or data that runs share"
        cause = f"acted differently in two trials with the same seed, probably because {likely}"
    else:
        return None
    kind = kind_of(cls)
    return f"Warning: the seed does not fix this result. The {kind.word} {cls.name!r} {cause}. " + (
        "Keep what changes on self, and draw random numbers from ev.rng only."
        if "start" in kind.hooks
        else "Keep no state, and draw no random numbers."
    )
