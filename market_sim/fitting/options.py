"""What `fit` can be told. Each field is the flag of the same name."""

import dataclasses
import io
import math
import os
import reprlib
from collections.abc import Iterator, Mapping
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, ValidationError, model_validator

from market_sim.fitting.market_day import MarketDay
from market_sim.fitting.reading.dates import DAY, as_day
from market_sim.fitting.reading.files import Source
from market_sim.fitting.reading.frames import column_name
from market_sim.fitting.reading.settings import Reading
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_PERIODS, MAX_SHOCKS
from market_sim.scenario import Scenario
from market_sim.scenario.fields import ClockTime, Number, Table, Whole
from market_sim.scenario.tables import Positive

ROLES = ("log", "prices", "real-time", "demand", "renewables", "renewables-forecast")
_DEFAULT_SHOCKS = 10
_FLAGS = {"date_from": "--from", "date_to": "--to"}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd", "swapped"),
    "decimal": ("point", "comma"),
    "stamps": ("beginning", "ending"),
    "keep": (
        *("odd-hours", "overlaps", "replugs", "long-stays", "duplicates"),
        *("dates", "placeholders", "long-rows", "quotes"),
    ),
}
_READING_FIELDS = {field.name for field in dataclasses.fields(Reading)}
_ADDED_UP = ("where", "missing_value", "keep")
_NEEDS = {
    "charging_log": "id_column start_column end_column duration_column duration_unit log_from "
    "log_to unknown_id energy_column energy_unit initial_kwh",
    "prices": "day_ahead_column",
    "renewables": "renewables_column renewables_forecast renewables_share renewables_unit",
    "renewables_forecast": "renewables_forecast_column",
}


def flag(field: str) -> str:
    return _FLAGS.get(field, "--" + field.replace("_", "-"))


def _several(value: Any) -> Any:
    """One value or a list, as texts: an id or a rate may well come as a number."""
    values = value if isinstance(value, list | tuple | set) else [value]
    return [str(each) if isinstance(each, int | float | tzinfo) else each for each in values]


def _sources(value: Any) -> tuple[Source, ...]:
    several = isinstance(value, list | tuple | set | Iterator) and not isinstance(value, io.IOBase)
    sources = value if several else [value]
    found = []
    for source in sources:
        if not isinstance(source, str | os.PathLike | pd.DataFrame | pd.Series):
            raise ValueError(
                f"{type(source).__name__} is no path, DataFrame or Series; for plain values, pass "
                "pandas.Series(values, index=times)"
            )
        found.append(Path(source) if isinstance(source, str | os.PathLike) else source)
    return tuple(found)


def _date(value: Any) -> date | None:
    if value is None or isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return datetime.strptime(str(value).strip(), "%Y-%m-%d").date()
    except ValueError:
        raise ValueError("write a real date as YYYY-MM-DD, like 2020-10-31") from None


Files = Annotated[tuple[Source, ...], PlainValidator(_sources)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_several)]
# A DataFrame's columns may be numbers or tuples, and its zone is an object.
Column = Annotated[
    str | None, BeforeValidator(lambda v: column_name(v) if isinstance(v, int | tuple) else v)
]
Zone = Annotated[str | None, BeforeValidator(lambda v: str(v) if isinstance(v, tzinfo) else v)]
Day = Annotated[date | None, BeforeValidator(_date)]


