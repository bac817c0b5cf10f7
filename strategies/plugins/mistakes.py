"""Finds what would make a user's plug-in play something other than what was written.

It goes by names alone: one that is like a hook or a parameter, and that none of the user's code
uses, is taken for a typo.
"""

import dataclasses
import difflib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from types import FunctionType

from strategies.plugins.base import Plugin, built_in, kind_of, owner, root_of
from strategies.plugins.names import function_of, users_attributes, users_bases
from strategies.plugins.parameters import fields_of, per_class
from strategies.plugins.shared import names_used

_SETTING_UP = {"init": "__init__", "postinit": "__post_init__"}
_OTHER_WORDS = {
    "start": {"setup", "reset", "initialize", "initialise"},
    "observe": {"update", "learn"},
}
_VERBS = {"get", "make", "choose", "select", "pick", "decide", "compute", "on", "my", "do"}


def check_class(cls: type[Plugin]) -> None:
    """Raise ValueError for a misspelt method or parameter."""
    for mistake in _mistakes(cls):
        raise ValueError(mistake)


@per_class
def _mistakes(cls: type[Plugin]) -> tuple[str, ...]:
    if built_in(cls):
        return ()
    finders = (_frozen, _misplaced_methods, _misspelt_methods, _misspelt_defaults)
    return tuple(mistake for finder in finders for mistake in finder(cls))


def _nearest(name: str, known: Iterable[str], cutoff: float) -> str | None:
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
    return next(iter(difflib.get_close_matches(plain, list(known), 1, cutoff)), None)


def _frozen(cls: type[Plugin]) -> Iterator[str]:
    if "__delattr__" in vars(cls):  # which `frozen=True` defines
        for key in fields_of(cls):
            try:
                delattr(object.__new__(cls), key)
            except dataclasses.FrozenInstanceError:
                yield "remove @dataclass(frozen=True); the class is a dataclass already"
            except AttributeError:
                continue


def _written(cls: type[Plugin]) -> list[str]:
    own = users_attributes(cls)
    return [hook for hook in kind_of(cls).hooks if hook in own and not built_in(own[hook])]


def _misplaced_methods(cls: type[Plugin]) -> Iterator[str]:
    module = vars(sys.modules.get(cls.__module__, sys))
    for hook in kind_of(cls).hooks:
        stray, holder = module.get(hook), owner(cls, hook)
        is_method = isinstance(stray, FunctionType) and stray.__code__.co_varnames[:1] == ("self",)
        if hook in names_used(cls):
            continue
        if is_method and hook not in _written(cls):
            yield f"{hook!r} is defined outside the class, so it is never called; indent it"
        for base in users_bases(cls) if built_in(holder) else ():
            if hook in vars(base) and not issubclass(base, Plugin):
                yield (
                    f"{base.__name__}.{hook} is never called; list {base.__name__} before "
                    f"{holder.__name__} among the parents"
                )


def _misspelt_methods(cls: type[Plugin]) -> Iterator[str]:
    hooks, written = kind_of(cls).hooks, _written(cls)
    inherited = {key for base in cls.__mro__ if built_in(base) for key in vars(base)}
    plays_as_base = not written and not any(
        built_in(base) and "name" in vars(base) for base in cls.__mro__
    )
    for name, value in users_attributes(cls).items():
        function = None if isinstance(value, property) else function_of(value)
        if name in inherited or name in names_used(cls) or function is None:
            continue
        plain = name.removeprefix(f"_{owner(cls, name).__name__}__").replace("_", "")
        if (meant := _SETTING_UP.get(plain, name)) != name:
            yield f"{name!r} is never called; did you mean {meant!r}?"
        if name.startswith("_") and name.strip("_") not in hooks:
            continue
        arguments = _arguments(function)
        # A hook that this method's own class, or a child of it, has written was not forgotten.
        missing = [
            h for h in hooks if h not in written or not issubclass(owner(cls, h), owner(cls, name))
        ]
        like = _resembled(cls, name, arguments)
        if like in missing and (arguments or plays_as_base):
            yield f"{name!r} is never called; did you mean {like!r}?"
        elif plays_as_base and arguments:
            yield f"{name!r} is never called; the market calls {', '.join(hooks)}"


def _arguments(function: FunctionType) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def _resembled(cls: type[Plugin], name: str, arguments: list[str]) -> str | None:
    """The hook that a method is like. A helper such as `plot_bid(ax)` is like none."""
    usual = {hook: _arguments(vars(root_of(cls))[hook]) for hook in kind_of(cls).hooks}
    words = set(name.lower().split("_")) - {""}
    for hook, own in usual.items():
        word = hook.rpartition("_")[2]
        if word in words and (words - {word} <= _VERBS or arguments[:1] == own[:1]):
            return hook
    near = _nearest(name, usual, 0.75)
    if near and (arguments[:1] == usual[near][:1] or _nearest(name, [near], 0.85)):
        return near
    for hook, own in usual.items():
        named_so = words & _OTHER_WORDS.get(hook, set()) and len(arguments) == len(own)
        if (named_so and arguments[0] == own[0]) or (arguments == own and len(own) > 1):
            return hook
    return None


def _misspelt_defaults(cls: type[Plugin]) -> Iterator[str]:
    own = users_attributes(cls)
    plain = [k for k, v in own.items() if not callable(v) and not hasattr(v, "__get__")]
    yield from unread(cls, plain)


def unread(cls: type[Plugin], names: Iterable[str]) -> Iterator[str]:
    """A message for each attribute that no code reads, and that resembles one that matters."""
    ours, read = [base for base in cls.__mro__ if built_in(base)], names_used(cls)
    known = {key for base in ours for key in vars(base) if not key.startswith("_")}
    known |= {key for base in ours for key in fields_of(base)}
    known |= read & fields_of(cls).keys()
    for name in names:
        if name.startswith("_") or name in known or name in read:
            continue
        if meant := _nearest(name, known - set(kind_of(cls).hooks), 0.78):
            yield f"{name!r} is never read; did you mean {meant!r}?"
