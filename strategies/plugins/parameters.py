"""A plug-in's parameters: its annotated class attributes, and the arguments of its `__init__`.

Every plug-in is made a dataclass. Users also write classes in ways that `dataclass` would ignore or
refuse: a list as a default, a default changed in a subclass, a mixin, an `__init__` of their own.
"""

import copy
import copyreg
import dataclasses
import functools
import inspect
import pkgutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, Field
from inspect import Parameter
from numbers import Integral, Real
from types import MemberDescriptorType
from typing import TypeVar

import numpy as np

from strategies.plugins.dataclass_internals import has_own_init

Answer = TypeVar("Answer")
Instance = TypeVar("Instance")

_TYPES: dict[str, tuple[type, str]] = {
    "bool": (bool, "true or false"),
    "int": (Integral, "a whole number"),
    "float": (Real, "a number"),
    "str": (str, "text"),
}

# A class from a notebook is pickled with its fields, where a copy of "no default" would be one.
copyreg.pickle(type(MISSING), lambda _: (pkgutil.resolve_name, ("dataclasses:MISSING",)))


def per_class(function: Callable[[type], Answer]) -> Callable[[type], Answer]:
    """Remembers an answer about a class, since every EV of every run asks again."""
    return functools.lru_cache(maxsize=256)(function)


def fields_of(cls: type) -> dict[str, Field[object]]:
    """Its dataclass fields by name, the inherited ones included."""
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field for field in fields}


def make_dataclass(cls: type, mixins: Iterable[type]) -> None:
    """Make a new class a dataclass, whose fields include the annotated attributes of `mixins`."""
    cls.__annotations__ = _inherited_annotations(cls, mixins) | inspect.get_annotations(cls)
    for key, annotation in cls.__annotations__.items():
        value = getattr(cls, key, None)
        if type(value).__hash__ is None and "ClassVar" not in str(annotation):
            factory = functools.partial(copy.deepcopy, value)  # each copy gets its own list
            setattr(cls, key, dataclasses.field(default_factory=factory))
    own_init = has_own_init(cls)
    dataclasses.dataclass(cls, kw_only=True, eq=False, init=not own_init)
    for key, field in fields_of(cls).items():
        if field.default_factory is not MISSING and key in cls.__annotations__:
            setattr(cls, key, _FactoryDefault(key, field.default_factory, field.init))
    if own_init and "__init__" not in vars(cls) and cls.__annotations__:
        cls.__init__ = _also_taking(list(cls.__annotations__), cls.__init__)  # type: ignore[misc]


def _inherited_annotations(cls: type, mixins: Iterable[type]) -> dict[str, object]:
    """Those of mixins' plain defaults, and of fields that the class sets anew, as `shift = 3`."""
    inherited, annotations = fields_of(cls), {}
    for mixin in mixins:
        for key, annotation in inspect.get_annotations(mixin).items():
            value = getattr(cls, key, property)
            if key not in inherited and value.__hash__ and not hasattr(value, "__get__"):
                annotations[key] = annotation
    return annotations | {key: field.type for key, field in inherited.items() if key in vars(cls)}


def _also_taking(keys: list[str], init: Callable[..., None]) -> Callable[..., None]:
    """A parent's own `__init__`, which takes a subclass's new parameters too."""
    keys = [key for key in keys if key not in inspect.signature(init).parameters]

    @functools.wraps(init)
    def wider(self: object, *args: object, **kwargs: object) -> None:
        added = {key: kwargs.pop(key) for key in keys if key in kwargs}
        assign(self, added)
        init(self, *args, **kwargs)
        assign(self, added)

    return wider


@dataclasses.dataclass(frozen=True, eq=False)
class _FactoryDefault:
    """`dataclass` leaves no class attribute for a field with a `default_factory`. This is one, for
    a user's `__init__` that does not set the field, and for a second `@dataclass` to find."""

    key: str
    factory: Callable[[], object]
    init: bool

    def __get__(self, instance: object, cls: type) -> object:
        if instance is not None:
            return vars(instance).setdefault(self.key, self.factory())
        if self.key not in vars(cls):
            raise AttributeError(self.key)
        return dataclasses.field(default_factory=self.factory, init=self.init)


