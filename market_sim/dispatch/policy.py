"""The storage policy under announced information: the cheapest schedule for each day's reports.

Of several, it is one that moves the least energy into and out of the stores.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.lots import round_to_steps, turns
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.problem import EXACT_FRICTION, SOLVER_FRICTION
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.stepped.announced_days import SteppedDays, day_work
from market_sim.dispatch.stepped.dynamic_program import totals_of
from market_sim.dispatch.stores import Flows, Stores
from market_sim.runtime.errors import TooLargeError
from market_sim.runtime.progress import track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_CACHE_FLOATS = 2_000_000
_BATCH_ROWS = 60_000  # with fewer, threads mostly wait for the interpreter
_STEPPED_DAY_WORK = 50_000


class Days(NamedTuple):
    """The policy's answer on some days."""

    net: Floats  # days × periods, kWh taken from the grid
    burned: Floats  # days × periods
    bus_net: Floats  # days × buses × periods: `net` by bus
    fill: Floats  # days × kinds × deadlines: h − initial, as a share of the capacity
    wear: Floats | None = None  # the same in $ for each kWh of capacity; None if no EV wears


def is_smooth(stores: Stores) -> bool:
    """Whether a day has no steps, bans or loops of lines, so that the barrier method takes it."""
    problem = stores.problem
    return not (stores.step.any() or problem.costs.forbids or problem.lines.has_loops)


def _day_solver(stores: Stores, dispatch: Floats) -> tuple[Stores, Callable[[Outcomes], Flows]]:
    """The stores as the solver sees them, and the solver, for outcomes with their costs."""
    problem = stores.problem
    exact, rough = stores.with_friction(EXACT_FRICTION), stores.with_friction(SOLVER_FRICTION)
    if problem.stepped:
        try:
            work = day_work(stores, totals_of(problem))
            if work <= _STEPPED_DAY_WORK or not problem.costs.convex:
                return exact, SteppedDays(exact, dispatch)
        except TooLargeError:
            if not problem.costs.convex:
                raise
    # Imported late: Numba and HiGHS are slow to load, and the paper's markets need neither.
    if not is_smooth(stores):
        from market_sim.dispatch.continuous import highs

        return rough, partial(highs.schedule_outcomes, rough, dispatch)
    from market_sim.dispatch.continuous import barrier, thresholds

    if stores.one_pool:
        solve = thresholds.schedule_outcomes if thresholds.suits(stores) else barrier.schedule_pool
        return exact, partial(solve, exact, dispatch)
    chains = rough.unpooled()  # the barrier method puts friction on chains only
    return chains, partial(barrier.schedule_outcomes, chains, dispatch)


