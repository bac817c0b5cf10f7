import re
import socket
import subprocess
import sys
from http.client import HTTPConnection

import pytest

import market_sim

pytestmark = pytest.mark.browser

PLUGIN = """
from market_sim import Payments, PaymentRule, Strategy

class Stipend(PaymentRule):
    amount: float = 1

    def settle(self, facts):
        return Payments(self.amount, 0, 0)

class Tired(Strategy):
    def choose_report(self, ev, deadline):
        if ev.day > 1:
            raise ValueError("<i>too tired</i>")
        return deadline
"""
CAUGHT_UP = """() => {
    const day = document.querySelector(".market-panel h2").innerText.toLowerCase();
    return document.querySelectorAll(`.market-panel img[alt$="on ${day}"]`).length === 3;
}"""


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dashboard")
    (folder / "tired.py").write_text(PLUGIN)
    command = [sys.executable, "-m", "market_sim", "dashboard", "--port=0", "--plugin=tired.py"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as server:
        try:
            yield int(next(m[1] for line in server.stderr if (m := re.search(r"\.1:(\d+)", line))))
        finally:
            server.kill()


@pytest.fixture
def sees(page, port):
    from playwright.sync_api import expect

    def sees(text):
        expect(page.locator(".market-panel").first).to_contain_text(text)

    page.goto(f"http://127.0.0.1:{port}", timeout=90_000)
    sees("Day 365")
    return sees


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, choices):
    for label, value in choices.items():
        page.locator(".v-select", has=page.get_by_text(label, exact=True)).click()
        page.get_by_role("option", name=value, exact=True).click()
        page.locator(".v-menu__content:visible").wait_for(state="hidden")
    press(page, "Reset")


def write(page, texts):
    for label, text in texts.items():
        page.get_by_label(label, exact=True).fill(text)
        page.keyboard.press("Tab")


def test_it_opens_on_a_lie_that_is_caught(page, sees):
    page.wait_for_function(CAUGHT_UP, timeout=90_000)
    liar, honest = (
        page.locator(".market-panel tbody tr").nth(i).inner_text().split("\t") for i in (0, 1)
    )
    assert (liar[1], honest[1]) == ("Promises 1 extra period, does not stay", "Tells the truth")
    assert liar[2].startswith("−") and float(honest[2]) > 0 and int(liar[3]) > 0


def test_a_rule_of_ones_own_is_offered_with_its_parameters(page, sees):
    write(page, {"The rule's parameters": "amount=700"})
    choose(page, {"Payment rule": "stipend"})
    sees("payments stipend:amount=700")
    assert float(page.locator(".market-panel tbody td").nth(2).inner_text()) == pytest.approx(700)


def test_choose_step_and_play(page, sees):
    write(page, {"Days played at once": "0"})
    choose(page, {"Strategy of the EV under study": "truthful"})
    rules = {"Payment rule": "no-penalty", "Window": "cdf", "Information": "sequential"}
    choose(page, rules | {"Strategy of the other EVs": "underbid"})
    sees("payments no-penalty, cdf window, sequential deadlines")
    press(page, "Step")
    sees("Day 1")
    entry = market_sim.load_scenario().to_dict()["fleet"][0]
    fleet = [entry | {"count": 1}, entry | {"count": 3, "strategy": "underbid"}]
    same = {
        "fleet": fleet,
        "mechanism.payments": "no-penalty",
        "mechanism.information": "sequential",
    }
    run = market_sim.run(market_sim.load_scenario("paper", same), days=1)
    sees(f"{run.mean_system_cost:.2f} $/day")
    sees(f"{run.evs[0].mean_utility:.3g}")
    for plot in ("Utility", "Window", "Dispatch"):
        page.get_by_alt_text(f"{plot} on day 1", exact=True).wait_for()
    press(page, "▶")
    page.get_by_alt_text(re.compile(r"Window on day \d\d")).wait_for(timeout=90_000)
    press(page, "❚❚")
    page.wait_for_function(CAUGHT_UP, timeout=90_000)


def test_errors_show_in_the_page_and_reset_recovers(page, sees):
    write(page, {"Days played at once": "0"})
    choose(page, {"Strategy of the EV under study": "tired"})
    sees("tired")
    press(page, "▶")
    sees("<i>too tired</i>")
    choose(page, {"Scenario": "residential", "Information": "sequential"})
    sees("This market cannot be played")
    choose(page, {"Scenario": "example1"})
    sees("example1: 1 EV,")


def test_only_this_machines_own_pages_are_served(port):
    def status(path="/", **headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=90)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    assert status() == 200
    assert status(Host="example.invalid") == status(Origin="http://example.invalid") == 403
    assert status("/_solara/cdn/not-installed@1.0.0/main.js") == 404


def test_a_taken_port_is_named():
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, pytest.raises(market_sim.InputError, match="choose another with --port"):
        market_sim.dashboard(port=taken.getsockname()[1])
