"""Finds a strategy that one seed does not fix, by playing it twice on the same made-up days.

Reading the code cannot tell a memory that all runs share from a cache or a log. So one that may
change shared data is tried, and the data is then put back as it was. Shortcuts are tried too,
since the market plays and prices by them in place of the daily reports.
"""

import copy
import operator
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from strategies.player import Player
from strategies.plugins.base import StrategyError, built_in, per_class
from strategies.plugins.dice import SOURCES
from strategies.plugins.reading import (
    functions,
    instructions,
    is_users_object,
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


def needs_rehearsal(cls: type) -> bool:
    return is_suspect(cls) or _wrote(cls, "choose_reports") or _wrote(cls, "report_law")


def rehearse(cls: type, fresh: Callable[[], Player], charge: Callable[[], Floats]) -> None:
    """Raise StrategyError if `fresh` players of a class, with one seed, do not all play alike."""

    def started() -> Player:
        player = fresh()
        player.bid()
        player.start(charge)
        return player

    with shared_data_kept(cls):
        if is_suspect(cls):
            _check_repeats(cls, fresh, charge)
        breach = None
        with suppress(StrategyError):  # if real days fail too, they will say so
            if _wrote(cls, "choose_reports") and not _shortcut_agrees(started(), started()):
                breach = "reports differently in choose_reports than in choose_report"
            elif _wrote(cls, "report_law") and not _law_agrees(started()):
                breach = "does not report as its report_law says: a row is a deadline's reports"
        if breach:
            raise StrategyError(f"strategy {fresh().strategy.name!r} {breach}")


def _wrote(cls: type, hook: str) -> bool:
    return not built_in(getattr(cls, hook))


def _shortcut_agrees(daily: Player, at_once: Player) -> bool:
    deadlines, dice = np.array(_deadlines(daily)), daily.view.rng.bit_generator
    before, reports = dice.state, [daily.report(deadline) for deadline in deadlines.tolist()]
    # Dice that are thrown in another order give other reports, but no other expectation.
    return dice.state != before or reports == at_once.reports(deadlines).tolist()


def _law_agrees(player: Player) -> bool:
    if (law := player.report_law()) is None:
        return True
    possible = np.flatnonzero(player.view.truth)
    days, counts = max(100, 6000 // len(possible)), np.zeros_like(law)
    deadlines = np.tile(possible, days)
    np.add.at(counts, (deadlines, player.reports(deadlines)), 1)
    # Six standard deviations at least, so that a true law does not fail by chance.
    return abs(law * days - counts)[possible].max() <= 3 * days**0.5 and not counts[law == 0].any()


def _deadlines(player: Player) -> list[int]:
    truth = player.view.truth
    return list(map(int, np.random.default_rng(0).choice(len(truth), _DAYS, p=truth)))


def _check_repeats(cls: type, fresh: Callable[[], Player], charge: Callable[[], Floats]) -> None:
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
    # An object's own methods may change it, and those are not read.
    changes = any(
        stores or _CHANGING & mentioned(cls) or is_users_object(value) for _, value in _shared(cls)
    )
    return bool(changes or any(_variables(cls)) or _CHANCE & mentioned(cls))


def _played(player: Player, charge: Callable[[], Floats]) -> list[object]:
    rng = np.random.default_rng(1)
    made: list[object] = []
    try:
        made.append(player.bid().tolist())
        player.start(charge)
        for day, deadline in enumerate(_deadlines(player), 1):
            report, paid = player.report(deadline), rng.normal()
            made.append(report)
            player.observe(DayResult(day, deadline, report, 0.0, paid, 0.0, paid))
    except StrategyError:  # if real days fail too, they will say so
        pass
    return made


def _shared(cls: type) -> Iterator[tuple[str, Any]]:
    """The containers and objects in its classes, its modules and its functions' defaults."""
    found = [pair for base in users_bases(cls) for pair in vars(base).items()]
    found = [(name, value) for name, value in found if name in mentioned(cls)]
    for function in functions(cls):
        found += outside_values(function).items()
        code = function.__code__
        names = code.co_varnames[: code.co_argcount][::-1]
        found += zip(names, (function.__defaults__ or ())[::-1], strict=False)
    return (pair for pair in found if isinstance(pair[1], _CONTAINERS) or is_users_object(pair[1]))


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
    value = vars(value) if is_users_object(value) else value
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
