"""What `fit` can be told. Each field is the flag of the same name."""

import os
import re
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from market_sim.fitting.reading.settings import Reading
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_PERIODS
from market_sim.scenario import Scenario
from market_sim.scenario.fields import Number, Table, Whole
from market_sim.scenario.tables import Positive

ROLES = ("log", "prices", "real-time", "demand")
_FLAGS = {"date_from": "--from", "date_to": "--to"}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": ("point", "comma"),
    "stamps": ("beginning", "ending"),
}
_NEEDS = {
    "charging_log": "id_column start_column end_column duration_column duration_unit log_from "
    "log_to replay_from replay_to",
    "prices": "day_ahead_column",
}


def flag(field: str) -> str:
    return _FLAGS.get(field, "--" + field.replace("_", "-"))


def _several(value: Any) -> Any:
    return () if value is None else (value,) if isinstance(value, str | os.PathLike) else value


def _date(value: Any) -> date | None:
    if value is None or isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return datetime.strptime(str(value).strip(), "%Y-%m-%d").date()
    except ValueError:
        raise ValueError("write a real date as YYYY-MM-DD, like 2020-10-31") from None


def _clock(value: Any) -> str:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not match:
        raise ValueError("write a time from 00:00 to 23:59, like 18:00")
    return f"{int(match[1]):02}:{match[2]}"


Files = Annotated[tuple[Path, ...], BeforeValidator(_several)]
PerFile = Annotated[tuple[str, ...], BeforeValidator(_several)]
Day = Annotated[date | None, BeforeValidator(_date)]


class Options(Table):
    charging_log: Files = ()
    prices: Files = ()
    real_time_prices: Files = ()
    demand: Files = ()
    base: Scenario | Path | None = None

    day_start: Annotated[str, BeforeValidator(_clock)] = "00:00"
    periods: Annotated[Whole, Field(ge=1, le=MAX_PERIODS)] | None = None
    timezone: str | None = None
    day_types: str | None = None
    date_from: Day = None
    date_to: Day = None
    log_from: Day = None
    log_to: Day = None
    replay_from: Day = None
    replay_to: Day = None

    id_column: str | None = None
    start_column: str | None = None
    end_column: str | None = None
    duration_column: str | None = None
    duration_unit: Literal["hours", "minutes", "seconds"] | None = None
    capacity_kwh: Positive = 40.0
    power_kw: Positive = 7.0
    min_days: Annotated[Whole, Field(ge=1)] = 10
    anonymize: bool = False

    day_ahead_column: str | None = None
    real_time_column: str | None = None
    demand_column: str | None = None
    price_unit: str | None = None
    demand_unit: str | None = None
    markup: Annotated[Number, Field(ge=0, le=1000)] = 0.25
    demand_per_ev: Positive | None = None

    # Each of these may start with an input's role, as in "prices:mdy".
    file_timezone: PerFile = ()
    sheet: PerFile = ()
    encoding: PerFile = ()
    date_order: PerFile = ()
    decimal: PerFile = ()
    stamps: PerFile = ()
    time_column: PerFile = ()
    zone: PerFile = ()
    where: PerFile = ()

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """`None` stands for an option's default."""
        known = cls.model_fields
        try:
            return cls.model_validate(
                {k: v for k, v in given.items() if v is not None or k not in known}
            )
        except ValidationError as error:
            item = error.errors()[0]
            message = item["msg"].removeprefix("Value error, ").replace("Input should", "should")
            where = f"{flag(str(item['loc'][0]))} {item['input']!r}: " if item["loc"] else ""
            raise InputError(where + message) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any((self.charging_log, self.prices, self.real_time_prices, self.demand, self.base)):
            raise ValueError("nothing to fit; pass --charging-log, --prices or --demand")
        for file, fields in _NEEDS.items():
            for field in fields.split():
                if getattr(self, field) is not None and not getattr(self, file):
                    raise ValueError(f"{flag(field)} needs {flag(file)}; pass the file too")
        if self.real_time_column and not (self.prices or self.real_time_prices):
            raise ValueError("--real-time-column needs --prices; pass the file too")
        if self.demand_column and not (self.demand or self.prices):
            raise ValueError("--demand-column needs --demand; pass the file too")
        for span in ("date", "log", "replay"):
            first, last = getattr(self, f"{span}_from"), getattr(self, f"{span}_to")
            if first and last and first > last:
                early, late = flag(f"{span}_from"), flag(f"{span}_to")
                raise ValueError(f"{early} {first} is after {late} {last}; swap them")
        if self.replay_to and not self.replay_from:
            raise ValueError("--replay-to needs --replay-from, the first day to record")
        for field, choices in _CHOICES.items():
            for text in getattr(self, field):
                if _role_and_value(text)[1] not in choices:
                    raise ValueError(f"{flag(field)} {text!r}: use {' or '.join(choices)}")
        return self

    def reading(self, role: str) -> Reading:
        """The options of one input. One that names the input beats one that does not."""
        inherits = role == "real-time" and not self.real_time_prices
        chosen: dict[str, Any] = {"timezone": self.timezone}
        for field in Reading.__dataclass_fields__.keys() - {"timezone"}:
            given = [_role_and_value(text) for text in getattr(self, field)]
            owners = [None, "prices", role] if inherits else [None, role]
            if role == "log" and field in ("zone", "stamps", "time_column"):
                owners = [role]
            values = [value for owner in owners for mine, value in given if mine == owner]
            chosen[field] = tuple(values) if field == "where" else values[-1] if values else None
        return Reading(**chosen)


def _role_and_value(text: str) -> tuple[str | None, str]:
    role, colon, value = text.partition(":")
    return (role, value.strip()) if colon and role in ROLES else (None, text.strip())
