"""Reads scenario files and the bundled examples. Loading runs no code."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from market_sim.runtime.errors import InputError
from market_sim.scenario.edit import removes, set_key
from market_sim.scenario.fields import suggestion
from market_sim.scenario.scenario import FORMAT, Scenario

ScenarioSource = Scenario | str | os.PathLike[str]

_EXAMPLES = resources.files("market_sim.scenario") / "examples"
_MAX_BYTES = 200_000_000
_ODD_SPACE = "[\\xa0\\u2000-\\u200b\\u202f\\u3000]"
_QUOTED_OR_COMMENT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*"""


def examples() -> dict[str, str]:
    """List the bundled scenarios.

    Returns:
        Each scenario's description in one line, by its name.
    """
    files = sorted(file.name for file in _EXAMPLES.iterdir() if file.name.endswith(".toml"))
    names = [file.removesuffix(".toml") for file in files]
    return {name: _example(name).partition("\n")[0].removeprefix("# ") for name in names}


def example_text(name: str) -> str:
    """Get a bundled scenario's file, to save and edit.

    Args:
        name: One of the names that `examples` lists.

    Returns:
        The file's TOML text, with its comments.
    """
    if name not in examples():
        raise InputError(f"no bundled scenario {name!r}; {suggestion(name, examples())}")
    return _example(name)


def _example(name: str) -> str:
    return (_EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file, also as Windows editors save one."""
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is past the limit of {_MAX_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text := _tidied(text))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        shown = " in " + repr(text.split("\n")[int(at[1]) - 1][:80]) if at else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{shown}. Text needs straight quotes, decimals a "
            "point, and lists commas"
        ) from None


def _tidied(text: str) -> str:
    """Undo what other systems, chats and web pages do to a file. Lines keep their numbers."""
    text = unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("```"):
        text = re.sub(r"(?m)^```.*$", "", text)
    if re.search(_ODD_SPACE, text):
        text = re.sub(f"({_QUOTED_OR_COMMENT})|{_ODD_SPACE}", lambda found: found[1] or " ", text)
    return text


def load_scenario(
    source: ScenarioSource = "paper", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a market, and optionally change some of its keys. Loading runs no code.

    Args:
        source: The path of a scenario file, a bundled name, or a `Scenario`.
        overrides: New values by dotted key, as for `Scenario.replace`.

    Returns:
        The checked and frozen scenario.

    Raises:
        InputError: If the file cannot be read, or a key or a value is wrong.
    """
    if isinstance(source, Scenario):
        return source.replace(overrides) if overrides else source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a scenario is a name, a path or a Scenario, not a {type(source).__name__}. "
            "Scenario.from_dict takes a dict; give Mesa's batch_run a list, such as [scenario]"
        )
    name = os.fspath(source)
    if name in examples() and not os.path.isfile(name):  # noqa: PTH113 (Path raises on long names)
        data = tomllib.loads(_example(name))
    elif os.path.exists(name):  # noqa: PTH110
        data = read_toml(Path(name))
    else:
        raise InputError(f"no file or bundled scenario {name!r}; {suggestion(name, examples())}")
    try:
        if "format" not in data:
            raise InputError(f"format is missing; put the line `format = {FORMAT}` at the top")
        for key, value in (overrides or {}).items():
            set_key(data, key, value)
        return Scenario.from_dict(data)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def parse_override(text: str) -> tuple[str, Any]:
    """Read `key=value`. The value is TOML, `none` to remove the key, or else bare text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set {text!r}: write key=value, like mechanism.window=cdf")
    if removes(key, value):
        return key, None
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
