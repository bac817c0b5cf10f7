"""The search for the window-rider that gains most over a horizon."""

from collections.abc import Iterable

import numpy as np

from market_sim.analysis.audit.cost_bounds import LaterBids
from market_sim.analysis.audit.finite_horizon.accounts import honest_fines, own_deadlines, ride
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, certain
from market_sim.analysis.audit.payoffs import Payoffs
from strategies.steering import is_cumulative
from strategies.view import Floats, Rules

# How many standard deviations of the last day's counts a bid keeps clear of the window's edge.
_MARGINS = (-1.5, -0.5, 0.25, 1.0, 1.5, 2.0, 2.5, 3.0, 3.75, 5.0)
_STEPS = (1.0, 0.6, 0.3)  # of the refining rounds, in standard deviations


def stretched(base: Lie, rules: Rules, days: int, margin: float, *, pooled: bool) -> Lie:
    """The latest bid that `base`'s reports can keep inside the window, less a margin for chance.

    A window on frequencies allows each deadline its own gap. With `pooled` they add up, since early
    reports can spread an excess over all the deadlines below it.
    """
    below = np.clip(np.cumsum(base.law)[:-1], 0, 1)
    places = np.arange(1, len(below) + 1)
    gaps = np.minimum(places, places[::-1]) if pooled else 1
    room = gaps * min(float(rules.window.width(days)), 1.0)
    chance = np.sqrt(gaps * np.maximum(below * (1 - below), 0.25 / days) / days)
    moved = np.round(np.maximum(below - np.maximum(room - margin * chance, 0), 0), 4)
    return Lie(base.truth, np.diff(np.maximum.accumulate(moved), prepend=0, append=1), base.reports)


def candidates(bases: Iterable[Lie], rules: Rules, days: int) -> list[Lie]:
    pooled = not is_cumulative(rules.window)
    lies = [
        lie
        for base in bases
        for lie in (base, *(stretched(base, rules, days, m, pooled=pooled) for m in _MARGINS))
    ]
    return _distinct(lies)


def _distinct(lies: Iterable[Lie]) -> list[Lie]:
    return list({lie.bid.tobytes() + lie.reports.tobytes(): lie for lie in lies}.values())


class _BestRider:
    """The best so far on one set of deadlines. Fines are cheap to find; a saving takes a solve."""

    def __init__(self, game: Game, rules: Rules, days: int, runs: int, forfeit: Floats) -> None:
        self.game, self.rules, self._forfeit = game, rules, forfeit
        self.deadlines = own_deadlines(game, days, game.choosing(runs))
        self._spared = honest_fines(game.truth, rules, self.deadlines).mean() / days
        self._later = LaterBids()
        self.lie: Lie | None = None  # None is the truth
        self.gain = 0.0

    def try_all(self, lies: list[Lie], solves: int) -> None:
        """Clear at most `solves` new bids, those with the highest bound on their gain first."""
        game, days = self.game, self.deadlines.shape[1]
        costs = (
            ride(game, self.rules, lies, self.deadlines, self._forfeit).costs.mean(axis=1) / days
            - self._spared
        )
        solved = [lie.bid.tobytes() in game.prices for lie in lies]
        for index in np.flatnonzero(solved).tolist():
            self._offer(lies[index], costs[index])
        # The latest bid goes first, since its saving caps the others'.
        waiting = [i for i in np.argsort([lie.bid.cumsum().sum() for lie in lies]) if not solved[i]]
        for turn in range(min(solves, len(waiting))):
            bounds = [self._saving_bound(lies[i].bid) - costs[i] for i in waiting]
            if max(bounds) <= self.gain:
                break
            index = waiting.pop(int(np.argmax(bounds)) if turn else 0)
            self._offer(lies[index], costs[index])

    def _offer(self, lie: Lie, cost: float) -> None:
        game = self.game
        if game.rules.information == "announced" and game.solver is None:
            self._later.add(lie.bid, game.price(lie.bid).cost)
        if (gain := game.saving(lie.bid) - cost) > self.gain + game.tolerance:
            self.lie, self.gain = lie, gain

    def _saving_bound(self, bid: Floats) -> float:
        return min(self.game.base.cost - self._later.at(bid), 1e6)  # finite, so that costs rank


def best_rider(
    payoffs: Payoffs, rules: Rules, days: int, long_run_lie: Lie, *, quick: bool = False
) -> Lie | None:
    """The best rider on the choosing seeds, or None if none beats the truth there.

    The window's slack may add to the gain of `long_run_lie`, so riders start from that too.
    """
    game = payoffs.game
    runs = game.scaled(np.clip((75_000 if game.small and not quick else 30_000) / days, 50, 300), 8)
    best = _BestRider(game, rules, days, runs, payoffs.forfeit(long_run_lie.bid))
    bases = [game.honest] if long_run_lie.honest else [game.honest, long_run_lie]
    best.try_all([*candidates(bases, rules, days), *_fined_bids(game, rules, days)], game.solves)
    if game.small and not quick:
        rng = np.random.default_rng(game.seed)
        for step in _STEPS:
            centre = best.lie or long_run_lie
            lies = _near(centre, step * 0.5 / np.sqrt(days), rng, game.solves // 5)
            best.try_all(lies, len(lies))
    return best.lie


def _fined_bids(game: Game, rules: Rules, days: int) -> list[Lie]:
    """Bids far outside the window, if fines are so small that paying them may be worth it."""
    all_day = certain(game.periods, game.periods)
    if rules.penalty(np.arange(1, days + 1)).mean() > 5 * game.saving(all_day):
        return []
    shares = (1.0, 0.75, 0.5)
    return [Lie.bidding(game.truth, (1 - s) * game.truth + s * all_day) for s in shares]


def _near(centre: Lie, step: float, rng: np.random.Generator, count: int) -> list[Lie]:
    """Bids whose distribution function is moved by `step`, at one deadline or at several."""
    below = np.cumsum(centre.bid)[:-1]
    single = np.vstack([np.eye(len(below)), -np.eye(len(below))])
    mixed = rng.choice([-2.0, -1.0, 0.0, 0.0, 1.0, 2.0], (count, len(below)))
    moves = np.vstack([rng.permutation(single), mixed])[: max(count, 1)]
    moved = np.maximum.accumulate(np.round(np.clip(below + step * moves, 0, 1), 4), axis=1)
    bids = np.diff(moved, prepend=0, append=1, axis=1)
    return _distinct(Lie(centre.truth, bid, centre.reports) for bid in bids)
