"""Lower bounds on q* for bids that have not been solved, from bids that have."""

import math

import numpy as np

from strategies.view import Floats


class LaterBids:
    """Announced information: no bid costs less than a later one."""

    def __init__(self) -> None:
        self._known: list[tuple[Floats, float]] = []

    def add(self, bid: Floats, cost: float) -> None:
        self._known.append((np.cumsum(bid), cost))

    def at(self, bid: Floats) -> float:
        below = np.cumsum(bid) + 1e-11
        return max((cost for cdf, cost in self._known if (cdf <= below).all()), default=-math.inf)


class Mixtures:
    """Any information: q* is concave, so a mixture of bids costs at least the mixture of costs.

    The best mixture is a small linear program. Each certain deadline must have been added.
    """

    def __init__(self, periods: int) -> None:
        import highspy

        self._lp = highspy.Highs()
        self._lp.setOptionValue("output_flag", False)
        self._lp.setOptionValue("presolve", "off")
        self._rows = np.arange(periods + 1, dtype=np.int32)
        for _ in self._rows:
            self._lp.addRow(0, 0, 0, self._rows[:0], np.zeros(0))
        self._bids, self._costs = np.zeros((0, periods + 1)), np.zeros(0)

    def add(self, bid: Floats, cost: float) -> None:
        if math.isfinite(cost):
            self._bids, self._costs = np.vstack([self._bids, bid]), np.append(self._costs, cost)
            self._lp.addCol(self._costs[0] - cost, 0, math.inf, len(bid), self._rows, bid)

    def at(self, bid: Floats) -> float:
        for row, share in enumerate(bid.tolist()):
            self._lp.changeRowBounds(row, share, share)
        self._lp.run()
        weights = np.array(self._lp.getSolution().col_value)
        # The mixture is checked here, so that the bound does not rest on the program's tolerances.
        if weights.min() < -1e-13 or np.abs(weights @ self._bids - bid).sum() > 1e-11:
            return -math.inf
        return float(weights @ self._costs)
