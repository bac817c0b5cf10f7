"""A strategy's name and parameters, as a scenario or a command line gives them."""

import ast
import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from strategies.base import Strategy, StrategyError
from strategies.registry import describe, find, parameters

_WORDS = {"true": True, "false": False}
_TYPES: dict[str, tuple[type, str]] = {
    "bool": (bool, "true or false"),
    "int": (Integral, "a whole number"),
    "float": (Real, "a number"),
    "str": (str, "text"),
}

StrategyLike = str | dict[str, Any] | Strategy | type[Strategy]


@dataclass(frozen=True)
class StrategySpec:
    """A recipe for fresh copies of a strategy. The name is looked up only when one is built."""

    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    cls: type[Strategy] | None = None

    @classmethod
    def of(cls, value: Any) -> "StrategySpec":
        """From `name`, `name:key=value,...`, a table with `name`, or a Strategy or its class."""
        if isinstance(value, StrategySpec):
            return value
        if isinstance(value, str):
            name, _, rest = value.partition(":")
            return cls(name.strip(), _parse(rest, value))
        if isinstance(value, Mapping) and isinstance(value.get("name"), str):
            given = tuple((k, _frozen(v)) for k, v in value.items() if k != "name")
            return cls(value["name"], given)
        if isinstance(value, type) and issubclass(value, Strategy):
            return cls(value.name, (), value)
        if isinstance(value, Strategy):
            defaults = parameters(type(value))
            held = ((key, _frozen(getattr(value, key))) for key in defaults)
            changed = tuple((k, v) for k, v in held if v != _frozen(defaults[k]))
            return cls(value.name, changed, type(value))
        raise StrategyError('give a strategy by name, or as a table like {name = "underbid"}')

    def as_data(self) -> str | dict[str, Any]:
        """The form that a scenario file holds."""
        given = {key: _thawed(value) for key, value in self.parameters if value is not None}
        return {"name": self.name, **given} if given else self.name

    @property
    def label(self) -> str:
        """The form that `--strategy` takes."""
        given = ",".join(f"{key}={_text(value)}" for key, value in self.parameters)
        return f"{self.name}:{given}" if given else self.name

    def build(self) -> Strategy:
        cls = self.cls or find(self.name)
        try:
            for key, value in self.parameters:
                _check(cls, key, value)
            return cls(**{key: copy.deepcopy(_thawed(value)) for key, value in self.parameters})
        except Exception as error:
            raise StrategyError(f"strategy {self.name!r}: {describe(error)}") from error


def _check(cls: type[Strategy], key: str, value: Any) -> None:
    known = parameters(cls)
    if key not in known:
        raise ValueError(f"unknown parameter {key!r}; it takes: {', '.join(known) or 'none'}")
    annotation = cls.__dataclass_fields__[key].type  # type: ignore[attr-defined]
    wanted, words = _TYPES.get(str(getattr(annotation, "__name__", annotation)), (object, ""))
    if words and (not isinstance(value, wanted) or isinstance(value, bool) != (wanted is bool)):
        raise ValueError(f"{key} = {value!r}: use {words}")


def _parse(text: str, whole: str) -> tuple[tuple[str, Any], ...]:
    pairs = []
    # Split at the commas that start a new key, not at those inside a list.
    for item in re.split(r",(?=\s*[\w-]+\s*=)", text) if text.strip() else ():
        key, equals, raw = (part.strip() for part in item.partition("="))
        if not equals:
            raise StrategyError(f"strategy {whole!r}: write parameters as name:key=value,key=value")
        try:
            value = ast.literal_eval(raw)
        except (ValueError, SyntaxError):
            value = _WORDS.get(raw.lower(), raw)
        pairs.append((key.replace("-", "_"), _frozen(value)))
    return tuple(pairs)


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _thawed(value: Any) -> Any:
    return [_thawed(item) for item in value] if isinstance(value, tuple) else value


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
