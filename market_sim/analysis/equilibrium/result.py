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
    """One EV at the end of play, in `Equilibrium.evs`.

    Attributes:
        name: The EV's name.
        strategy: What it plays, in the form that `--strategy` and a scenario take.
        regret: What its best response would add, in $ a day.
        best_response: That response, in the same form.
    """

    name: str
    strategy: str
    regret: float
    best_response: str


@dataclass(frozen=True)
class Step:
    """The start of play or one switch of strategy, in `Equilibrium.path`.

    Attributes:
        step: Its place on the path.
        ev: The first of the EVs that switched, counted from 1. It is None at the start.
        evs_switched: The number of EVs that switched.
        strategy: What they switched to.
        gain: What the switch gained the first of them, in $ a day.
        system_cost: The system cost afterwards, in $ a day.
        system_cost_ci: Its 95% interval.
    """

    step: int
    ev: int | None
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
    """What `equilibrium` returns. With day types, its figures are means over the days.

    Attributes:
        converged: True if no EV is shown to gain more than `tolerance` by switching.
        outcome: How play ended: `converged`, `cycle`, or `budget` if the turns ran out.
        cycle_length: The number of switches in the cycle, or 0 if there is none.
        regret: The most that any EV's best response would add, in $ a day.
        regret_bracket: Bounds on that regret.
        system_cost: The system cost at the end, in $ a day.
        system_cost_ci: Its 95% interval.
        optimal_cost: The cost with true bids and reports, in $ a day.
        optimal_cost_ci: Its 95% interval.
        cost_without_evs: The cost with no EVs, in $ a day.
        switches: The number of switches that were made.
        responses: The number of best responses that were worked out.
        evs: What each EV plays at the end.
        path: The start, and then each switch.
        day_type: The kind of day whose `evs` and `path` are shown.
        day_types: With a calendar, the same figures for each kind of day, by its name.
        scenario: The market that was studied.
        menu: The strategies on offer, or None for the audit's search.
        days: The length of the contract, or None for the long run.
        seed: The seed that was used.
        turns: The limit on turns that was given, or None for the default.
        tolerance: The gain up to which no EV switched, in $ a day.
        effort: The scale of the searches that was used.
        notes: Warnings and caveats, as sentences.
    """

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
