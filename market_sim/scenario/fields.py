"""The value types and the frozen base class that every table of a scenario shares."""

import difflib
import functools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from strategies.view import normalised

# Far above any real price or energy, and far below where solvers read a number as infinite.
_LARGEST = 1e12


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or all of them."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"use one of: {', '.join(choices)}"


def checked_number(value: Any, *, low: float = -math.inf, allow_inf: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{value!r} is not a number; write it like 12.5, without quotes")
    if allow_inf and value == math.inf:
        return math.inf
    if not abs(value) <= _LARGEST:  # type: ignore[operator]
        raise ValueError(f"use a finite number no larger than {_LARGEST:g} in size")
    if float(value) < low:
        raise ValueError(f"{value} is below {low:g}")
    return float(value)


def _integer(value: Any) -> int:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ValueError("use a whole number, without quotes")
    return int(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _numbers(value: Any, **rules: Any) -> tuple[float, ...]:
    if not is_list(value):
        raise ValueError("use a list with one number for each period, like [1, 2, 3]")
    return tuple(checked_number(item, **rules) for item in value)


def _per_period(**rules: Any) -> Callable[[Any], float | tuple[float, ...]]:
    return lambda value: (
        _numbers(value, **rules) if is_list(value) else checked_number(value, **rules)
    )


def _pmf(value: Any) -> tuple[float, ...]:
    return tuple(normalised(_numbers(value, low=0)).tolist())


def _clock(value: object) -> str:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(:00)?", str(value).strip())
    if not match:
        raise ValueError("write a time from 00:00 to 23:59, like 18:00")
    return f"{int(match[1]):02}:{match[2]}"


ClockTime = Annotated[str, BeforeValidator(_clock)]
Number = Annotated[float, BeforeValidator(lambda value: checked_number(value))]
Whole = Annotated[int, BeforeValidator(_integer)]
Numbers = Annotated[tuple[float, ...], BeforeValidator(lambda value: _numbers(value))]
Energies = Annotated[tuple[float, ...], BeforeValidator(lambda value: _numbers(value, low=0))]
Pmf = Annotated[tuple[float, ...], BeforeValidator(_pmf)]
_Each = float | tuple[float, ...]
Price = Annotated[_Each, PlainValidator(_per_period())]
PriceOrInf = Annotated[_Each, PlainValidator(_per_period(allow_inf=True))]
PerPeriodAmount = Annotated[_Each, PlainValidator(_per_period(low=0))]
AmountOrInf = Annotated[_Each, PlainValidator(_per_period(low=0, allow_inf=True))]


class Table(BaseModel):
    """A frozen table that answers an unknown key with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = file_keys(cls).values()
            for key in data:
                if key not in known:
                    raise ValueError(f"unknown key {key!r}; {suggestion(str(key), known)}")
        return data


@functools.cache
def file_keys(table: type[Table]) -> dict[str, str]:
    """Each field's key in a file. They differ where Python reserves the word, as for `from`."""
    return {name: field.alias or name for name, field in table.model_fields.items()}
