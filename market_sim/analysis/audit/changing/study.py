"""One EV under one rule, in a market whose prices or bids change."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from market_sim.analysis.audit.budget import Budget, budget
from market_sim.analysis.audit.changing import verdict
from market_sim.analysis.audit.changing.days import ExaminedDays
from market_sim.analysis.audit.changing.honest import HonestRuns
from market_sim.analysis.audit.changing.plans import daily_gains
from market_sim.analysis.audit.efficiency import Efficiency
from market_sim.analysis.audit.finite_horizon.by_length import split
from market_sim.analysis.audit.finite_horizon.gain import FiniteHorizon
from market_sim.analysis.audit.game import TRUTHFUL
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.rationality import (
    Rationality,
    after_fines,
    false_alarms,
    honest_utility,
)
from market_sim.analysis.audit.regret import Regret, shortfall
from market_sim.analysis.audit.replay import Replay, replay_of
from market_sim.analysis.audit.study import MAX_DAYS, Study
from market_sim.analysis.changing_trials import play_changing
from market_sim.analysis.gains import Evidence, Gain, weigh
from market_sim.analysis.gains.stakes import pay_under_shocks
from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.statistics import (
    Estimate,
    Interval,
    mean_estimate,
    weighted_means,
)
from market_sim.analysis.trials import Trial
from market_sim.dispatch import Solver, optimal_plan
from market_sim.mechanism import SettlementRule
from market_sim.runtime.limits import MAX_SEED, whole
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.scenario.daily import ACTUAL_KEYS
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.market import Market, series_notes, weather_notes
from market_sim.simulation.model import MarketModel
from strategies.spec import StrategySpec

_RUNS = 6
_REPORT_RUNS = 4000


@dataclass(frozen=True)
class TriedLie:
    """A strategy that sees no later day, played over the contract, in `Audit.lies_tried`.

    Attributes:
        strategy: The lie as a table, which a scenario's `strategy` takes.
        gain: The gain over `truthful`, in $ a day.
        gain_ci: Its 95% interval.
        gain_before_fines: The gain with fines left out, in $ a day.
        gain_before_fines_ci: Its 95% interval.
    """

    strategy: StrategyTable
    gain: float
    gain_ci: Interval
    gain_before_fines: float
    gain_before_fines_ci: Interval


class ChangingStudy:
    """Answers what `Study` does. `days` defaults to all of a series, and `ev` counts from 0."""

    def __init__(
        self,
        scenario: Scenario,
        ev: int,
        *,
        days: int | None = None,
        seed: int = 0,
        effort: float = 1.0,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
        like: "ChangingStudy | None" = None,
    ) -> None:
        self._given, self.scenario, self.ev = scenario, _as_drawn(scenario), ev
        self.days = whole("days", horizon(self.scenario, days), 1, MAX_DAYS)
        self.seed, self.counts = whole("seed", seed, 0, MAX_SEED), split(scenario, self.days)
        self.solver, self._settlement = None if solver is optimal_plan else solver, settlement
        self.market = Market(self.scenario, solver=self.solver, settlement=settlement, study=ev)
        lent = like.examined.studies if like else {}

        def study(day: int, market: Scenario) -> Study:
            same = day in lent and lent[day].scenario.fleet == market.fleet
            made = partial(Study, seed=seed, effort=effort, solver=solver, settlement=settlement)
            return made(market, ev, like=lent[day] if same else None)

        self.examined: ExaminedDays = ExaminedDays(self.market, self.days, self.seed, study)
        first, self.game = next(iter(self.examined.studies.values())), self.examined.payoffs(1).game
        self.effort, self.on_trust = first.effort, first.on_trust
        self._runs = self.game.scaled(_RUNS, 4)
        self._trials: dict[str, list[Trial]] = {}
        self._gains: dict[str, Gain] = {}

    def _play(self, spec: StrategySpec) -> list[Trial]:
        """Its runs: a half to measure it, and a half to choose it. Whatever else will
        be needed is played beside it, so that each day's market is made once."""
        if spec.label not in self._trials:
            wanted = {each.label: each for each in (spec, TRUTHFUL, *self._simple_lies)}
            new = [each for label, each in wanted.items() if label not in self._trials]
            played = play_changing(self.market, new, self.days, self.seed, range(2 * self._runs))
            self._trials |= {each.label: own for each, own in zip(new, played, strict=True)}
        return self._trials[spec.label]

    def _evidence(self, spec: StrategySpec) -> Evidence:
        return Evidence(self.market, self._play(spec)[: self._runs], self.days)

    @cached_property
    def _honest(self) -> Evidence:
        return self._evidence(TRUTHFUL)

    def _gain(self, spec: StrategySpec) -> Gain:
        if spec.label not in self._gains:
            own = self._honest if spec == TRUTHFUL else self._evidence(spec)
            base = own if spec == TRUTHFUL else self._honest.shared()
            self._gains[spec.label] = weigh(own, base, self.game.scaled(_REPORT_RUNS, 100))
        return self._gains[spec.label]

    def _replay(self, strategy: StrategyTable) -> Replay:
        spec = StrategySpec.of(strategy)
        return replay_of(self._gain(spec), self._play(spec)[: self._runs], self.days)

    @cached_property
    def _long_run(self) -> tuple[LongRun, dict[int, Lie]]:
        return verdict.long_run(self.market, self.examined, self._replay)

    @property
    def long_run(self) -> LongRun:
        return self._long_run[0]

    @property
    def plan(self) -> dict[int, Lie]:
        """The best long-run lie found, day by day."""
        return self._long_run[1]

    @cached_property
    def _simple_lies(self) -> list[StrategySpec]:
        """The built-in strategies that are made for such a market."""
        tables: list[StrategyTable] = []
        if self.scenario.daily and self.scenario.mechanism.rebid_days:
            tables.append({"name": "timing"})
        if not self.examined.declared.never_fines:
            tables.append({"name": "window-rider", "days": max(self.counts.values())})
        return list(map(StrategySpec.of, tables))

    @property
    def knows_later_prices(self) -> bool:
        """Whether the long-run lie's bids were chosen with later days' prices in view."""
        each_day = self.scenario.mechanism.rebid_days == 1 and self.examined.declared.never_fines
        planned = self.long_run.strategy["name"] == "planned"
        return planned and self.scenario.daily is not None and not each_day

    @cached_property
    def _contenders(self) -> list[StrategySpec]:
        lasting = self.long_run.replay is not None and not self.knows_later_prices
        return [StrategySpec.of(self.long_run.strategy)] * lasting + self._simple_lies

    @property
    def lies_tried(self) -> list[TriedLie]:
        """The strategies that were played over the contract."""
        return list(map(self._tried, self._contenders))

    def _tried(self, spec: StrategySpec) -> TriedLie:
        days, table, exact = self.examined, _table(spec), None
        if days.declared.memoryless and table == self.long_run.strategy and self.long_run.exact:
            exact = self.long_run.gain
        elif days.declared.memoryless and spec.name == "timing" and self._known:
            model, plan = MarketModel.within(self.market, Seeds(self.seed), spec), {}
            for day in days.stand_in:  # its bids follow the prices alone, and it reports the truth
                plan[day] = Lie.bidding(
                    days.payoffs(day).game.truth, model.begin_day().bids[self.ev]
                )
            exact = sum(daily_gains(days, plan).values()) / self.days
        if exact is not None:
            return TriedLie(table, exact, (exact, exact), exact, (exact, exact))
        gain = self._gain(spec)
        return TriedLie(table, gain.mean, gain.ci, gain.before_fines, gain.before_fines_ci)

    @cached_property
    def finite_horizon(self) -> FiniteHorizon:
        """The best of `lies_tried` on the choosing runs, unless the truth is proved to be."""

        def earned(spec: StrategySpec) -> float:
            mean = np.mean([trial.utility for trial in self._play(spec)[self._runs :]])
            return float(mean) + self.long_run.tolerance * (spec == TRUTHFUL)

        found = self.long_run
        proved = found.verdict == "holds" and found.every_day_examined
        proved &= self.examined.declared.memoryless
        if proved or (best := max([TRUTHFUL, *self._contenders], key=earned)) == TRUTHFUL:
            return FiniteHorizon(self.days)
        tried, risks = self._tried(best), self._gain(best).risks
        return FiniteHorizon(
            days=self.days,
            gain=tried.gain,
            gain_ci=tried.gain_ci,
            strategy=tried.strategy,
            runs=len(risks.fines),
            fined_share=float((risks.fines > 0).mean()),
            missed_share=risks.late.mean,
            false_report_share=risks.false.mean,
            replay=self._replay(tried.strategy),
        )

    def regret(self) -> Regret:
        """Over the contract, unless the EV is truthful. NaN if its strategy differs by day type."""
        present, *others = {day.evs[self.ev].strategy for day in self.market.days.values()}
        if others:
            return Regret(math.nan, (0.0, math.inf), self.days)
        if present == TRUTHFUL:
            best = Estimate(self.long_run.gain, *self.long_run.gain_bracket)
            return shortfall(best, Estimate(), None)
        best = Estimate(self.finite_horizon.gain, self.finite_horizon.gain_ci[0], math.inf)
        return shortfall(best, self._gain(present).total, self.days)

    @property
    def _known(self) -> bool:
        """Whether the examined days give the honest figures exactly, with no need to simulate."""
        days, games = self.examined, self.examined.games.values()
        exact = all(g.plan.exact and (g.declared.has_true_up or g.charge_known) for g in games)
        return exact and days.complete and days.steady and self.examined.declared.fixes_long_run

    def rationality(self) -> Rationality:
        days = self.examined
        if self._known:
            each = (honest_utility(days.payoffs(d), 1) * share for d, share in days.weights.items())
            earned = sum(each, Estimate())
        else:
            trials = self._play(TRUTHFUL)
            earned = mean_estimate(np.array([trial.utility_before_fines for trial in trials]))
            earned = pay_under_shocks(earned, self.market, self.days * len(trials))
            if not trials[0].exact:  # all runs share each day's sample, whose error the days show
                incomes = [t.daily_income for t in trials if t.daily_income is not None]
                error = mean_estimate(np.mean(incomes, axis=0)) if incomes else self._sampled()
                earned = earned.widened(error.mean - error.low, error.high - error.mean)
        if not days.declared.fixes_fines:
            risks = self._gain(TRUTHFUL).risks
            return after_fines(earned, [(self.days, (risks.fines, risks.fine, (np.nan, np.nan)))])
        games, rules = days.by_kind, self.market.rules
        parts = [(n, false_alarms(games[kind], rules, n)) for kind, n in self.counts.items()]
        return after_fines(earned, parts)

    def _sampled(self) -> Estimate:
        """Without a series all days of a kind share one sample, and so one error."""
        return honest_utility(self.examined.payoffs(1), self.days)

    @cached_property
    def honest_runs(self) -> HonestRuns:
        game, steady = self.game, self.examined.steady
        fleets = [day.evs for day in self.market.days.values()]
        others = (ev for evs in fleets for number, ev in enumerate(evs) if number != self.ev)
        truthful = steady and game.solver is None and all(e.strategy == TRUTHFUL for e in others)
        runs = range(self._runs)
        return HonestRuns(self.market, self.days, self.seed, runs, truthful_bids=truthful)

    def efficiency(self) -> Efficiency:
        return self.honest_runs.efficiency()

    def budget(self) -> Budget:
        if not self._known:
            return self.honest_runs.budget()
        parts = {str(day): budget(game, 1) for day, game in self.examined.games.items()}
        weights = {str(day): weight for day, weight in self.examined.weights.items()}
        first = next(iter(parts.values()))
        means = weighted_means(parts, weights, *vars(first))
        priced = min(part.evs_priced for part in parts.values())
        return replace(replace(first, **means), evs_priced=priced)

    @property
    def samples(self) -> int:
        """0 when outcomes are enumerated."""
        return max(study.samples for study in self.examined.studies.values())

    @cached_property
    def idle_fines(self) -> list[str]:
        return idle_fines(self.scenario, self.days, self._settlement)

    def notes(self) -> list[str]:
        given, market = self._given, self.market
        cases = {
            f"The market has other days after day {self.days:,}, and nothing is proved about them. "
            "Raise --days to include them.": not self.examined.all_met,
            "The recorded deadlines were not used: the audit draws them from each EV's "
            "distribution. Use run or compare to replay the record.": given.deadlines.source
            == "replay",
            "The series of what really happened were not used: the audit is about what an EV can "
            "expect.": bool(given.daily and given.daily.actual),
            "Other EVs' bids may follow the prices, their past or chance. The bounds are for the "
            "bids that they made in the first run.": not self.examined.steady,
        }
        own = [note for game in self.examined.games.values() for note in game.market.refuted]
        own += [*market.refuted, *market.warnings, *series_notes(given)]
        own += weather_notes(self.scenario) + self.market.overload_notes()
        applying = (note for note, applies in cases.items() if applies)
        return [*self.idle_fines, *applying, *dict.fromkeys(own)]


def _table(spec: StrategySpec) -> StrategyTable:
    data = spec.as_data()
    return {"name": data} if isinstance(data, str) else data


def _as_drawn(scenario: Scenario) -> Scenario:
    """Without what was recorded: the deadlines, and the days' actual demand and prices."""
    daily = scenario.daily
    if daily is not None and daily.actual:
        usual = {kind: scenario.on(kind).grid.demand_kwh for kind in scenario.day_shares}
        demand = tuple(usual[scenario.kind_of(day)] for day in range(1, daily.days + 1))
        expected = {} if daily.series else {"demand_kwh": demand}  # some series must give the days
        daily = daily.model_copy(update=dict.fromkeys(ACTUAL_KEYS) | expected)
    drawn = scenario.deadlines.model_copy(update={"source": "drawn"})
    return scenario.model_copy(update={"deadlines": drawn, "daily": daily})
