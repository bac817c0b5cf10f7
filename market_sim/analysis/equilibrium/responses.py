"""One EV's best response to the others' strategies, from a menu or from the audit's search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from market_sim.analysis.audit.fleet_payoffs import FleetPayoffs
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.regret import LongRunGains, contract_gain
from market_sim.analysis.audit.study import Study
from market_sim.analysis.gains import Evidence, weigh
from market_sim.analysis.gains.stakes import cost_under_shocks
from market_sim.analysis.statistics import Estimate, mean_estimate
from market_sim.analysis.trials import Trial, play
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule
from market_sim.runtime.errors import InfeasibleError
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import DEFAULT_DAYS
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec

# An EV weighs many changes, and a 95% interval would let one in forty pass by chance. So its low
# end must clear the tolerance from this many times as far: over three standard errors.
_CAUTION = 1.7
_RUN_CELLS = 300_000  # days × EVs × periods, over all the runs of one strategy
_REPORT_RUNS = 200  # for each full run
_MORE_RUNS = (1, 4)
_FEWEST = 12  # runs to confirm a switch, since a handful can agree by chance
_CONFIRMING = 2**24  # replications from here on measure a choice, and those below make it


@dataclass(frozen=True)
class Response:
    """The best other strategy found, and its gain in $ a day over the present one."""

    strategy: StrategySpec
    gain: Estimate
    ceiling: float  # on the gain of any strategy that was allowed
    worthwhile: bool  # whether the gain clears the tolerance by more than chance explains


@dataclass(frozen=True)
class Responder:
    """`menu` is None for the audit's search, and `days` is None for the long run."""

    menu: Sequence[StrategySpec] | None
    days: int | None
    seed: int
    effort: float
    tolerance: float
    solver: Solver | None
    settlement: SettlementRule | None

    def best_response(self, day: Scenario, ev: int) -> Response:
        """That of EV `ev`, from 0, to the strategies that `day` gives the others."""
        if self.menu is not None:
            return self._over_contract(day, ev, self.menu)
        study = Study(
            day,
            ev,
            days=self.days,
            seed=self.seed,
            effort=self.effort,
            solver=self.solver,
            settlement=self.settlement,
        )
        (game,), long_run = study.games.values(), study.long_run
        lie = StrategySpec.of(long_run.strategy) if long_run.replay else TRUTHFUL
        if self.days is None or game.declared.memoryless:
            return self._in_long_run(game, long_run, lie)
        short = study.finite_horizon
        rider = StrategySpec.of(short.strategy)
        if not game.declared.pays_as_in_paper:
            return replace(self._over_contract(day, ev, [TRUTHFUL, lie, rider]), ceiling=math.inf)
        # The audit has measured its lie already, on runs that did not choose it.
        held = contract_gain(study.payoffs[game.kind], self.days)
        best = Estimate(short.gain, *short.gain_ci)
        extra = Estimate() if rider.label == day.evs[ev].strategy.label else best - held
        offers = [(TRUTHFUL, Estimate() - held), (rider, extra)]
        return _best([self._response(each, gain, math.inf) for each, gain in offers])

    def _in_long_run(self, game: Game, long_run: LongRun, lie: StrategySpec) -> Response:
        """The better of the truth and the `lie` of the audit's verdict."""
        day, ev, present = game.day, game.ev, game.day.evs[game.ev].strategy
        ceiling = long_run.gain_bracket[1]
        if lie.label == present.label:
            return self._response(present, Estimate(), ceiling - long_run.gain)
        gain_of = LongRunGains(game)
        own = gain_of(present)
        if own is None:  # it has no long run to be judged by
            return replace(self._over_contract(day, ev, [TRUTHFUL, lie]), ceiling=math.inf)
        options = [TRUTHFUL] if lie is TRUTHFUL else [TRUTHFUL, lie]
        gains = [(each, gain_of(each, present)) for each in options]
        found = [self._response(each, gain, ceiling - own.low) for each, gain in gains if gain]
        if math.isinf(own.mean):  # every way out of endless fines gains without limit
            return found[-1]
        return _best(found)

    def _response(self, strategy: StrategySpec, gain: Estimate, ceiling: float) -> Response:
        margin = 0.0 if gain.low == gain.mean else _CAUTION * (gain.mean - gain.low)
        return Response(
            strategy, gain, max(ceiling, gain.mean), gain.mean - margin > self.tolerance
        )

    def _market(self, day: Scenario, ev: int) -> Market:
        return Market(day, solver=self.solver, settlement=self.settlement, study=ev)

    def _runs(self, day: Scenario) -> int:
        cells = (self.days or DEFAULT_DAYS) * len(day.evs) * day.periods
        return max(3, round(np.clip(_RUN_CELLS / cells, 4, 20) * self.effort))

    def _over_contract(self, day: Scenario, ev: int, options: Sequence[StrategySpec]) -> Response:
        """Chosen on some runs and measured on others, so that luck in the choice earns nothing."""
        market, days = self._market(day, ev), self.days or DEFAULT_DAYS
        present = day.evs[ev].strategy
        played: dict[tuple[int, range], list[Trial]] = {}

        def evidence(spec: StrategySpec, runs: range) -> Evidence:
            if (id(spec), runs) not in played:
                played[id(spec), runs] = play(market, spec, days, self.seed, runs)
            return Evidence(market, played[id(spec), runs], days)

        def gain(spec: StrategySpec, first: int, count: int) -> Estimate:
            runs = range(first, first + count)
            own, base = evidence(spec, runs), evidence(present, runs)
            return weigh(own, base, _REPORT_RUNS * self._runs(day)).total

        rivals = []
        for spec in options:
            try:
                if identity(spec) != identity(present):
                    rivals.append((spec, gain(spec, 0, self._runs(day))))
            except InfeasibleError:  # a bid that the ISO cannot clear is no response
                continue
        rivals.sort(key=lambda each: -each[1].mean)
        found = []
        for spec, seen in rivals:
            response = replace(self._response(spec, seen, seen.high), worthwhile=False)
            for factor in _MORE_RUNS:
                if response.gain.mean > self.tolerance and not response.worthwhile:
                    seen = gain(spec, _CONFIRMING * factor, factor * max(_FEWEST, self._runs(day)))
                    response = self._response(spec, seen, seen.high)
            found.append(response)
            if response.worthwhile:
                break
        ceiling = max((each.ceiling for each in found), default=0.0)
        idle = Response(present, Estimate(), 0.0, worthwhile=False)
        return replace(_best([idle, *found]), ceiling=max(ceiling, 0.0))

    def system_cost(self, day: Scenario) -> Estimate:
        """Computed from the laws of the reports, or else simulated over the contract."""
        payoffs = FleetPayoffs(
            day, [0], seed=self.seed, solver=self.solver, settlement=self.settlement
        )
        if payoffs.reporting({}).known.all():
            return payoffs.system_cost({})
        runs, days = range(self._runs(day)), self.days or DEFAULT_DAYS
        trials = play(payoffs.market, day.evs[0].strategy, days, self.seed, runs)
        cost = mean_estimate(np.array([trial.system_cost for trial in trials]))
        return cost_under_shocks(cost, payoffs.market, sum(trial.dispatched for trial in trials))

    def check(self, day: Scenario, evs: Sequence[int]) -> None:
        """Refuse a bad parameter or bid in the menu, before any long work."""
        market = self._market(day, evs[0])
        for spec in self.menu or ():
            for ev in evs:
                market.player(next(iter(market.days)), ev, Seeds(self.seed), spec).bid()


def _best(found: Sequence[Response]) -> Response:
    return max(found, key=lambda each: (each.worthwhile, each.gain.mean))


def identity(spec: StrategySpec) -> tuple[str, int, int]:
    """Equal for two recipes of one strategy."""
    return spec.label, id(spec.find()), id(spec.original)
