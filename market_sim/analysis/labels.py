"""The names, labels and descriptions of the strategies that are compared."""

import inspect
from collections.abc import Iterable, Mapping, Sequence

from market_sim.runtime.errors import InputError
from strategies.base import Strategy
from strategies.plugins.base import built_in
from strategies.spec import StrategyLike, StrategySpec

BASELINE = StrategySpec("truthful")


def labelled_specs(
    strategies: Mapping[str, StrategyLike] | Iterable[StrategyLike] | StrategyLike,
) -> tuple[list[StrategySpec], list[str]]:
    """Each strategy once, `truthful` first, and the caller's label for it, or ""."""
    given: list[tuple[str, object]]
    # A dict with a `name` is one strategy's table, as a scenario file has it.
    if isinstance(strategies, Mapping) and not isinstance(strategies.get("name"), str):
        given = list(strategies.items())
        for label, _ in given:
            if not isinstance(label, str) or not label.strip():
                raise InputError(f"the label {label!r} is no text; write {_EXAMPLE}")
    elif isinstance(strategies, str | Mapping | Strategy | type):
        given = [("", strategies)]
    else:
        given = [("", each) for each in strategies]
    found: dict[tuple[str, type, int], tuple[StrategySpec, str]] = {}
    for label, each in [("", BASELINE), *given]:
        spec = StrategySpec.of(each)
        # An instance that its parameters do not describe is the twin of no other.
        key = (spec.label, spec.find(), id(spec.original))
        first, earlier = found.get(key, (spec, ""))
        if earlier:
            raise InputError(f"{earlier!r} and {label!r} both label {spec.label}; keep one")
        found[key] = first, label
    return [spec for spec, _ in found.values()], [label for _, label in found.values()]


_EXAMPLE = '{"Leaves early": "underbid"}'


def unique_names(specs: Sequence[StrategySpec]) -> list[str]:
    """Different strategies with one name are numbered."""
    names = [spec.label for spec in specs]
    return [
        f"{name} #{names[: i + 1].count(name)}" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]


def description(spec: StrategySpec) -> str:
    """What the strategy says that it does. Empty for a user's that has no docstring."""
    strategy = spec.build()
    try:
        inspect.signature(strategy.describe).bind()
        text = strategy.describe()
    except TypeError:  # the user's own `describe`, written for another purpose
        text = None
    return " ".join((text if isinstance(text, str) else Strategy.describe(strategy)).split())


def unique_labels(specs: Sequence[StrategySpec], given: Sequence[str]) -> list[str]:
    """The caller's label, or the description. A user's strategy is also known by its name."""
    names, labels = unique_names(specs), []
    for spec, name, label in zip(specs, names, given, strict=True):
        words = description(spec)
        own = words if built_in(spec.find()) else f"{name}: {words}" if words else name
        labels.append(label or own)
    return [
        f"{label} ({name})" if labels.count(label) > 1 and not chosen else label
        for label, name, chosen in zip(labels, names, given, strict=True)
    ]
