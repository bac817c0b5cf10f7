"""The best joint lie so far, and a local search for a better one under any rule."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from market_sim.analysis.audit.fleet_payoffs import FleetPayoffs
from market_sim.analysis.audit.lies import Lie, StrategyTable
from market_sim.analysis.audit.payoffs import LEAST_GAP
from market_sim.runtime.errors import InfeasibleError, SolverError, TooLargeError
from market_sim.runtime.progress import track
from market_sim.scenario.fleet import types_of
from strategies.base import mapped
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

Joint = tuple[Lie, ...]  # a lie for each member
Way = Literal["bid", "report", "both"]  # where a map is applied

_STALE = 300  # tries in a row that bring nothing new


def strategies_of(evs: Sequence[int], lies: Joint) -> dict[int, StrategySpec]:
    return {ev: StrategySpec.of(table_of(lie)) for ev, lie in zip(evs, lies, strict=True)}


def table_of(lie: Lie) -> StrategyTable:
    return {"name": "truthful"} if lie.honest else lie.strategy()


class BestJoint:
    """It starts as the truth, and a tie never displaces it."""

    def __init__(self, payoffs: FleetPayoffs, tolerance: float) -> None:
        self.payoffs, self.tolerance = payoffs, tolerance * len(payoffs.evs)
        self.truths = payoffs.truths[payoffs.evs]
        self.types = np.array(types_of(payoffs.market.scenario))[payoffs.evs].tolist()
        self.honest = self.lies = tuple(Lie.bidding(truth, truth) for truth in self.truths)
        self.base, self.gain = payoffs.joint(strategies_of(payoffs.evs, self.honest)), 0.0
        self.tried = {self._key(self.honest): 0.0}

    def _key(self, lies: Joint) -> bytes:
        """The same for lies that like members have only swapped."""
        own = (lie.bid.tobytes() + lie.reports.astype(np.int64).tobytes() for lie in lies)
        return repr(sorted(zip(self.types, own, strict=True))).encode()

    def lateness_cost(self, place: int, reports: Ints) -> Floats:
        """One member's mean cost of being late in $ a day, for maps × true deadlines of reports."""
        truth = self.truths[place]
        return self.payoffs.lateness.of(place).miss(np.arange(len(truth)), reports).cost @ truth

    def gain_of(self, lies: Joint) -> float:
        if (key := self._key(lies)) not in self.tried:
            try:
                income = self.payoffs.joint(strategies_of(self.payoffs.evs, lies))
                self.tried[key] = income - self.base
            except TooLargeError:
                raise
            except (InfeasibleError, SolverError):  # bids that the ISO cannot clear are no lie
                self.tried[key] = -math.inf
        return self.tried[key]

    def offer(self, lies: Joint) -> None:
        payoffs = self.payoffs
        gaps = [np.abs(lie.law - lie.bid).max() for lie in lies if not lie.consistent]
        if gaps and not payoffs.declared.fixes_long_run and min(gaps) < LEAST_GAP:
            return
        if (gain := self.gain_of(lies)) > self.gain + self.tolerance:
            self.lies, self.gain = lies, gain

    def simplify(self) -> None:
        """Make each member honest whose lie earns nothing."""
        for place, honest in enumerate(self.honest):
            simpler = (*self.lies[:place], honest, *self.lies[place + 1 :])
            if (gain := self.gain_of(simpler)) >= self.gain - self.tolerance / 2:
                self.lies, self.gain = simpler, gain


