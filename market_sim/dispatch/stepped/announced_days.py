"""Announced days on stepped storage, as layers for the dynamic program."""

import numpy as np
from scipy import sparse

from market_sim.dispatch.arrays import distinct, ragged
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.problem import EXACT_FRICTION, Problem
from market_sim.dispatch.stepped.announced_chains import ChainDays, chain_work
from market_sim.dispatch.stepped.branch_and_bound import (
    best_dispatch,
    every_dispatch,
    has_finite_outputs,
)
from market_sim.dispatch.stepped.dynamic_program import (
    Layer,
    Totals,
    best_actions,
    stage_costs,
    totals_of,
)
from market_sim.dispatch.stores import Flows, Stores
from market_sim.runtime.errors import SolverError, TooLargeError
from strategies.view import Floats, Ints

MAX_WORK = 30_000_000
_POLICY_BATCH_WORK = 2_000_000


def day_work(stores: Stores, totals: Totals) -> float:
    """About how many operations one period of one day takes."""
    if not stores.problem.plain:
        return 3 * chain_work(stores) * (1 + len(totals.moves) / 20)
    batteries = stores.problem.batteries
    tops = [batteries["capacity"][batteries["step"] == step].sum() / step for step in stores.steps]
    return float(np.prod((np.array(tops) / 2 + 1) ** 2) + len(totals) ** 2)


class _Days:
    """A node is the rest of a day, so days that end alike share their later nodes."""

    def __init__(self, stores: Stores, totals: Totals, capacity: Floats) -> None:
        stay, leave = stores.pooled(capacity)
        self.step = np.tile(stores.steps, 2)
        room = np.rint(np.hstack([stay, leave]) / self.step[:, None]).astype(np.int64)
        pools, size = len(stores.steps), len(totals)
        self.layers: list[Layer] = []
        self.nodes: list[Ints] = []  # for each period, each day's node
        self.kwh: list[Floats] = []  # for each period and action: what stays, then what leaves
        following, next_nodes = np.zeros(len(capacity), dtype=np.int64), 1
        for t in reversed(range(room.shape[2])):
            first, own = distinct(np.column_stack([room[:, :, t], following]))
            node, steps = _choices(room[first, :, t])
            kwh = steps * self.step
            carried, taken = kwh[:, :pools].sum(axis=1), kwh[:, pools:].sum(axis=1)
            state = following[first][node] * size + totals.index(carried)
            transition = sparse.csr_array(
                (np.ones(len(node)), state, np.arange(len(node) + 1)),
                shape=(len(node), next_nodes * size),
            )
            reward = -stores.problem.energy_value * taken
            self.layers.insert(
                0, totals.layer(len(first), node, carried + taken, reward, transition)
            )
            self.nodes.insert(0, own)
            self.kwh.insert(0, kwh)
            following, next_nodes = own, len(first)
        self.start, self._totals = following, totals

    def flows(self, actions: list[Ints]) -> Flows:
        totals, pools = self._totals, len(self.step) // 2
        carried, chosen = np.zeros(len(self.start)), []
        for kwh, nodes, action in zip(self.kwh, self.nodes, actions, strict=True):
            chosen.append(kwh[action[nodes * len(totals) + totals.index(carried)]])
            carried = chosen[-1][:, :pools].sum(axis=1)
        return Flows.of_pools(*np.split(np.stack(chosen, axis=2), 2, axis=1))


def _days(stores: Stores, totals: Totals, capacity: Floats) -> _Days | ChainDays:
    return (_Days if stores.problem.plain else ChainDays)(stores, totals, capacity)


def _choices(room: Ints) -> tuple[Ints, Ints]:
    """Every vector of whole steps that fits under a row of `room`, with that row."""
    row, steps = np.arange(len(room)), np.zeros((len(room), 0), dtype=np.int64)
    for column in room.T:
        parent, value = ragged(column[row] + 1)
        row, steps = row[parent], np.column_stack([steps[parent], value])
    return row, steps


def _check_work(stores: Stores, totals: Totals, days: int) -> None:
    if (work := days * day_work(stores, totals)) > MAX_WORK:
        raise TooLargeError(
            f"{days:,} outcomes of {stores.problem.size:,} stepped EVs need {work:.1e} "
            f"steps a period, and the stepped solver's limit is {MAX_WORK:.0e}. Lower "
            "solver.samples, use fewer EVs or a larger charge_step_kwh, or continuous energy"
        )


def search_dispatch(stores: Stores, outcomes: Outcomes, weights: Floats) -> tuple[Floats, float]:
    """The best dispatch for these days, and its expected cost with the friction."""
    if outcomes.costs.vary:
        raise SolverError("the stepped solver needs the same demand and prices in all outcomes")
    stores, capacity, costs = (
        stores.with_friction(EXACT_FRICTION),
        outcomes.capacity,
        outcomes.costs,
    )
    totals = totals_of(stores.problem)
    _check_work(stores, totals, len(capacity))
    days = _days(stores, totals, capacity)
    start = np.bincount(days.start, weights, days.layers[0].nodes)
    # HiGHS is quick on a long day if there is one step, and needs convex costs.
    long_shots = not costs.convex or len(np.unique(stores.step)) > 1
    return best_dispatch(costs, totals, days.layers, start, long_shots=long_shots)


def costs_by_dispatch(problem: Problem, reports: Ints, chances: Floats) -> Floats | None:
    """The expected cost of every dispatch that can be best, for each row of `chances`.

    A row weighs the days of `reports`. It is None if the dispatches cannot be listed.
    """
    costs = problem.costs
    listed = problem.stepped and problem.plain and has_finite_outputs(costs) and not costs.has_menu
    if not listed or costs.forbids or problem.information != "announced":
        return None
    try:
        stores, totals = Stores(problem), Totals(problem)
        if len(reports) * day_work(stores, totals) > MAX_WORK:
            return None
        days = _Days(stores, totals, stores.capacity(reports))
        by_node = every_dispatch(costs, totals, days.layers)
    except TooLargeError:
        return None
    if by_node is None or not np.isfinite(by_node).all():
        return None
    return np.array([np.bincount(days.nodes[0], row, len(by_node)) for row in chances]) @ by_node


class SteppedDays:
    """Schedules announced days under one dispatch, for any reserve cost."""

    def __init__(self, stores: Stores, dispatch: Floats) -> None:
        self._stores, self._totals = stores, totals_of(stores.problem)
        _check_work(stores, self._totals, 1)
        self._stages = stage_costs(self._totals, stores.problem.costs, dispatch)

    def __call__(self, outcomes: Outcomes) -> Flows:
        """For outcomes with the costs of the stores' problem."""
        capacity = outcomes.capacity
        work = day_work(self._stores, self._totals) * len(self._stages)
        size = max(1, int(_POLICY_BATCH_WORK / work))
        return Flows.joined(
            [self._flows(capacity[at : at + size]) for at in range(0, len(capacity), size)]
        )

    def _flows(self, capacity: Floats) -> Flows:
        days = _days(self._stores, self._totals, capacity)
        return days.flows(best_actions(days.layers, self._totals, self._stages))
