"""Learning what to bid over repeated contracts."""

from collections.abc import Sequence

import numpy as np

from strategies.base import Strategy, always, mapped, require
from strategies.view import EVView, Floats, Ints

# How far each arm shifts the deadline in its bid, as a share of the day, and whether it reports
# to match.
ARMS = {
    "honest": (0.0, True),
    "underbid, matched": (-0.2, True),
    "underbid, true reports": (-0.2, False),
    "overbid, matched": (0.2, True),
    "overbid, true reports": (0.2, False),
    "bid all day, true reports": (1.0, False),
}


class BidLearner(Strategy):
    """Picks one of six bids for each contract, as an ε-greedy bandit.

    One run is one contract.

    `contracts` and `earned` are its memory: for each arm, how often it was played and its mean
    utility. It tries every arm once, then explores with chance exp(−contracts / `explore`).
    `audit --learn` plays contract after contract and keeps that memory.
    """

    explore: float = 8.0
    contracts: Sequence[int] | None = None
    earned: Sequence[float] | None = None

    def __post_init__(self) -> None:
        require("explore", self.explore, 1e-9, 1e9)
        memory = [len(each) for each in (self.contracts, self.earned) if each is not None]
        if memory and memory != [len(ARMS)] * 2:
            raise ValueError(f"give both contracts and earned, with {len(ARMS)} values each")

    def describe(self) -> str:
        return "Learns what to bid, one contract after another"

    def _choose_arm(self, rng: np.random.Generator) -> int:
        played = np.zeros(len(ARMS)) if self.contracts is None else np.array(self.contracts)
        if self.earned is None or not played.all():
            return int(rng.choice(np.flatnonzero(played == 0)))
        if rng.random() < np.exp(-played.sum() / self.explore):
            return int(rng.integers(len(ARMS)))
        best = np.isclose(self.earned, max(self.earned), rtol=1e-9, atol=1e-12)
        return int(rng.choice(np.flatnonzero(best)))

    def choose_bid(self, ev: EVView) -> Floats:
        if ev.day == 1:  # it learns from whole contracts, so it keeps to one arm
            self.arm = self._choose_arm(ev.rng)
        share, matched = list(ARMS.values())[self.arm]
        deadlines = np.arange(ev.periods + 1)
        shift = int(np.sign(share) * max(1, round(abs(share) * ev.periods)))
        moved = np.clip(deadlines + shift, np.minimum(deadlines, ev.arrival), ev.periods)
        moved[0] = 0
        self._reports = moved if matched else deadlines
        return mapped(ev.truth, moved)

    def choose_report(self, ev: EVView, deadline: int) -> int:
        return int(self._reports[deadline])

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints:
        return self._reports[deadlines]

    def report_law(self, ev: EVView) -> Floats:
        return always(self._reports)
