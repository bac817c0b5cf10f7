"""Finds a coalition's best lie, measures it on days that did not choose it, and replays it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from market_sim.analysis.audit.coalition.every_map import try_every_map
from market_sim.analysis.audit.coalition.search import (
    BestJoint,
    Joint,
    search,
    strategies_of,
    table_of,
)
from market_sim.analysis.audit.fleet_payoffs import (
    MEASURING,
    FleetPayoffs,
    estimate,
    solved_alike,
)
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.long_run.verdict import REPLAY_DAYS
from market_sim.analysis.audit.study import Study
from market_sim.analysis.statistics import UNSEEN, Estimate, Interval, mean_estimate, weighted_means
from market_sim.runtime.limits import MAX_SEED
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.scenario.fleet import types_of, with_strategies
from market_sim.simulation.ledger import PARTS
from market_sim.simulation.model import MarketModel

_FRESH_SAMPLES = 4


@dataclass(frozen=True)
class JointReplay:
    """A coalition's lie as the simulator played it, in `Coalition.replay`.

    Attributes:
        runs: The number of runs.
        days: The number of days in each.
        gain: The members' total gain, in $ a day. It leaves out the rule's false alarms.
        gain_ci: Its 95% interval.
        fined_runs: The number of runs with any fine.
        agrees: True if the runs bear out the audit's own figure.
    """

    runs: int
    days: int
    gain: float
    gain_ci: Interval
    fined_runs: int
    agrees: bool


@dataclass(frozen=True)
class Coalition:
    """The best joint lie found for EVs that share their income, in `Audit.coalition`.

    Gains are for the long run, against all members being truthful. With day types, the figures are
    means over the calendar.

    Attributes:
        evs: The members, counted from 1. The other lists follow this order.
        gain: Their total gain, in $ a day.
        gain_ci: Its 95% interval.
        honest_utility: Their total utility if all are truthful, in $ a day.
        member_gains: Each member's own gain, in $ a day.
        system_cost_change: What the lie adds to the system cost, in $ a day.
        system_cost_change_ci: Its 95% interval.
        strategies: Each member's lie as a table, which a scenario's `strategy` takes.
        exhaustive: True if every joint choice of a report for each deadline was tried.
        lower_bound: True if other bids or reports, or lies told at random, may gain more.
        replay: The lie as the simulator played it, or None for the truth.
        day_type: The kind of day whose strategies and replay are shown, which is that where the
            coalition gains most.
        day_types: With a calendar, the same figures for each kind of day, by its name.
    """

    evs: list[int]
    gain: float
    gain_ci: Interval
    honest_utility: float
    member_gains: list[float]
    system_cost_change: float
    system_cost_change_ci: Interval
    strategies: list[StrategyTable]
    exhaustive: bool
    lower_bound: bool
    replay: JointReplay | None
    day_type: str | None = None
    day_types: dict[str, "Coalition"] = field(default_factory=dict)


def best_joint_lie(study: Study, evs: Sequence[int]) -> Coalition:
    """`evs` count from 0. The other EVs keep their strategies."""
    parts = {kind: _on_one_kind(game, evs, study.lies[kind]) for kind, game in study.games.items()}
    if study.scenario.calendar is None:
        return parts[study.commonest]
    return _over_calendar(parts, study.scenario.day_shares)


def _on_one_kind(game: Game, evs: Sequence[int], alone: Lie) -> Coalition:
    day = game.day if game.solver else solved_alike(game.day, evs)
    payoffs = _payoffs(game, day, evs)
    best = BestJoint(payoffs, game.tolerance)
    tried = try_every_map(best, game.effort, not game.solver) if game.small else "few"
    exhaustive = tried == "all"
    # A lone EV's gain is convex in its bid, and so peaks at a map. A partner's pay is not.
    complete = exhaustive and payoffs.declared.enforces_bid and len(evs) == 1
    if (
        tried == "few" or not payoffs.declared.enforces_bid
    ):  # without fines, a bid need not match its map
        search(best, game.scaled(np.clip(2.5 * game.solves, 12, 250), 6), _hints(game, best, alone))
    if game.small:
        best.simplify()
    honest = payoffs.values(strategies_of(evs, best.honest), MEASURING)
    lies, lying = best.lies, payoffs.values(strategies_of(evs, best.lies), MEASURING)
    if (lying.utility - honest.utility).sum(axis=1).mean() <= best.tolerance:
        lies, lying = best.honest, honest  # it looked good only on the days that chose it
    gains = lying.utility - honest.utility
    gain, change = estimate(gains.sum(axis=1)), Estimate()
    played = None
    if lying is not honest:
        change = estimate(lying.system_cost - honest.system_cost)
        played = _replay(game, day, best, gain)
        if day.solver.samples is not None:
            gain, change = map(_covering, (gain, change), _on_fresh_samples(game, day, best))
    return Coalition(
        evs=[ev + 1 for ev in evs],
        gain=gain.mean,
        gain_ci=gain.ci,
        honest_utility=float(honest.utility.sum(axis=1).mean()),
        member_gains=gains.mean(axis=0).tolist(),
        system_cost_change=change.mean,
        system_cost_change_ci=change.ci,
        strategies=list(map(table_of, lies)),
        exhaustive=exhaustive,
        lower_bound=not complete,
        replay=played,
    )


def _payoffs(game: Game, day: Scenario, evs: Sequence[int]) -> FleetPayoffs:
    return FleetPayoffs(day, evs, seed=game.seed, solver=game.solver, settlement=game.settlement)


def _hints(game: Game, best: BestJoint, alone: Lie) -> list[Joint]:
    """The audited EV's own best lie, told by one member like it and by all of them."""
    kind = types_of(game.day)[game.ev]
    alike = [place for place, each in enumerate(best.types) if each == kind]
    return [
        tuple(alone if place in liars else lie for place, lie in enumerate(best.honest))
        for liars in (alike[:1], alike)
    ]


