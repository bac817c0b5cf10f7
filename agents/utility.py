"""An EV's utility for one day, in $. The simulator, its shortcuts and the audit all use this.

    utility = day-ahead payment + true-up − penalty + U − missed · max(U, 0) − cost of being late

U is what the day's charging is worth to the driver. The deadline is missed if the report is later.
That costs J_m, and a further amount for each period between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from strategies.view import Floats, Ints

Money = Floats | float


class Miss(NamedTuple):
    """The EV's side of a day, which the ISO never learns."""

    missed: np.ndarray  # whether it stayed past its true deadline, or the chance of that
    cost: Money  # of being late, or its mean


@dataclass(frozen=True)
class Lateness:
    """What it costs drivers to stay past their true deadlines. The last axis is the EV."""

    fixed: Floats  # J_m for each EV, or for one as an array with no axis
    per_period: Floats | float = 0.0  # $ for each period past the deadline, likewise or for all

    @property
    def least(self) -> Floats:
        """The cost of the cheapest miss, which is by one period."""
        return self.fixed + self.per_period

    def of(self, evs: int | list[int]) -> "Lateness":
        """That of one EV, or of some, counted from 0."""
        per_period = np.broadcast_to(self.per_period, self.fixed.shape)
        return Lateness(np.asarray(self.fixed[evs]), np.asarray(per_period[evs]))

    def miss(self, deadline: Ints, report: Ints) -> Miss:
        """For true and reported deadlines 0..T, which broadcast against each other."""
        missed = report > deadline
        return Miss(missed, np.where(missed, self.fixed + self.per_period * (report - deadline), 0))

    def mean_cost(self, joint: Floats) -> Floats:
        """For each EV, from the chances of EVs × true deadlines × reports."""
        times = np.arange(joint.shape[-1])
        costs = self.miss(times[:, None, None], times[:, None]).cost
        return np.einsum("edr,dre->e", joint, costs)


class Utility(NamedTuple):
    """The parts are signed, so that they add up."""

    day_ahead: Money
    true_up: Money
    penalty: Money
    energy: Money
    missed_deadline: Money

    @property
    def total(self) -> Floats:
        return np.asarray(sum(self))


PARTS = Utility._fields
PAYMENT_PARTS = PARTS[:3]


def at_stake(worth: Money) -> Floats:
    """What a miss forfeits of U: a late driver loses any gain, and still bears any loss."""
    return np.maximum(worth, 0.0)


def utility(
    miss: Miss,
    day_ahead: Money = 0.0,
    true_up: Money = 0.0,
    penalty: Money = 0.0,
    *,
    worth: Money = 0.0,
    forfeit: Money | None = None,
) -> Utility:
    """From the EV's `miss` and the ISO's statement of the day. All arguments broadcast.

    `worth` is U. Given the report, the deadline tells nothing about the schedule, so the means of
    the arguments give the mean utility. Then `forfeit` must be the mean of `at_stake(U)`.
    """
    forfeit = at_stake(worth) if forfeit is None else forfeit
    energy = worth - miss.missed * forfeit
    return Utility(day_ahead, true_up, 0.0 - penalty, energy, 0.0 - miss.cost)
