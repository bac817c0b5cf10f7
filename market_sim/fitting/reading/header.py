"""Finds the row of column names among titles, export details and units."""

import re
from collections import Counter

from market_sim.fitting.reading.names import is_missing, says
from market_sim.fitting.reading.time_cells import read_stamp

_SEARCHED = 100
_USUAL = (
    "date datum time hour he period interval start end stop price lmp demand load user driver id"
)
_FIGURE = re.compile(r"[-+−($€£ ]*\d[\d.,:' ]*(e[-+]?\d+)?\)?", re.IGNORECASE)
_RARE_STAMP = re.compile(r"(?:\d{1,8}\D{1,3}){3,6}\d{1,4}")  # which --date-format may explain
# Any words, around an hour, a time or a range. A lone letter marks the hour that autumn repeats.
_HOUR = re.compile(
    r"(?i)(\D*?)(\d\d?(?::\d\d){0,2}(?: ?[ap]m\b|[abx]\b|\*)?(?: ?[-–~] ?\d\d?(?::\d\d)?)?)(\D*)"
)
_HOUR_WORDS = re.compile(r"(?i)\b(?:he|hb|h|hr|hour|ending|beginning)\b")


def hour_columns(names: list[str]) -> dict[str, dict[str, str]]:
    """Columns that differ only in a number that runs through a day: by their words, then hour."""
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        if match := _HOUR.fullmatch(name):
            words = _HOUR_WORDS.sub("", f"{match[1]} {match[3]}".replace("_", " "))
            hours = groups.setdefault(" ".join(words.split()), {})
            hours[match[2].replace("~", "-") + "*" * (match[2] in hours)] = name
    return {words: hours for words, hours in groups.items() if _fills_a_day(list(hours))}


def _fills_a_day(hours: list[str]) -> bool:
    numbers = {int(re.split(r"\D", hour)[0]) for hour in hours}
    twelve = len(hours) >= 24 and all(hour[-1] in "mM" for hour in hours)
    return set(range(1, 13 if twelve else 24)) <= numbers


def is_date(cell: str) -> bool:
    return (stamp := read_stamp(cell)) is not None and stamp.date is not None


def is_figure(cell: str) -> bool:
    return bool(_FIGURE.fullmatch(cell))


def _is_data(row: list[str]) -> bool:
    return len(row) > 1 and any(
        _FIGURE.fullmatch(cell) or read_stamp(cell) or _RARE_STAMP.fullmatch(cell) for cell in row
    )


def find_header(rows: list[list[str]], *, dated: bool = False) -> int | None:
    """The row just above data that names the most columns. `dated` asks for a column of times."""
    widths = sorted(len(row) for row in rows[: 3 * _SEARCHED] if _is_data(row))
    width = widths[len(widths) * 9 // 10] if widths else 0
    scores = {}
    for at, row in enumerate(rows[:_SEARCHED]):
        below = [each for each in rows[at + 1 : at + 5] if _is_data(each)]
        if len(row) < 2 or not below or any(map(is_date, row)):
            continue
        names = [cell for cell in row if not is_missing(cell) and not _FIGURE.fullmatch(cell)]
        count = len(row) if hour_columns(row) else len(names)
        timed = any(says(name, "date time stamp") for name in names) or any(map(is_date, below[-1]))
        if count and 2 * count >= min(len(row), width) and (timed or not dated):
            usual = sum(says(name, _USUAL) for name in names)
            scores[at] = (min(count, width), len(row) <= width + 2, usual, -abs(len(row) - width))
    return max(scores, key=scores.__getitem__, default=None)


def column_names(header: list[str], above: list[str]) -> list[str]:
    """Distinct names. Repeated ones take the name of their group from the row above."""
    repeats, group, names = Counter(header), "", []
    for i, name in enumerate(header):
        group = (above[i] if i < len(above) and len(above) > 1 else "") or group
        name = (
            f"{group} {name}".strip() if name and repeats[name] > 1 else name or f"column {i + 1}"
        )
        names.append(f"{name} ({i + 1})" if name in names else name)
    return names
