"""A set of interchangeable stepped EVs under sequential information: counted, not labelled.

A *filling* lists their levels in steps above the floor, highest first, with −1 for those not there.
"""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.problem import Problem
from strategies.view import Floats, Ints


@cache
def _fillings(count: int, top: int) -> Ints:
    return np.array(list(itertools.combinations_with_replacement(range(top, -2, -1), count))[::-1])


@cache
def _departures(count: int, top: int, by_level: bool) -> tuple[Ints, Floats]:
    """Every way for some EVs of a filling to stay, and the number of labelled ways to each.

    Rows hold the filling, the stayers, and their steps or, `by_level`, their own filling.
    """
    fillings = [
        Counter(level for level in row if level >= 0) for row in _fillings(count, top).tolist()
    ]
    index = {tuple(held.items()): i for i, held in enumerate(fillings)}
    rows, ways = [], []
    for filling, held in enumerate(fillings):
        for stay in itertools.product(*(range(n + 1) for n in held.values())):
            kept = [pair for pair in zip(held, stay, strict=True) if pair[1]]
            rest = index[tuple(kept)] if by_level else sum(map(math.prod, kept))
            rows.append((filling, sum(stay), rest))
            ways.append(float(math.prod(map(math.comb, held.values(), stay))))
    return np.array(rows), np.array(ways)


def _top(battery: np.void) -> int:
    return round((battery["capacity"] - battery["floor"]) / battery["step"])


def _log_multisets(count: int, kinds: int) -> float:
    return math.lgamma(count + kinds) - math.lgamma(count + 1) - math.lgamma(kinds)


class PlainEVs:
    """Their node is how many are there, and an action is a filling. Both are 0 with nobody."""

    def __init__(self, problem: Problem, members: Ints, bid: Floats) -> None:
        self.members, self.count = members, len(members)
        self.battery = battery = problem.batteries[members[0]]
        self.step, self.arrival = float(battery["step"]), int(battery["arrival"])
        self.levels = _fillings(self.count, _top(battery))
        there, kwh = self.levels >= 0, battery["floor"] + self.levels * self.step
        self.plugged = there.sum(axis=1)
        self.gained = ((kwh - battery["initial"]) * there).sum(axis=1)
        self.worth = (problem.charge_worth(kwh, members[0]) * there).sum(axis=1)
        remaining = np.cumsum(bid[::-1])[::-1]
        # An EV that outstays its whole bid is expected to leave at once.
        self.hazard = np.divide(bid, remaining, out=np.ones_like(bid), where=remaining > 0)
        self.nodes, self.node, self.filling, self.kwh, self.wear = self._actions()

    @staticmethod
    def log_size(count: int, battery: np.void) -> float:
        """Of their transitions: each EV is gone, or is at some level and stays or leaves."""
        return _log_multisets(count, 2 * _top(battery) + 3)

    def _actions(self) -> tuple[int, Ints, Ints, Floats, Floats]:
        """The number of nodes, and each action's node, filling, total for `Totals` and wear."""
        kwh = np.maximum(self.levels, 0).sum(axis=1) * self.step
        return self.count + 1, self.plugged, np.arange(len(kwh)), kwh, np.zeros(len(kwh))

    def _stayers(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """For each way to part: the filling, the stayers, their node and kWh, the labelled ways."""
        rows, ways = _departures(self.count, _top(self.battery), False)
        return rows[:, 0], rows[:, 1], rows[:, 1], rows[:, 2] * self.step, ways

    def moved(self) -> Floats:
        """For each action, the kWh moved that `Totals` does not see."""
        return np.zeros(len(self.node))

    def node_of(self, here: np.ndarray, kwh: Floats) -> Ints:
        """For days × members: who is there, and with what."""
        return here.sum(axis=1)

    def seats(self, here: np.ndarray, kwh: Floats, coins: Floats) -> Ints:
        """Each member's place in the next filling, by lot."""
        count = here.sum(axis=1)
        turn = (coins * count).astype(np.int64)
        return (here.cumsum(axis=1) + turn[:, None]) % np.maximum(count, 1)[:, None]

    def moves(self, t: int, tagged: bool, leaves: bool) -> tuple[Ints, Ints, Floats, Floats]:
        """After period t: the filling, the next node, the energy carried into it, the chance.

        With `tagged`, the chances are given that one chosen member stays, or that it `leaves`.
        """
        if t + 1 < self.arrival:
            return np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1), np.ones(1)
        if t + 1 == self.arrival:
            stay, hazard = np.arange(self.count + 1), self.hazard[0]
            filling, kwh, before = 0 * stay, 0.0 * stay, np.full(len(stay), self.count)
            come = np.arange(self.count) < stay[:, None]
            node = self.node_of(come, come * self.battery["initial"])
            ways = np.array([float(math.comb(self.count, k)) for k in stay])
        else:
            filling, stay, node, kwh, ways = self._stayers()
            before, hazard = self.plugged[filling], self.hazard[t]
        going, staying = before - stay - (tagged and leaves), stay - (tagged and not leaves)
        chance = ways * hazard ** np.maximum(going, 0) * (1 - hazard) ** np.maximum(staying, 0)
        if tagged:
            chance = chance * (before - stay if leaves else stay) / np.maximum(before, 1)
        return filling, node, kwh, chance

    def reward(self, t: int, tagged: bool, leaves: bool) -> Floats:
        """For each action in period t: its wear, less the worth expected to leave after it."""
        share = self.hazard[t] + tagged * (leaves - self.hazard[t]) / np.maximum(self.plugged, 1)
        return self.wear - (share * self.worth)[self.filling]


class TrackedEVs(PlainEVs):
    """Their node is their filling, and an action takes it to another.

    The fullest EV gets the highest new level, and so on down. No other pairing has less wear, or
    keeps a limit that this one breaks.
    """

    @staticmethod
    def log_size(count: int, battery: np.void) -> float:
        return PlainEVs.log_size(count, battery) + _log_multisets(count, _top(battery) + 1)

    def _actions(self) -> tuple[int, Ints, Ints, Floats, Floats]:
        old, new = np.nonzero(self.plugged[:, None] == self.plugged)
        falls = np.maximum(0, self.levels[old] - self.levels[new]) * self.step
        allowed = (falls <= self.battery["discharge_limit"] + 1e-9).all(axis=1)
        old, new, wear = (
            old[allowed],
            new[allowed],
            self.battery["wear"] * falls[allowed].sum(axis=1),
        )
        return len(self.levels), old, new, self.gained[new] - self.gained[old], wear

    def _stayers(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        rows, ways = _departures(self.count, _top(self.battery), True)
        return rows[:, 0], rows[:, 1], rows[:, 2], np.zeros(len(ways)), ways

    def moved(self) -> Floats:
        return np.abs(self.levels[self.filling] - self.levels[self.node]).sum(axis=1) * self.step

    def _in_steps(self, here: np.ndarray, kwh: Floats) -> Ints:
        steps = np.rint((kwh - self.battery["floor"]) / self.step).astype(np.int64)
        return np.where(here, steps, -1)

    def node_of(self, here: np.ndarray, kwh: Floats) -> Ints:
        fillings = -np.sort(-self._in_steps(here, kwh), axis=1)
        first, own = distinct(np.vstack([self.levels, fillings]) + 1)
        return first[own[len(self.levels) :]]

    def seats(self, here: np.ndarray, kwh: Floats, coins: Floats) -> Ints:
        key = super().seats(here, kwh, coins) - self.count * self._in_steps(here, kwh)
        return key.argsort(axis=1).argsort(axis=1)
