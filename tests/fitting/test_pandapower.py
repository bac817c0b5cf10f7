"""Networks from pandapower, against its own DC power flow. `.ci/lowest` installs it."""

import warnings

import numpy as np
import pytest

from market_sim import InputError, Scenario, network_from_pandapower, solve

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
pytestmark = pytest.mark.filterwarnings("ignore")


def market(network, demand=0, hours=1):
    grid = {"demand_kwh": [demand], "period_hours": hours, "generator_price": 20}
    return Scenario.from_dict({"grid": grid | {"reserve_price": 50}}).replace(network)


def flows_kw(scenario):
    return solve(scenario).tables()["loading"]["flow_kw"].to_numpy()


def own_flows_kw(net):
    pp.rundcpp(net, numba=False)
    return 1000 * np.concatenate([net.res_line.p_from_mw, net.res_trafo.p_hv_mw])


def left_out(net):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network_from_pandapower(net)
    return " ".join(str(each.message) for each in caught)


def meshed():
    """Ties within a feeder and between two, so that the transformers' reactances count."""
    net = networks.create_cigre_network_lv()
    index = dict(zip(net.bus.name, net.bus.index, strict=True))
    for start, end in (("R10", "R15"), ("R18", "C12"), ("I2", "C20")):
        ends = index[f"Bus {start}"], index[f"Bus {end}"]
        pp.create_line_from_parameters(net, *ends, 0.1, 0.2, 0.08, 0, 0.2, parallel=2)
    net.trafo.loc[0, ["vn_lv_kv", "parallel"]] = 0.42, 2
    net.load["scaling"] = 0.7
    return net


@pytest.mark.parametrize("make", [networks.create_cigre_network_lv, meshed])
def test_flows_are_those_of_pandapowers_dc_power_flow(make):
    net = make()
    expected = own_flows_kw(net)
    assert np.abs(expected).max() > 100
    scenario = market(network_from_pandapower(net, period_hours=0.25), hours=0.25)
    assert flows_kw(scenario) == pytest.approx(expected, abs=1e-6)
    loading = 100 * np.abs(expected) / [line.limit_kw for line in scenario.lines]
    assert loading[: len(net.line)] == pytest.approx(net.res_line.loading_percent.to_numpy())
    total = 1000 * net.res_load.p_mw.sum()
    shared = market(network_from_pandapower(net, as_shares=True), demand=total / 2)
    assert flows_kw(shared) == pytest.approx(expected / 2, abs=1e-6)


def test_a_transformers_limit_is_its_rating():
    lines = network_from_pandapower(networks.create_cigre_network_lv())["lines"]
    found = {line["to"]: line["limit_kw"] for line in lines if line["from"] == "grid"}
    assert found == pytest.approx({"Bus R1": 500, "Bus I1": 150, "Bus C1": 300})


def test_open_switches_cut_lines():
    net = networks.create_cigre_network_mv()
    expected = np.delete(own_flows_kw(net), net.switch.element[~net.switch.closed])
    assert flows_kw(market(network_from_pandapower(net))) == pytest.approx(expected, abs=1e-6)
    assert "line with an open switch (Line 6-7, Line 11-4, Line 14-8)" in left_out(net)


def test_what_is_left_out_is_named():
    net = networks.create_cigre_network_lv()
    net.load["q_mvar"] = 0.0
    assert left_out(net) == ""
    pp.create_sgen(net, 5, 0.01, name="roof")
    pp.create_storage(net, 5, 0.01, 0.02)
    net.switch.loc[net.switch.name == "S2", "closed"] = False
    net.load.loc[0, "in_service"] = False
    said = left_out(net)
    for words in (
        "sgen (roof)",
        "storage (index 0)",
        "Bus I0, Bus I1, Bus I2",
        "Load I2",
        "Load R1",
    ):
        assert words in said
    assert "phase shift of trafo" in left_out(meshed())


def test_buses_without_a_name_of_their_own_get_one():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4, name=name) for name in ("x", None, "a", "a", "grid", "bus 1")]
    pp.create_ext_grid(net, buses[0])
    for bus in buses[1:]:
        pp.create_line(net, buses[0], bus, 0.1, "NAYY 4x50 SE")
    names = market(network_from_pandapower(net)).bus_names
    assert names == ("grid", "bus 1'", "a 2", "a 3", "grid 4", "bus 1")


def test_what_cannot_be_read_is_refused():
    with pytest.raises(InputError, match="takes a pandapower network, and got str"):
        network_from_pandapower("net.json")
    with pytest.raises(InputError, match="no ext_grid in service"):
        network_from_pandapower(pp.create_empty_network())
    net = networks.create_cigre_network_lv()
    net.line.loc[0, "max_i_ka"] = np.nan
    with pytest.raises(InputError, match="the line Line R1-R2 has a rating of nan"):
        network_from_pandapower(net)
