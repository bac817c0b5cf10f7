"""Announced outcomes as a convex program: the limits and prices that the solvers read."""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous import burning
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.prices import price_step
from market_sim.dispatch.stores import Flows, Stores
from strategies.view import Floats, Ints

# Burning is kept only where it saves more than this share of the usual price, per kWh.
_BURN_SAVING = 1e-7

# A battery that can hold nothing more keeps this share as room, so that its rows have an arc.
_SLIVER = 1e-13


class Chains(NamedTuple):
    """Some outcomes' chains, in kWh and $/kWh. Levels count from the floor, periods from 0."""

    outcome: Ints
    kind: Ints
    first: Ints
    last: Ints
    size: Floats
    into: Floats
    out_of: Floats
    wear: Floats
    discharge_cost: Floats  # of a kWh at the grid side: the wear, and any friction
    need_value: Floats
    brought: Floats
    usable: Floats
    need: Floats
    charge: Floats  # the most in a period, before any burning without limit
    discharge: Floats
    burns: Floats  # how much more of each it takes to burn a kWh, if it has no limit; or else 0

    @classmethod
    def of(cls, stores: Stores, capacity: Floats) -> "Chains":
        outcome, kind, deadline = stores.chains(capacity)
        size, into, out_of = capacity[outcome, kind, deadline], stores.into, stores.out_of
        usable, lost = np.maximum(1 - stores.floor, _SLIVER), 1 - into * out_of
        # With no limit, it can fill up in one period while it burns what its other limit allows.
        limited = np.isfinite(stores.discharge_rate)
        given = np.where(limited & (lost > 0), stores.discharge_rate / out_of, 0)
        charge = np.where(np.isinf(stores.rate), (usable + given) / into, stores.rate)
        discharge = np.where(limited, stores.discharge_rate, usable / into)
        burns = 1 / np.where(np.isinf(stores.rate) & ~limited & (lost > 0), lost, np.inf)
        problem = stores.problem
        discharge_cost = (stores.wear + 2 * problem.friction) / out_of
        need_value = problem.energy_value - problem.friction + stores.premium
        traits = (into, out_of, stores.wear, discharge_cost, need_value)
        shares = (
            stores.initial - stores.floor,
            usable,
            stores.need - stores.floor,
            charge,
            discharge,
        )
        fields = [*(trait[kind] for trait in traits), *(share[kind] * size for share in shares)]
        first = stores.arrival[kind] - 1
        return cls(outcome, kind, first, deadline - 1, size, *[*fields, burns[kind]])

    @classmethod
    def per_kwh(cls, stores: Stores) -> "Chains":
        """One for each kind, even a plain one: a kWh of capacity that stays all day."""
        all_day = np.zeros((1, *stores.shape))
        all_day[:, :, -1] = 1
        return cls.of(stores.unpooled(), all_day)


