"""The account of a log: which rows gave a deadline, what the rules changed, what would suit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from market_sim.fitting.fleet import deadlines
from market_sim.fitting.fleet.members import UNNAMED, Members, sort_days
from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.options import Options
from market_sim.fitting.reading.account import NOTABLE, Account, share
from market_sim.fitting.reading.dates import DAY, as_date
from market_sim.fitting.reading.table import Table

_FINER_DAYS = (24, 48, 96, 144, 288)
_MOST_STARTS_TRIED = 6
_TOO_SHORT = "covers no whole period"
_MUCH = 1 / 3  # of the rows: short and second stays hold little storage, so fewer need no decision
_WEEK, _MONTH = 7, 27  # days; a month's stay may start late on its first day


def finer_periods(stays: pd.DataFrame, day: MarketDay) -> str:
    """The fewest periods with which nine in ten stays would cover one."""
    for periods in (each for each in _FINER_DAYS if each > day.periods):
        first, last = deadlines.whole_periods(stays, replace(day, periods=periods))
        kept = (last >= first).mean()
        if kept >= 1 - NOTABLE or (periods == _FINER_DAYS[-1] and kept):
            return f"with --periods {periods}, {kept:.0%} of the stays would cover one"
    return "no --periods is fine enough, so check --start-column and --end-column"


def drop_unused(
    table: Table,
    rows: pd.DataFrame,
    stays: pd.DataFrame,
    cut: pd.DataFrame,
    wanted: pd.DataFrame,
    present: pd.DataFrame,
    last_fitted: int,
    day: MarketDay,
    options: Options,
) -> None:
    """Drop every row that gave no deadline. Of the pieces `cut`, `wanted` lie in the dates."""

    def drop(kept: pd.Series, reason: str, mend: str | None, least: float = _MUCH) -> None:
        table.drop(~rows.stay.isin(kept), reason, mend, least)

    drop(cut.stay, _TOO_SHORT, finer_periods(stays, day))
    drop(wanted.stay, "outside the chosen dates", None)
    if options.replay_from:
        known = wanted.who.isin(present.who)
        rare = wanted[~known & (wanted.day <= last_fitted)].who.str.startswith(UNNAMED).eq(False)
        mend = "lower --min-days, or " * bool(rare.any() and options.min_days > 1)
        wanted = wanted[known]
        drop(wanted.stay, "no fitted bid to replay", f"{mend}fit on more dates", NOTABLE)
    days = [pd.MultiIndex.from_frame(each[["who", "day"]]) for each in (wanted, present)]
    odd = wanted.stay[~days[0].isin(days[1])]
    drop(
        pd.concat([present.stay, odd]),
        "another stay gives that day's deadline",
        "an EV has one stay a day, and --id-column none makes each stay an EV of its own",
    )
    drop(present.stay, "outside the driver's usual hours", "--keep odd-hours counts them", least=1)
    table.drop(
        rows.inside,
        "within another stay of the driver",
        "if an id stands for several cars, pass it as --unknown-id",
    )
    joined = rows.stay[table.cells.index].duplicated()
    if joined.mean() > NOTABLE:
        table.notes.report(
            f"{share(joined.sum(), len(joined), 'used rows')} were joined to the driver's session "
            f"before, being at most {deadlines.REPLUG_MINUTES} minutes after it; --keep replugs "
            "leaves them apart",
            joined.mean(),
            _MUCH,
        )


def describe_members(notes: Account, members: Members, options: Options) -> None:
    notes.taken["drivers"] = (
        f"{len(members.drivers):,} fitted one by one, each from their first day to their last"
    )
    rest, stays = members.rest, pd.concat([members.offered, members.rest]).stay.nunique()
    unnamed = rest.who.str.startswith(UNNAMED)
    if len(rest):
        notes.taken["left out of the replay" if options.replay_from else "pooled"] = (
            f"{rest.who[~unnamed].nunique():,} drivers with under {options.min_days} days "
            f"(--min-days) and {rest.who[unnamed].nunique():,} unnamed stays"
        )
    if options.replay_from:
        return
    if (rare := rest.stay[~unnamed].nunique()) > NOTABLE * stays:
        notes.warn(
            f"{share(rare, stays, 'stays')} are pooled, their drivers having under "
            f"{options.min_days} days; a lower --min-days fits them one by one",
            rare / stays,
        )
    column = notes.taken["driver column"]
    if (nameless := rest.stay[unnamed].nunique()) > NOTABLE * stays and column != "none":
        text = f"{share(nameless, stays, 'stays')} are pooled, since {column!r} names no driver"
        others = notes.taken.get("could also name the driver")
        mend = f"; if another column does, pass --id-column with one of {others}"
        notes.warn(text + mend * bool(others), nameless / stays)


def describe_days(
    notes: Account,
    members: Members,
    stays: pd.DataFrame,
    span: tuple[int, int],
    day: MarketDay,
    options: Options,
) -> None:
    """What the rule for odd hours and the day's start did, and a start that does better."""
    present, offered = members.present, members.days_offered
    odd = offered - len(present)
    notes.taken["deadlines"] = (
        f"{len(present):,}, from each day's longest stay; {odd:,} more days count as absent, "
        "their stays lying mostly outside the driver's usual hours"
    )
    late = 1 - present.length.sum() / present.modelled.sum()
    notes.taken["arrival"] = (
        f"the median; cars came later than it in {late:.1%} of the periods counted as plugged in"
    )
    across = _across(stays, day)
    if max(across, odd / offered) <= NOTABLE:
        return
    other = _better_start(stays, span, day, options)
    if odd > NOTABLE * offered:
        better = other and other[2] < odd / offered - NOTABLE / 2
        notes.warn(
            f"{share(odd, offered, 'days')} on which a car was plugged in count as absent: its "
            "stay lay mostly outside its usual hours, and an EV has one arrival. --keep odd-hours "
            "counts them, as if the car had come at its usual time"
            + (
                f"; at --day-start {other[0]} they would be {other[2]:.0%}"
                if other and better
                else ""
            ),
            odd / offered,
        )
    if across > NOTABLE:
        cuts = (
            f"{across:.0%} of stays run across the day's start at {day.clock(1)}, where storage "
            "is cut off"
        )
        if other and other[1] < across - NOTABLE / 2:
            notes.warn(f"{cuts}; at --day-start {other[0]} only {other[1]:.0%} would", across)
        else:
            notes.remark(f"{cuts}; no other hour that was tried suits the log much better")


