"""Tries every joint choice of report maps, each with the bid that matches it.

A map that misses deadlines is left out only if that costs more than any joint lie could gain.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from market_sim.analysis.audit.coalition.false_bids import offer_false_bids
from market_sim.analysis.audit.coalition.search import BestJoint, Joint, strategies_of
from market_sim.analysis.audit.lies import Lie, all_maps, certain
from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.stepped.announced_days import costs_by_dispatch
from market_sim.dispatch.stepped.branch_and_bound import undominated
from market_sim.runtime.errors import InfeasibleError, SolverError
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

Tried = Literal["all", "many", "few"]

_MOST_MAPS = 120_000  # of one member
_SOLVED_MAPS = 700  # joint maps, if each needs solves of its own
_TABLE_CELLS = 20_000_000
_TABLE_WORK = 3e9  # joint maps × dispatches
_BLOCK = 200_000
_CHECKED = 40  # of the table's best, whose forfeits it leaves out
_PAIRED = 100  # maps of each member, when two change at once
_TIE_BREAK = 1e-11  # a price on each false report, so that the plainest lie wins a tie


@dataclass(frozen=True)
class _Maps:
    """One member's choices, the truth first."""

    truth: Floats
    reports: Ints  # maps × true deadlines
    bids: Floats  # maps × deadlines
    costs: Floats  # of each map's missed deadlines, in $ a day

    def lie(self, index: int) -> Lie:
        return Lie.matched(self.truth, self.reports[index].astype(np.int64))


def try_every_map(best: BestJoint, effort: float, built_in_solver: bool) -> Tried:
    """How far it got. `best` is offered every joint map that could be best, of those tried."""
    size = best.truths.shape[1]
    if any(size ** int(np.count_nonzero(truth)) > _MOST_MAPS for truth in best.truths):
        return "few"
    most = _most_gain(best) if built_in_solver else math.inf
    maps = _choices(best, most)
    if (
        built_in_solver
        and best.payoffs.declared.has_true_up
        and (table := _table(best)) is not None
    ):
        finished = _by_table(best, maps, table, effort)
        if best.payoffs.declared.prices_reports:
            offer_false_bids(best, table, [own.bids for own in maps])
        return "all" if finished else "many"
    if _solve_each(best, maps, effort):
        return "all"
    if math.isinf(most):  # then at least those that miss no deadline
        _solve_each(best, _choices(best, 0.0), effort)
    return "few"


def _most_gain(best: BestJoint) -> float:
    """A bound on any joint map's gain, before its missed deadlines."""
    payoffs, size = best.payoffs, best.truths.shape[1]
    if payoffs.declared.fixes_long_run and payoffs.declared.pays_nothing:
        return float(payoffs.problem.worth_range[1][payoffs.evs].sum()) - best.base
    if not payoffs.declared.has_true_up:
        return math.inf
    costs = []
    for deadline in (0, size - 1):  # no bids cost more than the first, or less than the second
        lies = tuple(Lie.bidding(truth, certain(size - 1, deadline)) for truth in best.truths)
        try:
            reporting = payoffs.reporting(strategies_of(payoffs.evs, lies))
        except (InfeasibleError, SolverError):
            return math.inf
        costs.append(reporting.settlement.clearing.plan.expected_cost)
    return len(best.truths) * (costs[0] - costs[1]) - best.base


def _choices(best: BestJoint, most: float) -> list[_Maps]:
    """Each member's maps, but for those whose lateness costs `most` $ a day or more."""
    by_type: dict[int, _Maps] = {}
    for place, (kind, truth) in enumerate(zip(best.types, best.truths, strict=True)):
        if kind in by_type:
            continue
        reports, deadlines = all_maps(truth), np.arange(len(truth))
        missed, late_costs = (reports > deadlines) @ truth, best.lateness_cost(place, reports)
        costs = late_costs + _TIE_BREAK * (reports != deadlines).sum(axis=1)
        order = np.argsort(costs, kind="stable")
        order = order[(missed[order] == 0) | (late_costs[order] < most)]
        reports, costs = reports[order], costs[order]
        bids = np.einsum("d,mdr->mr", truth, reports[..., None] == deadlines)
        # Maps with one bid differ only in the deadlines that they miss.
        late = (reports > deadlines) * reports
        first = np.sort(distinct(np.hstack([np.round(bids, 13) + 0.0, late * 1.0]))[0])
        by_type[kind] = _Maps(truth, reports[first], bids[first], costs[first])
    return [by_type[kind] for kind in best.types]


def _solve_each(best: BestJoint, maps: Sequence[_Maps], effort: float) -> bool:
    """Like members choose as a set, since it does not matter which of them tells which lie."""
    own, counts = dict(zip(best.types, maps, strict=True)), Counter(best.types)
    total = math.prod(math.comb(len(own[kind].bids) + n - 1, n) for kind, n in counts.items())
    if total > _SOLVED_MAPS * effort:
        return False
    sets = (
        itertools.combinations_with_replacement(range(len(own[kind].bids)), n)
        for kind, n in counts.items()
    )
    for chosen in track(itertools.product(*sets), "Trying every joint map", total):
        turns = dict(zip(counts, map(iter, chosen), strict=True))
        best.offer(tuple(own[kind].lie(next(turns[kind])) for kind in best.types))
    return True


