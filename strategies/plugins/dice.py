"""Finds random numbers that no seed controls."""

import ctypes
import random
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np

from strategies.plugins.base import Plugin, built_in, kind_of
from strategies.plugins.reading import (
    functions,
    instructions,
    mentioned,
    outside_values,
    users_attributes,
)

SOURCES = {"default_rng", "Random", "RandomState", "SystemRandom", "PCG64", "SeedSequence"}

_TWISTER_BYTES = 4 * 625  # its words, and its place among them
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
_BETWEEN_NAME_AND_CALL = {"PUSH_NULL", "PRECALL", "NOP", "EXTENDED_ARG"}
_TAKES_DICE = re.compile("rng|random|generator|seed")
_DRAWS = re.compile("rand|rvs|sampl|shuffle|choice|permut")


def own_dice(cls: type[Plugin]) -> Iterator[str]:
    """A message for each generator that the code makes with no seed, or shares between runs."""
    shared = users_attributes(cls)
    for function in functions(cls):
        shared |= outside_values(function)
        code = function.__code__
        # As in `rng = rng or default_rng()`, which is right if it is given one.
        if any(
            map(_TAKES_DICE.search, code.co_varnames[: code.co_argcount + code.co_kwonlyargcount])
        ):
            continue
        steps = (
            each for each in instructions(function) if each.opname not in _BETWEEN_NAME_AND_CALL
        )
        for named, call in pairwise(steps):
            bare = call.opname == "CALL" and call.arg == 0
            if bare and named.opname.startswith("LOAD") and str(named.argval) in SOURCES:
                yield _message(cls, f"{named.argval}() with no seed")
    for name, value in shared.items():
        if isinstance(value, _GENERATORS):
            yield _message(cls, f"the generator {name!r}, which all runs share")


def _message(cls: type[Plugin], source: str) -> str:
    mend = "Draw from ev.rng" if "start" in kind_of(cls).hooks else "Draw none"
    return f"it draws random numbers from {source}, so a seed would not fix the result. {mend}"


def _global_dice() -> object:
    """A value that changes when anything draws from `random` or `np.random`."""
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined]
    if type(bits) is not np.random.MT19937:
        return random.getstate(), repr(bits.state)
    # `bits.state` would take a tenth of a step of 1,000 EVs to copy the same words.
    return random.getstate(), ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES)


@contextmanager
def global_dice_kept() -> Iterator[None]:
    """For the market's own work on a plug-in's behalf, in which libraries may draw."""
    python, numpy = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


class DiceWatch:
    """Refuses users' plug-ins if `random` or `np.random` is drawn from while they are called."""

    def __init__(self, classes: Iterable[type[Plugin]]) -> None:
        self._suspects = [cls for cls in dict.fromkeys(classes) if not built_in(cls)]
        self._before: object = None

    def __enter__(self) -> None:
        if self._suspects:
            self._before = _global_dice()

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and self._suspects and _global_dice() != self._before:
            named = [cls for cls in self._suspects if _may_draw(cls)]
            # A server or a cluster's client draws on threads of its own.
            if named := named or (self._suspects if threading.active_count() == 1 else []):
                kind, who = kind_of(named[0]), " or ".join(repr(cls.name) for cls in named)
                raise kind.error(f"{kind.word} {who}: {_message(named[0], 'random or np.random')}")


def _may_draw(cls: type) -> bool:
    values = (value for each in functions(cls) for value in outside_values(each).values())
    sources = [getattr(value, "__self__", value) for value in values]
    named = any(s is random or s is np.random or isinstance(s, _GENERATORS) for s in sources)
    return named or any(map(_DRAWS.search, mentioned(cls)))
