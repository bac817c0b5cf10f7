"""A plug-in's name and parameters, as a scenario or a command line gives them."""

import ast
import copy
import pickle
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from strategies.base import STRATEGY, Strategy
from strategies.plugins.base import ORIGINS, Kind, Plugin, built_in, given, kind_of, state
from strategies.plugins.dataclass_internals import has_own_init
from strategies.plugins.errors import describe
from strategies.plugins.mistakes import check_class, unread
from strategies.plugins.parameters import (
    array_parameters,
    assign,
    check_parameter,
    init_arguments,
    instantiate,
    parameters,
)
from strategies.registry import find

_WORDS = {"true": True, "false": False}

Part = TypeVar("Part", bound=Plugin)
StrategyLike = str | dict[str, Any] | Strategy | type[Strategy]


@dataclass(frozen=True)
class Spec(Generic[Part]):
    """A recipe for fresh copies of a plug-in. The name is looked up only when one is built."""

    kind: ClassVar[Kind]

    name: str
    parameters: tuple[tuple[str, Any], ...] = ()
    cls: type[Part] | None = None
    # An instance that its parameters cannot make again. No file can hold it.
    original: Part | None = field(default=None, repr=False)

    @classmethod
    def of(cls, value: Any) -> Self:
        """From `name`, `name:key=value,...`, a table with `name`, or a plug-in or its class."""
        kind = cls.kind
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            name, _, rest = value.partition(":")
            return cls(name.strip(), cls._parse(rest, value))
        if isinstance(value, Mapping) and isinstance(value.get("name"), str):
            pairs = tuple((k, _frozen(v)) for k, v in value.items() if k != "name")
            return cls(value["name"], pairs)
        if isinstance(value, type) and value in ORIGINS and kind_of(value) is kind:
            return cls(cast(type[Part], value).name, (), value)
        if type(value) in ORIGINS and kind_of(type(value)) is kind:
            try:
                return cls._from_instance(value)
            except Exception as error:
                raise kind.error(f"{kind.word} {value.name!r}: {describe(error)}") from error
        raise kind.error(
            f'give a {kind.word} by name, or as a table like {{name = "{kind.example}"}}'
        )

    @classmethod
    def _from_instance(cls, instance: Part) -> Self:
        """By its parameters if those make it again, and else as a copy of it."""
        own, changed = type(instance), _changes(instance)
        name = str(changed.pop("name", own.name))
        settings = _settings(instance, changed)
        pairs = tuple((key, _frozen(value)) for key, value in settings.items())
        if name == own.name and settings.keys() <= parameters(own).keys() and _is_data(pairs):
            spec = cls(name, pairs, own)
            # A file would give an array back as a list, and `__init__` may do anything.
            arrays = not built_in(own) and any(isinstance(v, np.ndarray) for v in settings.values())
            if not (arrays or has_own_init(own)) or spec._makes(instance):
                return spec
        shown = [
            (k, v if _is_data(v) else f"<{type(v).__name__}>") for k, v in pairs if k[0] != "_"
        ]
        return cls(name, tuple(shown), own, _template(instance, changed))

    def _makes(self, instance: Part) -> bool:
        """Whether what it builds holds the same values as `instance`."""
        try:
            made, wanted = state(self.build()), state(instance)
        except self.kind.error:
            return False
        # Defaults that `__init__` leaves on the class are set on a copy.
        return wanted.keys() <= made.keys() and all(
            _same(value, getattr(instance, key, None)) for key, value in made.items()
        )

    @classmethod
    def _parse(cls, text: str, whole: str) -> tuple[tuple[str, object], ...]:
        """The pairs in `key=value,...`. An error quotes the `whole` of what was typed."""
        pairs: dict[str, object] = {}
        kind = cls.kind
        # Split at the commas that start a new key, not at those inside a list.
        for item in re.split(r",(?=\s*[\w-]+\s*=)", text) if text.strip() else ():
            key, equals, raw = (part.strip() for part in item.partition("="))
            if not equals:
                raise kind.error(
                    f"{kind.word} {whole!r}: write parameters as name:key=value,key=value"
                )
            try:
                value = ast.literal_eval(raw)
            except (ValueError, SyntaxError):
                value = _WORDS.get(raw.lower(), raw)
            if (key := key.replace("-", "_")) in pairs:
                raise kind.error(f"{kind.word} {whole!r}: {key} is given twice")
            pairs[key] = _frozen(value)
        return tuple(pairs.items())

    def with_parameter(self, key: str, value: object) -> Self:
        """The same recipe with one parameter changed."""
        if self.original is not None:
            changed = copy.deepcopy(self.original)
            check_parameter(type(changed), key, value)
            setattr(changed, key, value)
            return self.of(changed)
        pairs = dict(self.parameters) | {key: _frozen(value)}
        return type(self)(self.name, tuple(pairs.items()), self.cls)

    def as_data(self) -> str | dict[str, Any]:
        """The form that a scenario file holds."""
        values = {key: _thawed(value) for key, value in self.parameters if value is not None}
        return {"name": self.name, **values} if values else self.name

    @property
    def label(self) -> str:
        """The form that the command line takes."""
        values = ",".join(f"{key}={_text(value)}" for key, value in self.parameters)
        return f"{self.name}:{values}" if values else self.name

    @property
    def held(self) -> object:
        """The user's objects that its copies are made from."""
        return self.parameters, self.original

    def __str__(self) -> str:
        return self.label

    def find(self) -> type[Part]:
        """The class that it builds."""
        return self.cls or cast(type[Part], find(self.name, self.kind))

    def build(self, **defaults: object) -> Part:
        """A fresh copy. `defaults` stand in for parameters that the recipe leaves out."""
        cls, kind = self.find(), self.kind
        try:
            check_class(cls)
            if self.original is not None:
                return copy.deepcopy(self.original)
            values = defaults | {k: copy.deepcopy(_thawed(v)) for k, v in self.parameters}
            for key, value in self.parameters:
                check_parameter(cls, key, value)
                if isinstance(value, tuple) and not built_in(cls) and key in array_parameters(cls):
                    values[key] = np.array(value)
            return instantiate(cls, values)
        except Exception as error:
            raise kind.error(f"{kind.word} {self.name!r}: {describe(error)}") from error


