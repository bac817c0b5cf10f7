"""The `[[buses]]` and `[[lines]]` tables, and the checks that span them."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from market_sim.scenario.fields import Price, Table, suggestion
from market_sim.scenario.tables import EV, GRID_BUS, Amount, Name, Positive, Probability

MAX_BUSES = 500
MAX_LINES = 1_000


class Bus(Table):
    """A place with demand and EVs. `demand_kwh` is its own, on top of the grid's.

    `demand_share` is the share of the grid's demand, shocks included, that lies here.
    """

    name: Name
    demand_kwh: Price = 0.0
    demand_share: Probability = 0.0

    @model_validator(mode="after")
    def _grid_has_the_rest(self) -> Self:
        if self.name == GRID_BUS and self.demand_share:
            raise ValueError(
                f"the bus {GRID_BUS!r} has whatever share the others leave; remove its demand_share"
            )
        return self


class Line(Table):
    """A line or a transformer. Each kWh beyond `limit_kw`, either way, costs `overload_price`."""

    from_: Annotated[Name, Field(alias="from")]
    to: Name
    limit_kw: Amount
    reactance: Positive = 1.0
    overload_price: Amount = 10_000.0

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.from_ == self.to:
            raise ValueError(f"it runs from {self.to!r} to itself; give it two different buses")
        return self


def bus_names(buses: Sequence[Bus]) -> tuple[str, ...]:
    """`grid` first, and then the others in the file's order."""
    return tuple(dict.fromkeys([GRID_BUS, *(bus.name for bus in buses)]))


def feeders(names: Sequence[str], lines: Sequence[Line]) -> dict[str, int]:
    """A spanning tree from `grid`: each bus that it reaches, nearest first, with its line."""
    neighbours: dict[str, list[tuple[str, int]]] = {name: [] for name in names}
    for number, line in enumerate(lines):
        neighbours[line.from_].append((line.to, number))
        neighbours[line.to].append((line.from_, number))
    reached, queue = {GRID_BUS: -1}, [GRID_BUS]
    for name in queue:
        for other, number in neighbours[name]:
            if other not in reached:
                reached[other] = number
                queue.append(other)
    return reached


def check_network(
    buses: Sequence[Bus], lines: Sequence[Line], fleet: Sequence[EV], periods: int
) -> None:
    for what, count, most in (("buses", len(buses), MAX_BUSES), ("lines", len(lines), MAX_LINES)):
        if count > most:
            raise ValueError(
                f"{count:,} {what} is past the limit of {most:,}; join the buses of lines that "
                "never come near their limit"
            )
    _check_buses(buses, periods)
    names = bus_names(buses)
    places = {f"fleet.{n}.bus": entry.bus for n, entry in enumerate(fleet, 1)}
    for number, line in enumerate(lines, 1):
        places |= {f"lines.{number}.from": line.from_, f"lines.{number}.to": line.to}
    for key, name in places.items():
        if name not in names:
            hint = suggestion(name, names) if buses else "add a [[buses]] entry for it"
            raise ValueError(f"{key} names the unknown bus {name!r}; {hint}")
    reached = feeders(names, lines)
    if apart := [name for name in names if name not in reached]:
        raise ValueError(
            f"no line connects {_listed(apart)} to the bus {GRID_BUS!r}; add a [[lines]] entry"
        )


def _check_buses(buses: Sequence[Bus], periods: int) -> None:
    if twice := [name for name, count in Counter(bus.name for bus in buses).items() if count > 1]:
        raise ValueError(f"buses lists {_listed(twice)} more than once; give each its own name")
    for bus in buses:
        if isinstance(bus.demand_kwh, tuple) and len(bus.demand_kwh) != periods:
            raise ValueError(
                f"demand_kwh of the bus {bus.name!r} has {len(bus.demand_kwh)} values but the day "
                f"has {periods} periods; give one for each period"
            )
    if (total := sum(bus.demand_share for bus in buses)) > 1 + 1e-9:
        sharing = _listed([bus.name for bus in buses if bus.demand_share])
        raise ValueError(
            f"demand_share of the buses {sharing} adds up to {total:.10g}, which is above 1"
        )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(map(repr, names[:8])) + more
