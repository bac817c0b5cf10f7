"""A plug-in's name and parameters, as a scenario or a command line gives them."""

import ast
import copy
import inspect
import pickle
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np

from strategies.base import STRATEGY, Strategy
from strategies.plugins.base import (
    ORIGINS,
    Kind,
    Plugin,
    assign,
    built_in,
    default_of,
    given,
    has_own_init,
    kind_of,
    per_class,
    state,
)
from strategies.plugins.mistakes import check_class, unread
from strategies.registry import describe, find, init_arguments, parameters

_WORDS = {"true": True, "false": False}
_TYPES: dict[str, tuple[type, str]] = {
    "bool": (bool, "true or false"),
    "int": (Integral, "a whole number"),
    "float": (Real, "a number"),
    "str": (str, "text"),
}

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
                return cls._like(value)
            except Exception as error:
                raise kind.error(f"{kind.word} {value.name!r}: {describe(error)}") from error
        raise kind.error(
            f'give a {kind.word} by name, or as a table like {{name = "{kind.example}"}}'
        )

    @classmethod
    def _like(cls, instance: Part) -> Self:
        """Its arguments, and whatever has been set on it since."""
        own, (args, kwargs) = type(instance), given(instance)
        arguments = dict(zip(init_arguments(own), args, strict=False)) | kwargs
        fresh = state(own(*copy.deepcopy(args), **copy.deepcopy(kwargs)))
        changed = {
            key: value
            for key, value in state(instance).items()
            if not (key in fresh and _same(value, fresh[key]))
        }
        name, defaults = changed.pop("name", own.name), parameters(own)
        for key in changed.keys() & set(kind_of(own).hooks):
            raise ValueError(f"{key} is set on an instance; define it in a subclass")
        for mistake in unread(own, changed.keys() - defaults.keys()):
            raise ValueError(mistake)
        values = {key: (arguments | changed).get(key, defaults[key]) for key in defaults}
        shown = {k: v for k, v in values.items() if not _same(_frozen(v), _frozen(defaults[k]))}
        shown |= {k: v for k, v in (arguments | changed).items() if k not in defaults}
        pairs = tuple((key, _frozen(value)) for key, value in shown.items())
        if name == own.name and shown.keys() <= defaults.keys() and _is_data(pairs):
            spec = cls(name, pairs, own)
            # A file would give an array back as a list, and `__init__` may do anything.
            arrays = not built_in(own) and any(isinstance(v, np.ndarray) for v in shown.values())
            if not (arrays or has_own_init(own)) or spec._makes(instance):
                return spec
        told = [(k, v if _is_data(v) else f"<{type(v).__name__}>") for k, v in pairs if k[0] != "_"]
        original = copy.deepcopy(instance)
        if changed.keys() & defaults.keys() and not has_own_init(own):
            getattr(original, "__post_init__", lambda: None)()
            assign(original, copy.deepcopy(changed))
        return cls(name, tuple(told), own, original)

    def _makes(self, instance: Part) -> bool:
        try:
            made, wanted = state(self.build()), state(instance)
        except self.kind.error:
            return False
        # Defaults that `__init__` leaves on the class are set on a copy.
        return wanted.keys() <= made.keys() and all(
            _same(value, getattr(instance, key, None)) for key, value in made.items()
        )

    @classmethod
    def _parse(cls, text: str, whole: str) -> tuple[tuple[str, Any], ...]:
        pairs: dict[str, Any] = {}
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

    def with_parameter(self, key: str, value: Any) -> Self:
        if self.original is not None:
            changed = copy.deepcopy(self.original)
            _check(type(changed), key, value)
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
        return self.cls or cast(type[Part], find(self.name, self.kind))

    def build(self, **defaults: Any) -> Part:
        """A fresh copy. `defaults` stand in for parameters that the recipe leaves out."""
        cls, kind = self.find(), self.kind
        try:
            check_class(cls)
            if self.original is not None:
                return copy.deepcopy(self.original)
            values = defaults | {k: copy.deepcopy(_thawed(v)) for k, v in self.parameters}
            for key, value in self.parameters:
                _check(cls, key, value)
                if isinstance(value, tuple) and key in _arrays(cls):
                    values[key] = np.array(value)
            return _made(cls, values)
        except Exception as error:
            raise kind.error(f"{kind.word} {self.name!r}: {describe(error)}") from error


class StrategySpec(Spec[Strategy]):
    kind = STRATEGY

    @property
    def observes(self) -> bool:
        """Whether it looks at how each day turned out."""
        return self.find().observe is not Strategy.observe


def _made(cls: type[Part], values: dict[str, Any]) -> Part:
    fields = cls.__dataclass_fields__  # type: ignore[attr-defined]
    if not has_own_init(cls):
        later = {
            key: value
            for key, own in fields.items()
            if (value := default_of(cls, own)) is not own.default and key in parameters(cls)
        }
        return cls(**later | values)
    taken, defaults = init_arguments(cls), parameters(cls)
    passes_on = _passes_on(cls)
    inherited = {k for base in cls.__mro__[1:] for k in getattr(base, "__dataclass_fields__", ())}
    arguments = {
        key: value
        for key, value in values.items()
        if key in taken or (passes_on and (key in inherited or key not in fields))
    }
    made = cls.__new__(cls, **arguments)
    # Before, for an `__init__` that reads them, and after, for one that resets them.
    assign(made, {k: values.get(k, v) for k, v in defaults.items() if k not in taken})
    made.__init__(**arguments)  # type: ignore[misc]
    assign(made, {key: value for key, value in values.items() if key not in arguments})
    return made


def _passes_on(cls: type[Plugin]) -> bool:
    """Whether its `__init__` takes any keyword."""
    return any(a.kind is a.VAR_KEYWORD for a in inspect.signature(cls.__init__).parameters.values())


def _annotation(cls: type[Plugin], key: str) -> Any:
    if key in init_arguments(cls):
        return init_arguments(cls)[key].annotation
    return cls.__dataclass_fields__[key].type  # type: ignore[attr-defined]


@per_class
def _arrays(cls: type[Plugin]) -> set[str]:
    """A user's parameters that are NumPy arrays, by their default or their annotation."""
    return {
        key
        for key, default in ({} if built_in(cls) else parameters(cls)).items()
        if isinstance(default, np.ndarray) or "ndarray" in str(_annotation(cls, key)).lower()
    }


def _check(cls: type[Plugin], key: str, value: Any) -> None:
    known = parameters(cls)
    if key not in known:
        if _passes_on(cls):
            return
        hint = f". Annotate it to make it one, like `{key}: float = 1`" if hasattr(cls, key) else ""
        raise ValueError(f"unknown parameter {key!r}; it takes: {', '.join(known) or 'none'}{hint}")
    annotation = _annotation(cls, key)
    wanted, words = _TYPES.get(str(getattr(annotation, "__name__", annotation)), (object, ""))
    if words and (not isinstance(value, wanted) or isinstance(value, bool) != (wanted is bool)):
        raise ValueError(f"{key} = {value!r}: use {words}")


def _same(one: Any, other: Any) -> bool:
    try:
        if type(one) is type(other) and (one is other or bool(one == other)):
            return True
    except ValueError:  # arrays
        pass
    try:
        return pickle.dumps(one) == pickle.dumps(other)
    except Exception:
        return False


def _is_data(value: Any) -> bool:
    """Whether a scenario file can hold it."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_data(item) for key, item in value.items())
    if isinstance(value, tuple | list):
        return all(map(_is_data, value))
    return value is None or isinstance(value, str | int | float)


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
