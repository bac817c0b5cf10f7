"""The paper's dynamic program: the ISO learns of a departure when it happens.

Interchangeable EVs are counted, not labelled. Which of them holds which level is drawn by lot in
each period, so they are treated alike.
"""

import itertools
import math
from collections import Counter
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from market_sim.dispatch.plan import Plan
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.stepped.branch_and_bound import best_dispatch, has_finite_outputs
from market_sim.dispatch.stepped.costs_to_come import CostsToCome
from market_sim.dispatch.stepped.dynamic_program import Layer, Totals, best_actions, stage_costs
from market_sim.runtime.errors import SolverError, TooLargeError
from strategies.view import Floats, Ints

MAX_TRANSITIONS = 20_000_000
MAX_CLASS_TRANSITIONS = 1_000_000

_ANNOUNCED = 'mechanism.information = "announced"'


@cache
def _fillings(count: int, top: int) -> tuple[Ints, Ints, Floats]:
    """Every way to give up to `count` EVs a level 0..top, and every way for some of them to stay.

    Returns the levels (−1 where there is no EV), rows of (filling, stayers, their steps), and the
    number of labelled ways to each row.
    """
    fillings = list(itertools.combinations_with_replacement(range(top, -2, -1), count))[::-1]
    rows, ways = [], []
    for index, filling in enumerate(fillings):
        held = Counter(level for level in filling if level >= 0)
        for stay in itertools.product(*(range(n + 1) for n in held.values())):
            rows.append((index, sum(stay), sum(map(math.prod, zip(held, stay, strict=True)))))
            ways.append(float(math.prod(map(math.comb, held.values(), stay))))
    return np.array(fillings), np.array(rows), np.array(ways)


class _Class:
    """A set of interchangeable EVs. Filling 0 is the one with nobody plugged in."""

    def __init__(self, members: Ints, battery: np.void, bid: Floats) -> None:
        self.members, self.count = members, len(members)
        self.step, self.arrival = float(battery["step"]), int(battery["arrival"])
        self.levels, self._rows, self._ways = _fillings(self.count, _top(battery))
        self.plugged = (self.levels >= 0).sum(axis=1)
        self.kwh = np.maximum(self.levels, 0).sum(axis=1) * self.step
        remaining = np.cumsum(bid[::-1])[::-1]
        # An EV that outstays its whole bid is expected to leave at once.
        self.hazard = np.divide(bid, remaining, out=np.ones_like(bid), where=remaining > 0)

    def moves(self, t: int, tagged: bool, leaves: bool) -> tuple[Ints, Ints, Floats, Floats]:
        """After period t: the filling, the number plugged in next, their energy, the chance.

        With `tagged`, the chances are given that one chosen member stays, or that it `leaves`.
        """
        if t + 1 < self.arrival:
            return np.zeros(1, np.int64), np.zeros(1, np.int64), np.zeros(1), np.ones(1)
        if t + 1 == self.arrival:
            stay = np.arange(self.count + 1)
            filling, steps, hazard = 0 * stay, 0 * stay, self.hazard[0]
            before = np.full(len(stay), self.count)
            ways = np.array([float(math.comb(self.count, k)) for k in stay])
        else:
            filling, stay, steps = self._rows.T
            before, ways, hazard = self.plugged[filling], self._ways, self.hazard[t]
        going, staying = before - stay - (tagged and leaves), stay - (tagged and not leaves)
        chance = ways * hazard ** np.maximum(going, 0) * (1 - hazard) ** np.maximum(staying, 0)
        if tagged:
            chance = chance * (before - stay if leaves else stay) / np.maximum(before, 1)
        return filling, stay, steps * self.step, chance


def _top(battery: np.void) -> int:
    return round(battery["capacity"] / battery["step"])


def _check(problem: Problem, groups: list[Ints]) -> None:
    if not problem.stepped:
        raise SolverError(
            "sequential information is solved on stepped energy only: give every EV a "
            f"charge_step_kwh (and no power_kw or losses), or use {_ANNOUNCED}"
        )
    if not problem.plain:
        raise SolverError(f"initial_kwh, need_kwh, wear_cost and discharge_kw need {_ANNOUNCED}")
    if problem.samples is not None:
        raise SolverError(
            f"solver.samples = {problem.samples} cannot be honoured: the sequential solver is "
            f"exact and never samples. Remove the key, or use {_ANNOUNCED}"
        )
    if not has_finite_outputs(problem.costs):
        raise SolverError(
            "under sequential information, a cost that is not linear (surplus_quadratic, "
            "generator_quadratic or reserve_cost) needs a stepped generator: set "
            "grid.generator_step_kwh or generator_schedules"
        )
    # Each EV is gone, or is at some level and stays or leaves.
    kinds = [2 * _top(problem.batteries[evs[0]]) + 2 for evs in groups]
    logs = [
        (math.lgamma(len(evs) + k + 1) - math.lgamma(len(evs) + 1) - math.lgamma(k + 1))
        for evs, k in zip(groups, kinds, strict=True)
    ]
    size = sum(logs) + math.log(problem.periods)
    if size > math.log(MAX_TRANSITIONS) or max(logs) > math.log(MAX_CLASS_TRANSITIONS):
        raise TooLargeError(
            f"the sequential program for {problem.size:,} EVs of {len(groups):,} type(s) has about "
            f"10^{size / math.log(10):.1f} transitions. The limit is {MAX_TRANSITIONS:,}, and "
            f"{MAX_CLASS_TRANSITIONS:,} a period for one type. Use fewer EVs, types or charge "
            f"levels, or {_ANNOUNCED}"
        )


