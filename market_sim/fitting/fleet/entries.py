"""The fleet of a charging log: regular drivers one by one, the others pooled, and their record."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from market_sim.fitting.fleet import deadlines
from market_sim.fitting.fleet.stays import read_stays
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options
from market_sim.fitting.reading.account import Account
from market_sim.fitting.reading.table import Table, about, read_table
from market_sim.fitting.reading.time_columns import DAY, as_date, as_day
from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import track

_POOL_BAND_HOURS = 4
_LEAST_IN_BAND = 30
_QUIET_DAYS = 28

Entry = dict[str, Any]


@dataclass(frozen=True)
class Fleet:
    entries: list[Entry]  # `[[fleet]]` tables, with a `comment`
    notes: Account
    replay_from: int | None


@dataclass(frozen=True)
class _Member:
    """A driver or a pool. `days` are those on which it was there to be observed."""

    name: str
    cut: pd.DataFrame
    arrivals: dict[str, int]
    present: pd.DataFrame
    days: np.ndarray


def fit_fleet(options: Options, day: MarketDay) -> Fleet:
    with about(options.charging_log):
        table = read_table(options.charging_log, options.reading("log"))
        stays = read_stays(table, options)
        # Each unnamed stay is a driver of its own.
        stays["who"] = stays.driver.mask(stays.driver == "", "\n" + stays.index.astype(str))
        stays["day"] = (stays.start - day.start) // DAY
        span, replay = _dates(table, stays, options, day)
        complete = deadlines.joined(stays.dropna(subset="end"))
        cut = deadlines.pieces(complete, day)
        fitted = cut[cut.day.between(*span)]
        if fitted.empty:
            raise InputError(f"no stay holds a whole period of {day.hours:g} h; raise --periods")
        unknown = stays[stays.end.isna()].groupby("who").day.agg(list).to_dict()
        drivers = _drivers(fitted, unknown, day, options.min_days)
        rest = fitted[~fitted.who.isin([driver.name for driver in drivers])]
        if replay and not drivers:
            raise InputError(
                f"no named driver has {options.min_days} fitted days, so none can be replayed; "
                "lower --min-days, or fit on more dates"
            )
        pools = (
            [] if replay else _pools(rest, np.arange(fitted.day.min(), fitted.day.max() + 1), day)
        )
    notes = table.notes
    notes.taken["range"] = f"market days {as_date(fitted.day.min())} to {as_date(fitted.day.max())}"
    _describe(notes, drivers, rest, options, replayed=bool(replay))
    _describe_stays(notes, [*drivers, *pools], complete, day)
    entries = [_entry(member, 1, day, options) for member in drivers]
    if replay:
        _record(entries, drivers, cut, replay, notes)
    for number, entry in enumerate(entries if options.anonymize else (), 1):
        entry["name"] = f"driver-{number:0{len(str(len(entries)))}}"
    entries += [
        _entry(pool, int(pool.present.groupby("day").size().max()), day, options) for pool in pools
    ]
    return Fleet(entries, notes, replay[0] if replay else None)


def _dates(
    table: Table, stays: pd.DataFrame, options: Options, day: MarketDay
) -> tuple[tuple[int, int], tuple[int, int] | None]:
    """The first and last market day to fit, and to replay. Rows outside both are dropped."""
    stays = stays.loc[table.cells.index]
    ends = (stays.end - day.start) // DAY
    opened, closed = stays.start.min() // DAY, stays.start.max() // DAY
    extent = f"the log runs from {as_date(opened)} to {as_date(closed)}"

    def span(first: date | None, last: date | None) -> tuple[int, int]:
        return as_day(first) if first else int(stays.day.min()), as_day(last) if last else int(
            ends.max()
        )

    def within(days: tuple[int, int]) -> pd.Series:
        return (ends >= days[0]) & (stays.day <= days[1])

    own = options.log_from or options.log_to
    fitted = (
        span(options.log_from, options.log_to) if own else span(options.date_from, options.date_to)
    )
    others = options.prices or options.real_time_prices or options.demand
    if not own and others and not within(fitted).any():
        fitted = span(None, None)
        table.notes.warn(
            f"{extent}, outside --from and --to, so all of it was used; see --log-from"
        )
    replay = None
    if options.replay_from:
        last = int(stays.day.max())
        replay = (
            as_day(options.replay_from),
            as_day(options.replay_to) if options.replay_to else last,
        )
        if not opened - 1 <= replay[0] <= replay[1] <= ends.max():
            raise InputError(f"{extent}; keep --replay-from and --replay-to within that")
        if not options.log_to:
            fitted = fitted[0], min(fitted[1], replay[0] - 1)
        elif fitted[1] >= replay[0] and fitted[0] <= replay[1]:
            table.notes.warn("some replayed days were also fitted, which flatters the fit")
    if fitted[0] > fitted[1] or not within(fitted).any():
        mend = (
            "--replay-from, or pass --log-to"
            if replay
            else "--log-from and --log-to"
            if own
            else "--from and --to"
        )
        raise InputError(f"no stay lies in the dates to fit: {extent}; change {mend}")
    table.drop(~(within(fitted) | within(replay or fitted)), "outside the chosen dates")
    return fitted, replay


def _member(name: str, cut: pd.DataFrame, day: MarketDay, least: int) -> _Member:
    usual = deadlines.usual_arrival(cut)
    arrivals = dict.fromkeys(day.kinds, usual)
    for kind in day.kinds if len(day.kinds) > 1 else ():
        if len(own := deadlines.longest(cut[cut.kind == kind])) >= least:
            arrivals[kind] = deadlines.usual_arrival(own)
    present = deadlines.counted(cut, [arrivals[kind] for kind in cut.kind.to_numpy()])
    return _Member(
        name, cut, arrivals, present, np.arange(present.day.min(), present.day.max() + 1)
    )


def _drivers(
    cut: pd.DataFrame, unknown: dict[str, list[float]], day: MarketDay, least: int
) -> list[_Member]:
    """The drivers with enough days, the most often plugged in first."""
    named = cut[~cut.who.str.startswith("\n")]
    groups = named[named.groupby("who").day.transform("nunique") >= least].groupby("who")
    found = []
    for who, own in track(groups, "Fitting drivers", groups.ngroups):
        member = _member(who, own, day, least)
        if len(member.present) >= least:
            unseen = np.setdiff1d(unknown.get(who, []), member.present.day)
            found.append(replace(member, days=np.setdiff1d(member.days, unseen)))
    return sorted(found, key=lambda member: (-len(member.present), member.name))


def _pools(cut: pd.DataFrame, days: np.ndarray, day: MarketDay) -> list[_Member]:
    """Groups of those who arrive at about the same time, since a group has one arrival."""
    if cut.empty:
        return []
    cut = deadlines.longest(cut)
    band = ((cut["first"] - 1) * day.hours // _POOL_BAND_HOURS).to_numpy()
    bands, sizes = np.unique(band, return_counts=True)
    kept = bands[sizes >= min(_LEAST_IN_BAND, sizes.max())]
    groups = cut.groupby(kept[np.abs(band[:, None] - kept).argmin(axis=1)])
    pools = []
    for _, own in groups:
        name = f"pooled-{day.clock(deadlines.usual_arrival(own))}" if len(kept) > 1 else "pooled"
        pools.append(replace(_member(name, own, day, _LEAST_IN_BAND), days=days))
    return pools


def _entry(member: _Member, count: int, day: MarketDay, options: Options) -> Entry:
    def on(kind: str) -> Entry:
        seen = int((day.kind(member.days) == kind).sum())
        present = member.present[member.present.kind == kind]
        share = len(present) / seen if seen else len(member.present) / len(member.days)
        lasts = (present if len(present) else member.present)["last"]
        return {
            "arrival": member.arrivals[kind],
            "absent": round(1 - share / count, deadlines.DIGITS),
            "deadline_pmf": deadlines.smoothed(lasts, day).tolist(),
        }

    first, *others = day.kinds
    dates = f"{len(member.days):,} days, {as_date(member.days[0])} to {as_date(member.days[-1])}"
    alone = f"Plugged in on {len(member.present):,} of {dates}."
    pooled = f"{len(member.present):,} stays over {dates}; count is the most on one day."
    return {
        "comment": pooled if member.name not in set(member.cut.who) else alone,
        "name": member.name[:200],
        **({"count": count} if count > 1 else {}),
        "capacity_kwh": options.capacity_kwh,
        "power_kw": options.power_kw,
        **on(first),
        "day_types": {kind: on(kind) for kind in others},
    }


def _record(
    entries: list[Entry],
    drivers: list[_Member],
    cut: pd.DataFrame,
    replay: tuple[int, int],
    notes: Account,
) -> None:
    cut = cut[cut.day.between(*replay)]
    size, idle = replay[1] - replay[0] + 1, 0
    rows = cut.groupby("who").indices
    for entry, driver in zip(entries, drivers, strict=True):
        own = cut.iloc[rows.get(driver.name, [])]
        present = deadlines.counted(own, own.kind.map(driver.arrivals).astype(int))
        record = np.zeros(size, dtype=int)
        record[present.day - replay[0]] = present["last"]
        entry["recorded"] = record.tolist()
        idle += not (record[:_QUIET_DAYS].any() and record[-_QUIET_DAYS:].any())
    notes.taken["replay"] = f"{size:,} market days, {as_date(replay[0])} to {as_date(replay[1])}"
    new = {who for who in rows if not who.startswith("\n")} - {driver.name for driver in drivers}
    if new:
        notes.warn(f"replayed drivers without a fitted bid, who are left out: {len(new):,}")
    if idle:
        notes.warn(
            f"drivers unseen in the first or last {_QUIET_DAYS} replayed days: {idle:,}. "
            "They may have joined or left; their days are recorded as absent"
        )
    if "missing end" in notes.dropped:
        notes.warn("a replayed day whose stay has no end is recorded as absent")


def _describe(
    notes: Account,
    drivers: list[_Member],
    rest: pd.DataFrame,
    options: Options,
    *,
    replayed: bool,
) -> None:
    notes.taken["drivers"] = (
        f"{len(drivers):,} fitted one by one, each from their first day to their last"
    )
    unnamed = sum(who.startswith("\n") for who in rest.who.unique())
    if len(rest):
        notes.taken["left out of the replay" if replayed else "pooled"] = (
            f"{rest.who.nunique() - unnamed:,} drivers with under {options.min_days} days "
            f"(--min-days) and {unnamed:,} unnamed stays"
        )


def _describe_stays(
    notes: Account, members: list[_Member], stays: pd.DataFrame, day: MarketDay
) -> None:
    present = pd.concat([member.present for member in members])
    offered = sum(len(deadlines.longest(member.cut)) for member in members)
    notes.taken["deadlines"] = (
        f"{len(present):,}, from each day's longest stay; {offered - len(present):,} more days "
        "count as absent, their stays lying mostly outside the driver's usual hours"
    )
    late = 1 - present.length.sum() / present.modelled.sum()
    notes.taken["arrival"] = (
        f"the median; cars came later than it in {late:.1%} of the periods counted as plugged in"
    )

    def cut_at(start: float) -> float:
        return float(((stays.end - start - 1) // DAY > (stays.start - start) // DAY).mean())

    best = min(range(24), key=lambda hour: cut_at(3600 * hour))
    if cut_at(day.start) > cut_at(3600 * best) + 0.25:
        notes.warn(
            f"{cut_at(day.start):.0%} of stays run across the day's start at {day.clock(1)}, where "
            f"storage is cut off; at --day-start {best:02}:00 only {cut_at(3600 * best):.0%} would"
        )
