"""A local search for a good lie. What it finds is real, and what it misses is unknown."""

import itertools
from collections.abc import Iterator

import numpy as np

from market_sim.analysis.audit.lies import Lie, certain, late_maps
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.runtime.progress import track


class Best:
    """The best lie so far. It starts as the truth, and a tie never displaces it."""

    def __init__(self, payoffs: Payoffs) -> None:
        self.payoffs, self.game = payoffs, payoffs.game
        self.lie, self.gain = self.game.honest, 0.0

    def offer(self, lie: Lie) -> None:
        """Keep `lie` if it gains more."""
        game = self.game
        if (
            game.declared.has_true_up
            and lie.consistent
            and game.saving(lie.bid) - game.lateness_cost(lie.reports) <= self.gain
        ):
            return  # spares the schedules that the forfeited energy would need
        gain = self.payoffs.gain(lie)
        if gain > self.gain + game.tolerance:
            self.lie, self.gain = lie, gain

    def simplify(self) -> None:
        """Undo each false report that earns nothing, so that the lie shows what pays."""
        if not self.lie.consistent:
            return
        floor = max(self.gain - self.game.tolerance, self.game.tolerance)
        for deadline in np.flatnonzero(self.lie.reports != np.arange(len(self.lie.truth))):
            reports = self.lie.reports.copy()
            reports[deadline] = deadline
            simpler = Lie.matched(self.lie.truth, reports)
            if (gain := self.payoffs.gain(simpler)) > floor:
                self.lie, self.gain = simpler, gain


def search(best: Best, solves: int) -> None:
    """Try simple lies, then neighbours of the best, until `solves` bids are cleared."""
    game = best.game
    rng = np.random.default_rng(game.seed)
    limit = len(game.prices) + solves
    lies = itertools.chain(_simple_lies(best, rng, solves), _neighbours(best, rng))
    # With the built-in solver, no bid saves more than the one that stays all day.
    bounded = game.declared.gain_is_saving and game.solver is None
    most = game.saving(certain(game.periods, game.periods)) if bounded else np.inf
    for _ in track(range(solves), "Searching for lies", solves):
        solved = len(game.prices)
        for lie in itertools.islice(lies, 50):
            if most - game.lateness_cost(lie.reports) <= best.gain:
                continue
            best.offer(lie)
            if not game.declared.best_bid_matches_reports:
                best.offer(best.payoffs.best_reports(lie))
            if len(game.prices) > solved:
                break
        if len(game.prices) >= limit:
            break


def _simple_lies(best: Best, rng: np.random.Generator, solves: int) -> Iterator[Lie]:
    truth, periods = best.game.truth, best.game.periods
    deadlines = np.arange(periods + 1)
    yield best.game.honest
    yield Lie.matched(truth, np.full(periods + 1, periods))
    yield Lie.matched(truth, np.zeros(periods + 1, dtype=np.int64))
    if (
        not best.game.declared.fixes_long_run
    ):  # a lax window leaves room for a bid that is late on some days
        for share in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)[: max(2, solves // 3)]:
            yield Lie.bidding(truth, (1 - share) * truth + share * certain(periods, periods))
    others = [Lie.matched(truth, np.minimum(deadlines, cap)) for cap in range(1, periods)]
    others += [Lie.matched(truth, reports) for reports in late_maps(truth)]
    if best.game.lateness.per_period:  # a short delay may pay where staying to the end does not
        for delay in sorted({1, 2, periods // 4, periods // 2} - {0}):
            later = np.minimum(deadlines + delay, periods)
            maps = (np.where(deadlines <= last, later, deadlines) for last in np.flatnonzero(truth))
            others += [Lie.matched(truth, reports) for reports in maps]
    if not best.game.declared.best_bid_matches_reports:
        others += [Lie.bidding(truth, certain(periods, last)) for last in range(1, periods)]
    yield from (others[i] for i in rng.permutation(len(others))[: solves // 3])
    for deadline in np.flatnonzero(truth[1:])[: solves // 3] + 1:
        reports = best.lie.reports.copy()
        reports[deadline] = reports[deadline - 1]
        yield Lie.matched(truth, reports)


def _neighbours(best: Best, rng: np.random.Generator) -> Iterator[Lie]:
    truth, periods = best.game.truth, best.game.periods
    while True:
        if best.game.declared.best_bid_matches_reports or rng.random() < 0.3:
            reports = best.lie.reports.copy()
            # Two changes at once cross the flats on which one alone gains nothing.
            for deadline in rng.choice(np.flatnonzero(truth), rng.integers(1, 3)):
                near = max(0, deadline - rng.geometric(0.5) + 1)
                reports[deadline] = near if rng.random() < 0.7 else rng.integers(periods + 1)
            yield Lie.matched(truth, reports)
        else:
            share = rng.choice([0.02, 0.1, 0.3, 1.0])
            towards = rng.dirichlet(np.full(periods + 1, 1 / periods))
            claim = np.round((1 - share) * best.lie.bid + share * towards, 3)
            yield Lie.bidding(truth, claim / claim.sum())
