"""What an EV's present strategy loses against its best response."""

import math
from dataclasses import dataclass

from market_sim.analysis.audit.fleet_payoffs import MEASURING, FleetPayoffs, estimate
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.study import Study
from market_sim.analysis.gains import Evidence, weigh
from market_sim.analysis.statistics import Estimate, Interval
from market_sim.analysis.trials import play
from strategies.spec import StrategySpec
from strategies.truthful import Truthful

_REPORT_RUNS = 4000


@dataclass(frozen=True)
class Regret:
    """In $ a day. The best response is the best that was found, and `bracket` allows for any."""

    value: float
    bracket: Interval
    days: int | None  # None is the long run


def regret(study: Study) -> Regret:
    """In the long run. A strategy with no steady way of reporting is judged over the contract."""
    games, lasting = study.games, study.long_run
    own = {kind: lasting_gain(game, _present(game)) for kind, game in games.items()}
    if all(own.values()):
        shares = study.scenario.day_shares
        mean = sum((gain * shares[kind] for kind, gain in own.items() if gain), Estimate())
        return _shortfall(Estimate(lasting.gain, *lasting.gain_bracket), mean, None)
    mean, short = Estimate(), study.finite_horizon
    for kind, days in study.counts.items():
        mean += _contract_gain(games[kind], days) * (days / study.days)
    return _shortfall(Estimate(short.gain, short.gain_ci[0], math.inf), mean, study.days)


def _shortfall(best: Estimate, own: Estimate, days: int | None) -> Regret:
    """The present strategy is itself a response, so regret is never below 0."""
    short = best - own
    return Regret(max(short.mean, 0.0), (max(short.low, 0.0), max(short.high, 0.0)), days)


def _present(game: Game) -> StrategySpec:
    return game.day.evs[game.ev].strategy


def lasting_gain(game: Game, strategy: StrategySpec) -> Estimate | None:
    """A strategy's long-run gain over the truth, or None if its reports follow no known law."""
    if strategy.find() is Truthful:
        return Estimate()
    payoffs = FleetPayoffs(
        game.day, [game.ev], seed=game.seed, solver=game.solver, settlement=game.settlement
    )
    habits = payoffs.habits({game.ev: strategy})
    if not habits.known[game.ev]:
        return None
    own, honest = (payoffs.values({game.ev: each}, MEASURING) for each in (strategy, TRUTHFUL))
    bid = habits.settlement.bids[game.ev]
    margin = game.margin(bid) if game.declares("pays_contribution") else 0.0
    return estimate((own.utility - honest.utility)[:, 0]).widened(margin, margin)


def _contract_gain(game: Game, days: int) -> Estimate:
    runs = game.measuring(game.runs(days))
    own, honest = (
        play(game.market, _present(game), days, game.seed, runs),
        game.trials(None, days, runs),
    )
    evidence = (Evidence(game.market, each, days) for each in (own, honest))
    return weigh(*evidence, game.scaled(_REPORT_RUNS, 100)).total
