"""Learning what to report from each day's utility."""

import math

import numpy as np

from strategies.base import Strategy, require
from strategies.view import DayResult, EVView


class ReportLearner(Strategy):
    """Bids honestly, and learns a report for each deadline by Q-learning on its utility.

    It knows nothing of the rules. Each value moves towards the day's utility by `step`, or by more
    while it is new. On day l it explores with chance exp(−l / `explore`).
    """

    step: float = 0.1
    explore: float = 200.0

    def __post_init__(self) -> None:
        require("step", self.step, 0, 1)
        require("explore", self.explore, 1e-9, 1e9)

    def describe(self) -> str:
        return "Bids honestly, learns when to leave by trial and error"

    def start(self, ev: EVView) -> None:
        self._values = np.zeros((ev.periods + 1, ev.periods + 1))
        self._tries = np.zeros(self._values.shape, dtype=np.int64)

    def choose_report(self, ev: EVView, deadline: int) -> int:
        if ev.rng.random() < math.exp(-ev.day / self.explore):
            return int(ev.rng.integers(ev.periods + 1))
        values = np.where(self._tries[deadline] > 0, self._values[deadline], np.inf)
        # Ties go by lot: settling them for the truth would be an honesty that it never learned.
        best = np.flatnonzero(np.isclose(values, values.max(), rtol=1e-9, atol=1e-12))
        return int(best[ev.rng.integers(len(best))])

    def observe(self, ev: EVView, result: DayResult) -> None:
        cell = result.deadline, result.report
        self._tries[cell] += 1
        step = max(self.step, 1 / self._tries[cell])
        if math.isfinite(self._values[cell]):  # a report that once cost infinity stays out
            self._values[cell] += step * (result.utility - self._values[cell])
