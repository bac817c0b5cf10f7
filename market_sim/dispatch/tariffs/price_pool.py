"""B_i(r) for a whole fleet on sampled outcomes, without a solve for each EV, report and outcome.

At any prices, a day costs at least what the grid would pay for its demand, less what each EV would
earn by trading alone. At the day's own prices it costs just that. Days that differ in one EV have
few sets of prices between them. So the prices of a few thousand such days are pooled, and every
other day is valued at the best bound in the pool. A later deadline raises none of the bounds.
"""

from functools import lru_cache

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.continuous.compiling import entry_point
from market_sim.dispatch.continuous.price_taking import profits
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.stores import Stores
from market_sim.dispatch.tariffs.announced_prices import dual_prices
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

_CELLS = 4_000_000  # the most numbers in one table
_FLEET_WORK = 2e9  # bounds compared for all EVs, reports and outcomes together
_FEWEST_CANDIDATES = 64


def rounds(samples: int) -> int:
    """How many times each outcome is solved again, with one EV moved."""
    return int(np.clip(2_500 // samples, 4, 16))


def suits(stores: Stores) -> bool:
    """Whether a day is a linear program, or has the same optimum as one."""
    return stores.problem.costs.convex and len(np.unique(stores.step)) == 1


class PricePool:
    """For one dispatch and outcomes × EVs of equally likely deadlines."""

    def __init__(self, stores: Stores, dispatch: Floats, deadlines: Ints) -> None:
        problem = stores.problem
        self._stores, self._deadlines = stores, deadlines
        self._kinds = problem.batteries[np.unique(stores.kind, return_index=True)[1]]
        size = max(1, _CELLS // max(problem.size, stores.shape[0] * stores.shape[1]))
        batches = [deadlines[at : at + size] for at in range(0, len(deadlines), size)]
        rng = np.random.default_rng([problem.seed, problem.stream])
        turns = range(1 + rounds(len(deadlines)))
        found = [
            dual_prices(stores, dispatch, stores.capacity(self._moved(days, rng) if turn else days))
            for turn in track(turns, "Pricing reports", len(turns))
            for days in batches
        ]
        prices = np.concatenate(found)
        prices = prices[np.isfinite(prices).all(axis=1)]
        prices = prices[distinct(np.round(prices / (np.abs(prices).mean() or 1), 7) + 0.0)[0]]
        self._prices, grid = _grid_bounds(problem, dispatch, prices)
        each = _FLEET_WORK / (deadlines.size * stores.shape[1])
        count = max(_FEWEST_CANDIDATES, int(min(each, _CELLS / len(deadlines))))
        capacity = np.concatenate([stores.capacity(days) for days in batches])
        self._bounds, self._candidates = self._best(capacity, grid, count)
        self._profits = lru_cache(maxsize=16)(self._profits_of)

    def _moved(self, days: Ints, rng: np.random.Generator) -> Ints:
        problem, moved = self._stores.problem, days.copy()
        evs = rng.integers(problem.size, size=len(days))
        reports = rng.integers(problem.batteries["arrival"][evs] - 1, problem.periods + 1)
        moved[np.arange(len(days)), evs] = reports
        return moved

    def _per_kwh(self, kinds: np.ndarray, prices: Floats) -> Floats:
        value = self._stores.problem.energy_value
        return profits(kinds, prices, value) / kinds["capacity"][:, None]

    def _profits_of(self, kind: int) -> Floats:
        return self._per_kwh(self._kinds[[kind]], self._prices)[:, 0]

    def _best(self, capacity: Floats, grid: Floats, count: int) -> tuple[Floats, Ints]:
        """For each outcome, its `count` highest bounds and the prices that give them."""
        capacity = capacity.reshape(len(capacity), -1)
        bounds: np.ndarray = np.zeros((len(capacity), 0))
        candidates: np.ndarray = np.zeros(bounds.shape, np.int64)
        size = max(1, _CELLS // max(capacity.shape))
        for at in range(0, len(grid), size):
            own = np.arange(at, min(at + size, len(grid)))
            earned = self._per_kwh(self._kinds, self._prices[own]).reshape(len(own), -1)
            bounds = np.hstack([bounds, grid[own] - capacity @ earned.T])
            candidates = np.hstack([candidates, np.tile(own, (len(capacity), 1))])
            if bounds.shape[1] > count:
                best = np.argpartition(-bounds, count - 1, axis=1)[:, :count]
                bounds, candidates = (np.take_along_axis(a, best, 1) for a in (bounds, candidates))
        return bounds, candidates

    def cost_by_report(self, ev: int) -> Floats:
        """A lower bound on the sample's mean cost, for each report 0..T."""
        kwh = self._stores.problem.batteries["capacity"][ev]
        earned = kwh * self._profits(int(self._stores.kind[ev]))
        deadlines = self._deadlines[:, ev].astype(np.int64)
        return _highest(self._bounds, self._candidates, earned, deadlines).mean(axis=0)


@entry_point()
def _highest(bounds: Floats, candidates: Ints, earned: Floats, deadlines: Ints) -> Floats:
    """Outcomes × reports: the best bound, with the EV's earnings swapped for those of a report."""
    found = np.full((len(bounds), earned.shape[1]), -np.inf)
    for day in range(len(bounds)):
        best = found[day]
        for place in range(bounds.shape[1]):
            own = earned[candidates[day, place]]
            without = bounds[day, place] + own[deadlines[day]]
            for report in range(len(own)):
                best[report] = max(best[report], without - own[report])
    return found


def _grid_bounds(problem: Problem, dispatch: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Usable prices, and at each the least cost of a grid that may buy from storage at them."""
    costs, step = problem.costs, problem.batteries["step"][0]
    short = costs.demand - dispatch
    if step:
        most = round(problem.batteries["capacity"].sum() / step)
        options = short[:, None] + step * np.arange(-most, most + 1)
        mismatch = np.empty_like(prices)
        for t, kwh in enumerate(options):
            kwh = kwh[np.isfinite(costs.reserve(kwh, t))]
            mismatch[:, t] = kwh[
                np.searchsorted(np.diff(costs.reserve(kwh, t)) / step, prices[:, t])
            ]
    else:
        curved = costs.surplus_quadratic > 0
        prices = np.clip(
            prices, np.where(curved, -np.inf, -costs.surplus_price), costs.reserve_price
        )
        below = np.minimum(0, prices + costs.surplus_price)
        mismatch = below / np.where(curved, 2 * costs.surplus_quadratic, 1)
    paid = costs.reserve(mismatch) + prices * (short - mismatch)
    return prices, costs.generator(dispatch) + paid.sum(axis=1)
