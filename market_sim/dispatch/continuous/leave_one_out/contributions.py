"""Bounds q*(φ without i) − q*(φ) for many EVs at once, and tightens only the bounds that need it.

1. At the optimal prices, an EV's profit is a lower bound. Letting the others take over its flows,
   under the same dispatch, gives an upper one. One table over the days' slots holds both.
2. A few random moves of the dispatch give each day planes that lie under its cost, with or without
   any EV. For one EV they give a better dispatch and a higher lower bound.
3. Solving every day at that dispatch adds a plane, until the bounds are close enough.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market_sim.dispatch.continuous.barrier import TOLERANCE, Barrier
from market_sim.dispatch.continuous.leave_one_out.cutting_planes import Generator, Planes
from market_sim.dispatch.continuous.leave_one_out.days_without import DaysWithout
from market_sim.dispatch.plan import BRACKET_SHARE, Contribution
from market_sim.dispatch.sampling_error import stratified_error
from market_sim.runtime.progress import announce, track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

ESTIMATE_SHARE = 0.02  # an estimate is this close to the truth, however large the error

_PAIRS, _LARGE_PAIRS, _LARGE_ROWS = 7, 4, 200_000  # of opposite probes, for each day
_EXACT_CHAINS = 500  # a day with more is slow to solve exactly, so its planes only guide the moves
_TRIALS = 3
_IDLE = 0.02  # of the flows in the busiest period
_ROUNDS, _PINNED_ROUNDS = 12, 4
_SPRING = 0.015  # of the stiffness that the probes show
_BLOCK = 400_000  # EVs × days handled at once


class _Probes(NamedTuple):
    planes: Planes  # of the whole fleet; the first is at the optimal prices
    spring: float
    busy: np.ndarray  # the periods that were probed


class Contributions:
    """For a sample of equally likely days. `worth` is U for each kWh of capacity in each slot."""

    def __init__(
        self, barrier: Barrier, bids: Floats, deadlines: Ints, worth: Floats, evs: Ints
    ) -> None:
        self._days, self._evs, self._worth = DaysWithout(barrier), evs, worth.ravel()
        self._network = network = barrier.network
        self._bids, self._deadlines, problem = bids, deadlines, network.stores.problem
        self._kwh = problem.batteries["capacity"][evs]
        costs, dispatch = problem.costs, barrier.dispatch
        self._generator = Generator(
            costs.generator_price + 2 * costs.generator_quadratic * dispatch,
            costs.generator_quadratic,
            network.low - dispatch,
            network.high - dispatch,
        )
        # The days' costs are measured from the barrier's flows, which cost this much too much.
        prices = self._days.prices.mean(axis=0)
        self._gap = self._days.gaps.mean() - self._generator.least_cost(prices)
        self._floor = TOLERANCE * network.energy_unit * network.price_unit + 4 * self._gap
        self._exactly = len(network.chains.day) <= _EXACT_CHAINS * network.days
        self._fill_table()

    def bounded(self) -> dict[int, Contribution]:
        """Those EVs whose bounds could be made close enough."""
        own = np.arange(len(self._evs))
        left = self._tighten(own[~self._settled(own)])
        if len(left) and self._network.rows >= _LARGE_ROWS:
            announce(
                f"The bounds on {len(left):,} payment(s) stayed too wide, so each takes as long as "
                "the dispatch did. A smaller solver.samples is quicker."
            )
        done = np.setdiff1d(own, left)
        low, high = self._low[done], np.maximum(self._low[done], self._high[done])
        columns = (self._estimate[done], low, high + self._gap, *self._errors[:, done])
        found = map(Contribution, *(column.tolist() for column in columns))
        return dict(zip(self._evs[done].tolist(), found, strict=True))

    def _slots(self, own: Ints) -> Ints:
        """Days × EVs."""
        stores, evs = self._network.stores, self._evs[own]
        deadlines = self._deadlines[:, evs]
        deadlines = deadlines * (deadlines >= stores.problem.batteries["arrival"][evs])
        days = np.arange(len(deadlines))[:, None]
        return (days * stores.shape[0] + stores.kind[evs]) * stores.shape[1] + deadlines

    def _blocks(self, own: Ints) -> list[Ints]:
        return np.array_split(own, 1 + len(own) * self._network.days // _BLOCK) if len(own) else []

    def _fill_table(self) -> None:
        """Each slot loses its largest EV. By convexity, a share of that bounds a smaller one."""
        days, size = self._network.days, len(self._evs)
        blocks, largest = self._blocks(np.arange(size)), np.zeros(self._network.capacity.size)
        for own in blocks:
            np.maximum.at(largest, self._slots(own).ravel(), np.tile(self._kwh[own], days))
        slots = np.flatnonzero(largest)
        self._entry = np.cumsum(largest > 0) - 1
        self._profit, cost, self._flows = self._days.table(slots, largest[slots])
        self._profit, cost = self._profit / largest[slots], cost / largest[slots]
        self._flows /= largest[slots, None]

        self._low, self._high, self._energy = np.empty((3, size))
        self._errors, self._mean_flows = np.zeros((2, size)), np.empty((size, len(self._flows.T)))
        swing = self._days.prices - self._days.prices.mean(axis=0)
        for own in track(blocks, "Bounding payments", len(blocks)):
            slots, kwh = self._slots(own).T, self._kwh[own, None]
            entry = self._entry[slots]
            profit, energy = self._profit[entry] * kwh, self._worth[slots] * kwh
            self._low[own] = profit.mean(axis=1) - self._gap
            self._high[own] = (cost[entry] * kwh).mean(axis=1)
            self._energy[own] = energy.mean(axis=1)
            self._mean_flows[own] = self._mean(entry) @ self._flows * kwh
            # The dispatch pins the mean prices, so what the mean flows earn has no error.
            self._note_errors(own, profit - self._mean_flows[own] @ swing.T, energy)
        self._estimate = self._low.copy()

    def _note_errors(self, own: Ints, saved: Floats, energy: Floats) -> None:
        """From EVs × days of what they save, and of their U."""
        deadlines, bids = self._deadlines[:, self._evs[own]].T, self._bids[self._evs[own]]
        errors = [stratified_error(each, deadlines, bids) for each in (saved, saved - energy)]
        self._errors[:, own] = np.maximum(self._errors[:, own], errors)

    def _mean(self, entry: Ints) -> sparse.csr_array:
        """What takes each EV's mean of a column of the table."""
        evs, days = entry.shape
        parts = (np.full(entry.size, 1 / days), entry.ravel(), np.arange(evs + 1) * days)
        return sparse.csr_array(parts, shape=(evs, len(self._profit)))

    def _reach(self, own: Ints) -> Floats:
        """How far the bounds may lie from the estimate."""
        low, high, energy = self._low[own], self._high[own] + self._gap, self._energy[own]
        # Both the contribution and the payment count.
        sizes = np.maximum(0, [np.maximum(low - mark, mark - high) for mark in (0, energy)])
        if self._network.stores.problem.tight_brackets:
            return np.maximum(BRACKET_SHARE / 2 * sizes.min(axis=0), self._floor)
        reach = np.maximum(BRACKET_SHARE * sizes, self._errors[:, own]).min(axis=0)
        return np.maximum(np.minimum(ESTIMATE_SHARE * sizes[0], reach), self._floor)

    def _settled(self, own: Ints) -> np.ndarray:
        """Move the estimates to where both bounds are in reach, and say which have such a place."""
        low, reach = self._low[own], 0.99 * self._reach(own)
        high = np.maximum(low, self._high[own] + self._gap)
        least, most = np.maximum(low, high - reach), np.minimum(high, low + reach)
        fits = least <= most
        self._estimate[own[fits]] = np.clip(self._estimate[own], least, most)[fits]
        return fits

    @cached_property
    def _probes(self) -> _Probes:
        days = self._network.days
        size = np.sqrt((self._flows**2).mean(axis=0) * (self._kwh**2).mean())
        size[size < _IDLE * size.max()] = 0.0
        pairs = _PAIRS if self._network.rows < _LARGE_ROWS else _LARGE_PAIRS
        # Idle periods' prices must keep their mean too, so one more pair nudges only them.
        scales = np.array([*[size] * pairs, _IDLE * size.max() * (size == 0)])
        moves = np.random.default_rng(0).normal(size=(days, *scales.shape)) * scales
        moves = np.concatenate([moves, -moves], axis=1)
        nobody = np.indices(moves.shape[:2])[0] * self._network.capacity[0].size
        cuts = self._days.cuts(nobody, np.zeros(nobody.shape), moves, exactly=self._exactly)
        planes = Planes(
            np.vstack([-self._days.gaps, np.minimum(0, cuts.low.T)]),
            np.concatenate([self._days.prices[:, None], cuts.prices], axis=1).T.copy(),
            np.full(days, 1 / days),
        )
        fall = self._days.prices[:, None] - cuts.prices
        spring = _SPRING * (fall * moves).sum() / ((moves**2).sum() or 1)
        return _Probes(planes, max(spring, 1e-12), size > 0)

    def _planes(self, own: int, added: list[tuple[Floats, Floats]]) -> Planes:
        """At any prices the EV could repeat its flows, so it would earn at least what they do."""
        levels, prices, weights = self._probes.planes
        entry, kwh = self._entry[self._slots(np.array([own]))[:, 0]], self._kwh[own]
        earned = np.einsum("tkd,dt->kd", prices, self._flows[entry] * kwh)
        levels = levels + self._profit[entry] * kwh + earned - earned[0]
        levels[1:] -= self._days.gaps
        if added:
            levels = np.vstack([levels, *(low for low, _ in added)])
            prices = np.concatenate([prices, *(new.T[:, None] for _, new in added)], axis=1)
        return Planes(levels, prices, weights)

    def _tighten(self, evs: Ints) -> Ints:
        """Give those that are still not settled."""
        # With more periods than days to tell them apart, planes may never close in. So try a few.
        trials = _TRIALS if self._network.periods > max(24, self._network.days / 2) else 0
        left, rest = [self._rounds(evs[:trials])], evs[trials:]
        if len(left[0]) > trials / 2:
            return np.append(left[0], rest)
        blocks = self._blocks(rest)
        left += [self._rounds(own) for own in track(blocks, "Tightening payments", len(blocks))]
        return np.concatenate(left)

    def _rounds(self, own: Ints) -> Ints:
        added: dict[int, list[tuple[Floats, Floats]]] = {ev: [] for ev in own.tolist()}
        best = np.zeros((len(self._evs), self._network.periods))
        cheapest = np.full(len(self._evs), np.inf)

        def move(generator: Generator, ev: int, gap: float) -> tuple[Floats, float]:
            planes = self._planes(ev, added[ev])
            return planes.best_move(generator, best[ev], self._probes.spring, gap)

        def bound(ev: int, gap: float) -> float:
            return self._planes(ev, added[ev]).bound(self._generator, gap)

        for number in range(_ROUNDS):
            if not len(own):
                break
            # Where the fleet is idle, the least move changes every day's price and seldom pays.
            generator = self._generator.only_in(self._probes.busy | (number >= _PINNED_ROUNDS))
            gaps = 0.1 * self._reach(own)
            found = _each(partial(move, generator), own, gaps)
            moves, modelled = (np.array(part) for part in zip(*found, strict=True))
            slots = self._slots(own)
            kwh = np.broadcast_to(self._kwh[own], slots.shape)
            # The first move is nearly always the last, so it goes without a proved plane.
            exactly = self._exactly and number > 0
            days, levels, prices = self._days.cuts(slots, kwh, moves, exactly=exactly)
            for place, ev in enumerate(own.tolist() if exactly or not self._exactly else []):
                added[ev].append((levels[:, place], prices[:, place]))
            cost = days.mean(axis=0) + self._generator.cost(moves)
            better = cost < cheapest[own]
            near = cost <= self._high[own]
            self._note_errors(own[near], days.T[near], (self._worth[slots] * kwh).T[near])
            best[own[better]], cheapest[own[better]] = moves[better], cost[better]
            self._high[own] = np.minimum(self._high[own], cost)
            self._estimate[own] = (np.minimum(modelled, self._high[own]) + self._high[own]) / 2
            left = ~self._settled(own)
            own, gaps = own[left], gaps[left]
            if self._exactly:
                self._low[own] = np.maximum(self._low[own], _each(bound, own, gaps))
                own = own[~self._settled(own)]
        return own


def _each(function: Callable[[int, float], Any], evs: Ints, gaps: Floats) -> list[Any]:
    pairs = list(zip(evs.tolist(), gaps.tolist(), strict=True))
    found = in_threads(lambda pair: function(*pair), pairs, True)
    return list(track(found, "Moving the dispatch", len(pairs)))
