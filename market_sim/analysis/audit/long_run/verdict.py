"""The long-run verdict: a lie that is shown to pay, against a bound on all that could."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.long_run.proof import Proof, prove
from market_sim.analysis.audit.long_run.search import Best
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.replay import Replay, distant_gain, paired, replay
from market_sim.analysis.audit.sampled_payments import best_extreme_bid, hidden_gain
from market_sim.analysis.statistics import Interval, mean_interval, weighted_means
from market_sim.analysis.trials import Trial
from market_sim.simulation.ledger import PARTS

Verdict = Literal["holds", "violated", "undecided"]

REPLAY_DAYS = 365
_EXTREME_BIDS = "extreme bids against the payments on this sample"


@dataclass(frozen=True)
class LongRun:
    """The best response to the other EVs' bids over endless days, in `Audit.long_run`.

    With day types, the gains are means over the calendar.

    Attributes:
        verdict: `holds` if no strategy gains more than `tolerance`, `violated` if the lie shown
            does, and otherwise `undecided`.
        gain: What the best lie found gains, in $ a day. It is 0 for the truth.
        gain_bracket: Bounds on the gain of the best strategy that exists.
        tolerance: A gain up to this, in $ a day, counts as none.
        exact: False if sampled outcomes or simulated days enter the bracket.
        method: How the lies were searched, in words.
        bid: The lie's probabilities for deadlines 1 to T, on a day when it comes.
        absent: The chance of not coming that it bids.
        report_map: Its report for each true deadline 1 to T.
        absent_report: Its report on a day when it cannot come.
        missed_share: The share of days on which it misses its deadline.
        strategy: The lie as a table, which a scenario's `strategy` takes.
        sufficient_missed_deadline_cost: The cost of a missed deadline, in $, above which late
            reports do not pay. It is None if it was not computed.
        sufficient_missed_deadline_cost_bracket: Bounds on that cost.
        replay: The lie as the simulator played it, or None for the truth.
        every_horizon: True if this is also the verdict for a contract of any length.
        sampling_could_hide: Under `holds`, the most that sampled outcomes could let a lie gain, in
            $ a day.
        samples_needed: Under `undecided`, about how many samples would settle it, if any would.
        day_type: The kind of day whose lie is shown, which is that where lying pays most.
        day_types: With a calendar, the same figures for each kind of day, by its name.
        extreme_bid_gain: The gain in $ a day of the best extreme bid that was tried against sampled
            payments, or None if none was.
        days_examined: If prices or bids change, the days on which the bounds rest.
        every_day_examined: False if those are only some of the contract's days.
        day: In such a market, the day whose lie is shown.
    """

    verdict: Verdict
    gain: float
    gain_bracket: Interval
    tolerance: float
    exact: bool
    method: str
    bid: list[float]
    absent: float
    report_map: list[int]
    absent_report: int
    missed_share: float
    strategy: StrategyTable
    sufficient_missed_deadline_cost: float | None
    sufficient_missed_deadline_cost_bracket: Interval | None
    replay: Replay | None
    every_horizon: bool
    sampling_could_hide: float
    samples_needed: int | None
    day_type: str | None = None
    day_types: dict[str, "LongRun"] = field(default_factory=dict)
    extreme_bid_gain: float | None = None
    days_examined: list[int] | None = None
    every_day_examined: bool = True
    day: int | None = None


def long_run(payoffs: Payoffs, *, confirm: bool = True) -> tuple[LongRun, Lie]:
    """Without `confirm` the lie is not replayed, and so is not shown to pay."""
    game, best = payoffs.game, Best(payoffs)
    proof = prove(best)
    if game.small:
        best.simplify()
    lie, gain, floor, played = best.lie, 0.0, 0.0, None
    if not confirm:
        gain = best.gain
    elif not lie.honest:
        gain, floor, played = _confirm(game, payoffs, lie, best.gain)
        if gain <= game.tolerance:  # it looked good only on the days that chose it
            lie, gain, floor, played = game.honest, 0.0, 0.0, None
    floor, ceiling = max(floor, 0.0), max(proof.ceiling, gain)
    verdict: Verdict = "undecided"
    if floor > game.tolerance:
        verdict = "violated"
    elif ceiling <= game.tolerance:
        verdict = "holds"
    method, hidden, extreme_gain = proof.method, 0.0, None
    if verdict == "holds":
        hidden, (extreme, extreme_gain) = hidden_gain(game), best_extreme_bid(game)
        if extreme_gain is not None and extreme_gain > hidden + game.tolerance:
            verdict, method, hidden = "violated", _EXTREME_BIDS, 0.0
            lie, gain, floor, ceiling, played = extreme, extreme_gain, extreme_gain, math.inf, None
    result = LongRun(
        verdict=verdict,
        gain=gain,
        gain_bracket=(floor, ceiling),
        tolerance=game.tolerance,
        exact=game.plan.exact and (lie.honest or payoffs.exact(lie)),
        method=method,
        **shown(lie),
        sufficient_missed_deadline_cost=proof.sufficient,
        sufficient_missed_deadline_cost_bracket=proof.sufficient_bracket,
        replay=played,
        every_horizon=game.declared.memoryless and game.solver is None,
        sampling_could_hide=hidden,
        samples_needed=_samples_needed(game, proof, lie, gain) if verdict == "undecided" else None,
        extreme_bid_gain=extreme_gain,
    )
    return result, lie


def shown(lie: Lie) -> dict[str, Any]:
    """The fields of `LongRun` that state a lie."""
    return {
        "bid": lie.shape.tolist(),
        "absent": float(lie.bid[0]),
        "report_map": lie.reports[1:].tolist(),
        "absent_report": int(lie.reports[0]),
        "missed_share": lie.missed,
        "strategy": lie.strategy(),
    }


def _samples_needed(game: Game, proof: Proof, lie: Lie, gain: float) -> int | None:
    """Enough to rule out every lie or to confirm this one. Errors fall with the square root."""
    shrink = proof.shrink
    if shrink is None and gain > game.tolerance and game.margin(lie.bid) > gain / 2:
        shrink = game.margin(lie.bid) / gain
    if shrink is None or game.plan.samples is None:
        return None
    # The estimates will move too, so the errors must fall twice as far.
    needed = game.plan.samples * (2 * max(shrink, 1.0)) ** 2
    unit = 10 ** max(0, len(str(int(needed))) - 2)
    return math.ceil(needed / unit) * unit


def _confirm(game: Game, payoffs: Payoffs, lie: Lie, gain: float) -> tuple[float, float, Replay]:
    """The lie's gain, a lower bound on it, and its replay on days that did not choose it."""
    days, runs = REPLAY_DAYS, game.measuring(game.runs(REPLAY_DAYS))
    own, honest = (game.trials(each, days, runs) for each in (lie.strategy(), None))
    played = replay(game, own, honest, days)
    if not game.declared.fixes_long_run:
        gain, (floor, _) = distant_gain(game, lie, days, runs)
        # A rule that keeps its own history cannot skip to a distant day, so it must pay here too.
        shown = mean_interval(paired(own, honest))[0] > game.tolerance
        return gain, floor if shown else 0.0, replace(played, agrees=shown)
    # False alarms stop in the end, so the long run is the gain before fines.
    low, high = played.gain_before_fines_ci
    if not payoffs.exact(lie) and not game.declared.has_true_up:
        return played.gain_before_fines, low, played
    floor = gain
    if not payoffs.exact(lie):
        gain, floor = _with_forfeits_measured(game, lie, own, honest)
    floor -= game.margin(lie.bid)
    # Twice the interval, and a few rare days that the runs may not have met.
    miss = game.lateness.miss(np.arange(len(lie.truth)), lie.reports)
    rare = game.most_kept + float(np.max(miss.cost))
    allowed = high - low + 5 * rare / (days * len(runs)) + game.tolerance
    agrees = abs(played.gain_before_fines - gain) <= allowed
    return gain, floor if agrees or low > 0 else 0.0, replace(played, agrees=bool(agrees))


