"""Finds a strategy that one seed does not fix, by playing it twice on the same made-up days.

Reading the code cannot tell a memory that all runs share from a cache or a log. So one that may
change shared data is tried, and the data is then put back as it was.
"""

import copy
import operator
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from strategies.player import Player
from strategies.plugins.base import StrategyError, built_in, per_class
from strategies.plugins.dice import SOURCES
from strategies.plugins.reading import (
    functions,
    instructions,
    mentioned,
    outside_values,
    users_bases,
)
from strategies.view import DayResult, Floats

_DAYS = 200
_CONTAINERS = (list, dict, set, deque, np.ndarray)
_CHANGING = {"append", "appendleft", "extend", "insert", "add", "update", "setdefault", "pop"}
_CHANGING |= {"popleft", "remove", "clear"}
_CHANCE = SOURCES | {"secrets", "randbelow", "urandom", "uuid4", "time_ns"}


def rehearse(cls: type, fresh: Callable[[], Player], charge: Callable[[], Floats]) -> None:
    """Raise StrategyError if two `fresh` players of a class, with one seed, play differently."""
    if not is_suspect(cls):
        return
    with shared_data_kept(cls):
        first = fresh()
        if all(map(operator.eq, _played(first, charge), _played(fresh(), charge))):
            return
    names = [name for name, _ in (*_shared(cls), *_variables(cls))]
    cause = "Draw random numbers from ev.rng only"
    if names:
        cause = (
            f"All EVs and runs share {', '.join(map(repr, dict.fromkeys(names)))}: set up what "
            "changes on self, in start(), and draw from ev.rng only"
        )
    raise StrategyError(
        f"strategy {first.strategy.name!r} plays differently from the same seed. {cause}"
    )


@contextmanager
def shared_data_kept(cls: type) -> Iterator[None]:
    """For calls that the user did not ask for, so that a log of theirs does not show them."""
    with ExitStack() as afterwards:
        if is_suspect(cls):
            seen: set[int] = set()
            for _, value in _shared(cls):
                _keep(value, afterwards, seen)
            for _, put_back in list(_variables(cls)):
                afterwards.callback(put_back)
        yield


@per_class
def is_suspect(cls: type) -> bool:
    if built_in(cls):
        return False
    stores = any(i.opname == "STORE_SUBSCR" for f in functions(cls) for i in instructions(f))
    changes = (stores or _CHANGING & mentioned(cls)) and any(_shared(cls))
    return bool(changes or any(_variables(cls)) or _CHANCE & mentioned(cls))


def _played(player: Player, charge: Callable[[], Floats]) -> list[object]:
    rng, truth = np.random.default_rng(0), player.view.truth
    made: list[object] = []
    try:
        made.append(player.bid().tolist())
        player.start(charge)
        for day, deadline in enumerate(rng.choice(len(truth), _DAYS, p=truth).tolist(), 1):
            report, paid = player.report(deadline), rng.normal()
            made.append(report)
            player.observe(DayResult(day, deadline, report, 0.0, paid, 0.0, paid))
    except StrategyError:  # if real days fail too, they will say so
        pass
    return made


def _shared(cls: type) -> Iterator[tuple[str, Any]]:
    """The containers in its classes, in its modules and among its functions' defaults."""
    found = [pair for base in users_bases(cls) for pair in vars(base).items()]
    found = [(name, value) for name, value in found if name in mentioned(cls)]
    for function in functions(cls):
        found += outside_values(function).items()
        code = function.__code__
        names = code.co_varnames[: code.co_argcount][::-1]
        found += zip(names, (function.__defaults__ or ())[::-1], strict=False)
    return ((name, value) for name, value in found if isinstance(value, _CONTAINERS))


def _variables(cls: type) -> Iterator[tuple[str, Callable[[], None]]]:
    """The globals, enclosed variables and class attributes that it assigns to, each with what
    puts back its present value."""

    def setter(name: str, put: Callable[..., None], *now: Any) -> tuple[str, Callable[[], None]]:
        return name, lambda: put(*now)

    for function in functions(cls):
        code, module = function.__code__, function.__globals__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        last, augmented, values = "", "", outside_values(function)
        for step in instructions(function):
            name = str(step.argval)
            if step.opname == "STORE_GLOBAL" and name in module:
                yield setter(name, operator.setitem, module, name, module[name])
            elif step.opname == "STORE_DEREF" and name in cells and name in values:
                yield setter(name, setattr, cells[name], "cell_contents", values[name])
            elif step.opname == "STORE_ATTR" and "self" not in last:
                for base in users_bases(cls):
                    if not hasattr(vars(base).get(name, property), "__get__"):
                        yield setter(name, setattr, base, name, vars(base)[name])
            # `a.x = 1` stores straight after loading `a`, and `a.x += 1` copies `a` first.
            if step.opname == "COPY":
                augmented = last
            last = augmented if step.opname == "SWAP" else name


def _keep(value: Any, afterwards: ExitStack, seen: set[int]) -> None:
    """Have a container, and those inside it, put back in place."""
    if isinstance(value, _CONTAINERS) and id(value) not in seen:
        seen.add(id(value))
        afterwards.callback(_refill, value, copy.copy(value))
        if not isinstance(value, np.ndarray):
            for item in value.values() if isinstance(value, dict) else value:
                _keep(item, afterwards, seen)


def _refill(container: Any, before: Any) -> None:
    if not isinstance(container, np.ndarray):
        container.clear()
        (container.update if isinstance(container, dict | set) else container.extend)(before)
    elif container.flags.writeable:
        container[...] = before
