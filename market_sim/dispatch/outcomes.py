"""The outcomes that the ISO plans for: all of them when they are few, or else a sample."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from market_sim.dispatch.arrays import distinct, ragged
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.stores import Stores
from strategies.view import Floats, Ints

MAX_COMBINATIONS = 500_000
_MAX_FLOATS = 20_000_000
_BLOCK = 100_000  # deadlines handled at once

# The weight of a day that must be feasible but adds nothing to the cost.
_POSSIBLE = 1e-300


class Outcomes:
    """Some outcomes: for each, who is plugged in, the demand and the prices.

    That is all that a schedule may depend on, besides the dispatch. `capacity` is outcomes × kinds
    × deadlines of kWh; see `Stores`. `costs` has a row for each outcome, or one for all.
    """

    def __init__(self, capacity: Floats, costs: Costs) -> None:
        if costs.vary and len(costs.demand) != len(capacity):
            raise ValueError(f"{len(capacity)} outcomes have {len(costs.demand)} rows of costs")
        self.capacity, self.costs = capacity, costs

    @staticmethod
    def of(stores: Stores, deadlines: Ints, costs: Costs | None = None) -> "Outcomes":
        """From outcomes × EVs of deadlines. Only a market without shocks may leave out `costs`."""
        assert costs is not None or stores.problem.shocks is None
        return Outcomes(stores.capacity(deadlines), costs or stores.problem.costs)

    @staticmethod
    def in_every_shock(problem: Problem, capacity: Floats) -> "Outcomes":
        """All these fleets under the first shock, then under the second, and so on."""
        shocks = problem.weather
        shock = np.arange(len(shocks)).repeat(len(capacity))
        return Outcomes(np.tile(capacity, (len(shocks), 1, 1)), shocks.costs.of(shock))

    def __len__(self) -> int:
        return len(self.capacity)

    def __getitem__(self, some: Ints | slice) -> "Outcomes":
        return Outcomes(self.capacity[some], self.costs.of(some))

    def with_ev(self, kind: int, deadline: int, kwh: float) -> "Outcomes":
        """With one more battery in each."""
        capacity = self.capacity.copy()
        capacity[:, kind, deadline] += kwh * (deadline > 0)
        return Outcomes(capacity, self.costs)

    def distinct(self) -> tuple[Ints, Ints]:
        """The index of one copy of each distinct outcome, and for each which copy is its own."""
        rows = self.capacity.reshape(len(self), -1)
        return distinct(np.hstack([rows, self.costs.rows()]) if self.costs.vary else rows)

    def keys(self) -> list[bytes]:
        """For caches: equal only for equal outcomes."""
        rows = self.costs.rows()
        pairs = zip(self.capacity, np.broadcast_to(rows, (len(self), rows.shape[-1])), strict=True)
        return [
            hashlib.blake2b(a.tobytes() + b.tobytes(), digest_size=16).digest() for a, b in pairs
        ]


def count_outcomes(stores: Stores, bids: Floats) -> float:
    """A bound on the number of distinct days, or inf if listing them is out of reach."""
    problem = stores.problem
    support = problem.plugged_bids(bids) > 0
    combinations = float(len(problem.weather))
    by_battery = defaultdict(list)
    for members in problem.classes(bids):
        ways = _multisets(len(members), support[members[0]].sum())
        combinations *= ways
        if combinations > min(MAX_COMBINATIONS, _MAX_FLOATS / math.prod(stores.shape)):
            return math.inf
        by_battery[problem.batteries[members[0]].tobytes()].append((members, ways))
    count = float(len(problem.weather))
    for classes in by_battery.values():
        evs = np.concatenate([members for members, _ in classes])
        together = _multisets(len(evs), support[evs].any(axis=0).sum())
        count *= min(together, math.prod(ways for _, ways in classes))
    return count


def _multisets(evs: int, deadlines: int) -> float:
    return float(min(math.comb(evs + int(deadlines) - 1, evs), 10**15))


class Enumerated(Outcomes):
    """Every outcome. Those that differ only in which of two like EVs left first are one."""

    samples = None

    def __init__(self, stores: Stores, bids: Floats) -> None:
        self._stores = stores
        problem = stores.problem
        plugged = problem.plugged_bids(bids)
        options = [(evs, *_multinomial(len(evs), plugged[evs[0]])) for evs in problem.classes(bids)]
        # Certain EVs first, while there is one combination to copy.
        self._options = sorted(options, key=lambda option: len(option[2]))
        capacity, chance = np.zeros((1, *stores.shape)), np.ones(1)
        for members, counts, odds in self._options:
            added = np.tile(counts, (len(chance), 1)) * problem.batteries["capacity"][members[0]]
            capacity = np.repeat(capacity, len(odds), axis=0)
            capacity[:, stores.kind[members[0]], 1:] += added[:, 1:]
            chance = np.outer(chance, odds).ravel()
        first, self._day = Outcomes(np.round(capacity, 9), problem.costs).distinct()
        self._chance = chance
        every = Outcomes.in_every_shock(problem, capacity[first])
        super().__init__(every.capacity, every.costs)
        weights = np.outer(problem.weather.chances, np.bincount(self._day, chance))
        self.weights = np.maximum(weights.ravel(), _POSSIBLE)

    def expected_charge(self, fill: Floats) -> Floats:
        """E[h] of each EV, from the policy's `fill` on these days."""
        stores = self._stores
        charge = np.zeros(stores.problem.size)
        stride, chances = len(self._chance), stores.problem.weather.chances
        if len(chances) > 1:
            fill = np.tensordot(chances, np.stack(np.split(fill, len(chances))), 1)
        for members, counts, _ in self._options:
            stride //= len(counts)
            option = np.arange(len(self._chance)) // stride % len(counts)
            full = (fill[self._day, stores.kind[members[0]], 1:] * counts[option, 1:]).sum(axis=1)
            charge[members] = self._chance @ full / len(members)
        return charge * stores.problem.batteries["capacity"]


