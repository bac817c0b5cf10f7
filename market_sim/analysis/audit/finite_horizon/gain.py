"""What the best strategy found gains over a contract of so many days: a lower bound on the best."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from market_sim.analysis.audit.finite_horizon import best_reports
from market_sim.analysis.audit.finite_horizon.accounts import honest_fines, own_deadlines, ride
from market_sim.analysis.audit.finite_horizon.bid_search import best_rider, stretched
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.replay import Replay, paired, replay
from market_sim.analysis.gains import fine_bounds
from market_sim.analysis.statistics import Interval, Z, rare_cost_interval, weighted_means
from strategies.view import Floats, Rules


@dataclass(frozen=True)
class FiniteHorizon:
    """The best lie found for one contract, in `Audit.finite_horizon`.

    It was chosen on some runs and measured on others. With day types, the figures are means over
    the days.

    Attributes:
        days: The length of the contract.
        gain: The lie's expected gain after fines, in $ a day.
        gain_ci: Its 95% interval.
        lower_bound: True if a strategy that the search missed may gain more.
        strategy: The lie as a table, which a scenario's `strategy` takes.
        runs: The number of runs on which it was measured.
        fined_share: The share of runs with any fine.
        missed_share: The share of days with a missed deadline.
        false_report_share: The share of days with a false report.
        gain_with_best_reports: The exact gain of the same bid with the best possible reports, in $
            a day. It is None except in tiny markets.
        replay: The lie as the simulator played it, or None for the truth.
        day_type: The kind of day whose strategy is shown.
        day_types: With a calendar, the same figures for each kind of day, by its name.
    """

    days: int
    gain: float = 0.0
    gain_ci: Interval = (0.0, 0.0)
    lower_bound: bool = True
    strategy: StrategyTable = field(default_factory=lambda: {"name": "truthful"})
    runs: int = 0
    fined_share: float = 0.0
    missed_share: float = 0.0
    false_report_share: float = 0.0
    gain_with_best_reports: float | None = None
    replay: Replay | None = None
    day_type: str | None = None
    day_types: dict[str, "FiniteHorizon"] = field(default_factory=dict)


def finite_horizon(payoffs: Payoffs, days: int, long_run_lie: Lie, found: LongRun) -> FiniteHorizon:
    """The best strategy found for `days`. `found` is the long-run verdict."""
    game = payoffs.game
    if not game.declared.pays_as_in_paper:
        return _simulated(payoffs, days, long_run_lie, found)
    lie = best_rider(payoffs, game.rules, days, long_run_lie)
    if lie is None:
        return FiniteHorizon(days)
    runs = game.measuring(game.runs(days))
    result, gains = measure(payoffs, game.rules, lie, days, measured_runs(game, days), len(runs))
    own, honest = (game.trials(each, days, runs) for each in (result.strategy, None))
    # The same deadlines must give the same accounts, but for the charge that a miss forfeits.
    slack = game.most_kept * np.array([trial.missed_deadlines for trial in own]) / days
    agrees = np.isclose(paired(own, honest), gains[: len(runs)], 1e-9, slack + game.tolerance).all()
    played = replace(replay(game, own, honest, days), agrees=bool(agrees))
    if not agrees:  # the other EVs' bids change from run to run; only the simulator sees that
        return replace(
            result, gain=played.gain, gain_ci=played.gain_ci, runs=len(runs), replay=played
        )
    best = None
    if game.charge_known and best_reports.within_reach(game.periods, days, game.rules.window):
        best = gain_with_best_reports(payoffs, lie.bid, days)
    return replace(result, replay=played, gain_with_best_reports=best)


def measured_runs(game: Game, days: int, *, quick: bool = False) -> int:
    """Never few: an interval must allow for a fine that no run met, and late fines are huge."""
    runs = np.clip(0 if quick else 4_500_000 / days, 3000, 12_000) / max(game.periods + 1, 6)
    return max(game.scaled(runs, 20), game.runs(days))


def measure(
    payoffs: Payoffs, rules: Rules, lie: Lie, days: int, runs: int, shared: int = 0
) -> tuple[FiniteHorizon, Floats]:
    """A window-rider's gain on the measuring seeds, and that of each run, in $ a day.

    The first `shared` runs meet the very deadlines that the simulator would draw.
    """
    game = payoffs.game
    deadlines = own_deadlines(game, days, game.measuring(runs), shared)
    rides = ride(game, rules, [lie], deadlines, payoffs.forfeit(lie.bid))
    costs, spared = rides.costs[0] / days, honest_fines(game.truth, rules, deadlines) / days
    cost_low, cost_high = rare_cost_interval(costs, _worst_day(game, rules, days))
    fine, (fine_low, fine_high) = expected_honest_fine(game.truth, rules, days, spared)
    gain, error = game.saving(lie.bid) - costs.mean() + fine, Z * game.saving_error(lie.bid)
    error = math.hypot(error, Z * payoffs.forfeit_error * rides.missed.mean() / days)
    down = math.hypot(cost_high - costs.mean(), fine - fine_low, error)
    up = math.hypot(costs.mean() - cost_low, fine_high - fine, error)
    table = lie.strategy("window-rider")
    table |= {"days": days} if "bid" in table or "absent" in table else {"overbid": 0, "days": days}
    result = FiniteHorizon(
        days=days,
        gain=float(gain),
        gain_ci=(float(gain - down), float(gain + up)),
        strategy=table,
        runs=runs,
        fined_share=float((rides.fines > 0).mean()),
        missed_share=float(rides.missed.mean() / days),
        false_report_share=float(rides.false.mean() / days),
    )
    return result, game.saving(lie.bid) - costs + spared


def _worst_day(game: Game, rules: Rules, days: int) -> float:
    """The last fine or a missed deadline, whichever is dearer, spread over the days."""
    return max(float(rules.penalty(days)), float(np.max(game.misses.cost)) + game.most_kept) / days


def expected_honest_fine(
    truth: Floats, rules: Rules, days: int, fines: Floats
) -> tuple[float, Interval]:
    """In $ a day, from runs' `fines` a day, held to the bounds that the binomial tails prove."""
    low, high = (end / days for end in fine_bounds(rules, truth, truth, days))
    seen = rare_cost_interval(fines, float(rules.penalty(days)) / days)
    if seen[0] < high and low < seen[1]:
        low, high = max(low, seen[0]), min(high, seen[1])
    return float(np.clip(fines.mean(), low, high)), (low, high)


