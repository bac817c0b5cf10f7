"""What a contract is like for honest EVs: who is fined, and how their days vary."""

from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.changing.study import ChangingStudy
from market_sim.analysis.audit.finite_horizon.accounts import honest_fines
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.study import Study
from market_sim.analysis.statistics import (
    Estimate,
    Interval,
    mean_estimate,
    mean_interval,
    share_interval,
)
from market_sim.mechanism.quotes import declared_quote
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import Nature
from market_sim.simulation.model import MarketModel
from strategies.view import Floats, Ints, Rules

_CONTRACTS = 2000  # honest EVs' contracts to play, where reports alone give the fines
_MOST_CELLS = 30_000_000


@dataclass(frozen=True)
class HonestDays:
    worst_day: float  # $, of the EV under study
    days: int  # that were simulated to find it
    sd: Estimate  # of its day's utility, in $
    fined_share: float  # of all honest EVs, at least once in a contract
    fined_share_ci: Interval


def honest_days(study: Study | ChangingStudy) -> HonestDays:
    scenario = study.scenario
    fleets = zip(*(scenario.on(kind).evs for kind in scenario.day_shares), strict=True)
    honest = [all(each.strategy == TRUTHFUL for each in own) for own in fleets]
    honest[study.ev] = True
    evs = np.flatnonzero(honest)
    if isinstance(study, ChangingStudy):
        return _of_changing(study, evs)
    worst, days, fined, moments = np.inf, 0, [], []
    for kind, count in study.counts.items():
        game = study.games[kind]
        runs, simulated, seen = game.measuring(game.runs(count)), [], []
        declared = game.declared.fixes_fines
        market = game.market if declared else game.whole_market
        for run in track(runs, "Honest contracts", len(runs)):
            model = MarketModel.within(market, Seeds(game.seed, run), TRUTHFUL)
            model.advance(count)
            lowest = model.ledger.worst_day[study.ev]
            worst = min(worst, lowest if abs(lowest) > game.tolerance else 0.0)
            simulated.append(model.ledger.count("fined")[evs] > 0)
            seen.append((model.ledger.mean("utility")[study.ev], model.ledger.utility_variance()))
        days += count * len(runs)
        moments.append(_moments(game, np.array(seen)))
        if not game.declared.never_fines:
            own = _by_schedule(game, game.rules, evs, count) if declared else np.array(simulated)
            fined.append(own)
    sd = _pooled_sd(moments, list(study.counts.values()), game.tolerance)
    return _summed(worst, days, sd, fined, declared and not scenario.deadlines.correlation)


def _of_changing(study: ChangingStudy, evs: Ints) -> HonestDays:
    books, declared, scenario = study.honest_runs.ledgers, study.examined.declared, study.scenario
    worst = min(book.worst_day[study.ev] for book in books)
    fined = [np.array([book.count("fined")[evs] > 0 for book in books])]
    if declared.never_fines:
        fined = []
    elif declared.fixes_fines:  # an honest bid never changes, and no price enters the test
        games, rules = study.examined.by_kind, study.market.rules
        fined = [_by_schedule(games[kind], rules, evs, n) for kind, n in study.counts.items()]
    worst = worst if abs(worst) > study.game.tolerance else 0.0
    independent = declared.fixes_fines and not scenario.deadlines.correlation
    seen = np.array([(book.mean("utility")[study.ev], book.utility_variance()) for book in books])
    sd = _pooled_sd([_simulated_moments(seen)], [study.days], study.game.tolerance)
    return _summed(worst, study.days * len(books), sd, fined, independent)


def _summed(
    worst: float, days: int, sd: Estimate, fined: list[np.ndarray], independent: bool
) -> HonestDays:
    """`fined` holds runs × EVs for each kind of day. EVs are fined independently only if their
    deadlines are, and the rule looks at each alone."""
    if not fined:
        return HonestDays(float(worst), days, sd, 0.0, (0.0, 0.0))
    ever = np.any([each[: min(map(len, fined))] for each in fined], axis=0)
    low, high = share_interval(int(ever.sum()), ever.size)
    if not independent:
        spread, any_run = mean_interval(ever.mean(axis=1)), share_interval(0, len(ever))
        low, high = max(0.0, min(low, spread[0])), min(1.0, max(high, spread[1], any_run[1]))
    return HonestDays(float(worst), days, sd, float(ever.mean()), (low, high))


def _moments(game: Game, runs: Floats) -> tuple[float, Estimate]:
    """The mean and the variance of a day's utility, from those of each run.

    With a true-up and no fines, a day's utility follows from the report, and so they are exact.
    """
    if game.declared.has_true_up and game.declared.never_fines and game.steady:
        earned = declared_quote(game.settled(game.truth), game.ev).utility_by_report
        mean = float(game.truth @ earned)
        return mean, Estimate.exact(game.truth @ (earned - mean) ** 2)
    return _simulated_moments(runs)


def _simulated_moments(runs: Floats) -> tuple[float, Estimate]:
    means, variances = runs.T
    return float(means.mean()), mean_estimate(variances + (means - means.mean()) ** 2)


def _pooled_sd(moments: list[tuple[float, Estimate]], days: list[int], least: float) -> Estimate:
    """Over all kinds of day, whose means differ too. Up to `least`, it is rounding."""
    shares, total = np.divide(days, sum(days)), Estimate()
    overall = shares @ [mean for mean, _ in moments]
    for share, (mean, variance) in zip(shares, moments, strict=True):
        total += (variance + Estimate.exact((mean - overall) ** 2)) * share
    ends = np.sqrt(np.maximum([total.mean, total.low, total.high], 0))
    return Estimate(*np.where(ends > least, ends, 0.0).tolist())


def _by_schedule(game: Game, rules: Rules, evs: Ints, days: int) -> np.ndarray:
    """Runs × `evs`: whether the window ever shut one out. That needs no dispatch."""
    affordable = _MOST_CELLS / (days * len(game.bids) * (game.periods + 1))
    runs = game.measuring(game.scaled(min(_CONTRACTS / len(evs), affordable), 3))
    truths, fined = game.market.truths, []
    for run in track(runs, "Testing honest reports", len(runs)):
        own = Nature(game.day, truths, Seeds(game.seed, run)).take(days).T
        fines = (honest_fines(truths[game.kind][ev], rules, own[ev][None]) for ev in evs)
        fined.append([each[0] > 0 for each in fines])
    return np.array(fined)
