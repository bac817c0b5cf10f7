import re
import sys
from html import escape, unescape

import pytest

import market_sim
from market_sim.output import pages, wording
from market_sim.output.text import answer_of

NAME = "<img src=x onerror=alert(1)>{{ 7 * 7 }}"


def test_results_and_scenarios_are_short_tables_in_which_text_stays_text(tmp_path, monkeypatch):
    monkeypatch.setattr("market_sim.output.results.record.drawings", lambda *_: {})
    scenario = market_sim.load_scenario("example1", {"fleet.name": NAME, "fleet.count": 30})
    result = market_sim.run(scenario, days=3)
    saved = market_sim.load_results(market_sim.save_results(result, tmp_path))
    assert saved._repr_html_() == result._repr_html_()
    assert answer_of(result).headline in unescape(result._repr_html_())
    for page in (result._repr_html_(), scenario._repr_html_()):
        assert escape(NAME) in page and "<img" not in page
        assert page.count("<tr>") <= 16 and "mathjax_ignore" in page


def test_a_wide_table_goes_on_below_with_its_names_and_loses_no_cell():
    rows = [
        {"name": name} | {f"c{i}": 100 * n + i for i in range(40)} for n, name in enumerate("ab")
    ]
    blocks = pages.blocks(rows)
    assert len(blocks) > 1 and all(block[0].cells == ["a", "b"] for block in blocks)
    cells = [column.cells for block in blocks for column in block[1:]]
    assert cells == [[str(i), str(100 + i)] for i in range(40)]


def test_an_interval_is_one_column_and_rounding_is_zero():
    row = {"gain": 1.4e-18, "gain_ci_low": -6e-5, "gain_ci_high": float("inf"), "unused": None}
    assert [(column.heading, *column.cells) for column in pages.blocks([row])[0]] == [
        ("Gain over truthful ($/day)", "0"),
        ("Gain over truthful: 95% interval", "−0.00006 to ∞"),
    ]


def test_a_figure_whose_interval_holds_zero_is_not_given():
    ends = [(-1.95, 0.69), (-0.7, -0.5)]
    rows = [{"surplus": -0.615, "surplus_ci_low": a, "surplus_ci_high": b} for a, b in ends]
    assert pages.blocks(rows)[0][0].cells == ["cannot be told from zero", "−0.615"]


@pytest.mark.parametrize(
    ("key", "heading"),
    [
        ("fleet.capacity_kwh", "Capacity (kWh)"),
        ("mechanism.missed_deadline_cost", "Missed deadline cost ($)"),
        ("fleet.wear_cost", "Wear cost ($/MWh)"),
        ("mean_system_cost", "Mean system cost ($/day)"),
        ("mechanism.payments.amount", "Payment rule's amount"),
        ("fleet.2.power_kw", "Power (kW), fleet entry 2"),
    ],
)
def test_keys_become_words_with_units(key, heading):
    assert wording.heading(key) == heading


@pytest.mark.slow
def test_in_a_real_kernel(tmp_path):
    from nbclient import NotebookClient
    from nbformat import v4

    cells = [
        "import sys, time, market_sim\nsys.executable",
        "class Slow(market_sim.Strategy):\n"
        "    def choose_bid(self, ev):\n"
        "        time.sleep(1)\n"
        "        return ev.truth\n"
        "result = market_sim.compare('example1', [Slow], days=2, replications=2)",
        "result",
        "result.plot('gains');",
        "result.plot('utility');",
    ]
    book = v4.new_notebook(cells=list(map(v4.new_code_cell, cells)))
    NotebookClient(book, timeout=180, resources={"metadata": {"path": tmp_path}}).execute()
    python, progress, table, *pictures = (cell.outputs[-1]["data"] for cell in book.cells)
    assert python["text/plain"] == repr(sys.executable)
    assert re.search(r": \d+ of \d+", progress["text/html"])
    assert "<table>" in table["text/html"] and all("image/png" in each for each in pictures)