def _with_forfeits_measured(
    game: Game, lie: Lie, own: Sequence[Trial], honest: Sequence[Trial]
) -> tuple[float, float]:
    """Under a true-up, only the charge that misses forfeit is unknown. The runs estimate it."""
    misses = np.array([trial.parts[PARTS.index("missed_deadline")] for trial in own])
    rest = [
        a.utility_before_fines - b.utility_before_fines for a, b in zip(own, honest, strict=True)
    ]
    expected = float(game.lateness_cost(lie.reports))
    gains, most = rest - misses - expected, game.saving(lie.bid) - expected
    # Runs may meet no miss at all, so a few unseen forfeits are allowed for.
    low = mean_interval(gains)[0] - 4 * game.most_kept / (REPLAY_DAYS * len(own))
    gain = min(float(gains.mean()), most)
    return gain, min(gain, max(low, most - game.most_kept * lie.missed))


def over_calendar(parts: Mapping[str, LongRun], shares: Mapping[str, float]) -> LongRun:
    """Each kind of day has its own bid and window, so the best responses simply add up."""
    rank = {"violated": 2, "undecided": 1, "holds": 0}
    kind = max(parts, key=lambda k: (rank[parts[k].verdict], shares[k] * parts[k].gain))
    costs = [part.sufficient_missed_deadline_cost for part in parts.values()]
    brackets = [part.sufficient_missed_deadline_cost_bracket for part in parts.values()]
    ends = [max(end) for end in zip(*filter(None, brackets), strict=True)]
    needed = [part.samples_needed for part in parts.values() if part.verdict == parts[kind].verdict]
    tried = any(part.extreme_bid_gain is not None for part in parts.values())
    extreme = sum(shares[k] * (part.extreme_bid_gain or 0.0) for k, part in parts.items())
    return replace(
        parts[kind],
        **weighted_means(parts, shares, "gain", "gain_bracket", "tolerance", "sampling_could_hide"),
        extreme_bid_gain=extreme if tried else None,
        exact=all(part.exact for part in parts.values()),
        sufficient_missed_deadline_cost=max((c for c in costs if c is not None), default=None),
        sufficient_missed_deadline_cost_bracket=(ends[0], ends[1]) if ends else None,
        samples_needed=None if None in needed else max(filter(None, needed), default=None),
        day_type=kind,
        day_types=dict(parts),
    )
