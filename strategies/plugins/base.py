"""What strategies, payment rules and windows share. Defining a subclass registers it."""

import re
from dataclasses import dataclass, is_dataclass
from typing import ClassVar, Self, dataclass_transform
from weakref import WeakKeyDictionary

from strategies.plugins.dataclass_internals import was_decorated
from strategies.plugins.origin import Origin, origin_of_new_class
from strategies.plugins.parameters import make_dataclass

_OUR_PACKAGES = ("strategies.", "market_sim.")


class StrategyError(ValueError):
    """A strategy is unknown or badly configured, or it failed while playing.

    It is a kind of `ValueError`.
    """


@dataclass(frozen=True)
class Kind:
    """One kind of plug-in: strategies, payment rules or windows.

    Messages call it `word`. The market calls the methods named in `hooks`. Importing the module
    `home` registers the built-in ones, of which `example` is one.
    """

    word: str
    home: str
    example: str
    hooks: tuple[str, ...]
    error: type[StrategyError] = StrategyError


# Keyed by the kind's word and the name. The latest definition holds the name.
REGISTRY: dict[tuple[str, str], type["Plugin"]] = {}
ORIGINS: WeakKeyDictionary[type, Origin] = WeakKeyDictionary()
# For a class that took its name from another, that other.
DISPLACED: WeakKeyDictionary[type, type] = WeakKeyDictionary()


@dataclass_transform(kw_only_default=True, eq_default=False)
class Plugin:
    """Annotated class attributes are parameters, as are the arguments of an `__init__`.

    The name is the class's, in lower case with dashes, unless the class sets `name`.
    """

    name: ClassVar[str]
    _kind: ClassVar[Kind]

    def __init_subclass__(
        cls, kind: Kind | None = None, abstract: bool = False, **kwargs: object
    ) -> None:
        super().__init_subclass__(**kwargs)
        if kind is not None:
            cls._kind = kind
        if kind is not None or abstract:
            return
        if not was_decorated(cls):  # `@dataclass(slots=True)` makes a class twice
            bases = cls.__mro__[:0:-1]
            make_dataclass(
                cls, [b for b in bases if not (issubclass(b, Plugin) or is_dataclass(b))]
            )
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", cls.__name__).lower()
        if not isinstance(cls.name, str) or not cls.name.strip() or ":" in cls.name:
            raise cls._kind.error(f"{cls.__name__}.name = {cls.name!r}: use text with no colon")
        origin = origin_of_new_class()
        # Unpickling makes an empty class first, and drops it if the real one is at hand.
        duplicate = origin.unpickled and (
            (cls._kind.word, cls.name) in REGISTRY
            or any(each.__name__ == cls.__name__ for each in ORIGINS)
        )
        ORIGINS[cls] = origin
        if not duplicate:
            register(cls)

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        made = super().__new__(cls)
        if args or kwargs:  # every EV of every run needs a copy, made as this one was
            vars(made)["_given"] = (args, kwargs)
        return made


def kind_of(cls: type[Plugin]) -> Kind:
    """Whether it is a strategy, a payment rule or a window."""
    return cls._kind


def root_of(cls: type[Plugin]) -> type:
    """`Strategy`, `PaymentRule` or `Window`."""
    return owner(cls, "_kind")


def given(plugin: Plugin) -> tuple[tuple[object, ...], dict[str, object]]:
    """The arguments that an instance was made with."""
    return vars(plugin).get("_given", ((), {}))


def state(plugin: Plugin) -> dict[str, object]:
    """What an instance holds, in slots too."""
    held = object.__getstate__(plugin)
    parts = held if isinstance(held, tuple) else (held,)
    return {k: v for part in parts for k, v in (part or {}).items() if k != "_given"}


def owner(cls: type, attribute: str) -> type:
    """The class in whose body an attribute is set."""
    return next(base for base in cls.__mro__ if attribute in vars(base))


def built_in(thing: object) -> bool:
    """Whether a class or a function is market-sim's own."""
    return (getattr(thing, "__module__", None) or "").startswith(_OUR_PACKAGES)


def register(cls: type[Plugin]) -> None:
    """Let its name mean this class, unless the name starts with `_`. Ours cannot be taken."""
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