class Options(Table):
    charging_log: Files = ()
    prices: Files = ()
    real_time_prices: Files = ()
    demand: Files = ()
    renewables: Files = ()
    renewables_forecast: Files = ()
    base: Scenario | Path | None = None

    day_start: ClockTime = "00:00"
    periods: Annotated[Whole, Field(ge=1, le=MAX_PERIODS)] | None = None
    timezone: Zone = None
    day_types: str | None = None
    daily: bool = False
    date_from: Day = None
    date_to: Day = None
    log_from: Day = None
    log_to: Day = None
    replay_from: Day = None
    replay_to: Day = None

    id_column: Column = None
    unknown_id: Texts = ()
    start_column: Column = None
    end_column: Column = None
    duration_column: Column = None
    duration_unit: Literal["days", "hours", "minutes", "seconds", "milliseconds"] | None = None
    energy_column: Column = None
    energy_unit: Literal["Wh", "kWh"] | None = None
    initial_kwh: Annotated[Number, Field(ge=0)] = 0.0
    capacity_kwh: Positive = 40.0
    power_kw: Positive = 7.0
    min_days: Annotated[Whole, Field(ge=1)] = 10
    anonymize: bool = False

    day_ahead_column: Column = None
    real_time_column: Column = None
    demand_column: Column = None
    price_unit: str | None = None
    demand_unit: str | None = None
    markup: Annotated[Number, Field(ge=0, le=1000)] = 0.25
    demand_per_ev: Positive | None = None

    forecast_column: Column = None
    renewables_column: Texts = ()
    renewables_forecast_column: Texts = ()
    renewables_unit: str | None = None
    renewables_share: Annotated[Number, Field(ge=0, le=2)] | None = None
    shocks: Annotated[Whole, Field(ge=0, le=MAX_SHOCKS)] | None = None

    # Each of these may start with an input's role, as in "prices:mdy".
    file_timezone: Texts = ()
    sheet: Texts = ()
    encoding: Texts = ()
    separator: Texts = ()
    date_order: Texts = ()
    date_format: Texts = ()
    decimal: Texts = ()
    stamps: Texts = ()
    time_column: Texts = ()
    zone: Texts = ()
    where: Texts = ()
    missing_value: Texts = ()
    exchange_rate: Texts = ()
    keep: Texts = ()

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
            shown = reprlib.Repr()
            shown.maxstring, shown.maxdict = 80, 1
            value = shown.repr(item["input"])
            where = f"{flag(str(item['loc'][0]))} {value}: " if item["loc"] else ""
            raise InputError(where + message) from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        series = self.prices or self.real_time_prices or self.demand or self.renewables
        if not (series or self.charging_log or self.base or self.renewables_forecast):
            raise ValueError("nothing to fit; pass --charging-log, --prices or --demand")
        for file, fields in _NEEDS.items():
            for field in fields.split():
                if getattr(self, field) not in (None, (), 0) and not getattr(self, file):
                    raise ValueError(f"{flag(field)} needs {flag(file)}; pass the file too")
        if self.replay_from and not (self.charging_log or self.daily):
            raise ValueError("--replay-from needs --charging-log, or --daily to replay the prices")
        if self.daily and not series:
            raise ValueError("--daily needs --prices or --demand, whose days it keeps")
        if self.daily and self.replay_from and self.log_to and self.log_to >= self.replay_from:
            raise ValueError(
                f"--log-to {self.log_to} would let bids rest on days that they cannot know; "
                f"keep it before --replay-from {self.replay_from}, or leave it out"
            )
        if self.real_time_column and not (self.prices or self.real_time_prices):
            raise ValueError("--real-time-column needs --prices; pass the file too")
        for field in ("demand_column", "forecast_column"):
            if getattr(self, field) and not (self.demand or self.prices):
                raise ValueError(f"{flag(field)} needs --demand; pass the file too")
        if self.shocks and not (self.forecast_column or self.renewables_forecast):
            raise ValueError(
                "--shocks needs a forecast, whose errors they are; pass --forecast-column for the "
                "demand, or --renewables-forecast"
            )
        if self.shock_count and self.replay_from and not self.daily:
            raise ValueError(
                "a replay with shocks needs each day's forecast and outcome; pass --daily too"
            )
        for span in ("date", "log", "replay"):
            first, last = getattr(self, f"{span}_from"), getattr(self, f"{span}_to")
            if first and last and first > last:
                early, late = flag(f"{span}_from"), flag(f"{span}_to")
                raise ValueError(f"{early} {first} is after {late} {last}; swap them")
        if self.initial_kwh > self.capacity_kwh:
            raise ValueError(
                f"--initial-kwh {self.initial_kwh:g} is above --capacity-kwh "
                f"{self.capacity_kwh:g}; lower it, or raise that"
            )
        if self.replay_to and not self.replay_from:
            raise ValueError("--replay-to needs --replay-from, the first day to record")
        for field, choices in _CHOICES.items():
            for text in getattr(self, field):
                if _role_and_value(text)[1] not in choices:
                    raise ValueError(f"{flag(field)} {text!r}: use {' or '.join(choices)}")
        for text in self.exchange_rate:
            if not 0 < _number(_role_and_value(text)[1]) < math.inf:
                raise ValueError(f"--exchange-rate {text!r}: give $ for one unit, like 1.08")
        return self

    @property
    def shock_count(self) -> int:
        if self.shocks is None and (self.forecast_column or self.renewables_forecast):
            return _DEFAULT_SHOCKS
        return self.shocks or 0

    @property
    def known_until(self) -> float:
        """The local time, in seconds, after which nothing may shape a bid of a daily replay."""
        if not (self.daily and self.replay_from):
            return math.inf
        return as_day(self.replay_from) * DAY + MarketDay.of(self.day_start, 1, None).start

    def reading(self, role: str) -> Reading:
        """The options of one input. One that names the input beats one that does not."""
        chosen: dict[str, Any] = {"role": role, "timezone": self.timezone}
        for field in _READING_FIELDS - chosen.keys():
            groups = self._given(field, role)
            if field in _ADDED_UP:
                chosen[field] = tuple(value for group in groups for value in group)
            elif groups:
                chosen[field] = tuple(groups[-1]) if field == "sheet" else groups[-1][-1]
        return Reading(**chosen)

    def overruled(self, role: str) -> list[str]:
        """A warning for each option that takes one value, but has several for this input."""
        fields = sorted(_READING_FIELDS - {"role", "timezone", "sheet", *_ADDED_UP})
        last = {field: groups[-1] for field in fields if (groups := self._given(field, role))}
        return [
            f"{flag(field)} was given several times, and only {values[-1]!r} holds; for one "
            f"input, write {flag(field)} {role}:VALUE"
            for field, values in last.items()
            if len(set(values)) > 1
        ]

    def names_sheet(self, role: str) -> bool:
        return any(_role_and_value(text)[0] == role for text in self.sheet)

    def _given(self, field: str, role: str) -> list[list[str]]:
        """The values for all inputs, for the file that holds this one, and for it alone."""
        files = {"real-time": self.real_time_prices, "demand": self.demand}
        owners = [None, "prices", role] if files.get(role) == () else [None, role]
        if role == "log" and field in ("zone", "stamps", "time_column"):
            owners = [role]
        given = [_role_and_value(text) for text in getattr(self, field)]
        groups = ([value for mine, value in given if mine == owner] for owner in owners)
        return [group for group in groups if group]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _role_and_value(text: str) -> tuple[str | None, str]:
    """Blanks around a value go, unless it is one: a separator may be."""
    role, colon, value = text.partition(":")
    owner, value = (role, value) if colon and role in ROLES else (None, text)
    return owner, value.strip() or value
