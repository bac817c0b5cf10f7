"""What made a result besides its scenario: the user's own code, and library versions."""

import hashlib
import inspect
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from market_sim import __version__
from strategies.base import Strategy
from strategies.registry import LOADED_PLUGINS, find
from strategies.spec import StrategySpec

_LIBRARIES = ("numpy", "scipy", "highspy", "numba", "mesa", "pandas", "pyarrow", "matplotlib")


def versions() -> dict[str, str]:
    own = {"market-sim": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def own_classes(specs: Iterable[StrategySpec]) -> list[type[Strategy]]:
    """The strategies in use that are not built in, each after its parents."""
    used = dict.fromkeys(spec.cls or find(spec.name) for spec in specs)
    family = dict.fromkeys(base for cls in used for base in reversed(cls.__mro__))
    return [
        cls
        for cls in family
        if issubclass(cls, Strategy) and not cls.__module__.startswith("strategies.")
    ]


def plugin_of(cls: type) -> tuple[str, str] | None:
    """The name and text of the plugin file that defined a class."""
    for filename, source in LOADED_PLUGINS.items():
        if cls.__module__.endswith(hashlib.sha256(source.encode()).hexdigest()[:16]):
            return Path(filename).name, source
    return None


def source_of(thing: object) -> str | None:
    """The text of a function or class, or of an object's class, if Python still has it."""
    for candidate in (thing, type(thing)):
        try:
            return inspect.getsource(candidate)  # type: ignore[arg-type]
        except (OSError, TypeError):
            continue
    return None
