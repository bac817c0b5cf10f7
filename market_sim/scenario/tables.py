"""The tables of a scenario. Energy is in kWh, prices are in $/MWh and costs are in $."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from market_sim.runtime.limits import (
    MAX_DAYS,
    MAX_EVS,
    MAX_MENU,
    MAX_PERIODS,
    MAX_SAMPLES,
    MAX_SEED,
)
from market_sim.scenario.choices import RuleChoice, StrategyChoice, WindowChoice
from market_sim.scenario.fields import (
    AmountOrInf,
    ClockTime,
    Energies,
    Number,
    Numbers,
    PerPeriodAmount,
    Pmf,
    Price,
    PriceOrInf,
    Table,
    Whole,
    is_list,
)
from strategies.spec import StrategySpec

Positive = Annotated[Number, Field(gt=0)]
Amount = Annotated[Number, Field(ge=0)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Period = Annotated[Whole, Field(ge=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

NEED_VALUE = 500.0
GRID_BUS = "grid"

_GENERATOR_KEYS = ("generator_price", "generator_step_kwh", "generator_max_kwh")


class GeneratorSchedule(Table):
    """One dispatch on the generator's menu, with its cost for the day."""

    kwh: Energies
    cost: Number


class Grid(Table):
    """Demand, the day-ahead generator (c^g) and the real-time reserves (c^s).

    `reserve_cost(period, kwh)`, from Python only, replaces the reserve and surplus prices with any
    cost in $. Periods count from 1, a negative `kwh` is surplus, and `inf` forbids.
    """

    demand_kwh: Numbers
    period_hours: Positive = 1.0
    day_start: ClockTime | None = None
    generator_price: Price | None = None
    generator_quadratic: PerPeriodAmount = 0.0
    generator_step_kwh: AmountOrInf | None = None
    generator_max_kwh: AmountOrInf | None = None
    generator_schedules: tuple[GeneratorSchedule, ...] | None = None
    reserve_price: PriceOrInf | None = None
    surplus_price: PriceOrInf = 0.0
    surplus_quadratic: AmountOrInf = 0.0
    reserve_cost: Callable[[int, float], float] | None = None

    @model_validator(mode="before")
    @classmethod
    def _menu_size(cls, data: Any) -> Any:
        menu = data.get("generator_schedules") if isinstance(data, dict) else None
        if isinstance(menu, list | tuple) and len(menu) > MAX_MENU:
            raise ValueError(
                f"generator_schedules has {len(menu):,} rows, past the limit of {MAX_MENU:,}; "
                "list fewer, or use generator_price and generator_step_kwh"
            )
        return data

    @model_validator(mode="after")
    def _lengths(self) -> Self:
        periods = len(self.demand_kwh)
        if not 1 <= periods <= MAX_PERIODS:
            raise ValueError(f"demand_kwh has {periods} periods; use 1 to {MAX_PERIODS}")
        lists = {key: value for key, value in self if key != "generator_schedules"}
        for number, schedule in enumerate(self.generator_schedules or (), 1):
            lists[f"generator_schedules.{number}.kwh"] = schedule.kwh
        for key, value in lists.items():
            if isinstance(value, tuple) and len(value) != periods:
                raise ValueError(
                    f"{key} has {len(value)} values but demand_kwh has {periods}; "
                    "give one for each period"
                )
        return self

    @model_validator(mode="after")
    def _generator(self) -> Self:
        given = [key for key in _GENERATOR_KEYS if getattr(self, key) is not None]
        given += ["generator_quadratic"] if self.generator_quadratic else []
        if self.generator_schedules is None and self.generator_price is None:
            raise ValueError("generator_price is missing; give it, or generator_schedules")
        if self.generator_schedules is not None and given:
            raise ValueError(f"generator_schedules replaces {given[0]}; remove one of the two")
        if self.generator_schedules == ():
            raise ValueError("generator_schedules is empty; list at least one dispatch")
        step = self.generator_step_kwh
        steps = step if isinstance(step, tuple) else () if step is None else (step,)
        if not all(0 < each < float("inf") for each in steps):
            raise ValueError(
                f"generator_step_kwh = {step}: use a finite step above 0, "
                "or remove the key for continuous output"
            )
        return self

    @model_validator(mode="after")
    def _reserves(self) -> Self:
        if self.reserve_cost is None and self.reserve_price is None:
            raise ValueError("reserve_price is missing; give a price, or inf to forbid shortfall")
        priced = self.reserve_price is not None or self.surplus_price or self.surplus_quadratic
        if self.reserve_cost is not None and priced:
            raise ValueError(
                "reserve_cost replaces reserve_price, surplus_price and surplus_quadratic; "
                "remove those"
            )
        return self


class Mechanism(Table):
    """What the ISO knows and how it pays."""

    information: Literal["announced", "sequential"] = "announced"
    payments: RuleChoice = "full"
    energy_value: Annotated[Number, Field(ge=0)] = 1.0
    missed_deadline_cost: Annotated[Number, Field(ge=0)] = 10.0
    late_cost_per_hour: Amount = 0.0
    window: WindowChoice = "calibrated"
    false_alarm: Annotated[Number, Field(gt=0, lt=1)] = 0.01
    gamma: Annotated[Number, Field(gt=0.5)] = 1.0
    grace_days: Annotated[Whole, Field(ge=0)] = 1
    penalty_scale: Positive = 0.01
    penalty_exponent: Annotated[Number, Field(gt=1, le=10)] = 1.5
    rebid_days: Annotated[Whole, Field(ge=1, le=MAX_DAYS)] | None = None


