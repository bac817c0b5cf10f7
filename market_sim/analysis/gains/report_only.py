"""Runs of one EV's reports alone, for a strategy that never looks at how a day turned out."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from agents.tally import over_last
from market_sim.analysis.fines import NARROWED, fines_of
from market_sim.analysis.trials import Trial, rolled
from market_sim.dispatch.outcomes import quantiles
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import Nature, day_kinds
from market_sim.simulation.market import Market
from strategies.player import Player
from strategies.view import Floats, GridView, Ints, Rules
from strategies.window_rider import WindowRider

_BATCH = 20
_RIDDEN_DAYS = 500_000  # over the runs that a rider plays at once
_TIMED_RUNS = 100  # fined runs, which tell on what days the fines fall
_MOST_SOLVES = 40  # a strategy that bids at random and asks about the plan needs one a run


@dataclass(frozen=True)
class RunCosts:
    """What one run's reports cost. Money is in $ a day, and the rest are shares of the days."""

    narrowed_fines: Floats  # for each of the `NARROWED` widths of the window
    late: float
    false: float
    late_cost: float


class ReportOnlyRuns:
    """More runs of the strategy of `first`, on the seeds that follow its own.

    Correlation is left out, since it leaves one EV's deadlines as they were: independent draws from
    its distribution.
    """

    def __init__(self, market: Market, first: Trial, days: int) -> None:
        assert market.study is not None
        self._market, self._ev, self._first, self._days = market, market.study, first, days
        self._fines, self._replayed = fines_of(market), market.scenario.deadlines.source == "replay"
        self._size = market.scenario.periods + 1
        self._pairs = {kind: np.zeros((self._size,) * 2, dtype=bool) for kind in market.days}
        self._same_bids, self._rides = True, first.spec.find() is WindowRider
        player = market.player(next(iter(market.days)), self._ev, first.seeds, first.spec)
        self.day_by_day = market.scenario.changes and player.follows_days
        self._solved: set[bytes] = set()
        self._first_charge = cache(partial(self._charge_by_report, seeds=first.seeds))
        self._all_bids = lru_cache(1)(partial(market.bids, swap=first.spec))
        self.runs: list[RunCosts] = []
        self.rolled = first.rolled
        self.fine_trace, self._timed = np.zeros(len(first.trace[0])), dict.fromkeys(market.days, 0)

    @cached_property
    def _dates(self) -> dict[str, Ints]:
        kinds = day_kinds(self._market.scenario, 0, self._days)
        return {kind: np.flatnonzero(kinds == i) for i, kind in enumerate(self._market.days)}

    @cached_property
    def _markets(self) -> list[tuple[GridView, Rules]]:
        days = map(self._market.on, range(1, self._days + 1))
        return [(today.grid, today.day_ahead.rules) for today in days]

    @cached_property
    def _record(self) -> Ints:
        nature = Nature(self._market.scenario, self._market.truths, self._first.seeds)
        return nature.take(self._days)[:, self._ev]

    @property
    def maps(self) -> dict[str, Floats] | None:
        """The report law, if all runs made one bid and always met a deadline with one report."""
        for kind, pairs in self._pairs.items():
            possible = self._market.truths[kind][self._ev] > 0
            if len(self._dates[kind]) and (pairs[possible].sum(axis=1) != 1).any():
                return None
        steady = self._same_bids and not self._replayed
        return {kind: pairs * 1.0 for kind, pairs in self._pairs.items()} if steady else None

    def extend(self, total: int) -> None:
        seed, start = self._first.seeds.seed, self._first.seeds.replication
        numbers = range(len(self.runs), total)
        size = max(1, _RIDDEN_DAYS // self._days) if self._rides else _BATCH
        batches = [numbers[at : at + size] for at in range(0, len(numbers), size)]
        for batch in track(batches, f"Fines of {self._first.spec.name}", len(batches)):
            if len(self._solved) > _MOST_SOLVES:
                break
            self.runs += self._runs([Seeds(seed, start + number) for number in batch])

    def _runs(self, batch: list[Seeds]) -> list[RunCosts]:
        market, ev = self._market, self._ev
        uniforms = np.array([seeds.deadlines(ev).random(self._days) for seeds in batch])
        fines, totals = np.zeros((len(batch), len(NARROWED))), np.zeros((3, len(batch)))
        late, false, late_cost = totals
        for kind, dates in self._dates.items():
            if not len(dates):
                continue
            if not self._replayed:
                deadlines = quantiles(market.truths[kind][ev], uniforms[:, dates]).astype(np.int64)
            else:
                deadlines = np.tile(self._record[dates], (len(batch), 1))
            lateness = market.lateness[kind].of(ev)
            for run, (bid, reports) in enumerate(self._played(kind, batch, deadlines)):
                self._pairs[kind][deadlines[run], reports] = True
                if missed := np.count_nonzero(reports > deadlines[run]):
                    late[run] += missed
                    late_cost[run] += np.sum(lateness.miss(deadlines[run], reports).cost)
                false[run] += np.count_nonzero(reports != deadlines[run])
                if not self._fines.never:
                    # The deadline is the last axis in shape only: a short inner axis is slow.
                    counts = (reports == np.arange(self._size)[:, None]).cumsum(axis=1).T
                    counts = over_last(market.rules.window.recent_days, counts)
                    own = self._fines.narrowed(bid, counts, np.arange(1, len(dates) + 1))
                    fines[run] += own
                    if own[0] > 0 and max(self._timed.values()) < _TIMED_RUNS:
                        self._time_fines(kind, bid, counts)
        return list(map(RunCosts, fines / self._days, *totals / self._days))

    def _time_fines(self, kind: str, bid: Floats, counts: Ints) -> None:
        """Add a run's total of fines so far to `fine_trace`, on the days of a trial's trace."""
        day, window = np.arange(1, len(counts) + 1), self._market.rules.window
        outside = window.statistic(counts, bid, day) >= window.width(day)
        totals = np.append(0, (self._fines.outside(day) * outside).cumsum())
        self.fine_trace += totals[self._dates[kind].searchsorted(self._first.trace[0])]
        self._timed[kind] += 1

    def _played(self, kind: str, batch: list[Seeds], deadlines: Ints) -> list[tuple[Floats, Ints]]:
        """Each run's bid and reports, for runs × days of true deadlines."""
        if not self._rides or len(batch) < _BATCH:
            return [self._reports(kind, *each) for each in zip(batch, deadlines, strict=True)]
        player = self._market.player(kind, self._ev, batch[0], self._first.spec)
        bid, rider = player.bid(), player.strategy
        assert isinstance(rider, WindowRider)
        rider.start(player.view)
        return [(bid, reports) for reports in rider.whole_runs(player.view, deadlines)]

    def _reports(self, kind: str, seeds: Seeds, deadlines: Ints) -> tuple[Floats, Ints]:
        player = self._market.player(kind, self._ev, seeds, self._first.spec)
        bid = player.bid()
        usual = np.array_equal(bid, self._first.bids[kind])
        self._same_bids &= usual
        if player.asked_of_plan:  # its quotes were solves too
            self._solved.add(bid.tobytes())
        fresh = partial(self._charge_by_report, seeds=seeds)
        bids = partial(self._all_bids, kind, seeds)
        player.start(partial(self._first_charge if usual else fresh, kind), bids)
        if self.day_by_day:
            bid, reports = self._play_days(kind, player, deadlines)
        else:
            reports = player.reports(deadlines)
        self.rolled = self.rolled or rolled(self._market, kind, seeds, player.view.rng)
        return bid, reports

    def _play_days(self, kind: str, player: Player, deadlines: Ints) -> tuple[Floats, Ints]:
        """In a market that changes: for each day, the mean bid that is tested, and the report."""
        dates, rules, first = self._dates[kind], self._market.rules, player.view.bid
        due = np.diff(dates // (rules.rebid_days or self._days), prepend=-1) > 0
        bids: list[Floats] = []
        reports = []
        for date, bidding, deadline in zip(dates.tolist(), due, deadlines.tolist(), strict=True):
            if rules.daily:
                player.new_day(*self._markets[date])
            bids.append(player.bid() if bidding and bids else player.view.bid)
            reports.append(player.report(deadline))
        if all(bid is first for bid in bids) or (np.array(bids) == first).all():
            return first, np.array(reports)
        self._same_bids = False
        span, days = rules.window.recent_days, np.arange(1, len(bids) + 1)[:, None]
        return over_last(span, np.cumsum(bids, axis=0)) / over_last(span, days), np.array(reports)

    def _charge_by_report(self, kind: str, seeds: Seeds) -> Floats:
        bids = self._market.bids(kind, seeds, self._first.spec)
        self._solved.add(bids.tobytes())
        return self._market.auctions[kind].clear(bids).charge_by_report(self._ev)
