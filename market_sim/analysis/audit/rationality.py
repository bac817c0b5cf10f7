"""Individual rationality: what an honest EV earns, and what false alarms cost it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from market_sim.analysis.audit.finite_horizon.accounts import honest_fines, own_deadlines
from market_sim.analysis.audit.finite_horizon.gain import expected_honest_fine, measured_runs
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.gains import expected_fine, fine_bounds
from market_sim.analysis.gains.stakes import pay_under_shocks
from market_sim.analysis.statistics import Estimate, Interval, Z, mean_interval, share_interval
from strategies.view import Floats, Rules

# Each run's fines a day, their mean with its interval, and bounds on the days fined.
Fines = tuple[Floats, Estimate, Interval]


@dataclass(frozen=True)
class Rationality:
    """What a truthful EV earns over the contract, in `Audit.individual_rationality`.

    Attributes:
        utility: Its utility before fines, in $ a day. This is also its long-run utility.
        utility_ci: Its 95% interval.
        runs: The number of contracts that were simulated.
        fined_runs: The number of those with any fine.
        fined_share_ci: A 95% interval for the chance of at least one fine.
        fined_days_bracket: Proved bounds on the expected number of days with a fine, or None.
        expected_fine: Its expected fine, in $ a day.
        expected_fine_ci: Its 95% interval.
        utility_after_fines: Its utility less that fine, in $ a day.
        utility_after_fines_ci: Its 95% interval.
    """

    utility: float
    utility_ci: Interval
    runs: int
    fined_runs: int
    fined_share_ci: Interval
    fined_days_bracket: Interval | None
    expected_fine: float
    expected_fine_ci: Interval
    utility_after_fines: float
    utility_after_fines_ci: Interval


def rationality(payoffs: Mapping[str, Payoffs], days: Mapping[str, int]) -> Rationality:
    """`days` holds how many days of each kind the horizon has."""
    total, games = sum(days.values()), {kind: payoffs[kind].game for kind in days}
    earned = sum((honest_utility(payoffs[k], n) * (n / total) for k, n in days.items()), Estimate())
    parts = [(n, false_alarms(games[kind], games[kind].rules, n)) for kind, n in days.items()]
    return after_fines(earned, parts)


def after_fines(earned: Estimate, parts: Sequence[tuple[int, Fines]]) -> Rationality:
    """`parts` holds each kind's number of days, and its fines."""
    total, fine, fined, brackets = sum(count for count, _ in parts), Estimate(), [], []
    for count, (fines, expected, fined_days) in parts:
        fine += expected * (count / total)
        fined.append(fines > 0)
        brackets.append(fined_days)
    runs = min(map(len, fined))
    fined_runs = int(np.any([each[:runs] for each in fined], axis=0).sum())
    fewest, most = np.sum(brackets, axis=0).tolist()
    share_low, share_high = share_interval(fined_runs, runs)
    return Rationality(
        utility=earned.mean,
        utility_ci=earned.ci,
        runs=runs,
        fined_runs=fined_runs,
        # The chance of any fine is at most the expected number of them.
        fined_share_ci=(share_low, most if share_low <= most < share_high else share_high),
        fined_days_bracket=None if np.isnan(most) else (fewest, most),
        expected_fine=fine.mean,
        expected_fine_ci=fine.ci,
        utility_after_fines=(earned - fine).mean,
        utility_after_fines_ci=(earned - fine).ci,
    )


def honest_utility(payoffs: Payoffs, days: int) -> Estimate:
    """A truthful EV's, before fines."""
    game = payoffs.game
    if game.declared.has_true_up or (game.charge_known and game.declared.fixes_long_run):
        if game.declared.pays_nothing:
            return Estimate.exact(game.truth @ payoffs.worth(game.truth))
        (terms,) = game.clearing.quotes([game.ev])
        half_width = Z * math.hypot(terms.contribution_error, game.unseen_error)
        (low, high), shift = terms.bracket, game.tariff_shift(game.ev)
        low, high = low - half_width + min(shift, 0), high + half_width + max(shift, 0)
        return Estimate(terms.contribution + shift, low, high)
    trials = game.trials(None, days, game.measuring(game.runs(days)))
    earned = np.array([trial.utility_before_fines for trial in trials])
    (low, high), error = mean_interval(earned), 0.0
    if not game.declared.pays_nothing:
        error = math.hypot(game.clearing.quotes([game.ev])[0].contribution_error, game.unseen_error)
    half_width = math.hypot((high - low) / 2, Z * error)
    found = Estimate.exact(earned.mean()).widened(half_width, half_width)
    return pay_under_shocks(found, game.market, days * len(trials))


def false_alarms(game: Game, rules: Rules, days: int) -> Fines:
    """What the window of `rules` costs a truthful EV."""
    truth = game.truth
    if not game.declared.fixes_fines:
        trials = game.trials(None, days, game.measuring(game.runs(days)))
        fines = np.array([trial.fine for trial in trials])
        bounds = expected_fine(game.market, trials, days)
        return fines, Estimate(float(fines.mean()), *bounds), (np.nan, np.nan)
    runs = game.measuring(measured_runs(game, days))
    if game.declared.never_fines:
        return np.zeros(len(runs)), Estimate(), (0.0, 0.0)
    fines = honest_fines(truth, rules, own_deadlines(game, days, runs)) / days
    mean, bounds = expected_honest_fine(truth, rules, days, fines)
    counting = replace(rules, penalty=lambda day: np.ones(np.shape(day)))
    return fines, Estimate(mean, *bounds), fine_bounds(counting, truth, truth, days)