def _table(best: BestJoint) -> Floats | None:
    """Dispatches × each member's report: the expected cost, if the others follow their bids.

    In a small stepped market few dispatches can be best, and then q* for any bids is the least of
    a few sums.
    """
    payoffs, (count, size) = best.payoffs, best.truths.shape
    plan = payoffs.reporting(strategies_of(payoffs.evs, best.honest)).settlement.clearing.plan
    if not plan.exact or len(plan.bids) > 20 or plan.problem.shocks is not None:
        return None
    weights = plan.bids.copy()
    weights[payoffs.evs] = 1
    supports = [np.flatnonzero(row) for row in weights]
    if math.prod(map(len, supports)) * max(size**count, 1000) > _TABLE_CELLS:
        return None
    reports = np.array(list(itertools.product(*supports)))
    own = np.ravel_multi_index(tuple(reports[:, payoffs.evs].T), (size,) * count)
    chances = weights[np.arange(len(weights)), reports].prod(axis=1)
    rows = (own == np.arange(size**count)[:, None]) * chances
    if (costs := costs_by_dispatch(payoffs.problem, reports, rows)) is None:
        return None
    return costs.T[undominated(costs.T)].reshape(-1, *(size,) * count)


def _least_cost(table: Floats, bids: Sequence[Floats]) -> Floats:
    """q*, with an axis for each member's rows of `bids`."""
    for axis, rows in enumerate(bids, 1):  # single rows first, which makes the table smaller
        if len(rows) == 1:
            table = np.expand_dims(np.tensordot(table, rows[0], (axis, 0)), axis)
    least = np.full([len(rows) for rows in bids], np.inf)
    step = max(1, _BLOCK // least.size)
    for first in range(0, len(table), step):
        costs = table[first : first + step]
        for rows in bids:
            costs = np.moveaxis(costs, 1, -1)
            costs = np.tensordot(costs, rows.T, 1) if len(rows) > 1 else costs
        np.minimum(least, costs.min(axis=0), out=least)
    return least


def _incomes(table: Floats, maps: Sequence[_Maps], rows: Sequence[Ints]) -> Floats:
    """The sum of q*(φ without i) − q*(φ) less the misses, with an axis for each member's rows."""
    bids = [own.bids[each] for own, each in zip(maps, rows, strict=True)]
    absent = np.eye(table.shape[1])[:1]
    total = -len(maps) * _least_cost(table, bids)
    for place, costs in enumerate(np.ix_(*(m.costs[r] for m, r in zip(maps, rows, strict=True)))):
        total += _least_cost(table, [*bids[:place], absent, *bids[place + 1 :]]) - costs
    return total


def _best_choices(
    table: Floats, maps: Sequence[_Maps], rows: Sequence[Ints]
) -> list[tuple[float, tuple[int, ...]]]:
    """The best few incomes among all joint choices from `rows`, the best first."""
    widest = int(np.argmax([len(each) for each in rows]))
    pieces = min(len(rows[widest]), -(-math.prod(map(len, rows)) // _BLOCK))
    found = []
    for piece in track(np.array_split(rows[widest], pieces), "Trying every joint map", pieces):
        part = [*rows[:widest], piece, *rows[widest + 1 :]]
        incomes = _incomes(table, maps, part)
        kept = min(_CHECKED, incomes.size)
        for at in np.argpartition(incomes, -kept, axis=None)[-kept:]:
            place = np.unravel_index(at, incomes.shape)
            chosen = tuple(int(each[i]) for each, i in zip(part, place, strict=True))
            found.append((float(incomes[place]), chosen))
    return sorted(found, key=lambda each: (-each[0], each[1]))[:_CHECKED]


def _by_table(best: BestJoint, maps: Sequence[_Maps], table: Floats, effort: float) -> bool:
    """Whether every joint map was accounted for. `table` is that of `_table`."""
    everything = [np.arange(len(own.bids)) for own in maps]
    total = math.prod(map(len, everything))
    if total * len(table) > _TABLE_WORK * effort:
        for optimum in _local_optima(table, maps, best.types):
            best.offer(_joint(maps, optimum))
        return False
    for income, chosen in _best_choices(table, maps, everything):
        if income - best.base <= best.gain + 2 * best.tolerance:
            return True
        best.offer(_joint(maps, chosen))
    return total <= _CHECKED


def _local_optima(
    table: Floats, maps: Sequence[_Maps], types: Sequence[int]
) -> Iterator[list[int]]:
    """From the truth, and from the best maps that like members share, two change at a time."""

    def income(chosen: Sequence[int]) -> float:
        return float(_incomes(table, maps, [np.array([i]) for i in chosen]).item())

    starts = [[0] * len(maps)]
    for kind in dict.fromkeys(types):
        own = maps[types.index(kind)]
        punctual = np.flatnonzero(own.costs < 1e-6)[:1000]
        shared = [[int(index) * (each == kind) for each in types] for index in punctual]
        starts += sorted(shared, key=income)[-1:]
    for chosen in starts:
        reached, before = income(chosen), -math.inf
        while reached > before + 1e-9:
            before = reached
            for pair in itertools.combinations(range(len(maps)), 2):
                rows = [np.array([index]) for index in chosen]
                promising = {place: _promising(table, maps, rows, place) for place in pair}
                rows = [promising.get(place, own) for place, own in enumerate(rows)]
                reached, top = _best_choices(table, maps, rows)[0]
                chosen = list(top)
        yield chosen


def _promising(table: Floats, maps: Sequence[_Maps], rows: Sequence[Ints], place: int) -> Ints:
    """One member's present map, and those that would do best if it changed alone."""
    every = np.arange(len(maps[place].bids))
    incomes = _incomes(table, maps, [*rows[:place], every, *rows[place + 1 :]]).ravel()
    return np.union1d(np.argsort(-incomes, kind="stable")[:_PAIRED], rows[place])


def _joint(maps: Sequence[_Maps], chosen: Sequence[int]) -> Joint:
    return tuple(own.lie(index) for own, index in zip(maps, chosen, strict=True))
