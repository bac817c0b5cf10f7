"""A deviation played against the truth in the simulator, on the same deadlines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.payoffs import DISTANT_DAYS
from market_sim.analysis.gains import Gain, gain
from market_sim.analysis.statistics import Interval, mean_interval
from market_sim.analysis.trials import Trial
from market_sim.dispatch.outcomes import quantiles
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.model import MarketModel
from strategies.spec import StrategySpec
from strategies.view import Floats


@dataclass(frozen=True)
class Replay:
    """A lie that the audit found, as the simulator played it.

    Attributes:
        runs: The number of runs.
        days: The number of days in each.
        gain: The gain over `truthful`, in $ a day.
        gain_ci: Its 95% interval.
        gain_before_fines: The gain with fines left out, in $ a day.
        gain_before_fines_ci: Its 95% interval.
        fined_runs: The number of runs with any fine.
        system_cost_change: What the lie adds to the system cost, in $ a day.
        system_cost_change_ci: Its 95% interval.
        agrees: True if the runs bear out the audit's own figure.
    """

    runs: int
    days: int
    gain: float
    gain_ci: Interval
    gain_before_fines: float
    gain_before_fines_ci: Interval
    fined_runs: int
    system_cost_change: float
    system_cost_change_ci: Interval
    agrees: bool = True


def replay(game: Game, own: Sequence[Trial], honest: Sequence[Trial], days: int) -> Replay:
    return replay_of(gain(game.market, own, honest, days), own, days)


def replay_of(earned: Gain, own: Sequence[Trial], days: int) -> Replay:
    return Replay(
        runs=len(own),
        days=days,
        gain=earned.mean,
        gain_ci=earned.ci,
        gain_before_fines=earned.before_fines,
        gain_before_fines_ci=earned.before_fines_ci,
        fined_runs=sum(trial.penalty_days > 0 for trial in own),
        system_cost_change=earned.system_cost_change.mean,
        system_cost_change_ci=earned.system_cost_change.ci,
    )


def paired(own: Sequence[Trial], honest: Sequence[Trial]) -> np.ndarray:
    """Each run's gain, fines included."""
    return np.array([a.utility - b.utility for a, b in zip(own, honest, strict=True)])


def distant_gain(game: Game, lie: Lie, days: int, runs: range) -> tuple[float, Interval]:
    """The gain once the window has closed in, which no run can wait for: the least of those from
    each of the distant days, after a history of the same reports."""

    def utility(spec: StrategySpec, law: Floats, start: int, run: int) -> float:
        model = MarketModel.within(game.market, Seeds(game.seed, run), spec)
        contract, rng = model.iso.contracts[game.kind], np.random.default_rng([game.seed, run])
        laws = game.laws(law)
        contract.days = start
        contract.counts = rng.multinomial(start, laws / laws.sum(axis=1, keepdims=True))
        if contract.memory:
            drawn = [quantiles(each, rng.random(contract.memory)) for each in laws]
            contract.recent = np.column_stack(drawn).astype(contract.recent.dtype)
        model.advance(days)
        return float(model.ledger.mean("utility")[game.ev])

    spec, found = StrategySpec.of(lie.strategy()), []
    for start in DISTANT_DAYS:
        own = np.array([utility(spec, lie.law, start, run) for run in runs])
        gains = own - [utility(TRUTHFUL, game.truth, start, run) for run in runs]
        found.append((float(gains.mean()), mean_interval(gains)))
    gain, (low, high) = min(found, key=lambda each: each[1][0])
    return gain, (low - game.margin(lie.bid), high + game.margin(lie.bid))
