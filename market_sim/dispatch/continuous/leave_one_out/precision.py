"""How closely a large fleet's contributions must be known."""

from dataclasses import dataclass

import numpy as np

from market_sim.dispatch.plan import BRACKET_SHARE
from strategies.view import Floats

ESTIMATE_SHARE = 0.02


@dataclass(frozen=True)
class Precision:
    """With `tight`, brackets are 1% wide. Otherwise they may reach one standard error."""

    tight: bool

    @property
    def estimates(self) -> bool:
        """Whether a bracket may be wider than the error allowed to its estimate."""
        return not self.tight

    def allowed(
        self, low: Floats, high: Floats, energy: Floats, errors: Floats
    ) -> tuple[Floats, Floats]:
        """How far the truth may lie from an estimate, and how far the bounds may.

        Both the contribution and the payment count, which is `energy` less.
        """
        sizes = np.maximum(0, [np.maximum(low - mark, mark - high) for mark in (0, energy)])
        if self.tight:
            reach = BRACKET_SHARE / 2 * sizes.min(axis=0)
            return reach, reach
        # A payment can be near 0 by chance, where a share of it would mean nothing.
        near = ESTIMATE_SHARE * np.minimum(sizes[0], np.maximum(sizes[1], errors[1]))
        return near, np.maximum(BRACKET_SHARE * sizes, errors).min(axis=0)
