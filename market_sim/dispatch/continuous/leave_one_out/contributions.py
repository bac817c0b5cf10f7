"""Bounds q*(φ without i) − q*(φ) for many EVs at once, and tightens only the bounds that need it.

1. At the optimal prices, an EV's profit is a lower bound. Letting the others take over its flows,
   under the same dispatch, gives an upper one. One table over the outcomes' slots holds both.
2. A few random moves of the dispatch give each outcome cutting planes that lie under its cost, with
   or without any EV. For one EV they give a better dispatch and a higher lower bound.
3. Solving every outcome at that dispatch adds a plane, until the bounds are close enough.

An EV's answer does not depend on which other EVs are priced with it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market_sim.dispatch.continuous.barrier import TOLERANCE, Barrier
from market_sim.dispatch.continuous.leave_one_out.cutting_planes import Generator, Planes
from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout
from market_sim.dispatch.plan import BRACKET_SHARE, Contribution
from market_sim.dispatch.sampling_error import stratified_error
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.tolerance import CONTRIBUTION_SHARE, payment_tolerance
from market_sim.runtime.progress import announce, track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

ESTIMATE_SHARE = 0.02  # an estimate is this close to the truth, however large the error

_PAIRS, _LARGE_PAIRS, _LARGE_ROWS = 7, 4, 200_000  # of opposite probes, for each outcome
_EXACT_CHAINS = 500  # an outcome with more is slow to solve exactly, so that is tried second
_TRIALS = 3
_IDLE = 0.02  # of the flows in the busiest period
_ROUNDS, _INEXACT_ROUNDS, _PINNED_ROUNDS = 12, 3, 4
_PROXIMAL = 0.015  # of the curvature that the probes show
_BLOCK = 400_000  # EVs × outcomes handled at once

Answer = TypeVar("Answer")
Cut = tuple[Floats, Floats]  # a plane for each outcome: levels, and outcomes × periods of prices


class _Probes(NamedTuple):
    planes: Planes  # of the whole fleet; the first is at the optimal prices
    bus_prices: Floats  # buses × the planes' prices, which are those of the first
    proximal: float  # the weight of the squared distance from the best move so far
    busy: NDArray[np.bool_]  # the periods that were probed


class Contributions:
    """For a sample of outcomes, with outcomes × EVs of `deadlines`.

    `worth` is U in $ for each kWh of capacity in each slot. All arrays by EV cover the whole fleet.
    """

    def __init__(self, barrier: Barrier, bids: Floats, deadlines: Ints, worth: Floats) -> None:
        self._outcomes, self._worth = OutcomesWithout.of_barrier(barrier), worth.ravel()
        self._network = network = barrier.network
        self._bids, self._deadlines, problem = bids, deadlines, network.stores.problem
        self._kwh = problem.batteries["capacity"]
        self._strata = strata = Strata(problem.weather, len(deadlines))
        self._tolerance = CONTRIBUTION_SHARE * payment_tolerance(problem)
        costs, dispatch = problem.costs, barrier.dispatch
        self._generator = Generator(
            costs.generator_price + 2 * costs.generator_quadratic * dispatch,
            costs.generator_quadratic,
            network.low - dispatch,
            network.high - dispatch,
        )
        # The outcomes' costs are measured from the barrier's flows, which cost this much too much.
        prices = strata.mean(self._outcomes.prices)
        self._gap = float(strata.mean(self._outcomes.gaps)) - self._generator.least_cost(prices)
        self._floor = TOLERANCE * network.energy_unit * network.price_unit + 4 * self._gap
        self._has_lines = network.buses > 1  # then every outcome must be solved exactly
        self._probed: dict[bool, _Probes] = {}
        self._fill_table()

    def bounded(self, evs: Ints) -> dict[int, Contribution]:
        """Those of these EVs whose bounds could be made close enough."""
        fleet = np.arange(len(self._kwh))
        wide = fleet[~self._settled(fleet)]
        # With more periods than outcomes to tell them apart, planes may never close in: try a few.
        is_long = self._network.periods > max(24, len(self._deadlines) / 2)
        tried = wide[: _TRIALS * is_long]
        failed, rest = self._tightened(tried), np.setdiff1d(np.intersect1d(wide, evs), tried)
        if len(failed) <= _TRIALS / 2:
            rest = self._tightened(rest)
        done = np.setdiff1d(evs, np.append(failed, rest))
        if len(done) < len(evs) and self._network.rows >= _LARGE_ROWS:
            announce(
                f"The bounds on {len(evs) - len(done):,} of the payments stayed too wide, so each "
                "takes as long as the dispatch did. A smaller solver.samples is quicker."
            )
        low, high = self._low[done], np.maximum(self._low[done], self._high[done])
        columns = (self._estimate[done], low, high + self._gap, *self._errors[:, done])
        found = map(Contribution, *(column.tolist() for column in columns))
        return dict(zip(done.tolist(), found, strict=True))

    def _slots(self, evs: Ints) -> Ints:
        """Outcomes × EVs."""
        outcomes = np.arange(len(self._deadlines))
        return self._outcomes.slots(outcomes[:, None], evs, self._deadlines[:, evs])

    def _blocks(self, evs: Ints) -> list[Ints]:
        count = 1 + len(evs) * len(self._deadlines) // _BLOCK
        return np.array_split(evs, count) if len(evs) else []

    def _fill_table(self) -> None:
        """Each slot loses its largest EV. By convexity, a share of that bounds a smaller one."""
        outcomes, size = self._deadlines.shape
        blocks, largest = self._blocks(np.arange(size)), np.zeros(len(self._worth))
        for evs in blocks:
            np.maximum.at(largest, self._slots(evs).ravel(), np.tile(self._kwh[evs], outcomes))
        slots = np.flatnonzero(largest)
        self._entry = np.cumsum(largest > 0) - 1
        self._profit, cost, self._flows = self._outcomes.table(slots, largest[slots])
        self._profit, cost = self._profit / largest[slots], cost / largest[slots]
        self._flows /= largest[slots, None]

        self._low, self._high, self._energy = np.empty((3, size))
        self._errors = np.zeros((2, size))
        mean = self._strata.mean
        swing = self._outcomes.prices - mean(self._outcomes.prices)
        for evs in track(blocks, "Bounding payments", len(blocks)):
            slots, kwh = self._slots(evs).T, self._kwh[evs, None]
            entry = self._entry[slots]
            profit, energy = self._profit[entry] * kwh, self._worth[slots] * kwh
            self._low[evs] = mean(profit, 1) - self._gap
            self._high[evs] = mean(cost[entry] * kwh, 1)
            self._energy[evs] = mean(energy, 1)
            # The dispatch pins the mean prices, so what the mean flows earn has no error.
            mean_flows = self._mean(entry) @ self._flows * kwh
            self._note_errors(evs, profit - mean_flows @ swing.T, energy)
        self._estimate = self._low.copy()

    def _note_errors(self, evs: Ints, saved: Floats, energy: Floats) -> None:
        """From EVs × outcomes of what they save, and of their U."""
        deadlines, bids = self._deadlines[:, evs].T, self._bids[evs]
        values = map(self._strata.evened, (saved, saved - energy))
        errors = [stratified_error(each, deadlines, bids) for each in values]
        self._errors[:, evs] = np.maximum(self._errors[:, evs], errors)

    def _mean(self, entry: Ints) -> sparse.csr_array:
        """The matrix that takes each EV's mean of a column of the table."""
        evs, outcomes = entry.shape
        parts = (np.tile(self._strata.weights, evs), entry.ravel(), np.arange(evs + 1) * outcomes)
        return sparse.csr_array(parts, shape=(evs, len(self._profit)))

    def _reach(self, evs: Ints) -> Floats:
        """How far the bounds may lie from the estimate, in $."""
        low, high, energy = self._low[evs], self._high[evs] + self._gap, self._energy[evs]
        # Both the contribution and the payment count.
        sizes = np.maximum(0, [np.maximum(low - mark, mark - high) for mark in (0, energy)])
        if self._network.stores.problem.tight_brackets:
            reach = BRACKET_SHARE / 2 * sizes.min(axis=0)
        else:
            reach = np.maximum(BRACKET_SHARE * sizes, self._errors[:, evs]).min(axis=0)
            reach = np.minimum(ESTIMATE_SHARE * sizes[0], reach)
        # A bid can inflate the contribution, but not the tolerance.
        return np.maximum(np.minimum(reach, self._tolerance[evs]), self._floor)

    def _settled(self, evs: Ints) -> NDArray[np.bool_]:
        """Move the estimates to where both bounds are in reach, and say which have such a place."""
        low, reach = self._low[evs], 0.99 * self._reach(evs)
        high = np.maximum(low, self._high[evs] + self._gap)
        least, most = np.maximum(low, high - reach), np.minimum(high, low + reach)
        fits = least <= most
        self._estimate[evs[fits]] = np.clip(self._estimate[evs], least, most)[fits]
        return fits

    def _probes(self, exactly: bool) -> _Probes:
        """Unless the outcomes are solved `exactly`, the planes prove nothing and only guide."""
        if exactly in self._probed:
            return self._probed[exactly]
        outcomes, count = self._outcomes, len(self._deadlines)
        size = np.sqrt((self._flows**2).mean(axis=0) * (self._kwh**2).mean())
        size[size < _IDLE * size.max()] = 0.0
        pairs = _PAIRS if self._network.rows < _LARGE_ROWS else _LARGE_PAIRS
        # Idle periods' prices must keep their mean too, so one more pair nudges only them.
        scales = np.array([*[size] * pairs, _IDLE * size.max() * (size == 0)])
        moves = np.random.default_rng(0).normal(size=(count, *scales.shape)) * scales
        moves = np.concatenate([moves, -moves], axis=1)
        nobody = np.indices(moves.shape[:2])[0] * (len(self._worth) // count)
        cuts = outcomes.cuts(nobody, np.zeros(nobody.shape), moves, exactly=exactly)
        prices = np.concatenate([outcomes.bus_prices[:, None], cuts.bus_prices], axis=1)
        prices = prices.transpose(2, 3, 1, 0).copy()
        levels = np.vstack([-outcomes.gaps, np.minimum(0, cuts.low.T)])
        planes = Planes(levels, prices[0], self._strata.weights)
        fall = outcomes.prices[:, None] - cuts.prices
        proximal = _PROXIMAL * (fall * moves).sum() / ((moves**2).sum() or 1)
        self._probed[exactly] = _Probes(planes, prices, max(proximal, 1e-12), size > 0)
        return self._probed[exactly]

    def _planes(self, probes: _Probes, ev: int, added: list[Cut]) -> Planes:
        """At any prices the EV could repeat its flows, so it would earn at least what they do."""
        levels, prices, weights = probes.planes
        entry, kwh = self._entry[self._slots(np.array([ev]))[:, 0]], self._kwh[ev]
        own = probes.bus_prices[self._network.stores.problem.batteries["bus"][ev]]
        earned = np.einsum("tkd,dt->kd", own, self._flows[entry] * kwh)
        levels = levels + self._profit[entry] * kwh + earned - earned[0]
        levels[1:] -= self._outcomes.gaps
        if added:
            levels = np.vstack([levels, *(low for low, _ in added)])
            prices = np.concatenate([prices, *(new.T[:, None] for _, new in added)], axis=1)
        return Planes(levels, prices, weights)

    def _tightened(self, evs: Ints) -> Ints:
        """Give those that are still not settled."""
        is_large = len(self._network.chains.outcome) > _EXACT_CHAINS * len(self._deadlines)
        for exactly in (False, True) if is_large and not self._has_lines else (True,):
            blocks = self._blocks(evs)
            each = track(blocks, "Tightening payments", len(blocks))
            evs = np.concatenate([evs[:0], *(self._rounds(block, exactly) for block in each)])
        return evs

    def _rounds(self, evs: Ints, exactly: bool) -> Ints:
        """A proximal bundle method for each EV, all in step. It gives those not settled."""
        probes = self._probes(exactly)
        added: dict[int, list[Cut]] = {ev: [] for ev in evs.tolist()}
        best = np.zeros((len(self._kwh), self._network.periods))
        cheapest = np.full(len(self._kwh), np.inf)

        def move(generator: Generator, ev: int, gap: float) -> tuple[Floats, float]:
            planes = self._planes(probes, ev, added[ev])
            return planes.best_move(generator, best[ev], probes.proximal, gap)

        def bound(ev: int, gap: float) -> float:
            return self._planes(probes, ev, added[ev]).bound(self._generator, gap)

        for number in range(_ROUNDS if exactly else _INEXACT_ROUNDS):
            if not len(evs):
                break
            # Where the fleet is idle, the least move changes every price and seldom pays.
            generator = self._generator.only_in(probes.busy | (number >= _PINNED_ROUNDS))
            gaps = 0.1 * self._reach(evs)
            found = _each(partial(move, generator), evs, gaps)
            moves, modelled = (np.array(part) for part in zip(*found, strict=True))
            # The first move is nearly always the last, so it goes without a proved plane.
            proves = exactly and (number > 0 or self._has_lines)
            cost, cuts = self._try_moves(evs, moves, modelled, proves)
            for ev, cut in zip(evs.tolist(), cuts, strict=True) if proves == exactly else ():
                added[ev].append(cut)
            better = cost < cheapest[evs]
            best[evs[better]], cheapest[evs[better]] = moves[better], cost[better]
            left = ~self._settled(evs)
            evs, gaps = evs[left], gaps[left]
            if exactly:
                self._low[evs] = np.maximum(self._low[evs], _each(bound, evs, gaps))
                evs = evs[~self._settled(evs)]
        return evs

    def _try_moves(
        self, evs: Ints, moves: Floats, modelled: Floats, exactly: bool
    ) -> tuple[Floats, list[Cut]]:
        """Lower the upper bounds by a move for each EV, and give the moves' costs and planes."""
        slots = self._slots(evs)
        kwh = np.broadcast_to(self._kwh[evs], slots.shape)
        cuts = self._outcomes.cuts(slots, kwh, moves, exactly=exactly)
        costs, levels, prices = cuts.high, cuts.low, cuts.prices
        cost = self._strata.mean(costs) + self._generator.cost(moves)
        near = cost <= self._high[evs]
        self._note_errors(evs[near], costs.T[near], (self._worth[slots] * kwh).T[near])
        self._high[evs] = np.minimum(self._high[evs], cost)
        self._estimate[evs] = (np.minimum(modelled, self._high[evs]) + self._high[evs]) / 2
        return cost, [(levels[:, place], prices[:, place]) for place in range(len(evs))]


def _each(function: Callable[[int, float], Answer], evs: Ints, gaps: Floats) -> list[Answer]:
    pairs = list(zip(evs.tolist(), gaps.tolist(), strict=True))
    found = in_threads(lambda pair: function(*pair), pairs, True)
    return list(track(found, "Moving the dispatch", len(pairs)))
