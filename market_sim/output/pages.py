"""Tables and markets as parts of a web page, for the report and for notebooks."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import jinja2
import numpy as np

from market_sim.analysis.numbers import unclear
from market_sim.output import wording
from strategies.words import counted

Rows = Sequence[Mapping[str, Any]]

_LINE_LETTERS = 118  # what fits across the report
_WRAP_LETTERS = 36  # longer text wraps
_MOST_LETTERS = 400
_MOST_LISTED = 4


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    text: bool

    @property
    def letters(self) -> int:
        longest = max(map(len, self.cells), default=0)
        wrapped = min(longest, _WRAP_LETTERS) if self.text else longest
        return 3 + max([wrapped, *map(len, self.heading.split())])


@functools.cache
def templates() -> jinja2.Environment:
    """They escape whatever they are given, so users' text stays text."""
    loader = jinja2.PackageLoader("market_sim.output")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def blocks(rows: Rows, digits: int = 6) -> list[list[Column]]:
    """A table's columns, in groups that fit a page. Each starts with those that name the row."""
    columns = list(_columns(rows, digits))
    keys = columns[:1]
    while len(keys) < min(4, len(columns)) and _repeats(keys):
        keys = columns[: len(keys) + 1]
    groups = [list(keys)]
    for column in columns[len(keys) :]:
        full = sum(each.letters for each in (*groups[-1], column)) > _LINE_LETTERS
        if full and len(groups[-1]) > len(keys):
            groups.append(list(keys))
        groups[-1].append(column)
    return groups if columns else []


def _repeats(columns: list[Column]) -> bool:
    return len(set(zip(*(each.cells for each in columns), strict=True))) < len(columns[0].cells)


def _columns(rows: Rows, digits: int) -> Iterator[Column]:
    """Empty ones are left out, and the two ends of an interval make one."""
    names = list(rows[0]) if rows else []
    for name in names:
        stem, _, end = name.rpartition("_")
        paired = {f"{stem}_low".lstrip("_"), f"{stem}_high".lstrip("_")} <= set(names)
        cells, heading = [_cell(row[name], digits) for row in rows], wording.heading(name)
        if paired and end == "high":
            continue
        if paired and end == "low":
            highs = (_cell(row[name.removesuffix("low") + "high"], digits) for row in rows)
            cells = [a if a == b else f"{a} to {b}" for a, b in zip(cells, highs, strict=True)]
            heading = _range_heading(stem)
        if {f"{name}_ci_low", f"{name}_ci_high"} <= set(names):
            cells = [_unless_noise(cell, row, name) for cell, row in zip(cells, rows, strict=True)]
        if any(cells):
            yield Column(heading, cells, any(isinstance(row[name], str) for row in rows))


def _unless_noise(cell: str, row: Mapping[str, Any], name: str) -> str:
    """The interval stands beside it, and the saved files keep the estimate."""
    low, high = row[f"{name}_ci_low"], row[f"{name}_ci_high"]
    known = low is not None and high is not None and high - low < float("inf")
    return "cannot be told from zero" if known and unclear((low, high)) else cell


def _range_heading(stem: str) -> str:
    for suffix, kind in (("_ci", "95% interval"), ("_bracket", "bounds")):
        if stem.endswith(suffix):
            return f"{wording.heading(stem.removesuffix(suffix)).partition(' (')[0]}: {kind}"
    return f"{wording.heading(stem)}: range" if stem else "Interval"


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return wording.decimal(float(value), digits)
    return "" if value is None else str(value)


