"""Reads a sweep file. Like a scenario, it is data: loading it runs no code."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from market_sim.analysis.result import plain
from market_sim.analysis.sweep.commands import COMMANDS, options_of
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import check_format
from market_sim.scenario import Scenario, examples, load_scenario
from market_sim.scenario.edit import PLUGIN_KEYS, removes
from market_sim.scenario.fields import suggestion
from market_sim.scenario.loading import read_toml

SweepSource = str | os.PathLike[str] | Mapping[str, Any]
Changes = dict[str, Any]

FORMAT = 1
MAX_CELLS = 100_000
_KEYS = ("format", "command", "scenario", "plot", "set", "axes")
_DOTTED = (*(key for key in Scenario.model_fields if key != "format"), "mix")
_COLUMNS = {"cell", "error", "strategy", "strategies", "seed", "notes", "exact", "mixed_evs"}
_COLUMNS |= {"value", "mean", "low", "high", "seeds"}
_RANGE = {"from", "to", "step"}


@dataclass(frozen=True)
class Axis:
    """One column of the table, and what each of its values changes."""

    name: str
    labels: list[Any]
    changes: list[Changes]


@dataclass(frozen=True)
class SweepFile:
    command: str
    scenario: Scenario
    fixed: Changes
    axes: list[Axis]
    plot: list[str]
    data: dict[str, Any]  # as written, less the scenario


def load_sweep(source: SweepSource) -> SweepFile:
    """From a file, or from the same tables as a dict."""
    if isinstance(source, Mapping):
        return _parse({"format": FORMAT, **_listed(plain(source))}, Path())
    data = read_toml(Path(source))
    try:
        return _parse(data, Path(source).parent)
    except InputError as error:
        raise InputError(f"{os.fspath(source)}: {error}") from None


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _listed(item) for key, item in value.items()}
    return list(value[: MAX_CELLS + 1]) if isinstance(value, range) else value


def _parse(data: dict[str, Any], folder: Path) -> SweepFile:
    _check_top(data)
    command, plot = data["command"], data.get("plot", [])
    plot = [plot] if isinstance(plot, str) else plot
    if not (isinstance(plot, list) and all(isinstance(name, str) for name in plot)):
        raise InputError(f'plot = {plot!r}: list columns of the table, like ["expected_cost"]')
    fixed = _changes(data.get("set", {}), command, "set")
    axes = [_axis(name, value, command) for name, value in _axis_items(data["axes"], "")]
    if (size := math.prod(len(axis.labels) for axis in axes)) > MAX_CELLS:
        raise InputError(f"{size:,} cells is past the limit of {MAX_CELLS:,}; use fewer values")
    owner: dict[str, Axis] = {}
    for axis in axes:
        for key in {axis.name, *(key for changes in axis.changes for key in changes)}:
            if owner.setdefault(key, axis) is not axis:
                raise InputError(f"the axes {owner[key].name} and {axis.name} both set {key}")
    written = {key: data[key] for key in _KEYS if key in data and key != "scenario"}
    return SweepFile(command, _scenario(data, folder), fixed, axes, plot, written)


def _check_top(data: dict[str, Any]) -> None:
    if "format" not in data:
        raise InputError(f"format is missing; put the line `format = {FORMAT}` at the top")
    check_format(data["format"], FORMAT)
    if "grid" in data and "axes" not in data:
        raise InputError('this is a scenario; name it in a sweep file, with scenario = "FILE.toml"')
    for key in data:
        if key not in _KEYS:
            setting = key in _DOTTED or any(key in each.options for each in COMMANDS.values())
            hint = "in a sweep file, it goes under [set] or [axes]"
            raise InputError(f"unknown key {key!r}; {hint if setting else suggestion(key, _KEYS)}")
    if "command" not in data:
        raise InputError(f'command is missing; add command = "run" (or {", ".join(COMMANDS)})')
    if str(data["command"]) not in COMMANDS:
        hint = suggestion(str(data["command"]), COMMANDS)
        raise InputError(f"command = {data['command']!r} is unknown; {hint}")
    if not (isinstance(data.get("axes"), dict) and data["axes"]):
        raise InputError("there is no axis; add [axes], with a line like fleet.count = [1, 2, 4]")
    try:
        json.dumps([data["axes"], data.get("set")])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a sweep holds only numbers, text, lists and tables ({error}); name a strategy by "
            "its name, and put dates in quotes"
        ) from None


def _scenario(data: dict[str, Any], folder: Path) -> Scenario:
    source = data.get("scenario", "paper")
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario = {source!r}: give a bundled name or a file, in quotes")
    beside = folder / source
    if source in examples() and not beside.is_file():
        return load_scenario(source)
    return load_scenario(beside)


def _axis_items(table: dict[str, Any], prefix: str) -> list[tuple[str, Any]]:
    """TOML reads `fleet.count` without quotes as a table in a table. This joins them again."""
    items = []
    for key, value in table.items():
        name = prefix + key
        nested = isinstance(value, dict) and value and not _is_range(value)
        if nested and name.partition(".")[0] in _DOTTED:
            items += _axis_items(value, f"{name}.")
        else:
            items.append((name, value))
    return items


def _axis(name: str, value: Any, command: str) -> Axis:
    where = f"axes.{name}"
    if _is_range(value):
        value = _range(where, value)
    if not (isinstance(value, list | dict) and value):
        raise InputError(
            f"{where} = {value!r}: give a list of values, like [1, 2], or move it under [set]"
        )
    if isinstance(value, dict):
        if name in options_of(command) or name in (*_COLUMNS, COMMANDS[command].item):
            raise InputError(f"{where}: a column has that name; call an axis of cases otherwise")
        cases = [_changes(case, command, f"{where}.{label}") for label, case in value.items()]
        return Axis(name, list(value), cases)
    numeric = all(isinstance(item, int | float) and not isinstance(item, bool) for item in value)
    labels = value if numeric else [_text(item) for item in value]
    if len(set(labels)) < len(labels):
        raise InputError(f"{where} lists a value twice, which would count it twice; remove one")
    return Axis(name, labels, [_changes({name: item}, command, "axes") for item in value])


def _is_range(value: Any) -> bool:
    """A strategy may have a parameter called `step`, too."""
    return isinstance(value, dict) and value.keys() <= _RANGE and bool(value.keys() - {"step"})


def _range(where: str, table: dict[str, Any]) -> list[Any]:
    ends: list[Any] = [table.get("from"), table.get("to"), table.get("step", 1)]
    usable = all(type(end) in (int, float) and math.isfinite(end) for end in ends)
    if not (usable and ends[0] <= ends[1] and ends[2] > 0):
        raise InputError(f"{where} = {table}: write a rising range, like {{from = 0, to = 9}}")
    first, last, step = (Decimal(str(end)) for end in ends)  # so that 3 × 0.1 is 0.3
    if (last - first) / step >= MAX_CELLS:
        raise InputError(f"{where} is past the limit of {MAX_CELLS:,} values; use a larger step")
    kind = int if all(isinstance(end, int) for end in ends) else float
    return [kind(first + k * step) for k in range(int((last - first) / step) + 1)]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        rest = ",".join(f"{key}={_text(item)}" for key, item in value.items() if key != "name")
        return ":".join(str(part) for part in (value.get("name"), rest) if part) or "{}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _changes(table: Any, command: str, where: str, prefix: str = "") -> Changes:
    """Dotted keys with their values. As with --set, "none" removes a key."""
    if not isinstance(table, dict):
        raise InputError(f"{where} should be a table of keys, like {{fleet.count = 2}}")
    changes: Changes = {}
    for part, value in table.items():
        key = prefix + part
        head, known = key.partition(".")[0], options_of(command)
        if head not in _DOTTED and key not in known:
            hint = suggestion(head, (*known, *_DOTTED))
            if head == "strategy" and "strategies" not in known:
                hint = "use fleet.strategy for every EV, or mix.NAME for a share of them"
            raise InputError(f"{where}.{key}: {command} has no such key; {hint}")
        plugin = (
            key.rpartition(".")[2] in PLUGIN_KEYS and isinstance(value, dict) and "name" in value
        )
        if isinstance(value, dict) and head in _DOTTED and not plugin:
            changes |= _changes(value, command, where, f"{key}.")
        else:
            changes[key] = None if removes(key, value) else value
    return changes
