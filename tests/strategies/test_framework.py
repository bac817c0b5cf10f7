"""Writing, finding and policing strategies."""

import random
import sys

import numpy as np
import pytest
from markets import paper

from market_sim import Strategy, StrategyError, check_strategy, list_strategies, load_plugin, run
from strategies import registry
from strategies.base import STRATEGY
from strategies.plugins.base import built_in
from strategies.shifting import Underbid
from strategies.spec import StrategySpec

BUILT_IN = [name for name, cls in registry.known(STRATEGY).items() if built_in(cls)]
VARIANTS = ["overbid:reports=truthful", "greedy:stay_inside=true", "underbid:share=0.3,shift=2"]


def play(strategy, days=20):
    scenario = paper(count=2).replace({"fleet.strategy": strategy})
    return run(scenario, days=days, ledger=True).ledger.to_frame()


@pytest.mark.parametrize("strategy", BUILT_IN + VARIANTS)
def test_built_in_strategies_keep_the_contract(strategy):
    assert check_strategy(strategy) is None


def test_the_contract_catches_each_kind_of_breach():
    class Unseeded(Strategy):
        def choose_report(self, ev, deadline):
            return random.randint(0, deadline)

    class Remembers(Strategy):
        seen = []  # noqa: RUF012

        def choose_report(self, ev, deadline):
            self.seen.append(deadline)
            return deadline if len(self.seen) < 70 else 0

    class TwoFaced(Strategy):
        def choose_reports(self, ev, deadlines):
            return 0 * deadlines

    class WrongLaw(Strategy):
        def report_law(self, ev):
            return np.eye(6)[::-1]

    breaches = {
        Unseeded: "from ev.rng only",
        Remembers: "same seed",
        TwoFaced: "choose_reports",
        WrongLaw: "report_law",
    }
    for cls, message in breaches.items():
        with pytest.raises(StrategyError, match=message):
            check_strategy(cls)


def test_a_subclass_is_usable_by_name_class_or_instance():
    class LeaveBy(Strategy):
        """Never stays late."""

        period: int = 3

        def choose_report(self, ev, deadline):
            return min(deadline, self.period)

    assert [play(form)["report"].max() for form in ("leave-by", LeaveBy, LeaveBy(period=2))] == [
        3,
        3,
        2,
    ]
    listed = {"name": "leave-by", "description": "Never stays late.", "parameters": {"period": 3}}
    assert listed in list_strategies()


def test_a_subclass_of_a_built_in_does_not_inherit_its_shortcuts():
    class Stubborn(Underbid):
        def choose_report(self, ev, deadline):
            return 1

    assert set(play(Stubborn)["report"]) == {1}


def test_a_strategy_sees_its_own_history_and_results():
    seen = []

    class Watcher(Strategy):
        def choose_report(self, ev, deadline):
            assert sum(ev.counts) == ev.day - 1
            return deadline

        def observe(self, ev, result):
            if ev.name.endswith("2"):
                seen.append((result.day, result.deadline, result.utility))

    own = play(Watcher).query("ev == 2")
    assert seen == list(zip(own["day"], own["deadline"], own["utility"], strict=True))


def test_window_use_foretells_the_isos_test():
    foretold = []

    class Seer(Strategy):
        def choose_report(self, ev, deadline):
            if ev.name.endswith("1"):
                foretold.append(ev.window_use()[1])
            return 1

    assert foretold == play(Seer).query("ev == 1")["window_use"].tolist()


@pytest.mark.parametrize("report", [6, -1, 2.0, None, True, "2", ZeroDivisionError("oops")])
def test_a_bad_report_names_the_strategy_the_ev_and_the_day(report):
    class Faulty(Strategy):
        def choose_report(self, ev, deadline):
            if ev.day < 7 or ev.name.endswith("1"):
                return np.int64(deadline)
            if isinstance(report, Exception):
                raise report
            return report

    with pytest.raises(StrategyError, match="'faulty' of EV 'profile-b-2', day 7: "):
        play(Faulty)


@pytest.mark.parametrize("bid", [[0.5, 0.5], [0.3] * 5, [2, -1, 0, 0, 0], [np.nan] * 5, None, "x"])
def test_a_bad_bid_is_named(bid):
    class Faulty(Strategy):
        def choose_bid(self, ev):
            return bid

    with pytest.raises(StrategyError, match="'faulty' of EV 'profile-b-1', bidding"):
        play(Faulty)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("underbd", "did you mean 'underbid'"),
        ("underbid:shfit=1", "unknown parameter 'shfit'; it takes: shift, share"),
        ("underbid:shift=1.5", "use a whole number"),
        ("underbid:share=2", "share = 2: use a value from 0 to 1"),
        ("greedy:stay_inside=maybe", "true or false"),
        ("fixed:report_map=[1,2]", "give 5 whole numbers"),
    ],
)
def test_bad_names_and_parameters(text, message):
    with pytest.raises(StrategyError, match=message):
        play(text)


def test_labels_parse_back():
    spec = StrategySpec.of("fixed:bid=[0.5, 0.5], report_map=[1,1],absent=0.1")
    assert spec.as_data() == {
        "name": "fixed",
        "bid": [0.5, 0.5],
        "report_map": [1, 1],
        "absent": 0.1,
    }
    assert StrategySpec.of(spec.label) == spec


def test_a_built_in_name_cannot_be_taken():
    with pytest.raises(StrategyError, match="'truthful' is built in"):
        type("Truthful", (Strategy,), {})


SOURCE = """from market_sim import Strategy
class Homebody(Strategy):
    def choose_report(self, ev, deadline):
        return 0
"""


@pytest.mark.parametrize("name", ["strategies.py", "agents.py"])
def test_a_plugin_may_have_our_packages_names(tmp_path, name):
    (tmp_path / name).write_text(SOURCE, encoding="utf-8-sig")
    load_plugin(tmp_path / name)
    assert set(play("homebody")["report"]) == {0}


@pytest.mark.parametrize(
    ("source", "message"), [("x = 1", "no subclass"), ("\n1 / 0", "line 2"), ("def", "SyntaxError")]
)
def test_a_broken_plugin_is_explained(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(StrategyError, match=message):
        load_plugin(tmp_path / "mine.py")


def test_an_entry_point_adds_a_strategy(tmp_path, monkeypatch):
    (tmp_path / "installed_one.py").write_text(SOURCE)
    info = tmp_path / "installed_one-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: installed-one\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[market_sim.strategies]\nx = installed_one:Homebody\n")
    monkeypatch.syspath_prepend(tmp_path)
    registry._load_entry_points.cache_clear()
    assert set(play("homebody")["report"]) == {0}
    del sys.modules["installed_one"]
