"""The Strategy base class."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from strategies.plugins.base import Kind, Plugin, built_in, owner
from strategies.plugins.base import StrategyError as StrategyError
from strategies.view import DayResult, EVView, Floats, Ints
from strategies.words import first_sentence

_HOOKS = ("choose_bid", "start", "choose_report", "observe", "choose_reports", "report_law")
STRATEGY = Kind("strategy", "strategies", "underbid", _HOOKS)


class Strategy(Plugin, kind=STRATEGY):
    """How an EV bids and reports. Whatever a subclass leaves alone stays honest.

    Annotated class attributes are parameters. Every EV of every run plays its own copy.

    Attributes:
        name (str): Its name in scenarios and commands. The default is the class's name, in lower
            case with dashes.
        needs_rebids: Set it to True if the strategy makes sense only where EVs bid again. A result
            from a market without `rebid_days` then says so.
    """

    needs_rebids: ClassVar[bool] = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        differs = cls.__doc__ or vars(cls).keys() & set(_HOOKS)  # before dataclass writes a doc
        super().__init_subclass__(**kwargs)
        if differs and "describe" not in vars(cls) and built_in(cls.describe):
            cls.describe = Strategy.describe  # type: ignore[method-assign]
        # An inherited shortcut would silently play the parent's rule in place of this one.
        daily, many = owner(cls, "choose_report"), owner(cls, "choose_reports")
        if not issubclass(many, daily):
            cls.choose_reports = Strategy.choose_reports  # type: ignore[method-assign]
        elif built_in(daily) and not built_in(many):
            cls.choose_report = _one_of_many(vars(daily)["choose_report"])  # type: ignore[method-assign]
        if not all(issubclass(owner(cls, "report_law"), each) for each in (daily, many)):
            cls.report_law = Strategy.report_law  # type: ignore[method-assign]

    def describe(self) -> str:
        """Say what the strategy does, for tables and plots.

        Returns:
            A few words. The default is the first sentence of the class's docstring.
        """
        return first_sentence(type(self))

    def choose_bid(self, ev: EVView) -> ArrayLike:
        """Choose the bid, before day 1. With `rebid_days` it is called again for each new bid.

        Args:
            ev: What the EV knows.

        Returns:
            The probabilities of deadlines 0 to T, where 0 is absent. Those of 1 to T alone keep the
                true chance of absence.
        """
        return ev.truth

    def start(self, ev: EVView) -> None:
        """Set up any state on `self`. It is called once, after the first bids have cleared.

        Args:
            ev: What the EV knows.
        """

    def choose_report(self, ev: EVView, deadline: int) -> int:
        """Choose this morning's report.

        Args:
            ev: What the EV knows.
            deadline: Today's true deadline, from 0 to T.

        Returns:
            The deadline to report, as a whole number from 0 to T.
        """
        return deadline

    def choose_reports(self, ev: EVView, deadlines: Ints) -> Ints | None:
        """Choose the reports of many days at once. It is optional, and only saves time.

        Args:
            ev: What the EV knows on the first of these days.
            deadlines: The true deadline of each day.

        Returns:
            What `choose_report` would say on each day in turn, or None to be asked day by day.
        """
        return deadlines if type(self).choose_report is Strategy.choose_report else None

    def report_law(self, ev: EVView) -> Floats | None:
        """State the chance of each report. It is optional, and narrows the intervals.

        Give it only if all days are reported alike and independently. Expected fines and missed
        deadlines are then computed, which runs alone can only estimate.

        Args:
            ev: What the EV knows.

        Returns:
            For each true deadline 0 to T, a row with the chance of each report 0 to T. None means
                that they are not known.
        """
        honest = type(self).choose_report is Strategy.choose_report
        return np.eye(ev.periods + 1) if honest else None

    def observe(self, ev: EVView, result: DayResult) -> None:
        """Learn from a day that has been settled. Defining this makes the market run day by day.

        Args:
            ev: What the EV knows.
            result: How the day went.
        """


def _one_of_many(inherited: Callable[..., int]) -> Any:
    """`choose_report` for a class that wrote only `choose_reports`, so that steps match blocks."""

    def choose_report(self: Strategy, ev: EVView, deadline: int) -> int:
        reports = self.choose_reports(ev, np.array([deadline]))
        return inherited(self, ev, deadline) if reports is None else reports[0]

    return choose_report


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
