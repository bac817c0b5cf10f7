"""What strategies, payment rules and windows share. Defining a subclass registers it."""

import copy
import dataclasses
import functools
import inspect
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform
from weakref import WeakKeyDictionary

Answer = TypeVar("Answer")

_OUR_PACKAGES = ("strategies.", "market_sim.")


class StrategyError(ValueError):
    """A strategy is unknown or badly configured, or it failed while playing."""


@dataclass(frozen=True)
class Kind:
    """One kind of plug-in. The market calls its `hooks`, and importing `home` adds ours."""

    word: str
    home: str
    example: str
    hooks: tuple[str, ...]
    error: type[StrategyError] = StrategyError


@dataclass(frozen=True)
class Origin:
    """Where a class was defined. `run` tells apart two executions of one place."""

    file: str
    line: int
    run: object

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


# Keyed by the kind's word and the name. The latest definition holds the name.
REGISTRY: dict[tuple[str, str], type["Plugin"]] = {}
ORIGINS: WeakKeyDictionary[type, Origin] = WeakKeyDictionary()
DISPLACED: WeakKeyDictionary[type, type] = WeakKeyDictionary()


@dataclass_transform(kw_only_default=True, eq_default=False)
class Plugin:
    """Annotated class attributes are parameters, as are the arguments of an `__init__`.

    The name is the class's, in lower case with dashes, unless the class sets `name`.
    """

    name: ClassVar[str]
    _kind: ClassVar[Kind]

    def __init_subclass__(
        cls, kind: Kind | None = None, abstract: bool = False, **kwargs: Any
    ) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            cls._kind = kind
        if kind is not None or abstract:
            return
        own = vars(cls)
        _annotate_new_defaults(cls)
        dataclasses.dataclass(cls, kw_only=True, eq=False, init=not has_own_init(cls))
        if "name" not in own:
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        if not isinstance(cls.name, str) or not cls.name.strip() or ":" in cls.name:
            raise cls._kind.error(f"{cls.__name__}.name = {cls.name!r}: use text with no colon")
        frame = sys._getframe(1)
        while frame.f_code.co_name in ("__init_subclass__", "__new__") and frame.f_back:
            frame = frame.f_back
        ORIGINS[cls] = Origin(frame.f_code.co_filename, frame.f_lineno, frame.f_code)
        register(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        made = super().__new__(cls)
        if args or kwargs:  # every EV of every run needs a copy, made as this one was
            vars(made)["_given"] = (args, kwargs)
        return made


def per_class(function: Callable[[Any], Answer]) -> Callable[[Any], Answer]:
    """Remembers an answer about a class, since every EV of every run asks again."""
    return functools.lru_cache(maxsize=256)(function)


def kind_of(cls: type[Plugin]) -> Kind:
    return cls._kind


def given(plugin: Plugin) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The arguments that an instance was made with."""
    return vars(plugin).get("_given", ((), {}))


def has_own_init(cls: type) -> bool:
    """Whether a user wrote its `__init__`. One that `dataclass` wrote has no file."""
    code = getattr(inspect.unwrap(cls.__init__), "__code__", None)  # type: ignore[misc]
    return code is not None and not code.co_qualname.startswith("__create_fn__")


def _annotate_new_defaults(cls: type) -> None:
    """`dataclass` would ignore a subclass's `shift = 3`, since it has no annotation."""
    inherited = getattr(cls, "__dataclass_fields__", {})
    annotations = dict(inspect.get_annotations(cls))
    for key, field in inherited.items():
        value = vars(cls).get(key, dataclasses.MISSING)
        parameter = field._field_type is dataclasses._FIELD  # type: ignore[attr-defined]
        if parameter and key not in annotations and value is not dataclasses.MISSING:
            annotations[key] = field.type
    for key, annotation in annotations.items():
        value = vars(cls).get(key)
        if type(value).__hash__ is None and "ClassVar" not in str(annotation):
            # A list as a default: each copy gets its own.
            setattr(cls, key, dataclasses.field(default_factory=_Copier(value)))
    cls.__annotations__ = annotations


@dataclass(frozen=True, eq=False)
class _Copier:
    value: Any

    def __call__(self) -> Any:
        return copy.deepcopy(self.value)


def owner(cls: type, attribute: str) -> type:
    """The class in whose body an attribute is set."""
    return next(base for base in cls.__mro__ if attribute in vars(base))


def built_in(thing: object) -> bool:
    """Whether a class or a function is market-sim's own."""
    return (getattr(thing, "__module__", None) or "").startswith(_OUR_PACKAGES)


def register(cls: type[Plugin]) -> None:
    if cls.name.startswith("_"):
        return
    kind = cls._kind
    held = REGISTRY.get((kind.word, cls.name))
    if held is not None and held is not cls:
        if built_in(held) and not built_in(cls):
            raise kind.error(
                f"the {kind.word} name {cls.name!r} is built in; rename the class {cls.__name__}, "
                'or give it another `name = "..."`'
            )
        DISPLACED[cls] = held
    REGISTRY[kind.word, cls.name] = cls