class SequentialPlan(Plan):
    method = "dynamic program with branch and bound"

    def __init__(self, problem: Problem, bids: Floats) -> None:
        groups = problem.classes(bids)
        _check(problem, groups)
        plugged = problem.plugged_bids(bids)
        self._classes = [_Class(evs, problem.batteries[evs[0]], plugged[evs[0]]) for evs in groups]
        self._totals = Totals(problem)
        self._node_shape = [group.count + 1 for group in self._classes]
        self._layers = [self._layer(t, problem.energy_value) for t in range(1, problem.periods + 1)]
        start = self._start(None)[:: len(self._totals)]
        dispatch, cost = best_dispatch(problem.costs, self._totals, self._layers, start)
        super().__init__(problem, bids, dispatch, cost)

    def _open(self, t: int) -> list[int]:
        """How many fillings each class can have in period t."""
        return [len(group.levels) if t >= group.arrival else 1 for group in self._classes]

    def _transition(self, t: int, tagged: _Class | None, leaves: bool = False) -> sparse.csr_array:
        action = node = np.zeros(1, np.int64)
        kwh, chance = np.zeros(1), np.ones(1)
        for group, fillings in zip(self._classes, self._open(t), strict=True):
            own = group.moves(t, group is tagged, leaves)
            filling, stay, energy, odds = (part[own[3] > 0] for part in own)
            action = np.add.outer(action * fillings, filling).ravel()
            node = np.add.outer(node * (group.count + 1), stay).ravel()
            kwh, chance = np.add.outer(kwh, energy).ravel(), np.outer(chance, odds).ravel()
        totals = len(self._totals)
        shape = (math.prod(self._open(t)), math.prod(self._node_shape) * totals)
        state = node * totals + self._totals.index(kwh)
        # A possible event must keep a chance above 0, however small the product gets.
        return sparse.csr_array((np.maximum(chance, 1e-300), (action, state)), shape=shape)

    def _start(self, tagged: _Class | None) -> Floats:
        return self._transition(0, tagged).toarray()[0]

    def _layer(self, t: int, energy_value: float) -> Layer:
        node, kwh, leaving = np.zeros(1, np.int64), np.zeros(1), np.zeros(1)
        for group, fillings in zip(self._classes, self._open(t), strict=True):
            node = np.add.outer(node * (group.count + 1), group.plugged[:fillings]).ravel()
            kwh = np.add.outer(kwh, group.kwh[:fillings]).ravel()
            leaving = np.add.outer(leaving, group.hazard[t] * group.kwh[:fillings]).ravel()
        nodes, held = math.prod(self._node_shape), self._totals.index(kwh)
        reward = -energy_value * leaving
        return Layer(nodes, len(self._totals), node, held, reward, self._transition(t, None))

    @cached_property
    def _actions(self) -> list[Ints]:
        stages = stage_costs(self._totals, self.problem.costs, self.dispatch_kwh)
        return best_actions(self._layers, self._totals, stages)

    def charge_by_report(self, ev: int) -> Floats:
        which = next(c for c, group in enumerate(self._classes) if ev in group.members)
        group = self._classes[which]
        mean_level = group.kwh / np.maximum(group.plugged, 1)
        charge = np.zeros(self.problem.periods + 1)
        state = self._start(group)
        for t, (layer, actions) in enumerate(zip(self._layers, self._actions, strict=True), 1):
            chance = np.bincount(actions, weights=state, minlength=len(layer.node))
            filling = np.unravel_index(np.arange(len(chance)), self._open(t))[which]
            charge[t] = chance @ mean_level[filling]
            state = chance @ self._transition(t, group)
        return charge

    @cached_property
    def _to_come(self) -> CostsToCome:
        return CostsToCome(self.problem, self.dispatch_kwh, self._layers, self._totals)

    def cost_by_report(self, ev: int) -> Floats:
        group = next(group for group in self._classes if ev in group.members)
        return self._to_come.by_departure(
            self._actions, group.arrival, lambda t, leaves: self._transition(t, group, leaves)
        )

    def prices(self, reports: Ints, schedule: Schedule) -> Floats:
        stored, arrival = schedule.stored_kwh(), self.problem.batteries["arrival"]
        states = np.empty(schedule.net_charging_kwh.shape, dtype=np.int64)
        for t in range(1, self.problem.periods + 1):
            plugged = (arrival <= t) & (t <= reports)
            carried = (stored[:, :, t - 2] * (plugged & (t > 1))).sum(axis=1)
            states[:, t - 1] = self._state(plugged, carried)
        return self._to_come.prices(states)

    def _state(self, plugged: np.ndarray, carried: Floats) -> Ints:
        counts = [plugged[:, group.members].sum(axis=1) for group in self._classes]
        node = np.ravel_multi_index(counts, self._node_shape)
        return node * len(self._totals) + self._totals.index(carried)

    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        arrival = self.problem.batteries["arrival"]
        stored = np.zeros((*reports.shape, self.problem.periods))
        level, carried = np.zeros(reports.shape), np.zeros(len(reports))
        for t, actions in enumerate(self._actions, 1):
            plugged = (arrival <= t) & (t <= reports)
            fillings = np.unravel_index(actions[self._state(plugged, carried)], self._open(t))
            for group, filling in zip(self._classes, fillings, strict=True):
                here = plugged[:, group.members]
                count = here.sum(axis=1)
                turn = (coins[:, t - 1] * count).astype(np.int64)
                seat = (here.cumsum(axis=1) + turn[:, None]) % np.maximum(count, 1)[:, None]
                kwh = group.levels[filling[:, None], seat] * group.step
                level[:, group.members] = np.where(here, kwh, level[:, group.members])
            stored[:, :, t - 1] = level
            carried = (level * (t < reports)).sum(axis=1)
        return Schedule(level, np.diff(stored.sum(axis=1), prepend=0), stored.copy)
