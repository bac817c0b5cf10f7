"""The names that a user's class defines, and those that its methods use."""

import inspect
from types import CodeType, FunctionType

from strategies.plugins.base import built_in


def users_bases(cls: type) -> list[type]:
    """The class and those of its parents that are not market-sim's, the nearest first."""
    return [base for base in cls.__mro__[:-1] if not built_in(base)]


def users_attributes(cls: type) -> dict[str, object]:
    """What the bodies of the user's classes define. A subclass's definition wins."""
    return {key: value for base in users_bases(cls)[::-1] for key, value in vars(base).items()}


def function_of(value: object) -> FunctionType | None:
    """The function inside a method, a property or a decorator."""
    for inner in ("fget", "func", "__func__", "__wrapped__"):
        value = (inspect.getattr_static(value, inner, None) and getattr(value, inner)) or value
    return value if isinstance(value, FunctionType) else None


def names_in(code: CodeType) -> set[str]:
    """The globals, attributes and strings in a function, and in the functions inside it."""
    strings = {each for each in code.co_consts if isinstance(each, str)}
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return strings.union(code.co_names, *inner)
