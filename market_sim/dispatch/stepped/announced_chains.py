"""Announced days on stepped batteries that are not plain, as layers for the dynamic program.

A node is the rest of a day together with the level of each of its chains. An action sets them anew.
"""

import numpy as np
from scipy import sparse

from market_sim.dispatch.arrays import distinct, ragged
from market_sim.dispatch.stepped.dynamic_program import Layer, Totals
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats, Ints


def chain_work(stores: Stores) -> float:
    """A bound on the actions in one period of one day: when like EVs spread over the deadlines."""
    batteries, evs = stores.problem.batteries, np.bincount(stores.kind)
    tops = np.bincount(stores.kind, batteries["capacity"] / batteries["step"]) * (1 - stores.floor)
    chains = np.minimum(evs, stores.shape[1] - stores.arrival)
    return float(np.exp(min(700, 2 * chains @ np.log1p(tops / chains))))


class ChainDays:
    """Levels count in steps from the floor. A *slot* is a kind and a deadline."""

    def __init__(self, stores: Stores, moves: Totals, capacity: Floats) -> None:
        self._stores, self._capacity = stores, capacity
        self._kind, self._deadline = np.nonzero(capacity.any(axis=0))
        self.layers: list[Layer] = []
        self._reading: list[
            tuple[Ints, Ints]
        ] = []  # each action's levels as a number; their ranges
        kwh, arrival = capacity[:, self._kind, self._deadline], stores.arrival[self._kind]
        first_node, strides = (
            np.zeros(len(kwh), dtype=np.int64),
            np.zeros(kwh.shape, dtype=np.int64),
        )
        nodes = 1
        for t in range(stores.problem.periods, 0, -1):
            first, own = distinct(kwh * (self._deadline >= t))
            plugged = kwh[first] * ((arrival <= t) & (t <= self._deadline))
            ranges = self._steps(plugged * (1 - stores.floor[self._kind])) + 1
            carried = np.where(arrival < t, ranges, 1)
            sizes, own_strides = carried.prod(axis=1), _strides(carried)
            starts = np.cumsum(sizes) - sizes
            node, after, code, move, reward = self._actions(
                t, plugged, ranges, (starts, own_strides), (first_node[first], strides[first])
            )
            transition = sparse.csr_array(
                (np.ones(len(node)), after, np.arange(len(node) + 1)), shape=(len(node), nodes)
            )
            nodes, first_node, strides = int(sizes.sum()), starts[own], own_strides[own]
            self.layers.insert(0, moves.layer(nodes, node, move, reward, transition))
            self._reading.insert(0, (code, ranges[own]))
        self.start = first_node

    def _steps(self, kwh: Floats) -> Ints:
        return np.rint(kwh / self._stores.step[self._kind]).astype(np.int64)

    def _actions(
        self, t: int, kwh: Floats, ranges: Ints, now: tuple[Ints, Ints], then: tuple[Ints, Ints]
    ) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """Each action's node, next node, levels as a number, move in kWh, and cost less worth.

        `now` and `then` hold each row's first node and its slots' strides, in this period and next.
        """
        stores, kinds = self._stores, self._kind
        brought = self._steps(kwh * (stores.initial - stores.floor)[kinds])
        most = self._steps(kwh * np.minimum(1, stores.discharge_rate[kinds]))
        row, node, after, places = np.arange(len(kwh)), now[0], then[0], _strides(ranges)
        code, move, reward = np.zeros_like(row), np.zeros(len(row)), np.zeros(len(row))
        for slot in np.flatnonzero(kwh.any(axis=0)):
            kind, size = kinds[slot], ranges[row, slot]
            arrives, step = stores.arrival[kind] == t, stores.step[kind]
            parent, pair = ragged(size if arrives else size * size)
            old, new = np.divmod(pair, size[parent])
            old = brought[row[parent], slot] if arrives else old
            allowed = old - new <= most[row[parent], slot]
            parent, old, new = parent[allowed], old[allowed], new[allowed]
            row, leaves = row[parent], self._deadline[slot] == t
            node = node[parent] + (not arrives) * old * now[1][row, slot]
            after = after[parent] + (not leaves) * new * then[1][row, slot]
            code, move = code[parent] + new * places[row, slot], move[parent] + (new - old) * step
            reward = reward[parent] + stores.wear[kind] * step * np.maximum(0, old - new)
            reward += stores.problem.friction * step * np.abs(new - old)
            if leaves:
                size = kwh[row, slot]
                fill = (new - brought[row, slot]) * step / np.where(size > 0, size, 1)
                reward -= size * stores.charge_worth(fill, kind)
        return node, after, code, move, reward

    def flows(self, actions: list[Ints]) -> Flows:
        stores, kinds, node = self._stores, self._kind, self.start
        kwh = self._capacity[:, kinds, self._deadline]
        brought = self._steps(kwh * (stores.initial - stores.floor)[kinds])
        levels = [brought]
        for t, (layer, (code, ranges)) in enumerate(
            zip(self.layers, self._reading, strict=True), 1
        ):
            action = actions[t - 1][node]
            new = code[action, None] // _strides(ranges) % ranges
            plugged = (stores.arrival[kinds] <= t) & (t <= self._deadline)
            levels.append(np.where(plugged, new, levels[-1]))
            node = layer.transition.indices[action]
        gained = (np.stack(levels, axis=2) - brought[..., None]) * stores.step[kinds, None]
        change, no_pool = np.diff(gained), np.zeros((len(kwh), 0, len(actions)))
        wear = stores.wear[kinds] * np.maximum(0, -change).sum(axis=2)
        net = change.sum(axis=1)
        return Flows(no_pool, no_pool, gained[kwh > 0][:, 1:], wear[kwh > 0], net, 0 * net)


def _strides(ranges: Ints) -> Ints:
    """The place value of each digit, in rows of mixed bases."""
    return np.cumprod(ranges, axis=1) // ranges
