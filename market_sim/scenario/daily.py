"""The `[daily]` table: demand and prices that differ from day to day."""

import datetime
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from market_sim.scenario.fields import Table, checked_number, is_list

GRID_KEYS = ("demand_kwh", "generator_price", "reserve_price", "surplus_price")
SERIES_KEYS = (*GRID_KEYS, "energy_value")
ACTUAL_KEYS = ("actual_demand_kwh", "actual_reserve_price")

Rows = tuple[tuple[float, ...], ...]


def _cell(value: object, place: str, check: Callable[[object], float]) -> float:
    if value is None or repr(value) in ("nan", "<NA>", "''"):
        raise ValueError(f"{place} has no value; fill the gap")
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


def _days(series: Any, shape: str) -> list[Any]:
    """A list, an array or a pandas object as a list with one item a day."""
    if not is_list(series) or not len(series):
        raise ValueError(f"give {shape}")
    dates = [each for each in _index(series) if isinstance(each, datetime.date)]
    for day, date in enumerate(dates):
        if date.toordinal() != dates[0].toordinal() + day:
            raise ValueError(
                f"day {day + 1} is dated {date:%Y-%m-%d}, after {dates[day - 1]:%Y-%m-%d}; "
                "give one row for each day, in order and with no gap"
            )
    values = series.to_numpy() if hasattr(series, "to_numpy") else series
    return values.tolist() if hasattr(values, "tolist") else list(values)


def _index(series: Any) -> Any:
    return series.index if hasattr(series, "to_numpy") and hasattr(series, "index") else ()


def _rows(series: Any, *, allow_inf: bool = False) -> Rows:
    shape = "a list for each day, with a number for each period, like [[1, 2, 3], [4, 5, 6]]"
    check, rows = partial(checked_number, allow_inf=allow_inf), []
    for day, row in enumerate(_days(series, shape), 1):
        if not is_list(row):
            raise ValueError(f"day {day} is not a list; give {shape}")
        try:
            rows.append(tuple(map(check, row)))
        except ValueError:  # again, to name the place
            for period, value in enumerate(row, 1):
                _cell(value, f"day {day}, period {period}", check)
    return tuple(rows)


def _one_a_day(series: Any) -> tuple[float, ...]:
    days = enumerate(_days(series, "a list with one number for each day"), 1)
    return tuple(_cell(value, f"day {day}", partial(checked_number, low=0)) for day, value in days)


def _date(value: object) -> str:
    if isinstance(value, datetime.date):
        return datetime.date.isoformat(value)  # without the time, if it has one
    try:
        return datetime.date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("write a date like 2024-01-31") from None


Series = Annotated[Rows, PlainValidator(lambda value: _rows(value))]
SeriesOrInf = Annotated[Rows, PlainValidator(lambda value: _rows(value, allow_inf=True))]


class Daily(Table):
    """Series of days × periods, from day 1. Each replaces the `[grid]` key of its name, and
    `energy_value`, with one number a day, replaces the mechanism's. The `actual_` series are what
    really happened: they take the place of the drawn shock, and no plan sees them."""

    first_date: Annotated[str, PlainValidator(_date)] | None = None
    demand_kwh: Series | None = None
    generator_price: Series | None = None
    reserve_price: SeriesOrInf | None = None
    surplus_price: SeriesOrInf | None = None
    energy_value: Annotated[tuple[float, ...], PlainValidator(_one_a_day)] | None = None
    actual_demand_kwh: Series | None = None
    actual_reserve_price: SeriesOrInf | None = None

    @model_validator(mode="before")
    @classmethod
    def _dated_alike(cls, data: Any) -> Any:
        """A pandas index of dates gives `first_date`, and all that give it must agree."""
        if not isinstance(data, Mapping):
            return data
        starts = {key: next(iter(_index(value)), None) for key, value in data.items()}
        dates = {key: _date(at) for key, at in starts.items() if isinstance(at, datetime.date)}
        if not dates:
            return data
        first = _date(data.get("first_date") or next(iter(dates.values())))
        for key, date in dates.items():
            if date != first:
                raise ValueError(f"{key} begins on {date}, but day 1 is {first}; align them")
        return {**data, "first_date": first}

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        lengths = {key: len(series) for key, series in (self.series | self.actual).items()}
        if not lengths:
            raise ValueError(f"it holds no series; give one of {', '.join(SERIES_KEYS)}")
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        if lengths[short] < lengths[long]:
            raise ValueError(
                f"{short} lacks day {lengths[short] + 1}: it has {lengths[short]} days, and "
                f"{long} has {lengths[long]}; give every series the same days"
            )
        return self

    @property
    def series(self) -> dict[str, Any]:
        """The series that are known the day before, by key."""
        return {key: getattr(self, key) for key in SERIES_KEYS if getattr(self, key) is not None}

    @property
    def actual(self) -> dict[str, Rows]:
        """The series of what really happened, by key."""
        return {key: getattr(self, key) for key in ACTUAL_KEYS if getattr(self, key) is not None}

    @property
    def days(self) -> int:
        """How many days the series cover."""
        return len(next(iter((self.series | self.actual).values())))

    def grid_keys(self, day: int) -> dict[str, tuple[float, ...]]:
        """The `[grid]` keys of one day, from 1."""
        return {key: rows[day - 1] for key, rows in self.series.items() if key in GRID_KEYS}

    def actual_on(self, day: int) -> dict[str, tuple[float, ...]]:
        """What really happened on one day, from 1, by key. It is empty if that is not given."""
        return {key: rows[day - 1] for key, rows in self.actual.items()}

    def date(self, day: int) -> str | None:
        """The date of one day, from 1, if `first_date` is given."""
        if self.first_date is None:
            return None
        return str(datetime.date.fromisoformat(self.first_date) + datetime.timedelta(day - 1))

    def check_periods(self, periods: int) -> None:
        """Refuse a day that has not `periods` values."""
        for key in (*GRID_KEYS, *ACTUAL_KEYS):
            for day, row in enumerate(getattr(self, key) or (), 1):
                if len(row) != periods:
                    fault = "is missing" if len(row) < periods else "is one too many"
                    raise ValueError(
                        f"daily.{key}: day {day}, period {min(len(row), periods) + 1} {fault}. "
                        f"That day has {len(row)} values, and the market has {periods} periods"
                    )
