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
    """The demand, the generator that is scheduled a day ahead, and the real-time reserves.

    A price, step or limit is one number, or a list with one for each period.

    Attributes:
        demand_kwh: The demand in each period. Its length is T, and below 0 is net generation.
        period_hours: The length of a period.
        day_start: The time at which period 1 begins, like `"18:00"`. It only labels the figures.
        generator_price: The generator's price, in $/MWh.
        generator_quadratic: A further cost in $/MWh², times the square of a period's output.
        generator_step_kwh: The output is a multiple of this. None makes it continuous.
        generator_max_kwh: The most output in a period. None is no limit.
        generator_schedules: A menu of dispatches in place of the four keys above. Each has `kwh`
            for every period, and a `cost` in $ for the day.
        reserve_price: The price of a shortfall, in $/MWh. `inf` forbids one.
        surplus_price: The cost of a surplus, in $/MWh. Below 0 it is sold, and `inf` forbids one.
        surplus_quadratic: A further cost in $/MWh², times the square of the surplus.
        reserve_cost: A function `reserve_cost(period, kwh)` in place of the three keys above. It
            returns $, or `inf` to forbid. Periods count from 1, and a `kwh` below 0 is a surplus.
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
    """What the ISO knows and how it pays.

    Attributes:
        information: With `announced`, the ISO learns all reports in the morning. With `sequential`,
            it learns each one when the EV leaves.
        payments: The payment rule: a name, a table, a `PaymentRule` or its class.
        energy_value: What energy in the battery is worth to a driver, in $/MWh.
        missed_deadline_cost: What staying past the deadline costs a driver, in $. It is the paper's
            J_m.
        late_cost_per_hour: A further cost in $ for each hour past the deadline.
        window: The test of reports against the bid: a name, a table, a `Window` or its class.
        false_alarm: The most that the chance of ever fining an honest EV may be, under the windows
            `calibrated` and `cdf`.
        gamma: The paper's γ, which widens the window `paper`. It is above ½.
        grace_days: The number of first days on which the window `paper` fines nobody.
        penalty_scale: The fine on day 1, in $.
        penalty_exponent: The fine grows as the day's number to this power.
        rebid_days: The number of days after which the EVs bid again. None is never.
    """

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
    """One entry of the fleet: some EVs with the same battery, habits and strategy.

    Attributes:
        name: Their name. EVs that share a name get a number after it.
        count: The number of EVs.
        capacity_kwh: The most that each battery can hold.
        charge_step_kwh: The charge is a multiple of this. None makes it continuous.
        deadline_pmf: The true probabilities of deadlines 1 to T, on a day when the EV comes.
        absent: The chance that it does not come, which is deadline 0.
        arrival: The first period in which it is plugged in, counted from 1.
        power_kw: The charger's limit each way, at the grid's side. None is no limit.
        charge_efficiency: The share of the energy from the grid that reaches the battery.
        discharge_efficiency: The share of the energy from the battery that reaches the grid.
        discharge_kw: The limit towards the grid. None means `power_kw`, and 0 forbids discharging.
        initial_kwh: The charge on arrival.
        floor_kwh: The least that the battery may hold.
        need_kwh: The charge that the driver wants on leaving. None means `initial_kwh`.
        need_value: What the energy up to that need is worth to the driver, in $/MWh.
        wear_cost: The cost of taking energy out of the battery, in $/MWh.
        missed_deadline_cost: What being late costs this driver, in $. None means the mechanism's.
        late_cost_per_hour: The further cost in $ for each hour late. None means the mechanism's.
        bus: The name of the bus at which it plugs in.
        strategy: How it bids and reports: a name, a table, a `Strategy` or its class.
        recorded: Deadlines to replay from day 1, with one list for each EV.
        day_types: For a kind of day, the `deadline_pmf`, `absent`, `arrival` or `strategy` that
            differs.
    """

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
    discharge_kw: Amount | None = None
    initial_kwh: Amount = 0.0
    floor_kwh: Amount = 0.0
    need_kwh: Amount | None = None
    need_value: Amount = NEED_VALUE
    wear_cost: Amount = 0.0
    missed_deadline_cost: Amount | None = None
    late_cost_per_hour: Amount | None = None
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
