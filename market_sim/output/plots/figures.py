"""Each command's figures, by name. They need only its tables, so saved results can be redrawn."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from market_sim.output.plots import (
    accounts,
    audit,
    equilibrium,
    fit,
    load,
    loading,
    market,
    scorecard,
    sweep,
    tariffs,
    utility,
    year,
)
from market_sim.output.plots.canvas import Drawing
from market_sim.output.plots.choices import Choices
from market_sim.runtime.errors import InputError

Tables = Mapping[str, pd.DataFrame]

# A name's drawer, and the tables that it takes after the canvas. The main figure comes first. One
# whose tables are missing or empty is left out, as in folders from before it was added.
_FIGURES: dict[str, dict[str, tuple[Any, ...]]] = {
    "solve": {
        "tariff": (tariffs.tariff, "tariff"),
        "dispatch": (market.dispatch, "dispatch"),
        "load": (load.load, "load"),
        "lines": (loading.loading, "loading"),
    },
    "run": {
        # Only a market that changes has the table `periods`.
        "saving": (year.saving, "days", "periods"),
        "best-days": (year.concentration, "days", "periods"),
        "income": (year.income, "evs", "periods"),
        "utility": (utility.by_ev, "running", "evs"),
        "parts": (accounts.parts, "evs"),
        "window": (market.window, "window"),
        "dispatch": (market.dispatch, "dispatch"),
        "load": (load.load, "load"),
        "lines": (loading.loading, "loading"),
        "prices": (tariffs.prices, "prices"),
    },
    "compare": {
        "gains": (accounts.gains, "strategies"),
        "utility": (utility.by_strategy, "running", "strategies", "runs"),
        "days": (year.gain_by_day, "days", "strategies"),
        "parts": (accounts.parts, "strategies"),
        "window": (market.window, "window", "strategies"),
    },
    "equilibrium": {"path": (equilibrium.path, "path")},
    "scorecard": {"scorecard": (scorecard.scorecard, "rules")},
    "audit": {
        "lie": (audit.lie, "bids", "figures"),
        "plan": (year.plan, "plan"),
        "horizons": (audit.horizons, "horizons"),
        "learning": (audit.learning, "learning"),
    },
}

_OF_DAYS = (year.saving, year.concentration, year.plan)
_WITHOUT_SERIES = (
    *_OF_DAYS,
    market.dispatch,
    load.load,
    loading.loading,
    tariffs.prices,
    equilibrium.path,
    audit.lie,
)
_ONLY_LINEAR = (
    *(*_OF_DAYS, year.income, year.gain_by_day),
    *(market.dispatch, load.load, tariffs.tariff, equilibrium.path, audit.lie),
    *(accounts.parts, audit.learning, fit.deadlines, loading.loading),
)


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
    return {name: Drawing(drawer, tuple(data)) for name, (drawer, *data) in found.items()}


def check(name: str, drawer: Callable[..., object], choices: Choices) -> None:
    """Refuse what this figure cannot do, before anything is drawn."""
    if drawer in _WITHOUT_SERIES and (choices.only is not None or choices.labels is not None):
        raise InputError(
            f"the figure {name!r} has no strategies, rules or EVs to choose from or to rename; "
            "leave out only and labels"
        )
    if drawer in _ONLY_LINEAR and choices.scale == "log":
        raise InputError(f"the figure {name!r} has only a linear scale; leave out scale")