def _on_fresh_samples(game: Game, day: Scenario, best: BestJoint) -> list[Estimate]:
    """The gain and the change in cost with other solver seeds, which did not choose the lie."""
    evs, found = best.payoffs.evs, []
    for turn in track(range(1, _FRESH_SAMPLES + 1), "Checking on fresh samples", _FRESH_SAMPLES):
        fresh = day.replace({"solver.seed": (day.solver.seed + turn) % MAX_SEED})
        values = partial(_payoffs(game, fresh, evs).values, batches=MEASURING[turn : turn + 1])
        lying, honest = (values(strategies_of(evs, each)) for each in (best.lies, best.honest))
        change = lying.system_cost - honest.system_cost
        found.append(((lying.utility - honest.utility).sum(), change[0]))
    plan = best.payoffs.reporting(strategies_of(evs, best.honest)).settlement.clearing.plan
    # What all the samples may have missed, which no spread between them shows.
    unseen = sum(plan.grain(ev) for ev in evs) / _FRESH_SAMPLES if plan.resamples() else 0.0
    return [estimate(each).widened(unseen, unseen) for each in np.transpose(found)]


def _covering(own: Estimate, fresh: Estimate) -> Estimate:
    """The figure is the scenario's own, and its interval must hold the fresh samples' too."""
    return Estimate(own.mean, min(own.low, fresh.low), max(own.high, fresh.high))


def _replay(game: Game, day: Scenario, best: BestJoint, expected: Estimate) -> JointReplay:
    evs, known = best.payoffs.evs, best.payoffs.declared.fixes_long_run
    runs = game.measuring(game.runs(REPLAY_DAYS))
    if not game.small:
        runs = runs[:3]
    counted = [part for part in PARTS if part != "missed_deadline"]
    if known:  # false alarms stop in the end
        counted.remove("penalty")
    earned, fined = [], 0
    for lies in (best.honest, best.lies):
        market = _payoffs(game, with_strategies(day, strategies_of(evs, lies)), evs).market
        fined = 0
        for run in track(runs, "Replaying the coalition", len(runs)):
            model = MarketModel.within(market, Seeds(game.seed, run))
            model.advance(REPLAY_DAYS)
            earned.append(sum(model.ledger.mean(part)[evs].sum() for part in counted))
            fined += bool(model.ledger.count("fined")[evs].any())
    # Missed deadlines are too rare and dear to be left to the runs.
    missed = np.array([lie.missed for lie in best.lies])
    late = sum(best.lateness_cost(place, lie.reports) for place, lie in enumerate(best.lies))
    gain = mean_estimate(np.diff(np.reshape(earned, (2, -1)), axis=0)[0] - late)
    stakes = best.payoffs.problem.worth_range[1][evs]
    unseen = stakes @ np.minimum(missed, UNSEEN / (REPLAY_DAYS * len(runs))) + best.tolerance
    gain = gain.widened(unseen, unseen)
    allowed = gain.high - gain.low + expected.high - expected.low
    agrees = abs(gain.mean - expected.mean) <= allowed
    return JointReplay(len(runs), REPLAY_DAYS, gain.mean, gain.ci, fined, bool(agrees))


def _over_calendar(parts: Mapping[str, Coalition], shares: Mapping[str, float]) -> Coalition:
    means = ["gain", "gain_ci", "honest_utility", "member_gains"]
    means += ["system_cost_change", "system_cost_change_ci"]
    kind = max(parts, key=lambda kind: shares[kind] * parts[kind].gain)
    return replace(
        parts[kind],
        **weighted_means(parts, shares, *means),
        exhaustive=all(part.exhaustive for part in parts.values()),
        lower_bound=any(part.lower_bound for part in parts.values()),
        day_type=kind,
        day_types=dict(parts),
    )
