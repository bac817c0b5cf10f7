"""Finds plug-ins: built in, defined in Python, in a plugin file, or behind an entry point."""

import dataclasses
import difflib
import functools
import hashlib
import importlib
import inspect
import linecache
import os
import sys
import traceback
import types
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from importlib.util import decode_source
from pathlib import Path
from typing import Any
from weakref import WeakSet

from strategies.base import STRATEGY
from strategies.plugins.base import (
    DISPLACED,
    ORIGINS,
    REGISTRY,
    Kind,
    Plugin,
    StrategyError,
    built_in,
    default_of,
    has_own_init,
    kind_of,
    per_class,
    register,
    root_of,
)

ENTRY_POINT_GROUPS = ("market_sim.strategies", "market_sim.rules", "market_sim.windows")

# File name -> source, in loading order, so that worker processes can load the same code.
LOADED_PLUGINS: dict[str, str] = {}

_LOOKED_UP: WeakSet[type] = WeakSet()
_OURS = tuple(
    str(Path(__file__).parents[1] / name) + os.sep for name in ("strategies", "market_sim")
)
_checking_names = ContextVar("checking_names", default=True)


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file, which registers the strategies, rules and windows that it defines."""
    try:
        source = decode_source(Path(path).read_bytes())
    except OSError as error:
        raise StrategyError(f"cannot read the plugin {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeDecodeError):
        raise StrategyError(f"the plugin {path} is not UTF-8 text; save it as UTF-8") from None
    load_plugin_source(str(path), source)


def _module_name(source: str) -> str:
    # Named by content, never by file, since `strategies.py` would hide this package.
    return f"market_sim_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}"


def load_plugin_source(filename: str, source: str) -> None:
    name = _module_name(source)
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = filename
        # For the modules beside it. They come last, so that they hide no package.
        if (folder := str(Path(filename).resolve().parent)) not in sys.path:
            sys.path.append(folder)
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        try:
            exec(compile(source, filename, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise StrategyError(f"the plugin {filename} failed: {describe(error)}") from error
    if not (defined := defined_in(source)):
        raise StrategyError(
            f"the plugin {filename} defines no subclass of Strategy, PaymentRule or Window"
        )
    for cls in defined:
        register(cls)
    LOADED_PLUGINS.pop(filename, None)
    LOADED_PLUGINS[filename] = source


def defined_in(source: str) -> list[type[Plugin]]:
    """The plug-ins that a loaded file defines or imports."""
    values = vars(sys.modules[_module_name(source)]).values()
    return [cls for cls in values if isinstance(cls, type) and cls in ORIGINS]


def of_plugins(kind: Kind, say: Callable[[str], None]) -> list[str]:
    """The names that loaded files define, and that can play as they are. `say` hears of those that
    lack a parameter."""
    names = []
    for cls in dict.fromkeys(c for source in LOADED_PLUGINS.values() for c in defined_in(source)):
        if kind_of(cls) is not kind or built_in(cls) or cls.name.startswith("_"):
            continue
        # A class with children, whose methods are all the kind's own, is only their base.
        bare = all(getattr(cls, h) is getattr(root_of(cls), h) for h in kind_of(cls).hooks)
        if (bare and cls.__subclasses__()) or inspect.isabstract(cls):
            continue
        if needed := _required(cls):
            option = kind.word.split()[-1]
            say(
                f"{cls.name} is left out, since {needed[0]} has no default; "
                f"give --{option} {cls.name}:{needed[0]}=..."
            )
        else:
            names.append(cls.name)
    return names


def _required(cls: type[Plugin]) -> list[str]:
    _, *arguments = inspect.signature(cls.__init__).parameters.values()
    named = (a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
    return [argument.name for argument in named if argument.default is argument.empty]


def describe(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's code that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*_OURS, "<")) and "site-packages" not in frame.filename
    ]
    text = _missing_attribute(error) or str(error)
    if not frames:
        return text if type(error) is ValueError else f"{type(error).__name__}: {text}"
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__}: {text} ({place})"


def _missing_attribute(error: BaseException) -> str | None:
    """For a misspelt attribute, Python's message with the nearest right name, or with all."""
    if not isinstance(error, AttributeError) or not error.name or error.obj is None:
        return None
    names = [name for name in dir(error.obj) if not name.startswith("_")]
    if error.name in names:
        return None
    longer = [name for name in names if error.name.lower() in name.split("_")]
    if nearest := difflib.get_close_matches(error.name.lower(), names, 1, 0.7) or longer:
        return f"{error}; did you mean {' or '.join(map(repr, nearest))}?"
    return f"{error}; it has: {', '.join(names)}" if built_in(type(error.obj)) else None


