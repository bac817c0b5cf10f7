"""A strategy's expected fines and missed deadlines, which a few runs can easily miss."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from market_sim.analysis.fines import fines_of
from market_sim.analysis.gains.binomial import binomial_fine, daily_fine_bounds
from market_sim.analysis.gains.report_only import ReportOnlyRuns, RunCosts
from market_sim.analysis.statistics import UNSEEN, Estimate, rare_cost
from market_sim.analysis.trials import Trial, rolled
from market_sim.runtime.limits import MAX_REPLICATIONS
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import day_kinds, days_by_kind
from market_sim.simulation.market import Market
from strategies.player import Player
from strategies.view import Floats

Method = Literal["none", "computed", "report-only runs", "full runs"]

NEGLIGIBLE = 1e-6  # $ a day
_CLOSE_CALLS = 10
_BIDS_DRAWN, _QUOTED_BIDS_DRAWN = 1000, 30


@dataclass(frozen=True)
class Risks:
    """Money is in $ a day. `late` and `false` are the shares of days with such a report."""

    late: Estimate
    false: Estimate
    late_cost: Estimate
    fine: Estimate
    method: Method  # how the fine was found
    fines: Floats  # each run's, of the runs that were looked at
    unseen: float  # the cost of a fined run that none of them was


class Evidence:
    """What is known of one strategy: its full runs, and report-only runs where those can tell.

    The caller may add to `trials`.
    """

    def __init__(self, market: Market, trials: Sequence[Trial], days: int) -> None:
        assert market.study is not None
        self.market, self.trials, self.days, self._ev = market, trials, days, market.study
        self._first = first = trials[0]
        self.rule = fines_of(market)
        times = np.arange(market.scenario.periods + 1)
        self._late_costs = {  # true deadlines × reports
            kind: lateness.of(self._ev).miss(times[:, None], times).cost
            for kind, lateness in market.lateness.items()
        }
        self._dearest_miss = max(float(np.max(each)) for each in self._late_costs.values())
        self._counts = dict(zip(market.days, days_by_kind(market.scenario, days), strict=True))
        self._laws = first.laws if len(set(map(_bids_and_laws, trials))) == 1 else None
        self._replayed = market.scenario.deadlines.source == "replay"
        self._reports = ReportOnlyRuns(market, first, days)
        # Either way, its reports cannot be known without solving the market.
        self._observes = first.spec.observes or any(trial.follows_plans for trial in trials)
        self._report_count = 0
        self.day_by_day = self._reports.day_by_day
        self._computed: list[Estimate] = []

    def shared(self) -> "Evidence":
        """A copy for another comparison. It counts its own runs, but plays none twice."""
        twin = copy.copy(self)
        twin._report_count = 0
        return twin

    @property
    def _report_runs(self) -> list[RunCosts]:
        return self._reports.runs[: self._report_count]

    @property
    def dear(self) -> bool:
        """Whether a full run is played day by day, or needs a solve of its own."""
        fleet = (entry for day in self.market.days.values() for entry in day.fleet)
        learners = any(entry.strategy.observes for entry in fleet)
        learners |= self.market.scenario.changes
        return learners or self._observes or self.unplayed_bids is not None

    @property
    def rolled(self) -> bool:
        """Whether the strategy has drawn a random number in any run."""
        return self._reports.rolled or any(trial.rolled for trial in self.trials)

    @property
    def _fine_known(self) -> bool:
        steady = self._laws is not None and not self._first.bid_changes
        return self.rule.never or (steady and self.rule.binomial)

    @property
    def _repeats(self) -> bool:
        """Whether every run makes the very same reports."""
        return self._replayed and not self.rolled and not self._observes

    @property
    def wants_reports(self) -> bool:
        """Whether report-only runs would add to what is known."""
        if self._observes or self._repeats:
            return False
        return self._laws is None or (self.rule.follow_reports and not self._fine_known)

    @property
    def wants_trials(self) -> bool:
        """Whether some rare cost shows in full runs alone."""
        if self._observes and not (self._laws is not None and self._fine_known):
            return True
        return not self.rule.follow_reports or self.unplayed_bids is not None

    @cached_property
    def _drawn_bids(self) -> list[bytes]:
        """Many bids of a strategy that bids at random, and none of one that does not."""
        market, first, quoting = self.market, self._first, list[Player]()

        def bids(number: int) -> tuple[bytes, bool]:
            seeds = Seeds(first.seeds.seed, first.seeds.replication + number)
            players = {k: market.player(k, self._ev, seeds, first.spec) for k in market.days}
            made = b"".join(player.bid().tobytes() for player in players.values())
            quoting.extend(each for each in players.values() if each.asked_of_plan)
            return made, any(rolled(market, k, seeds, each.view.rng) for k, each in players.items())

        if not first.rolled or not bids(0)[1]:
            return []
        drawn = range(_QUOTED_BIDS_DRAWN if quoting else _BIDS_DRAWN)
        return [bids(MAX_REPLICATIONS + number)[0] for number in drawn]

    @property
    def unplayed_bids(self) -> float | None:
        """For a strategy that bids at random, the chance of a bid that no full run made."""
        if not self._drawn_bids:
            return None
        played = {b"".join(bid.tobytes() for bid in each.bids.values()) for each in self.trials}
        return (sum(bid not in played for bid in self._drawn_bids) + UNSEEN) / len(self._drawn_bids)

    def add_report_runs(self, total: int) -> None:
        if self.wants_reports and total > len(self.trials):
            self._reports.extend(total)
            self._report_count = max(self._report_count, total)

    @cached_property
    def worst_run(self) -> float:
        """The cost in $ a day of being fined, or else late, on every day, if a run might be."""
        # If every day is reported alike, against one bid, no run is an outlier.
        if self._laws is not None and (self.rule.never or not self._first.bid_changes):
            return 0.0
        fines = sum(self.rule.outside(np.arange(1, n + 1)).sum() for n in self._days())
        return max(float(fines) / self.days, self._dearest_miss)

    def _days(self) -> list[int]:
        return [int(count) for count in self._counts.values() if count]

    def risks(self) -> Risks:
        """From the runs made so far."""
        late, false, late_cost = self._false_reports()
        fine, method, fines, unseen = self._fines()
        return Risks(late, false, late_cost, fine, method, fines, unseen)

    def _false_reports(self) -> tuple[Estimate, Estimate, Estimate]:
        """The shares of days with a late report and with a false one, and the cost of lateness."""
        if self._laws is not None:
            late = false = cost = 0.0
            for kind, law in self._laws.items():
                weights = self._counts[kind] / self.days * self.market.truths[kind][self._ev]
                late += float(weights @ np.triu(law, 1).sum(axis=1))
                false += float(weights @ (1 - law.diagonal()))
                cost += float(weights @ (law * self._late_costs[kind]).sum(axis=1))
            return Estimate.exact(late), Estimate.exact(false), Estimate.exact(cost)
        if runs := self._report_runs:
            lates, falses, costs = np.array([(r.late, r.false, r.late_cost) for r in runs]).T
        else:  # a full run counts no false report but a late one
            lates = falses = np.array([trial.missed_deadlines for trial in self.trials]) / self.days
            costs = np.array([trial.late_cost for trial in self.trials])
        day = 1 / self.days
        late_cost = self._mean(costs, day * self._dearest_miss)
        return self._mean(lates, day), self._mean(falses, day), late_cost

    def _mean(self, costs: Floats, unseen: float) -> Estimate:
        if self._replayed and not self.rolled and np.ptp(costs) == 0:
            return Estimate.exact(costs[0])
        return rare_cost(costs, unseen)

    def _fines(self) -> tuple[Estimate, Method, Floats, float]:
        fines = np.array([trial.fine for trial in self.trials])
        if self.rule.never:
            return Estimate(), "none", fines, 0.0
        if self._laws is not None and self._fine_known:
            return self._binomial(self._laws), "computed", fines, 0.0
        runs = self._report_runs if self.rule.follow_reports else []
        narrowed = np.array([run.narrowed_fines for run in runs or self.trials])
        fines, unseen = narrowed[:, 0] if runs else fines, self._unseen(narrowed, bool(runs))
        fine = self._mean(fines, unseen)
        if runs and self.rule.binomial and (maps := self._reports.maps) is not None:
            # It may keep to its map only where it was seen, so the runs' interval still stands.
            known = self._binomial(maps)
            fine = Estimate(known.mean, min(fine.low, known.low), max(fine.high, known.high))
        return fine, "report-only runs" if runs else "full runs", fines, unseen

    def fine_timing(self, risks: Risks) -> Floats:
        """The share of the expected fine that is due by each day of a trial's trace."""
        laws = self._laws if risks.method == "computed" else None
        due = np.sum([trial.fine_trace for trial in self.trials], axis=0)
        if risks.method == "report-only runs":
            laws, due = self._reports.maps if self.rule.binomial else None, self._reports.fine_trace
        if laws is not None and risks.fine.mean > 0:
            market, bounds = self.market, np.zeros((2, self.days))
            kinds = day_kinds(market.scenario, 0, self.days)
            for i, (kind, count) in enumerate(self._counts.items()):
                if count:
                    bid, law = self._first.bids[kind], market.truths[kind][self._ev] @ laws[kind]
                    bounds[:, kinds == i] = daily_fine_bounds(market.rules, bid, law, int(count))
            # Every day is put as far between its bounds as the total is between theirs.
            least, most = bounds.cumsum(axis=1)[:, self._first.trace[0] - 1]
            between = np.interp(risks.fine.mean * self.days, [least[-1], most[-1]], [0, 1])
            due = least + between * (most - least)
        return due / due[-1] if due[-1] else self._first.trace[0] / self.days

    def _unseen(self, narrowed: Floats, many: bool) -> float:
        """What a fined run would cost: what the closest calls would have, in a narrower window."""
        last = float(self.rule.outside(np.array([max(self._days())]))[0]) / self.days
        runs, fined = len(narrowed), (narrowed >= last).sum(axis=0)
        calls = min(_CLOSE_CALLS, -(-runs // 4))
        if last == 0 or fined[-1] < max(calls, runs / 2):
            return last
        close, middle = (int(np.argmax(fined >= count)) for count in (calls, runs / 2))
        costs = narrowed[:, close]
        size = float(costs @ costs / costs.sum())
        if many and middle > close:
            # The runs thin out towards the edge. At that rate, so many would have reached it.
            outside = fined[close] * (fined[close] / fined[middle]) ** (close / (middle - close))
            size *= min(1.0, outside)
        return max(last, size)

    def _binomial(self, laws: dict[str, Floats]) -> Estimate:
        if not self._computed:
            market, rng, total = self.market, self._first.seeds.coins(), Estimate()
            for kind, count in self._counts.items():
                law = market.truths[kind][self._ev] @ laws[kind]
                total += binomial_fine(market.rules, self._first.bids[kind], law, int(count), rng)
            total *= 1 / self.days
            negligible = total.high < NEGLIGIBLE
            self._computed.append(Estimate(0.0, 0.0, total.high) if negligible else total)
        return self._computed[0]


def _bids_and_laws(trial: Trial) -> bytes:
    arrays = [*trial.bids.values(), *(trial.laws or {}).values()]
    return b"".join(array.tobytes() for array in arrays)
