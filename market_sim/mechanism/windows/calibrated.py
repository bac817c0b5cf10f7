"""The default window."""

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.windows.base import Window
from strategies.view import Floats


class Calibrated(Window):
    """Compares frequencies. An honest EV is ever outside with chance `false_alarm` at most."""

    declares = ("closes",)
    false_alarm: float = 0.01

    def __post_init__(self) -> None:
        if not 0 < self.false_alarm < 1:
            raise ValueError(f"false_alarm = {self.false_alarm}: use a value between 0 and 1")

    def tests(self) -> int:
        """Hoeffding's inequality shares the chance among the T + 1 frequencies."""
        return self.periods + 1

    def width(self, day: ArrayLike) -> Floats:
        # Day l may fail with chance α / (l(l+1)), and these add up to α.
        day = np.asarray(day, dtype=float)
        return np.sqrt(np.log(2 * self.tests() * day * (day + 1) / self.false_alarm) / (2 * day))
