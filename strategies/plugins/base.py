"""What strategies, payment rules and windows share. Defining a subclass registers it."""

import copy
import copyreg
import dataclasses
import functools
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from types import MemberDescriptorType
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform
from weakref import WeakKeyDictionary

Answer = TypeVar("Answer")

_OUR_PACKAGES = ("strategies.", "market_sim.")

# A class from a notebook is pickled with its fields, where a copy of "no default" would be one.
copyreg.pickle(
    type(dataclasses.MISSING), lambda _: (pkgutil.resolve_name, ("dataclasses:MISSING",))
)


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
        if "__dataclass_fields__" not in vars(cls):  # `@dataclass(slots=True)` makes a class twice
            _declare_parameters(cls)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        if not isinstance(cls.name, str) or not cls.name.strip() or ":" in cls.name:
            raise cls._kind.error(f"{cls.__name__}.name = {cls.name!r}: use text with no colon")
        frame = sys._getframe(1)
        while (
            frame.f_code.co_name in ("__init_subclass__", "__new__", "new_class") and frame.f_back
        ):
            frame = frame.f_back
        # Unpickling makes an empty class first, and drops it if the real one is at hand.
        unpickled = "cloudpickle" in frame.f_globals.get("__name__", "")
        spare = unpickled and (
            (cls._kind.word, cls.name) in REGISTRY
            or any(each.__name__ == cls.__name__ for each in ORIGINS)
        )
        ORIGINS[cls] = Origin(frame.f_code.co_filename, frame.f_lineno, frame.f_code)
        if not spare:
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


def root_of(cls: type[Plugin]) -> type:
    """`Strategy`, `PaymentRule` or `Window`."""
    return owner(cls, "_kind")


def given(plugin: Plugin) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The arguments that an instance was made with."""
    return vars(plugin).get("_given", ((), {}))


def has_own_init(cls: type) -> bool:
    """Whether a user wrote its `__init__`. One that `dataclass` wrote has no file."""
    code = getattr(inspect.unwrap(cls.__init__), "__code__", None)  # type: ignore[misc]
    return code is not None and not code.co_qualname.startswith("__create_fn__")


def _declare_parameters(cls: type) -> None:
    """Make it a dataclass, with the defaults that `dataclass` alone would ignore or refuse."""
    inherited, annotations = getattr(cls, "__dataclass_fields__", {}), {}
    for mixin in cls.__mro__[:0:-1]:
        if not (issubclass(mixin, Plugin) or dataclasses.is_dataclass(mixin)):
            for key, annotation in inspect.get_annotations(mixin).items():
                value = getattr(cls, key, property)
                if key not in inherited and value.__hash__ and not hasattr(value, "__get__"):
                    annotations[key] = annotation
    for key, field in inherited.items():  # a subclass's `shift = 3`, with no annotation
        if key in vars(cls) and field._field_type is dataclasses._FIELD:  # type: ignore[attr-defined]
            annotations[key] = field.type
    cls.__annotations__ = annotations | inspect.get_annotations(cls)
    for key, annotation in cls.__annotations__.items():
        value = getattr(cls, key, None)
        if type(value).__hash__ is None and "ClassVar" not in str(annotation):
            # A list as a default: each copy gets its own.
            setattr(cls, key, dataclasses.field(default_factory=_Copier(value)))
    own_init = has_own_init(cls)
    dataclasses.dataclass(cls, kw_only=True, eq=False, init=not own_init)
    for field in dataclasses.fields(cls):
        if callable(field.default_factory) and field.name in cls.__annotations__:
            setattr(cls, field.name, _Fresh(field))
    if own_init and "__init__" not in vars(cls) and cls.__annotations__:
        cls.__init__ = _also_taking(list(cls.__annotations__), cls.__init__)  # type: ignore[misc]


def _also_taking(keys: list[str], init: Callable[..., None]) -> Any:
    """A parent's own `__init__`, which takes a subclass's new parameters too."""
    keys = [key for key in keys if key not in inspect.signature(init).parameters]

    @functools.wraps(init)
    def wider(self: Plugin, *args: Any, **kwargs: Any) -> None:
        added = {key: kwargs.pop(key) for key in keys if key in kwargs}
        assign(self, added)
        init(self, *args, **kwargs)
        assign(self, added)

    return wider


def assign(plugin: Plugin, values: dict[str, Any]) -> None:
    for key, value in values.items():
        object.__setattr__(plugin, key, value)


def state(plugin: Plugin) -> dict[str, Any]:
    """What an instance holds, in slots too."""
    held: Any = object.__getstate__(plugin)
    parts = held if isinstance(held, tuple) else [held]
    return {k: v for part in parts for k, v in (part or {}).items() if k != "_given"}


def default_of(cls: type, field: dataclasses.Field[Any]) -> Any:
    """`dataclass` keeps the default of the class's body, and misses a later `Mine.share = 1`."""
    value = getattr(cls, field.name, field)
    return field.default if isinstance(value, dataclasses.Field | MemberDescriptorType) else value


@dataclass(frozen=True, eq=False)
class _Fresh:
    """Stands for a default that is made anew, where an own `__init__` or a second `@dataclass`
    would find none."""

    field: Any

    def __get__(self, plugin: Plugin | None, cls: type) -> Any:
        if plugin is not None:
            return vars(plugin).setdefault(self.field.name, self.field.default_factory())
        if self.field.name not in vars(cls):
            raise AttributeError(self.field.name)
        return dataclasses.field(default_factory=self.field.default_factory, init=self.field.init)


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
