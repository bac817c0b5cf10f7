"""Finds strategies: built in, defined in Python, in a plugin file, or behind an entry point."""

import dataclasses
import difflib
import functools
import hashlib
import inspect
import linecache
import os
import sys
import traceback
import types
from importlib import metadata
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from strategies.base import REGISTRY, Strategy, StrategyError

ENTRY_POINT_GROUP = "market_sim.strategies"

# File name -> source, in loading order, so that worker processes can load the same code.
LOADED_PLUGINS: dict[str, str] = {}


def load_plugin(path: str | os.PathLike[str]) -> None:
    """Run a Python file, which registers the strategies that it defines."""
    try:
        source = decode_source(Path(path).read_bytes())
    except OSError as error:
        raise StrategyError(f"cannot read the plugin {path}: {error.strerror}") from None
    except (SyntaxError, UnicodeDecodeError):
        raise StrategyError(f"the plugin {path} is not UTF-8 text; save it as UTF-8") from None
    load_plugin_source(str(path), source)


def load_plugin_source(filename: str, source: str) -> None:
    # Named by content, never by file, since `strategies.py` would hide this package.
    name = f"market_sim_plugin_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = filename
        linecache.cache[filename] = (len(source), None, source.splitlines(True), filename)
        try:
            exec(compile(source, filename, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise StrategyError(f"the plugin {filename} failed: {describe(error)}") from error
    defined = [
        cls
        for cls in vars(sys.modules[name]).values()
        if isinstance(cls, type) and issubclass(cls, Strategy) and cls is not Strategy
    ]
    if not defined:
        raise StrategyError(f"the plugin {filename} defines no subclass of Strategy")
    REGISTRY.update({cls.name: cls for cls in defined if not cls.name.startswith("_")})
    LOADED_PLUGINS.pop(filename, None)
    LOADED_PLUGINS[filename] = source


def describe(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's code that it passed."""
    here = str(Path(__file__).parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((here, "<")) and "site-packages" not in frame.filename
    ]
    if not frames:
        return str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__}: {error} ({place})"


@functools.cache
def _load_entry_points() -> None:
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise StrategyError(
                f"the installed strategy {entry.name!r} ({entry.value}) failed to load: "
                f"{describe(error)}"
            ) from error


def find(name: str) -> type[Strategy]:
    if name not in REGISTRY:
        _load_entry_points()
    if name not in REGISTRY:
        nearest = difflib.get_close_matches(name.lower(), REGISTRY, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {', '.join(REGISTRY)}."
        raise StrategyError(
            f"unknown strategy {name!r}; {hint} Load your own with --plugin FILE.py"
        )
    return REGISTRY[name]


def parameters(cls: type[Strategy]) -> dict[str, Any]:
    """A strategy's parameters with their defaults, which are None where there is none."""
    defaults = {}
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        if field.init and field.name != "name":
            made = field.default_factory() if callable(field.default_factory) else None
            defaults[field.name] = made if field.default is dataclasses.MISSING else field.default
    return defaults


def list_strategies() -> list[dict[str, Any]]:
    """Every known strategy: its `name`, `description` and `parameters` with their defaults."""
    _load_entry_points()
    return [
        {"name": name, "description": _description(cls), "parameters": parameters(cls)}
        for name, cls in REGISTRY.items()
    ]


def _description(cls: type[Strategy]) -> str:
    text = inspect.cleandoc(cls.__doc__ or "")
    # dataclass fills a missing docstring with the signature.
    return "" if text.startswith(f"{cls.__name__}(") else text