def parameters(cls: type) -> dict[str, object]:
    """A plug-in's parameters with their defaults, which are None where there is none."""
    defaults = {}
    for key, field in fields_of(cls).items():
        if field.init and key != "name":
            if (value := _present_default(cls, field)) is MISSING:
                value = None if field.default_factory is MISSING else field.default_factory()
            defaults[key] = value
    for key, argument in init_arguments(cls).items():
        defaults[key] = None if argument.default is argument.empty else argument.default
    return defaults


def _present_default(cls: type, field: Field[object]) -> object:
    """`dataclass` keeps the default of the class's body, and misses a later `Mine.share = 1`."""
    value = getattr(cls, field.name, field)
    return field.default if isinstance(value, Field | MemberDescriptorType) else value


@per_class
def _signature(cls: type) -> tuple[dict[str, Parameter], bool]:
    """The named arguments of its `__init__`, and whether that takes any other keyword too."""
    _, *arguments = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
    named = {a.name: a for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)}
    return named, any(a.kind is a.VAR_KEYWORD for a in arguments)


def init_arguments(cls: type) -> dict[str, Parameter]:
    """The named arguments of an `__init__` that the user wrote."""
    return _signature(cls)[0] if has_own_init(cls) else {}


def required(cls: type) -> list[str]:
    """The parameters that have no default."""
    return [key for key, each in _signature(cls)[0].items() if each.default is each.empty]


def _annotation(cls: type, key: str) -> object:
    arguments = init_arguments(cls)
    return arguments[key].annotation if key in arguments else fields_of(cls)[key].type


@per_class
def array_parameters(cls: type) -> set[str]:
    """The parameters that are NumPy arrays, by their default or their annotation."""
    return {
        key
        for key, default in parameters(cls).items()
        if isinstance(default, np.ndarray) or "ndarray" in str(_annotation(cls, key)).lower()
    }


def check_parameter(cls: type, key: str, value: object) -> None:
    """Raise ValueError for an unknown parameter, or a value that is not of its annotated type."""
    known = parameters(cls)
    if key not in known:
        _, takes_any = _signature(cls)
        if takes_any:
            return
        hint = f". Annotate it to make it one, like `{key}: float = 1`" if hasattr(cls, key) else ""
        raise ValueError(f"unknown parameter {key!r}; it takes: {', '.join(known) or 'none'}{hint}")
    annotation = _annotation(cls, key)
    wanted, words = _TYPES.get(str(getattr(annotation, "__name__", annotation)), (object, ""))
    if words and (not isinstance(value, wanted) or isinstance(value, bool) != (wanted is bool)):
        raise ValueError(f"{key} = {value!r}: use {words}")


def instantiate(cls: type[Instance], values: dict[str, object]) -> Instance:
    """An instance with these values of its parameters, whether or not its `__init__` takes them."""
    fields = fields_of(cls)
    if not has_own_init(cls):
        changed_defaults = {
            key: value
            for key, field in fields.items()
            if (value := _present_default(cls, field)) is not field.default
            and key in parameters(cls)
        }
        return cls(**changed_defaults | values)
    taken, takes_any = _signature(cls)
    # Its `**kwargs` go on to a parent, which knows nothing of the fields that this class adds.
    added = fields.keys() - {key for base in cls.__mro__[1:] for key in fields_of(base)}
    arguments = {k: v for k, v in values.items() if k in taken or (takes_any and k not in added)}
    made = cls.__new__(cls, **arguments)
    # Before, for an `__init__` that reads them, and after, for one that resets them.
    assign(made, {k: values.get(k, v) for k, v in parameters(cls).items() if k not in taken})
    made.__init__(**arguments)  # type: ignore[misc]
    assign(made, {key: value for key, value in values.items() if key not in arguments})
    return made


def assign(instance: object, values: Mapping[str, object]) -> None:
    """Set attributes, also on a class that forbids it."""
    for key, value in values.items():
        object.__setattr__(instance, key, value)
