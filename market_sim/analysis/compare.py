"""`compare`: swap one EV's strategy while every deadline stays the same."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from market_sim.analysis import lean_runs
from market_sim.analysis.changing_trials import play_changing
from market_sim.analysis.days import day_labels
from market_sim.analysis.gains import Evidence, Gain, weigh
from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.labels import (
    BASELINE,
    description,
    labelled_specs,
    unique_labels,
    unique_names,
)
from market_sim.analysis.profiles import window_table
from market_sim.analysis.result import Result, frame, plain
from market_sim.analysis.statistics import Interval, mean_interval, share_interval
from market_sim.analysis.trials import Trial, play
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule, public_rules
from market_sim.runtime.limits import MAX_REPLICATIONS, whole
from market_sim.runtime.progress import announce, track
from market_sim.runtime.seeds import Seeds
from market_sim.runtime.workers import MAX_JOBS, in_processes, one_thread
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.scenario import plugins_of
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.ledger import PARTS
from market_sim.simulation.market import Market, ev_index, series_notes
from strategies.spec import StrategyLike
from strategies.view import Floats

DEFAULT_STRATEGIES = (
    "underbid",
    "overbid",
    "overbid:reports=truthful",
    "misreport",
    "greedy",
    "greedy:stay_inside=true",
    "overbid:share=0.5,reports=truthful",
)

# The most that is added for each replication asked for, while a gain is in doubt.
_REPORT_RUNS = 400
_FULL_RUNS, _DEAR_RUNS = 64, 8
_LONG = 300_000_000  # runs × days × EVs × periods
_YEAR_OF_TEN = 3650  # EV-days: a larger run counts as more than one


@dataclass(frozen=True)
class StrategyScore:
    """One strategy's figures, in `Comparison.strategies`.

    Money is the best estimate of its expectation, so it counts fines that no run met.

    Attributes:
        name: The strategy's name, with its parameters.
        mean_utility: The EV's expected utility, in $ a day.
        gain: That utility less the one of `truthful`, in $ a day.
        gain_ci: The gain's 95% interval.
        gain_before_fines: The gain with both sides' fines left out, in $ a day.
        gain_before_fines_ci: Its 95% interval.
        sampling_error: The standard error that sampled outcomes add to the gain, in $ a day. The
            gain's intervals include it.
        fined_runs: The number of replications with any fine.
        fined_share_ci: A 95% interval for `fined_share`.
        expected_fine_ci: A 95% interval for the expected fine, in $ a day.
        penalty_days: The number of days with a fine, as a mean over the replications.
        missed_deadlines: The number of days with a late report, likewise.
        parts: The five signed parts of `mean_utility`, in $ a day, as in `EVAccount`.
        mean_system_cost: The system cost, in $ a day.
        system_cost_change: That cost less the one under `truthful`, in $ a day.
        system_cost_change_ci: Its 95% interval.
        settled: False if the runs cannot tell whether the strategy beats `truthful`.
        runs: The number of runs of the whole market: the replications, and any that were added.
        fine_method: How the expected fine was found: `computed`, `report-only runs`, `full runs` or
            `none`.
        fine_runs: The number of runs behind `fined_share`.
        fined_share: The share of those runs with any fine.
        label: Its name in tables and plots: yours, or else one made from the description.
        description: What the strategy says that it does.
    """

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
    settled: bool
    runs: int
    fine_method: str
    fine_runs: int
    fined_share: float
    label: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """What `compare` returns.

    Attributes:
        scenario: The market that was studied.
        ev: The EV that was studied, counted from 1.
        days: The number of days in each run.
        replications: The number of runs that was asked for.
        seed: The seed that was used.
        exact: True if the payments count every outcome, and False if they rest on a sample.
        strategies: The figures of each strategy. The first is `truthful`.
    """

    command = "compare"

    scenario: Scenario = field(repr=False)
    ev: int
    days: int
    replications: int
    seed: int
    exact: bool
    strategies: list[StrategyScore]
    _trials: list[list[Trial]] = field(repr=False)
    _fine_timings: list[Floats] = field(repr=False)
    _idle_fines: list[str] = field(repr=False)

    @property
    def options(self) -> dict[str, Any]:
        names = [spec.label for spec in self._specs[1:]] or ["truthful"]
        keys = ("ev", "days", "replications", "seed")
        return {"strategies": names} | {key: getattr(self, key) for key in keys}

    @property
    def notes(self) -> list[str]:
        """Warnings and caveats, as sentences."""
        notes = {
            note: score.name
            for score, trials in reversed(list(zip(self.strategies, self._trials, strict=True)))
            for trial in trials
            for note in trial.notes
        }
        dispatched = min(trials[0].dispatched for trials in self._trials)
        own = [f"{name}: {note}" for note, name in reversed(notes.items())]
        sampled = lean_runs.sampling_note(dispatched, self.days)
        return [*self._idle_fines, *own, *sampled, *series_notes(self.scenario)]

    def to_dict(self) -> dict[str, Any]:
        scores = list(map(asdict, self.strategies))
        extra = {"exact": self.exact, "notes": self.notes}
        return plain(self.options | {"strategies": scores} | extra)

    def tables(self) -> dict[str, pd.DataFrame]:
        window = public_rules(self.scenario).window
        runs, running, windows = [], [], []
        for score, trials, due in zip(
            self.strategies, self._trials, self._fine_timings, strict=True
        ):
            runs += [_run_row(score.name, number, trial) for number, trial in enumerate(trials)]
            days, _, counts = trials[0].trace
            paths = np.array([trial.trace[1] for trial in trials])
            low, high = np.quantile(paths, [0.05, 0.95], axis=0)
            means = {"mean_utility": paths.mean(axis=0), "p05": low, "p95": high}
            means["expected_utility"] = _expected_path(score, trials, due)
            running.append(pd.DataFrame({"name": score.name, "day": days, **means}))
            assert counts is not None
            bids, uses = trials[0].tested_bids, trials[0].window_uses
            windows.append(window_table(score.name, window, bids, counts, uses))
        tables = {
            "strategies": frame(list(map(asdict, self.strategies))),
            "runs": frame(runs),
            "running": pd.concat(running, ignore_index=True),
            "window": pd.concat(windows, ignore_index=True),
        }
        if self.scenario.daily is not None:
            tables["days"] = pd.concat(map(self._by_day, self.strategies), ignore_index=True)
        return tables

    def _by_day(self, score: StrategyScore) -> pd.DataFrame:
        """In a daily market, one strategy's rows of the table `days`: means over the runs, in $."""
        own, honest = self._trials[self.strategies.index(score)], self._trials[0]
        income, truthful, costs, base = (
            np.array([getattr(trial, key) for trial in trials if trial.daily_income is not None])
            for key in ("daily_income", "daily_cost")
            for trials in (own, honest)
        )
        low, high = np.transpose(
            [mean_interval(so_far) for so_far in (income - truthful).cumsum(1).T]
        )
        with np.errstate(invalid="ignore"):  # a day that breaks a ban costs inf
            change = (costs - base).mean(axis=0)
        figures = {"income": income.mean(axis=0), "gain": (income - truthful).mean(axis=0)}
        figures |= {"summed_gain_low": low, "summed_gain_high": high, "system_cost_change": change}
        return pd.DataFrame({"name": score.name} | day_labels(self.scenario, self.days) | figures)


