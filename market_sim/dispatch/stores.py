"""Pools the batteries of a day, without changing what they can do together.

Lossless EVs with no power limit and the same step form one *pool*, since energy moves freely among
them. Other EVs form a *chain* with those that share their arrival, deadline, efficiencies and ratio
of power to capacity. Either way each EV gets a share in proportion to its capacity, which keeps
its own limits.
"""

from dataclasses import dataclass

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.problem import Problem
from strategies.view import Floats, Ints


class Stores:
    """A day is described by its *capacity*: kWh plugged in, by kind of battery and deadline."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        batteries = problem.batteries
        rate = batteries["limit"] / batteries["capacity"]
        traits = np.column_stack(
            [
                batteries["step"],
                batteries["arrival"],
                np.round(rate, 13),
                batteries["charge_efficiency"],
                batteries["discharge_efficiency"],
            ]
        )
        first, self.kind = distinct(traits)
        kinds = batteries[first]
        self.arrival, self.rate = kinds["arrival"], rate[first]
        self.into, self.out_of = kinds["charge_efficiency"], kinds["discharge_efficiency"]
        free = np.isinf(self.rate) & (self.into * self.out_of == 1)
        self.steps = np.unique(kinds["step"][free])  # one for each pool; 0 is continuous
        self.pool = np.where(free, np.searchsorted(self.steps, kinds["step"]), -1)
        self.shape = (len(first), problem.periods + 1)
        self.smallest = batteries["capacity"].min(initial=np.inf)

    def capacity(self, deadlines: Ints) -> Floats:
        """Days × kinds × deadlines, from days × EVs of deadlines."""
        days, slots = len(deadlines), self.shape[0] * self.shape[1]
        slot = self.kind * self.shape[1] + self.problem.plugged(deadlines)
        kwh = np.broadcast_to(self.problem.batteries["capacity"], deadlines.shape)
        slot = slot + slots * np.arange(days)[:, None]
        capacity = np.bincount(slot.ravel(), kwh.ravel(), days * slots).astype(float)
        capacity = capacity.reshape(days, *self.shape)
        capacity[:, :, 0] = 0
        return capacity

    def pooled(self, capacity: Floats) -> tuple[Floats, Floats]:
        """Days × pools × periods: the capacity that stays after each period, and that leaves."""
        stay = np.zeros((len(capacity), len(self.steps), self.problem.periods))
        leave = np.zeros_like(stay)
        for kind in np.flatnonzero(self.pool >= 0):
            own, first = capacity[:, kind], self.arrival[kind]
            leave[:, self.pool[kind]] += own[:, 1:]
            later = np.cumsum(own[:, :first:-1], axis=1)[:, ::-1]
            stay[:, self.pool[kind], first - 1 : -1] += later
        return stay, leave

    def chains(self, capacity: Floats) -> tuple[Ints, Ints, Ints]:
        """The day, kind and deadline of every chain, in the order of the days."""
        day, kind, deadline = np.nonzero((capacity > 0) & (self.pool < 0)[:, None])
        return day, kind, deadline


@dataclass
class Flows:
    """The energy in every store on some days, in kWh."""

    stay: Floats  # days × pools × periods: carried into the next period
    leave: Floats  # days × pools × periods: driven away
    level: Floats  # chains × periods, in the order of `Stores.chains`; kept after the deadline
    net: Floats  # days × periods: taken from the grid
    burned: Floats  # days × periods: of that, lost by charging and discharging at once

    @classmethod
    def of_pools(cls, stay: Floats, leave: Floats) -> "Flows":
        net = (np.diff(stay, prepend=0) + leave).sum(axis=1)
        return cls(stay, leave, np.zeros((0, stay.shape[2])), net, np.zeros_like(net))

    def fill(self, stores: Stores, capacity: Floats) -> Floats:
        """Days × kinds × deadlines: how full the EVs are when they leave, from 0 to 1."""
        fill = np.zeros_like(capacity)
        pooled = stores.pool >= 0
        fill[:, pooled, 1:] = _share(self.leave, stores.pooled(capacity)[1])[:, stores.pool[pooled]]
        chains = stores.chains(capacity)
        fill[chains] = self.level[:, -1] / capacity[chains]
        return fill

    def stored(self, stores: Stores, deadlines: Ints) -> Floats:
        """Days × EVs × periods: each EV's share of its store, before any rounding to steps."""
        capacity = stores.capacity(deadlines)
        day, period = np.arange(len(deadlines))[:, None], np.arange(1, stores.shape[1])
        share = np.zeros((*deadlines.shape, len(period)))
        pool = stores.pool[stores.kind]
        share[:, pool >= 0] = _share(self.stay, stores.pooled(capacity)[0])[:, pool[pool >= 0]]
        chains = stores.chains(capacity)
        chain_of = np.full(capacity.shape, -1)
        chain_of[chains] = np.arange(len(self.level))
        chain = chain_of[day, stores.kind, deadlines]
        share[chain >= 0] = (self.level / capacity[chains][:, None])[chain[chain >= 0]]
        final = self.fill(stores, capacity)[day, stores.kind, deadlines]
        share = np.where(period >= deadlines[..., None], final[..., None], share)
        batteries = stores.problem.batteries
        return share * (period >= batteries["arrival"][:, None]) * batteries["capacity"][:, None]


def _share(kwh: Floats, capacity: Floats) -> Floats:
    return np.clip(np.divide(kwh, capacity, out=np.zeros_like(kwh), where=capacity > 0), 0, 1)


def round_to_steps(kwh: Floats, steps: Floats, group: Ints, coins: Floats) -> Floats:
    """Round days × EVs of shares to whole steps by lot, keeping each EV's mean exact.

    This is systematic sampling. A group's shares add up to whole steps, so its total is kept too.
    """
    if not steps.any():
        return kwh
    day = np.arange(len(kwh))[:, None]
    order = np.argsort(group, axis=1, kind="stable")
    in_steps = np.divide(kwh, steps, out=np.zeros_like(kwh), where=steps > 0)
    # The margin keeps a sum that is whole but for rounding on the right side of the floor.
    offset = np.clip(coins, 1e-9, 1 - 1e-9)[:, None]
    whole = np.empty_like(kwh)
    whole[day, order] = np.diff(np.floor(in_steps[day, order].cumsum(axis=1) + offset), prepend=0)
    return np.where(steps > 0, whole * steps, kwh)
