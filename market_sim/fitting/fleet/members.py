"""Sorts a log's days among the members of the fleet: regular drivers, and pools of the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from market_sim.fitting.fleet import deadlines
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options

UNNAMED = "\n"  # starts the `who` of an unnamed stay and the `member` of a pool, as no id can
_POOL_BAND_HOURS = 4
_LEAST_IN_BAND = 30


@dataclass(frozen=True)
class Members:
    """`offered` has the pieces of stays, with their `member`, and `present` those that count."""

    offered: pd.DataFrame
    present: pd.DataFrame
    arrivals: pd.DataFrame  # by member and kind of day
    drivers: list[str]  # the most often plugged in first
    pools: list[str]  # by the time of arrival
    rest: pd.DataFrame  # the pieces that are no regular driver's

    @property
    def days_offered(self) -> int:
        return len(deadlines.longest(self.offered))


def sort_days(cut: pd.DataFrame, day: MarketDay, options: Options) -> Members:
    """A replay has no pools, since those have no record."""
    odd, least = "odd-hours" in options.reading("log").keep, options.min_days
    named = cut[~cut.who.str.startswith(UNNAMED)]
    own = named.assign(member=named.who)[named.groupby("who").day.transform("nunique") >= least]
    arrivals = _arrivals(own, day, least)
    present = counted(own, arrivals, odd=odd)
    days = present.groupby("member").size().sort_values(ascending=False, kind="stable")
    drivers = list(days.index[days >= least])
    parts = [(own[own.member.isin(drivers)], present[present.member.isin(drivers)], arrivals)]
    rest = cut[~cut.who.isin(drivers)]
    pools: list[str] = []
    if len(rest) and not options.replay_from:
        pooled, pools = _pooled(deadlines.longest(rest), day)
        arrivals = _arrivals(pooled, day, _LEAST_IN_BAND)
        parts.append((pooled, counted(pooled, arrivals, odd=odd), arrivals))
    offered, present, arrivals = (
        pd.concat([frame for frame in frames if len(frame)] or frames[:1])
        for frames in zip(*parts, strict=True)
    )
    return Members(offered, present, arrivals, drivers, pools, rest)


def counted(cut: pd.DataFrame, arrivals: pd.DataFrame, *, odd: bool) -> pd.DataFrame:
    """The pieces that give a deadline, under each member's arrival on that kind of day."""
    at = arrivals.index.get_indexer(cut.member), arrivals.columns.get_indexer(cut.kind)
    return deadlines.counted(cut, arrivals.to_numpy(int)[at], odd=odd)


def _arrivals(cut: pd.DataFrame, day: MarketDay, least: int) -> pd.DataFrame:
    """A kind of day has its own arrival if the member has `least` such days."""
    days = deadlines.longest(cut)
    usual = deadlines.usual_arrivals(days, days.member)
    table = pd.DataFrame(dict.fromkeys(day.kinds, usual))
    for kind in day.kinds if len(day.kinds) > 1 else ():
        own = days[days.kind == kind]
        own = own[own.groupby("member").day.transform("size") >= least]
        found = deadlines.usual_arrivals(own, own.member)
        table.loc[found.index, kind] = found
    return table


def _pooled(days: pd.DataFrame, day: MarketDay) -> tuple[pd.DataFrame, list[str]]:
    """Groups of those who arrive at about the same time, since a group has one arrival."""
    band = ((days["first"] - 1) * day.hours // _POOL_BAND_HOURS).to_numpy()
    bands, sizes = np.unique(band, return_counts=True)
    kept = bands[sizes >= min(_LEAST_IN_BAND, sizes.max())]
    group = pd.Series(np.abs(band[:, None] - kept).argmin(axis=1), days.index)
    names = {
        number: UNNAMED + (f"pooled-{day.clock(arrival)}" if len(kept) > 1 else "pooled")
        for number, arrival in deadlines.usual_arrivals(days, group).items()
    }
    return days.assign(member=group.map(names)), list(names.values())
