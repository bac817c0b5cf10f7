import shutil
from html.parser import HTMLParser
from pathlib import Path

import pytest
from typer.testing import CliRunner

import market_sim
from market_sim import InputError
from market_sim.cli.app import app
from market_sim.output.text import answer_of
from strategies.plugins.base import REGISTRY

FORMAT_1 = Path(__file__).parents[1] / "release/fixtures/0.1.0/folders/plugin"
NAME = '<script>alert("$\\frac{$")</script>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, key):
        return [attributes[key] for _, attributes in self.tags if key in attributes]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "saved")


def test_the_page_is_whole_and_in_order_without_the_plugin(folder):
    assert CliRunner().invoke(app, ["report", str(folder)]).exit_code == 0
    page = Page(folder / "report.html")
    assert page.values("id") == ["verdict", "plots", "market", "tables", "reproduce"]
    assert market_sim.load_results(folder).summary()[0] in page.texts
    assert len(page.values("src")) == 1
    assert all(link.startswith("data:") for link in page.values("src") + page.values("href"))
    assert (
        any("class Early" in text for text in page.texts) and ("strategy", "early") not in REGISTRY
    )


@pytest.mark.slow
def test_the_page_has_the_commands_answer_and_captions_and_folds_the_rest(tmp_path):
    result = market_sim.compare("example1", {NAME: "underbid"}, days=5, replications=2)
    page = Page(market_sim.report(market_sim.save_results(result, tmp_path)))
    answer = answer_of(result)
    assert {answer.headline, NAME, *answer.table.rows[1][1:3]} <= set(page.texts)
    assert not page.values("open") and "script" not in {tag for tag, _ in page.tags}
    assert all(len(title.split()) > 4 for title in page.values("alt")) and page.values("alt")
    assert any("above that of the truth" in text for text in page.texts)


def test_a_picture_of_an_early_release_gets_a_caption(folder):
    assert any("who meets the demand" in text for text in Page(market_sim.report(folder)).texts)


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    scenario = market_sim.load_scenario("example1", {"fleet.name": NAME})
    market_sim.save_results(market_sim.solve(scenario), tmp_path)
    page = Page(market_sim.report(tmp_path))
    assert NAME in page.texts
    assert "script" not in {tag for tag, _ in page.tags}
    assert all((tmp_path / f"dispatch.{kind}").stat().st_size for kind in ("png", "svg", "pdf"))


@pytest.mark.slow
def test_only_its_own_page_is_replaced_unasked(folder):
    assert market_sim.report(folder).read_bytes() == market_sim.report(folder).read_bytes()
    (folder / "report.html").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        market_sim.report(folder)
    assert (folder / "report.html").read_text() == "mine"
    with pytest.raises(InputError, match="is a folder"):
        market_sim.report(folder, out=folder, force=True)


def test_a_removed_plot_is_named(folder):
    (folder / "dispatch.png").unlink()
    assert any(
        "Left out" in t and "dispatch.png" in t for t in Page(market_sim.report(folder)).texts
    )
