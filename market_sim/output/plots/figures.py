"""Each command's figures, by name. They need only its tables, so saved results can be redrawn."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from market_sim.output.plots import (
    audit,
    equilibrium,
    load,
    market,
    scorecard,
    sweep,
    tariffs,
    utility,
)
from market_sim.output.plots.canvas import Drawing, drawing

Tables = Mapping[str, pd.DataFrame]

# A name's drawer, and the tables that it takes after the canvas. The main figure comes first. One
# whose tables are missing or empty is left out, as in folders from before it was added.
_FIGURES: dict[str, dict[str, tuple[Any, ...]]] = {
    "solve": {
        "tariff": (tariffs.tariff, "tariff"),
        "dispatch": (market.dispatch, "dispatch"),
        "load": (load.load, "load"),
    },
    "run": {
        "utility": (utility.running_utility, "running", "evs"),
        "parts": (utility.utility_parts, "evs"),
        "window": (market.window, "window"),
        "dispatch": (market.dispatch, "dispatch"),
        "load": (load.load, "load"),
        "prices": (tariffs.prices, "prices"),
    },
    "compare": {
        "gains": (utility.gains, "strategies", "runs"),
        "utility": (utility.running_utility, "running"),
        "parts": (utility.utility_parts, "strategies"),
        "window": (market.window, "window"),
    },
    "equilibrium": {"path": (equilibrium.path, "path")},
    "scorecard": {"scorecard": (scorecard.scorecard, "rules")},
    "audit": {
        "lie": (audit.lie, "bids", "figures"),
        "horizons": (audit.horizons, "horizons"),
        "learning": (audit.learning, "learning"),
    },
}


def drawings(command: str, tables: Tables) -> dict[str, Drawing]:
    """What draws each figure that these tables allow."""
    if command == "sweep":  # its figures are named after the columns that the user chose
        found = sweep.figures(tables["means"])
    else:
        found = {
            name: (drawer, *(tables[table] for table in needed))
            for name, (drawer, *needed) in _FIGURES.get(command, {}).items()
            if all(len(tables.get(table, ())) for table in needed)
        }
    return {name: drawing(*recipe) for name, recipe in found.items()}
