"""Programs written against any release keep working, and get the same numbers."""

import sys
import types

import pytest
import surface
from surface import RELEASES, differences, recorded

import market_sim


def entries(part):
    return [(release, name) for release in RELEASES for name in recorded(release, part)]


def test_a_loss_or_a_change_is_noticed_and_an_addition_is_not():
    old = {"a": {}, "b": [1.0, "x"]}
    assert not differences(old, {"a": 3, "b": [1.0 + 1e-12, "x"], "c": 0}, 1e-9)
    assert [place for place, *_ in differences(old, {"b": [1.1, "x"]}, 1e-9)] == [".a", ".b.0"]


def test_a_list_has_the_inner_keys_of_all_its_items_in_any_order():
    items = [{"a": {"b": 1}}, {"a": {"c": 2}}, {"a": None}]
    assert surface.keys(items) == surface.keys(items[::-1]) == {"a": {"b": {}, "c": {}}}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("part", ["exports", "flags"])
def test_every_name_argument_and_flag_remains(release, part):
    assert not differences(recorded(release, part), getattr(surface, part)())


@pytest.mark.parametrize(("release", "name"), entries("answers"))
def test_every_key_column_and_attribute_remains(release, name):
    assert not differences(recorded(release, "answers")[name], surface.answer(name))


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


@pytest.mark.parametrize(("release", "name"), entries("numbers"))
def test_exactly_solved_markets_give_the_same_numbers(release, name):
    case = recorded(release, "numbers")[name]
    # Continuous energy is solved to a tolerance, and the rest to rounding.
    tolerance = 1e-5 if name.startswith("continuous") else 1e-9
    now = surface.numbers(release, case, case["numbers"])
    assert not differences(case["numbers"], now, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "page"), entries("docs"))
def test_the_examples_of_its_docs_run(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType("released_example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in recorded(release, "docs")[page]:
        exec(compile(block, page, "exec"), vars(module))
