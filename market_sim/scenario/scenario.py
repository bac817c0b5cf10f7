"""The whole description of a market, and the checks that span its tables."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import tomlkit
from pydantic import Field, ValidationError, field_validator, model_validator

from market_sim.runtime.display import presenter
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_DAYS, MAX_EVS, check_format, whole
from market_sim.runtime.seeds import sample_seed
from market_sim.scenario.choices import RuleSpec, WindowSpec
from market_sim.scenario.daily import Daily
from market_sim.scenario.edit import set_key
from market_sim.scenario.fields import Table, Whole, file_keys, is_list, suggestion
from market_sim.scenario.messages import explain
from market_sim.scenario.network import Bus, Line, bus_names, check_network
from market_sim.scenario.shocks import Shock, check_shocks
from market_sim.scenario.tables import (
    EV,
    NEED_VALUE,
    Calendar,
    Deadlines,
    Grid,
    Mechanism,
    Sampling,
)
from strategies.spec import Spec

FORMAT = 1
EVERY_DAY = "all"

# A series, and a key of the grid that takes the place of such prices.
_CLASHES = (
    ("generator_price", "generator_schedules"),
    ("reserve_price", "reserve_cost"),
    ("surplus_price", "reserve_cost"),
)


class Scenario(Table):
    """The whole description of a market. It is checked when made, and cannot be changed.

    The arguments are the tables of a scenario file, and each may be given as a dict. `replace`
    gives a changed copy.

    Attributes:
        format: The number of the file's format, which is 1.
        grid: The demand, the generator and the reserves.
        mechanism: What the ISO knows and how it pays.
        solver: How many outcomes the ISO samples, and with which seed.
        deadlines: Whether the true deadlines are drawn or replayed, and how they are correlated.
        calendar: The kind of each day from day 1, or None if all days are of one kind.
        day_types: For each kind of day, the keys of `grid` that differ.
        daily: Series that give each day its own demand and prices, or None.
        shocks: The ways in which a day's demand and prices can differ from the forecast.
        buses: The places in the network at which demand and EVs connect.
        lines: The lines and transformers between the buses.
        fleet: The entries of the fleet, each of which stands for `count` like EVs.
    """

    format: Whole = FORMAT
    grid: Grid
    mechanism: Mechanism = Mechanism()
    solver: Sampling = Sampling()
    deadlines: Deadlines = Deadlines()
    calendar: Calendar | None = None
    day_types: dict[str, dict[str, Any]] = Field(default_factory=dict)
    daily: Daily | None = None
    shocks: tuple[Shock, ...] = ()
    buses: tuple[Bus, ...] = ()
    lines: tuple[Line, ...] = ()
    fleet: tuple[EV, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _readable_format(cls, data: Any) -> Any:
        # Checked first: a newer file's other keys would only give misleading errors.
        if isinstance(data, Mapping):
            check_format(data.get("format", FORMAT), FORMAT)
            if data.get("daily") is not None:
                return _with_first_day(data)
        return data

    @field_validator("fleet")
    @classmethod
    def _fleet_size(cls, fleet: tuple[EV, ...]) -> tuple[EV, ...]:
        if (size := sum(entry.count for entry in fleet)) > MAX_EVS:
            raise ValueError(f"{size:,} EVs is past the limit of {MAX_EVS:,}; lower count")
        return fleet

    @model_validator(mode="after")
    def _fleet_fits_the_day(self) -> Self:
        for number, entry in enumerate(self.fleet, 1):
            where = f"fleet.{number}"
            self._check_habits(where, entry.deadline_pmf, entry.arrival)
            for kind, habits in entry.day_types.items():
                self._check_kind(f"{where}.day_types", kind)
                self._check_habits(f"{where}.day_types.{kind}", habits.deadline_pmf, habits.arrival)
            latest = max((max(days, default=0) for days in entry.recorded or ()), default=0)
            if latest > self.periods:
                raise ValueError(f"{where}.recorded holds {latest}; use 0 to {self.periods}")
            if self.deadlines.source == "replay" and entry.recorded is None:
                raise ValueError(f'{where}.recorded is missing, and source = "replay" needs it')
        return self

    @model_validator(mode="after")
    def _needs_come_first(self) -> Self:
        value, key = self.mechanism.energy_value, "mechanism.energy_value"
        if self.daily and (values := self.daily.energy_value):
            value = max(values)
            key = f"daily.energy_value on day {values.index(value) + 1}"
        for number, entry in enumerate(self.fleet, 1):
            meant = entry.battery["need_kwh"] > entry.floor_kwh or entry.need_value != NEED_VALUE
            if meant and entry.need_value < value:
                raise ValueError(
                    f"fleet.{number}.need_value = {entry.need_value:g} is below "
                    f"{key} = {value:g}, but a needed kWh is worth at least a "
                    "spare one; raise need_value (both are in $/MWh)"
                )
        return self

    def _check_habits(self, where: str, pmf: tuple[float, ...] | None, arrival: int | None) -> None:
        if pmf is not None and len(pmf) != self.periods:
            raise ValueError(
                f"{where}.deadline_pmf has {len(pmf)} values but the day has {self.periods} "
                "periods; give one for each period"
            )
        if arrival is not None and arrival > self.periods:
            raise ValueError(f"{where}.arrival = {arrival}: use a period from 1 to {self.periods}")

    def _check_kind(self, where: str, kind: str) -> None:
        if kind not in self.day_types:
            hint = suggestion(kind, self.day_types) if self.day_types else "declare it first"
            raise ValueError(f"{where} names {kind!r}, which has no [day_types] table; {hint}")

    @model_validator(mode="after")
    def _calendar_fits(self) -> Self:
        days = self.calendar.days if self.calendar else ()
        for kind in dict.fromkeys(days):
            self._check_kind("calendar.days", kind)
        for kind in self.day_types:
            if kind not in days:
                raise ValueError(f"day_types.{kind} is never used; add it to calendar.days")
            try:
                grid = self._grid_on(kind)
            except ValidationError as error:
                raise ValueError(explain(error, ("day_types", kind))) from None
            if len(grid.demand_kwh) != self.periods:
                raise ValueError(f"day_types.{kind}.demand_kwh needs {self.periods} values")
            if grid.day_start != self.grid.day_start:
                raise ValueError(
                    f"day_types.{kind}.day_start: all days begin alike; set it in [grid]"
                )
        return self

    @model_validator(mode="after")
    def _series_fit(self) -> Self:
        if self.daily is not None:
            self.daily.check_periods(self.periods)
            for kind in self.day_shares:
                grid = self._grid_on(kind) if self.calendar else self.grid
                for series, other in _CLASHES:
                    if series in self.daily.series and getattr(grid, other) is not None:
                        raise ValueError(
                            f"grid.{other} leaves no use for daily.{series}; remove one of the two"
                        )
        return self

    @model_validator(mode="after")
    def _shocks_fit(self) -> Self:
        check_shocks(self.shocks, self.periods)
        return self

    @model_validator(mode="after")
    def _network_fits(self) -> Self:
        check_network(self.buses, self.lines, self.fleet, self.periods)
        return self

    def _grid_on(self, kind: str) -> Grid:
        return Grid.model_validate({**dict(self.grid), **self.day_types[kind]})

    @property
    def periods(self) -> int:
        """T, the number of periods in a day."""
        return len(self.grid.demand_kwh)

    @property
    def evs(self) -> tuple[EV, ...]:
        """The fleet with one item for each EV, in the file's order."""
        return tuple(entry for entry in self.fleet for _ in range(entry.count))

    @property
    def ev_names(self) -> tuple[str, ...]:
        """One name for each EV. EVs that share a name are numbered."""
        totals = Counter(ev.name for ev in self.evs)
        seen: Counter[str] = Counter()
        names = []
        for ev in self.evs:
            seen[ev.name] += 1
            names.append(ev.name if totals[ev.name] == 1 else f"{ev.name}-{seen[ev.name]}")
        return tuple(names)

    @property
    def bus_names(self) -> tuple[str, ...]:
        """`grid` first, and then the other buses in the file's order."""
        return bus_names(self.buses)

    @property
    def day_shares(self) -> dict[str, float]:
        """Each kind of day with its share of the calendar. Without a calendar: `{"all": 1}`."""
        days = self.calendar.days if self.calendar else (EVERY_DAY,)
        return {kind: count / len(days) for kind, count in Counter(days).items()}

    def on(self, kind: str) -> "Scenario":
        """The market of one kind of day.

        Args:
            kind: The name of a day type, or `"all"` if there is no calendar.

        Returns:
            A scenario with no calendar, nothing to replay and no daily series. For a day's own
                prices, use `on_day`.
        """
        if kind not in self.day_shares:
            raise InputError(f"unknown day type {kind!r}; {suggestion(kind, self.day_shares)}")
        fleet = []
        for entry in self.fleet:
            habits = {k: v for k, v in entry.day_types.get(kind, ()) if v is not None}
            fleet.append(entry.model_copy(update={**habits, "day_types": {}, "recorded": None}))
        return self.model_copy(
            update={
                "grid": self._grid_on(kind) if self.calendar else self.grid,
                "deadlines": Deadlines(correlation=self.deadlines.correlation),
                "calendar": None,
                "day_types": {},
                "daily": None,
                "fleet": tuple(fleet),
            }
        )

    def kind_of(self, day: int) -> str:
        """The kind of one day.

        Args:
            day: The day, counted from 1.

        Returns:
            The name of its day type, or `"all"` if there is no calendar.
        """
        days = self.calendar.days if self.calendar else (EVERY_DAY,)
        return days[(day - 1) % len(days)]

    def on_day(self, day: int) -> "Scenario":
        """The market of one day.

        Args:
            day: The day, counted from 1.

        Returns:
            A scenario whose days are all like that one. With daily series, it has the day's prices
                and the day's own sample of outcomes.
        """
        day = whole("day", day, 1, self.daily.days if self.daily else MAX_DAYS)
        usual, terms = self.on(self.kind_of(day)), dict[str, float | None](rebid_days=None)
        own: dict[str, Table] = {}
        if self.daily is not None:
            own["grid"] = usual.grid.model_copy(update=self.daily.grid_keys(day))
            seed = sample_seed(self.solver.seed, day)
            own["solver"] = self.solver.model_copy(update={"seed": seed})
            if self.daily.energy_value:
                terms["energy_value"] = self.daily.energy_value[day - 1]
        own["mechanism"] = self.mechanism.model_copy(update=terms)
        return usual.model_copy(update=own)

    def actual_on(self, day: int) -> dict[str, tuple[float, ...]]:
        """What really happened on one day, as far as the daily series tell.

        Args:
            day: The day, counted from 1.

        Returns:
            The real demand in kWh and prices in $/MWh of each period, by key. It is empty if no
                series records them.
        """
        return {} if self.daily is None else self.daily.actual_on(day)

    @property
    def changes(self) -> bool:
        """Whether the prices or the bids can change during a run."""
        return self.daily is not None or self.mechanism.rebid_days is not None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Scenario":
        """Build a scenario from plain tables.

        Args:
            data: The tables of a scenario file, as `tomllib` or `to_dict` gives them.

        Returns:
            The checked and frozen scenario.

        Raises:
            InputError: If a key or a value is wrong.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def to_dict(self) -> dict[str, Any]:
        """The tables of the scenario file, with every default written out."""
        return self._tables(keep_classes=False)

    def _tables(self, *, keep_classes: bool) -> dict[str, Any]:
        data = _plain(self, keep_classes)
        if not self.mechanism.late_cost_per_hour:  # so that earlier releases can read the file
            del data["mechanism"]["late_cost_per_hour"]
        for table in (data, *data["fleet"]):
            if not table["day_types"]:
                del table["day_types"]
        for key in ("shocks", "buses", "lines"):
            if not data[key]:
                del data[key]
        for entry in () if self.buses else data["fleet"]:
            del entry["bus"]
        return data

    def _repr_html_(self) -> str:
        return presenter().scenario_html(self)

    def to_toml(self) -> str:
        """The text of the scenario file, with every default written out."""
        if any(self.on(kind).grid.reserve_cost for kind in self.day_shares):
            raise InputError("grid.reserve_cost is a Python function, which no file can hold")
        return tomlkit.dumps(self.to_dict())

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """Make a copy with some keys changed.

        Args:
            changes: New values by dotted key, such as `{"mechanism.window": "cdf"}`. An entry of a
                list is picked by its name or its number from 1, as in `fleet.1.count`, and
                `fleet.count` changes all entries. The value `None` removes a key.

        Returns:
            The new scenario.
        """
        data = self._tables(keep_classes=True)
        for key, value in changes.items():
            set_key(data, key, value)
        return Scenario.from_dict(data)


def _with_first_day(data: Mapping[str, Any]) -> dict[str, Any]:
    """`[grid]` need not repeat a key that has a series. It then holds day 1's values."""
    try:
        daily = Daily.model_validate(data["daily"])
    except ValidationError as error:
        raise ValueError(explain(error, ("daily",))) from None
    grid = data.get("grid", {})
    if isinstance(grid, Mapping):
        first = daily.grid_keys(1)
        periods = len(grid["demand_kwh"]) if is_list(grid.get("demand_kwh")) else None
        if periods := periods or len(next(iter(first.values()), ())):
            daily.check_periods(periods)
        unused = {series for series, other in _CLASHES if other in grid} | {"surplus_price"}
        grid = {key: row for key, row in first.items() if key not in unused} | dict(grid)
    return {**data, "daily": daily, "grid": grid}


