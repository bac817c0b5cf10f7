"""The window on distribution functions."""

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.windows.calibrated import Calibrated
from strategies.view import Floats


class Cdf(Calibrated):
    """Compares running sums of the frequencies, so it catches a shifted bid sooner.

    An honest EV is ever outside with chance `false_alarm` at most.
    """

    declares = ("closes",)

    def tests(self) -> int:
        """The inequality of Dvoretzky, Kiefer and Wolfowitz covers all the sums at once, but
        only for one fixed bid. If bids change, Azuma's shares the chance among the T sums."""
        return self.periods if self.bids_change else 1

    def tested(self, values: ArrayLike) -> Floats:
        return np.cumsum(values, axis=-1)
