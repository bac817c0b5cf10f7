"""Where best responses led."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import pandas as pd

from market_sim.analysis.equilibrium.turns import Outcome
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Interval
from market_sim.scenario import Scenario


@dataclass(frozen=True)
class Seat:
    """One EV at the end. Money is in $ a day."""

    name: str
    strategy: str  # as `--strategy` and a scenario take it
    regret: float
    best_response: str


@dataclass(frozen=True)
class Step:
    """A profile on the path. The first is the scenario's, and has no `ev`."""

    step: int
    ev: int | None  # from 1: the first of those that switched
    evs_switched: int
    strategy: str | None
    gain: float | None
    system_cost: float
    system_cost_ci: Interval


@dataclass(frozen=True)
class Rest:
    """The end of play. Money is in $ a day.

    With day types, figures are means over the days, and `evs` and `path` are those of `day_type`.
    """

    converged: bool
    outcome: Outcome
    cycle_length: int  # in switches; 0 if there is none
    regret: float  # the largest
    regret_bracket: Interval
    system_cost: float
    system_cost_ci: Interval
    optimal_cost: float
    optimal_cost_ci: Interval
    cost_without_evs: float
    switches: int
    responses: int  # how many were worked out
    evs: list[Seat]
    path: list[Step]
    day_type: str | None
    day_types: dict[str, "Rest"]


@dataclass(frozen=True, eq=False)
class Equilibrium(Rest, Result):
    """`days` is None for the long run, and `menu` is None for the audit's search."""

    command = "equilibrium"

    scenario: Scenario = field(repr=False)
    menu: list[str] | None
    days: int | None
    seed: int
    turns: int | None
    tolerance: float
    effort: float
    notes: list[str]

    @property
    def options(self) -> dict[str, Any]:
        keys = ("days", "seed", "turns", "tolerance", "effort")
        given = {"strategies": self.menu} | {key: getattr(self, key) for key in keys}
        return {key: value for key, value in given.items() if value is not None}

    def to_dict(self) -> dict[str, Any]:
        rest = Rest(**{field.name: getattr(self, field.name) for field in fields(Rest)})
        asked = {key: getattr(self, key) for key in ("menu", "days", "seed", "tolerance")}
        return plain(asdict(rest) | asked | {"summary": self.summary(), "notes": self.notes})

    def tables(self) -> dict[str, pd.DataFrame]:
        parts: dict[str, Rest] = self.day_types or {"all": self}
        evs, path = [], []
        for kind, part in parts.items():
            evs += [{"ev": n, "day_type": kind, **asdict(ev)} for n, ev in enumerate(part.evs, 1)]
            limits = {"optimal_cost": part.optimal_cost, "cost_without_evs": part.cost_without_evs}
            path += [
                {"day_type": kind, **asdict(step), **limits, "outcome": part.outcome}
                for step in part.path
            ]
        numbers = {"ev": "Int64", "gain": float, "strategy": "string"}
        return {"evs": frame(evs), "path": frame(path).astype(numbers)}
