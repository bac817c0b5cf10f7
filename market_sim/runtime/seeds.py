"""Every random stream of a run. No stream depends on what is drawn from another."""

from dataclasses import dataclass

import numpy as np

from market_sim.runtime.limits import MAX_SEED, whole


def sample_seed(seed: int, day: int) -> int:
    """The solver's seed on one day of a daily market, so that each day has its own sample."""
    return int(np.random.SeedSequence(seed, spawn_key=(day,)).generate_state(1, np.uint64)[0] >> 1)


@dataclass(frozen=True)
class Seeds:
    seed: int = 0
    replication: int = 0

    def __post_init__(self) -> None:
        whole("seed", self.seed, 0, MAX_SEED)
        whole("replication", self.replication, 0, 2**32 - 1)

    def _child(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.replication, *key))

    def deadlines(self, ev: int) -> np.random.Generator:
        return np.random.default_rng(self._child(0, ev))

    def strategy(self, ev: int, kind: int) -> np.random.SeedSequence:
        return self._child(1, ev, kind)

    def shock(self) -> np.random.Generator:
        return np.random.default_rng(self._child(2))

    def coins(self) -> np.random.Generator:
        return np.random.default_rng(self._child(3))

    def sampled_days(self) -> np.random.Generator:
        return np.random.default_rng(self._child(4))
