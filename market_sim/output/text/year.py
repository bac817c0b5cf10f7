"""A run of unlike days in words: its totals, its best days, and its weeks or months."""

import math
from collections.abc import Iterator

import pandas as pd

from market_sim.analysis.numbers import ROUNDING, number, percent
from market_sim.output.text.answer import Table
from market_sim.output.text.phrases import MOST_ROWS, listed
from market_sim.output.year import best_days, best_tenth, day_name, period_name
from strategies.words import counted

_NAMED_DAYS, _LISTED_DAYS = 3, 10
_SPANS = {"day": 1, "week": 7, "30 days": 30, "year": 365}
_MOST_SPANS = 14
_MONEY = {"saving": "Saving", "payments": "Paid to EVs", "fines": "Fines"}


def when(days: pd.DataFrame) -> str:
    """Like "56 days (2030-01-07 to 2030-03-03)"."""
    return counted(len(days), "day") + f" ({period_name(days)})" * ("date" in days)


def _summed(values: pd.Series) -> str:
    total = abs(values.sum(skipna=False))
    return f"{number(total)} $ ({number(total / len(values))} $/day)"


def totals(days: pd.DataFrame, evs: int, has_needs: bool) -> str:
    """What the market saved, and what the ISO paid."""
    fleet, saved = f"the {evs:,} EVs" if evs > 1 else "the EV", days["saving"].sum(skipna=False)
    unplanned = "charging at once on arrival" if has_needs else "no scheduling"
    paid = f"the ISO paid {fleet} {_summed(days['payments'])}"
    if days["payments"].sum() < -ROUNDING:
        paid = f"{fleet} paid the ISO {_summed(days['payments'])}"
    if not math.isfinite(saved):
        return f"Over {when(days)}, {paid}. The saving has no finite value."
    saving = f"saved {_summed(days['saving'])} against"
    if saved < -ROUNDING:
        saving = f"cost {_summed(days['saving'])} more than"
    aside = ", overload aside" * ("overload_kwh" in days)
    return f"Over {when(days)}, the market {saving} {unplanned}{aside}, and {paid}."


def days_that_mattered(days: pd.DataFrame, column: str, what: str) -> Iterator[str]:
    """`what` names the column's figure, such as "saving"."""
    best = best_days(days, column, _NAMED_DAYS)
    best = best[best[column] > ROUNDING]
    if best.empty or len(days) <= _NAMED_DAYS:
        return
    named = listed([f"{day_name(row)} ({number(row[column])} $)" for _, row in best.iterrows()])
    text = f"The {what} was largest on {named}."
    if tenth := best_tenth(days[column].to_numpy()):
        text += f" The best {tenth[0]:,} days, a tenth of all, gave {percent(tenth[1])} of it."
    yield text


def _cells(rows: pd.DataFrame) -> list[str]:
    return [number(rows[column].sum(skipna=False)) for column in _MONEY]


def by_span(days: pd.DataFrame) -> Table:
    """Sums over the shortest span that gives few rows. With dates, 30 days give way to months."""
    fitting = (name for name, size in _SPANS.items() if len(days) <= _MOST_SPANS * size)
    name = next(fitting, "year")
    keys = (days["day"] - 1) // _SPANS[name]
    if "date" in days and name in ("30 days", "year"):
        name = "month" if name == "30 days" else name
        keys = days["date"].dt.year * 12 + days["date"].dt.month * (name == "month")
    rows = [(period_name(own), *_cells(own)) for _, own in days.groupby(keys)]
    return Table(
        f"The sums for each {name}, in $. Payments are after fines:",
        ("Days", *_MONEY.values()),
        [*rows[:MOST_ROWS], ("All", *_cells(days))],
        footer="--out holds every day." * (name != "day"),
    )


def largest_savings(days: pd.DataFrame) -> Iterator[Table]:
    if len(days) > _MOST_SPANS and len(best := best_days(days, "saving", _LISTED_DAYS)):
        rows = [(period_name(best.loc[[at]]), *_cells(best.loc[[at]])) for at in best.index]
        yield Table("The days that saved most, in $:", ("Day", *_MONEY.values()), rows)
