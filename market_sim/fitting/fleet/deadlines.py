"""From stays to a deadline a day, and from deadlines to a distribution."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.reading.time_columns import DAY
from strategies.view import Floats

REPLUG_MINUTES = 5
FLOOR = 0.01  # shared among all periods: the theory needs every deadline to be possible
BLURRED_DAYS = 2
_BLUR_HOURS = 1.0
DIGITS = 6


def joined(stays: pd.DataFrame) -> pd.DataFrame:
    """One stay for a driver's sessions that overlap or follow each other at once."""
    stays = stays.sort_values(["who", "start"])
    reached = stays.groupby("who").end.cummax().groupby(stays.who).shift()
    run = (~(stays.start <= reached + 60 * REPLUG_MINUTES)).cumsum()
    return stays.groupby(run).agg({"who": "first", "start": "min", "end": "max"})


def pieces(stays: pd.DataFrame, day: MarketDay) -> pd.DataFrame:
    """Stays cut at each day's start: `who`, `day`, `kind`, `first` and `last` whole period."""
    size = day.periods
    first = np.ceil((stays.start.to_numpy() - day.start) * size / DAY).astype(int)
    last = np.floor((stays.end.to_numpy() - day.start) * size / DAY).astype(int) - 1
    counts = np.where(last >= first, last // size - first // size + 1, 0)
    stay = np.repeat(np.arange(len(stays)), counts)
    days = first[stay] // size + np.arange(len(stay)) - np.repeat(counts.cumsum() - counts, counts)
    cut = pd.DataFrame(
        {
            "who": stays.who.to_numpy()[stay],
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


def usual_arrival(cut: pd.DataFrame) -> int:
    """The median first period. Long stays weigh more, so that errands do not move it."""
    days = longest(cut)
    weights = np.bincount(days["first"], days.length).cumsum()
    return int(np.searchsorted(weights, weights[-1] / 2))


def counted(cut: pd.DataFrame, arrival: ArrayLike) -> pd.DataFrame:
    """The piece that gives each day its deadline, `last`.

    The model plugs an EV in from its arrival to its deadline. A piece that fills less than half of
    that, such as an early plug-in for the next night, would invent storage and does not count.
    """
    after = cut["last"].to_numpy() + 1
    modelled = after - np.asarray(arrival)
    length = np.minimum(modelled, after - cut["first"].to_numpy())
    fills = (length > 0) & (2 * length >= modelled)
    return longest(cut.assign(length=length, modelled=modelled)[fills])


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
