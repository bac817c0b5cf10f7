"""A user's slip works as meant, or is refused with its cause. It never plays something else."""

import warnings

import numpy as np
import pytest
from markets import paper

from market_sim import (
    MarketModel,
    Strategy,
    StrategyError,
    compare,
    list_strategies,
    load_plugin,
    load_results,
    run,
    save_results,
)
from strategies.shifting import Underbid


def market(strategy):
    return paper("E", 1).replace({"fleet.strategy": strategy})


def reports(strategy):
    """What an EV that could always stay to period 5 reports, by blocks and by steps."""
    stepped = MarketModel(market(strategy))
    stepped.step()
    blocks = set(run(market(strategy), days=5, ledger=True).ledger.to_frame()["report"])
    assert blocks == {stepped.evs[0].report}
    return blocks.pop()


def leaves_by():
    class LeavesBy(Strategy):
        def __init__(self, period: int = 5, margin=0):
            self.last = period - margin

        def choose_report(self, ev, deadline):
            return min(deadline, self.last)

    return LeavesBy


def test_the_arguments_of_an_init_are_parameters():
    cls = leaves_by()
    forms = [cls, cls(2), cls(period=4, margin=1), "leaves-by:margin=4", {"name": "leaves-by"}]
    assert [reports(form) for form in forms] == [5, 2, 3, 1, 5]
    listed = next(each for each in list_strategies() if each["name"] == "leaves-by")
    assert listed["parameters"] == {"period": 5, "margin": 0}
    assert market(cls(2)).to_dict()["fleet"][0]["strategy"] == {"name": "leaves-by", "period": 2}
    with pytest.raises(StrategyError, match="use a whole number"):
        reports("leaves-by:period=2.5")


def test_an_inherited_init_is_kept_beside_new_parameters():
    class Sooner(leaves_by()):
        sooner: int = 1

        def choose_report(self, ev, deadline):
            return super().choose_report(ev, deadline) - self.sooner

    class Passing(Underbid):
        def __init__(self, extra=0, **others):
            super().__init__(**others)
            self.shift += extra

    forms = [Sooner(3), "sooner:period=4,sooner=3", Passing(1, shift=2), "passing:shift=2,extra=2"]
    assert [reports(form) for form in forms] == [2, 1, 2, 1]


@pytest.mark.slow
def test_what_is_set_on_an_instance_is_played_and_is_marked_when_saved(tmp_path):
    class Table(Strategy):
        def choose_report(self, ev, deadline):
            return int(self.table[deadline])

    own, shifted, made = Table(), Underbid(), leaves_by()()
    own.table, shifted.shift, made.last = np.array([0, 1, 1, 1, 1, 3]), 3, 4
    assert [reports(each) for each in (own, shifted, made)] == [3, 2, 4]
    twin = leaves_by()()
    twin.last = 2
    result = compare(paper("E", 1), [made, twin], days=3, replications=2, jobs=2)
    assert [s.name for s in result.strategies][1:] == ["leaves-by:last=4", "leaves-by:last=2"]
    save_results(run(market(own), days=2), tmp_path)
    assert "strategy table:table=" in (tmp_path / "market-sim.json").read_text()
    assert load_results(tmp_path).tables()["evs"]["strategy"][0].startswith("table:table=")


def test_a_default_may_be_changed_in_a_subclass_or_on_the_class():
    class Deep(Underbid):
        shift = 3

    class Listed(Strategy):
        stops: list[int] = [4]  # noqa: RUF012
        late: int = 0

        def choose_report(self, ev, deadline):
            return self.stops[0] + self.late

    assert (reports(Deep), reports(Listed)) == (2, 4)
    Listed.late = -3
    assert reports("listed") == 1


def test_a_strategy_that_wrote_only_the_shortcut_plays_it_by_steps_too():
    class Blocks(Strategy):
        def choose_reports(self, ev, deadlines):
            return np.minimum(deadlines, 2)

    assert reports(Blocks) == 2
    score = compare(paper("E", 1), Blocks, days=60, replications=2).strategies[1]
    assert score.expected_fine_ci[0] > 0.1


@pytest.mark.parametrize(
    ("method", "meant"),
    [
        ("chose_report", "choose_report"),
        ("chooseReport", "choose_report"),
        ("report", "choose_report"),
        ("_choose_report", "choose_report"),
        ("get_bid", "choose_bid"),
        ("on_start", "start"),
        ("obsreve", "observe"),
        ("_init_", "__init__"),
    ],
)
def test_a_misspelt_method_is_named(method, meant):
    cls = type("Slip", (Strategy,), {method: lambda self, ev, deadline=0: 1})
    with pytest.raises(StrategyError, match=f"'{method}' is never called; did you mean '{meant}'"):
        run(market(cls))


