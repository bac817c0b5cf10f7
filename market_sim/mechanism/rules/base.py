"""The PaymentRule base class."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.stateless import Stateless
from market_sim.scenario.choices import RULE


@dataclass(frozen=True)
class Payments:
    """What a payment rule returns. An EV is paid `day_ahead + true_up − penalty`.

    Each part is a number, or an array that broadcasts to days × EVs.

    Attributes:
        day_ahead: The payment for the bid, in $.
        true_up: The payment that depends on how the day went, in $.
        penalty: The fine in $, which is taken off.
    """

    day_ahead: ArrayLike = 0.0
    true_up: ArrayLike = 0.0
    penalty: ArrayLike = 0.0


class PaymentRule(Stateless, kind=RULE):
    """What the ISO pays each EV each day. A subclass defines `settle`.

    Parameters, names and plugins work as for `Strategy`. A rule keeps no state, since the facts
    hold the history.

    Attributes:
        declares (tuple[str, ...]): The properties on which the audit may rest a proof, such as
            `"never_fines"`. Each is first tried on sample days.
    """

    def settle(self, facts: SettlementFacts) -> Payments:
        """Compute the payments of one or more days in a row.

        Args:
            facts: The bids, the reports and what happened on those days.

        Returns:
            The three parts of each EV's payment on each day, in $.
        """
        raise NotImplementedError("define settle(self, facts)")
