"""Finds plug-ins: built in, defined in Python, in a plugin file, or behind an entry point."""

import difflib
import functools
import hashlib
import importlib
import inspect
import linecache
import os
import sys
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
    kind_of,
    register,
    root_of,
)
from strategies.plugins.errors import describe
from strategies.plugins.parameters import parameters, required
from strategies.words import own_docstring

ENTRY_POINT_GROUPS = ("market_sim.strategies", "market_sim.rules", "market_sim.windows")

# File name -> source, in loading order, so that worker processes can load the same code.
LOADED_PLUGINS: dict[str, str] = {}

_LOOKED_UP: WeakSet[type] = WeakSet()
_checking_names = ContextVar("checking_names", default=True)


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file, so that its strategies, rules and windows can be used by name.

    Args:
        path: The file to run.

    Raises:
        StrategyError: If the file cannot be read, fails, or defines none of these.
    """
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
    """The same from the file's text, which a worker process is sent. It is run only once."""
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
        if needed := required(cls):
            option = kind.word.split()[-1]
            say(
                f"{cls.name} is left out, since {needed[0]} has no default; "
                f"give --{option} {cls.name}:{needed[0]}=..."
            )
        else:
            names.append(cls.name)
    return names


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
    """The class that a name means. The error for an unknown one suggests the nearest."""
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
        _check_name_clash(cls)
    _LOOKED_UP.add(cls)
    return cls


def _check_name_clash(cls: type[Plugin]) -> None:
    """Refuse a name that two classes claim, unless the second is plainly the first's successor."""
    kind, earlier = kind_of(cls), DISPLACED[cls]
    new, old = ORIGINS.get(cls), ORIGINS.get(earlier)
    if new is None or old is None or REGISTRY.get((kind.word, cls.name)) is not cls:
        return
    same_class = (earlier.__module__, earlier.__qualname__) == (cls.__module__, cls.__qualname__)
    same_execution = new.execution is old.execution and new.line != old.line
    # A notebook's cell that is run again, or a file that is edited and loaded again.
    redefined = not same_execution and (
        same_class or (new.file, cls.__name__) == (old.file, earlier.__name__)
    )
    both = f"the {kind.word} name {cls.name!r} is claimed by two classes ({old}, and {new})"
    local = "<locals>" in earlier.__qualname__ and not same_execution
    if not (redefined or local or earlier in _LOOKED_UP):
        raise kind.error(f'{both}; rename one, or give it another `name = "..."`')
    del DISPLACED[cls]
    if not redefined:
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
    """False inside `names_unchecked`."""
    return _checking_names.get()


def catalogue(kind: Kind) -> list[dict[str, Any]]:
    """Every known plug-in of one kind, in the form of `list_strategies`."""
    return [
        {"name": name, "description": own_docstring(cls), "parameters": parameters(cls)}
        for name, cls in known(kind).items()
    ]


def list_strategies() -> list[dict[str, Any]]:
    """List the strategies that are built in or have been loaded.

    Returns:
        A dict for each, with its `name`, its `description`, and its `parameters` with their
            defaults.
    """
    return catalogue(STRATEGY)
