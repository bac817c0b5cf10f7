"""The Strategy base class. Defining a subclass registers it."""

import dataclasses
import re
from typing import Any, ClassVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from strategies.view import DayResult, EVView, Floats, Ints

REGISTRY: dict[str, type["Strategy"]] = {}


class StrategyError(ValueError):
    """A strategy is unknown or badly configured, or it failed while playing."""


@dataclass_transform(kw_only_default=True, eq_default=False)
class Strategy:
    """How an EV bids and reports. Whatever a subclass leaves alone stays honest.

    Annotated class attributes are parameters. The name is the class's, in lower case with dashes,
    unless the class sets `name`. Every EV of every run plays its own copy.
    """

    name: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclasses.dataclass(cls, kw_only=True, eq=False)
        own = vars(cls)
        if "name" not in own:
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        # An inherited shortcut would silently play the parent's rule in place of this one.
        for shortcut in ("choose_reports", "report_law"):
            if not issubclass(_owner(cls, shortcut), _owner(cls, "choose_report")):
                setattr(cls, shortcut, getattr(Strategy, shortcut))
        if not cls.name.startswith("_"):
            _register(cls)

    def choose_bid(self, ev: EVView) -> ArrayLike:
        """φ: probabilities for deadlines 0..T, or for 1..T to keep the true chance of absence."""
        return ev.truth

    def start(self, ev: EVView) -> None:
        """Called once, after the bids have cleared and before day 1. Set up state here."""

    def choose_report(self, ev: EVView, deadline: int) -> int:
        """Today's report, 0..T, given today's true deadline."""
        return deadline

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints | None:
        """An optional shortcut: what `choose_report` would say on each of these days in turn."""
        return deadlines if type(self).choose_report is Strategy.choose_report else None

    def report_law(self, ev: EVView) -> Floats | None:
        """Optional: for each deadline 0..T, a row with the chance of each report 0..T.

        Give it only if days are reported alike and independently. Expected fines and misses are
        then computed, which runs alone can only estimate.
        """
        honest = type(self).choose_report is Strategy.choose_report
        return np.eye(ev.periods + 1) if honest else None

    def observe(self, ev: EVView, result: DayResult) -> None:
        """Called after each day is settled. Defining it makes the market run day by day."""


def _owner(cls: type, method: str) -> type:
    return next(base for base in cls.__mro__ if method in vars(base))


def _built_in(cls: type) -> bool:
    return cls.__module__.startswith("strategies.")


def _register(cls: type[Strategy]) -> None:
    held = REGISTRY.get(cls.name)
    if held is not None and _built_in(held) and not _built_in(cls):
        raise StrategyError(
            f"the strategy name {cls.name!r} is built in; rename the class {cls.__name__}, "
            'or give it another `name = "..."`'
        )
    REGISTRY[cls.name] = cls


def require(name: str, value: float, low: float, high: float) -> None:
    """Refuse a parameter outside low..high. Call it from `__post_init__`."""
    if not low <= value <= high:
        raise ValueError(f"{name} = {value}: use a value from {low:g} to {high:g}")


def mapped(truth: Floats, reports: Ints) -> Floats:
    """The distribution of the reports when deadline d is always reported as `reports[d]`."""
    return np.bincount(reports, weights=truth, minlength=len(truth)).astype(float)


def always(reports: Ints) -> Floats:
    """The report law of that map."""
    return np.eye(len(reports))[reports]
