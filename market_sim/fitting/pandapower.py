"""A pandapower network as `[[buses]]` and `[[lines]]`. It reads the tables, and imports nothing."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import pandas as pd

from market_sim.runtime.errors import InputError
from market_sim.scenario.tables import GRID_BUS

Row = dict[str, Any]

_READ = ("bus", "ext_grid", "line", "trafo", "load", "switch")
_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_KW_PER_MW = 1000
_MOST_NAMED = 8


def network_from_pandapower(
    net: Any, *, period_hours: float = 1.0, as_shares: bool = False
) -> dict[str, list[dict[str, Any]]]:
    """Turn a pandapower network into a scenario's buses and lines.

    The external grid's bus becomes `grid`, and buses that closed switches join become one. A
    warning names what is left out.

    Args:
        net: The pandapower network.
        period_hours: The length of a period in hours. Each load becomes a constant `demand_kwh` for
            periods of this length.
        as_shares: If true, the loads instead share out the scenario's own demand, in proportion to
            their power.

    Returns:
        A dict with the keys `buses` and `lines`, which `Scenario.replace` takes.
    """
    if not isinstance(net, Mapping) or any(
        not isinstance(net.get(table), pd.DataFrame) for table in _READ
    ):
        raise InputError(
            f"network_from_pandapower takes a pandapower network, and got {type(net).__name__}; "
            "read a file with pandapower.from_json"
        )
    if not 0 < period_hours < math.inf:
        raise InputError(f"period_hours must be above 0, and is {period_hours}")
    reader = _Reader(net)
    lines, kw = list(reader.lines()), reader.loads()
    buses: list[Row] = [{"name": name} for name in dict.fromkeys(reader.names.values())]
    if as_shares and (min(kw.values(), default=0) < 0 or not sum(kw.values())):
        raise InputError("as_shares needs some load, and no bus whose load is below 0")
    for bus in buses:
        if not as_shares:
            bus["demand_kwh"] = kw.get(bus["name"], 0.0) * period_hours
        elif bus["name"] != GRID_BUS:
            bus["demand_share"] = kw.get(bus["name"], 0.0) / sum(kw.values())
    if len(lines) >= len(buses):  # in a tree, no flow depends on these
        reader.note_what_steers_flows()
    if reader.left_out:
        parts = (f"{what} ({_listed(names)})" for what, names in reader.left_out.items())
        warnings.warn(f"network_from_pandapower left out: {'; '.join(parts)}", stacklevel=2)
    return {"buses": buses, "lines": lines}


class _Reader:
    """`names` has our name for each of pandapower's buses that the external grid reaches."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self._net, self.left_out = net, defaultdict[str, list[str]](list)
        self._buses = {bus["index"]: bus for bus in self._in_service("bus")}
        switches = _rows(net["switch"])
        self._branches = {kind: list(self._closed(kind, switches)) for kind in _ENDS}
        self._joints = [row for row in switches if row["et"] == "b" and row["closed"]]
        self.names = self._names()
        for key, table in net.items():
            if key not in _READ and isinstance(table, pd.DataFrame) and "in_service" in table:
                for row in _rows(table):
                    self._skip(key, row)

    def _skip(self, what: str, row: Row) -> None:
        self.left_out[what].append(_name(row) or f"index {row['index']}")

    def _in_service(self, table: str) -> Iterator[Row]:
        for row in _rows(self._net[table]):
            if row["in_service"]:
                yield row
            else:
                self._skip(f"{table} out of service", row)

    def _closed(self, kind: str, switches: list[Row]) -> Iterator[Row]:
        opened = {row["element"] for row in switches if row["et"] == kind[0] and not row["closed"]}
        for row in self._in_service(kind):
            if row["index"] in opened:
                self._skip(f"{kind} with an open switch", row)
            else:
                yield row

    def _names(self) -> dict[int, str]:
        roots = [row["bus"] for row in self._in_service("ext_grid") if row["bus"] in self._buses]
        if not roots:
            raise InputError(
                "the network has no ext_grid in service; add one with pandapower.create_ext_grid, "
                "at the bus where the market's generator and reserves are"
            )
        joined = nx.Graph([(row["bus"], row["element"]) for row in self._joints])
        joined.add_nodes_from(self._buses)
        nx.add_path(joined, roots)
        wired = joined.copy()
        for kind, ends in _ENDS.items():
            wired.add_edges_from([row[end] for end in ends] for row in self._branches[kind])
        reached = nx.node_connected_component(wired.subgraph(self._buses), roots[0])
        for index in sorted(self._buses.keys() - reached):
            self._skip("bus that no line connects to the external grid", self._buses[index])
        groups = sorted(map(sorted, nx.connected_components(joined.subgraph(reached))))
        given = [_name(self._buses[group[0]]) for group in groups]
        uses, names = Counter([*given, GRID_BUS]), dict[int, str]()
        for group, name in zip(groups, given, strict=True):
            own = name if name and uses[name] == 1 else f"{name or 'bus'} {group[0]}"
            while own != name and own in uses:
                own += "'"
            names |= dict.fromkeys(group, GRID_BUS if roots[0] in group else own)
        return names

    def lines(self) -> Iterator[Row]:
        for kind, ends in _ENDS.items():
            for row in self._branches[kind]:
                start, end = (self.names.get(row[each]) for each in ends)
                if start is None or end is None:
                    self._skip(f"{kind} at a bus that is left out", row)
                elif start == end:
                    self._skip(f"{kind} whose ends are joined", row)
                else:
                    yield {"from": start, "to": end} | self._rated(kind, row)

    def _rated(self, kind: str, row: Row) -> Row:
        """The limit at rated voltage and a power factor of 1, and the reactance on a 1 MVA base."""
        first, second = (self._buses[row[end]]["vn_kv"] for end in _ENDS[kind])
        if kind == "line":
            mva = math.sqrt(3) * first * row["max_i_ka"]
            reactance = row["x_ohm_per_km"] * row["length_km"] / first**2
        else:
            mva = row["sn_mva"]
            percent = math.sqrt(max(0, row["vk_percent"] ** 2 - row["vkr_percent"] ** 2))
            reactance = percent / 100 / mva * row["vn_hv_kv"] / first * row["vn_lv_kv"] / second
        allowed = row.get("max_loading_percent")
        share = 1 if pd.isna(allowed) or not allowed else allowed / 100
        limit = _KW_PER_MW * mva * share * row["df"] * row["parallel"]
        for what, value in (("rating", limit), ("reactance", reactance)):
            if not 0 < value < math.inf:
                which = _name(row) or f"with index {row['index']}"
                raise InputError(
                    f"the {kind} {which} has a {what} of {value:g}; give it one above 0"
                )
        return {"limit_kw": limit, "reactance": reactance / row["parallel"]}

    def loads(self) -> dict[str, float]:
        """kW by bus."""
        kw = defaultdict[str, float](float)
        for row in self._in_service("load"):
            if row["bus"] not in self.names:
                self._skip("load at a bus that is left out", row)
                continue
            kw[self.names[row["bus"]]] += _KW_PER_MW * row["p_mw"] * row["scaling"]
            if row["q_mvar"]:
                self._skip("reactive power of load", row)
        return kw

    def note_what_steers_flows(self) -> None:
        for row in self._branches["trafo"]:
            if row["shift_degree"]:
                self._skip("phase shift of trafo", row)
            if pd.notna(row["tap_pos"]) and row["tap_pos"] != row["tap_neutral"]:
                self._skip("tap position of trafo", row)
        for row in self._joints:
            if row.get("z_ohm", 0) > 0:
                self._skip("impedance of switch", row)
        if self._net["ext_grid"]["va_degree"].nunique() > 1:
            for row in _rows(self._net["ext_grid"]):
                self._skip("voltage angle of ext_grid", row)


def _rows(table: pd.DataFrame) -> list[Row]:
    return [
        row | {"index": i} for i, row in zip(table.index, table.to_dict("records"), strict=True)
    ]


def _name(row: Row) -> str:
    return "" if pd.isna(name := row.get("name")) else str(name).strip()


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)
