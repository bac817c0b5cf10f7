"""Saves and restores the data that all copies of a user's plug-in share.

A check calls a plug-in on days that the user did not ask for. So that a log or a memory of theirs
keeps no trace of those, whatever the class can reach is saved first: its attributes, and its
functions' globals, closures and defaults. Files and the objects of other libraries are not.
"""

import functools
import itertools
import operator
import pickle
import random
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, NamedTuple, Self

import numpy as np

from strategies.plugins.clock import ShiftedClock
from strategies.plugins.names import function_of, names_in
from strategies.plugins.parameters import per_class

_MISSING = object()
_MOST_SEARCHED, _MOST_COPIED = 10_000, 1_000_000  # items of one container, and of one array
_ONE_AT_A_TIME = threading.RLock()


class _Saved(NamedTuple):
    name: str
    changed: Callable[[], object]
    restore: Callable[[], object]


class SharedData:
    """A `with` block after which all that `plugin` and `held` can reach is as it was before.

    Afterwards `changed` names what the block changed, and `drawn_from` the random generators among
    that. Inside it, the user's code sees `clock` in place of the real one.
    """

    def __init__(self, plugin: type, *held: object, clock: ShiftedClock | None = None) -> None:
        self._roots, self._clock = (plugin, *held), clock
        self._package = plugin.__module__.partition(".")[0]
        self._seen: dict[int, object] = {}  # holding each object keeps its id from being reused
        self._data: list[_Saved] = []
        self._generators: list[_Saved] = []
        self._stand_ins: list[Callable[[], None]] = []
        self.names_used: set[str] = set()

    def __enter__(self) -> Self:
        _ONE_AT_A_TIME.acquire()
        try:
            self._waiting = deque((root, "a parameter") for root in self._roots)
            while self._waiting:
                self._save(*self._waiting.popleft())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            data = [each for each in self._data if each.changed()]
            generators = [each for each in self._generators if each.changed()]
            self.changed = list(dict.fromkeys(each.name for each in data + generators))
            self.drawn_from = [each.name for each in generators]
            for undo in (*(each.restore for each in data + generators), *self._stand_ins[::-1]):
                undo()
        finally:
            _ONE_AT_A_TIME.release()

    def _save(self, value: Any, name: str) -> None:
        if value is None or isinstance(value, str | int | float) or id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if (state := generator_state(value)) is not None:
            name = value.__name__ if isinstance(value, ModuleType) else name
            restore = functools.partial(_generator_methods(value)[1], pickle.loads(state))
            self._generators.append(_Saved(name, lambda: generator_state(value) != state, restore))
        elif isinstance(value, np.ndarray):
            self._save_array(value, name)
        elif isinstance(value, list | dict | set | deque | tuple):
            self._save_container(value, name)
        elif isinstance(value, MethodType | BuiltinMethodType):
            self._waiting += [(value.__self__, name), (getattr(value, "__func__", None), name)]
        elif isinstance(value, type | ModuleType):
            if self._is_users(value.__module__ if isinstance(value, type) else value.__name__):
                self._waiting += [(base, name) for base in getattr(value, "__bases__", ())]
                self._save_attributes(value, None)
        elif isinstance(value, FunctionType):
            self._save_function(value, name)
        elif isinstance(value, SimpleNamespace) or self._is_users(type(value).__module__):
            self._waiting.append((type(value), name))
            if hasattr(value, "__dict__"):
                self._save_attributes(value, name)
        else:
            self._waiting.append((function_of(value), name))

    def _is_users(self, module: str | None) -> bool:
        package = (module or "builtins").partition(".")[0]
        if package in ("market_sim", "strategies", "agents"):
            return False
        return package in (self._package, "__main__") or not _is_library(module or package)

    def _save_array(self, array: np.ndarray, name: str) -> None:
        if array.flags.writeable and array.size <= _MOST_COPIED:
            before = array.copy()
            restore = functools.partial(np.copyto, array, before)
            self._data.append(_Saved(name, lambda: array.tobytes() != before.tobytes(), restore))

    def _save_container(self, container: Any, name: str) -> None:
        def items(of: Any) -> list[object]:
            return [*of, *of.values()] if isinstance(of, dict) else list(of)

        def changed() -> bool:
            now = items(container)
            return len(now) != len(held) or not all(map(operator.is_, now, held))

        def restore() -> None:
            container.clear()
            (container.update if isinstance(container, dict | set) else container.extend)(before)

        held = items(container)
        if not isinstance(container, tuple):
            before: Any = dict(container) if isinstance(container, dict) else held
            self._data.append(_Saved(name, changed, restore))
        self._waiting += [(item, name) for item in held[-_MOST_SEARCHED:]]

    def _save_function(self, function: FunctionType, name: str) -> None:
        self._waiting.append((getattr(function, "__wrapped__", None), name))
        if not self._is_users(function.__globals__.get("__name__", "__main__")):
            return
        code, used = function.__code__, names_in(function.__code__)
        self.names_used |= used
        for key in used:
            self._save_variable(function.__globals__, key, key)
        for key, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._save_variable(cell, "cell_contents", key)
        arguments = code.co_varnames[: code.co_argcount]
        self._waiting += zip((function.__defaults__ or ())[::-1], arguments[::-1], strict=False)
        self._waiting += [(value, key) for key, value in (function.__kwdefaults__ or {}).items()]
        self._waiting.append((vars(function), name))

    def _save_attributes(self, owner: object, name: str | None) -> None:
        """`name` is that of an instance. A class's or a module's attributes go by their own."""
        holder, keys = vars(owner) if name else owner, set(vars(owner))

        def added() -> list[str]:
            return [key for key in vars(owner).keys() - keys if not key.startswith("__")]

        def remove_added() -> None:
            for key in added():
                _put(holder, key, _MISSING)

        for key, value in list(vars(owner).items()):
            if callable(value) or not key.startswith("__"):
                self._save_variable(holder, key, name or key)
        self._data.append(_Saved(name or getattr(owner, "__name__", ""), added, remove_added))

    def _save_variable(self, holder: object, key: str, name: str) -> None:
        if (place := hash((id(holder), key))) in self._seen:
            return
        self._seen[place], value = holder, _get(holder, key)
        self._waiting.append((value, name))
        put = functools.partial(_put, holder, key)
        if isinstance(value, Iterator) and type(value).__module__ in ("builtins", "itertools"):
            self._lend_iterator(value, name, put)
        elif self._clock and (stand_in := self._clock.stand_in_for(value)):
            put(stand_in)
            self._stand_ins.append(lambda: put(value))
        else:
            self._data.append(
                _Saved(name, lambda: _get(holder, key) is not value, lambda: put(value))
            )

    def _lend_iterator(self, real: Iterator[object], name: str, put: Callable[..., None]) -> None:
        """An iterator cannot be rewound, so the items that the block takes are served again."""
        later, lent = itertools.tee(real)
        taken: list[object] = []
        put(taken.append(item) or item for item in lent)  # type: ignore[func-returns-value]
        self._data.append(_Saved(name, lambda: taken, lambda: None))
        self._stand_ins.append(lambda: put(later if taken else real))


