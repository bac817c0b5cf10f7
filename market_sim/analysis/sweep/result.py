"""A sweep's cells as tables."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from market_sim.analysis.result import Result
from market_sim.analysis.statistics import mean_interval
from market_sim.analysis.sweep.commands import COMMANDS, Row, options_of
from market_sim.analysis.sweep.grid import Cells
from market_sim.analysis.sweep.outcome import MOST_EV_ROWS, Outcome
from market_sim.scenario.fields import suggestion
from strategies.words import counted

_MOST_NOTES = 5


class Sweep(Result):
    """What `sweep` returns. Its columns have the units of the command that was swept.

    Attributes:
        scenario: The market that the cells vary.
        cells (int): The number of cells.
        failed: The error of each cell that failed, by the cell's number from 1.
        resumed (int): The number of cells that were taken from an earlier attempt.
    """

    command = "sweep"

    def __init__(self, grid: Cells, outcomes: Mapping[int, Outcome], resumed: int) -> None:
        self.scenario, self.resumed = grid.file.scenario, resumed
        self._kind = COMMANDS[grid.file.command]
        self._grid, self._specs = grid, tuple(grid.specs)
        self._outcomes = [outcomes[index] for index in range(len(grid.cells))]
        self.cells = len(self._outcomes)
        self.failed: dict[int, str] = {
            number: own["error"] for number, own in enumerate(self._outcomes, 1) if "error" in own
        }

    def __repr__(self) -> str:
        return f"Sweep({self.summary()[0]!r})"

    @property
    def options(self) -> dict[str, Any]:
        return self._grid.file.data

    def _rows(self, part: str) -> list[Row]:
        grid, rows = self._grid, []
        mixes = any(cell.mix for cell in grid.cells)
        for index, (cell, outcome) in enumerate(zip(grid.cells, self._outcomes, strict=True)):
            head = {"cell": index + 1, **cell.labels}
            if mixes and part == "rows":
                head["mixed_evs"] = grid.mixed_evs(index)
            echoed = options_of(grid.file.command) if part == "rows" else ()
            for row in outcome.get(part, [{}] if part == "rows" else []):
                own = {f"result_{k}" if k in head and k not in echoed else k: row[k] for k in row}
                rows.append(head | own | head)
        return rows

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each cell, or for each cell and strategy or rule."""
        table = pd.DataFrame(self._rows("rows"))
        return table.assign(error=[self.failed.get(number, "") for number in table["cell"]])

    @cached_property
    def _axes(self) -> list[str]:
        """What tells rows apart, besides the seed."""
        names = [axis.name for axis in self._grid.file.axes]
        compared = [self._kind.item] if self._kind.item in self.table else []
        return [name for name in names if name not in ("seed", self._kind.items)] + compared

    @cached_property
    def _numbers(self) -> list[str]:
        taken = {"cell", *self._axes, *options_of(self._grid.file.command)}
        return [name for name in self.table.select_dtypes("number") if name not in taken]

    @cached_property
    def _plotted(self) -> list[str]:
        asked = [name for name in dict.fromkeys(self._grid.file.plot) if name in self._numbers]
        return asked or [n for n in self._kind.headlines if n in self._numbers]

    @cached_property
    def means(self) -> pd.DataFrame:
        """The plotted columns over seeds: the axes, then `value`, `mean`, `low`, `high`, `seeds`.

        A point that lacks a seed has no mean, since the cells that fail are no random few.
        """
        table = self.table
        seeds = table["seed"].nunique() if "seed" in self._grid.cells[0].labels else 1
        table = table.drop_duplicates([*self._axes, *(["seed"] if seeds > 1 else [])] or "cell")
        points = list(zip(*(table[name] for name in self._axes), strict=True)) or [()] * len(table)
        groups: dict[tuple[Any, ...], list[int]] = {}
        for row, point in enumerate(points):
            groups.setdefault(point, []).append(row)
        rows = []
        for name in self._plotted:
            columns = [c for c in (name, f"{name}_ci_low", f"{name}_ci_high") if c in table]
            values = table[columns].to_numpy(float)
            rows += [[*point, name, *_mean(values[own], seeds)] for point, own in groups.items()]
        return pd.DataFrame(rows, columns=[*self._axes, "value", "mean", "low", "high", "seeds"])

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"sweep": self.table, "means": self.means}
        evs = self._rows("evs")
        return tables | ({"evs": pd.DataFrame(evs)} if evs else {})

    def to_dict(self) -> dict[str, Any]:
        file = self._grid.file
        return {
            "command": file.command,
            "axes": {axis.name: axis.labels for axis in file.axes},
            "cells": self.cells,
            "failed": len(self.failed),
            "rows": [row | {"error": self.failed.get(row["cell"])} for row in self._rows("rows")],
        }

    @property
    def notes(self) -> list[str]:
        """The first failures, and what a reader of the table should be told."""
        grid, table = self._grid, self.table
        lines = [
            f"Cell {number} ({grid.cells[number - 1]}) failed: {error}"
            for number, error in list(self.failed.items())[:_MOST_NOTES]
        ]
        for name in table.columns.intersection(["exact", "long_run_exact"]):
            if sampled := table.loc[table[name].eq(False), "cell"].nunique():
                lines.append(f"{counted(sampled, 'cell')} used samples; see the column {name}.")
        if self._kind.note:
            lines.append(self._kind.note)
        elif grid.file.command == "run" and self.means["seeds"].max() > 1:
            lines.append("Figures are estimates. Intervals over seeds can miss a rare fine.")
        elif grid.file.command == "run":
            lines.append("Each figure is one run's. Add a seed axis to get intervals.")
        wanted = (
            share * size
            for cell, size in zip(grid.cells, grid.sizes, strict=True)
            for share in cell.mix.values()
        )
        if any(abs(count - round(count)) > 1e-6 for count in wanted):
            lines.append("Some shares were rounded to whole EVs; mixed_evs has the number.")
        if sum(grid.sizes) > MOST_EV_ROWS:
            lines.append(f"There is no table of EVs: it would pass {MOST_EV_ROWS:,} rows.")
        for name in grid.file.plot:
            if name not in self._numbers and self._numbers:
                lines.append(f"plot: no column {name!r}; {suggestion(name, self._numbers)}")
        said = Counter(
            note
            for outcome in self._outcomes
            for row in outcome.get("rows", [])[:1]
            for note in row["notes"].splitlines()
        )
        common = said.most_common(_MOST_NOTES)
        return lines + [f"In {counted(n, 'cell')}: {note}" for note, n in common]


def _mean(rows: np.ndarray, seeds: int) -> tuple[float, float, float, int]:
    """From a row for each seed: its value, and its own interval if it has one.

    The interval is Student's over the seeds, and never narrower than the cells' own on average.
    Those allow for rare fines and for sampled outcomes, which the spread over seeds can miss.
    """
    if (count := int((~np.isnan(rows[:, 0])).sum())) < seeds:
        return np.nan, np.nan, np.nan, count
    with np.errstate(invalid="ignore"):
        mean, *own = rows.mean(axis=0).tolist()
    ends = [*own, *(mean_interval(rows[:, 0]) if seeds > 1 else ())] or [np.nan]
    return mean, min(ends), max(ends), count
