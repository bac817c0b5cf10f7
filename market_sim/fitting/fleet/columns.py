"""Finds a charging log's columns of times: by their names, or else by what they hold."""

from dataclasses import dataclass

from market_sim.fitting.options import Options
from market_sim.fitting.reading import clocks
from market_sim.fitting.reading.account import listed
from market_sim.fitting.reading.names import named, narrowed, says
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import FORMAT_HINT, find_counts, kind

_PLUG_IN = "plugin plug_in plugged_in connect connected connection arrival arrive arrived"
_PLUG_OUT = (
    "plugout plug_out plugged_out unplug unplugged disconnect disconnected disconnection "
    "departure depart departed leave left"
)
START = "start started starts begin beginn began from von anfang debut inicio in created"
END = "end ended ends stop stopped finish finished to until bis ende fin slutt out"
_CHARGING = "charge charging"
_NOT_ACTUAL = "requested planned estimated expected scheduled modified updated done"
_DURATION = "duration dauer dwell length connected_time connection_time plugged_time parking_time"


@dataclass(frozen=True)
class TimeColumns:
    """`start` and `end` are a column of stamps, or one of dates and one of times, or empty."""

    start: list[str]
    end: list[str]
    duration: str | None
    guessed: bool = False  # by their values, for want of a name that says so
    others: tuple[str, ...] = ()  # further times, of which one may be the true plug-out


def find_times(table: Table, options: Options) -> TimeColumns:
    given = [_given(table, options.start_column, "start"), _given(table, options.end_column, "end")]
    find_counts(table)
    kinds = {name: kind(table, name) for name in table.names}
    start = _side(table, kinds, given[0], "start")
    end = [] if options.duration_column and not given[1] else _side(table, kinds, given[1], "end")
    duration = _duration_column(table, options, kinds, start + end)
    left = _unnamed(kinds, [*start, *end, duration])
    if start and (end or duration):
        sure = end and says(end[-1], _PLUG_OUT)
        others = tuple(pair[0] for pair in left if len(pair) == 1 and not sure)
        return TimeColumns(start, end, duration, others=others)
    varied = all(table.cells[pair[0]].nunique() > min(3, len(table.cells) - 1) for pair in left)
    if varied and len(left) == (not start) + (not (end or duration)):
        start = start or left.pop(0)
        return TimeColumns(start, end or (left[0] if left else []), duration, True)
    timed = [name for name in kinds if kinds[name] and name not in start + end]
    empty = [name for name in kinds if not table.sample(name)]
    hint = "" if any(kinds.values()) else f", and for dates in a rare form, {FORMAT_HINT}"
    if not start:
        table.notes.ask(
            "no column is clearly the plug-in time; pass --start-column with one of "
            f"{listed(timed or kinds)} (DATE+TIME for two){hint}"
        )
    if not (end or duration):
        table.notes.ask(
            "no column is clearly the plug-out time; pass --end-column, or --duration-column and "
            f"for plain numbers --duration-unit, with one of "
            f"{listed(n for n in kinds if n not in start + empty)}"
            + (f" (with no value at all: {listed(empty)})" if empty else "")
        )
    # Read on with the likeliest, to learn what else there is to ask.
    return TimeColumns(start or next(iter(left), timed[:1]), [], None, not start)


def _given(table: Table, text: str | None, side: str) -> list[str]:
    parts = [] if not text else [text] if text in table.names else text.split("+")[:2]
    chosen = [named(part, table.names, f"--{side}-column") for part in parts]
    table.times_named.update(chosen[:1])
    return chosen


def _unnamed(kinds: dict[str, str | None], taken: list[str | None]) -> list[list[str]]:
    """The times that no name accounts for: stamps, and dates each with its own time of day."""
    free = [n for n in kinds if n not in taken and not says(n, f"{_NOT_ACTUAL} {_CHARGING}")]
    stamps, dates, times = ([n for n in free if kinds[n] == k] for k in ("stamp", "date", "clock"))
    pairs = [[*pair] for pair in zip(dates, times, strict=False)] * (len(dates) == len(times))
    return [[name] for name in stamps] + pairs


def _side(table: Table, kinds: dict[str, str | None], given: list[str], side: str) -> list[str]:
    """The column of plug-in or plug-out stamps, or a column of dates and one of times."""
    option, what = f"--{side}-column", f"the plug-{'in' if side == 'start' else 'out'} time"
    plug, plain, other = (
        (_PLUG_IN, START, f"{END} {_PLUG_OUT}")
        if side == "start"
        else (_PLUG_OUT, END, "start begin")
    )
    ours = [
        n
        for n in kinds
        if kinds[n]
        and says(n, f"{plug} {plain}")
        and not says(n, f"{other} {_NOT_ACTUAL} duration")
    ]

    def best(*wanted: str) -> list[str]:
        return narrowed(
            [name for name in ours if kinds[name] in wanted],
            lambda name: says(name, f"{plug} {_PLUG_IN}"),
            lambda name: not says(name, _CHARGING),
            lambda name: not says(name, "created"),
            lambda name: clocks.declared(table.label(name)) != "UTC",
        )

    def one(found: list[str], what: str, option: str) -> str:
        return table.notes.choose(found, table.names, what, option)

    if len(given) == 2:
        return given
    if not (found := given or best("stamp") or best("clock") or best("date")):
        return []
    name = one(found, what, option)
    option += " DATE+TIME, each"
    if kinds[name] == "clock":
        dates = [n for n in kinds if kinds[n] == "date"]
        dates = dates or [n for n in kinds if kinds[n] == "stamp" and side == "end"]
        shared = narrowed(dates, lambda n: not says(n, f"{END} {_PLUG_OUT}"))
        date = one(best("date") or shared, f"the date of {name!r}", option)
        return [date or name, name]
    if kinds[name] == "date" and (best("clock") or not any(":" in c for c in table.sample(name))):
        return [name, one(best("clock"), f"the time of day of {name!r}", option) or name]
    return [name]


def _duration_column(
    table: Table, options: Options, kinds: dict[str, str | None], taken: list[str]
) -> str | None:
    if options.duration_column:
        return named(options.duration_column, table.names, "--duration-column")
    found = [n for n in kinds if says(n, _DURATION) and n not in taken]
    # The time spent charging is not the time plugged in.
    found = [n for n in found if kinds[n] in (None, "clock") and not says(n, f"{_CHARGING} idle")]
    return found[0] if len(found) == 1 else None
