"""Describes what programs may rely on, in the same way for a release and for today's code."""

import functools
import inspect
import json
from collections import defaultdict
from pathlib import Path

import typer
from typer.testing import CliRunner

import market_sim
from market_sim.cli.app import app

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = sorted(folder.name for folder in FIXTURES.iterdir() if folder.is_dir())
_FIRST = FIXTURES / "0.1.0"


@functools.cache
def recorded(release, name):
    return json.loads((FIXTURES / release / f"{name}.json").read_text("utf-8"))


def arguments(function):
    """Each argument's place, if it may be given by place, and its default."""
    found = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL) and each.name[0] != "_":
            found[each.name] = {}
            if each.kind != each.KEYWORD_ONLY:
                found[each.name]["place"] = place
            if isinstance(each.default, str | int | float | None):
                found[each.name]["default"] = each.default
    return found


def members(thing):
    """Its public names, less those that only a library's base class gives it."""
    cls = thing if isinstance(thing, type) else type(thing)
    ours = [
        base for base in cls.__mro__ if base.__module__.startswith(("market_", "agents", "str"))
    ]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    names |= set(getattr(thing, "__dict__", ())) if cls is not thing else set()
    public = sorted(name for name in names if not name.startswith(("_", "model_")))
    return {name: _signature(getattr(cls, name, None)) for name in public}


def _signature(member):
    is_method = inspect.isfunction(member) or inspect.ismethod(member)
    return {"arguments": arguments(member)} if is_method else {}


def exports():
    found = {}
    for name in market_sim.__all__:
        thing = getattr(market_sim, name)
        found[name] = {"members": members(thing)} if isinstance(thing, type) else {}
        if not (isinstance(thing, type) and issubclass(thing, Exception)):
            found[name]["arguments"] = arguments(thing)
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: {
            flag if each.param_type_name == "option" else "argument": {"default": each.default}
            for each in command.params
            for flag in (*each.opts, *each.secondary_opts)
        }
        for name, command in commands.items()
    }


def keys(data):
    """The keys at every depth. A list has those of all its items."""
    values = defaultdict(list)
    for table in tables_in(data):
        for key, item in table.items():
            values[key].append(item)
    # A strategy's parameters are values: they depend on which lie was found.
    return {key: {} if key == "strategy" else keys(items) for key, items in values.items()}


def tables_in(data):
    if isinstance(data, list):
        return [table for item in data for table in tables_in(item)]
    return [data] if isinstance(data, dict) else []


def printed(*words):
    done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def shape(result):
    """Its JSON keys, table columns and attributes."""
    return {
        "json": keys(result.to_dict()),
        "tables": {key: {c: {} for c in table} for key, table in result.tables().items()},
        "attributes": members(result),
    }


def _fit():
    fit = printed("fit", "--charging-log", _FIRST / "log.csv", "--base", "residential")
    return keys(fit | {"scenario": {"format": 1, "fleet": fit["scenario"]["fleet"]}})


def _terms():
    """What a strategy sees as `ev.rules`, and a rule as `facts.rules`."""
    seen = []

    class Curious(market_sim.Strategy):
        def choose_bid(self, ev):
            seen.append(members(ev.rules))
            return ev.truth

    market_sim.solve(market_sim.load_scenario(_MENU, {"fleet.strategy": Curious}))
    return seen[0]


def _parameters(entries):
    return {each["name"]: each["parameters"] for each in entries}


_MENU, _WEEK = _FIRST / "scenarios/menu.toml", _FIRST / "scenarios/week.toml"
_BRIEF = {"days": 5, "effort": 0.1}
# A later release adds entries, and changes none.
ANSWERS = {
    "solve": lambda: shape(market_sim.solve(_WEEK)),
    "run": lambda: shape(market_sim.run(_MENU, days=5, ledger=True)),
    "compare": lambda: shape(market_sim.compare(_MENU, ["underbid"], days=5, replications=2)),
    "audit": lambda: shape(market_sim.audit(_MENU, each_type=True, horizons=[3], **_BRIEF)),
    "coalition": lambda: shape(
        market_sim.audit(
            market_sim.load_scenario(_MENU, {"fleet.count": 2}), coalition=[1, 2], **_BRIEF
        )
    ),
    "scorecard": lambda: shape(market_sim.scorecard(_MENU, ["no-penalty"], **_BRIEF)),
    "equilibrium": lambda: shape(market_sim.equilibrium(_MENU, ["underbid"], **_BRIEF)),
    "fit": _fit,
    "examples": lambda: keys(printed("examples")),
    "example names": lambda: {name: {} for name in market_sim.examples()},
    "strategies": lambda: keys(printed("strategies")),
    "parameters": lambda: _parameters(printed("strategies")["strategies"]),
    "rules": lambda: keys(printed("rules")),
    "rule parameters": lambda: {kind: _parameters(of) for kind, of in printed("rules").items()},
    "terms": _terms,
}


@functools.cache
def answer(name):
    return ANSWERS[name]()


def numbers(release, case, commands):
    """What each of `commands` finds in the market of `case`, less its wording."""
    changes = case["changes"]
    scenario = market_sim.load_scenario(FIXTURES / release / "scenarios" / case["file"], changes)

    def long_run():
        found = market_sim.audit(scenario, **_BRIEF).long_run
        return {"verdict": found.verdict, "gain": float(found.gain)}

    days = None if "deadlines.source" in changes else 150
    calls = {
        "solve": lambda: market_sim.solve(scenario).to_dict(),
        "run": lambda: market_sim.run(scenario, days=days, seed=7).to_dict(),
        "audit": long_run,
    }
    return {command: calls[command]() | {"notes": {}} for command in commands}


def differences(old, new, tolerance=0.0, where=""):
    """Where `new` lacks or changes something of `old`. It may add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, item, new.get(key, "<missing>")) for key, item in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        numeric = isinstance(old, float) and isinstance(new, int | float)
        close = numeric and abs(old - new) <= tolerance * max(1, abs(old))
        unrecorded = old == {} and new != "<missing>"
        return [] if old == new or close or unrecorded else [(where, old, new)]
    return [each for key, a, b in pairs for each in differences(a, b, tolerance, f"{where}.{key}")]
