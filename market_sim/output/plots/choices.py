"""What a user may ask of a figure: some of its series, other names for them, and a scale."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from market_sim.output.plots.clock import Clock
from market_sim.runtime.display import Labels, Names, Scale
from market_sim.runtime.errors import InputError
from market_sim.scenario.fields import suggestion

_MOST_LISTED = 12


class Series(NamedTuple):
    """A strategy, rule or EV. `number` is its place among all, so that it keeps its colour."""

    name: str
    label: str
    number: int


@dataclass(frozen=True)
class Choices:
    """The arguments of `plot`, and the scenario's clock if it has one."""

    only: Names = None
    labels: Labels = None
    scale: Scale = None
    clock: Clock | None = None

    def __post_init__(self) -> None:
        if self.scale not in (None, "linear", "log"):
            raise InputError(f'scale = {self.scale!r}: use "linear" or "log"')

    def pick(self, names: Iterable[object], labels: Iterable[object] = ()) -> list[Series]:
        """The series to draw, of those that the figure has. Each answers to its name or label."""
        every = list(dict.fromkeys(map(str, names)))
        shown = [str(label or "") for label in labels] or every
        series = [Series(name, shown[i] or name, i) for i, name in enumerate(every)]
        known = {each.label: each for each in series} | {each.name: each for each in series}

        def find(option: str, key: object) -> Series:
            if str(key) in known:
                return known[str(key)]
            listed = ", ".join(every[:_MOST_LISTED]) + ", …" * (len(every) > _MOST_LISTED)
            hint = suggestion(str(key), known)
            hint = f"; {hint}" if hint.endswith("?") else ""
            raise InputError(f"{option} names {key!r}, but this figure has {listed}{hint}")

        if self.only is not None:
            series = list(dict.fromkeys(find("only", key) for key in _listed(self.only)))
            if not series:
                raise InputError("only is empty, so there is nothing to draw; leave it out for all")
        if isinstance(self.labels, Mapping):
            new = {find("labels", key).name: label for key, label in self.labels.items()}
        else:
            texts = [] if self.labels is None else _listed(self.labels)
            if self.labels is not None and len(texts) != len(series):
                raise InputError(
                    f"labels needs {len(series)} texts, one for each series drawn, but has "
                    f"{len(texts)}; or give a dict, like {{{series[0].name!r}: 'Mine'}}"
                )
            new = {each.name: str(text) for each, text in zip(series, texts, strict=False)}
        return [each._replace(label=str(new.get(each.name, each.label))) for each in series]


def _listed(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
