"""Tables of what EVs face: the utility of each report, and each day's prices."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from market_sim.dispatch import Plan
from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.runtime.limits import MAX_LEDGER_ROWS
from market_sim.runtime.progress import track
from strategies.view import Ints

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


def price_table(
    plans: Mapping[str, Plan], kinds: Ints, reports: Ints, lots: np.random.Generator
) -> "pd.DataFrame":
    """Each period's `price` in $/MWh, on days of these kinds and reports, with the run's lots."""
    import pandas as pd

    periods = next(iter(plans.values())).problem.periods
    prices = np.empty((len(reports), periods))
    size = max(16, _BLOCK_CELLS // (reports.shape[1] * periods))
    starts = range(0, len(reports), size)
    for start in track(starts, "Pricing blocks of days", len(starts)):
        block = slice(start, start + size)
        coins = lots.random(prices[block].shape)
        for kind, plan in enumerate(plans.values()):
            if (days := kinds[block] == kind).any():
                told = reports[block][days].astype(np.int64)
                prices[block][days] = plan.prices(told, plan.schedule(told, coins[days]))
    columns = {
        "day": np.arange(1, len(reports) + 1).repeat(periods),
        "day_type": pd.Categorical(list(plans))[kinds.repeat(periods)],
        "period": np.tile(np.arange(1, periods + 1), len(reports)),
        "price": KWH_PER_MWH * prices.ravel(),
    }
    return pd.DataFrame(columns)
