"""The generator's and the reserves' costs, in $ and kWh."""

import copy
import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.arrays import distinct
from market_sim.runtime.errors import InfeasibleError, InputError, SolverError
from market_sim.scenario import Grid
from strategies.plugins.errors import describe
from strategies.view import Floats, Ints

KWH_PER_MWH = 1000.0

# A mismatch this small is a solver's rounding, which a huge price must not magnify.
_ROUNDING_KWH = 1e-9
_BANNED_ROUNDING_KWH = 1e-7


class Costs:
    """c^g and c^s. Every price is an array over the periods, in $/kWh.

    In `by_outcome`'s copy, `demand`, `reserve_price` and `surplus_price` are outcomes × periods.
    """

    def __init__(self, grid: Grid) -> None:
        self.demand = np.array(grid.demand_kwh)

        def each(value: float | tuple[float, ...] | None, default: float = 0.0) -> Floats:
            return np.full(len(self.demand), default if value is None else value, dtype=float)

        self.generator_price = each(grid.generator_price) / KWH_PER_MWH
        self.generator_quadratic = each(grid.generator_quadratic) / KWH_PER_MWH**2
        self.generator_step = each(grid.generator_step_kwh) if grid.generator_step_kwh else None
        self.generator_max = each(grid.generator_max_kwh, np.inf)
        menu = grid.generator_schedules or ()
        self.has_menu = bool(menu)
        self.menu_kwh = np.array([item.kwh for item in menu]).reshape(-1, len(self.demand))
        self.menu_cost = np.array([item.cost for item in menu])
        self.reserve_price = each(grid.reserve_price) / KWH_PER_MWH
        quadratic = each(grid.surplus_quadratic) / KWH_PER_MWH**2
        forbidden = np.isinf(quadratic)
        self.surplus_price = np.where(forbidden, np.inf, each(grid.surplus_price) / KWH_PER_MWH)
        self.surplus_quadratic = np.where(forbidden, 0.0, quadratic)
        self.custom = grid.reserve_cost

    @property
    def vary(self) -> bool:
        """Whether each outcome has its own row."""
        return self.demand.ndim == 2

    def by_outcome(
        self, demand: ArrayLike, reserve_price: ArrayLike, surplus_price: ArrayLike
    ) -> "Costs":
        """The same generator, with these outcomes × periods of kWh and $/kWh. They broadcast."""
        rows = np.broadcast_arrays(*np.atleast_2d(demand, reserve_price, surplus_price))
        costs = self._with(*(np.asarray(own, dtype=float) for own in rows))
        pairs = (costs.reserve_price, self.reserve_price), (costs.surplus_price, self.surplus_price)
        if any((np.isinf(new) != np.isinf(old)).any() for new, old in pairs):
            raise SolverError("a price that is inf in one outcome must be inf in all of them")
        if self.convex and not costs.convex:
            raise SolverError("in some outcome, reserve_price plus surplus_price is below 0")
        return costs

    def _with(self, demand: Floats, reserve_price: Floats, surplus_price: Floats) -> "Costs":
        costs = copy.copy(self)
        costs.demand, costs.reserve_price, costs.surplus_price = (
            demand,
            reserve_price,
            surplus_price,
        )
        return costs

    def of(self, outcomes: Ints | slice | int) -> "Costs":
        """Those of some outcomes, or of one."""
        if not self.vary:
            return self
        return self._with(
            self.demand[outcomes], self.reserve_price[outcomes], self.surplus_price[outcomes]
        )

    def rows(self) -> Floats:
        """All that can differ between outcomes, along the last axis."""
        return np.hstack([self.demand, self.reserve_price, self.surplus_price])

    def groups(self, among: Ints) -> "list[tuple[Ints, Costs]]":
        """Those outcomes, in groups that share their demand and prices."""
        if not self.vary:
            return [(among, self)]
        first, own = distinct(self.rows()[among])
        return [(among[own == group], self.of(among[one])) for group, one in enumerate(first)]

    def total(self, dispatch: Floats, net_charging: Floats) -> Floats:
        """The cost of the generator and the reserves, for outcomes × periods of kWh."""
        return self.generator(dispatch) + self.reserve(self.demand + net_charging - dispatch).sum(
            axis=1
        )

    def imbalance(self, dispatch: Floats, net_charging: Floats) -> Floats:
        """2 × outcomes: the kWh bought from the reserves in a day, and the kWh spilled."""
        kwh = self.demand + net_charging - dispatch
        return np.maximum(0, [kwh, -kwh]).sum(axis=-1)

    @property
    def menu(self) -> list[tuple[Floats, float]]:
        """Each dispatch on the generator's menu, with its cost."""
        return list(zip(self.menu_kwh, self.menu_cost.tolist(), strict=True))

    @property
    def forbids(self) -> bool:
        return bool(np.isinf(self.reserve_price).any() or np.isinf(self.surplus_price).any())

    @property
    def convex(self) -> bool:
        return self.custom is None and bool((self.reserve_price + self.surplus_price >= 0).all())

    def reserve(self, mismatch: ArrayLike, period: ArrayLike | slice = slice(None)) -> Floats:
        """The cost of covering a shortfall (above 0) or surplus, by default of each period."""
        kwh = np.asarray(mismatch, dtype=float)
        index = np.arange(self.demand.shape[-1])[period]  # type: ignore[index]
        if self.custom is not None:
            return np.vectorize(self._custom, otypes=[float])(index + 1, np.round(kwh, 9) + 0.0)
        price = np.where(kwh > 0, self.reserve_price[..., index], self.surplus_price[..., index])
        size = np.abs(kwh)
        noise = np.where(np.isinf(price), _BANNED_ROUNDING_KWH, _ROUNDING_KWH)
        price = np.where(size <= noise, 0.0, price)
        return price * size + self.surplus_quadratic[index] * np.minimum(kwh, 0) ** 2

    def _custom(self, period: int, kwh: float) -> float:
        assert self.custom is not None
        call = f"reserve_cost({period}, {kwh:g})"
        try:
            cost = self.custom(int(period), float(kwh))
        except Exception as error:
            raise InputError(f"{call} failed: {describe(error)}") from error
        if not isinstance(cost, Real) or not float(cost) > -math.inf:
            raise InputError(f"{call} returned {cost!r}; return a cost in $, or inf to forbid")
        return float(cost)

    def generator(self, dispatch: Floats) -> float:
        if not self.has_menu:
            return float((self.generator_price + self.generator_quadratic * dispatch) @ dispatch)
        listed = (np.abs(self.menu_kwh - dispatch) <= 1e-9).all(axis=1)
        return float(self.menu_cost[listed].min(initial=math.inf))

    def paying_surplus(self, load: Floats) -> Floats:
        """The surplus over `load` up to which one more kWh generated still earns money."""
        bend = self.generator_quadratic
        slope = self.generator_price + 2 * bend * np.where(bend > 0, load, 0)
        margin = np.maximum(0, -(slope + self.surplus_price))
        with np.errstate(divide="ignore", invalid="ignore"):
            surplus = np.where(margin > 0, margin / (2 * (self.surplus_quadratic + bend)), 0.0)
        for t in np.flatnonzero(np.isinf(surplus) & np.isinf(self.generator_max))[:1]:
            price, disposal = self.generator_price[t], self.surplus_price[t]
            raise SolverError(
                f"the market is unbounded: in period {t + 1}, generator_price "
                f"({price * KWH_PER_MWH:g}) plus surplus_price ({disposal * KWH_PER_MWH:g}) is "
                "below 0, so generating without limit earns without limit. Set generator_max_kwh "
                f"or surplus_quadratic, or raise surplus_price to {-price * KWH_PER_MWH:g}"
            )
        return surplus

    def cheaper_than_reserves(self) -> Floats:
        """The output up to which one more kWh costs no more than the reserves do."""
        margin = np.maximum(0, self.reserve_price - self.generator_price)
        linear = np.where(self.generator_price > self.reserve_price, 0.0, np.inf)
        bend = self.generator_quadratic
        return np.divide(margin, 2 * bend, out=linear, where=bend > 0)

    def dispatch_range(
        self, charge: Floats, discharge: Floats, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Bounds that hold an optimal dispatch, if storage takes or gives at most this much.

        Outside them the mismatch has one sign in all outcomes, so the slope of the cost is known.
        Costs that `vary` need the outcomes' `weights`, since that slope is their mean price.
        """
        if self.vary:
            assert weights is not None
            prices = weights @ self.reserve_price, weights @ self.surplus_price
            highest = self._with(self.demand.max(axis=0), *prices)
            return highest.dispatch_range(charge, discharge + np.ptp(self.demand, axis=0))
        load = self.demand + charge
        high = np.clip(load + self.paying_surplus(load), 0, self.cheaper_than_reserves())
        high = np.minimum(high, self.generator_max)
        low = np.clip(self.demand - discharge, 0, high)
        if (step := self.generator_step) is not None:
            top = np.floor(self.generator_max / step + 1e-9)
            high = np.minimum(np.ceil(high / step), top) * step
            low = np.minimum(np.floor(low / step) * step, high)
        return low, high

    def infeasible(self) -> InfeasibleError:
        """The error for a market in which every dispatch breaks a ban on some possible day."""
        periods, demands = range(self.demand.shape[-1]), np.atleast_2d(self.demand)
        gaps = (
            self.of(int(demands[:, t].argmax()))._gap(t)
            or self.of(int(demands[:, t].argmin()))._gap(t)
            for t in periods
        )
        causes = [f"period {t + 1} {why}" for t, why in enumerate(gaps) if why]
        cause = "; ".join(causes[:3]) or (
            "no one dispatch keeps the bans under all [[shocks]]"
            if self.vary
            else "no dispatch on the menu keeps every ban at once"
        )
        return InfeasibleError(
            f"the market is infeasible: {cause}, and the EVs cannot make up for it on every day "
            "that their bids allow. Replace inf with a high price such as 10000, or widen the "
            "generator's range"
        )

    def _gap(self, t: int) -> str | None:
        """Why period t cannot balance without storage, if it cannot."""
        demand, top = self.demand[t], self.generator_max[t]
        if self.has_menu:
            outputs = self.menu_kwh[:, t]
        elif self.generator_step is None:
            outputs = np.clip([demand], 0, top)
        else:
            step = self.generator_step[t]
            outputs = np.clip(demand // step + np.arange(2), 0, np.floor(top / step + 1e-9)) * step
        if np.isfinite(self.reserve(demand - outputs, t)).any():
            return None
        nearest = outputs[np.argmin(np.abs(demand - outputs))]
        key = "reserve_price" if demand > nearest else "surplus_price"
        return (
            f"needs {demand:g} kWh, the generator's nearest output is {nearest:g} kWh, and "
            f"{'reserve_cost' if self.custom else key} = inf forbids the difference"
        )
