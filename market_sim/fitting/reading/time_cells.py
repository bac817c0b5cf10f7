"""Reads one cell as a date, a time, both, or a range. The order of day and month stays open."""

import re
from functools import lru_cache
from typing import NamedTuple

from market_sim.fitting.reading.languages import months_called

# Hours east of UTC.
_OFFSETS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1, "cest": 2},
    **{"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7},
    **{"mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "awst": 8, "jst": 9},
    **{"kst": 9, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_ENGLISH = "january february march april may june july august september october november december"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|[^\W\d_]{2,3}\.?,? +|[^\W\d_]+, +)?"
_NAME = r"(?:de )?([^\W\d_]{3,12})\.?(?: de)?"
_DAY = r"(\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"'?(\d{4}|\d\d)"
# Each pattern with the order of its groups; "???" is settled for the whole column.
_DATES = [
    (re.compile(rf"{_WEEKDAY}{pattern}(?!\d)"), order)
    for pattern, order in (
        (r"(\d{4})[-/.年년] ?(\d\d?)[-/.月월] ?(\d\d?)[日일.]?", "ymd"),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)", "???"),
        (r"((?:19|20)\d\d)(\d\d)(\d\d)(?![.,]\d)", "ymd"),
        (rf"{_DAY}[-/ ]*{_NAME}[-/, ]*{_YEAR}", "dmy"),
        (rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}", "mdy"),
        (rf"(\d{{4}})[-/ ]{_NAME}[-/ ](\d\d?)", "ymd"),
    )
]
_TIME = re.compile(
    r"(?P<h>\d\d?)(?:[abx*](?=:))?(?:(?P<mark>[:.h]?)(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?:uhr|h\b)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?(?: ?[\[(].*| [a-z]+)?")
_BETWEEN = re.compile(r"^(?:[ ,t_@:]|- |-(?=\d)|\. |(?![ap]m)[^\W\d_]{1,3}\.?,? (?=\d))+")
# Chinese, Japanese and Korean put the half of the day first.
_HALF_FIRST = re.compile(r"(?:(上午|午前|오전)|下午|午後|오후) ?([\d:]+)")
_COUNTERS = re.compile(r"(\d\d?)[時时시] ?(\d\d?)[分분]")
_RANGE = re.compile(r" [-–—] |[–—]| to | bis |(?<=[\dz])/(?=\d{4}-)")
_YEAR_LAST = re.compile(r"(.*[a-z] +\d\d?) (\d\d?:\d\d.*) (\d{4})")


class Stamp(NamedTuple):
    date: tuple[int, int, int] | None  # year, month, day, unless `open`
    open: bool  # the date's parts are as written
    seconds: float | None  # since midnight
    offset: float | None  # hours east of UTC
    until: float | None = None  # the time of day at which a range ends
    month: str | None = None  # its name, if not English: the column settles the language


def read_offset(text: str) -> float | None:
    text = text.lower().strip("() ")
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) <= 14:
        return int(match[1] + "1") * (int(match[2]) + int(match[3] or 0) / 60)
    return _OFFSETS.get(text)


@lru_cache(maxsize=4096)  # the first rows are tried as header, under each separator
def read_stamp(text: str) -> Stamp | None:
    if len(text) > 100:
        return None
    text = " ".join(text.lower().lstrip("'").split())
    if not text.isascii():
        text = _COUNTERS.sub(lambda m: f"{m[1]}:{m[2]:0>2}", text)
        text = _HALF_FIRST.sub(lambda m: f"{m[2]} {'am' if m[1] else 'pm'}", text)
    if stamp := _single(text):
        return stamp
    if hours := re.fullmatch(r"(\d\d?)[abx*]? ?[-–] ?(\d\d?)[abx*]?", text):
        text = f"{hours[1]}:00 - {hours[2]}:00"
    ends = [_single(part.strip()) for part in _RANGE.split(text)]
    if len(ends) == 2 and ends[0] and ends[1] and ends[0].seconds is not None:
        return ends[0]._replace(until=ends[1].seconds)
    return None


def _single(text: str) -> Stamp | None:
    if text[:1].isalpha() and (moved := _YEAR_LAST.fullmatch(text)):
        text = f"{moved[1]} {moved[3]} {moved[2]}"
    for pattern, order in _DATES:
        if match := pattern.match(text):
            rest = text[match.end() :]
            time = _time(_BETWEEN.sub("", rest), True) if rest.strip(".") else (None, None)
            if time and (found := _date(match.groups(), order)):
                return Stamp(found[0], order == "???", time[0], time[1], month=found[1])
    time = _time(text, False)
    return Stamp(None, False, *time) if time else None


@lru_cache(maxsize=100_000)
def _date(parts: tuple[str, ...], order: str) -> tuple[tuple[int, int, int], str | None] | None:
    """The date, and the name of its month if that is foreign."""
    if order == "???":
        return (int(parts[0]), int(parts[1]), int(parts[2])), None
    year, name, day = (parts[order.index(part)] for part in "ymd")
    english = (n for n, month in enumerate(_ENGLISH.split(), 1) if month.startswith(name))
    if month := int(name) if name.isdecimal() else next(english, 0):
        return (int(year), month, int(day)), None
    month = 0 if name.isdecimal() else next(iter(months_called(name).values()), 0)
    return ((int(year), month, int(day)), name) if month else None


@lru_cache(maxsize=100_000)
def _time(text: str, after_date: bool) -> tuple[float, float | None] | None:
    match = _TIME.fullmatch(text)
    # Alone, 10.20 or 1020 is a number.
    if not match or not (after_date or match["mark"] in (":", "h") or match["half"]):
        return None
    hour, minute = int(match["h"]), int(match["m"] or 0)
    second = float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p") if hour <= 12 else hour
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 61 or seconds > 86_400:
        return None
    if match["zone"] in ("", "dst", "*", "x", "a", "b"):  # marks of the repeated hour
        return seconds, None
    offset = read_offset(match["zone"])
    return None if offset is None else (seconds, offset)