def gain_with_best_reports(payoffs: Payoffs, bid: Floats, days: int) -> float:
    """The exact gain of a bid, if each report is chosen as well as it can be."""
    game = payoffs.game
    losses = game.miss_losses(payoffs.forfeit(bid))
    costs = partial(best_reports.expected_costs, game.rules, game.truth, losses=losses, days=days)
    return game.saving(bid) - costs(bid) + costs(game.truth, rule=lambda counts, day, due: due)


def _overbids(game: Game, days: int) -> list[Lie]:
    """A few bids into the window's slack, with true reports."""
    forms = ((2.5, False), (2.5, True), (1.0, False))
    lies = (stretched(game.honest, game.rules, days, m, pooled=pooled) for m, pooled in forms)
    return [lie for lie in lies if not lie.honest and math.isfinite(game.price(lie.bid).cost)]


def _best_in_simulator(game: Game, days: int, long_run_lie: Lie) -> tuple[Lie, StrategyTable]:
    """Of that lie, the truth and a few window-riders, the best on the choosing seeds."""
    options = [(lie, lie.strategy()) for lie in (long_run_lie, game.honest)]
    options += [(o, o.strategy("window-rider") | {"days": days}) for o in _overbids(game, days)]
    runs = game.choosing(game.runs(days))

    def score(option: tuple[Lie, StrategyTable]) -> float:
        earned = np.mean([trial.utility for trial in game.trials(option[1], days, runs)])
        return float(earned) + game.tolerance * option[0].honest

    return max(reversed(options), key=score)


def _simulated(payoffs: Payoffs, days: int, long_run_lie: Lie, found: LongRun) -> FiniteHorizon:
    """Where every day is alike, the long run decides. Elsewhere a few strategies are played."""
    game, lie, table, gain = payoffs.game, long_run_lie, long_run_lie.strategy(), found.gain
    known = game.declared.memoryless and payoffs.exact(long_run_lie)
    if not game.declared.memoryless:
        lie, table = _best_in_simulator(game, days, long_run_lie)
    elif game.declared.gain_is_saving and game.plan.exact:
        # The proof says that these cannot pay. They cost little, and would show if it were wrong.
        for overbid in _overbids(game, days):
            if (earned := payoffs.gain(overbid)) > gain + game.tolerance:
                lie, table, gain, known = overbid, overbid.strategy(), earned, True
    if lie.honest:
        return FiniteHorizon(days)
    runs = game.measuring(game.runs(days))
    own = game.trials(table, days, runs)
    played = replay(game, own, game.trials(None, days, runs), days)
    half_width, (low, high) = Z * game.saving_error(lie.bid), played.gain_ci
    # A rider's misses and fines are rare, so the runs may have met none.
    if table["name"] == "window-rider" and not game.declared.never_fines:
        low -= rare_cost_interval(np.zeros(len(runs)), _worst_day(game, game.rules, days))[1]
    return FiniteHorizon(
        days=days,
        gain=gain if known else played.gain,
        gain_ci=(gain - half_width, gain + half_width) if known else (low, high),
        strategy=table,
        runs=len(runs),
        fined_share=played.fined_runs / len(runs),
        missed_share=float(np.mean([trial.missed_deadlines for trial in own]) / days),
        false_report_share=float(lie.truth[lie.reports != np.arange(len(lie.truth))].sum()),
        replay=played,
    )


def over_calendar(parts: Mapping[str, FiniteHorizon]) -> FiniteHorizon:
    days = sum(part.days for part in parts.values())
    shares = {kind: part.days / days for kind, part in parts.items()}
    kind = max(parts, key=lambda k: parts[k].days * parts[k].gain)
    means = ["gain", "gain_ci", "missed_share", "false_report_share"]
    if all(part.gain_with_best_reports is not None for part in parts.values()):
        means.append("gain_with_best_reports")
    return replace(
        replace(parts[kind], gain_with_best_reports=None),
        **weighted_means(parts, shares, *means),
        days=days,
        fined_share=1 - math.prod(1 - part.fined_share for part in parts.values()),
        day_type=kind,
        day_types=dict(parts),
    )
