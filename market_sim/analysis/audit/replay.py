"""A deviation played against the truth in the simulator, on the same deadlines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.payoffs import DISTANT_DAY
from market_sim.analysis.statistics import Interval, mean_interval
from market_sim.analysis.trials import Trial, gain, play
from market_sim.mechanism import Payments, SettlementFacts
from market_sim.simulation.market import Market
from strategies.spec import StrategySpec


@dataclass(frozen=True)
class Replay:
    """In $ a day, with 95% intervals. `agrees` says whether it bears out the audit's own figure."""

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
    earned = gain(game.market, own, honest, days)
    change = np.array([a.system_cost - b.system_cost for a, b in zip(own, honest, strict=True)])
    return Replay(
        runs=len(own),
        days=days,
        gain=earned.mean,
        gain_ci=earned.ci,
        gain_before_fines=earned.before_fines,
        gain_before_fines_ci=earned.before_fines_ci,
        fined_runs=sum(trial.penalty_days > 0 for trial in own),
        system_cost_change=float(change.mean()),
        system_cost_change_ci=mean_interval(change),
    )


def paired(own: Sequence[Trial], honest: Sequence[Trial]) -> np.ndarray:
    """Each run's gain, fines included."""
    return np.array([a.utility - b.utility for a, b in zip(own, honest, strict=True)])


def distant_gain(game: Game, lie: Lie, days: int, runs: range) -> tuple[float, Interval]:
    """The gain under a user's rule once the window has closed in, which no run can wait for."""

    def played(spec: StrategySpec, outside: bool) -> list[Trial]:
        def rule(facts: SettlementFacts) -> Payments:
            flags = facts.outside.copy()
            flags[:, game.ev] = outside
            return game.auction.settlement(
                replace(facts, day=facts.day + DISTANT_DAY, outside=flags)
            )

        market = Market(game.day, solver=game.solver, settlement=rule, study=game.ev)
        return play(market, spec, days, game.seed, runs)

    own = played(StrategySpec.of(lie.strategy()), not lie.consistent)
    gains = paired(own, played(TRUTHFUL, False))
    low, high = mean_interval(gains)
    return float(gains.mean()), (low - game.margin(lie.bid), high + game.margin(lie.bid))
