"""What a results folder holds: the files, and the manifest that describes them."""

import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import tomlkit

from market_sim.analysis import provenance
from market_sim.analysis.result import Result, strict_json
from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas
from market_sim.output.plots.choices import Choices
from market_sim.output.plots.clock import Clock
from market_sim.output.plots.figures import drawings
from market_sim.output.results.folder import FORMAT, MANIFEST, digest
from market_sim.output.text import recorded
from market_sim.runtime import shell
from market_sim.runtime.progress import track
from market_sim.scenario.scenario import plugins_of
from strategies.plugins.base import kind_of

MOST_CSV_ROWS = 200_000
_REPEATED = {"strategies": "--strategy", "rules": "--rule"}
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def inputs(result: Result) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest, and the files from which the result can be computed again."""
    data, (python_only, others) = result.scenario.to_dict(), result.beyond_scenario()
    tables = {"grid": data["grid"]} | {
        f"day_types.{kind}": table for kind, table in data.get("day_types", {}).items()
    }
    for where, table in tables.items():
        if "reserve_cost" in table:
            python_only[f"{where}.reserve_cost"] = table.pop("reserve_cost")
    files = {"scenario.toml": tomlkit.dumps(data).encode()}

    plugins: dict[str, str] = {}
    specs = [*plugins_of(result.scenario), *others]
    # What was set on an instance is in no file, even if its class is.
    python_only |= {f"{s.kind.word} {s.label}": s.original for s in specs if s.original is not None}
    for cls in provenance.own_classes(specs):
        if (plugin := provenance.plugin_of(cls)) is None:
            python_only[f"{kind_of(cls).word} {cls.name}"] = cls
        elif plugin[1] not in plugins.values():
            # Prefixed, since a file named strategies.py would hide the package of that name.
            name = re.sub(r"[^\w.-]", "_", plugin[0]).removesuffix(".py")[:80]
            plugins[f"plugin{len(plugins) + 1}-{name}.py"] = plugin[1]
    files |= {name: source.encode() for name, source in plugins.items()}

    manifest = {
        "format": FORMAT,
        "command": result.command,
        "options": result.options,
        "seeds": {"days": _seeds(result), "solver": result.scenario.solver.seed},
        "versions": provenance.versions(),
        "plugins": list(plugins),
        "python_only": [
            {"part": part, "name": _name(thing), "source": provenance.source_of(thing)}
            for part, thing in python_only.items()
        ],
        "summary": result.summary(),
        **recorded(result),
    }
    files["answer.json"] = _json(result.to_dict())
    same = [result.command, result.options, {name: digest(raw) for name, raw in files.items()}]
    return strict_json(manifest | {"identity": digest(_json(same))}), files


def _seeds(result: Result) -> Any:
    if result.command != "sweep":
        return result.options.get("seed")
    return sorted({row["seed"] for row in result.to_dict()["rows"] if "seed" in row})


def _name(thing: object) -> str:
    return getattr(thing, "__qualname__", type(thing).__qualname__)


def _json(data: Any) -> bytes:
    return json.dumps(strict_json(data), indent=2, allow_nan=False, default=repr).encode() + b"\n"


def outputs(result: Result) -> dict[str, bytes]:
    """The tables and plots."""
    tables, files = result.tables(), {}
    for name, table in tables.items():
        buffer = io.BytesIO()
        table.to_parquet(buffer, index=False)
        files[f"{name}.parquet"] = buffer.getvalue()
        if len(table) <= MOST_CSV_ROWS:
            files[f"{name}.csv"] = csv_bytes(table)
    found, choices = {}, Choices(clock=Clock.of(dict(result.scenario.grid)))
    with _sparing_the_numbers("all"):
        found = drawings(result.command, tables)
    for name, drawing in track(found.items(), "Drawing figures", len(found)):
        with _sparing_the_numbers(name):
            canvas = drawing(Canvas(choices=choices))
            for kind in ("png", "svg", "pdf"):
                files[f"{name}.{kind}"] = style.render(canvas.figure, kind, canvas.words)
                canvas.figure.set_layout_engine("none")  # half of the time; once will do
    return files


@contextmanager
def _sparing_the_numbers(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.warn(f"the tables are saved, but a plot failed ({what}): {error!r}", stacklevel=5)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """CSV in which a spreadsheet reads no text as a formula. Parquet keeps the text as it is."""
    safe = table.copy()
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].astype(object).map(_as_text)
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def sweep_file(options: Mapping[str, Any], scenario: str) -> bytes:
    """Tables are written inline, since TOML would move them down and so reorder the axes."""

    def inline(value: Any) -> Any:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({key: inline(item) for key, item in value.items()})
            return table
        if isinstance(value, list):
            array = tomlkit.array()
            array.extend(map(inline, value))
            return array
        return "none" if value is None else value

    data: dict[str, Any] = {"format": options["format"], "scenario": scenario}
    for key, value in options.items():
        data[key] = {k: inline(v) for k, v in value.items()} if isinstance(value, dict) else value
    return tomlkit.dumps(data).encode()


def command_line(manifest: Mapping[str, Any], names: Mapping[str, str]) -> str:
    """The command that gives the numbers again. `names` has each file's name in the folder."""
    sweep = manifest["command"] == "sweep"
    words = ["market-sim", manifest["command"], names["sweep.toml" if sweep else "scenario.toml"]]
    for key, value in {} if sweep else manifest["options"].items():
        flag = _REPEATED.get(key, f"--{key.replace('_', '-')}")
        for item in value if isinstance(value, list) else [value]:
            if item is not None and item is not False:
                words += [flag] if item is True else [flag, str(item)]
    for plugin in manifest["plugins"]:
        words += ["--plugin", names[plugin]]
    return shell.command([*words, "--out", "again"])


def readme(manifest: Mapping[str, Any], names: Mapping[str, str]) -> bytes:
    missing = ", ".join(part["part"] for part in manifest["python_only"])
    lines = [
        f"Results of market-sim {manifest['command']}",
        "",
        *manifest["summary"],
        "",
        f"{MANIFEST} has the options, seeds and versions, and lists every file.",
        f"{names['scenario.toml']} is the scenario, with every default written out.",
        f"{names['answer.json']} is what --json prints.",
        "Tables are in Parquet and CSV. Money is in $ a day, totals in $, and energy in kWh.",
        "",
        "In this folder:",
        '  open it in Python   market_sim.load_results(".")',
        "  make a web page     market-sim report .",
        f"  compute it again    {command_line(manifest, names)}",
    ]
    if missing:
        lines += ["", f"That command lacks what was given from Python: {missing}."]
    return "\n".join([*lines, ""]).encode(errors="backslashreplace")
