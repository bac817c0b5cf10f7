"""Pools the batteries of a day, without changing what they can do together.

Plain batteries with the same step form one *pool*, since energy moves freely among them. Other EVs
form a *chain* with those that share their bus, arrival, deadline, efficiencies and prices, and
whose limits, floor, need and charge on arrival are the same shares of their capacity. Either way
each EV gets a share in proportion to its capacity, which keeps its own limits.
"""

import copy
from dataclasses import dataclass

import numpy as np

from market_sim.dispatch.arrays import distinct
from market_sim.dispatch.batteries import are_plain
from market_sim.dispatch.problem import Problem
from strategies.view import Floats, Ints


class Stores:
    """An outcome's fleet is its *capacity*: kWh plugged in, by kind of battery and deadline.

    A kind's `rate`, `discharge_rate`, `floor`, `initial` and `need` are shares of its capacity.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        batteries = problem.batteries
        # The stepped solver follows either one total or every chain, but no mix of the two.
        free = are_plain(batteries) & (problem.plain or not problem.stepped)
        free &= not len(problem.lines)  # energy does not move freely between buses
        floor = np.where(batteries["discharge_limit"] > 0, batteries["floor"], batteries["initial"])
        need = np.where(batteries["premium"] > 0, batteries["need"], floor)
        kwh = [batteries["limit"], batteries["discharge_limit"], floor, batteries["initial"], need]
        shares = np.array(kwh) / batteries["capacity"]
        traits = np.column_stack(
            [
                batteries["bus"],  # first, so that each bus's kinds come together
                batteries["step"],
                batteries["arrival"],
                np.round(shares[0], 13),
                batteries["charge_efficiency"],
                batteries["discharge_efficiency"],
                *np.round(shares[1:], 13),
                batteries["premium"],
                batteries["wear"],
                # Whole steps can be shared out evenly only among batteries of one size.
                batteries["capacity"] * (batteries["step"] > 0) * ~free,
            ]
        )
        first, self.kind = distinct(traits)
        kinds, free = batteries[first], free[first]
        self.bus, self.arrival, self.step = kinds["bus"], kinds["arrival"], kinds["step"]
        self.rate, self.discharge_rate, self.floor, self.initial, self.need = shares[:, first]
        self.into, self.out_of = kinds["charge_efficiency"], kinds["discharge_efficiency"]
        self.premium, self.wear = kinds["premium"], kinds["wear"]
        self.steps = np.unique(self.step[free])  # one for each pool; 0 is continuous
        self.pool = np.where(free, np.searchsorted(self.steps, self.step), -1)
        self.shape = (len(first), problem.periods + 1)
        self.smallest = batteries["capacity"].min(initial=np.inf)

    @property
    def one_pool(self) -> bool:
        """Whether the whole fleet forms a single pool."""
        return len(self.steps) == 1 and bool((self.pool == 0).all())

    def under(self, problem: Problem) -> "Stores":
        """The same stores, for a problem with the same batteries."""
        stores = copy.copy(self)
        stores.problem = problem
        return stores

    def with_friction(self, share: float) -> "Stores":
        return self.under(self.problem.with_friction(share))

    def unpooled(self) -> "Stores":
        """The same continuous batteries, with the plain ones in chains too."""
        stores = copy.copy(self)
        stores.steps, stores.pool = self.steps[:0], np.full_like(self.pool, -1)
        return stores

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

    def charge_worth(self, fill: Floats, kind: Ints) -> Floats:
        """W(h) − W(initial) in $ for each kWh of capacity, if these kinds gain `fill`."""
        initial, need = self.initial[kind], self.need[kind]
        needed = np.minimum(initial + fill, need) - np.minimum(initial, need)
        return self.problem.energy_value * fill + self.premium[kind] * needed


@dataclass
class Flows:
    """The energy in every store on some days, in kWh."""

    stay: Floats  # days × pools × periods: carried into the next period
    leave: Floats  # days × pools × periods: driven away
    level: Floats  # chains × periods, above the charge on arrival; kept after the deadline
    wear: Floats  # in $, for each chain in the order of `Stores.chains`
    net: Floats  # days × periods: taken from the grid
    burned: Floats  # days × periods: of that, lost by charging and discharging at once
    fallbacks: int = 0  # the days on which the barrier method had to give way to HiGHS
    bus_net: Floats | None = None  # days × buses × periods: `net` by bus, if there are chains

    @classmethod
    def of_pools(cls, stay: Floats, leave: Floats) -> "Flows":
        net = (np.diff(stay, prepend=0) + leave).sum(axis=1)
        return cls(stay, leave, np.zeros((0, stay.shape[2])), np.zeros(0), net, np.zeros_like(net))

    @classmethod
    def joined(cls, parts: list["Flows"]) -> "Flows":
        """The days of all the parts, in order."""
        arrays = ((p.stay, p.leave, p.level, p.wear, p.net, p.burned) for p in parts)
        stay, leave, level, wear, net, burned = map(np.concatenate, zip(*arrays, strict=True))
        return cls(stay, leave, level, wear, net, burned)

    def fill(self, stores: Stores, capacity: Floats) -> Floats:
        """Days × kinds × deadlines: what the EVs have gained on leaving, over their capacity."""
        fill = np.zeros_like(capacity)
        pooled = stores.pool >= 0
        fill[:, pooled, 1:] = _share(self.leave, stores.pooled(capacity)[1])[:, stores.pool[pooled]]
        chains = stores.chains(capacity)
        fill[chains] = self.level[:, -1] / capacity[chains]
        return fill

    def stored(self, stores: Stores, deadlines: Ints) -> Floats:
        """Days × EVs × periods: each EV's level, before any rounding to steps."""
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
        own = batteries[:, None]
        return own["initial"] + share * (period >= own["arrival"]) * own["capacity"]


def _share(kwh: Floats, capacity: Floats) -> Floats:
    return np.clip(np.divide(kwh, capacity, out=np.zeros_like(kwh), where=capacity > 0), 0, 1)
