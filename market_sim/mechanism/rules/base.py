"""The PaymentRule base class."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.stateless import Stateless
from market_sim.scenario.choices import RULE


@dataclass(frozen=True)
class Payments:
    """An EV is paid `day_ahead + true_up − penalty`, in $. Each broadcasts to days × EVs."""

    day_ahead: ArrayLike = 0.0
    true_up: ArrayLike = 0.0
    penalty: ArrayLike = 0.0


class PaymentRule(Stateless, kind=RULE):
    """What the ISO pays each EV each day.

    Parameters, names and plugins work as for `Strategy`. A rule keeps no state: the facts hold the
    history. `declares` lists the properties that the audit may rest a proof on, once it has tried
    them on sample days.
    """

    def settle(self, facts: SettlementFacts) -> Payments:
        """The payments for the days that the facts cover."""
        raise NotImplementedError("define settle(self, facts)")
