"""What a scorecard returns."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Interval
from market_sim.scenario import Scenario
from strategies.spec import StrategySpec

_UNKNOWN = (math.nan, math.nan)
_STRATEGIES = ("long_run_strategy", "finite_horizon_strategy")


@dataclass(frozen=True)
class RuleScore:
    """One rule's row. Money is in $ a day, and the gains are those of the best lies found.

    The verdict is the audit's, or `unavailable` if the rule cannot run on this market.
    """

    name: str
    verdict: str
    every_horizon: bool = False
    long_run_gain: float = math.nan
    long_run_gain_bracket: Interval = _UNKNOWN
    finite_horizon_gain: float = math.nan
    finite_horizon_gain_ci: Interval = _UNKNOWN
    honest_utility: float = math.nan  # fines included
    honest_utility_ci: Interval = _UNKNOWN
    worst_day_utility: float = math.nan
    worst_day_among: int = 0  # simulated days
    honest_fined_share: float = math.nan  # of the fleet's honest EVs, once or more in a contract
    honest_fined_share_ci: Interval = _UNKNOWN
    iso_surplus: float = math.nan  # its savings less its payments
    iso_surplus_ci: Interval = _UNKNOWN
    sampling_could_hide: float = 0.0
    long_run_lie: str = ""
    long_run_strategy: dict[str, Any] = field(default_factory=lambda: {"name": "truthful"})
    finite_horizon_strategy: dict[str, Any] = field(default_factory=lambda: {"name": "truthful"})
    days_examined: list[int] | None = None  # in a market that changes: what the verdict rests on
    every_day_examined: bool = True
    honest_day_sd: float = math.nan  # the standard deviation of a day's utility, fines included
    honest_day_sd_ci: Interval = _UNKNOWN
    overload_savings: float = 0.0  # the part of `iso_surplus` that is avoided overload of lines


@dataclass(frozen=True, eq=False)
class Scorecard(Result):
    """`rules` has a row for each payment rule, in the order given."""

    command = "scorecard"

    scenario: Scenario = field(repr=False)
    ev: int
    days: int
    seed: int
    effort: float
    samples: int | None
    rules: list[RuleScore]
    notes: list[str]

    @property
    def options(self) -> dict[str, Any]:
        always = {key: getattr(self, key) for key in ("ev", "days", "seed")}
        effort = {"effort": self.effort} if self.effort != 1 else {}
        return {"rules": [score.name for score in self.rules], **always, **effort}

    def to_dict(self) -> dict[str, Any]:
        keys = ("ev", "days", "seed", "samples", "notes")
        data = {key: getattr(self, key) for key in keys} | {"summary": self.summary()}
        if examined := [set(s.days_examined) for s in self.rules if s.days_examined]:
            data["days_examined"] = sorted(set.intersection(*examined))  # under every rule
        return plain({"rules": list(map(asdict, self.rules))} | data)

    def tables(self) -> dict[str, pd.DataFrame]:
        rows = [
            row
            | {key: StrategySpec.of(row[key]).label for key in _STRATEGIES}
            | {"days_examined": len(row["days_examined"]) if row["days_examined"] else None}
            for row in map(asdict, self.rules)
        ]
        unused = [] if self.scenario.changes else ["days_examined", "every_day_examined"]
        return {"rules": frame(rows).drop(columns=unused).assign(days=self.days)}
