"""What the ISO knows before any bid: the costs and the batteries, but nobody's habits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.batteries import are_plain, batteries_of
from market_sim.dispatch.costs import KWH_PER_MWH, Costs
from market_sim.dispatch.lines import Lines
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.shocks import Shocks, as_happened
from market_sim.runtime.errors import SolverError
from market_sim.scenario import Scenario
from strategies.view import Floats, Ints

# Frictions, as shares of the usual price: for the methods that are exact but for rounding, and for
# the barrier method and HiGHS, which must be able to tell it from their tolerances.
EXACT_FRICTION = 1e-9
SOLVER_FRICTION = 1e-6


@dataclass(frozen=True, eq=False)
class Problem:
    """What the ISO knows of one kind of day before any bid. A solver is given it as `problem`.

    Attributes:
        costs: The grid as forecast. It has each period's `demand` in kWh, and the functions
            `generator(dispatch)` and `reserve(mismatch)` from kWh to $.
        batteries: A structured array with a row for each EV, in kWh, kWh a period and $/kWh.
        ids: Each EV's place in the whole fleet, from 0. It fixes the EV's sampled deadlines.
        energy_value: What energy is worth to a driver, in $/kWh.
        information: `announced` or `sequential`.
        samples: The number of outcomes to sample, or None to choose by the market's size.
        seed: The seed of that sample.
        stream: Which of the seed's independent samples to use.
        tight_brackets: True if each payment must be bounded to 1% of itself.
        friction: A tiny cost in $/kWh for energy into or out of a battery. It breaks ties, and is
            not paid.
        lines: The network, which may have no lines.
        shocks: The ways in which the day can differ from the forecast, or None.
    """

    costs: Costs
    batteries: np.ndarray
    ids: Ints
    energy_value: float
    information: str
    samples: int | None
    seed: int
    stream: int = 0
    tight_brackets: bool = False
    friction: float = 0.0
    lines: Lines = field(default_factory=Lines.none)
    shocks: Shocks | None = None

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        lines, costs, batteries = Lines.of(scenario), Costs(scenario.grid), batteries_of(scenario)
        costs.demand = costs.demand + lines.own_demand.sum(axis=0)
        return cls(
            costs=costs,
            lines=lines,
            shocks=Shocks.of(scenario, costs),
            batteries=batteries,
            ids=np.arange(len(batteries)),
            energy_value=scenario.mechanism.energy_value / KWH_PER_MWH,
            information=scenario.mechanism.information,
            samples=scenario.solver.samples,
            seed=scenario.solver.seed,
            tight_brackets=scenario.solver.tight_brackets,
        )

    @property
    def periods(self) -> int:
        """T, the number of periods in a day."""
        return len(self.costs.demand)

    @property
    def size(self) -> int:
        """The number of EVs."""
        return len(self.batteries)

    @cached_property
    def weather(self) -> Shocks:
        """The ways that the day can turn out: its shocks, or else only as forecast."""
        return self.shocks or Shocks.none(self.costs)

    @cached_property
    def usual_price(self) -> float:
        """In $/kWh: the scale for tolerances, which a huge price for a ban must not loosen."""
        costs, value = self.weather.costs, self.energy_value
        real_time = map(self.weather.mean, (costs.reserve_price, costs.surplus_price))
        sizes = np.abs([costs.generator_price, *real_time])
        supply = sizes[:2].min(axis=0).max()  # the dearest period, by its cheaper source
        return float(max(supply, value) or min(sizes[(sizes > 0) & (sizes < np.inf)], default=1e-3))

    def with_friction(self, share: float) -> "Problem":
        """The problem in which, of equally cheap schedules, one that moves the least is best."""
        return replace(self, friction=share * self.usual_price)

    @cached_property
    def stepped(self) -> bool:
        """Whether every battery has discrete levels."""
        return bool((self.batteries["step"] > 0).all())

    @cached_property
    def plain(self) -> bool:
        """Whether energy moves among all batteries at no cost, so that only its total matters."""
        return bool(are_plain(self.batteries).all())

    @cached_property
    def worth_keys(self) -> list[str]:
        """The scenario's keys that make some EV's U differ from v·h."""
        keys = {"initial": "initial_kwh", "premium": "need_kwh", "wear": "wear_cost"}
        return [key for name, key in keys.items() if self.batteries[name].any()]

    @property
    def worth_is_linear(self) -> bool:
        """Whether U is just v·h for every EV."""
        return not self.worth_keys

    @cached_property
    def has_needs(self) -> bool:
        """Whether some EV can leave short of its need, or wear out."""
        own = self.batteries
        return bool((own["need"] > own["floor"]).any() or own["wear"].any())

    def worth(self, schedule: Schedule) -> Floats:
        """What each day's change of charge is worth to each driver, less wear. This is U.

        Args:
            schedule: What a plan did on some days.

        Returns:
            The $ as days × EVs.
        """
        if self.worth_is_linear:
            return self.energy_value * schedule.charge_kwh
        return self.charge_worth(schedule.charge_kwh) - self.wear(schedule)

    def charge_worth(self, kwh: Floats, evs: Ints | int | slice = slice(None)) -> Floats:
        """W(h) − W(initial) in $, for the `evs` along the last axis of `kwh`."""
        own = self.batteries[evs]
        needed = np.minimum(kwh, own["need"]) - np.minimum(own["initial"], own["need"])
        return self.energy_value * (kwh - own["initial"]) + own["premium"] * needed

    def wear(self, schedule: Schedule) -> Floats:
        """The cost of wear in $, days × EVs."""
        if schedule.wear is not None:
            return schedule.wear
        if not self.batteries["wear"].any():
            return np.zeros(schedule.charge_kwh.shape)
        stored = schedule.stored_kwh()
        start = np.broadcast_to(self.batteries["initial"][:, None], (*stored.shape[:2], 1))
        return self.batteries["wear"] * np.maximum(0, -np.diff(stored, prepend=start)).sum(axis=2)

    @cached_property
    def worth_range(self) -> tuple[Floats, Floats]:
        """Bounds (low, high) in $ on each EV's U on any day, whatever is bid and reported.

        `low` is −inf only where it pays to wear out a battery that has no limit on its power.
        """
        own, costs = self.batteries, self.weather.costs
        into, out_of = own["charge_efficiency"], own["discharge_efficiency"]
        paid = np.inf if costs.surplus_quadratic.any() else costs.surplus_price.max()
        with np.errstate(invalid="ignore"):
            # Only by charging at the same time can it give more in a period than it holds.
            burns = paid * (1 / into - out_of) >= own["wear"]
            held = own["capacity"] - own["floor"] + np.where(burns, into * own["limit"], 0)
            each_period = np.minimum(held, own["discharge_limit"] / out_of)
            wear = own["wear"] * each_period * (self.periods - own["arrival"] + 1)
        lowest = np.where(own["discharge_limit"] > 0, own["floor"], own["initial"])
        low = self.charge_worth(lowest) - np.where(own["wear"] > 0, wear, 0)
        return low, self.charge_worth(own["capacity"])

    def grid_cost(self, dispatch: Floats, net_charging: Floats) -> Floats:
        """The cost of the generator and the reserves, for each day that goes as forecast."""
        return self.costs.total(dispatch, net_charging)

    def system_cost(self, dispatch: Floats, net_charging: Floats, taken: Floats) -> Floats:
        """β for each day, if `worth_is_linear`: the grid's cost, less v × the kWh driven away."""
        return self.grid_cost(dispatch, net_charging) - self.energy_value * taken

    def overload_cost(self, schedule: Schedule) -> Floats:
        """For each day, in $: what the flows beyond the lines' limits cost."""
        if not len(self.lines):
            return np.zeros(len(schedule.charge_kwh))
        if schedule.line_flows_kwh is None:
            raise SolverError(
                "the plan's schedule ignores [[lines]]: give the Schedule its bus_charging_kwh, "
                "and line_flows_kwh from problem.lines.flows"
            )
        return self.lines.overload_cost(schedule.line_flows_kwh).sum(axis=1)

    def as_happened(self, actual: Mapping[str, tuple[float, ...]]) -> Costs:
        """The day's costs with its `actual_` series, which take the place of a shock."""
        return as_happened(self.costs, actual, self.lines.own_demand.sum(axis=0))

    @cached_property
    def idle_flows(self) -> Floats:
        """Shocks × lines × periods: the kWh that demand alone sends through the lines."""
        return self.lines.flows(np.atleast_2d(self.weather.costs.demand), np.zeros(1))

    @cached_property
    def idle_overload_cost(self) -> float:
        """What their overload is expected to cost, in $ a day."""
        return float(self.weather.chances @ self.lines.overload_cost(self.idle_flows).sum(axis=1))

    def without(self, ev: int | list[int]) -> "Problem":
        return replace(self, batteries=np.delete(self.batteries, ev), ids=np.delete(self.ids, ev))

    def plugged(self, reports: Ints) -> Ints:
        """Reports with a deadline before the arrival read as absent."""
        return np.where(reports < self.batteries["arrival"], 0, reports)

    def plugged_bids(self, bids: Floats) -> Floats:
        """Bids with the chance of a deadline before the arrival moved to absent."""
        early = np.arange(self.periods + 1) < self.batteries["arrival"][:, None]
        moved = np.where(early, 0.0, bids)
        moved[:, 0] = np.where(early, bids, 0.0).sum(axis=1)
        return moved

    def classes(self, bids: Floats) -> list[Ints]:
        """The sets of interchangeable EVs: the same battery and the same bid."""
        batteries = structured_to_unstructured(self.batteries, dtype=float)
        _, group = distinct(np.hstack([batteries, np.round(bids, 14) + 0.0, bids > 0]))
        members: dict[int, list[int]] = {}
        for ev, own in enumerate(group.tolist()):
            members.setdefault(own, []).append(ev)
        return [np.array(evs) for evs in members.values()]
