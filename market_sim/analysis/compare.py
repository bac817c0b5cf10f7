"""`compare`: swap one EV's strategy while every deadline stays the same."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from market_sim.analysis.profiles import window_table
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Interval, mean_interval, share_interval
from market_sim.analysis.trials import Trial, expected_fine, gain, play
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule, public_rules
from market_sim.runtime.limits import MAX_REPLICATIONS, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.runtime.workers import MAX_JOBS, in_processes
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.scenario import plugins_of
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.ledger import PARTS
from market_sim.simulation.market import Market, ev_index
from strategies.base import Strategy
from strategies.spec import StrategyLike, StrategySpec

DEFAULT_STRATEGIES = (
    "underbid",
    "overbid",
    "overbid:reports=truthful",
    "misreport",
    "greedy",
    "greedy:stay_inside=true",
)


@dataclass(frozen=True)
class StrategyScore:
    """One strategy's means over the replications. Money is in $ a day; intervals are at 95%."""

    name: str
    mean_utility: float
    gain: float
    gain_ci: Interval
    gain_before_fines: float
    gain_before_fines_ci: Interval
    sampling_error: float
    fined_runs: int
    fined_share_ci: Interval
    expected_fine_ci: Interval
    penalty_days: float
    missed_deadlines: float
    parts: dict[str, float]
    mean_system_cost: float
    system_cost_change: float
    system_cost_change_ci: Interval


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """`strategies` starts with `truthful`, the baseline."""

    command = "compare"

    scenario: Scenario = field(repr=False)
    ev: int
    days: int
    replications: int
    seed: int
    exact: bool  # whether the payments rest on enumerated outcomes
    strategies: list[StrategyScore]
    _trials: list[list[Trial]] = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        names = [score.name for score in self.strategies[1:]] or ["truthful"]
        keys = ("ev", "days", "replications", "seed")
        return {"strategies": names} | {key: getattr(self, key) for key in keys}

    def _notes(self) -> list[str]:
        notes = {
            note: score.name
            for score, trials in reversed(list(zip(self.strategies, self._trials, strict=True)))
            for trial in trials
            for note in trial.notes
        }
        return [f"{name}: {note}" for note, name in reversed(notes.items())]

    def to_dict(self) -> dict[str, Any]:
        scores = list(map(asdict, self.strategies))
        extra = {"exact": self.exact, "notes": self._notes()}
        return plain(self.options | {"strategies": scores} | extra)

    def tables(self) -> dict[str, pd.DataFrame]:
        window = public_rules(self.scenario).window
        runs, running, windows = [], [], []
        for score, trials in zip(self.strategies, self._trials, strict=True):
            runs += [_run_row(score.name, number, trial) for number, trial in enumerate(trials)]
            days, _, counts = trials[0].trace
            paths = np.array([trial.trace[1] for trial in trials])
            low, high = np.quantile(paths, [0.05, 0.95], axis=0)
            means = {"mean_utility": paths.mean(axis=0), "p05": low, "p95": high}
            running.append(pd.DataFrame({"name": score.name, "day": days, **means}))
            assert counts is not None
            windows.append(window_table(score.name, window, trials[0].bids, counts))
        return {
            "strategies": frame(list(map(asdict, self.strategies))),
            "runs": frame(runs),
            "running": pd.concat(running, ignore_index=True),
            "window": pd.concat(windows, ignore_index=True),
        }

    def summary(self) -> list[str]:
        honest, *others = self.strategies
        name = self.scenario.ev_names[self.ev - 1]
        winners = sorted((s for s in others if s.gain_ci[0] > 0), key=lambda s: -s.gain)
        level = [s.name for s in others if abs(s.gain) < 1e-9]
        unclear = [
            s.name for s in others if s.gain_ci[0] <= 0 < s.gain_ci[1] and s.name not in level
        ]
        verdict = f"No strategy tried is shown to beat truthful over {self.days:,} days."
        if winners:
            best, (low, high) = winners[0], winners[0].gain_ci
            verdict = (
                f"{best.name} beats truthful over {self.days:,} days, by {best.gain:.4g} $/day "
                f"(95% interval {low:.4g} to {high:.4g})."
            )
        lines = [
            verdict,
            f"EV {self.ev} ({name}) earns {honest.mean_utility:.4g} $/day when truthful. Figures "
            f"are estimated from {self.replications:,} run(s) on the same deadlines.",
        ]
        if level:
            lines.append(f"In these runs, earning just what truthful earns: {', '.join(level)}.")
        if unclear:
            lines.append(f"These runs cannot tell a gain from a loss for: {', '.join(unclear)}.")
        if not self.exact:
            lines.append("Payments rest on sampled outcomes; the intervals include that error.")
        return [*lines, "A few strategies prove nothing: audit searches them all.", *self._notes()]


