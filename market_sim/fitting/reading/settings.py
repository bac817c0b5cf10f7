"""What the user has said about how to read one input."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """The options that apply to one input."""

    timezone: str | None = None
    file_timezone: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    time_column: str | None = None
    zone: str | None = None
    where: tuple[str, ...] = ()
