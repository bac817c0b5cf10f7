"""A scenario's EVs one by one: which are alike, and giving some of them another strategy."""

import itertools
from collections.abc import Mapping

from market_sim.scenario.scenario import Scenario
from strategies.spec import StrategySpec


def types_of(day: Scenario) -> list[int]:
    """For each EV of one kind of day, the first one, from 0, with its battery and habits."""
    first: dict[str, int] = {}
    types: list[int] = []
    for entry in day.fleet:
        key = repr({**dict(entry), "name": None, "count": None, "strategy": None})
        if entry.count:
            types += [first.setdefault(key, len(types))] * entry.count
    return types


def with_strategies(day: Scenario, strategies: Mapping[int, StrategySpec]) -> Scenario:
    """One kind of day with its entries split as needed. Every EV keeps its place and its name."""
    fleet, start = [], 0
    for entry in day.fleet:
        own = (strategies.get(ev, entry.strategy) for ev in range(start, start + entry.count))
        for _, group in itertools.groupby(own, key=id):
            alike = list(group)
            fleet.append(entry.model_copy(update={"count": len(alike), "strategy": alike[0]}))
        start += entry.count
    return day.model_copy(update={"fleet": tuple(fleet)})