def describe_record(notes: Account, offered: int, recorded: int) -> None:
    if offered - recorded > NOTABLE * offered:
        notes.remark(
            f"{share(offered - recorded, offered, 'replayed days')} on which a car was plugged in "
            "are recorded as absent, the stay lying outside its usual hours; see --keep odd-hours"
        )


def _across(stays: pd.DataFrame, day: MarketDay) -> float:
    first, last = deadlines.whole_periods(stays, day)
    return float((last // day.periods > first // day.periods).mean())


def _better_start(
    stays: pd.DataFrame,
    span: tuple[int, int],
    day: MarketDay,
    options: Options,
) -> tuple[str, float, float] | None:
    """The hour that loses least, with its shares of stays cut and of days made absent."""
    starts = {hour: replace(day, start=3600 * hour) for hour in range(24)}
    across = {hour: _across(stays, other) for hour, other in starts.items()}
    hours = [hour for hour in starts if across[hour] <= min(across.values()) + NOTABLE / 2]
    results = []
    for other in [day, *(starts[h] for h in hours[:: len(hours) // (_MOST_STARTS_TRIED + 1) + 1])]:
        cut = deadlines.pieces(stays, other)
        cut = cut[cut.day.between(*span)]
        members = sort_days(cut, other, options)
        if len(members.present):
            # Hiding a day's second stay behind its first is no gain, so lost hours count too.
            lost = 1 - members.present.length.sum() / cut.length.sum()
            odd = 1 - len(members.present) / members.days_offered
            results.append((_across(stays, other) + lost, other, odd))
    cost, best, odd = min(results, key=lambda result: result[0])
    return (best.clock(1), _across(stays, best), odd) if cost < results[0][0] - 0.02 else None


def question_stays(
    table: Table, sessions: pd.DataFrame, rows: pd.DataFrame, present: pd.DataFrame, day: MarketDay
) -> None:
    """Stays of weeks, and weeks without a stay, are more often faults of the log than habits."""
    rows = rows.loc[table.cells.index]
    days = (rows.end - rows.start) / DAY
    from_long = present.stay.isin(rows.stay[days > _WEEK]).sum()
    if (days >= _MONTH).any() or from_long > NOTABLE * len(present):
        table.notes.warn(
            f"{(days > _WEEK).sum():,} stays last over a week, the longest {days.max():.0f} days "
            f"({table.place(days.idxmax())}), and give "
            f"{share(from_long, len(present), 'deadlines')}; if the cars did not stay so long, "
            "check --date-order and --end-column"
        )
    seen = np.unique(present.day)
    pauses = np.diff(seen, append=seen[-1] + 1) - 1
    # Where stays are rare anyway, a pause must be longer to mean something.
    long = pauses[pauses >= min(_MONTH, _WEEK * (1 + np.median(pauses)))]
    if long.sum() > NOTABLE * (seen[-1] - seen[0]):
        more = f", nor for {long.sum() - long.max():,} more in other pauses" * (len(long) > 1)
        after = seen[pauses.argmax()]
        pause = f"for {long.max():,} days after {as_date(after)}{more}, and they count as absences"
        came = sessions[sessions.day.between(after + 1, after + long.max())]
        if came.day.nunique() <= NOTABLE * long.max():
            mend = "if the log has a gap or a wrong date, pass --log-from or --log-to"
            table.notes.warn(f"no car is plugged in {pause}; {mend}")
            return
        why = max(table.reasons, key=lambda why: came.index.isin(table.reasons[why]).sum())
        cause = f"were dropped: {why}"
        if why == _TOO_SHORT:
            cause = f"were too short to cover a whole period; {finer_periods(came.dropna(), day)}"
        table.notes.warn(
            f"no stay gives a deadline {pause}. Cars came on {came.day.nunique():,} of those days, "
            f"but their stays {cause}"
        )