@functools.cache
def _load_entry_points() -> None:
    installed = metadata.entry_points()
    for entry in (each for group in ENTRY_POINT_GROUPS for each in installed.select(group=group)):
        try:
            entry.load()
        except Exception as error:
            raise StrategyError(
                f"the installed plug-in {entry.name!r} ({entry.value}) failed to load: "
                f"{describe(error)}"
            ) from error


def known(kind: Kind) -> dict[str, type[Plugin]]:
    """Every plug-in of one kind by its name, the built-in ones first."""
    importlib.import_module(kind.home)
    _load_entry_points()
    return {name: cls for (word, name), cls in REGISTRY.items() if word == kind.word}


def find(name: str, kind: Kind) -> type[Plugin]:
    if (kind.word, name) not in REGISTRY:
        importlib.import_module(kind.home)
    if (kind.word, name) not in REGISTRY and name not in (names := known(kind)):
        nearest = difflib.get_close_matches(name.lower(), names, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(names)}."
        others = [word for word, each in REGISTRY if each == name]
        if others:
            hint = f"it is a {others[0]}."
        raise kind.error(
            f"unknown {kind.word} {name!r}; {hint} Load your own with --plugin FILE.py"
        )
    cls = REGISTRY[kind.word, name]
    if cls in DISPLACED:
        _check_rivals(cls)
    _LOOKED_UP.add(cls)
    return cls


def _check_rivals(cls: type[Plugin]) -> None:
    """Refuse a name that two classes claim, unless the second is plainly the first's successor."""
    kind, rival = kind_of(cls), DISPLACED[cls]
    new, old = ORIGINS.get(cls), ORIGINS.get(rival)
    if new is None or old is None or REGISTRY.get((kind.word, cls.name)) is not cls:
        return
    same_class = (rival.__module__, rival.__qualname__) == (cls.__module__, cls.__qualname__)
    together = new.run is old.run and new.line != old.line
    # A notebook's cell that is run again, or a file that is edited and loaded again.
    again = not together and (same_class or (new.file, cls.__name__) == (old.file, rival.__name__))
    both = f"the {kind.word} name {cls.name!r} is claimed by two classes ({old}, and {new})"
    local = "<locals>" in rival.__qualname__ and not together
    if not (again or local or rival in _LOOKED_UP):
        raise kind.error(f'{both}; rename one, or give it another `name = "..."`')
    del DISPLACED[cls]
    if not again:
        warnings.warn(f"{both}; from now on it means the second", stacklevel=2)


@contextmanager
def names_unchecked() -> Iterator[None]:
    """For reading saved results, whose plugins need not be loaded."""
    token = _checking_names.set(False)
    try:
        yield
    finally:
        _checking_names.reset(token)


def names_checked() -> bool:
    return _checking_names.get()


def parameters(cls: type[Plugin]) -> dict[str, Any]:
    """A plug-in's parameters with their defaults, which are None where there is none."""
    defaults = {}
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        if field.init and field.name != "name":
            if (value := default_of(cls, field)) is dataclasses.MISSING:
                value = field.default_factory() if callable(field.default_factory) else None
            defaults[field.name] = value
    for key, argument in init_arguments(cls).items():
        defaults[key] = None if argument.default is argument.empty else argument.default
    return defaults


@per_class
def init_arguments(cls: type[Plugin]) -> dict[str, inspect.Parameter]:
    """The named arguments of an `__init__` that the user wrote."""
    if not has_own_init(cls):
        return {}
    _, *arguments = inspect.signature(cls.__init__).parameters.values()
    return {a.name: a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}


def catalogue(kind: Kind) -> list[dict[str, Any]]:
    return [
        {"name": name, "description": _description(cls), "parameters": parameters(cls)}
        for name, cls in known(kind).items()
    ]


def list_strategies() -> list[dict[str, Any]]:
    """Every known strategy: its `name`, `description` and `parameters` with their defaults."""
    return catalogue(STRATEGY)


def _description(cls: type[Plugin]) -> str:
    text = inspect.cleandoc(cls.__doc__ or "")
    # dataclass fills a missing docstring with the signature.
    return "" if text.startswith(f"{cls.__name__}(") or text == cls.__name__ else text