class Sampling(Table):
    """The `[solver]` table. Without `samples`, outcomes are enumerated when they are few."""

    samples: Annotated[Whole, Field(ge=2, le=MAX_SAMPLES)] | None = None
    seed: Annotated[Whole, Field(ge=0, le=MAX_SEED)] = 0
    tight_brackets: Annotated[bool, Field(strict=True)] = False


class Deadlines(Table):
    """Where the simulated days' true deadlines come from. The ISO always assumes independence."""

    source: Literal["drawn", "replay"] = "drawn"
    correlation: Probability = 0.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.source == "replay" and self.correlation:
            raise ValueError('correlation applies to source = "drawn" only; remove one of the two')
        return self


class Calendar(Table):
    """The kind of each day, from day 1. The list repeats."""

    days: Annotated[tuple[str, ...], Field(min_length=1)]


class DayHabits(Table):
    """What differs for an EV on one kind of day."""

    deadline_pmf: Pmf | None = None
    absent: Probability | None = None
    arrival: Period | None = None
    strategy: StrategyChoice | None = None


class EV(Table):
    """One `[[fleet]]` entry: `count` EVs with the same battery, habits (θ) and strategy."""

    name: Name = "ev"
    count: Annotated[Whole, Field(ge=0, le=MAX_EVS)] = 1
    capacity_kwh: Positive
    charge_step_kwh: Positive | None = None
    deadline_pmf: Pmf
    absent: Probability = 0.0
    arrival: Period = 1
    power_kw: Positive | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    discharge_kw: Amount | None = None  # `power_kw` if it is left out
    initial_kwh: Amount = 0.0
    floor_kwh: Amount = 0.0
    need_kwh: Amount | None = None  # `initial_kwh` if it is left out
    need_value: Amount = NEED_VALUE
    wear_cost: Amount = 0.0
    missed_deadline_cost: Amount | None = None  # the mechanism's if it is left out
    late_cost_per_hour: Amount | None = None  # likewise
    bus: Name = GRID_BUS
    strategy: StrategyChoice = StrategySpec("truthful")
    recorded: tuple[tuple[Annotated[Whole, Field(ge=0)], ...], ...] | None = None
    day_types: dict[str, DayHabits] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _one_record(cls, data: Any) -> Any:
        record = data.get("recorded") if isinstance(data, dict) else None
        if record is not None and is_list(record) and len(record) and not is_list(record[0]):
            return {**data, "recorded": [record]}
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.charge_step_kwh and self.charge_step_kwh > self.capacity_kwh:
            raise ValueError(
                f"charge_step_kwh = {self.charge_step_kwh:g} is above capacity_kwh = "
                f"{self.capacity_kwh:g}, so the EV could never charge; lower it"
            )
        if self.recorded is not None and len(self.recorded) != self.count:
            raise ValueError(
                f"recorded holds deadlines for {len(self.recorded)} but count = "
                f"{self.count}; give one list for each EV"
            )
        return self

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        for lower, upper in (
            ("initial_kwh", "capacity_kwh"),
            ("need_kwh", "capacity_kwh"),
            ("floor_kwh", "initial_kwh"),
        ):
            low, high = getattr(self, lower) or 0, getattr(self, upper)
            if low > high:
                raise ValueError(
                    f"{lower} = {low:.12g} is above {upper} = {high:.12g}; "
                    f"lower it, or raise {upper}"
                )
        return self

    @property
    def battery(self) -> dict[str, Any]:
        """The keys of a real battery, with the defaults that follow other keys filled in."""
        return {
            "initial_kwh": self.initial_kwh,
            "floor_kwh": self.floor_kwh,
            "need_kwh": self.initial_kwh if self.need_kwh is None else self.need_kwh,
            "need_value": self.need_value,
            "wear_cost": self.wear_cost,
            "power_kw": self.power_kw,
            "discharge_kw": self.power_kw if self.discharge_kw is None else self.discharge_kw,
        }

    @property
    def public_keys(self) -> dict[str, Any]:
        """What the ISO knows of it."""
        keys = ("capacity_kwh", "arrival", "charge_efficiency", "discharge_efficiency")
        return self.battery | {key: getattr(self, key) for key in keys}

    def late_costs(self, terms: Mechanism) -> tuple[float, float]:
        """What being late costs this driver: J_m in $, and the $ for each hour."""
        fixed, hourly = self.missed_deadline_cost, self.late_cost_per_hour
        return (
            terms.missed_deadline_cost if fixed is None else fixed,
            terms.late_cost_per_hour if hourly is None else hourly,
        )

    @property
    def distribution(self) -> tuple[float, ...]:
        """θ over deadlines 0..T, where 0 is absent."""
        return (self.absent, *((1 - self.absent) * p for p in self.deadline_pmf))
