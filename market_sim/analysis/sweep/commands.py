"""The commands that a cell can run, and how an answer becomes rows."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import market_sim
from market_sim.analysis.result import flat
from market_sim.scenario import Scenario

Row = dict[str, Any]


@dataclass(frozen=True)
class Command:
    """How a sweep treats the function of that name in `market_sim`."""

    options: tuple[str, ...]  # the arguments that a sweep file may give
    headlines: tuple[str, ...]  # the columns that are plotted, unless the file names others
    # A list in the answer, with a row for each item, and the column that takes the items' names.
    items: str = ""
    item: str = ""
    note: str = ""  # how to read the figures
    takes_changes: bool = False  # whether it takes [daily] series and rebid_days


COMMANDS = {
    "solve": Command(("day",), ("expected_cost",), takes_changes=True),
    "run": Command(("days", "seed"), ("mean_system_cost", "mean_utility"), takes_changes=True),
    "compare": Command(
        ("strategies", "ev", "days", "replications", "seed"),
        ("gain",),
        items="strategies",
        item="strategy",
        note="Figures are estimates; the columns gain_ci_low and gain_ci_high bound them.",
        takes_changes=True,
    ),
    "audit": Command(
        ("ev", "days", "seed", "effort", "coalition"),
        ("long_run_gain", "finite_horizon_gain"),
        note="Gains are those of the best lies found, so they are lower bounds.",
        takes_changes=True,
    ),
    "equilibrium": Command(
        ("strategies", "days", "seed", "turns", "tolerance", "effort"),
        ("system_cost", "regret"),
        note="A row whose converged is false shows where play stopped, which is no equilibrium.",
    ),
    "scorecard": Command(
        ("rules", "ev", "days", "seed", "effort"),
        ("finite_horizon_gain", "honest_utility", "iso_surplus"),
        items="rules",
        item="rule",
        note="Gains are those of the best lies found, so they are lower bounds.",
        takes_changes=True,
    ),
}
# Columns for the whole fleet, made from each EV's: the key to add up, and whether to average.
_FLEET = {
    "total_day_ahead_payment": ("day_ahead_payment", False),
    "expected_utility": ("expected_utility", True),
    "mean_utility": ("mean_utility", True),
    "penalty_days": ("penalty_days", False),
    "missed_deadlines": ("missed_deadlines", False),
}


def options_of(command: str) -> tuple[str, ...]:
    return COMMANDS[command].options


def answer(command: str, scenario: Scenario, options: Mapping[str, Any]) -> dict[str, list[Row]]:
    """`rows` has one row, or one for each of the command's items, and `evs` has one for each EV."""
    data = getattr(market_sim, command)(scenario, **options).to_dict()
    evs = data.pop("evs", [])
    kind = COMMANDS[command]
    scores = data.pop(kind.items, [{}])
    data.pop("day_types", None)
    if not scenario.lines:
        data.pop("lines", None)
    data["notes"] = "\n".join(data.get("notes", ()))
    for column, (key, average) in _FLEET.items():
        if evs and key in evs[0]:
            values = [ev[key] for ev in evs]
            data[column] = sum(values) / len(evs) if average else sum(values)
    named = [{(kind.item if k == "name" else k): v for k, v in each.items()} for each in scores]
    return {
        "rows": [_cells(score | data) for score in named],
        "evs": [_cells({"ev": number, **ev}) for number, ev in enumerate(evs, 1)],
    }


def _cells(data: Mapping[str, Any]) -> Row:
    """One value for each column. A list, such as a bid, becomes its JSON text."""
    row = {k: json.dumps(v) if isinstance(v, list) else v for k, v in flat(data).items()}
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