def test_other_slips_of_the_pen():
    class Decides(Strategy):
        def decide(self, ev, today):
            return 1

    class Shifty(Underbid):
        shfit = 3

    patched, misspelt = Underbid(), Underbid()
    patched.choose_report, misspelt.shfit = lambda ev, deadline: 1, 3
    slips = [
        (Decides, "'decide' is never called; the market calls choose_bid"),
        (Shifty, "'shfit' is never read; did you mean 'shift'"),
        (misspelt, "'shfit' is never read; did you mean 'shift'"),
        (patched, "choose_report is set on an instance"),
    ]
    for strategy, message in slips:
        with pytest.raises(StrategyError, match=message):
            compare("paper", strategy)


def test_a_parameter_that_is_given_twice_or_misspelt_is_named():
    with pytest.raises(ValueError, match="shift is given twice"):
        market("underbid:shift=1,shift=2")
    with pytest.raises(ValueError, match=r"= 'cdf:scle=2': .*unknown parameter"):
        paper(window="cdf").replace({"mechanism.window.scle": 2})


def test_a_method_that_lost_its_indent(tmp_path):
    source = "class Flat(Strategy):\n    pass\ndef choose_report(self, ev, deadline):\n    return 1"
    (tmp_path / "flat.py").write_text(f"from market_sim import Strategy\n{source}")
    load_plugin(tmp_path / "flat.py")
    with pytest.raises(StrategyError, match="outside the class"):
        reports("flat")


def test_helpers_are_no_slips():
    class Careful(Strategy):
        def choose_report(self, ev, deadline):
            return self.safe_report(deadline) if ev.rng.random() < 2 else 0

        def safe_report(self, deadline):
            return deadline - 1

        def state(self):
            return "for its author to print"

    assert reports(Careful) == 4


@pytest.mark.parametrize("key", ["capacity_kwh", "truth", "bid", "day", "counts", "rng", "arrival"])
def test_the_view_is_read_only(key):
    class Writes(Strategy):
        def start(self, ev):
            setattr(ev, key, 1)

    with pytest.raises(StrategyError, match=f"ev.{key} is read-only"):
        reports(Writes)


def source(report, name="Mine"):
    return (
        f"class {name}(Strategy):\n    def choose_report(self, ev, d):\n        return {report}\n"
    )


def plugin(path, *classes):
    path.write_text("from market_sim import Strategy\n" + "".join(classes))
    load_plugin(path)


def test_two_classes_of_one_name_are_refused(tmp_path):
    plugin(tmp_path / "one.py", source(1), source(2))
    with pytest.raises(StrategyError, match=r"two classes .*one.py, line 2, and .*one.py, line 5"):
        reports("mine")
    plugin(tmp_path / "a.py", source(1, "Other"))
    plugin(tmp_path / "b.py", source(2, "Other"))
    with pytest.raises(StrategyError, match=r"a.py, line 2, and .*b.py, line 2"):
        reports("other")


def test_a_class_may_be_written_again(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for report in (1, 2):
            plugin(tmp_path / "edited.py", source(report, "Edited"))
            cell = compile(source(report, "Cell"), f"cell-{report}", "exec")
            exec(cell, {"Strategy": Strategy, "__name__": "__main__"})
        assert (reports("edited"), reports("cell")) == (2, 2)
    plugin(tmp_path / "successor.py", source(3, "Edited"))
    with pytest.warns(UserWarning, match="from now on it means the second"):
        assert reports("edited") == 3


@pytest.mark.parametrize(
    ("hook", "method"),
    [("start", lambda self, ev: 0), ("observe", lambda self, ev, result: result.day == 3 or None)],
)
def test_a_value_that_the_market_does_not_use_is_pointed_out(hook, method):
    scenario, said = market(type("Returns", (Strategy,), {hook: method})), f"a value from {hook}"
    assert sum(said in note for note in run(scenario, days=4).to_dict()["notes"]) == 1
    with pytest.warns(UserWarning, match=said):
        MarketModel(scenario).advance(4)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda self, ev, result: ev.capacity, "'capacity'; did you mean 'capacity_kwh'"),
        (lambda self, ev, result: result.utilty, "'utilty'; did you mean 'utility'"),
        (lambda self, ev, result: ev.rules.window.widht, "'widht'; did you mean 'width'"),
        (lambda self, ev, result: result.money, "'money'; it has: charge_kwh, day, deadline"),
    ],
)
def test_a_misspelt_attribute_is_named_with_the_right_one(method, message):
    with pytest.raises(StrategyError, match=message):
        run(market(type("Slip", (Strategy,), {"observe": method})), days=1)