def _run_row(name: str, replication: int, trial: Trial) -> dict[str, Any]:
    keys = ("utility", "system_cost", "penalty_days", "missed_deadlines")
    return {
        "name": name,
        "replication": replication,
        **{key: getattr(trial, key) for key in keys},
        "parts": dict(zip(PARTS, trial.parts.tolist(), strict=True)),
    }


def compare(
    scenario: ScenarioSource = "paper",
    strategies: Iterable[StrategyLike] | StrategyLike | None = None,
    *,
    ev: int = 1,
    days: int | None = None,
    replications: int = 20,
    seed: int = 0,
    jobs: int = 1,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Comparison:
    """Each strategy's gain over truthful for EV `ev`, from 1. The others keep their strategies."""
    scenario = load_scenario(scenario)
    days, study = horizon(scenario, days), ev_index(scenario, ev)
    whole("replications", replications, 1, MAX_REPLICATIONS)
    specs = _specs(strategies)
    make = functools.partial(Market, scenario, solver=solver, settlement=settlement, study=study)
    market = make()
    for spec in specs:  # a bad parameter or bid is refused before any long work
        for kind in market.days:
            market.players(kind, Seeds(seed), spec)[study].bid()

    def work(which: int, runs: range) -> list[Trial]:
        return play(make() if shared is None else shared, specs[which], days, seed, runs)

    shared = market if whole("jobs", jobs, 1, MAX_JOBS) == 1 else None
    pieces = min(replications, -(-jobs // len(specs)))
    cuts = np.linspace(0, replications, pieces + 1).astype(int).tolist()
    tasks = [(i, range(*cuts[k : k + 2])) for i in range(len(specs)) for k in range(pieces)]
    answers = in_processes(work, tasks, jobs, [*specs, *plugins_of(scenario)])
    trials: list[list[Trial]] = [[] for _ in specs]
    for part, (which, _) in zip(track(answers, "Strategies", len(tasks)), tasks, strict=True):
        trials[which] += part
    return Comparison(
        scenario=scenario,
        ev=ev,
        days=days,
        replications=replications,
        seed=seed,
        exact=all(own[0].exact for own in trials),
        strategies=[
            _score(market, spec.label, own, trials[0], days)
            for spec, own in zip(specs, trials, strict=True)
        ],
        _trials=trials,
    )._made_with(specs, solver=solver, settlement=settlement)


def _specs(strategies: Any) -> list[StrategySpec]:
    if isinstance(strategies, str | dict | Strategy | type):
        strategies = [strategies]
    given = DEFAULT_STRATEGIES if strategies is None else strategies
    specs: list[StrategySpec] = []
    for spec in map(StrategySpec.of, ("truthful", *given)):
        twin = next((held for held in specs if held.label == spec.label), None)
        if twin is None or type(twin.build()) is not type(spec.build()):
            specs.append(spec)
    return specs


def _score(
    market: Market, name: str, trials: Sequence[Trial], baseline: Sequence[Trial], days: int
) -> StrategyScore:
    def mean(key: str) -> Any:
        return np.mean([getattr(trial, key) for trial in trials], axis=0).tolist()

    earned = gain(market, trials, baseline, days)
    fined = sum(trial.penalty_days > 0 for trial in trials)
    change = np.array(
        [t.system_cost - b.system_cost for t, b in zip(trials, baseline, strict=True)]
    )
    return StrategyScore(
        name=name,
        mean_utility=mean("utility"),
        gain=earned.mean,
        gain_ci=earned.ci,
        gain_before_fines=earned.before_fines,
        gain_before_fines_ci=earned.before_fines_ci,
        sampling_error=earned.sampling_error,
        fined_runs=fined,
        fined_share_ci=share_interval(fined, len(trials)),
        expected_fine_ci=expected_fine(market, trials, days),
        penalty_days=mean("penalty_days"),
        missed_deadlines=mean("missed_deadlines"),
        parts=dict(zip(PARTS, mean("parts"), strict=True)),
        mean_system_cost=mean("system_cost"),
        system_cost_change=float(change.mean()),
        system_cost_change_ci=(0.0, 0.0) if trials is baseline else mean_interval(change),
    )
