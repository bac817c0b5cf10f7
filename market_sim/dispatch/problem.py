"""What the ISO knows before any bid: the costs and the batteries, but nobody's habits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.costs import KWH_PER_MWH, Costs
from market_sim.runtime.errors import SolverError
from market_sim.scenario import EV, Scenario
from strategies.view import Floats, Ints

_BATTERY = np.dtype(
    [
        ("capacity", float),  # kWh; with a step, the highest level that can be reached
        ("step", float),  # kWh; 0 is continuous
        ("arrival", np.int64),
        ("limit", float),  # kWh a period at the grid side; inf where it can never bind
        ("charge_efficiency", float),
        ("discharge_efficiency", float),
    ]
)


@dataclass(frozen=True, eq=False)
class Problem:
    """One kind of day. `batteries` is a structured array with one row for each EV."""

    costs: Costs
    batteries: np.ndarray
    ids: Ints  # each EV's place in the whole fleet, which keys its samples
    energy_value: float  # v, in $/kWh
    information: str
    samples: int | None
    seed: int
    stream: int = 0  # which of the seed's independent samples

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        rows = [_battery(entry, scenario.grid.period_hours) for entry in scenario.fleet]
        counts = np.array([entry.count for entry in scenario.fleet], dtype=np.int64)
        batteries = np.repeat(np.array(rows, dtype=_BATTERY), counts)
        return cls(
            costs=Costs(scenario.grid),
            batteries=batteries,
            ids=np.arange(len(batteries)),
            energy_value=scenario.mechanism.energy_value / KWH_PER_MWH,
            information=scenario.mechanism.information,
            samples=scenario.solver.samples,
            seed=scenario.solver.seed,
        )

    @property
    def periods(self) -> int:
        return len(self.costs.demand)

    @property
    def size(self) -> int:
        """The number of EVs."""
        return len(self.batteries)

    @cached_property
    def stepped(self) -> bool:
        """Whether every battery has discrete levels."""
        return bool((self.batteries["step"] > 0).all())

    def system_cost(self, dispatch: Floats, net_charging: Floats, taken: Floats) -> Floats:
        """β for each day: generator and reserves, less the value of the kWh that EVs take away."""
        reserves = self.costs.reserve(self.costs.demand + net_charging - dispatch).sum(axis=1)
        return self.costs.generator(dispatch) + reserves - self.energy_value * taken

    def without(self, ev: int) -> "Problem":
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


def _battery(ev: EV, period_hours: float) -> tuple[float, ...]:
    step = ev.charge_step_kwh or 0.0
    capacity = np.floor(ev.capacity_kwh / step + 1e-9) * step if step else ev.capacity_kwh
    limit = np.inf if ev.power_kw is None else ev.power_kw * period_hours
    lossless = ev.charge_efficiency == ev.discharge_efficiency == 1
    if lossless and limit >= capacity:
        limit = np.inf
    if step and not (lossless and limit == np.inf):
        key = "power_kw" if lossless else "charge_efficiency or discharge_efficiency"
        raise SolverError(
            f"fleet entry {ev.name!r}: no solver honours {key} together with charge_step_kwh. "
            "Remove charge_step_kwh, for continuous energy under announced information"
        )
    return capacity, step, ev.arrival, limit, ev.charge_efficiency, ev.discharge_efficiency
