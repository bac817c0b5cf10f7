import re
import shutil

import pytest

import market_sim
from market_sim.output.text import answer_of

pytestmark = pytest.mark.browser

NAME = '<img src=x onerror="document.title=1">$^$'


def test_the_report_stands_alone(page, tmp_path):
    scenario = market_sim.load_scenario("paper", {"fleet.name": NAME})
    result = market_sim.run(scenario, days=50)
    market_sim.report(market_sim.save_results(result, tmp_path / "out"), out=tmp_path / "sent.html")
    shutil.rmtree(tmp_path / "out")
    page.goto((tmp_path / "sent.html").as_uri())
    assert page.title() == "The market, day by day · market-sim"
    assert page.locator(".headline").inner_text() == answer_of(result).headline
    assert page.locator("table:visible:not(.facts)").count() <= 1
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(result.plot_names()) and min(widths) > 1000
    assert page.locator("#tables td").first.text_content() == f"{NAME}-1"
    with page.expect_download() as saving:
        page.get_by_role("link", name="save").click()
    assert market_sim.load_scenario(saving.value.path()) == scenario
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    hidden = "b => b.scrollWidth > b.clientWidth || b.scrollHeight > b.clientHeight"
    assert not page.evaluate(f"[...document.querySelectorAll('.block')].some({hidden})")
    assert not re.search(r"\de-\d", page.locator("#tables").inner_text())
    assert "4 EVs of 10 kWh" in page.locator("#market").inner_text()
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
