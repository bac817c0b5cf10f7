"""What a contract is like for honest EVs: who is fined, and how bad the worst day is."""

from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.finite_horizon.accounts import honest_fines
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.study import Study
from market_sim.analysis.statistics import Interval, mean_interval, share_interval
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import Nature
from market_sim.simulation.model import MarketModel
from strategies.view import Ints

_CONTRACTS = 2000  # honest EVs' contracts to play, where reports alone give the fines
_MOST_CELLS = 30_000_000


@dataclass(frozen=True)
class HonestDays:
    worst_day: float  # $, of the EV under study
    days: int  # that were simulated to find it
    fined_share: float  # of all honest EVs, at least once in a contract
    fined_share_ci: Interval


def honest_days(study: Study) -> HonestDays:
    fleets = zip(*(game.day.evs for game in study.games.values()), strict=True)
    honest = [all(each.strategy == TRUTHFUL for each in own) for own in fleets]
    honest[study.ev] = True
    evs, worst, days, fined = np.flatnonzero(honest), np.inf, 0, []
    for kind, count in study.counts.items():
        game = study.games[kind]
        runs, simulated = game.measuring(game.runs(count)), []
        declared = game.declared.fixes_fines
        market = game.market if declared else game.whole_market
        for run in track(runs, "Honest contracts", len(runs)):
            model = MarketModel.within(market, Seeds(game.seed, run), TRUTHFUL)
            model.advance(count)
            lowest = model.ledger.worst_day[study.ev]
            worst = min(worst, lowest if abs(lowest) > game.tolerance else 0.0)
            simulated.append(model.ledger.count("fined")[evs] > 0)
        days += count * len(runs)
        if not game.declared.never_fines:
            fined.append(_by_schedule(game, evs, count) if declared else np.array(simulated))
    if not fined:
        return HonestDays(float(worst), days, 0.0, (0.0, 0.0))
    ever = np.any([each[: min(map(len, fined))] for each in fined], axis=0)
    low, high = share_interval(int(ever.sum()), ever.size)
    # EVs are fined independently only if their deadlines are, and the rule looks at each alone.
    if study.scenario.deadlines.correlation or not declared:
        spread, any_run = mean_interval(ever.mean(axis=1)), share_interval(0, len(ever))
        low, high = max(0.0, min(low, spread[0])), min(1.0, max(high, spread[1], any_run[1]))
    return HonestDays(float(worst), days, float(ever.mean()), (low, high))


def _by_schedule(game: Game, evs: Ints, days: int) -> np.ndarray:
    """Runs × `evs`: whether the window ever shut one out. That needs no dispatch."""
    affordable = _MOST_CELLS / (days * len(game.bids) * (game.periods + 1))
    runs = game.measuring(game.scaled(min(_CONTRACTS / len(evs), affordable), 3))
    truths, fined = game.market.truths, []
    for run in track(runs, "Testing honest reports", len(runs)):
        own = Nature(game.day, truths, Seeds(game.seed, run)).take(days).T
        fines = (honest_fines(truths[game.kind][ev], game.rules, own[ev][None]) for ev in evs)
        fined.append([each[0] > 0 for each in fines])
    return np.array(fined)
