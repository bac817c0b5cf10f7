"""The paper's window."""

import numpy as np
from numpy.typing import ArrayLike

from market_sim.mechanism.windows.base import Window
from strategies.view import Floats


class Paper(Window):
    """Compares report frequencies, with width √(`gamma` ln l / l) once `grace_days` are over."""

    declares = ("closes",)
    gamma: float = 1.0
    grace_days: int = 1

    def __post_init__(self) -> None:
        if not 0.5 < self.gamma < np.inf:
            raise ValueError(f"gamma = {self.gamma}: use a finite value above 0.5")
        if self.grace_days < 0:
            raise ValueError(f"grace_days = {self.grace_days}: use 0 or more")

    def width(self, day: ArrayLike) -> Floats:
        day = np.asarray(day, dtype=float)
        return np.where(day > self.grace_days, np.sqrt(self.gamma * np.log(day) / day), np.inf)
