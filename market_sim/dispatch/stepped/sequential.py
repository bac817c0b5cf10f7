"""The paper's dynamic program: the ISO learns of a departure when it happens.

Interchangeable EVs are counted, not labelled. Which of them holds which level is drawn by lot in
each period, so they are treated alike.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from market_sim.dispatch.plan import Plan
from market_sim.dispatch.problem import EXACT_FRICTION, Problem
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.stepped.branch_and_bound import best_dispatch, has_finite_outputs
from market_sim.dispatch.stepped.costs_to_come import CostsToCome
from market_sim.dispatch.stepped.dynamic_program import (
    Layer,
    Totals,
    best_actions,
    stage_costs,
    totals_of,
)
from market_sim.dispatch.stepped.like_evs import PlainEVs, TrackedEVs
from market_sim.runtime.errors import SolverError, TooLargeError
from strategies.view import Floats, Ints

MAX_TRANSITIONS = 20_000_000
MAX_CLASS_TRANSITIONS = 1_000_000

_ANNOUNCED = 'mechanism.information = "announced"'


def _check(problem: Problem, groups: list[Ints], like: type[PlainEVs]) -> None:
    if not problem.stepped:
        raise SolverError(
            "sequential information is solved on stepped energy only: give every EV a "
            f"charge_step_kwh (and no power_kw or losses), or use {_ANNOUNCED}"
        )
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
    logs = [like.log_size(len(evs), problem.batteries[evs[0]]) for evs in groups]
    size = sum(logs) + math.log(problem.periods)
    if size > math.log(MAX_TRANSITIONS) or max(logs) > math.log(MAX_CLASS_TRANSITIONS):
        raise TooLargeError(
            f"the sequential program for {problem.size:,} EVs in {len(groups):,} types has about "
            f"10^{size / math.log(10):.1f} transitions. The limit is {MAX_TRANSITIONS:,}, and "
            f"{MAX_CLASS_TRANSITIONS:,} a period for one type. Use fewer EVs, types or charge "
            f"levels, or {_ANNOUNCED}"
        )


class SequentialPlan(Plan):
    method = "dynamic program with branch and bound"

    def __init__(self, problem: Problem, bids: Floats) -> None:
        groups, like = problem.classes(bids), PlainEVs if problem.plain else TrackedEVs
        _check(problem, groups, like)
        plugged = problem.plugged_bids(bids)
        self._classes = [like(problem, evs, plugged[evs[0]]) for evs in groups]
        self._totals = totals_of(problem)
        self._node_shape = [group.nodes for group in self._classes]
        self._layers = [self._layer(t) for t in range(1, problem.periods + 1)]
        start = self._start(None)
        self._with_friction = self._add_friction(problem.with_friction(EXACT_FRICTION))
        dispatch, _ = best_dispatch(
            problem.costs, *self._with_friction, start[:: len(self._totals)]
        )
        self._to_come = CostsToCome(problem, dispatch, self._layers, self._totals)
        super().__init__(problem, bids, dispatch, self._to_come.expected_cost(start))

    def _add_friction(self, problem: Problem) -> tuple[Totals, list[Layer]]:
        """What the dispatch and the policy are chosen on. Costs and prices leave friction out."""
        totals = totals_of(problem)
        if problem.plain:
            return totals, self._layers
        costs = [problem.friction * own.moved() for own in self._classes]
        return totals, [
            replace(layer, reward=layer.reward + self._joint(t, costs))
            for t, layer in enumerate(self._layers, 1)
        ]

    def _open(self, t: int) -> list[int]:
        """How many actions each class has in period t."""
        return [len(group.node) if t >= group.arrival else 1 for group in self._classes]

    def _joint(self, t: int, parts: list[np.ndarray], bases: list[int] | None = None) -> np.ndarray:
        """For each joint action: the sum of its classes' `parts`, or the number they spell."""
        total = np.zeros(1, parts[0].dtype)
        for part, count, base in zip(parts, self._open(t), bases or [1] * len(parts), strict=True):
            total = np.add.outer(total * base, part[:count]).ravel()
        return total

    def _transition(
        self, t: int, tagged: PlainEVs | None, leaves: bool = False
    ) -> sparse.csr_array:
        sizes = [len(group.levels) if t >= group.arrival else 1 for group in self._classes]
        filling = node = np.zeros(1, np.int64)
        kwh, chance = np.zeros(1), np.ones(1)
        for group, fillings in zip(self._classes, sizes, strict=True):
            own = group.moves(t, group is tagged, leaves)
            before, after, energy, odds = (part[own[3] > 0] for part in own)
            filling = np.add.outer(filling * fillings, before).ravel()
            node = np.add.outer(node * group.nodes, after).ravel()
            kwh, chance = np.add.outer(kwh, energy).ravel(), np.outer(chance, odds).ravel()
        totals = len(self._totals)
        shape = (math.prod(sizes), math.prod(self._node_shape) * totals)
        state = node * totals + self._totals.index(kwh)
        # A possible event must keep a chance above 0, however small the product gets.
        matrix = sparse.csr_array((np.maximum(chance, 1e-300), (filling, state)), shape=shape)
        if sizes == self._open(t):  # each filling is an action
            return matrix
        return matrix[self._joint(t, [group.filling for group in self._classes], sizes)]

    def _reward(self, t: int, tagged: PlainEVs | None, leaves: bool = False) -> Floats:
        return self._joint(t, [group.reward(t, group is tagged, leaves) for group in self._classes])

    def _start(self, tagged: PlainEVs | None) -> Floats:
        return self._transition(0, tagged).toarray()[0]

    def _layer(self, t: int) -> Layer:
        node = self._joint(t, [group.node for group in self._classes], self._node_shape)
        kwh = self._joint(t, [group.kwh for group in self._classes])
        reward, transition = self._reward(t, None), self._transition(t, None)
        return self._totals.layer(math.prod(self._node_shape), node, kwh, reward, transition)

    @cached_property
    def _actions(self) -> list[Ints]:
        totals, layers = self._with_friction
        stages = stage_costs(totals, self.problem.costs, self.dispatch_kwh)
        return best_actions(layers, totals, stages)

    def _class_of(self, ev: int) -> PlainEVs:
        return next(group for group in self._classes if ev in group.members)

    def _if_there(self, ev: int) -> Floats:
        """For each period 0..T, if the EV is still there: its gain in kWh, its worth, its wear."""
        group = self._class_of(ev)
        each = np.array([group.gained[group.filling], group.worth[group.filling], group.wear])
        each /= np.maximum(group.plugged[group.filling], 1)
        means, state = np.zeros((3, self.problem.periods + 1)), self._start(group)
        for t, (layer, actions) in enumerate(zip(self._layers, self._actions, strict=True), 1):
            chance = np.bincount(actions, weights=state, minlength=len(layer.node))
            own = np.unravel_index(np.arange(len(chance)), self._open(t))[
                self._classes.index(group)
            ]
            means[:, t] = [chance @ values[own] for values in each]
            state = chance @ self._transition(t, group)
        return means

    def charge_by_report(self, ev: int) -> Floats:
        return self.problem.batteries["initial"][ev] + self._if_there(ev)[0]

    def worth_by_report(self, ev: int) -> Floats:
        if self.problem.worth_is_linear:
            return super().worth_by_report(ev)
        _, worth, wear = self._if_there(ev)
        return worth - wear.cumsum()

    def cost_by_report(self, ev: int) -> Floats:
        group = self._class_of(ev)
        transition, reward = (
            partial(each, tagged=group) for each in (self._transition, self._reward)
        )
        return self._to_come.by_departure(self._actions, group.arrival, transition, reward)

    def prices(self, reports: Ints, schedule: Schedule) -> Floats:
        stored, batteries = schedule.stored_kwh(), self.problem.batteries
        states = np.empty(schedule.net_charging_kwh.shape, dtype=np.int64)
        level = np.broadcast_to(batteries["initial"], reports.shape)
        for t in range(1, self.problem.periods + 1):
            states[:, t - 1] = self._state((batteries["arrival"] <= t) & (t <= reports), level)
            level = stored[:, :, t - 1]
        return self._to_come.prices(states)

    def _state(self, plugged: np.ndarray, level: Floats) -> Ints:
        nodes = [
            own.node_of(plugged[:, own.members], level[:, own.members]) for own in self._classes
        ]
        carried = self._totals.index((level * plugged).sum(axis=1))
        return np.ravel_multi_index(nodes, self._node_shape) * len(self._totals) + carried

    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        batteries = self.problem.batteries
        stored = np.zeros((*reports.shape, self.problem.periods))
        level = np.tile(batteries["initial"], (len(reports), 1))
        for t, actions in enumerate(self._actions, 1):
            plugged = (batteries["arrival"] <= t) & (t <= reports)
            chosen = np.unravel_index(actions[self._state(plugged, level)], self._open(t))
            for group, action in zip(self._classes, chosen, strict=True):
                here, held = plugged[:, group.members], level[:, group.members]
                seat = group.seats(here, held, coins[:, t - 1])
                kwh = group.levels[group.filling[action][:, None], seat] * group.step
                level[:, group.members] = np.where(here, group.battery["floor"] + kwh, held)
            stored[:, :, t - 1] = level
        net = np.diff(stored.sum(axis=1), prepend=batteries["initial"].sum())
        return Schedule(level, net, stored.copy)
