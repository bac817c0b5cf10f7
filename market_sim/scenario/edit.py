"""Changes one dotted key in a scenario's tables."""

from collections.abc import Iterable
from typing import Any

from market_sim.runtime.errors import InputError
from market_sim.scenario.choices import RuleSpec, WindowSpec
from market_sim.scenario.daily import Daily
from market_sim.scenario.fields import Table, file_keys, suggestion
from market_sim.scenario.network import Bus, Line
from market_sim.scenario.shocks import Shock
from market_sim.scenario.tables import EV, DayHabits, Deadlines, Grid, Mechanism, Sampling
from strategies.spec import Spec, StrategySpec

_TABLES: dict[str, type[Table]] = {
    "grid": Grid,
    "mechanism": Mechanism,
    "solver": Sampling,
    "deadlines": Deadlines,
    "daily": Daily,
}
# The lists of tables, whose entries are picked by number or by name.
_LISTS: dict[str, type[Table]] = {"fleet": EV, "shocks": Shock, "buses": Bus, "lines": Line}
# The keys that hold a plug-in, whose parameters are keys below them.
PLUGIN_KEYS: dict[str, tuple[type[Spec[Any]], Any]] = {
    "strategy": (StrategySpec, EV.model_fields["strategy"].default),
    "payments": (RuleSpec, Mechanism().payments),
    "window": (WindowSpec, Mechanism().window),
}


def removes(key: str, value: Any) -> bool:
    """Whether this is the word `none` as a removal. For two keys a user would mean a value."""
    return value == "none" and key not in ("mechanism.payments", "mechanism.window")


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Set `key` in place. `None` removes it, so that its default applies."""
    path = key.strip().split(".")
    if path[0] in _LISTS and len(path) > 1:
        entries, path = _entries(data.get(path[0], []), path, key)
    elif path[0] in _LISTS.keys() - {"fleet"} and value is None:
        data.pop(path[0], None)
        return
    else:
        entries = [data]
    for entry in entries:
        _set(entry, path, value, key)


def _entries(listed: Any, path: list[str], key: str) -> tuple[list[dict[str, Any]], list[str]]:
    table, head, *rest = path
    if not (isinstance(listed, list) and listed and all(isinstance(e, dict) for e in listed)):
        raise InputError(f"{key}: the scenario has no [[{table}]] entry to change")
    if head in file_keys(_LISTS[table]).values() or not rest:
        return listed, [head, *rest]
    if head.isdecimal() and 1 <= int(head) <= len(listed):
        return [listed[int(head) - 1]], rest
    if named := [entry for entry in listed if entry.get("name") == head]:
        return named, rest
    usual = "ev" if table == "fleet" else None
    names = [str(name) for entry in listed[:20] if (name := entry.get("name", usual))]
    raise InputError(
        f"{key}: no {table} entry {head!r}; entries count from 1 to {len(listed)}"
        + (f", or by name: {suggestion(head, names)}" if names else "")
    )


def _set(table: dict[str, Any], path: list[str], value: Any, key: str) -> None:
    for depth, part in enumerate(path[:-1], 1):
        inner = table.get(part, {})
        if part in PLUGIN_KEYS and depth == len(path) - 1 and path[depth - 2] != "day_types":
            form, default = PLUGIN_KEYS[part]
            spec = form.of(inner or default)
            if path[-1] != "name" and value is not None:
                table[part] = spec.with_parameter(path[-1], value)
                return
            inner = {"name": spec.name, **dict(spec.parameters)}
        if not isinstance(inner, dict):
            raise InputError(f"{key}: {part} is not a table; set {part} as a whole")
        table[part] = table = dict(inner)
    if value is not None:
        table[path[-1]] = value
    elif table.pop(path[-1], None) is None and path[-1] not in _keys_of(path[:-1], key):
        table[path[-1]] = None  # it stays, so that validation reports the unknown key


def _keys_of(parents: list[str], key: str) -> Iterable[str]:
    listed = _LISTS.get(key.strip().partition(".")[0]) if "." in key else None
    if parents[:1] == ["day_types"]:
        return (DayHabits if listed else Grid).model_fields
    table = listed or _TABLES.get(".".join(parents))
    return table.model_fields if table else ()
