"""The accounts of window-riders, without the dispatch.

Under the full rule an EV earns q*(φ without i) − q*(φ) a day, less its fines and missed deadlines,
and those depend on its own reports alone. So thousands of runs take as long as a few of the market.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.tally import over_last
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.lies import Lie
from market_sim.dispatch.outcomes import quantiles
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import Nature
from strategies.steering import Steering, miss_cost
from strategies.view import Floats, Ints, Rules


@dataclass(frozen=True)
class Rides:
    """Totals over each run. The last axis is the run."""

    fines: Floats  # $
    misses: Floats  # $, with the charge that a miss forfeits
    missed: Ints
    false: Ints  # days on which the report was not the deadline

    @property
    def costs(self) -> Floats:
        return self.fines + self.misses


def own_deadlines(game: Game, days: int, runs: range, shared: int = 0) -> Ints:
    """Runs × days of the EV's true deadlines. The first `shared` are those of the simulator."""
    deadlines = np.empty((len(runs), days), dtype=np.int16)
    for row, run in enumerate(runs):
        seeds = Seeds(game.seed, run)
        if row < shared and game.day.deadlines.correlation:
            deadlines[row] = Nature(game.day, game.market.truths, seeds).take(days)[:, game.ev]
        else:  # a shared shock leaves the EV's own distribution as it is
            deadlines[row] = quantiles(game.truth, seeds.deadlines(game.ev).random(days))
    return deadlines


def ride(game: Game, rules: Rules, lies: Sequence[Lie], deadlines: Ints, forfeit: Floats) -> Rides:
    """Lies × runs, each played as `window-rider` plays it.

    `deadlines` is runs × days. `forfeit` is the $ of charge that each report loses if it is late.
    """
    runs, days = deadlines.shape
    bids, laws = (np.column_stack([getattr(lie, key) for lie in lies]) for key in ("bid", "law"))
    bids, laws = bids[..., None], laws[..., None]
    maps, options = np.array([lie.reports for lie in lies]), np.arange(len(bids))[:, None, None]
    view = game.market.player(game.kind, game.ev, Seeds(), TRUTHFUL).view
    steering = Steering(rules, bids, laws, days, miss_cost(view), view.late_cost_per_hour)
    losses = game.miss_losses(forfeit)
    counts = np.zeros((len(bids), len(lies), runs), dtype=np.int32)
    fines, misses, missed, false = np.zeros((4, len(lies), runs))
    recent: deque[Ints] = deque()  # the reports that a rolling window still looks at
    forgotten = np.zeros_like(counts)
    for day in track(range(1, days + 1), "Riding the window", days):
        deadline = deadlines[:, day - 1]
        wanted = maps[:, deadline]
        reports = steering.reports(counts, day, deadline, wanted)
        counts += reports == options
        if span := rules.window.recent_days:
            recent.append(reports)
            if day > span:
                forgotten += recent.popleft() == options
        gap = rules.window.statistic((counts - forgotten if span else counts).T, bids.T, day).T
        fines += (gap >= rules.window.width(day)) * rules.penalty(day)
        misses += losses[deadline, reports]
        missed += reports > deadline
        false += reports != deadline
    return Rides(fines, misses, missed, false)


def honest_fines(truth: Floats, rules: Rules, deadlines: Ints) -> Floats:
    """Each run's total of fines for an EV that tells the truth."""
    day, one = np.arange(1, deadlines.shape[1] + 1), np.eye(len(truth), dtype=np.int32)
    width, penalty = rules.window.width(day), rules.penalty(day)
    counts = (over_last(rules.window.recent_days, one[run].cumsum(axis=0)) for run in deadlines)
    gaps = (rules.window.statistic(each, truth, day) for each in counts)
    return np.array([penalty[gap >= width].sum() for gap in gaps])