def search(best: BestJoint, tries: int, hints: Sequence[Joint] = ()) -> None:
    """Try lies that all members tell alike, then neighbours of the best, `tries` in all."""
    rng = np.random.default_rng(best.payoffs.seed)
    simple = itertools.islice(_simple_lies(best), max(1, tries // 2))
    lies = itertools.chain(hints, simple, _neighbours(best, rng))
    for _ in track(range(tries), "Searching for joint lies", tries):
        tried = len(best.tried)
        for joint in itertools.islice(lies, _STALE):
            best.offer(joint)
            if len(best.tried) > tried:
                break
        else:
            return


def _maps(truth: Floats) -> list[Ints]:
    """Ways to give the ISO less, the mildest first. Each is scaled to the EV's own habits."""
    deadlines, below = np.arange(len(truth)), np.cumsum(truth)
    present = truth[0] + (1 - truth[0]) * np.array([0.1, 0.25, 0.5, 0.75])
    cuts = np.minimum(np.searchsorted(below, present), len(truth) - 1)
    steps = [max(1, round(share * deadlines[-1])) for share in (0.04, 0.08, 0.2, 0.4)]
    return [
        reports
        for step, cap, cut in zip(steps, cuts[::-1], cuts, strict=True)
        for reports in (
            np.minimum(deadlines, cap),
            np.maximum(deadlines - step, 0),
            np.where(deadlines <= cut, 0, deadlines),
        )
    ]


def _told(truth: Floats, reports: Ints, way: Way) -> Lie:
    """A map may be both bid and reported, or only one of the two."""
    lie = Lie.matched(truth, reports)
    if way == "bid":
        return Lie.bidding(truth, lie.claim)
    return Lie(truth, truth, lie.reports) if way == "report" else lie


def _ways(best: BestJoint) -> tuple[Way, ...]:
    if best.payoffs.declared.enforces_bid:
        return ("both",)
    # Under a true-up, no early report pays.
    return ("bid", "both") if best.payoffs.declared.has_true_up else ("bid", "both", "report")


def _simple_lies(best: BestJoint) -> Iterator[Joint]:
    truths, size, ways = best.truths, best.truths.shape[1], _ways(best)
    never, always = np.zeros(size, dtype=np.int64), np.full(size, size - 1)
    if "bid" in ways:
        yield from (tuple(_told(t, reports, "bid") for t in truths) for reports in (never, always))
    for maps in zip(*map(_maps, truths), strict=True):
        for way in ways:
            yield tuple(_told(t, reports, way) for t, reports in zip(truths, maps, strict=True))
    for share in (0.25, 0.5):  # some stay away, which makes the others scarce
        away = max(1, round(share * len(truths)))
        yield (*(_told(truth, never, ways[0]) for truth in truths[:away]), *best.honest[away:])
    yield tuple(Lie.matched(truth, always) for truth in truths)


def _neighbours(best: BestJoint, rng: np.random.Generator) -> Iterator[Joint]:
    count, size, ways = len(best.truths), best.truths.shape[1], _ways(best)
    while True:
        one = int(rng.integers(count))
        # A member's lie often pays only if others tell it too.
        movers = [[one], range(count), np.flatnonzero(rng.random(count) < 0.4)][rng.integers(3)]
        lies, way, move = list(best.lies), ways[rng.integers(len(ways))], rng.random()
        # On a long day, one deadline alone weighs too little to matter.
        first = int(rng.choice(np.flatnonzero(best.truths[one])))
        span = slice(first, first + 1 + int(rng.integers(1 + size // 6)))
        early = max(0, first - int(rng.geometric(min(0.5, 3 / size))) + 1)
        target = early if rng.random() < 0.8 else int(rng.integers(size))
        family = rng.integers(len(_maps(best.truths[one])))
        for place in movers:
            lie = lies[place]
            if move < 0.1:
                lies[place] = best.honest[place]
            elif move < 0.25:
                lies[place] = _told(lie.truth, _maps(lie.truth)[family], way)
            else:
                lies[place] = _moved(lie, span, target, way)
        yield tuple(lies)


def _moved(lie: Lie, span: slice, target: int, way: Way) -> Lie:
    """The lie with some deadlines sent to `target`, in its bid, its reports or both."""
    deadlines = np.arange(len(lie.truth))
    sent = deadlines.copy() if way == "bid" else lie.reports.copy()
    sent[span] = target
    if way == "bid":
        return Lie(lie.truth, mapped(lie.bid, sent), lie.reports)
    matched = Lie.matched(lie.truth, sent)
    return matched if way == "both" else Lie(lie.truth, lie.claim, matched.reports)
