"""Finds the dispatch of a stepped market, and proves it optimal, by branch and bound.

The search fixes the generator's output from the last period backwards, because a period's value
function depends only on later outputs. For the periods still open it lets the generator react to
each state, which no real dispatch can beat. That bound holds for any cost function.
"""

import math

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.stepped.dynamic_program import Layer, Totals, relax
from market_sim.runtime.errors import SolverError, TooLargeError
from market_sim.runtime.progress import track
from strategies.view import Floats

MAX_OUTPUTS = 20_000
MAX_WORK = 10**10

# Past this many operations without pruning, a search either ends early or not at all.
_LONG_SHOT = 1e20
_LONG_SHOT_WORK = 2 * 10**9

_BATCH_FLOATS = 2_000_000
_LISTED_FLOATS = 50_000_000
_CALL_WORK = 20_000  # the fixed price of one array pass, in operations
_WAY_OUT = (
    "Use fewer periods or EVs, larger steps, or continuous energy under announced information"
)


def has_finite_outputs(costs: Costs) -> bool:
    """Whether an optimal dispatch is known to lie in a finite set.

    With linear prices, a continuous generator's cost bends only where storage balances demand.
    """
    curved = costs.surplus_quadratic.any() or costs.generator_quadratic.any()
    linear = costs.custom is None and not curved
    return costs.has_menu or costs.generator_step is not None or linear


def best_dispatch(
    costs: Costs, totals: Totals, layers: list[Layer], start: Floats, *, long_shots: bool = True
) -> tuple[Floats, float]:
    """g* and q*. `start` holds the chance of each node of the first layer.

    Without `long_shots`, a search that may well fail is refused untried.
    """
    if costs.has_menu:
        found = _menu_costs(costs, totals, layers, start) + costs.menu_cost
        dispatch, cost = costs.menu_kwh[np.argmin(found)], float(found.min())
    else:
        outputs = [outputs_to_try(costs, totals.moves, t) for t in range(len(layers))]
        dispatch, cost = _Search(costs, totals, layers, start, outputs).run(long_shots)
    if not math.isfinite(cost):
        raise costs.infeasible()
    return dispatch, cost


def every_dispatch(costs: Costs, totals: Totals, layers: list[Layer]) -> Floats | None:
    """First nodes × dispatches of cost, for all that can be best, or None if they are too many."""
    outputs = [outputs_to_try(costs, totals.moves, t) for t in range(len(layers))]
    return _Search(costs, totals, layers, np.ones(1), outputs).every()