def _expected_path(score: StrategyScore, trials: Sequence[Trial], due: Floats) -> Floats:
    """Expected utility so far. It counts fines too rare for the runs to meet, as the score does."""
    days = trials[0].trace[0]
    unfined = np.mean([trial.trace[1] + trial.fine_trace / days for trial in trials], axis=0)
    path = unfined + score.parts["penalty"] * due * days[-1] / days
    # What is left, from missed deadlines and from added runs, is the same on every day.
    return path + (score.mean_utility - path[-1])


def _run_row(name: str, replication: int, trial: Trial) -> dict[str, Any]:
    keys = ("utility", "system_cost", "penalty_days", "missed_deadlines")
    return {
        "name": name,
        "replication": replication,
        **{key: getattr(trial, key) for key in keys},
        "parts": dict(zip(PARTS, trial.parts.tolist(), strict=True)),
    }


def default_strategies(scenario: Scenario) -> list[str]:
    """The built-in lies to try. `timing` is one only where both prices and bids change."""
    timed = scenario.daily is not None and scenario.mechanism.rebid_days is not None
    return [*DEFAULT_STRATEGIES, *["timing"] * timed]


def compare(
    scenario: ScenarioSource = "paper",
    strategies: Mapping[str, StrategyLike] | Iterable[StrategyLike] | StrategyLike | None = None,
    *,
    ev: int = 1,
    days: int | None = None,
    replications: int = 20,
    seed: int = 0,
    jobs: int = 1,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Comparison:
    """Give one EV other strategies, on the same deadlines, and measure what each gains.

    The other EVs keep the strategies that the scenario gives them.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        strategies: One strategy or several. Each is a name such as `"underbid:shift=2"`, a table, a
            `Strategy` or its class. A dict such as `{"Leaves early": "underbid"}` also labels them
            in tables and plots. The default is a set of built-in lies.
        ev: The EV under study, counted from 1.
        days: The number of days. The default is 365, or all of a replayed record or a daily series.
        replications: The number of runs of each strategy. More are added where the answer is in
            doubt.
        seed: Fixes every random draw. The same seed gives the same numbers.
        jobs: The number of processes. It changes no result.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.
        settlement: A function from the facts to `Payments`, in place of the scenario's payment
            rule.

    Returns:
        Each strategy's utility, and its gain over `truthful` in $ a day, with 95% intervals.
    """
    scenario = load_scenario(scenario)
    days, study = horizon(scenario, days), ev_index(scenario, ev)
    whole("replications", replications, 1, MAX_REPLICATIONS)
    chosen = default_strategies(scenario) if strategies is None else strategies
    specs, given_labels = labelled_specs(chosen)
    make = functools.partial(
        Market, scenario, solver=solver, settlement=settlement, study=study, days=days
    )
    market = make()
    for spec in specs:  # a bad parameter or bid is refused before any long work
        for kind in market.days:
            market.players(kind, Seeds(seed), spec)[study].bid()

    if (runs := replications * len(specs)) * days * len(market.names) * scenario.periods > _LONG:
        announce(f"{runs:,} runs may take minutes. Fewer --replications or --days are quicker.")

    def work(which: int, runs: range) -> list[Trial]:
        own = make() if shared is None else shared
        if scenario.changes:
            (played,) = play_changing(own, [specs[which]], days, seed, runs)
        else:
            played = play(own, specs[which], days, seed, runs)
        return [replace(trial, spec=BASELINE) for trial in played]  # a user's class stays here

    shared = market if whole("jobs", jobs, 1, MAX_JOBS) == 1 else None
    trials: list[list[Trial]] = [[] for _ in specs]
    fleet = [entry.strategy for day in market.days.values() for entry in day.fleet]
    learners = any(spec.observes for spec in (*specs, *fleet))

    def add_runs(chosen: Sequence[int], runs: range) -> None:
        # A daily market shares out its days, unless a strategy needs them in order.
        if scenario.daily and (jobs == 1 or not learners):
            played = play_changing(market, [specs[i] for i in chosen], days, seed, runs, jobs)
            for which, part in zip(chosen, played, strict=True):
                trials[which] += part
            return
        pieces = min(len(runs), -(-jobs // len(chosen)))
        cuts = np.linspace(runs.start, runs.stop, pieces + 1).astype(int).tolist()
        tasks = [(i, range(*cuts[k : k + 2])) for i in chosen for k in range(pieces)]
        answers = in_processes(work, tasks, jobs, [*specs, *plugins_of(scenario)])
        for part, (which, _) in zip(track(answers, "Strategies", len(tasks)), tasks, strict=True):
            trials[which] += [replace(trial, spec=specs[which]) for trial in part]

    add_runs(range(len(specs)), range(replications))
    with one_thread():
        honest, *others = (Evidence(market, own, days) for own in trials)
    pairs = [(honest, honest), *((own, honest.shared()) for own in others)]
    gains: dict[int, Gain] = {}
    doubtful = list(range(len(specs)))
    while doubtful:
        with one_thread():
            for i in track(doubtful, "Rare costs", len(doubtful)):
                gains[i] = weigh(*pairs[i], _REPORT_RUNS * replications)
        runs = len(trials[0])
        doubtful = [
            i for i in doubtful if 2 * runs <= _most_runs(market, days, replications, gains[i])
        ]
        if doubtful:
            add_runs([0, *doubtful], range(runs, 2 * runs))
    names, labels = unique_names(specs), unique_labels(specs, given_labels)
    asked = [own[:replications] for own in trials]
    return Comparison(
        scenario=scenario,
        ev=ev,
        days=days,
        replications=replications,
        seed=seed,
        exact=all(own[0].exact for own in trials),
        strategies=[
            replace(
                _score(name, gains[i], gains[0], asked[i], asked[0], len(trials[i])),
                label=labels[i],
                description=description(specs[i]),
            )
            for i, name in enumerate(names)
        ],
        _trials=asked,
        _fine_timings=[own.fine_timing(gains[i].risks) for i, (own, _) in enumerate(pairs)],
        _idle_fines=idle_fines(scenario, days, settlement),
    )._made_with(specs, solver=solver, settlement=settlement)


def _most_runs(market: Market, days: int, replications: int, found: Gain) -> float:
    """Rationed by the market's size and never by the clock, so that a seed fixes the result."""
    if replications == 1 or not found.wants_trials:
        return 0
    size = max(1.0, days * max(len(market.names), 4) / _YEAR_OF_TEN)
    return min(replications * (_DEAR_RUNS if found.dear else _FULL_RUNS) / size, MAX_REPLICATIONS)


def _score(
    name: str,
    earned: Gain,
    honest: Gain,
    trials: Sequence[Trial],
    baseline: Sequence[Trial],
    runs: int,
) -> StrategyScore:
    # Added runs move truthful's means too, but its row must serve every strategy.
    parts = earned.parts + (honest.parts - earned.baseline_parts)
    fines, change = earned.risks.fines, earned.system_cost_change
    cost = np.mean([trial.system_cost for trial in trials])
    if runs > len(trials) and np.isfinite(change.mean):
        cost = np.mean([trial.system_cost for trial in baseline]) + change.mean
    fined, never = int((fines > 0).sum()), earned.risks.method == "none"
    return StrategyScore(
        name=name,
        mean_utility=float(parts.sum()),
        gain=earned.mean,
        gain_ci=earned.ci,
        gain_before_fines=earned.before_fines,
        gain_before_fines_ci=earned.before_fines_ci,
        sampling_error=earned.sampling_error,
        fined_runs=sum(trial.penalty_days > 0 for trial in trials),
        fined_share_ci=(0.0, 0.0) if never else share_interval(fined, len(fines)),
        expected_fine_ci=earned.risks.fine.ci,
        penalty_days=float(np.mean([trial.penalty_days for trial in trials])),
        missed_deadlines=float(np.mean([trial.missed_deadlines for trial in trials])),
        parts=dict(zip(PARTS, parts.tolist(), strict=True)),
        mean_system_cost=float(cost),
        system_cost_change=change.mean,
        system_cost_change_ci=change.ci,
        settled=earned.settled,
        runs=len(trials) if earned is honest else runs,
        fine_method=earned.risks.method,
        fine_runs=len(fines),
        fined_share=fined / len(fines),
    )
