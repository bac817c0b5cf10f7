"""What the user has said about how to read one input."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """The options that apply to one input. Those that are tuples may be given several times."""

    role: str = "prices"
    timezone: str | None = None
    file_timezone: str | None = None
    encoding: str | None = None
    separator: str | None = None
    date_order: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    time_column: str | None = None
    zone: str | None = None
    exchange_rate: str | None = None
    sheet: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    missing_value: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