def _multinomial(evs: int, bid: Floats) -> tuple[Ints, Floats]:
    """Every way for `evs` like EVs to spread over the deadlines, and its chance."""
    support = np.flatnonzero(bid)
    counts = np.zeros((1, len(bid)), dtype=np.int64)
    for deadline in support[:-1]:
        way, taken = ragged(evs - counts.sum(axis=1) + 1)
        counts = counts[way]
        counts[:, deadline] = taken
    counts[:, support[-1]] = evs - counts.sum(axis=1)
    logs = gammaln(evs + 1) - gammaln(counts + 1).sum(axis=1)
    chance = np.exp(logs + counts[:, support] @ np.log(bid[support]))
    return counts, chance / chance.sum()


class Sampled(Outcomes):
    """A Latin hypercube sample of outcomes.

    Each EV has its own fixed uniforms, which its bid turns into deadlines. So leaving an EV out or
    changing its bid changes nothing else, and an earlier bid gives an earlier deadline on each day.
    An EV that is `listed` is not sampled: each of its deadlines meets the others' whole sample.
    The shocks are not drawn at all; see `Strata`.
    """

    def __init__(
        self,
        stores: Stores,
        bids: Floats,
        samples: int,
        stream: int | None = None,
        listed: int | None = None,
    ) -> None:
        self._stores, self._bids, self.samples = stores, bids, samples
        problem = stores.problem
        self.deadlines = sampled_deadlines(problem, bids, samples, stream)
        self.strata = Strata(problem.weather, samples)
        self.weights, shock = self.strata.weights, self.strata.shock
        if listed is not None:
            own = np.flatnonzero(bids[listed])
            self.deadlines = np.tile(self.deadlines, (len(own), 1))
            self.deadlines[:, listed] = own.repeat(samples)
            self.weights = np.maximum(np.outer(bids[listed, own], self.weights).ravel(), _POSSIBLE)
            shock = np.tile(shock, len(own))
        if problem.costs.forbids or problem.costs.custom:
            # A dispatch that survives everyone's earliest deadline survives every possible day.
            count = len(problem.weather)
            self.deadlines = np.vstack([self.deadlines, *[np.argmax(bids > 0, axis=1)] * count])
            self.weights = np.append(self.weights, [_POSSIBLE] * count)
            shock = np.append(shock, np.arange(count))
        size = max(1, _BLOCK // max(1, problem.size))
        self._blocks = [slice(at, at + size) for at in range(0, len(self.deadlines), size)]
        capacity = np.concatenate([stores.capacity(self.deadlines[at]) for at in self._blocks])
        super().__init__(capacity, problem.weather.costs.of(shock))

    def charge(self, fill: Floats, ev: int) -> Floats:
        """One EV's h on each day."""
        stores = self._stores
        battery, deadline = stores.problem.batteries[ev], self.deadlines[:, ev]
        full = fill[np.arange(len(fill)), stores.kind[ev], deadline]
        return full * (deadline >= battery["arrival"]) * battery["capacity"]

    def expected_charge(self, fill: Floats) -> Floats:
        """E[h] of each EV. Interchangeable EVs share the mean of their estimates."""
        stores, problem = self._stores, self._stores.problem
        charge = np.zeros(problem.size)
        for block in self._blocks:
            deadlines = problem.plugged(self.deadlines[block])
            days = np.arange(len(deadlines))[:, None]
            charge += (self.weights[block, None] * fill[block][days, stores.kind, deadlines]).sum(0)
        for members in problem.classes(self._bids):
            if len(members) > 1:
                charge[members] = charge[members].mean()
        return charge * problem.batteries["capacity"]


def sampled_deadlines(
    problem: Problem, bids: Floats, samples: int, stream: int | None = None
) -> Ints:
    """Days × EVs."""
    stream = problem.stream if stream is None else stream
    uniforms = _uniforms(problem.seed, stream, samples, int(problem.ids.max(initial=0)) + 1)
    return fleet_quantiles(bids, (uniforms[own] for own in problem.ids.tolist()), samples).T


def quantiles(distribution: Floats, uniforms: Floats) -> Ints:
    """The deadline at each quantile. It is never one of probability 0."""
    return _edges(distribution).searchsorted(uniforms, side="right")


def fleet_quantiles(distributions: Floats, uniforms: Iterable[Floats], days: int) -> Ints:
    """The same for each EV's distribution and its own row of uniforms: EVs × days."""
    deadlines = np.empty((len(distributions), days), dtype=np.int16)
    for ev, (edges, own) in enumerate(zip(_edges(distributions), uniforms, strict=True)):
        deadlines[ev] = edges.searchsorted(own, side="right")
    return deadlines


def stratified_days(bids: Floats, days: int, rng: np.random.Generator) -> Ints:
    """Days × EVs of reports, in which each EV meets its bid as closely as so few days allow."""
    uniforms = ((rng.permutation(days) + 0.5) / days for _ in bids)
    return fleet_quantiles(bids, uniforms, days).T.astype(np.int64, order="C")


def _edges(distributions: Floats) -> Floats:
    """The quantile at which each deadline ends. The last possible one never does."""
    later = np.cumsum(distributions[..., :0:-1], axis=-1)[..., ::-1]
    return np.where(later > 0, np.cumsum(distributions[..., :-1], axis=-1), np.inf)


@lru_cache(maxsize=1)
def _uniforms(seed: int, stream: int, samples: int, evs: int) -> Floats:
    """EVs × samples. An EV's row does not depend on how many EVs follow it."""
    order, jitter = map(np.random.default_rng, np.random.SeedSequence([seed, stream]).spawn(2))
    strata = np.tile(np.arange(samples, dtype=np.int32), (evs, 1))
    uniforms = jitter.random((evs, samples))
    uniforms += order.permuted(strata, axis=1, out=strata)
    uniforms /= samples
    return uniforms


Weighted = Enumerated | Sampled  # outcomes with their `weights`
