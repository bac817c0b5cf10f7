"""Buses and lines under the DC approximation, in kWh a period and $/kWh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.runtime.errors import SolverError
from market_sim.scenario import Scenario
from market_sim.scenario.network import feeders
from strategies.view import Floats, Ints

_ROUNDING_KWH = 1e-9  # which a high overload price must not magnify


@dataclass(frozen=True, eq=False)
class Lines:
    """Buses count from 0, which is `grid`, and lines are in the scenario's order.

    Here a line of the spanning tree runs away from `grid`. `direction` is −1 for a line that the
    scenario names the other way round. A market on one bus has no lines.
    """

    own_demand: Floats  # buses × periods
    share: Floats  # by bus: of the rest of the demand
    start: Ints
    end: Ints
    direction: Floats
    limit: Floats
    reactance: Floats
    overload_price: Floats
    order: Ints  # the buses, each after its parent in the spanning tree
    feeder: Ints  # by bus: the line from its parent, or −1

    @classmethod
    def of(cls, scenario: Scenario) -> "Lines":
        names, lines = scenario.bus_names, scenario.lines
        if lines:
            _check_supported(scenario)
        number = {name: n for n, name in enumerate(names)}
        own, share = np.zeros((len(names), scenario.periods)), np.zeros(len(names))
        for bus in scenario.buses:
            own[number[bus.name]], share[number[bus.name]] = bus.demand_kwh, bus.demand_share
        share[0] = 1 - share.sum()
        tree = feeders(names, lines)
        turned = np.array([tree[line.from_] == n for n, line in enumerate(lines)], dtype=bool)
        start = np.array([number[line.from_] for line in lines], dtype=np.int64)
        end = np.array([number[line.to] for line in lines], dtype=np.int64)
        return cls(
            own_demand=own,
            share=share,
            start=np.where(turned, end, start),
            end=np.where(turned, start, end),
            direction=np.where(turned, -1.0, 1.0),
            limit=np.array([line.limit_kw for line in lines]) * scenario.grid.period_hours,
            reactance=np.array([line.reactance for line in lines]),
            overload_price=np.array([line.overload_price for line in lines]) / KWH_PER_MWH,
            order=np.array([number[name] for name in tree], dtype=np.int64),
            feeder=np.array([tree[name] for name in names], dtype=np.int64),
        )

    @classmethod
    def none(cls) -> "Lines":
        """One bus with all the demand."""
        buses, kwh = np.zeros(0, dtype=np.int64), np.zeros(0)
        tree = np.array([0]), np.array([-1])
        return cls(np.zeros((1, 1)), np.ones(1), buses, buses, kwh, kwh, kwh, kwh, *tree)

    def __len__(self) -> int:
        return len(self.limit)

    @property
    def buses(self) -> int:
        return len(self.share)

    @property
    def has_loops(self) -> bool:
        return len(self) >= self.buses

    @cached_property
    def parent(self) -> Ints:
        """By bus, in the spanning tree. That of `grid` is −1."""
        return np.append(self.start, -1)[self.feeder]

    @cached_property
    def incidence(self) -> Floats:
        """Buses × lines: +1 where a line ends, and −1 where it starts."""
        buses = np.arange(self.buses)[:, None]
        return (buses == self.end) * 1.0 - (buses == self.start)

    @cached_property
    def behind(self) -> Floats:
        """Lines × buses: 1 where a line lies on the tree's path from `grid` to a bus."""
        paths = np.zeros((len(self), self.buses))
        for bus in self.order[1:]:
            paths[:, bus] = paths[:, self.parent[bus]]
            paths[self.feeder[bus], bus] = 1
        return paths

    @cached_property
    def loops(self) -> Floats:
        """Loops × lines: ±1 for the lines on the loop that each line outside the tree closes."""
        closing = np.setdiff1d(np.arange(len(self)), self.feeder)
        loops = (self.behind[:, self.start[closing]] - self.behind[:, self.end[closing]]).T
        loops[np.arange(len(closing)), closing] = 1
        return loops

    @cached_property
    def distribution_factors(self) -> Floats:
        """Lines × buses: the flow for each kWh that a bus takes from `grid`.

        It is the tree's flow, less what circulates so that reactance × flow adds to 0 in each loop.
        """
        if not self.has_loops:
            return self.behind
        drops = self.loops * self.reactance
        circulating = np.linalg.solve(drops @ self.loops.T, drops @ self.behind)
        return self.behind - self.loops.T @ circulating

    def demand_by_bus(self, demand: Floats) -> Floats:
        """(Outcomes ×) buses × periods, from the whole market's (outcomes ×) periods."""
        shared = demand - self.own_demand.sum(axis=0)
        return self.own_demand + self.share[:, None] * shared[..., None, :]

    def flows(self, demand: Floats, charging: Floats) -> Floats:
        """Days × lines × periods of kWh, in the direction that the scenario names.

        `demand` is the whole market's, and `charging` is days × buses × periods of net charging.
        """
        factors = self.direction[:, None] * self.distribution_factors
        return factors @ (self.demand_by_bus(demand) + charging)

    def overload(self, flows: Floats) -> Floats:
        """The kWh of such flows that lie beyond the limits, less a solver's rounding."""
        beyond = np.abs(flows) - self.limit[:, None]
        return np.where(beyond > _ROUNDING_KWH, beyond, 0.0)

    def overload_cost(self, flows: Floats) -> Floats:
        """Days × periods, in $."""
        return self.overload_price @ self.overload(flows)


def _check_supported(scenario: Scenario) -> None:
    grid, evs = scenario.grid, [entry for entry in scenario.fleet if entry.count]
    refused = {
        'information = "sequential"': scenario.mechanism.information == "sequential",
        "charge_step_kwh": any(ev.charge_step_kwh for ev in evs),
        "generator_step_kwh": grid.generator_step_kwh is not None,
        "generator_schedules": grid.generator_schedules is not None,
        "reserve_cost": grid.reserve_cost is not None,
    }
    if keys := [key for key, given in refused.items() if given]:
        raise SolverError(
            f"no solver honours [[lines]] together with {' or '.join(keys)}. Lines need continuous "
            "energy under announced information: remove that, or the lines"
        )
    for ev in evs:
        lossy = ev.charge_efficiency * ev.discharge_efficiency < 1
        if lossy and ev.power_kw is None and ev.discharge_kw is None:
            raise SolverError(
                f"fleet entry {ev.name!r} has losses and no power_kw, so it could burn any amount "
                "to relieve a line. With [[lines]], give it a power_kw"
            )