def require_fixed(scenario: Scenario, what: str) -> None:
    """Refuse a market that changes, for `what` answers only for one that does not."""
    if scenario.daily is not None:
        raise InputError(
            f"{what} does not take a market with [daily] series. Use run or compare, which play "
            "every day, or give it one day's market: scenario.on_day(n) in Python"
        )
    if scenario.mechanism.rebid_days is not None:
        raise InputError(
            f"{what} does not take a market with mechanism.rebid_days. Use run or compare, or "
            "fix the bids with --set mechanism.rebid_days=none"
        )


def plugins_of(scenario: Scenario) -> list[Spec[Any]]:
    """Its payment rule, its window and its strategies."""
    terms, days = scenario.mechanism, map(scenario.on, scenario.day_shares)
    strategies = [entry.strategy for day in days for entry in day.fleet]
    return [RuleSpec.of(terms.payments), WindowSpec.of(terms.window), *strategies]


def _plain(value: Any, keep_classes: bool) -> Any:
    """Tables as dicts and tuples as lists. A plug-in given as a class may stay bound to it."""
    if isinstance(value, Spec):
        return value if keep_classes and value.cls else value.as_data()
    if isinstance(value, Table):
        value = {file_keys(type(value))[name]: own for name, own in value}
    if isinstance(value, Mapping):
        return {k: _plain(v, keep_classes) for k, v in value.items() if v is not None}
    if isinstance(value, tuple | list):
        return [_plain(item, keep_classes) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
