"""Finds what would make a user's plug-in play something other than what was written.

It reads the class and calls none of it, since a method may count or record its calls.
"""

import dataclasses
import difflib
import dis
import inspect
import random
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from strategies.plugin import Plugin, built_in, kind_of, per_class

_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)
_UNSEEDED = {"default_rng", "Random", "RandomState", "SystemRandom", "PCG64", "SeedSequence"}
_BETWEEN_NAME_AND_CALL = {"PUSH_NULL", "PRECALL", "NOP", "EXTENDED_ARG"}


def check_class(cls: type[Plugin]) -> None:
    """Raise ValueError for a misspelt method or parameter, or for dice that no seed controls."""
    if not built_in(cls):
        for mistake in _mistakes(cls):
            raise ValueError(mistake)


@per_class
def _mistakes(cls: type[Plugin]) -> tuple[str, ...]:
    return (*_misspelt_methods(cls), *_misspelt_defaults(cls), *_own_dice(cls))


def _users_attributes(cls: type) -> dict[str, Any]:
    """What the bodies of the user's classes define. A subclass's definition wins."""
    bases = [base for base in reversed(cls.__mro__[:-1]) if not built_in(base)]
    return {key: value for base in bases for key, value in vars(base).items()}


def _function(value: Any) -> FunctionType | None:
    for inner in ("fget", "func", "__func__", "__wrapped__"):
        value = (inspect.getattr_static(value, inner, None) and getattr(value, inner)) or value
    return value if isinstance(value, FunctionType) else None


