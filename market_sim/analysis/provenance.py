"""What made a result besides its scenario: the user's own code, and library versions."""

import functools
import hashlib
import inspect
import platform
import sys
import sysconfig
import uuid
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from market_sim import __version__
from strategies.plugins.base import ORIGINS, Plugin, built_in
from strategies.registry import LOADED_PLUGINS
from strategies.spec import Spec

_PACKAGES = ("market_sim", "agents", "strategies")
_LIBRARIES = ("numpy", "scipy", "highspy", "numba", "mesa", "pandas", "pyarrow", "matplotlib")


def versions() -> dict[str, str]:
    own = {"market-sim": __version__, "code": _code(), "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


@functools.cache
def _code() -> str:
    """Tells apart two clones with the same version number."""
    root = Path(__file__).resolve().parents[2]
    files = sorted(path for package in _PACKAGES for path in (root / package).rglob("*.py"))
    used = [path for path in files if path.relative_to(root).parts[1] not in ("cli", "output")]
    return _digest(path.read_text(encoding="utf-8") for path in used)[:12]


@functools.cache
def numerics() -> dict[str, str]:
    """The versions of all that can move a digit."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "highspy", "numba")}
    return {"market-sim": f"{__version__} (code {_code()})", **libraries}


def code_digest(things: Iterable[object]) -> str:
    """Changes with the files that define these classes or functions, and those they import.

    What no file defines, as in a notebook, may have changed unseen, so it never matches.
    """
    texts: dict[str, str] = {}
    for thing in things:
        module = sys.modules.get(getattr(thing, "__module__", ""))
        if "<" in getattr(thing, "__qualname__", "<") or not _collect(module, texts):
            return uuid.uuid4().hex
    return _digest(sorted(texts.values()))


def _collect(module: Any, texts: dict[str, str]) -> bool:
    if module is None:
        return False
    if module.__name__ in texts:
        return True
    path = Path(getattr(module, "__file__", None) or "")
    if plugin := _plugin(module.__name__):
        texts[module.__name__] = plugin[1]
    elif path.is_file():
        texts[module.__name__] = hashlib.sha256(path.read_bytes()).hexdigest()
    else:
        return False
    for value in list(vars(module).values()):
        home = value if inspect.ismodule(value) else inspect.getmodule(value)
        if _is_users(home):
            _collect(home, texts)
    return True


def _is_users(module: Any) -> bool:
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] in _PACKAGES:
        return False
    return not Path(file).is_relative_to(sysconfig.get_path("stdlib")) and "-packages" not in file


def _digest(texts: Iterable[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def own_classes(specs: Iterable[Spec[Any]]) -> list[type[Plugin]]:
    """The strategies, rules and windows in use that are not built in, each after its parents."""
    used = dict.fromkeys(spec.find() for spec in specs)
    family = dict.fromkeys(base for cls in used for base in reversed(cls.__mro__))
    return [cls for cls in family if cls in ORIGINS and not built_in(cls)]


def plugin_of(cls: type) -> tuple[str, str] | None:
    """The name and text of the plugin file that defined a class."""
    return _plugin(cls.__module__)


def _plugin(module: str) -> tuple[str, str] | None:
    for filename, source in LOADED_PLUGINS.items():
        if module.endswith(_digest([source])[:16]):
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
