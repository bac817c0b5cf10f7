"""From stays to a deadline a day, and from deadlines to a distribution."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.reading.dates import DAY
from strategies.view import Floats

REPLUG_MINUTES = 5
FLOOR = 0.01  # shared among all periods: the theory needs every deadline to be possible
BLURRED_DAYS = 2
_BLUR_HOURS = 1.0
DIGITS = 6


def joined(rows: pd.DataFrame, *, replugs: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One stay for a driver's sessions that overlap or, unless `replugs` are kept, follow at once.

    Gives the stays, and the sessions, each with its `stay` and whether it lies `inside` another.
    """
    rows = rows.sort_values(["who", "start", "end"], ascending=[True, True, False])
    reached = rows.groupby("who").end.cummax().groupby(rows.who).shift()
    follows = rows.start < reached if replugs else rows.start <= reached + 60 * REPLUG_MINUTES
    rows = rows.assign(stay=(~follows).cumsum(), inside=rows.end <= reached)
    stays = rows.groupby("stay").agg({"who": "first", "start": "min", "end": "max"})
    return stays, rows.sort_index()


def whole_periods(stays: pd.DataFrame, day: MarketDay) -> tuple[np.ndarray, np.ndarray]:
    """Each stay's first and last whole period, counted from the start of market day 0."""
    first = np.ceil((stays.start.to_numpy() - day.start) * day.periods / DAY).astype(int)
    last = np.floor((stays.end.to_numpy() - day.start) * day.periods / DAY).astype(int) - 1
    return first, last


def pieces(stays: pd.DataFrame, day: MarketDay) -> pd.DataFrame:
    """Stays cut at each day's start: `stay`, `who`, `day`, `kind`, `first` and `last` period."""
    size = day.periods
    first, last = whole_periods(stays, day)
    counts = np.where(last >= first, last // size - first // size + 1, 0)
    stay = np.repeat(np.arange(len(stays)), counts)
    days = first[stay] // size + np.arange(len(stay)) - np.repeat(counts.cumsum() - counts, counts)
    cut = pd.DataFrame(
        {
            "stay": stays.index.to_numpy()[stay],
            "who": pd.Series(stays.who.to_numpy()[stay], dtype=object),
            "day": days,
            "kind": day.kind(days),
            "first": np.maximum(first[stay] - days * size, 0) + 1,
            "last": np.minimum(last[stay] - days * size, size - 1) + 1,
        }
    )
    return cut.assign(length=cut["last"] - cut["first"] + 1)


def longest(cut: pd.DataFrame) -> pd.DataFrame:
    """Each driver's longest piece of each day; of equals, the later."""
    who, day = pd.factorize(cut.who)[0], cut.day.to_numpy()
    order = np.lexsort((-cut["last"].to_numpy(), -cut.length.to_numpy(), day, who))
    leads = np.diff(who[order], prepend=-1).astype(bool) | np.diff(day[order], prepend=0).astype(
        bool
    )
    return cut.take(order[leads])


def usual_arrivals(days: pd.DataFrame, groups: pd.Series) -> pd.Series:
    """Each group's median first period. Long stays weigh more, so that errands do not move it."""
    weights = days.groupby([groups.rename("group"), "first"]).length.sum()
    own = weights.groupby(level="group")
    past = weights[2 * own.cumsum() >= own.transform("sum")]
    return past.reset_index().groupby("group")["first"].first()


def counted(cut: pd.DataFrame, arrival: ArrayLike, *, odd: bool) -> pd.DataFrame:
    """The piece that gives each day its deadline, `last`.

    The model plugs an EV in from its arrival to its deadline. A piece that fills less than half of
    that, such as an early plug-in for the next night, would invent storage and does not count,
    unless `odd` hours are kept.
    """
    after = cut["last"].to_numpy() + 1
    modelled = after - np.asarray(arrival)
    length = np.minimum(modelled, after - cut["first"].to_numpy())
    fills = (length > 0) & (2 * length >= modelled)
    within = {"length": length.clip(0), "modelled": modelled.clip(0)}
    if odd:
        return cut.assign(**within).loc[longest(cut).index]
    return longest(cut.assign(**within)[fills])


def smoothed(deadlines: ArrayLike, day: MarketDay) -> Floats:
    """The frequencies of deadlines 1..T, lightly blurred and raised to the floor."""
    counts = np.bincount(np.asarray(deadlines), minlength=day.periods + 1)[1:]
    hours = np.arange(day.periods) * day.hours
    kernel = np.exp(-0.5 * ((hours[:, None] - hours) / _BLUR_HOURS) ** 2)
    blurred = (kernel / kernel.sum(axis=0)) @ counts / counts.sum()
    return with_floor((counts + BLURRED_DAYS * blurred) / (counts.sum() + BLURRED_DAYS))


def with_floor(pmf: Floats) -> Floats:
    """Rounded for the file, and still summing to 1."""
    scale = 10**DIGITS
    parts = np.ceil(np.round((FLOOR / len(pmf) + (1 - FLOOR) * pmf) * scale, 3))
    parts[parts.argmax()] -= parts.sum() - scale
    return parts / scale
