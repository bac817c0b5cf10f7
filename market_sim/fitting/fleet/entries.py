"""The fleet of a charging log: regular drivers one by one, the others pooled, and their record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from market_sim.fitting.fleet import checks, deadlines, needs
from market_sim.fitting.fleet.drivers import question_ids
from market_sim.fitting.fleet.members import UNNAMED, Members, counted, sort_days
from market_sim.fitting.fleet.stays import read_stays
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options
from market_sim.fitting.reading.account import Account, accounting
from market_sim.fitting.reading.dates import DAY, as_date, day_span
from market_sim.fitting.reading.files import source_name
from market_sim.fitting.reading.names import says
from market_sim.fitting.reading.table import Table, read_table
from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import track

_QUIET_DAYS = 28

Entry = dict[str, Any]


@dataclass(frozen=True)
class Fleet:
    entries: list[Entry]  # `[[fleet]]` tables, with a `comment`
    notes: Account
    replay: tuple[int, int] | None  # the first and the last market day


def fit_fleet(options: Options, day: MarketDay) -> Fleet:
    with accounting(source_name(options.charging_log, "log")) as notes:
        table = read_table(options.charging_log, options.reading("log"), notes, _suits)
        for warning in options.overruled("log"):
            notes.warn(warning)
        sessions = read_stays(table, options)
        # Each unnamed stay is a driver of its own.
        numbers = UNNAMED + sessions.index.astype(str)
        sessions["who"] = sessions.driver.mask(sessions.driver == "", numbers)
        sessions["day"] = (sessions.start - day.start) // DAY
        energy = needs.read_energy(table, sessions.who, options)
        span, replay = _dates(table, sessions, options, day)
        energy = None if energy is None else energy[table.cells.index]
        if energy is not None:
            energy = energy.mask(sessions.end > options.known_until)
        replugs = "replugs" in table.reading.keep
        stays, rows = deadlines.joined(sessions.dropna(subset="end"), replugs=replugs)
        cut = deadlines.pieces(stays, day)
        stays = stays.loc[rows.stay[table.cells.index].unique()]
        fitted = cut[cut.day.between(*span)]
        if fitted.empty:
            mend = checks.finer_periods(stays, day)
            raise InputError(f"no stay covers a whole period of {day.hours:g} h; {mend}")
        members = sort_days(fitted, day, options)
        if replay and not members.drivers:
            raise InputError(
                f"no named driver has {options.min_days} fitted days, so none can be replayed; "
                "lower --min-days, or fit on more dates"
            )
    days = np.arange(fitted.day.min(), fitted.day.max() + 1)
    notes.taken["range"] = f"market days {as_date(days[0])} to {as_date(days[-1])}"
    question_ids(table, sessions, members.drivers, options)
    checks.describe_members(notes, members, options)
    checks.describe_days(notes, members, stays, span, day, options)
    unknown = sessions[sessions.end.isna()].groupby("who").day.agg(list).to_dict()
    entries = _entries(members, days, unknown, day, options)
    wanted, present = fitted, members.present
    if replay:
        later = cut[cut.day.between(*replay)]
        recorded = _record(entries, members, later, replay, table)
        wanted, present = pd.concat([fitted, later]), pd.concat([present, recorded])
    checks.drop_unused(table, rows, stays, cut, wanted, present, span[1], day, options)
    checks.question_stays(table, sessions, rows, members.present, day)
    if energy is not None:
        daily = needs.daily_needs(table, energy, rows, members.present, day.hours, options)
        for entry, name in zip(entries, [*members.drivers, *members.pools], strict=True):
            if name in daily:
                need = round(options.initial_kwh + float(daily[name]), 2)
                entry["need_kwh"] = min(need, options.capacity_kwh)
    digits = len(str(len(members.drivers)))
    for number in range(len(members.drivers) * options.anonymize):
        entries[number]["name"] = f"driver-{number + 1:0{digits}}"
    return Fleet(entries, notes, replay)


def _suits(title: str, names: Sequence[str]) -> int:
    """A log has a start and an end, and no price for a MWh."""
    spans = any(says(name, "end stop departure plugout duration") for name in names)
    return spans + any(says(name, "driver user card vehicle session") for name in (title, *names))


def _dates(
    table: Table, stays: pd.DataFrame, options: Options, day: MarketDay
) -> tuple[tuple[int, int], tuple[int, int] | None]:
    """The first and last market day to fit, and to replay. Rows outside both are dropped."""
    stays = stays.loc[table.cells.index]
    ends = (stays.end - day.start) // DAY
    opened, closed = stays.start.min() // DAY, stays.start.max() // DAY
    extent = f"the log runs from {as_date(opened)} to {as_date(closed)}"

    def within(days: tuple[int, int]) -> pd.Series:
        return (ends >= days[0]) & (stays.day <= days[1])

    own = options.log_from or options.log_to
    given = (options.log_from, options.log_to) if own else (options.date_from, options.date_to)
    seen = pd.concat([stays.day, ends])
    fitted = day_span(*given, seen)
    others = options.prices or options.real_time_prices or options.demand or options.renewables
    if not own and others and not within(fitted).any():
        fitted = day_span(None, None, seen)
        table.notes.warn(
            f"{extent}, outside --from and --to, so all of it was used; see --log-from"
        )
    replay = None
    if options.replay_from:
        replay = day_span(options.replay_from, options.replay_to, stays.day)
        if not opened - 1 <= replay[0] <= replay[1] <= ends.max():
            raise InputError(
                f"{extent}; keep --replay-from and --replay-to within that. They are the log's "
                "dates. The prices may be of another year, and are then paired with them"
            )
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
    # Dates that were meant for the prices cut the log as a side effect.
    shared = others and not own and not replay
    keeps = "--log-from and --log-to give the log its own dates" if shared else None
    table.drop(~(within(fitted) | within(replay or fitted)), "outside the chosen dates", keeps)
    return fitted, replay


def _entries(
    members: Members,
    days: np.ndarray,
    unknown: dict[str, list[float]],
    day: MarketDay,
    options: Options,
) -> list[Entry]:
    """A pool is observed on all `days`, and a driver from their first to their last known one."""
    names, entries = [*members.drivers, *members.pools], []
    rows = members.present.groupby("member").indices
    for name in track(names, "Fitting drivers", len(names)):
        present, seen = members.present.iloc[rows[name]], days
        if name not in members.pools:
            unseen = np.setdiff1d(unknown.get(name, []), present.day)
            seen = np.setdiff1d(np.arange(present.day.min(), present.day.max() + 1), unseen)
        entries.append(_entry(name, present, seen, members.arrivals.loc[name], day, options))
    return entries


def _entry(
    name: str,
    present: pd.DataFrame,
    days: np.ndarray,
    arrivals: pd.Series,
    day: MarketDay,
    options: Options,
) -> Entry:
    count = int(np.unique(present.day, return_counts=True)[1].max())

    def on(kind: str) -> Entry:
        seen = int((day.kind(days) == kind).sum())
        lasts = present["last"][present.kind == kind]
        share = len(lasts) / seen if seen else len(present) / len(days)
        return {
            "arrival": int(arrivals[kind]),
            "absent": round(1 - share / count, deadlines.DIGITS),
            "deadline_pmf": deadlines.smoothed(
                lasts if len(lasts) else present["last"], day
            ).tolist(),
        }

    first, *others = day.kinds
    dates = f"{len(days):,} days, {as_date(days[0])} to {as_date(days[-1])}"
    alone = f"Plugged in on {len(present):,} of {dates}."
    pooled = f"{len(present):,} stays over {dates}; count is the most on one day."
    return {
        "comment": pooled if name.startswith(UNNAMED) else alone,
        "name": name.removeprefix(UNNAMED)[:200],
        **({"count": count} if count > 1 else {}),
        "capacity_kwh": options.capacity_kwh,
        "power_kw": options.power_kw,
        **({"initial_kwh": options.initial_kwh} if options.initial_kwh else {}),
        **on(first),
        "day_types": {kind: on(kind) for kind in others},
    }


def _record(
    entries: list[Entry], members: Members, cut: pd.DataFrame, replay: tuple[int, int], table: Table
) -> pd.DataFrame:
    """Give each driver's entry its record. Returns the pieces that were recorded."""
    notes, known = table.notes, cut.who.isin(members.drivers)
    own = cut.assign(member=cut.who)[known]
    present = counted(own, members.arrivals, odd="odd-hours" in table.reading.keep)
    size = replay[1] - replay[0] + 1
    records = np.zeros((len(entries), size), dtype=int)
    driver = pd.Index(members.drivers).get_indexer(present.who)
    records[driver, present.day - replay[0]] = present["last"]
    for entry, record in zip(entries, records, strict=True):
        entry["recorded"] = record.tolist()
    notes.taken["replay"] = f"{size:,} market days, {as_date(replay[0])} to {as_date(replay[1])}"
    if new := cut.who[~known & ~cut.who.str.startswith(UNNAMED)].nunique():
        notes.remark(f"replayed drivers without a fitted bid, who are left out: {new:,}")
    if idle := sum(not (r[:_QUIET_DAYS].any() and r[-_QUIET_DAYS:].any()) for r in records):
        notes.remark(
            f"drivers unseen in the first or last {_QUIET_DAYS} replayed days: {idle:,}. "
            "They may have joined or left; their days are recorded as absent"
        )
    if "missing end" in notes.dropped:
        notes.remark("a replayed day whose stay has no end is recorded as absent")
    checks.describe_record(notes, len(deadlines.longest(own)), len(present))
    return present