def market(data: Mapping[str, Any]) -> dict[str, str]:
    """What a scenario is, in a few lines. It reads plain tables, so it needs no plugin."""
    grid, terms, fleet = data["grid"], data["mechanism"], data.get("fleet", [])
    periods, hours = len(grid["demand_kwh"]), grid.get("period_hours", 1)
    series = {key: rows for key, rows in data.get("daily", {}).items() if key != "first_date"}
    demand = _span([sum(day) for day in series.get("demand_kwh", [grid["demand_kwh"]])])
    prices = (key for key in ("generator_price", "reserve_price") if key in series)
    grid = grid | {key: [price for day in series[key] for price in day] for key in prices}
    start = f" from {grid['day_start']}" if grid.get("day_start") else ""
    day = f"{counted(periods, 'period')} of {hours:g} h{start}, with {demand} kWh of demand"
    if "calendar" in data:
        day += f"; kinds of day: {_listed(data['calendar']['days'])}"
    if series:
        day += f"; a series of {counted(len(next(iter(series.values()))), 'day')}"
    if "shocks" in data:
        day += f"; {counted(len(data['shocks']), 'shock')}"
    rebids = f", new bids every {counted(n, 'day')}" if (n := terms.get("rebid_days")) else ""
    generator = f"a menu of {len(grid.get('generator_schedules', ())):,} dispatches"
    if "generator_price" in grid:
        generator = f"{_span(grid['generator_price'])} $/MWh"
    reserves = "a cost function"
    if "reserve_price" in grid and "reserve_cost" not in grid:
        reserves = f"{_span(grid['reserve_price'])} $/MWh"
    known = "announced each morning" if terms["information"] == "announced" else "seen as they pass"
    replayed = data.get("deadlines", {}).get("source") == "replay"
    return {
        "Fleet": _fleet(fleet),
        "Day": day,
        "Supply": f"generator: {generator}; reserves: {reserves}",
        **_network(data),
        "Mechanism": f"payment rule {_named(terms['payments'])}, window {_named(terms['window'])}"
        + rebids.replace("every 1 day", "every day"),
        "Deadlines": f"{'replayed from a record' if replayed else 'drawn'}, and {known}; missing "
        f"one costs {_lateness(terms, fleet)}",
    }


def _lateness(terms: Mapping[str, Any], fleet: Rows) -> str:
    fixed, hourly = (
        [entry.get(key, terms.get(key, 0)) for entry in fleet or [terms]]
        for key in ("missed_deadline_cost", "late_cost_per_hour")
    )
    return f"{_span(fixed)} $" + (f", and {_span(hourly)} $ an hour" if any(hourly) else "")


def _network(data: Mapping[str, Any]) -> dict[str, str]:
    if not (lines := data.get("lines")):
        return {}
    buses = len({line[end] for line in lines for end in ("from", "to")})
    shape = "with loops" if len(lines) >= buses else "in a tree"
    limits = _span([line["limit_kw"] for line in lines])
    prices = _span([line["overload_price"] for line in lines])
    return {
        "Network": f"{buses:,} buses and {counted(len(lines), 'line')} {shape}, limited to "
        f"{limits} kW; a limit is soft, and overload is assumed to cost {prices} $/MWh"
    }


def fleet_rows(fleet: Rows) -> list[dict[str, Any]]:
    return [
        {key: entry.get(key) for key in ("name", "count", "capacity_kwh", "power_kw", "absent")}
        | {"mean_last_period": sum(t * p for t, p in enumerate(entry["deadline_pmf"], 1))}
        | {"strategy": _named(entry["strategy"])}
        for entry in fleet
    ]


def _fleet(fleet: Rows) -> str:
    present = [entry for entry in fleet if entry["count"]]
    if not present:
        return "no EVs"
    size, capacities = sum(e["count"] for e in present), [e["capacity_kwh"] for e in present]
    playing = _listed([_named(entry["strategy"]) for entry in present])
    return f"{counted(size, 'EV')} of {_span(capacities)} kWh, playing {playing}"


def _named(plugin: Any) -> str:
    if not isinstance(plugin, Mapping):
        return str(plugin)
    settings = ",".join(f"{key}={value}" for key, value in plugin.items() if key != "name")
    return f"{plugin.get('name')}:{settings}".removesuffix(":")[:_MOST_LETTERS]


def _listed(names: Sequence[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = len(unique) - _MOST_LISTED
    return ", ".join(unique[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)


def _span(values: Any) -> str:
    values = values if isinstance(values, Sequence) else [values]
    return " to ".join(dict.fromkeys(wording.decimal(end(values), 4) for end in (min, max)))
