"""Gives shares of a fleet other strategies."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from market_sim.runtime.errors import InputError
from market_sim.scenario import EV, Scenario
from strategies.spec import StrategySpec

_SLACK = 1e-9


def mix_counts(size: int, shares: Mapping[str, Any]) -> list[int]:
    """Whole EVs for each share. The running total is rounded, so they never exceed the fleet."""
    for name, share in shares.items():
        if type(share) not in (int, float) or not 0 <= share <= 1:
            raise InputError(f"mix.{name} = {share!r}: use a share of the fleet, from 0 to 1")
    if (total := sum(shares.values())) > 1 + _SLACK:
        raise InputError(f"the shares under mix add up to {total:g}; keep them within 1")
    totals = itertools.accumulate(shares.values(), initial=0)
    ends = [math.floor(size * share + 0.5 + _SLACK) for share in totals]
    return [high - low for low, high in itertools.pairwise(ends)]


def mixed(scenario: Scenario, shares: Mapping[str, Any]) -> Scenario:
    """EVs are taken evenly from the fleet's entries, from the end of each.

    A larger share keeps the EVs of a smaller one, and EV 1, usually the one under study, is last.
    """
    depth = [i / entry.count for entry in scenario.fleet for i in range(entry.count)]
    queue = sorted(range(len(depth)), key=lambda ev: (depth[ev], ev), reverse=True)
    counts = zip(shares, mix_counts(len(depth), shares), strict=True)
    names = (name for name, count in counts for _ in range(count))
    return with_strategies(scenario, dict(zip(queue, names, strict=False)))


def with_strategies(scenario: Scenario, given: Mapping[int, str]) -> Scenario:
    """Change the strategies of some EVs, counted from 0. Each keeps its place and its deadlines."""
    fleet = scenario.fleet
    places = [(e, i) for e, entry in enumerate(fleet) for i in range(entry.count)]
    groups = itertools.groupby(range(len(places)), lambda ev: (places[ev][0], given.get(ev)))
    entries = [_part(fleet[e], [places[ev][1] for ev in evs], name) for (e, name), evs in groups]
    return scenario.model_copy(update={"fleet": tuple(entries)})


def _part(entry: EV, members: list[int], strategy: str | None) -> EV:
    update: dict[str, Any] = {"count": len(members)}
    if entry.recorded is not None:
        update["recorded"] = tuple(entry.recorded[i] for i in members)
    if strategy is not None:
        update["strategy"] = StrategySpec.of(strategy)
        update["day_types"] = {
            kind: habits.model_copy(update={"strategy": None})
            for kind, habits in entry.day_types.items()
        }
    return entry.model_copy(update=update)