class StrategySpec(Spec[Strategy]):
    kind = STRATEGY

    @property
    def observes(self) -> bool:
        """Whether it looks at how each day turned out."""
        return self.find().observe is not Strategy.observe


def _changes(instance: Plugin) -> dict[str, object]:
    """What has been set on an instance since it was made. ValueError if that cannot be meant."""
    cls, (args, kwargs) = type(instance), given(instance)
    fresh = state(cls(*copy.deepcopy(args), **copy.deepcopy(kwargs)))
    changed = {
        key: value
        for key, value in state(instance).items()
        if not (key in fresh and _same(value, fresh[key]))
    }
    for key in changed.keys() & set(kind_of(cls).hooks):
        raise ValueError(f"{key} is set on an instance; define it in a subclass")
    for mistake in unread(cls, changed.keys() - parameters(cls).keys() - {"name"}):
        raise ValueError(mistake)
    return changed


def _settings(instance: Plugin, changed: dict[str, object]) -> dict[str, object]:
    """Its arguments and `changed` attributes, less the parameters that are at their defaults."""
    cls, (args, kwargs) = type(instance), given(instance)
    defaults = parameters(cls)
    values = defaults | dict(zip(init_arguments(cls), args, strict=False)) | kwargs | changed
    return {
        key: value
        for key, value in values.items()
        if key not in defaults or not _same(_frozen(value), _frozen(defaults[key]))
    }


def _template(instance: Part, changed: dict[str, object]) -> Part:
    """A copy to make all others from. A changed parameter passes through `__post_init__`."""
    cls, template = type(instance), copy.deepcopy(instance)
    if changed.keys() & parameters(cls).keys() and not has_own_init(cls):
        getattr(template, "__post_init__", lambda: None)()
        assign(template, copy.deepcopy(changed))
    return template


def _same(one: object, other: object) -> bool:
    try:
        if type(one) is type(other) and (one is other or bool(one == other)):
            return True
    except ValueError:  # arrays
        pass
    try:
        return pickle.dumps(one) == pickle.dumps(other)
    except Exception:
        return False


def _is_data(value: object) -> bool:
    """Whether a scenario file can hold it."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_data(item) for key, item in value.items())
    if isinstance(value, tuple | list):
        return all(map(_is_data, value))
    return value is None or isinstance(value, str | int | float)


def _frozen(value: object) -> object:
    """Lists and arrays as tuples, so that a recipe can be hashed and compared."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def _thawed(value: object) -> object:
    return [_thawed(item) for item in value] if isinstance(value, tuple) else value


def _text(value: object) -> str:
    if isinstance(value, tuple):
        items = (repr(item) if isinstance(item, str) else _text(item) for item in value)
        return f"[{','.join(items)}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
