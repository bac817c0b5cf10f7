"""The storage policy under announced information: the cheapest schedule for each day's reports."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.stepped.announced_days import SteppedDays, day_work
from market_sim.dispatch.stepped.dynamic_program import Totals
from market_sim.dispatch.stores import Flows, Stores, round_to_steps
from market_sim.runtime.errors import TooLargeError
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

_CACHE_FLOATS = 2_000_000
_BATCH_ROWS = 20_000
_STEPPED_DAY_WORK = 50_000


class Days(NamedTuple):
    """The policy's answer on some days."""

    net: Floats  # days × periods, kWh taken from the grid
    burned: Floats  # days × periods
    fill: Floats  # days × kinds × deadlines


def is_smooth(stores: Stores) -> bool:
    """Whether a day has neither steps nor bans, so that the barrier method can take it."""
    return not (stores.steps.any() or stores.problem.costs.forbids)


def _day_solver(stores: Stores, dispatch: Floats) -> Callable[[Floats], Flows]:
    problem = stores.problem
    if problem.stepped:
        try:
            if not problem.costs.convex or day_work(stores, Totals(problem)) <= _STEPPED_DAY_WORK:
                return SteppedDays(stores, dispatch)
        except TooLargeError:
            if not problem.costs.convex:
                raise
    # Imported late: Numba and HiGHS are slow to load, and the paper's markets need neither.
    if is_smooth(stores):
        from market_sim.dispatch.continuous import barrier, thresholds

        method = thresholds if thresholds.suits(stores) else barrier
        return partial(method.schedule_days, stores, dispatch)
    from market_sim.dispatch.continuous import highs

    return partial(highs.schedule_days, stores, dispatch)


class Policy:
    """A function of the day's reports alone: never of the other days solved with it or before."""

    def __init__(self, stores: Stores, dispatch: Floats) -> None:
        self.stores, self.dispatch = stores, dispatch
        self._flows = _day_solver(stores, dispatch)
        self._known: dict[bytes, tuple[Floats, Floats]] = {}
        self._room = _CACHE_FLOATS

    def days(self, capacity: Floats) -> Days:
        periods = self.stores.problem.periods
        grid: Floats = np.empty((len(capacity), 2, periods))
        fill, used = np.zeros_like(capacity), capacity > 0
        keys = [hashlib.blake2b(day.tobytes(), digest_size=16).digest() for day in capacity]
        new = []
        for day, key in enumerate(keys):
            if key in self._known:
                grid[day], fill[day][used[day]] = self._known[key]
            else:
                new.append(day)

        def solve(batch: list[int]) -> None:
            flows = self._flows(capacity[batch])
            grid[batch, 0], grid[batch, 1] = flows.net, flows.burned
            fill[batch] = flows.fill(self.stores, capacity[batch])

        if new:
            stores = 1 + used[new][:, self.stores.pool < 0].sum() / len(new)
            size = max(1, int(_BATCH_ROWS / (periods * stores)))
            batches = [new[at : at + size] for at in range(0, len(new), size)]
            list(in_threads(solve, batches, is_smooth(self.stores)))
        for day in new:
            if self._room <= 0:
                break
            self._known[keys[day]] = known = (grid[day].copy(), fill[day][used[day]])
            self._room -= known[0].size + known[1].size + 50
        return Days(grid[:, 0], grid[:, 1], fill)

    def costs(self, capacity: Floats, days: Days) -> Floats:
        """β on each day."""
        taken = (days.fill * capacity).sum(axis=(1, 2))
        return self.stores.problem.system_cost(self.dispatch, days.net, taken)

    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        stores, batteries = self.stores, self.stores.problem.batteries
        deadlines = stores.problem.plugged(reports)
        first, own = distinct(deadlines)
        size = max(1, _CACHE_FLOATS // max(1, stores.shape[0] * stores.shape[1]))
        nets, fills = [], []
        for batch in (deadlines[first[at : at + size]] for at in range(0, len(first), size)):
            days = self.days(stores.capacity(batch))
            nets.append(days.net)
            fills.append(days.fill[np.arange(len(batch))[:, None], stores.kind, batch])
        pool = stores.pool[stores.kind]
        share = np.concatenate(fills)[own] * batteries["capacity"]
        together = pool * stores.shape[1] + deadlines
        charge = round_to_steps(share, batteries["step"], together, coins[:, 0])
        stored = partial(self._stored, deadlines, coins[:, 0], charge)
        return Schedule(charge, np.concatenate(nets)[own], stored)

    def _stored(self, deadlines: Ints, coins: Floats, charge: Floats) -> Floats:
        stores, steps = self.stores, self.stores.problem.batteries["step"]
        levels = self._flows(stores.capacity(deadlines)).stored(stores, deadlines)
        pool = np.broadcast_to(stores.pool[stores.kind], deadlines.shape)
        for t in range(levels.shape[2]):
            stays = deadlines > t + 1
            held = round_to_steps(levels[..., t] * stays, steps, pool, coins)
            levels[..., t] = np.where(stays, held, charge)
        return levels