@per_class
def names_used(cls: type) -> set[str]:
    """Every name in a user's class, and in the user's functions that it can reach."""
    with SharedData(cls) as reachable:
        return reachable.names_used


def _get(holder: object, key: str) -> object:
    if isinstance(holder, CellType):
        with suppress(ValueError):  # it is not yet assigned
            return holder.cell_contents
        return _MISSING
    return (holder if isinstance(holder, dict) else vars(holder)).get(key, _MISSING)


def _put(holder: object, key: str, value: object) -> None:
    if value is _MISSING:
        holder.pop(key) if isinstance(holder, dict) else delattr(holder, key)
    elif isinstance(holder, dict):
        holder[key] = value
    else:
        setattr(holder, key, value)


@functools.cache
def _is_library(module: str) -> bool:
    """By its own file first: a library may install a package that is named like a user's folder."""
    package = module.partition(".")[0]
    files = (getattr(sys.modules.get(name), "__file__", None) for name in (module, package))
    file = next(filter(None, files), "")
    installed = file.startswith(sysconfig.get_path("stdlib")) or "-packages" in file
    return installed or package in sys.stdlib_module_names


def _generator_methods(value: Any) -> tuple[Callable[[], object], Callable[[Any], None]]:
    """What gets and what sets the state of a random generator. TypeError for anything else."""
    if value is random or type(value) is random.Random:
        return value.getstate, value.setstate
    if value is np.random or isinstance(value, np.random.RandomState):
        return functools.partial(value.get_state, legacy=False), value.set_state
    if isinstance(value, np.random.Generator):
        bits = value.bit_generator
        return lambda: bits.state, functools.partial(setattr, bits, "state")
    raise TypeError


def generator_state(value: object) -> bytes | None:
    """The state of a random generator of Python's or NumPy's, and None for anything else."""
    with suppress(TypeError):
        return pickle.dumps(_generator_methods(value)[0]())
    return None
