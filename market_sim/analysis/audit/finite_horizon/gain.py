"""What the best strategy found gains over a contract of so many days: a lower bound on the best."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from market_sim.analysis.audit.finite_horizon import best_reports
from market_sim.analysis.audit.finite_horizon.accounts import honest_fines, own_deadlines, ride
from market_sim.analysis.audit.finite_horizon.bid_search import best_rider, stretched
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.replay import Replay, paired, replay
from market_sim.analysis.gains import fine_bounds
from market_sim.analysis.statistics import Interval, Z, rare_cost_interval
from strategies.view import Floats, Rules


@dataclass(frozen=True)
class FiniteHorizon:
    """The strategy was chosen on one set of seeds and measured on another. Money is in $ a day.

    With day types, figures are means over the days, and the strategy shown is that of `day_type`.
    """

    days: int
    gain: float = 0.0
    gain_ci: Interval = (0.0, 0.0)
    lower_bound: bool = True  # a strategy that the search missed may gain more
    strategy: dict[str, Any] = field(default_factory=lambda: {"name": "truthful"})
    runs: int = 0
    fined_share: float = 0.0  # of runs
    missed_share: float = 0.0  # of days
    false_report_share: float = 0.0  # of days
    gain_with_best_reports: float | None = None  # exact, for the same bid; tiny markets only
    replay: Replay | None = None
    day_type: str | None = None
    day_types: dict[str, "FiniteHorizon"] = field(default_factory=dict)


def finite_horizon(payoffs: Payoffs, days: int, lasting: Lie, found: LongRun) -> FiniteHorizon:
    game = payoffs.game
    if not game.declared.pays_as_in_paper:
        return _simulated(payoffs, days, lasting, found)
    lie = best_rider(payoffs, game.rules, days, lasting)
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
    """A rider's gain on the measuring seeds, and that of each run."""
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
    return max(float(rules.penalty(days)), rules.missed_deadline_cost + game.most_kept) / days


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
    truth, kept = game.truth, payoffs.forfeit(bid)
    spared = best_reports.expected_costs(
        game.rules, truth, truth, kept, days, lambda _c, _l, due: due
    )
    return (
        game.saving(bid) - best_reports.expected_costs(game.rules, truth, bid, kept, days) + spared
    )


def _overbids(game: Game, days: int) -> list[Lie]:
    """A few bids into the window's slack, with true reports."""
    forms = ((2.5, False), (2.5, True), (1.0, False))
    lies = (stretched(game.honest, game.rules, days, m, pooled=pooled) for m, pooled in forms)
    return [lie for lie in lies if not lie.honest and math.isfinite(game.price(lie.bid).cost)]


def _simulated(payoffs: Payoffs, days: int, lasting: Lie, found: LongRun) -> FiniteHorizon:
    """Where every day is alike, the long run decides. Elsewhere a few strategies are played."""
    game, lie, table, gain = payoffs.game, lasting, lasting.strategy(), found.gain
    known = game.declared.memoryless and payoffs.exact(lasting)
    if game.declared.memoryless and game.declared.gain_is_saving and game.plan.exact:
        # The proof says that these cannot pay. They cost little, and would show if it were wrong.
        for overbid in _overbids(game, days):
            if (earned := payoffs.gain(overbid)) > gain + game.tolerance:
                lie, table, gain, known = overbid, overbid.strategy(), earned, True
    elif not game.declared.memoryless:
        options = [(lasting, table), (game.honest, game.honest.strategy())]
        options += [(o, o.strategy("window-rider") | {"days": days}) for o in _overbids(game, days)]
        runs = game.choosing(game.runs(days))
        lie, table = max(
            reversed(options),
            key=lambda o: (
                np.mean([t.utility for t in game.trials(o[1], days, runs)])
                + game.tolerance * o[0].honest
            ),
        )
    if lie.honest:
        return FiniteHorizon(days)
    runs = game.measuring(game.runs(days))
    own = game.trials(table, days, runs)
    played = replay(game, own, game.trials(None, days, runs), days)
    reach, (low, high) = Z * game.saving_error(lie.bid), played.gain_ci
    # A rider's misses and fines are rare, so the runs may have met none.
    if table["name"] == "window-rider" and not game.declared.never_fines:
        low -= rare_cost_interval(np.zeros(len(runs)), _worst_day(game, game.rules, days))[1]
    return FiniteHorizon(
        days=days,
        gain=gain if known else played.gain,
        gain_ci=(gain - reach, gain + reach) if known else (low, high),
        strategy=table,
        runs=len(runs),
        fined_share=played.fined_runs / len(runs),
        missed_share=float(np.mean([trial.missed_deadlines for trial in own]) / days),
        false_report_share=float(lie.truth[lie.reports != np.arange(len(lie.truth))].sum()),
        replay=played,
    )


def over_calendar(parts: Mapping[str, FiniteHorizon]) -> FiniteHorizon:
    days = sum(part.days for part in parts.values())

    def mean(key: str) -> Any:
        shares = [part.days / days for part in parts.values()]
        return np.dot(shares, [getattr(part, key) for part in parts.values()]).tolist()

    kind = max(parts, key=lambda k: parts[k].days * parts[k].gain)
    known = all(part.gain_with_best_reports is not None for part in parts.values())
    return replace(
        parts[kind],
        days=days,
        gain=mean("gain"),
        gain_ci=tuple(mean("gain_ci")),
        fined_share=1 - math.prod(1 - part.fined_share for part in parts.values()),
        missed_share=mean("missed_share"),
        false_report_share=mean("false_report_share"),
        gain_with_best_reports=mean("gain_with_best_reports") if known else None,
        day_type=kind,
        day_types=dict(parts),
    )
