"""What `fit` returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from market_sim.fitting.reading.account import Account
from market_sim.runtime.display import Presentable
from market_sim.runtime.files import write_new
from market_sim.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Fit(Presentable):
    """What `fit` returns.

    Attributes:
        scenario: The market that was fitted.
        text: Its scenario file, with comments.
        day_start: The time at which period 1 begins, like `"18:00"`.
        inputs: An account of each file that was given, under `charging_log`, `day_ahead`,
            `real_time`, `demand`, `renewables` or a forecast's name. Each has the `file`, its
            `rows_read` and `rows_used`, and the number of rows `dropped` for each reason.
        notes: Sentences that say where each part of the grid came from.
    """

    command = "fit"

    scenario: Scenario = field(repr=False)
    text: str = field(repr=False)
    day_start: str
    inputs: dict[str, Account]
    notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """What needs a decision, the most serious first."""
        texts = [(each, text) for each in self.inputs.values() for text in each.warnings]
        texts.sort(key=lambda pair: -pair[0].weights[pair[1]])
        found = (f"{each.file}: {text}" for each, text in texts)
        return list(dict.fromkeys(found))

    def to_dict(self) -> dict[str, Any]:
        return {
            "inputs": {role: each.to_dict() for role, each in self.inputs.items()},
            "notes": self.notes,
            "warnings": self.warnings,
            "day_start": self.day_start,
            "periods": self.scenario.periods,
            "evs": len(self.scenario.evs),
            "scenario": self.scenario.to_dict(),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """`inputs` counts each file's rows."""
        rows = [(role, n.file, n.rows_read, n.rows_used) for role, n in self.inputs.items()]
        return {"inputs": pd.DataFrame(rows, columns=["input", "file", "rows_read", "rows_used"])}

    def summary(self) -> list[str]:
        """Lines that say what was taken and dropped."""
        lines = []
        for role, each in self.inputs.items():
            lines.append(
                f"{role}: {each.file}, {each.rows_read:,} rows read, {each.rows_used:,} used"
            )
            lines += [f"  {what}: {how}" for what, how in each.taken.items()]
            for why, count in each.dropped.items():
                lines.append(f"  dropped {count:,}: {why} (first at {each.first_dropped[why]})")
            lines += [f"  {text}" for text in each.remarks]
        return [*lines, *self.notes, *(f"warning: {text}" for text in self.warnings)]

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the scenario file, whole or not at all.

        Args:
            path: The file to write.
            force: If true, replace a file that is there.
        """
        write_new(Path(path), self.text.encode(), force=force)
