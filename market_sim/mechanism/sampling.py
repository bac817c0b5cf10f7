"""How far a payment that rests on sampled outcomes may be from the true one.

Its spread over the outcomes tells only part. When a few bad days set the dispatch, as under a
scarcity price, every outcome can show the same wrong saving. Fresh samples reveal that.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from market_sim.dispatch import Plan, Solver
from market_sim.mechanism.day_ahead import Quote, quote_alone, standard_error
from market_sim.runtime.threads import in_threads
from strategies.view import Floats

REPLICAS = 4
_SURE = 0.8  # of a spread over few samples, which is often too high by chance
_PROBES = 2  # EVs priced on each fresh sample


@dataclass(frozen=True)
class Income:
    """The part of an EV's fixed income that depends on its bid, in $ a day."""

    by_outcome: Floats
    by_replica: Floats  # its mean on fresh samples, each solved anew; a large market has none
    grain: float
    bid: bytes

    @classmethod
    def of(cls, plan: Plan, ev: int, *, keeps_charge: bool) -> "Income":
        def by_outcome(own: Plan) -> Floats:
            assert own.bracket.sample_costs is not None
            # A true-up hands E[U] back, so its error stays only where there is none.
            return -own.bracket.sample_costs - keeps_charge * own.sample_worth(ev)

        def replica(stream: int) -> float:
            return float(by_outcome(plan.resampled(stream)).mean())

        streams = range(1, REPLICAS + 1) if plan.cheap_to_resample() else range(0)
        replicas = np.array([*in_threads(replica, streams, plan.worth_threads())])
        return cls(by_outcome(plan), replicas, plan.grain(ev), plan.bids[ev].tobytes())

    def errors_against(self, other: "Income") -> tuple[float, float]:
        """The standard error of the difference: over the outcomes, and between samples."""
        within = self.by_outcome - other.by_outcome
        spread = math.hypot(standard_error(within), self.grain * (self.bid != other.bid))
        if not (len(self.by_replica) and len(other.by_replica)):
            return spread, 0.0
        between = self.by_replica - other.by_replica
        return spread, math.sqrt(np.mean((between - within.mean()) ** 2) / 2)


def checked(
    plan: Plan, quotes: list[Quote], solver: Solver
) -> tuple[tuple[float, float], list[Quote]]:
    """A 95% interval for q*, and every EV's quote with the error that fresh samples add."""
    if (spread := plan.fresh_spread()) is None:
        return _priced_again(plan, quotes, solver)
    for members in plan.problem.classes(plan.bids):  # they share one quote
        if len(members) > 1:
            spread[members] = np.sqrt(np.mean(spread[members] ** 2))
    return plan.cost_interval(), [
        replace(
            own,
            contribution_error=max(own.contribution_error, error),
            payment_error=max(own.payment_error, error),
        )
        for own, error in zip(quotes, (_SURE * spread).tolist(), strict=True)
    ]


def _priced_again(
    plan: Plan, quotes: list[Quote], solver: Solver
) -> tuple[tuple[float, float], list[Quote]]:
    """Price a few EVs on each. Any variance beyond their errors is shared out by capacity."""
    capacity = plan.problem.batteries["capacity"]
    speakers = [int(members[0]) for members in plan.problem.classes(plan.bids)]
    speakers = [ev for ev in speakers if math.isfinite(quotes[ev].contribution)]
    turns = np.random.default_rng(plan.problem.seed).permutation(speakers).tolist()
    probes = min(_PROBES, len(turns))
    found: dict[int, Floats] = {}

    def probe(fresh: Plan) -> None:
        for turn in range((fresh.problem.stream - 1) * probes, fresh.problem.stream * probes):
            ev = turns[turn % len(turns)]
            own = quotes[ev]
            again = quote_alone(fresh, ev, solver)
            moved = np.array([again.contribution - own.contribution, again.payment - own.payment])
            known = np.array([own.contribution_error, own.payment_error])
            found[turn] = (moved**2 / 2 - known**2) / capacity[ev] ** 2

    interval = plan.cost_interval(probe)
    excess = [found[turn] for turn in sorted(found)]
    per_kwh = np.sqrt(np.maximum(0, np.mean(excess, axis=0))) if excess else np.zeros(2)
    return interval, [
        replace(
            own,
            contribution_error=math.hypot(own.contribution_error, kwh * per_kwh[0]),
            payment_error=math.hypot(own.payment_error, kwh * per_kwh[1]),
        )
        for own, kwh in zip(quotes, capacity, strict=True)
    ]
