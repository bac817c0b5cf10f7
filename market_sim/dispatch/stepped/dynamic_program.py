"""Dynamic programming over stepped storage, for either information structure.

Among plain batteries, energy moves freely between those that are plugged in. A state is then what
the ISO knows (a node) and the total energy carried in. With wear, needs or limits it matters which
EV holds what, so the levels are part of the node, and a state is just a node.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from market_sim.dispatch.costs import Costs
from market_sim.dispatch.problem import Problem
from market_sim.runtime.errors import TooLargeError
from strategies.view import Floats, Ints

MAX_TOTALS = 1_000


class Totals:
    """Every total in kWh that the fleet can hold, in order."""

    def __init__(self, problem: Problem) -> None:
        kwh = np.zeros(1)
        for step in np.unique(problem.batteries["step"]):
            pool = problem.batteries["capacity"][problem.batteries["step"] == step]
            count = round(pool.sum() / step) + 1
            if count <= MAX_TOTALS:
                kwh = np.sort(np.add.outer(kwh, step * np.arange(count)), axis=None)
                kwh = kwh[np.diff(kwh, prepend=-1) > 1e-9]
            if max(count, len(kwh)) > MAX_TOTALS:
                raise TooLargeError(
                    f"the fleet can hold {max(count, len(kwh)):,} or more different totals of "
                    f"energy, and the stepped solver's limit is {MAX_TOTALS:,}. Use a larger "
                    "charge_step_kwh, or continuous energy under announced information"
                )
        self.kwh, self.friction = kwh, problem.friction
        moves = np.round(kwh[None, :] - kwh[:, None], 9)
        self.moves, which = np.unique(moves, return_inverse=True)
        self.move_index = which.reshape(moves.shape)  # [carried in, held now] -> its move

    def __len__(self) -> int:
        return len(self.kwh)

    def index(self, kwh: Floats) -> Ints:
        return np.searchsorted(self.kwh, kwh - 1e-9)

    def move_costs(self, costs: Costs, period: int, outputs: Floats) -> Floats:
        """The reserves' cost for each generator output and each move, with any friction."""
        reserves = costs.reserve(costs.demand[period] - outputs[:, None] + self.moves, period)
        return reserves + self.friction * np.abs(self.moves)

    def layer(
        self, nodes: int, node: Ints, kwh: Floats, reward: Floats, transition: sparse.csr_array
    ) -> "Layer":
        """From each action's node and the total that it holds."""
        return Layer(nodes, len(self), len(self), node, self.index(kwh), reward, transition)


class Moves(Totals):
    """For nodes that hold the levels. An action's "total" is then its move, from a total of 0."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.move_index = np.arange(len(self.moves))[None]
        self.friction = 0.0  # it falls on each battery's own move, in the actions' rewards

    def __len__(self) -> int:
        return 1

    def index(self, kwh: Floats) -> Ints:
        return np.zeros(np.shape(kwh), dtype=np.int64)

    def layer(
        self, nodes: int, node: Ints, kwh: Floats, reward: Floats, transition: sparse.csr_array
    ) -> "Layer":
        move = np.searchsorted(self.moves, kwh - 1e-8)
        return Layer(nodes, 1, len(self.moves), node, move, reward, transition)


def totals_of(problem: Problem) -> Totals:
    return Totals(problem) if problem.plain else Moves(problem)


@dataclass
class Layer:
    """One period. An action sets the levels of the plugged-in EVs at one node."""

    nodes: int
    carried: int  # how many totals can be carried in
    totals: int
    node: Ints  # for each action
    total: Ints  # for each action, the index of the energy held
    reward: Floats  # for each action, its wear less the worth of the energy expected to leave
    transition: sparse.csr_array  # actions × next states; no stored zeros, so no 0 × inf

    @cached_property
    def _groups(self) -> tuple[Ints, Ints, Ints]:
        key = self.node * self.totals + self.total
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        return order, starts, key[order][starts]

    @property
    def work(self) -> int:
        """About how many operations one backward step takes."""
        return self.nodes * self.carried * self.totals + 3 * self.transition.nnz

    @property
    def width(self) -> int:
        """The length of the largest array in a backward step."""
        return max(self.nodes * self.totals, len(self.node))

    def holding(self, later: Floats) -> Floats:
        """The least cost to come of holding each total: nodes × totals × columns of `later`."""
        order, starts, keys = self._groups
        value = (self.transition @ later + self.reward[:, None])[order]
        held = np.full((self.nodes * self.totals, later.shape[1]), np.inf)
        held[keys] = np.minimum.reduceat(value, starts)
        return held.reshape(self.nodes, self.totals, -1)

    def decide(self, later: Floats, stage: Floats) -> tuple[Floats, Ints]:
        """The value and the best action of each state, given the next period's values."""
        order, starts, keys = self._groups
        value = (self.transition @ later + self.reward)[order]
        least = np.minimum.reduceat(value, starts)
        is_least = value == np.repeat(least, np.diff(starts, append=len(value)))
        first = np.minimum.reduceat(np.where(is_least, np.arange(len(value)), len(value)), starts)
        held = np.full(self.nodes * self.totals, np.inf)
        action = np.zeros(self.nodes * self.totals, dtype=np.int64)
        held[keys], action[keys] = least, order[first]
        options = held.reshape(self.nodes, 1, -1) + stage
        best = options.argmin(axis=2)
        chosen = np.take_along_axis(action.reshape(self.nodes, -1), best, axis=1)
        return options.min(axis=2).ravel(), chosen.ravel()


def relax(held: Floats, stage: Floats) -> Floats:
    """States × columns: the best total to hold, for each total carried in (the rows of `stage`).

    `stage` is the same for all columns, or has a third axis for them.
    """
    stage = stage.reshape(*stage.shape[:2], -1)
    value = held[:, None, 0] + stage[None, :, 0]
    for total in range(1, held.shape[1]):
        np.minimum(value, held[:, None, total] + stage[None, :, total], out=value)
    return value.reshape(-1, held.shape[2])


def stage_costs(totals: Totals, costs: Costs, dispatch: Floats) -> list[Floats]:
    """For each period, the reserves' cost of each move under one dispatch."""
    return [totals.move_costs(costs, t, dispatch[t : t + 1])[0] for t in range(len(dispatch))]


def best_actions(layers: list[Layer], totals: Totals, stages: list[Floats]) -> list[Ints]:
    """The policy: for each period, the action in each state.

    A report that the bids ruled out can make every action forbidden. The ISO then breaks as few
    bans as it can.
    """
    strict = _backward(layers, totals, stages)
    if all(np.isfinite(stage).all() for stage in stages):
        return [action for _, action in strict]
    breach = 1e6 * (1 + max(np.abs(stage[np.isfinite(stage)]).max(initial=0) for stage in stages))
    soft = _backward(layers, totals, (np.minimum(stage, breach) for stage in stages))
    return [
        np.where(np.isfinite(value), action, fallback)
        for (value, action), (_, fallback) in zip(strict, soft, strict=True)
    ]


def _backward(
    layers: list[Layer], totals: Totals, stages: Iterable[Floats]
) -> list[tuple[Floats, Ints]]:
    value = np.zeros(layers[-1].transition.shape[1])
    decided = []
    for layer, stage in reversed(list(zip(layers, stages, strict=True))):
        value, action = layer.decide(value, stage[totals.move_index])
        decided.append((value, action))
    return decided[::-1]
