"""Reads a user's class without calling it: the code that it reaches, and the names in that."""

import dis
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from strategies.plugins.base import built_in, per_class


def users_bases(cls: type) -> list[type]:
    """The class and those of its parents that are not market-sim's, the nearest first."""
    return [base for base in cls.__mro__[:-1] if not built_in(base)]


def users_attributes(cls: type) -> dict[str, Any]:
    """What the bodies of the user's classes define. A subclass's definition wins."""
    return {key: value for base in users_bases(cls)[::-1] for key, value in vars(base).items()}


def function_of(value: Any) -> FunctionType | None:
    """The function inside a method, a property or a decorator."""
    for inner in ("fget", "func", "__func__", "__wrapped__"):
        value = (inspect.getattr_static(value, inner, None) and getattr(value, inner)) or value
    return value if isinstance(value, FunctionType) else None


def _is_users_file(file: str | None) -> bool:
    return bool(file) and not (
        str(file).startswith(sysconfig.get_path("stdlib")) or "-packages" in str(file)
    )


def _is_users(value: Any) -> bool:
    if isinstance(value, ModuleType):
        ours = value.__name__.partition(".")[0] in ("market_sim", "strategies", "agents")
        return not ours and _is_users_file(vars(value).get("__file__"))
    if isinstance(value, type):
        return any(_is_users(function_of(each)) for each in vars(value).values())
    is_function = isinstance(value, FunctionType) and not built_in(value)
    return is_function and _is_users_file(value.__code__.co_filename)


def is_users_object(value: Any) -> bool:
    """Whether it is an instance of a user's class, or a bare namespace."""
    return _holds_users_data(type(value)) and isinstance(getattr(value, "__dict__", None), dict)


@per_class
def _holds_users_data(cls: type) -> bool:
    if built_in(cls) or issubclass(cls, list | dict | set | tuple | Enum):
        return False
    at_home = cls.__module__ == "__main__" or _is_users(sys.modules.get(cls.__module__))
    return at_home or cls is SimpleNamespace or _is_users(cls)


def codes(function: FunctionType) -> list[CodeType]:
    """A function's code, and that of the functions and comprehensions inside it."""
    found = [function.__code__]
    for code in found:
        found += [each for each in code.co_consts if isinstance(each, CodeType)]
    return found


def instructions(function: FunctionType) -> Iterator[dis.Instruction]:
    return (each for code in codes(function) for each in dis.get_instructions(code))


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The globals and enclosed variables that a function names, and what it takes from the user's
    modules and classes among them."""
    loaded = {each.argval for each in instructions(function) if each.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__[name] for name in loaded & set(function.__globals__)}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            values[name] = cell.cell_contents
        except ValueError:  # not yet assigned
            continue
    taken = {"__init__"}.union(*(code.co_names for code in codes(function)))
    for name, value in list(values.items()):
        if isinstance(value, ModuleType | type) and _is_users(value):
            values |= {f"{name}.{key}": vars(value)[key] for key in taken & set(vars(value))}
    return values


@per_class
def functions(cls: type) -> tuple[FunctionType, ...]:
    """The user's methods, and the user's functions that those name."""
    waiting = [function_of(value) for base in users_bases(cls) for value in vars(base).values()]
    found: dict[FunctionType, None] = {}
    while waiting:
        function = waiting.pop()
        if function is not None and function not in found:
            found[function] = None
            waiting += filter(_is_users, map(function_of, outside_values(function).values()))
    return tuple(found)


@per_class
def mentioned(cls: type) -> frozenset[str]:
    """Every global, attribute and piece of text in that code."""
    own = [code for function in functions(cls) for code in codes(function)]
    texts = frozenset(each for code in own for each in code.co_consts if isinstance(each, str))
    return texts.union(*(code.co_names for code in own))
