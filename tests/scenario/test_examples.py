import re

import pytest

import market_sim
from market_sim.mechanism.terms import built_in_names
from market_sim.scenario.choices import RULE


def listed_rules(text):
    return re.search(r"(?m)^# The payment rules are (.*?)\.", text)[1].split(", ")


@pytest.mark.parametrize("name", market_sim.examples())
def test_a_bundled_scenario_lists_every_payment_rule(name):
    assert listed_rules(market_sim.example_text(name)) == built_in_names(RULE)


def test_so_does_fit_which_rebuilds_some_of_them(tmp_path):
    rows = "".join(f"2024-01-01 {hour:02}:00,{20 + hour}\n" for hour in range(24))
    (tmp_path / "prices.csv").write_text("time,price ($/MWh)\n" + rows)
    text = market_sim.fit(prices=tmp_path / "prices.csv", day_start="00:00").text
    assert listed_rules(text) == built_in_names(RULE)
