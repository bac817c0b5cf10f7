"""A given bid and a given map of reports for each day."""

from collections.abc import Sequence

import numpy as np

from strategies.base import Strategy, always
from strategies.view import EVView, Floats


class Planned(Strategy):
    """Follows a plan with one step a day, and starts it again at its end.

    The audit writes these.

    Step 0 is the truth. Step n bids the nth of `bids`, if bids are due that day, and reports by the
    nth of `report_maps`, or truthfully if there are none. Both cover deadlines 0..T. `steps` holds
    one plan, or one for each of `day_types`.
    """

    steps: Sequence[Sequence[int]] = ((0,),)
    bids: Sequence[Sequence[float]] = ()
    report_maps: Sequence[Sequence[int]] = ()
    day_types: Sequence[str] = ()

    def __post_init__(self) -> None:
        plans, known = max(1, len(self.day_types)), range(len(self.bids) + 1)
        lists = isinstance(self.steps, Sequence) and all(np.ndim(own) == 1 for own in self.steps)
        if not lists or len(self.steps) != plans or not all(map(len, self.steps)):
            raise ValueError(f"steps: give a list of {plans} list(s) of steps, like [[1, 0, 2]]")
        if any(isinstance(n, float) or n not in known for own in self.steps for n in own):
            raise ValueError(f"steps: use whole numbers from 0 to {known[-1]}, the number of bids")
        if len(self.report_maps) not in (0, len(self.bids)):
            raise ValueError(f"report_maps: give none, or one for each of the {known[-1]} bids")

    @property
    def needs_rebids(self) -> bool:  # type: ignore[override]
        """Whether some plan holds more than one bid."""
        bids = [(), *map(tuple, self.bids)]
        return any(len({bids[step] for step in set(own)}) > 1 for own in self.steps)

    def describe(self) -> str:
        return "Lies on days that were chosen in advance"

    def choose_bid(self, ev: EVView) -> Floats:
        if ev.day == 1:
            self._prepare(ev)
        step = self._step(ev)
        return np.array(self.bids[step - 1], dtype=float) if step else ev.truth

    def _prepare(self, ev: EVView) -> None:
        if self.day_types and ev.day_type not in self.day_types:
            raise ValueError(f"day_types lacks {ev.day_type!r}; name every kind of day, or none")
        self._plan = self.steps[self.day_types.index(ev.day_type) if self.day_types else 0]
        deadlines = range(ev.periods + 1)
        for reports in self.report_maps:
            if np.shape(reports) != (len(deadlines),) or not set(reports) <= set(deadlines):
                raise ValueError(
                    f"report_maps: give each {len(deadlines)} whole numbers from 0 to {ev.periods}"
                )

    def _step(self, ev: EVView) -> int:
        return self._plan[(ev.day - 1) % len(self._plan)]

    def choose_report(self, ev: EVView, deadline: int) -> int:
        step = self._step(ev) if self.report_maps else 0
        return self.report_maps[step - 1][deadline] if step else deadline

    def report_law(self, ev: EVView) -> Floats | None:
        return None if self.report_maps else always(np.arange(ev.periods + 1))
