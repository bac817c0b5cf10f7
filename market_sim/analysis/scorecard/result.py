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
    """One rule's row, in `Scorecard.rules`. A figure that is not known is NaN.

    Attributes:
        name: The rule's name, with its parameters.
        verdict: The audit's long-run verdict, or `unavailable` if the rule cannot run on this
            market.
        every_horizon: True if that is also the verdict for a contract of any length.
        long_run_gain: What the best lie found gains over endless days, in $ a day.
        long_run_gain_bracket: Bounds on the gain of the best lie that exists.
        finite_horizon_gain: What the best lie found gains over the contract, in $ a day.
        finite_horizon_gain_ci: Its 95% interval.
        honest_utility: A truthful EV's utility after fines, in $ a day.
        honest_utility_ci: Its 95% interval.
        worst_day_utility: Its utility on the worst day that was simulated, in $.
        worst_day_among: The number of days that were simulated.
        honest_fined_share: The share of the fleet's honest EVs that are fined at least once in a
            contract.
        honest_fined_share_ci: Its 95% interval.
        iso_surplus: What the ISO saves less what it pays, in $ a day.
        iso_surplus_ci: Its 95% interval.
        sampling_could_hide: The most that sampled outcomes could let a lie gain, in $ a day.
        long_run_lie: The best long-run lie, in words.
        long_run_strategy: That lie as a table, which a scenario's `strategy` takes.
        finite_horizon_strategy: The best lie over the contract, likewise.
        days_examined: If prices or bids change, the days on which the verdict rests.
        every_day_examined: False if those are only some of the contract's days.
        honest_day_sd: The standard deviation of a truthful EV's daily utility after fines, in $.
        honest_day_sd_ci: Its 95% interval.
        overload_savings: The part of `iso_surplus` that is avoided overload of lines, in $ a day.
    """

    name: str
    verdict: str
    every_horizon: bool = False
    long_run_gain: float = math.nan
    long_run_gain_bracket: Interval = _UNKNOWN
    finite_horizon_gain: float = math.nan
    finite_horizon_gain_ci: Interval = _UNKNOWN
    honest_utility: float = math.nan
    honest_utility_ci: Interval = _UNKNOWN
    worst_day_utility: float = math.nan
    worst_day_among: int = 0
    honest_fined_share: float = math.nan
    honest_fined_share_ci: Interval = _UNKNOWN
    iso_surplus: float = math.nan
    iso_surplus_ci: Interval = _UNKNOWN
    sampling_could_hide: float = 0.0
    long_run_lie: str = ""
    long_run_strategy: dict[str, Any] = field(default_factory=lambda: {"name": "truthful"})
    finite_horizon_strategy: dict[str, Any] = field(default_factory=lambda: {"name": "truthful"})
    days_examined: list[int] | None = None
    every_day_examined: bool = True
    honest_day_sd: float = math.nan
    honest_day_sd_ci: Interval = _UNKNOWN
    overload_savings: float = 0.0


@dataclass(frozen=True, eq=False)
class Scorecard(Result):
    """What `scorecard` returns.

    Attributes:
        scenario: The market that was studied.
        ev: The EV that was studied, counted from 1.
        days: The length of the contract.
        seed: The seed that was used.
        effort: The scale of the searches that was used.
        samples: The number of outcomes that were sampled, or None if all were counted.
        rules: A row for each payment rule, in the order given.
        notes: Warnings and caveats, as sentences.
    """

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
