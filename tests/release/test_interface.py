"""Programs written against release 0.1.0 keep working, and get the same numbers."""

import sys
import types

import pytest
import surface
from surface import differences, recorded

import market_sim

NUMBERS = recorded("numbers")


def test_a_loss_or_a_change_is_noticed_and_an_addition_is_not():
    old = {"a": {}, "b": [1.0, "x"]}
    assert not differences(old, {"a": 3, "b": [1.0 + 1e-12, "x"], "c": 0}, 1e-9)
    assert [place for place, *_ in differences(old, {"b": [1.1, "x"]}, 1e-9)] == [".a", ".b.0"]


def test_a_list_has_the_inner_keys_of_all_its_items_in_any_order():
    items = [{"a": {"b": 1}}, {"a": {"c": 2}}, {"a": None}]
    assert surface.keys(items) == surface.keys(items[::-1]) == {"a": {"b": {}, "c": {}}}


@pytest.mark.parametrize("part", ["exports", "flags", "answers"])
def test_every_name_argument_flag_key_and_column_remains(part):
    assert not differences(recorded(part), getattr(surface, part)())


def test_the_agents_and_the_terms_are_where_they_were():
    from agents.ev import EVAgent
    from agents.iso import ISOAgent

    seen = []

    class Curious(market_sim.Strategy):
        def choose_bid(self, ev):
            seen.append(ev.rules.payments)
            return ev.truth

    changes = {"fleet.strategy": Curious, "mechanism.payments": "vcg-only"}
    model = market_sim.MarketModel(market_sim.load_scenario("example1", changes))
    assert isinstance(model.evs[0], EVAgent) and isinstance(model.iso, ISOAgent)
    assert seen[0] == "vcg-only"


@pytest.mark.parametrize("name", NUMBERS)
def test_exactly_solved_markets_give_the_same_numbers(name):
    case = NUMBERS[name]
    # Continuous energy is solved to a tolerance, and the rest to rounding.
    tolerance = 1e-5 if name.startswith("continuous") else 1e-9
    now = surface.numbers(case["file"], case["changes"])
    assert not differences(case["numbers"], now, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("page", recorded("docs"))
def test_the_examples_of_its_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("released_example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in recorded("docs")[page]:
        exec(compile(block, page, "exec"), vars(module))
