"""Lets results and scenarios show themselves, though they lie below the code that draws.

The package's front door names the presenter. It loads on first use, as Matplotlib is slow to.
"""

import importlib
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol, cast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Names = Iterable[str] | str | None
Labels = Mapping[str, str] | Iterable[str] | None
Scale = Literal["linear", "log"] | None


class Presenter(Protocol):
    def plot(
        self,
        result: Any,
        name: str | None,
        ax: "Axes | None",
        only: Names,
        labels: Labels,
        scale: Scale,
    ) -> "Axes": ...

    def plot_names(self, result: Any) -> list[str]: ...

    def result_text(self, result: "Presentable") -> str: ...

    def result_summary(self, result: "Presentable") -> list[str]: ...

    def rule_text(self, score: Any, days: int) -> str: ...

    def result_html(self, result: Any) -> str: ...

    def scenario_html(self, scenario: Any) -> str: ...


_module = ""


def present_with(module: str) -> None:
    global _module
    _module = module


def presenter() -> Presenter:
    return cast(Presenter, importlib.import_module(_module))


class Presentable:
    """For whatever has a `command`, `tables()` and a `summary()`."""

    if TYPE_CHECKING:

        @property
        def command(self) -> str: ...

        def summary(self) -> list[str]: ...

    def __str__(self) -> str:
        """What the command prints."""
        return presenter().result_text(self)

    def plot(
        self,
        name: str | None = None,
        ax: "Axes | None" = None,
        only: Names = None,
        labels: Labels = None,
        *,
        scale: Scale = None,
    ) -> "Axes":
        """Draw one of the figures that `--out` saves.

        Args:
            name: One of `plot_names()`. The default is the main figure.
            ax: The Matplotlib axes to draw on. The default is a new pyplot figure. A figure of
                several panels divides the place of `ax` among them, and `ax` is the first.
            only: The strategies, rules or EVs to draw.
            labels: New names for them, like `{"underbid": "Leaves early"}`, or a list with one for
                each.
            scale: `"linear"` or `"log"` puts all values on one axis of that kind.

        Returns:
            The axes that were drawn on.
        """
        return presenter().plot(self, name, ax, only, labels, scale)

    def plot_names(self) -> list[str]:
        """The names that `plot` takes, the main one first."""
        return presenter().plot_names(self)

    def _repr_html_(self) -> str:
        return presenter().result_html(self)
