"""Each entry of the API page says what its arguments, its fields and its result are."""

import dataclasses
import inspect
import pkgutil
import re
import typing
from functools import cached_property
from pathlib import Path

import pytest

import market_sim
from market_sim.fitting.options import Options

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text("utf-8")
# Each entry's dotted path, and the members that it lists. None shows all the public ones.
ENTRIES = {
    found[1]: None if found[2] is None else re.findall(r"\w+", found[2])
    for found in re.finditer(r"^::: (\S+)(?:\n +options:\n +members: \[(.*)\])?", PAGE, re.M)
}


def described(thing, *sections):
    """The names that have some words after them, in these sections of a Google-style docstring."""
    bodies = re.findall(rf"^(?:{'|'.join(sections)}):\n((?: .*\n?)*)", docstring(thing), re.M)
    return set(re.findall(r"^    (\w+)(?: \(.*?\))?: \S", "\n".join(bodies), re.M))


def docstring(thing):
    return inspect.getdoc(thing) or ""


def arguments(function):
    if function is market_sim.fit:
        return set(Options.model_fields)
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def faults_of_function(function):
    taken, told = arguments(function), described(function, "Args", "Keyword Args")
    faults = [f"{name} is not described" for name in taken - told]
    faults += [f"{name} is no argument" for name in told - taken]
    returns = inspect.signature(function).return_annotation is not None
    if not docstring(function) or (taken and returns and "\nReturns:\n" not in docstring(function)):
        faults.append("its result is not described")
    return [f"{function.__name__}: {fault}" for fault in faults]


def public_fields(cls):
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    else:
        names = getattr(cls, "model_fields", None) or inspect.get_annotations(cls)
    return {name for name in names if not name.startswith("_")}


def faults_of_class(cls, listed):
    told, wanted, faults = described(cls, "Args", "Attributes"), public_fields(cls), []
    made_by_users = cls.__name__ in ("MarketModel", "MarketEnv", "Plan")
    wanted |= arguments(cls.__init__) if made_by_users else set()
    for name in [name for name in vars(cls) if name[0] != "_"] if listed is None else listed:
        member = getattr(cls, name)
        if inspect.isroutine(member) and not isinstance(member, cached_property):
            faults += faults_of_function(member)
        elif isinstance(member, property | cached_property) and not docstring(member):
            wanted.add(name)
    return faults + [f"{name} is not described" for name in wanted - told]


@pytest.mark.parametrize("path", ENTRIES)
def test_an_entry_describes_all_that_it_takes_and_gives(path):
    thing = pkgutil.resolve_name(":".join(path.rsplit(".", 1)))
    if inspect.isclass(thing):
        assert not faults_of_class(thing, ENTRIES[path])
    else:
        assert not faults_of_function(thing)


def classes_in(annotation):
    inner = [cls for each in typing.get_args(annotation) for cls in classes_in(each)]
    return [annotation] if inspect.isclass(annotation) and not inner else inner


def test_every_result_and_each_of_its_parts_has_an_entry():
    shown = [pkgutil.resolve_name(":".join(path.rsplit(".", 1))) for path in ENTRIES]
    types = [each.__annotations__["return"] for each in shown if inspect.isfunction(each)]
    records = [each for each in shown if dataclasses.is_dataclass(each)]
    types += [f.type for each in records for f in dataclasses.fields(each) if f.name[0] != "_"]
    homes = ("market_sim.analysis", "market_sim.output", "market_sim.fitting.result")
    results = {
        cls for each in types for cls in classes_in(each) if cls.__module__.startswith(homes)
    }
    assert len(results) > 20
    assert not results - set(shown)


def test_a_docstring_that_has_fallen_behind_is_caught():
    def pay(amount: float, day: int) -> float:
        """Pay the amount on the day.

        Args:
            amount: In $.
            date: The day.
        """

    @dataclasses.dataclass
    class Bill:
        """A total, and a tax.

        Attributes:
            total: In $.
        """

        total: float
        tax: float

    assert faults_of_function(pay) == [
        "pay: day is not described",
        "pay: date is no argument",
        "pay: its result is not described",
    ]
    assert faults_of_class(Bill, None) == ["tax is not described"]