class Policy:
    """A function of the outcome alone: never of the others solved with it or before."""

    def __init__(self, stores: Stores, dispatch: Floats) -> None:
        self.stores, self.dispatch = stores, dispatch
        self._solved, self._flows = _day_solver(stores, dispatch)
        self._known: dict[bytes, tuple[Floats, Floats]] = {}
        self._room, self.fallbacks = _CACHE_FLOATS, 0

    def days(self, outcomes: Outcomes) -> Days:
        problem = self.stores.problem
        # What was burned, and then each bus's net charging.
        grid: Floats = np.zeros((len(outcomes), 1 + problem.lines.buses, problem.periods))
        tables = np.zeros((1 + self.stores.wear.any(), *outcomes.capacity.shape))  # fill, and wear
        used, keys, new = outcomes.capacity > 0, outcomes.keys(), []
        for n, key in enumerate(keys):
            if key in self._known:
                grid[n], tables[:, n, used[n]] = self._known[key]
            else:
                new.append(n)
        for group, costs in outcomes.costs.groups(np.array(new)) if new else ():
            self._solve(outcomes.capacity, costs, group, grid, tables)
        for n in new:
            if self._room <= 0:
                break
            self._known[keys[n]] = known = (grid[n].copy(), tables[:, n, used[n]])
            self._room -= known[0].size + known[1].size + 50
        return Days(grid[:, 1:].sum(axis=1), grid[:, 0], grid[:, 1:], *tables)

    def _solver(self, costs: Costs) -> tuple[Stores, Callable[[Outcomes], Flows]]:
        """For outcomes that share these costs."""
        problem = self.stores.problem
        if costs is problem.costs:
            return self._solved, self._flows
        turned = replace(problem, costs=costs, shocks=None)
        return _day_solver(self.stores.under(turned), self.dispatch)

    def _solve(
        self, capacity: Floats, costs: Costs, group: Ints, grid: Floats, tables: Floats
    ) -> None:
        """Fill in the rows of a `group` of outcomes that share these costs."""
        problem, (stores, solver) = self.stores.problem, self._solver(costs)

        def solve(batch: Ints) -> int:
            own = capacity[batch]
            flows = solver(Outcomes(own, costs))
            grid[batch, 0], grid[batch, 1] = flows.burned, flows.net
            if flows.bus_net is not None:
                grid[batch, 1:] = flows.bus_net
            tables[0, batch] = flows.fill(stores, own)
            if len(tables) > 1:
                outcome, kind, deadline = chains = stores.chains(own)
                tables[1, batch[outcome], kind, deadline] = flows.wear / own[chains]
            return flows.fallbacks

        chains = np.count_nonzero(capacity, axis=2)[group][:, stores.pool < 0].sum()
        share = (len(group) + chains) * problem.periods / _BATCH_ROWS
        count = 2 * math.ceil(share / 2) if share > 0.3 else 1
        batches = np.array_split(group, min(count, len(group)))
        solved = in_threads(solve, batches, is_smooth(stores))
        self.fallbacks += sum(track(solved, "Scheduling days", len(batches)))

    def worth(self, days: Days) -> Floats:
        """Days × kinds × deadlines: U in $ for each kWh of capacity."""
        worth = self.stores.problem.energy_value * days.fill
        if self.stores.premium.any():
            slots = np.nonzero(days.fill)
            worth[slots] = self.stores.charge_worth(days.fill[slots], slots[1])
        if days.wear is not None:
            worth -= days.wear
        return worth

    def costs(self, outcomes: Outcomes, days: Days | None = None) -> Floats:
        """β in each outcome. `days` spares scheduling them again."""
        problem, days = self.stores.problem, days or self.days(outcomes)
        if problem.worth_is_linear:
            worth = problem.energy_value * (days.fill * outcomes.capacity).sum(axis=(1, 2))
        else:
            worth = np.einsum("dkr,dkr->d", self.worth(days), outcomes.capacity)
        cost = outcomes.costs.total(self.dispatch, days.net) - worth
        if len(problem.lines):
            cost += problem.lines.overload_cost(self.line_flows(outcomes, days)).sum(axis=1)
        return cost

    def line_flows(self, outcomes: Outcomes, days: Days) -> Floats:
        """Outcomes × lines × periods, in kWh."""
        return self.stores.problem.lines.flows(outcomes.costs.demand, days.bus_net)

    def schedule(self, reports: Ints, coins: Floats, costs: Costs | None = None) -> Schedule:
        """`costs` has each day's demand and prices, unless they are as forecast."""
        stores, batteries = self.stores, self.stores.problem.batteries
        deadlines, met = stores.problem.plugged(reports), costs or stores.problem.costs
        first, own = distinct(
            np.column_stack([deadlines, distinct(met.rows())[1]]) if met.vary else deadlines
        )
        size = max(1, _CACHE_FLOATS // max(1, stores.shape[0] * stores.shape[1]))
        nets, fills, wears, flows = [], [], [], []
        for some in (first[at : at + size] for at in range(0, len(first), size)):
            outcomes = Outcomes.of(stores, batch := deadlines[some], met.of(some))
            flows.append(self.line_flows(outcomes, days := self.days(outcomes)))
            slots = np.arange(len(batch))[:, None], stores.kind, batch
            nets.append(days.bus_net)
            fills.append(days.fill[slots])
            if days.wear is not None:
                wears.append(days.wear[slots])
        share = batteries["initial"] + np.concatenate(fills)[own] * batteries["capacity"]
        together = stores.pool[stores.kind] * stores.shape[1] + deadlines
        charge = self._whole(share, together, deadlines, coins[:, 0])
        stored = partial(self._stored, deadlines, met, coins[:, 0], charge)
        by_bus, by_line = np.concatenate(nets)[own], np.concatenate(flows)[own]
        schedule = Schedule(charge, by_bus.sum(axis=1), stored, None, by_bus, by_line, costs)
        if not wears:
            return schedule
        wear = np.concatenate(wears)[own] * batteries["capacity"]
        if (batteries["step"] * batteries["wear"]).any():  # the lot decides who gives a step
            wear = np.where(batteries["step"] > 0, stores.problem.wear(schedule), wear)
        return replace(schedule, wear=wear)

    def _whole(self, kwh: Floats, together: Ints, deadlines: Ints, coins: Floats) -> Floats:
        """Days × EVs of shares as levels. EVs of a pool share its steps if they are `together`."""
        stores, batteries = self.stores, self.stores.problem.batteries
        steps, chained = batteries["step"], stores.pool[stores.kind] < 0
        if batteries["initial"].any():  # rounding must not cross a limit
            kwh = np.clip(kwh, batteries["floor"], batteries["capacity"])
        kwh = round_to_steps(kwh, steps * ~chained, together, coins)
        if (evs := np.flatnonzero(steps * chained)).size:
            offsets = turns((stores.kind * stores.shape[1] + deadlines)[:, evs], coins)
            kwh[:, evs] = np.floor(kwh[:, evs] / steps[evs] + offsets) * steps[evs]
        return kwh

    def _levels(self, deadlines: Ints, costs: Costs) -> Floats:
        """Days × EVs × periods before any rounding to steps, on days that share these costs."""
        stores, solver = self._solver(costs)
        first, own = distinct(deadlines)
        size = max(1, _BATCH_ROWS // (stores.shape[0] * stores.shape[1] or 1))
        batches = (deadlines[first[at : at + size]] for at in range(0, len(first), size))
        parts = [solver(Outcomes.of(stores, days, costs)).stored(stores, days) for days in batches]
        return np.concatenate(parts)[own]

    def _stored(self, deadlines: Ints, costs: Costs, coins: Floats, charge: Floats) -> Floats:
        stores = self.stores
        levels = np.empty((*deadlines.shape, stores.problem.periods))
        for days, own in costs.groups(np.arange(len(deadlines))):
            levels[days] = self._levels(deadlines[days], own)
        pool = np.broadcast_to(stores.pool[stores.kind], deadlines.shape)
        for t in range(levels.shape[2]):
            stays = deadlines > t + 1
            held = self._whole(levels[..., t] * stays, pool, deadlines, coins)
            levels[..., t] = np.where(stays, held, charge)
        return levels
