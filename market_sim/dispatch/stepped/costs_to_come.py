"""What the sequential policy expects the rest of the day to cost, which gives B and the prices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from market_sim.dispatch.prices import price_step, slope
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.stepped.dynamic_program import Layer, Totals, stage_costs
from strategies.view import Floats, Ints


class CostsToCome:
    def __init__(
        self, problem: Problem, dispatch: Floats, layers: list[Layer], totals: Totals
    ) -> None:
        self._problem, self._dispatch = problem, dispatch
        self._layers, self._totals = layers, totals
        self._stages = stage_costs(totals, problem.costs, dispatch)
        # For each period and the end of the day, each state's expected cost from then on.
        self._values = [np.zeros(layers[-1].transition.shape[1])]
        for layer, stage in zip(layers[::-1], self._stages[::-1], strict=True):
            self._values.insert(0, layer.decide(self._values[0], stage[totals.move_index])[0])

    def expected_cost(self, start: Floats) -> float:
        """q in $, from the chance of each state in which the day can begin."""
        return self._problem.costs.generator(self._dispatch) + _mean(start, self._values[0])

    def by_departure(
        self,
        actions: list[Ints],
        arrival: int,
        transition: Callable[..., sparse.csr_array],
        reward: Callable[..., Floats],
    ) -> Floats:
        """B of one EV. `transition` and `reward` are those of period t, given if it `leaves`."""
        totals, spent = self._totals, self._problem.costs.generator(self._dispatch)
        costs, chance = np.empty(len(self._layers) + 1), np.ones(1)
        for t, values in enumerate(self._values):
            gone, state = (chance @ transition(t, leaves=leaves) for leaves in (True, False))
            costs[t] = spent + chance @ reward(t, leaves=True) + _mean(gone, values)
            if t < len(self._layers):
                layer, action = self._layers[t], actions[t]
                moves = totals.move_index[np.arange(len(state)) % len(totals), layer.total[action]]
                spent += chance @ reward(t, leaves=False) + _mean(state, self._stages[t][moves])
                chance = np.bincount(action, state, len(layer.node)).astype(float)
        costs[: arrival - 1] = costs[arrival - 1]
        return costs

    def prices(self, states: Ints) -> Floats:
        """Days × periods in $/kWh, from the state in which each period begins."""
        return np.column_stack([own[at] for own, at in zip(self._prices, states.T, strict=True)])

    @cached_property
    def _prices(self) -> list[Floats]:
        """The extra demand comes unforeseen, and the policy answers with what it then knows."""
        problem, totals = self._problem, self._totals

        def of_period(t: int) -> Floats:
            def cost_with(kwh: float) -> Floats:
                stage = totals.move_costs(problem.costs, t, self._dispatch[t : t + 1] - kwh)[0]
                return self._layers[t].decide(self._values[t + 1], stage[totals.move_index])[0]

            return slope(self._values[t], cost_with, price_step(problem)) + 0.0

        return [of_period(t) for t in range(problem.periods)]


def _mean(chances: Floats, costs: Floats) -> float:
    """An impossible state may cost inf."""
    return float(chances[chances > 0] @ costs[chances > 0])
