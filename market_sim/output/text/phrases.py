"""Words that several commands share."""

import functools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from market_sim.analysis.labels import unique_labels
from market_sim.analysis.numbers import ROUNDING, Bounds, figure, number, unclear
from market_sim.analysis.statistics import Z
from market_sim.output.text.answer import DETAILS, UNNAMED, Step
from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario, example_text, examples, load_scenario
from strategies.base import StrategyError
from strategies.spec import StrategySpec

FEW_ROWS = 8  # in the short answer
MOST_ROWS = 30  # under --details
LONGEST_LABEL = 105  # two lines of a table
_IN_DETAILS = "--details shows more, and --json and --out hold them all"


def command(name: str, scenario: Scenario, *flags: str, ev: int = 1) -> str:
    """A command on the same market."""
    own = [f"--ev {ev}"] if ev != 1 else []
    return " ".join(["market-sim", name, _arguments(scenario), *own, *flags])


def _arguments(scenario: Scenario) -> str:
    """A result knows no file, so only a bundled market is named, with up to two changed keys."""
    data = scenario.to_dict()
    for name in examples():
        if f"{scenario.grid.demand_kwh[0]:.15g}" not in example_text(name):  # loading takes longer
            continue
        changed = _changes(_bundled(name), data)
        if len(changed) <= 2 and all(re.fullmatch(r"[\w.]+=[\w.-]+", each) for each in changed):
            return " --set ".join([name, *changed])
    return UNNAMED


@functools.cache
def _bundled(name: str) -> dict[str, Any]:
    return load_scenario(name).to_dict()


def _changes(old: Any, new: Any, key: str = "") -> list[str]:
    """As `--set` takes them. A change that is no plain word or number has no value."""
    if isinstance(old, dict) and isinstance(new, dict):
        parts = (_changes(old.get(k), new.get(k), f"{key}.{k}".lstrip(".")) for k in old | new)
        return [each for part in parts for each in part]
    if type(new) in (str, int, float):
        return [] if old == new else [f"{key}={new}"]
    return [] if old == new else [key]


def more_details(what: str) -> Step:
    return Step(f"see {what}", DETAILS)


def in_words(name: str, known: Iterable[object] = ()) -> str:
    """What the strategy of this name does. `known` has those that may be in no registry."""
    try:
        own = (each for each in known if isinstance(each, StrategySpec) and each.label == name)
        (name,) = unique_labels([next(own, None) or StrategySpec.of(name)], [""])
    except (InputError, StrategyError):  # one for each kind of day, or a class that is gone
        pass
    return shortened(name, LONGEST_LABEL)


def legend(cells: Iterable[Sequence[str]], bounds: Iterable[Bounds | None]) -> str:
    """How to read the figures of a table that has these cells and these intervals."""
    ranges = any(each is not None and unclear(each) for each in bounds)
    errors = any("±" in cell for row in cells for cell in row)
    if ranges:
        also = "± and ranges are" if errors else "Ranges are"
        return f"{also} 95% intervals. A figure given only as a range cannot be told from zero."
    return "± gives the 95% interval." if errors else ""


def below_zero(*costs: float) -> list[str]:
    """Explains a negative cost of the system, if one is shown."""
    note = (
        "A cost below zero is no error: the worth of the energy that the EVs take away counts "
        "against the cost of supply, and so do negative prices. Lower is still better."
    )
    return [note] if any(cost < -ROUNDING for cost in costs) else []


def alike(names: Iterable[str], rows: Iterable[Sequence[str]]) -> list[tuple[str, ...]]:
    """One row for all the EVs whose cells are the same, under the first one's name."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, row in zip(names, rows, strict=True):
        groups.setdefault(tuple(row), []).append(name)
    return [
        (shortened(first, 60) + (f" and {len(rest):,} more" if rest else ""), *row)
        for row, (first, *rest) in groups.items()
    ]


def listed(names: Sequence[str], most: int = 4, last: str = "and") -> str:
    """Like "a, b and c", or "a, b, c, d and 5 more"."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def left_out(total: int, shown: int) -> str:
    """For a table that has room for only `shown` rows."""
    where = _IN_DETAILS if shown < MOST_ROWS else "--json and --out hold them all"
    rows = "row" if total - shown == 1 else "rows"
    return f"... and {total - shown:,} more {rows}; {where}." if total > shown else ""


def lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3].rstrip()}..."


def imbalance(kwh: Mapping[str, Any], prefix: str, has_evs: bool) -> str:
    """The energy bought from the reserves and spilled, from a result's `imbalance`."""

    def shown(name: str, suffix: str = "") -> str:
        key = f"{prefix}_{name}_kwh{suffix}"
        value, reach = round(kwh[key], 3), round(Z * kwh.get(f"{key}_error", 0.0), 3)
        return figure(value, (value - reach, value + reach)) if reach else number(value)

    text = (
        f"On an average day, {shown('reserve')} kWh are bought from the reserves and "
        f"{shown('surplus')} kWh are spilled."
    )
    if not has_evs or math.isnan(kwh[f"{prefix}_reserve_kwh_without_evs"]):
        return text
    bought, spilled = (shown(name, "_without_evs") for name in ("reserve", "surplus"))
    return f"{text} With no EVs it would be {bought} and {spilled} kWh."