def _menu_costs(costs: Costs, totals: Totals, layers: list[Layer], start: Floats) -> Floats:
    """The expected cost of the day under each row, many at once. Rows share their common ends."""
    order, found = np.lexsort(costs.menu_kwh.T), np.empty(len(costs.menu_kwh))
    width = max(totals.move_index.size, *(layer.width for layer in layers))
    size = max(1, _BATCH_FLOATS // width)
    batches = [order[at : at + size] for at in range(0, len(order), size)]
    for rows in track(batches, "Trying the generator's menu", len(batches)):
        kwh, column = costs.menu_kwh[rows], np.zeros(len(rows), dtype=np.int64)
        value = np.zeros((layers[-1].transition.shape[1], 1))
        for t in reversed(range(len(layers))):
            first, own = distinct(kwh[:, t:])
            outputs, output = np.unique(kwh[first, t], return_inverse=True)
            stage = totals.move_costs(costs, t, outputs)[output].T[totals.move_index]
            value, column = relax(layers[t].holding(value)[..., column[first]], stage), own
        found[rows] = (start[start > 0] @ value[:: len(totals)][start > 0])[column]
    return found


def outputs_to_try(costs: Costs, moves: Floats, t: int) -> Floats:
    """Outputs for period t, among which an optimal one lies, if storage takes one of `moves`."""
    demand, top, reach = costs.demand[t], costs.generator_max[t], moves.max()
    if costs.custom is not None:
        if math.isinf(top):
            raise SolverError(
                "with a reserve_cost function, only a bounded search proves a dispatch optimal; "
                "set grid.generator_max_kwh"
            )
        spans = [(0.0, top)]
    else:
        # Away from these, the cost is monotone in the output whatever storage does.
        centres = [demand, min(demand + costs.paying_surplus(costs.demand)[t], top + reach)]
        if costs.generator_quadratic[t]:
            centres.append(min(demand, costs.cheaper_than_reserves()[t]))
        spans = [(0.0, 0.0), *((centre - reach, centre + reach) for centre in centres)]
    if costs.generator_step is None:
        return np.unique(np.clip([*(demand + moves), *np.ravel(spans)], 0, top))
    step = costs.generator_step[t]
    last = np.floor(top / step + 1e-9)
    ends = [np.clip([low // step, high // step + 1], 0, last) for low, high in spans]
    if (count := max(high - low for low, high in ends)) > MAX_OUTPUTS:
        raise TooLargeError(
            f"period {t + 1} has {count:,.0f} generator outputs to try, and the limit is "
            f"{MAX_OUTPUTS:,}. Use a larger generator_step_kwh"
        )
    return np.unique(np.concatenate([np.arange(low, high + 1) for low, high in ends])) * step


def undominated(rows: Floats) -> np.ndarray:
    """Indices of the rows that no other row matches or beats in every column."""
    kept: list[int] = []
    for row in np.lexsort(rows.T[::-1]):
        if not (kept and (rows[kept] <= rows[row]).all(axis=1).any()):
            kept.append(row)
    return np.sort(kept)


class _Search:
    def __init__(
        self,
        costs: Costs,
        totals: Totals,
        layers: list[Layer],
        start: Floats,
        outputs: list[Floats],
    ) -> None:
        self.layers, self.index = layers, totals.move_index
        self.possible, self.chance = np.flatnonzero(start), start[start > 0]
        self.outputs, self.stages = [], []
        for t, kwh in enumerate(outputs):
            made = (costs.generator_price[t] + costs.generator_quadratic[t] * kwh) * kwh
            stage = totals.move_costs(costs, t, kwh) + made[:, None]
            kept = undominated(stage)
            self.outputs.append(kwh[kept])
            self.stages.append(stage[kept])
        self.reactive = [self._matrix(t, stage.min(axis=0)) for t, stage in enumerate(self.stages)]
        self.dispatches = math.prod(len(kwh) for kwh in self.outputs)
        self.states = max(layer.nodes * layer.carried for layer in layers)
        self.width = max(layer.width for layer in layers)
        self.work, self.budget = 0, MAX_WORK
        self.best = (np.zeros(len(layers)), math.inf)

    def run(self, long_shots: bool = True) -> tuple[Floats, float]:
        if self.dispatches * sum(layer.work for layer in self.layers) > _LONG_SHOT:
            self.budget = _LONG_SHOT_WORK if long_shots else 0
        end = np.zeros((self.layers[-1].transition.shape[1], 1))
        self._branch(len(self.layers) - 1, end, np.zeros((1, 0)))
        return self.best

    def every(self) -> Floats | None:
        if self.dispatches * self.width > _LISTED_FLOATS:
            return None
        value = np.zeros((self.layers[-1].transition.shape[1], 1))
        for t in reversed(range(len(self.layers))):
            held = self.layers[t].holding(value)
            value = np.hstack([relax(held, self._matrix(t, stage)) for stage in self.stages[t]])
        return value

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            f"the stepped solver would have to rank about 10^{math.log10(self.dispatches):.0f} "
            f"dispatches over {self.states:,} states a period, which is past its limit. {_WAY_OUT}"
        )

    def _matrix(self, t: int, move_costs: Floats) -> Floats:
        return move_costs[self.index if t else self.index[:1]]  # the day starts empty

    def _bound(self, t: int, value: Floats) -> Floats:
        """The least cost of any dispatch that ends in each column's outputs from period t on."""
        for earlier in reversed(range(t)):
            value = relax(self.layers[earlier].holding(value), self.reactive[earlier])
        return self.chance @ value[self.possible]

    def _branch(self, t: int, later: Floats, tails: Floats) -> None:
        count = len(tails) * len(self.outputs[t])
        self.work += sum(layer.work * count + _CALL_WORK for layer in self.layers[: t + 1])
        if self.work > self.budget:
            raise self._too_large()
        held = self.layers[t].holding(later)
        value = np.hstack([relax(held, self._matrix(t, stage)) for stage in self.stages[t]])
        tails = np.column_stack(
            [np.repeat(self.outputs[t], len(tails)), np.tile(tails, (len(self.outputs[t]), 1))]
        )
        size = max(1, _BATCH_FLOATS // self.width)
        bounds = np.concatenate(
            [self._bound(t, value[:, at : at + size]) for at in range(0, count, size)]
        )
        queue = np.argsort(bounds, kind="stable")
        if t == 0:
            if bounds[queue[0]] < self.best[1]:
                self.best = (tails[queue[0]], float(bounds[queue[0]]))
            return
        size = max(1, size // len(self.outputs[t - 1]))
        while len(queue := queue[bounds[queue] < self.best[1]]):
            # Dive alone until there is a dispatch to prune with.
            taken = size if math.isfinite(self.best[1]) else 1
            batch, queue = queue[:taken], queue[taken:]
            if len(value) <= 64:  # with more states, one tail rarely beats another in all
                reached = np.unique(self.layers[t - 1].transition.indices)
                kept = undominated(value[np.ix_(reached, batch)].T)
                self.work += len(batch) * (_CALL_WORK // 4 + len(kept) * len(reached))
                batch = batch[kept]
            self._branch(t - 1, value[:, batch], tails[batch])
