"""The ways that a day can turn out, and how a sample of outcomes is shared among them."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from market_sim.dispatch.costs import KWH_PER_MWH, Costs
from market_sim.runtime.errors import SolverError
from market_sim.scenario import Scenario
from market_sim.scenario.shocks import chances
from strategies.view import Floats, Ints


@dataclass(frozen=True, eq=False)
class Shocks:
    """The shocks that can happen, from 0. `costs` has a row of demand and prices for each.

    The first of a day's coins picks its shock, so days with the same coins have the same weather.
    """

    costs: Costs
    chances: Floats
    numbers: Ints  # of their tables in the scenario, from 1

    @classmethod
    def of(cls, scenario: Scenario, forecast: Costs) -> "Shocks | None":
        if not scenario.shocks:
            return None
        rows, odds = [], np.array(chances(scenario.shocks))
        for index in np.flatnonzero(odds).tolist():
            shock = scenario.shocks[index]
            demand = forecast.demand + shock.extra_demand_kwh
            where = f"shocks.{index + 1}" + (f" ({shock.name})" if shock.name else "")
            rows.append(turned(forecast, where, demand, shock.reserve_price, shock.surplus_price))
        parts = np.split(np.vstack([row.rows() for row in rows]), 3, axis=1)
        return cls(forecast.by_outcome(*parts), odds[odds > 0], np.flatnonzero(odds) + 1)

    @classmethod
    def none(cls, forecast: Costs) -> "Shocks":
        """A day that is sure to go as forecast."""
        return cls(forecast, np.ones(1), np.zeros(1, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.chances)

    def drawn(self, coins: Floats) -> Ints:
        """Each day's shock, from days × periods of uniform numbers."""
        return np.cumsum(self.chances[:-1]).searchsorted(coins[:, 0], side="right")

    def drawing(self, shocks: Ints, coins: Floats) -> Floats:
        """The same coins, changed so that they draw these shocks."""
        if not self.costs.vary:
            return coins
        middles = np.cumsum(self.chances) - self.chances / 2
        return np.column_stack([middles[shocks], coins[:, 1:]])

    def mean(self, values: Floats) -> Floats:
        """The expectation of one of the arrays in `costs`."""
        return self.chances @ np.atleast_2d(values)


def as_happened(
    forecast: Costs, actual: Mapping[str, tuple[float, ...]], elsewhere: Floats | float = 0.0
) -> Costs:
    """A day's costs with its `actual_` series. What they leave out went as forecast.

    `elsewhere` is the buses' own demand, which the forecast holds and the series do not.
    """
    given = actual.get("actual_demand_kwh")
    demand = forecast.demand if given is None else np.add(given, elsewhere)
    where = " and ".join(f"daily.{key}" for key in actual)
    return turned(forecast, where, demand, actual.get("actual_reserve_price")).of(0)


_Prices = float | tuple[float, ...] | None


def turned(
    forecast: Costs, where: str, demand: Floats, reserve: _Prices, surplus: _Prices = None
) -> Costs:
    """One row of costs with other kWh, and other prices in $/MWh. `where` is named in an error."""
    if forecast.custom is not None:
        raise SolverError(f"{where} does not combine with a grid.reserve_cost function")
    prices = []
    for key, given in (("reserve_price", reserve), ("surplus_price", surplus)):
        usual = getattr(forecast, key)
        own = usual if given is None else np.broadcast_to(given, usual.shape) / KWH_PER_MWH
        for t in np.flatnonzero(np.isinf(own) != np.isinf(usual))[:1]:
            raise SolverError(
                f"{where}: in period {t + 1}, {key} is {own[t] * KWH_PER_MWH:g} but the day's is "
                f"{usual[t] * KWH_PER_MWH:g}. A ban must hold however the day turns out; for a "
                "scarcity, replace inf with a high price such as 10000"
            )
        prices.append(own)
    for t in np.flatnonzero(prices[0] + prices[1] < 0)[:1]:
        price, disposal = (own[t] * KWH_PER_MWH for own in prices)
        raise SolverError(
            f"{where}: in period {t + 1}, reserve_price ({price:g}) plus surplus_price "
            f"({disposal:g}) is below 0, so the reserves' cost is not convex. Raise surplus_price "
            f"to {-price:g} or more"
        )
    return forecast.by_outcome(demand, *prices)


class Strata:
    """Gives each outcome of a sample a shock, and a weight that makes that shock's chance exact.

    Every shock has outcomes, however rare it is. No bid, seed or EV has a say in which.
    """

    def __init__(self, shocks: Shocks, samples: int) -> None:
        self._shocks, self.samples = shocks, samples
        self._counts = _shared_out(shocks.chances, samples)
        self.shock = np.repeat(np.arange(len(shocks)), self._counts)
        self.shock_weights = shocks.chances / self._counts  # of one outcome of each shock
        self.weights = self.shock_weights[self.shock]

    @cached_property
    def costs(self) -> Costs:
        return self._shocks.costs.of(self.shock)

    def coins(self, coins: Floats) -> Floats:
        """Outcomes × periods of coins, changed so that each outcome draws its shock."""
        return self._shocks.drawing(self.shock, coins)

    def mean(self, values: Floats, axis: int = 0) -> Floats:
        return np.average(values, axis, self.weights if len(self._shocks) > 1 else None)

    def evened(self, values: Floats) -> Floats:
        """Values by outcome, on the last axis, as equally likely outcomes would show them.

        Their plain mean is the weighted mean, and their plain standard error is the stratified
        one, in which the spread between shocks has no part. It is linear, so differences keep that.
        """
        if len(self._shocks) == 1 or not np.isfinite(values).all():
            return values
        mean, counts = self.mean(values, -1)[..., None], self._counts
        if counts.min() < 2:  # one outcome shows no spread, so that between shocks stands for it
            return mean + self.samples * self.weights * (values - mean)
        by_shock = np.add.reduceat(values, np.cumsum(counts) - counts, axis=-1) / counts
        scale = self.samples * self.shock_weights * np.sqrt(counts / (counts - 1))
        return mean + scale[self.shock] * (values - by_shock[..., self.shock])


def _shared_out(chances: Floats, samples: int) -> Ints:
    """Outcomes for each shock: two if there are enough, and the rest where they help most."""
    least = min(2, samples // len(chances))
    assert least > 0
    counts = np.maximum(least, chances * (samples - least * len(chances))).astype(np.int64)

    def turn(shock: int) -> tuple[float, int]:
        return -(chances[shock] ** 2) / (counts[shock] * (counts[shock] + 1)), shock

    queue = sorted(map(turn, range(len(chances))))
    for _ in range(samples - counts.sum()):
        shock = queue[0][1]
        counts[shock] += 1
        heapq.heapreplace(queue, turn(shock))
    return counts
