"""Where best responses led."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from market_sim.analysis.equilibrium.turns import Outcome
from market_sim.analysis.result import Result, dollars, frame, plain
from market_sim.analysis.statistics import Interval
from market_sim.scenario import Scenario

_MOST_NAMED = 4
_LONGEST_NAME = 60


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
        rest = Rest(**{key: getattr(self, key) for key in Rest.__dataclass_fields__})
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

    def summary(self) -> list[str]:
        return [self._ending(), self._who(), self._costs(), *self._doubts(), *self.notes]

    def _ending(self) -> str:
        parts = self.day_types.values() or [self]
        switches = f"{self.switches:,} switch{'' if self.switches == 1 else 'es'}"
        when = f"over {self.days:,} days" if self.days else "in the long run"
        among = "any strategy on the menu" if self.menu else "any lie that the audit's search finds"
        regret = "unbounded" if math.isinf(self.regret) else f"{self.regret:.3g} $/day"
        if self.converged:
            return f"Converged after {switches}: {when}, no EV is shown to gain by {among}."
        if self.outcome == "cycle":
            length = max(part.cycle_length for part in parts)
            return (
                f"No equilibrium was reached: best responses go round a cycle of {length} "
                f"switches. Where play stopped, the largest regret is {regret}."
            )
        return (
            f"No equilibrium was reached: the turns ran out after {switches}, with a largest "
            f"regret of {regret}. Allow more --turns, or a larger --tolerance."
        )

    def _who(self) -> str:
        tally = Counter(ev.strategy for ev in self.evs).most_common()
        named = [
            f"{count:,} {'plays' if count == 1 else 'play'} {_short(name)}"
            for name, count in tally[:_MOST_NAMED]
        ]
        if rest := sum(count for _, count in tally[_MOST_NAMED:]):
            named.append(f"{rest:,} play other strategies")
        on = f" on {self.day_type!r} days" if self.day_type else ""
        return f"Of {len(self.evs):,} EV(s){on}, {'; '.join(named)}."

    def _costs(self) -> str:
        low, high = map(dollars, self.system_cost_ci)
        spread = "" if low == high else f" (95% interval {low} to {high})"
        line = (
            f"A day then costs {dollars(self.system_cost)} ${spread}, against "
            f"{dollars(self.optimal_cost)} at the optimum and {dollars(self.cost_without_evs)} "
            "with no EVs."
        )
        if self.system_cost_ci[0] > self.cost_without_evs + 1e-9 * (1 + abs(self.system_cost)):
            return f"{line} The system would be better off without them."
        if self.system_cost_ci[1] < self.optimal_cost_ci[0] - 1e-9 * (1 + abs(self.system_cost)):
            return (
                f"{line} That optimum is for true bids and reports. Lies can cost the system less, "
                "by staying late or by telling it sooner when an EV will leave."
            )
        return line

    def _doubts(self) -> list[str]:
        most = self.regret_bracket[1]
        if not self.converged:
            return []
        if most <= self.tolerance:
            return [] if self.menu else ["The audit's bounds show that no other lie gains either."]
        if math.isinf(most) and self.regret <= self.tolerance:
            return ["A lie that the search missed may still gain."]
        larger = "a larger one" if math.isinf(most) else f"one of up to {most:.3g}"
        return [
            f"The largest regret measured is {self.regret:.3g} $/day, and {larger} is not ruled "
            "out. No EV switches on a gain that chance could explain; more --effort measures it."
        ]


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_NAME else f"a {label.partition(':')[0]} lie"