class Program:
    """With `dispatch`, outcomes are separate problems. Without, it may lie from `low` to `high`.

    Those bounds rest on the outcomes' `weights`, which are equal unless they are given.
    """

    def __init__(
        self,
        stores: Stores,
        outcomes: Outcomes,
        dispatch: Floats | None = None,
        weights: Floats | None = None,
        *,
        for_prices: bool = False,
    ) -> None:
        self.stores, self.outcomes, self.costs = stores, outcomes, outcomes.costs
        problem, capacity, costs = stores.problem, outcomes.capacity, outcomes.costs
        self.count, self.periods = len(capacity), problem.periods
        self.price_unit = problem.usual_price
        # A store moves twice what it gives, plus what it gains. So that is where friction falls.
        self.leaving_value = problem.energy_value - problem.friction
        self.energy_unit = float(problem.batteries["capacity"].sum()) or 1.0
        self.chains = chains = Chains.of(stores, capacity)
        self.lines, self.buses = problem.lines, problem.lines.buses
        self.chain_bus = stores.bus[chains.kind]
        self.rows = self.count * self.buses * self.periods
        self.rows += int((chains.last - chains.first + 1).sum())

        stay, leave = stores.pooled(capacity)
        # The most that storage can take from the grid, and give to it.
        pools = (stay + leave).sum(axis=1)
        charge, discharge = (
            pools + self._plugged(kwh) for kwh in (chains.charge, chains.discharge)
        )
        burn_prices = burning.burn_prices(stores, capacity)
        burning.check_reserves(costs, burn_prices)
        if dispatch is not None:
            self.low = self.high = dispatch
        else:
            weights = np.full(self.count, 1 / self.count) if weights is None else weights
            taken = charge.max(axis=0)
            taken += burning.paying_burn(costs, burn_prices, weights, costs.demand + taken)
            self.low, self.high = costs.dispatch_range(taken, discharge.max(axis=0), weights)
        self.burn = self._most_burned(discharge, for_prices)
        more = self.burn * self._plugged(chains.burns)
        charge, discharge = charge + more, discharge + more
        self.bus_room = {
            # The margin keeps the reserves' limits from ever binding.
            "shortfall": np.maximum(0, costs.demand - self.low + charge) + self.energy_unit,
            "surplus": np.maximum(0, self.high - costs.demand + discharge) + self.energy_unit,
            "stay": stay,
            "leave": leave,
        }
        # Outcomes × buses × periods: what each bus's row must balance.
        demand = self.lines.demand_by_bus(costs.demand)
        self.bus_demand = np.array(np.broadcast_to(demand, (self.count, *demand.shape[-2:])))
        if len(self.lines):
            self._add_lines(for_prices)
        self.bus_demand[:, 0] -= self.low

    def _add_lines(self, for_prices: bool) -> None:
        """A line's flow is `line` − limit + `overload` − `overload_back`, from start to end."""
        stores, unit = self.stores, Chains.per_kwh(self.stores)
        rates = np.maximum(unit.charge, unit.discharge)[stores.kind]
        fleet = rates @ stores.problem.batteries["capacity"] + self.energy_unit
        most = np.abs(self.bus_demand).sum(axis=1, keepdims=True) + fleet  # no flow comes near it
        self.line_limit = np.minimum(self.lines.limit[:, None], most)
        beyond = most * (self.line_limit < most)
        self.bus_room |= {"line": 2 * self.line_limit, "overload": beyond, "overload_back": beyond}
        self.bus_demand += self.lines.incidence @ self.line_limit
        if for_prices:  # the upper end of each bus's price; the caller sees to that of `grid`
            self.bus_demand[:, 1:] += price_step(stores.problem)

    def _most_burned(self, discharge: Floats, for_prices: bool) -> Floats:
        """Outcomes × periods of kWh: the most that it could pay an EV with no limit to burn."""
        costs = self.costs
        costly = (
            (costs.surplus_price > 0) | (costs.surplus_quadratic > 0)
        ) & self.chains.burns.any()
        # Meeting this limit costs nothing, but it would leave the prices free to fall.
        margin = self.energy_unit * for_prices
        return (np.maximum(0, self.high - costs.demand + discharge) + margin) * costly

    def _plugged(self, amounts: Floats) -> Floats:
        """Outcomes × periods: the total of one amount for each chain, over those that are there."""
        chains, width = self.chains, self.periods + 1
        come, gone = (
            np.bincount(chains.outcome * width + period, amounts, self.count * width).astype(float)
            for period in (chains.first, chains.last + 1)
        )
        return np.maximum(0, (come - gone).reshape(-1, width).cumsum(axis=1)[:, :-1])

    def _by_bus(self, kwh: Floats) -> Floats:
        """Outcomes × buses × periods, from chains × periods."""
        total, outcome, bus = np.zeros(self.bus_demand.shape), self.chains.outcome, self.chain_bus
        starts = np.flatnonzero(np.diff(outcome * self.buses + bus, prepend=-1))
        total[outcome[starts], bus[starts]] = np.add.reduceat(kwh, starts)
        return total

    def _grid_cost(self, bus_net: Floats) -> Floats:
        """Outcomes × periods of $ for reserves and overloads, under the fixed dispatch."""
        costs, lines = self.costs, self.lines
        cost = costs.reserve(costs.demand + bus_net.sum(axis=1) - self.low)
        if len(lines):
            cost += lines.overload_cost(lines.flows(costs.demand, bus_net))
        return cost

    def offsets(self) -> Floats:
        """For each outcome, the $ to add to the arcs' cost: the worth of what the EVs came with."""
        stores, chains = self.stores, self.chains
        worth = -stores.charge_worth((stores.floor - stores.initial)[chains.kind], chains.kind)
        return np.bincount(chains.outcome, worth * chains.size, self.count).astype(float)

    def output_prices(self) -> tuple[Floats, Floats]:
        """The linear and the quadratic cost of the dispatch above `low`, in `price_unit`."""
        costs = self.costs
        linear = costs.generator_price + 2 * costs.generator_quadratic * self.low
        return linear / self.price_unit, costs.generator_quadratic / self.price_unit

    def first_mu(self) -> float:
        """The barrier's first μ. One too large costs a step or two, and one too small dozens."""
        demand = np.abs(self.costs.demand - self.low).max()
        return max(self.energy_unit, demand) * max(1.0, self.highest_cost())

    def highest_cost(self) -> float:
        """Of a kWh on any arc, in `price_unit`."""
        stores, costs = self.stores, self.costs
        leaving = stores.problem.energy_value + stores.premium.max(initial=0)
        reserves = np.abs([costs.reserve_price, costs.surplus_price]).max()
        wear = (stores.wear / stores.out_of).max(initial=0)
        overload = self.lines.overload_price.max(initial=0)
        return float(max(reserves, leaving, wear, overload)) / self.price_unit

    def highest_prices(self) -> Floats:
        """A bound on the price of a kWh anywhere in each outcome, in `price_unit`."""
        stores, costs = self.stores, self.costs
        shed = np.abs(costs.surplus_price) + 2 * costs.surplus_quadratic * self.bus_room["surplus"]
        slope = np.maximum(self.highest_cost(), shed.max(axis=1) / self.price_unit)
        round_trip = (stores.into * stores.out_of).min(initial=1)
        on_the_way = (self.lines.overload_price @ self.lines.behind).max()
        return (slope + (stores.wear.max(initial=0) + on_the_way) / self.price_unit) / round_trip

    def flows_of(self, stay: Floats, leave: Floats, charge: Floats, discharge: Floats) -> Flows:
        """Read a solution for a fixed dispatch. The levels keep their limits exactly.

        `charge` and `discharge` are chains × periods.
        """
        flows = Flows.of_pools(stay, leave)
        if not len(charge):
            return flows
        stores, chains = self.stores, self.chains
        into, out_of, wear = chains.into[:, None], chains.out_of[:, None], chains.wear[:, None]
        level = (into * charge - discharge / out_of).T.copy()
        bottom, top = -chains.brought, (1 - stores.initial)[chains.kind] * chains.size
        for t in range(self.periods):
            np.clip(level[t] + (level[t - 1] if t else 0), bottom, top, out=level[t])
        flows.level = level.T.copy()
        if (stepped := stores.step[chains.kind] > 0).any():
            step = stores.step[chains.kind][stepped, None]
            flows.level[stepped] = np.rint(flows.level[stepped] / step) * step
        change = np.diff(flows.level, prepend=0)
        taken_out = np.maximum(0, -change)
        net = self._by_bus(np.maximum(0, change) / into - taken_out * out_of)
        net[:, 0] += flows.net

        # A solver may charge and discharge at once merely because it is free to.
        twice = np.minimum(into * charge, discharge / out_of)
        burned = self._by_bus(twice * (1 / into - out_of))
        with np.errstate(invalid="ignore"):
            saving = self._grid_cost(net) - self._grid_cost(net + burned)
        if wear.any():
            saving -= self._by_bus(wear * twice).sum(axis=1)
        pays = saving > _BURN_SAVING * self.price_unit * burned.sum(axis=1)
        burned *= pays[:, None]
        flows.bus_net = net + burned
        flows.net, flows.burned = flows.bus_net.sum(axis=1), burned.sum(axis=1)
        if pays.any():
            taken_out += pays[chains.outcome] * twice
        flows.wear = chains.wear * taken_out.sum(axis=1)
        return flows