def _is_users(function: FunctionType) -> bool:
    file = function.__code__.co_filename
    library = file.startswith(sysconfig.get_path("stdlib")) or "-packages" in file
    return not (library or built_in(function))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosed variables that a function names."""
    loaded = {
        each.argval
        for code in _nested(function.__code__)
        for each in dis.get_instructions(code)
        if each.opname == "LOAD_GLOBAL"
    }
    values = {name: function.__globals__[name] for name in loaded & set(function.__globals__)}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    return values


@per_class
def _functions(cls: type) -> tuple[FunctionType, ...]:
    """The user's methods, and the user's functions that those name."""
    bodies = (vars(base).values() for base in cls.__mro__[:-1] if not built_in(base))
    waiting = [_function(value) for body in bodies for value in body]
    found: dict[FunctionType, None] = {}
    while waiting:
        function = waiting.pop()
        if function is not None and function not in found:
            found[function] = None
            named = map(_function, _outside_values(function).values())
            waiting += [each for each in named if each is not None and _is_users(each)]
    return tuple(found)


def _mentioned(cls: type) -> set[Any]:
    codes = [code for function in _functions(cls) for code in _nested(function.__code__)]
    texts = {each for code in codes for each in code.co_consts if isinstance(each, str)}
    return texts.union(*(code.co_names for code in codes))


def _nearest(name: str, known: Iterable[str], cutoff: float) -> str | None:
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return next(iter(difflib.get_close_matches(plain, list(known), 1, cutoff)), None)


def _misspelt_methods(cls: type[Plugin]) -> Iterator[str]:
    hooks, own, mentioned = kind_of(cls).hooks, _users_attributes(cls), _mentioned(cls)
    written = [hook for hook in hooks if hook in own and not built_in(own[hook])]
    inherited = {key for base in cls.__mro__ if built_in(base) for key in vars(base)}
    plays_as_base = not written and not any(
        built_in(base) and "name" in vars(base) for base in cls.__mro__
    )
    for name, value in own.items():
        if name in inherited or name in mentioned or not isinstance(value, FunctionType):
            continue
        if name.startswith("_") and name.strip("_") not in hooks and name.strip("_") != "init":
            continue
        if name.strip("_") == "init" and name != "__init__":
            yield f"{name!r} is never called; did you mean '__init__'?"
        if name == "__init__":
            continue
        takes_something = value.__code__.co_argcount > 1
        by_word = (h for h in hooks if h.rpartition("_")[2] in name.lower().split("_"))
        meant = next(by_word, None) or _nearest(name, hooks, 0.75)
        if meant is not None and meant not in written and (takes_something or plays_as_base):
            yield f"{name!r} is never called; did you mean {meant!r}?"
        elif plays_as_base and takes_something:
            yield f"{name!r} is never called; the market calls {', '.join(hooks)}"
    module = vars(sys.modules.get(cls.__module__, sys))
    for hook in hooks:
        stray = module.get(hook)
        is_method = isinstance(stray, FunctionType) and stray.__code__.co_varnames[:1] == ("self",)
        if is_method and hook not in written and hook not in mentioned:
            yield f"{hook!r} is defined outside the class, so it is never called; indent it"


def _misspelt_defaults(cls: type[Plugin]) -> Iterator[str]:
    own = _users_attributes(cls)
    plain = [k for k, v in own.items() if not callable(v) and not hasattr(v, "__get__")]
    yield from unread(cls, plain)


def unread(cls: type[Plugin], names: Iterable[str]) -> Iterator[str]:
    """A message for each attribute that no code reads, and that resembles one that matters."""
    if built_in(cls):
        ours, mentioned = [cls], set()
    else:
        ours, mentioned = [base for base in cls.__mro__ if built_in(base)], _mentioned(cls)
    known = {key for base in ours for key in vars(base) if not key.startswith("_")}
    fields = {field.name for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
    known |= {key for base in ours for key in getattr(base, "__dataclass_fields__", ())}
    known |= fields & mentioned
    for name in names:
        if name.startswith("_") or name in known or name in mentioned:
            continue
        if meant := _nearest(name, known - set(kind_of(cls).hooks), 0.78):
            yield f"{name!r} is never read; did you mean {meant!r}?"


def _own_dice(cls: type[Plugin]) -> Iterator[str]:
    shared = dict(_users_attributes(cls))
    for function in _functions(cls):
        shared |= _outside_values(function)
        for code in _nested(function.__code__):
            steps = [
                each
                for each in dis.get_instructions(code)
                if each.opname not in _BETWEEN_NAME_AND_CALL
            ]
            for named, call in zip(steps, steps[1:], strict=False):  # noqa: RUF007
                bare = call.opname == "CALL" and call.arg == 0
                if bare and named.opname.startswith("LOAD") and str(named.argval) in _UNSEEDED:
                    yield dice_message(cls, f"{named.argval}() with no seed")
    for name, value in shared.items():
        if isinstance(value, _GENERATORS):
            yield dice_message(cls, f"the generator {name!r}, which all runs share")


def dice_message(cls: type[Plugin], source: str) -> str:
    mend = "Draw from ev.rng" if "start" in kind_of(cls).hooks else "Draw none"
    return f"it draws random numbers from {source}, so a seed would not fix the result. {mend}"


def global_dice() -> object:
    """A value that changes when anything draws from `random` or `np.random`."""
    state: Any = np.random.get_state(legacy=False)  # noqa: NPY002
    inner = [np.asarray(part).tobytes() for part in state["state"].values()]
    return random.getstate(), inner, state["has_gauss"]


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
            self._before = global_dice()

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and self._suspects and global_dice() != self._before:
            named = [cls for cls in self._suspects if _names_random(cls)] or self._suspects
            kind, who = kind_of(named[0]), " or ".join(repr(cls.name) for cls in named)
            raise kind.error(f"{kind.word} {who}: {dice_message(named[0], 'random or np.random')}")


def _names_random(cls: type) -> bool:
    for function in _functions(cls):
        for value in _outside_values(function).values():
            source = getattr(value, "__self__", value)
            if source is random or source is np.random or isinstance(source, _GENERATORS):
                return True
            if value is np and "random" in function.__code__.co_names:
                return True
    return False
