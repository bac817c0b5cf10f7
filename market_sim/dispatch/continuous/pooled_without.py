"""Brackets the optimum of a slightly smaller fleet, by solving only the outcomes that it changes.

One EV less moves the prices in few outcomes. The others keep theirs, which makes their cost linear
in the dispatch and can only understate it. So the few, solved together, give a lower bound. Their
dispatch, scheduled exactly in every outcome, gives an upper bound and shows which to add.
"""

from collections.abc import Callable

import numpy as np

from market_sim.dispatch.continuous import pooled_newton, pooled_path, thresholds
from market_sim.dispatch.continuous.compiling import entry_point
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.continuous.pooled_newton import Net
from market_sim.dispatch.continuous.pooled_path import Box, Goal
from market_sim.dispatch.plan import Bracket
from strategies.view import Floats, Ints

_ROUNDS = 4
_MOST_OUTCOMES = 0.4  # beyond this share of the outcomes, solving them all is quicker


@entry_point()
def _paid(net: Net, prices: Floats) -> Floats:
    """Aᵀy, which Python cannot ask of `pooled_newton` directly."""
    paid = np.empty(net.arcs + net.periods)
    pooled_newton.paid(net, prices, paid)
    return paid


class Nearby:
    """For a network of one pool. `prices` are those of its optimum, and `early` a central point."""

    def __init__(
        self,
        network: Network,
        net: Net,
        box: Box,
        highest_price: float,
        prices: Floats,
        early: tuple[Floats, Floats],
    ) -> None:
        self._network, self._net, self._box = network, net, box
        self._highest_price, self._early = highest_price, early
        self._shape = (len(pooled_newton.FAMILIES), network.periods, network.count)
        self._prices = prices.reshape(self._shape[1:])
        self._demand_worth = (net.demand.reshape(self._prices.shape) * self._prices).sum(axis=0)
        gain = (_paid(net, prices) - box.cost)[: net.arcs]
        self._rent = np.maximum(0, gain).reshape(-1, network.count)  # of a kWh of each arc's room
        self._margins = box.cost[net.arcs :, None] - self._prices
        self._fixed_cost = network.costs.generator(network.low)

    def bracket(
        self, upper: Floats, dispatch: Floats, allowed: Callable[[float, float], float]
    ) -> Bracket | None:
        """Bounds in $ no wider than `allowed` says, from a guess at the dispatch, or else None."""
        network, weights = self._network, self._net.weights
        rooms = upper[: self._net.arcs].reshape(self._rent.shape)
        bounds = self._demand_worth - np.einsum("ad,ad->d", self._rent, rooms)
        changed = np.zeros(network.count, dtype=bool)
        low, high, best = self._bound(upper, bounds, changed, 0.0)[0], np.inf, None
        for rounds_left in reversed(range(_ROUNDS)):
            dispatch = np.clip(dispatch, network.low, network.high)
            costs = self._costs(upper, dispatch)
            if (cost := float((weights * costs).sum())) < high:
                high, best = cost, costs
            if high - low <= allowed(low, high):
                return Bracket(min(low, high), high, best)
            linear = bounds + (self._margins * (dispatch - network.low)[:, None]).sum(axis=0)
            # Each outcome's share of a tenth of the width: smaller errors cannot add up to much.
            width = max(0.0, allowed(high, high))
            changed |= costs - self._fixed_cost - network.price_unit * linear > 0.1 * width
            if not (rounds_left and 0 < changed.mean() <= _MOST_OUTCOMES):
                break
            bound, dispatch = self._bound(upper, bounds, changed, 0.3 * width)
            low = max(low, bound)
        return None

    def _costs(self, upper: Floats, dispatch: Floats) -> Floats:
        problem, costs = self._network.stores.problem, self._network.costs
        rooms = dict(
            zip(pooled_newton.FAMILIES, upper[: self._net.arcs].reshape(self._shape), strict=True)
        )
        flows = thresholds.flows(problem, costs, dispatch, rooms["stay"], rooms["leave"])
        taken = flows.leave.sum(axis=(1, 2))
        return costs.total(dispatch, flows.net) - problem.energy_value * taken

    def _bound(
        self, upper: Floats, bounds: Floats, changed: np.ndarray, gap: float
    ) -> tuple[float, Floats]:
        """The optimum in $ if only the changed outcomes may move their prices, and its dispatch."""
        network, arcs = self._network, self._net.arcs
        weights = np.where(changed, 0.0, self._net.weights)
        cost = self._box.cost[arcs:] - (self._prices * weights).sum(axis=1)
        if changed.any():
            rest, outputs = self._solve(upper, np.flatnonzero(changed), cost, gap)
        else:
            outputs = upper[arcs:] * (cost < 0)
            rest = (cost * outputs).sum()
        bound = self._fixed_cost + network.price_unit * ((weights * bounds).sum() + rest)
        return float(bound), network.low + outputs

    def _solve(
        self, upper: Floats, outcomes: Ints, cost: Floats, gap: float
    ) -> tuple[float, Floats]:
        whole, (_, periods, count) = self._net, self._shape
        rows = (np.arange(periods)[:, None] * count + outcomes).ravel()
        arcs = (np.arange(whole.arcs // count)[:, None] * count + outcomes).ravel()
        own = np.append(arcs, whole.arcs + np.arange(periods))
        net = whole._replace(
            arcs=len(arcs),
            demand=whole.demand[rows],
            weights=whole.weights[outcomes],
            row_weights=whole.row_weights[rows],
        )
        box = Box(*(values[own] for values in self._box._replace(upper=upper)))
        box.cost[len(arcs) :] = cost
        point = pooled_path.shrink(
            self._early[0].take(own, axis=1), self._box.upper[own], box.upper
        )
        goal, y = Goal(gap / self._network.price_unit), self._early[1][rows]
        low, _, values = pooled_path.minimise(net, box, self._highest_price, goal, point, y)
        return low, values[len(arcs) :]
