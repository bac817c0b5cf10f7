"""What every analysis returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from market_sim.runtime.display import Presentable, presenter
from market_sim.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

    from strategies.spec import Spec


class Result(Presentable, ABC):
    """What every command's result has. `print(result)` gives the command's text.

    Attributes:
        command: The name of the command that made it.
        scenario: The market that was studied.
    """

    command: ClassVar[str]
    scenario: Scenario
    # For the record of a saved result: what was passed as a function, like `solver`, and the
    # strategies played besides the fleet's.
    _python_parts: tuple[tuple[str, object], ...] = ()
    _specs: "tuple[Spec[Any], ...]" = ()

    @property
    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The keyword arguments that give these numbers again."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The dict that `--json` prints."""

    @abstractmethod
    def tables(self) -> "dict[str, pd.DataFrame]":
        """The result's tables as pandas DataFrames, by name. Every plot is drawn from these."""

    def summary(self) -> list[str]:
        """The findings in plain sentences, the main one first."""
        return presenter().result_summary(self)

    def beyond_scenario(self) -> "tuple[dict[str, object], tuple[Spec[Any], ...]]":
        """What no scenario holds: the functions that were passed, and the other plugins in use."""
        return dict(self._python_parts), self._specs

    def _made_with(self, specs: "Iterable[Spec[Any]]" = (), **parts: object) -> Self:
        given = tuple((name, part) for name, part in parts.items() if part is not None)
        vars(self).update(_python_parts=given, _specs=tuple(specs))
        return self


def plain(value: Any) -> Any:
    """Built-in types only, so that `json` takes it."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def strict_json(value: Any) -> Any:
    """JSON has no infinity: it becomes the text "inf" or "-inf", and NaN becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, Mapping):
        return {key: strict_json(item) for key, item in value.items()}
    return value


def frame(rows: list[dict[str, Any]]) -> "pd.DataFrame":
    """JSON rows as a table. A nested table becomes columns, and so does a `[low, high]` pair."""
    import pandas as pd

    return pd.DataFrame([flat(row) for row in rows])


def flat(row: Mapping[str, Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for key, value in row.items():
        if key.endswith(("_ci", "_bracket")) and value is not None:
            value = {"low": value[0], "high": value[1]}
        if isinstance(value, Mapping):
            columns.update({f"{key}_{inner}": item for inner, item in flat(value).items()})
        else:
            columns[key] = value
    return columns
