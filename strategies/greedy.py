"""Leaving when the battery is fullest."""

from operator import add, sub

import numpy as np

from strategies.base import Strategy, always, require
from strategies.view import EVView, Floats, Ints


class Greedy(Strategy):
    """Bids honestly, then leaves in the period up to its deadline with most expected charge.

    With `stay_inside`, it leaves early only while that uses under `caution` of the window. The rest
    is room for chance, since no report can undo a run of early true deadlines.
    """

    stay_inside: bool = False
    caution: float = 0.5

    def __post_init__(self) -> None:
        require("caution", self.caution, 0, 1)

    def describe(self) -> str:
        if not self.stay_inside:
            return "Bids honestly, leaves when its battery is fullest"
        limit = "" if self.caution == Greedy.caution else f" (caution {self.caution:g})"
        return f"Leaves when fullest, unless that risks a fine{limit}"

    def start(self, ev: EVView) -> None:
        self._plan_changes = ev.rules.daily or ev.rules.rebid_days is not None
        self._read_plan(ev)

    def _read_plan(self, ev: EVView) -> None:
        # Rounded, so that solver noise is no reason to leave; among equals it stays longest.
        charge = np.round(ev.expected_charge() / ev.capacity_kwh, 6)
        self._best = np.array([t - np.argmax(charge[t::-1]) for t in range(ev.periods + 1)])

    def choose_report(self, ev: EVView, deadline: int) -> int:
        if self._plan_changes:
            self._read_plan(ev)
        best = int(self._best[deadline])
        if self.stay_inside and best != deadline and ev.window_use()[best] >= self.caution:
            return deadline
        return best

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints | None:
        window = ev.rules.window
        if self._plan_changes:
            return None
        if not self.stay_inside:
            return self._best[deadlines]
        if not window.compares_counts:
            return None
        # `window_use` in plain Python, which is many times quicker for one report a day.
        steps, targets = (
            window.tested(np.eye(ev.periods + 1)).tolist(),
            window.tested(ev.bid).tolist(),
        )
        held, best = window.tested(np.array(ev.counts, dtype=float)).tolist(), self._best.tolist()
        widths = window.width(ev.day + np.arange(len(deadlines))).tolist()
        reports = deadlines.tolist()
        for index, (deadline, width) in enumerate(zip(reports, widths, strict=True)):
            if best[deadline] != deadline and width > 0:
                day, after = ev.day + index, map(add, held, steps[best[deadline]])
                gap = max(map(abs, map(sub, [count / day for count in after], targets)))
                reports[index] = best[deadline] if gap / width < self.caution else deadline
            held = list(map(add, held, steps[reports[index]]))
        return np.array(reports)

    def report_law(self, ev: EVView) -> Floats | None:
        return None if self.stay_inside or self._plan_changes else always(self._best)
