"""The window-rider's gain against the length of the contract, under each window."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.audit.finite_horizon.bid_search import best_rider
from market_sim.analysis.audit.finite_horizon.gain import measure, measured_runs
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.statistics import Interval
from market_sim.mechanism import public_rules
from market_sim.mechanism.terms import built_in_names
from market_sim.runtime.progress import track
from market_sim.scenario import Scenario
from market_sim.scenario.choices import WINDOW
from market_sim.simulation.deadlines import days_by_kind


@dataclass(frozen=True)
class HorizonGain:
    """The gain from lying over one length of contract, in `Audit.horizons`.

    Attributes:
        window: The name of the window.
        days: The length of the contract.
        gain: The gain in $ a day. It is a lower bound, from a quicker search than that of
            `finite_horizon`.
        gain_ci: Its 95% interval.
    """

    window: str
    days: int
    gain: float
    gain_ci: Interval


def split(scenario: Scenario, days: int) -> dict[str, int]:
    """How many of the first `days` are of each kind. Kinds with none are left out."""
    counts = zip(scenario.day_shares, days_by_kind(scenario, days).tolist(), strict=True)
    return {kind: count for kind, count in counts if count}


def horizon_gains(
    scenario: Scenario,
    payoffs: Mapping[str, Payoffs],
    long_run_lie: Mapping[str, Lie],
    horizons: Sequence[int],
) -> Iterator[HorizonGain]:
    # The window changes no plan and no payment, so one set of solved bids serves them all.
    own = scenario.mechanism.window
    windows = {name: name for name in built_in_names(WINDOW)} | {str(own): own}
    points = [(window, days) for window in windows for days in horizons]
    for window, days in track(points, "Horizons", len(points)):
        terms = scenario.mechanism.model_copy(update={"window": windows[window]})
        rules = public_rules(scenario.model_copy(update={"mechanism": terms}))
        total = np.zeros(3)
        for kind, count in split(scenario, days).items():
            game = payoffs[kind].game
            lie = best_rider(payoffs[kind], rules, count, long_run_lie[kind], quick=True)
            if lie is not None:
                runs = measured_runs(game, count, quick=True)
                found, _ = measure(payoffs[kind], rules, lie, count, runs)
                total += count / days * np.array([found.gain, *found.gain_ci])
        gain, low, high = total.tolist()
        yield HorizonGain(window, days, gain, (low, high))
