"""The accounts of a run. They stay the same size as days pass, unless every day is kept."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from agents.ev import Entries
from agents.tally import running_totals
from agents.utility import PARTS as PARTS
from agents.utility import PAYMENT_PARTS
from market_sim.runtime.errors import InputError, check_headroom
from market_sim.runtime.limits import MAX_DAYS, MAX_LEDGER_ROWS
from strategies.view import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


_SUMMED = ("utility", "short_kwh", "wear_cost")
_COUNTED = ("fined", "missed", "outside", "came", "need_met")
_BY_DAY = ("system_cost", "grid_cost", "payments", "fines")
_WEATHER = ("shock", "reserve_kwh", "surplus_kwh")  # by day too, if days can differ from forecast


def _checkpoints() -> Ints:
    days = [1]
    while days[-1] < MAX_DAYS:
        days.append(days[-1] + 1 + days[-1] // 100)
    return np.array(days)


# Every day at first, then 1% apart: enough to plot any horizon.
CHECKPOINTS = _checkpoints()


def check_ledger_size(days: int, evs: int) -> None:
    if days * evs > MAX_LEDGER_ROWS:
        raise InputError(
            f"a daily ledger of {days:,} days for {evs:,} EVs is past the limit of "
            f"{MAX_LEDGER_ROWS:,} rows; run fewer days, or keep only the totals"
        )


class Ledger:
    """The accounts of a run, as `model.ledger` and `Run.ledger`.

    It keeps totals for every EV, and with `ledger=True` a row for each day and EV.

    Attributes:
        days (int): The number of days recorded.
        names (Sequence[str]): The EVs' names, in the fleet's order.
    """

    def __init__(
        self,
        names: Sequence[str],
        kinds: Sequence[str],
        periods: int,
        watched: Sequence[int],
        daily: bool,
    ) -> None:
        self.names, self.kinds, self.watched = names, kinds, list(watched)
        self.days = 0
        self.daily = daily
        self._totals: Entries = {key: np.zeros(len(names)) for key in (*PARTS, *_SUMMED)}
        self._totals |= {key: np.zeros(()) for key in ("system_cost", "grid_cost")}
        self._counts = {key: np.zeros(len(names), int) for key in _COUNTED}
        self._reports = np.zeros((len(kinds), periods + 1), dtype=np.int64)
        self._trace: list[tuple[int, Floats, Ints]] = []
        self._penalties: list[float] = []
        self._blocks: list[Entries] = []
        self.first_reports = np.zeros((0, len(names)), dtype=np.int16)
        self.first_days: Entries = {}
        self._mean_bids = np.zeros(self._reports.shape)
        self._bid_trace: list[Floats] = []
        self._uses: Floats | None = None
        self._use_trace: list[Floats] = []
        self._first_utility = self._squares = 0.0  # the first watched EV's; squares are about that
        self.worst_day = np.full(len(names), np.inf)  # each EV's lowest daily utility so far

    def keep_reports(self, days: int) -> None:
        """Make room in `first_reports` for every EV's reports on the first `days` days."""
        self.first_reports = np.zeros((days, len(self.names)), dtype=np.int16)
        check_headroom()

    def keep_days(self, days: int) -> None:
        """Make room in `first_days` for the fleet's totals on each of the first `days` days."""
        self.first_days = {key: np.zeros(days) for key in _BY_DAY}

    def keep_uses(self) -> None:
        """Trace the first watched EV's use of a window that its counts so far do not tell."""
        self._uses = np.zeros(len(self.kinds))

    def use_trace(self) -> Floats | None:
        """If it was kept: the days of `trace` × kinds."""
        earlier = self._use_trace[: CHECKPOINTS.searchsorted(self.days)]
        return None if self._uses is None else np.array([*earlier, self._uses])

    def _trace_uses(self, kinds: Ints, uses: Floats, marks: Ints) -> None:
        assert self._uses is not None
        own = kinds[:, None] == np.arange(len(self.kinds))
        latest = np.maximum.accumulate(np.where(own, np.arange(len(kinds))[:, None], -1))
        by_kind = np.where(latest < 0, self._uses, uses[latest])
        self._use_trace.extend(by_kind[marks - 1])
        self._uses = by_kind[-1].copy()

    def note_mean_bid(self, kind: int, bid: Floats) -> None:
        """What the first watched EV's reports are tested against, on the day to be recorded."""
        self._mean_bids[kind] = bid
        if CHECKPOINTS[len(self._bid_trace)] == self.days + 1:
            self._bid_trace.append(self._mean_bids.copy())

    def bid_trace(self) -> Floats:
        """Those bids, shaped like the counts of `trace`."""
        return np.array([*self._bid_trace[: CHECKPOINTS.searchsorted(self.days)], self._mean_bids])

    def _keep_totals(self, first: int, block: Entries) -> None:
        if (room := len(self.first_days["payments"]) - first) > 0:
            if first == 0:
                own = (key for key in _WEATHER if key in block)
                self.first_days |= {key: np.zeros(room, block[key].dtype) for key in own}
            day_ahead, true_up, penalty = (block[part][:room].sum(axis=1) for part in PAYMENT_PARTS)
            totals = block | {"payments": day_ahead + true_up + penalty, "fines": 0.0 - penalty}
            for key, kept in self.first_days.items():
                kept[first : self.days] = totals[key][:room]

    def record(self, kinds: Ints, block: Entries) -> None:
        """Add the next days, of these kinds."""
        first, self.days = self.days, self.days + len(kinds)
        if (room := len(self.first_reports) - first) > 0:
            self.first_reports[first : self.days] = block["report"][:room]
        if self.first_days:
            self._keep_totals(first, block)
        self.worst_day = np.minimum(self.worst_day, block["utility"].min(axis=0))
        own = block["utility"][:, self.watched[0]]
        if first == 0:
            self._first_utility = float(own[0])
        self._squares += float(np.square(own - self._first_utility).sum())
        running = {}
        for key, total in self._totals.items():
            if key in block:  # a fleet without needs has no entries for them
                running[key] = running_totals(total, block[key])
                self._totals[key] = running[key][-1].copy()
        for key, count in self._counts.items():
            if key in block:
                count += block[key].sum(axis=0)
        start, stop = CHECKPOINTS.searchsorted((first, self.days), side="right")
        marks = CHECKPOINTS[start:stop] - first
        if self._uses is not None:
            self._trace_uses(kinds, block["window_use"][:, self.watched[0]], marks)
        # Reports are counted between checkpoints, for the first watched EV.
        span = marks.searchsorted(np.arange(len(kinds)), side="right")
        counts = np.zeros((len(marks) + 1, *self._reports.shape), dtype=np.int64)
        np.add.at(counts, (span, kinds, block["report"][:, self.watched[0]]), 1)
        counts = self._reports + counts.cumsum(axis=0)
        self._reports = counts[-1]
        utility = running["utility"][marks - 1][:, self.watched]
        self._trace.extend(zip((marks + first).tolist(), utility, counts, strict=False))
        self._penalties += running["penalty"][marks - 1, self.watched[0]].tolist()
        if self.daily:
            self._blocks.append({"day_type": kinds, **block})
            self._blocks[-1].pop("grid_cost", None)  # kept only as a total, for the ISO's budget
            check_headroom()

    def mean(self, column: str) -> Floats:
        """The mean of a column over the days so far.

        Args:
            column: `utility` or one of its five parts, `wear_cost`, `short_kwh` or `system_cost`.

        Returns:
            The $ or kWh a day for each EV. For `system_cost` it is one number.
        """
        return self._totals[column] / max(1, self.days)

    def utility_variance(self) -> float:
        """Of the first watched EV's days, about their mean."""
        shift = self.mean("utility")[self.watched[0]] - self._first_utility
        return max(0.0, float(self._squares / max(1, self.days) - shift**2))

    def count(self, column: str) -> Ints:
        """Count the days on which something happened.

        Args:
            column: `fined`, `missed`, `outside`, `came` or `need_met`.

        Returns:
            The number of days for each EV.
        """
        return self._counts[column].copy()

    def trace(self) -> tuple[Ints, Floats, Ints]:
        """Days, the watched EVs' mean utility so far, and the first one's report counts by kind."""
        trace = [point for point in self._trace if point[0] < self.days]
        trace.append((self.days, self._totals["utility"][self.watched], self._reports))
        days, utility, reports = map(np.array, zip(*trace, strict=True))
        return days, utility / np.maximum(days, 1)[:, None], reports

    def fine_trace(self) -> Floats:
        """The first watched EV's total of fines, on each of the days of `trace`."""
        earlier = self._penalties[: CHECKPOINTS.searchsorted(self.days)]
        return -np.array([*earlier, self._totals["penalty"][self.watched[0]]])

    def to_frame(self) -> "pd.DataFrame":
        """Every day's entries. They are kept only with `ledger=True`.

        Returns:
            One row for each day and EV. `day` and `ev` count from 1, money is in $, and the five
                parts add up to `utility`.
        """
        import pandas as pd

        if not self._blocks:
            raise InputError("no days were kept; run at least one with ledger=True (--ledger)")
        columns = {key: np.concatenate([b[key] for b in self._blocks]) for key in self._blocks[0]}
        size = len(self.names)
        evs = np.tile(np.arange(size), self.days)
        flat = {k: v.ravel() if v.ndim == 2 else v.repeat(size) for k, v in columns.items()}
        return pd.DataFrame(
            {
                "day": np.arange(1, self.days + 1).repeat(size),
                "day_type": pd.Categorical(self.kinds)[flat.pop("day_type")],
                "ev": evs + 1,
                "name": pd.Categorical(self.names)[evs],
                **flat,
            }
        )
