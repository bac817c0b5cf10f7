"""What an EV's present strategy loses against its best response."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market_sim.analysis.audit.finite_horizon.gain import measure, measured_runs
from market_sim.analysis.audit.fleet_payoffs import MEASURING, FleetPayoffs, estimate
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.study import Study
from market_sim.analysis.gains import Evidence, weigh
from market_sim.analysis.statistics import Estimate, Interval
from market_sim.analysis.trials import play
from market_sim.runtime.seeds import Seeds
from strategies.fixed import Fixed
from strategies.spec import StrategySpec
from strategies.truthful import Truthful
from strategies.view import Floats
from strategies.window_rider import WindowRider

_REPORT_RUNS = 4000


@dataclass(frozen=True)
class Regret:
    """In $ a day. The best response is the best that was found, and `bracket` allows for any."""

    value: float
    bracket: Interval
    days: int | None  # None is the long run


def regret(study: Study) -> Regret:
    """In the long run. A strategy with no steady way of reporting is judged over the contract."""
    games, long_run = study.games, study.long_run
    own = {kind: LongRunGains(game)(_present(game)) for kind, game in games.items()}
    if all(own.values()):
        shares = study.scenario.day_shares
        mean = sum((gain * shares[kind] for kind, gain in own.items() if gain), Estimate())
        return shortfall(Estimate(long_run.gain, *long_run.gain_bracket), mean, None)
    mean, short = Estimate(), study.finite_horizon
    for kind, days in study.counts.items():
        mean += contract_gain(study.payoffs[kind], days) * (days / study.days)
    return shortfall(Estimate(short.gain, short.gain_ci[0], math.inf), mean, study.days)


def shortfall(best: Estimate, own: Estimate, days: int | None) -> Regret:
    """The present strategy is itself a response, so regret is never below 0."""
    short = best - own
    return Regret(max(short.mean, 0.0), (max(short.low, 0.0), max(short.high, 0.0)), days)


def _present(game: Game) -> StrategySpec:
    return game.day.evs[game.ev].strategy


class LongRunGains:
    """What any strategies gain over each other in the long run, for the EV of one game."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self._utilities: dict[int, tuple[StrategySpec, Floats | None, float]] = {}

    @cached_property
    def _payoffs(self) -> FleetPayoffs:
        game = self._game
        return FleetPayoffs(
            game.day, [game.ev], seed=game.seed, solver=game.solver, settlement=game.settlement
        )

    def __call__(self, strategy: StrategySpec, over: StrategySpec = TRUTHFUL) -> Estimate | None:
        """None if either one's reports follow no known law."""
        if strategy.find() is over.find() is Truthful:
            return Estimate()
        (own, own_margin), (base, base_margin) = self._utility(strategy), self._utility(over)
        if own is None or base is None:
            return None
        return estimate(own - base).widened(*[own_margin + base_margin] * 2)

    def _utility(self, strategy: StrategySpec) -> tuple[Floats | None, float]:
        """For each batch of days, and how far sampled outcomes may have moved its gain."""
        if id(strategy) not in self._utilities:
            game, utility, margin = self._game, None, 0.0
            if (reporting := self._payoffs.reporting({game.ev: strategy})).known[game.ev]:
                utility = self._payoffs.utility(reporting, MEASURING)[:, 0]
                if game.declared.pays_contribution:
                    margin = game.margin(reporting.settlement.bids[game.ev])
            self._utilities[id(strategy)] = (strategy, utility, margin)
        return self._utilities[id(strategy)][1:]


def contract_gain(payoffs: Payoffs, days: int) -> Estimate:
    """What the present strategy gains over the truth in so many days."""
    game, present = payoffs.game, _present(payoffs.game)
    player = game.market.player(game.kind, game.ev, Seeds(game.seed), present)
    if type(rider := player.strategy) is Truthful:
        return Estimate()
    # A rider's runs take a minute one by one, and a second all at once.
    if (
        type(rider) is WindowRider
        and rider.days == days
        and game.declared.pays_as_in_paper
        and game.steady
    ):
        bid = player.bid()
        wanted = np.argmax(np.array(Fixed.report_law(rider, player.view)), axis=1)
        lie = Lie(game.truth, bid, wanted)
        found, _ = measure(payoffs, game.rules, lie, days, measured_runs(game, days))
        return Estimate(found.gain, *found.gain_ci)
    runs = game.measuring(game.runs(days))
    played = play(game.market, present, days, game.seed, runs)
    own, honest = (
        Evidence(game.market, each, days) for each in (played, game.trials(None, days, runs))
    )
    return weigh(own, honest, game.scaled(_REPORT_RUNS, 100)).total
