"""Price and load files of many shapes. In all of them the local hour h has the price 10.5 + h."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

PRICES = [10.5 + hour for hour in range(24)]
HOUR = timedelta(hours=1)
NEW_YORK, BERLIN, LONDON = map(ZoneInfo, ("America/New_York", "Europe/Berlin", "Europe/London"))


def times(first=datetime(2024, 1, 15), days=2, minutes=60):
    return [first + timedelta(minutes=minutes * i) for i in range(days * 1440 // minutes)]


def local_times(zone, date, minutes=60):
    """Every interval of one local date, which may last 23 or 25 hours."""
    start = datetime.fromisoformat(date).replace(tzinfo=zone).astimezone(UTC)
    every = (t.astimezone(zone) for t in times(start, 2, minutes))
    return [t for t in every if f"{t:%F}" == date]


def p(t):
    return 10.5 + t.hour


def comma(value):
    return str(value).replace(".", ",")


def utc(t, zone=NEW_YORK):
    return t.replace(tzinfo=zone).astimezone(UTC)


def lines(header, row, minutes=60, **span):
    return [header, *(row(t) for t in times(minutes=minutes, **span))]


def clean():
    return lines("time,price $/MWh", lambda t: f"{t},{p(t)}")


def minutes(count):
    return timedelta(minutes=count)
