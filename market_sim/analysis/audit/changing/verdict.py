"""The long-run verdict in a market that changes: a plan that is shown to pay, against a bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from market_sim.analysis.audit.changing import plans
from market_sim.analysis.audit.changing.days import ExaminedDays
from market_sim.analysis.audit.changing.sure_bids import best_bids
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.long_run import verdict
from market_sim.analysis.audit.long_run.verdict import LongRun, Verdict
from market_sim.analysis.audit.replay import Replay
from market_sim.runtime.progress import track
from market_sim.simulation.market import Market

SURE_BIDS = "every way to share the days among bids of one sure deadline"
_OF_SINGLE_DAYS = "each day's own best lie and bound"


def long_run(
    market: Market, days: ExaminedDays, play: Callable[[StrategyTable], Replay]
) -> tuple[LongRun, dict[int, Lie]]:
    """The verdict, and the lie of each day. `play` replays a strategy on all the days."""
    declared, scenario = days.declared, market.scenario
    rebids = scenario.mechanism.rebid_days is not None
    plan, ceiling, method, single = dict[int, Lie](), math.inf, _OF_SINGLE_DAYS, None
    if rebids and declared.pays_by_bid and days.payoffs(1).game.solver is None:
        (plan, ceiling), method = best_bids(days, market.rules.window), SURE_BIDS
    gains = plans.daily_gains(days, plan)
    if sum(gains.values()) <= days.count * _tolerance(days):
        single, best = _single_days(days)
        plan = plans.joined(days, best)
        gains = plans.daily_gains(days, plan)
        # Under a window, a day's own bound needs its reports to follow its own bid.
        if declared.never_fines or not rebids:
            ceiling, method = single.gain_bracket[1], f"{method}: {single.method}"
        if not rebids and _tolerance(days) < ceiling < math.inf and _late_maps_suffice(days):
            late, bound = plans.best_late_maps(days)
            ceiling, own = min(ceiling, bound), plans.daily_gains(days, late)
            if sum(own.values()) > sum(gains.values()) + days.count * _tolerance(days):
                plan, gains = late, own
    strategy, tolerance = plans.as_strategy(scenario, plan), _tolerance(days)
    gain, floor, played, exact = sum(gains.values()) / days.count, 0.0, None, _exact(days, plan)
    if gain > tolerance:
        gain, floor, played = _confirm(days, plan, gain, play(strategy), single)
    if gain <= tolerance:
        plan = {day: days.payoffs(day).game.honest for day in plan}
        strategy, gain, floor, played = plans.as_strategy(scenario, plan), 0.0, 0.0, None
        exact = all(game.plan.exact for game in days.games.values())
    # Under a window the days are tied together, so a proof needs them all, and the others' bids on
    # each. Those of one run do not stand for bids that may change with chance or with this EV's.
    known = days.complete and (days.steady or not rebids)
    proved = ceiling <= tolerance and (known or declared.memoryless)
    bounded = days.complete and (proved or ceiling > tolerance)
    found: Verdict = "violated" if floor > tolerance else "holds" if proved else "undecided"
    day = max(gains, key=gains.__getitem__)
    lie, hides = plan[day], single is not None and found == "holds"
    enough = bracket = None
    if single and days.complete and (declared.never_fines or not rebids):
        # What deters a late report on every day is enough, though less may do.
        enough = single.sufficient_missed_deadline_cost
        bracket = single.sufficient_missed_deadline_cost_bracket
    result = LongRun(
        verdict=found,
        gain=gain,
        gain_bracket=(max(floor, 0.0), max(ceiling, gain) if bounded else math.inf),
        tolerance=tolerance,
        exact=exact,
        method=method if days.complete or proved else f"{method}, on some of the days",
        **verdict.shown(lie),
        sufficient_missed_deadline_cost=enough,
        sufficient_missed_deadline_cost_bracket=bracket and (0.0, bracket[1]),
        replay=played,
        every_horizon=declared.memoryless and days.payoffs(1).game.solver is None and days.all_met,
        sampling_could_hide=single.sampling_could_hide if single and hides else 0.0,
        samples_needed=single.samples_needed if single and found == "undecided" else None,
        extreme_bid_gain=single.extreme_bid_gain if single and hides else None,
        days_examined=days.examined,
        every_day_examined=days.complete,
        day=None if played is None else day,
    )
    missed = float(np.mean([each.missed for each in plan.values()]))
    return replace(result, strategy=strategy, missed_share=missed), plan


def _tolerance(days: ExaminedDays) -> float:
    return sum(days.weights[day] * game.tolerance for day, game in days.games.items())


def _late_maps_suffice(days: ExaminedDays) -> bool:
    games = days.games.values()
    listed = all(g.plan.exact and g.rules.information == "announced" for g in games)
    return listed and days.complete and all(game.declared.pays_by_bid for game in games)


def _single_days(days: ExaminedDays) -> tuple[LongRun, dict[int, tuple[Lie, float]]]:
    """The mean of the examined days' own verdicts, and each one's best lie with its gain."""
    found, best = {}, {}
    for day in track(days.studies, "Auditing days", len(days.studies)):
        payoffs = days.payoffs(day)
        # Only distant days can show what a rule that declares too little pays in the end.
        own, lie = verdict.long_run(payoffs, confirm=not payoffs.game.declared.fixes_long_run)
        found[str(day)], best[day] = own, (lie, own.gain)
    weights = {str(day): weight for day, weight in days.weights.items()}
    return verdict.over_calendar(found, weights), best


def _exact(days: ExaminedDays, plan: Mapping[int, Lie]) -> bool:
    own = ((days.payoffs(day), lie) for day, lie in plan.items())
    known = all(payoffs.game.plan.exact and payoffs.exact(lie) for payoffs, lie in own)
    return known and days.complete and days.steady


def _confirm(
    days: ExaminedDays, plan: Mapping[int, Lie], gain: float, played: Replay, single: LongRun | None
) -> tuple[float, float, Replay]:
    """The plan's gain, a lower bound on it, and its replay. False alarms stop in the end, so the
    long run is the gain before fines."""
    declared, (low, high) = days.declared, played.gain_before_fines_ci
    if not declared.fixes_long_run:
        # Its fines may hang on how the days follow each other, which no single day shows.
        lasts = declared.never_fines and single is not None and single.verdict == "violated"
        return played.gain, played.gain_ci[0] if lasts else 0.0, played
    if not _exact(days, plan):
        punctual = declared.pays_by_bid and all(lie.true_reports for lie in plan.values())
        if punctual and days.complete and days.steady:  # then only the samples are in doubt
            margins = [days.payoffs(day).game.margin(lie.bid) for day, lie in plan.items()]
            low = max(low, min(gain, played.gain_before_fines) - float(np.mean(margins)))
        return played.gain_before_fines, low, played
    rare = max(game.most_kept + float(np.max(game.misses.cost)) for game in days.games.values())
    rare *= any(lie.missed for lie in plan.values()) * 5 / (played.days * played.runs)
    agrees = abs(played.gain_before_fines - gain) <= high - low + rare + _tolerance(days)
    return gain, gain if agrees or low > 0 else 0.0, replace(played, agrees=bool(agrees))
