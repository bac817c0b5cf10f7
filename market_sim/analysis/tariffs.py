"""Tables of what EVs face: the utility of each report, and each day's prices."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim.dispatch import Plan, Schedule
from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.runtime.limits import MAX_LEDGER_ROWS
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_PRICED_DAYS = 3_660
_PRICED_REPORTS = 40_000_000
_BLOCK_CELLS = 500_000


def tariff_table(
    names: Sequence[str], plans: Mapping[str, Plan], utility: Mapping[str, Any]
) -> "pd.DataFrame":
    """From EVs × reports of utility on each kind of day. `bid` is the chance bid for the report."""
    import pandas as pd

    tables = []
    for kind, plan in plans.items():
        ev, report = np.indices(plan.bids.shape).reshape(2, -1)
        columns = {
            "ev": ev + 1,
            "name": np.array(names, dtype=object)[ev],
            "day_type": kind,
            "report": report,
            "utility": np.ravel(utility[kind]),
            "bid": plan.bids.ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def priced_days(days: int, evs: int, periods: int, *, every: bool) -> int:
    """How many of a run's first days have their prices kept: ten years, or with a ledger all."""
    most = MAX_LEDGER_ROWS // periods if every else min(_PRICED_DAYS, _PRICED_REPORTS // evs)
    return min(days, most)


def replayed(
    plans: Sequence[Plan], kinds: Ints, reports: Ints, lots: np.random.Generator
) -> Iterator[tuple[Ints, Plan, Ints, Schedule]]:
    """A run's days again, in blocks of one kind: their places, plan, reports and schedule."""
    periods = plans[0].problem.periods
    size = max(16, _BLOCK_CELLS // (reports.shape[1] * periods))
    starts = range(0, len(reports), size)
    for start in track(starts, "Playing blocks of days again", len(starts)):
        own = kinds[start : start + size]
        coins = lots.random((len(own), periods))
        for kind, plan in enumerate(plans):
            if len(days := np.flatnonzero(own == kind)):
                told = reports[start + days].astype(np.int64)
                yield start + days, plan, told, plan.schedule(told, coins[days])


def price_table(
    plans: Mapping[str, Plan],
    kinds: Ints,
    reports: Ints,
    lots: np.random.Generator,
    buses: Sequence[str],
) -> "pd.DataFrame":
    """Each period's `price` in $/MWh, on days of these kinds and reports, with the run's lots."""
    import pandas as pd

    periods = next(iter(plans.values())).problem.periods
    prices = np.empty((len(reports), len(buses), periods))
    for days, plan, told, schedule in replayed([*plans.values()], kinds, reports, lots):
        prices[days] = plan.bus_prices(told, schedule)
    columns = {
        "day": np.arange(1, len(reports) + 1).repeat(periods),
        "day_type": pd.Categorical(list(plans))[kinds.repeat(periods)],
        "period": np.tile(np.arange(1, periods + 1), len(reports)),
    }
    return by_bus(pd.DataFrame(columns), KWH_PER_MWH * prices, buses)


def by_bus(rows: "pd.DataFrame", prices: Floats, buses: Sequence[str]) -> "pd.DataFrame":
    """Rows of days and periods, with days × buses × periods of prices. One bus goes unnamed."""
    import pandas as pd

    if len(buses) > 1:
        bus = pd.Categorical.from_codes(np.tile(np.arange(len(buses)), len(rows)), list(buses))
        rows = rows.loc[rows.index.repeat(len(buses))].reset_index(drop=True).assign(bus=bus)
    return rows.assign(price=prices.swapaxes(1, 2).ravel())
