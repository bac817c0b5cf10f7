"""Classes as Python's users write them. Each plays as meant, or is refused with its cause."""

import sys
from dataclasses import dataclass, field

import cloudpickle
import numpy as np
import pytest
from markets import paper

from market_sim import MarketModel, Strategy, StrategyError, list_strategies, load_plugin
from strategies.base import STRATEGY
from strategies.plugins.dataclass_internals import has_own_init, was_decorated
from strategies.registry import of_plugins


def played(strategy, days=20):
    """The reports of an EV that could always stay to period 5."""
    model = MarketModel(paper("E", 1).replace({"fleet.strategy": strategy}), ledger=True)
    model.advance(days)
    return model.ledger.to_frame()["report"].tolist()


class Capped:
    def choose_report(self, ev, deadline):
        return min(deadline, int(self.cap))


def under_a_parent_with_init():
    class Parent(Capped, Strategy):
        def __init__(self, unused=1):
            self.unused = unused

    class Child(Parent):
        cap: int = 5

    return [Child(cap=2), Child(7, cap=2), "child:cap=2,unused=3"]


def with_dataclass_on_top():
    @dataclass
    class Made(Capped, Strategy):
        cap: int = 2
        log: list = field(default_factory=list)

    @dataclass(slots=True)
    class Slotted(Capped, Strategy):
        cap: int = 2
        spare: int = 0

    changed = Slotted(cap=5)
    changed.cap = 2
    return [Made(), "made", "slotted", "slotted:spare=1", changed]


def with_slots():
    class Slots(Capped, Strategy):
        __slots__ = ("cap",)

        def __init__(self, cap: int = 5):
            self.cap = cap

    changed = Slots()
    changed.cap = 2
    return [changed, Slots(2.0), "slots:cap=2"]


def from_a_mixin():
    class Setting:
        cap: int = 5

    class Mixed(Setting, Capped, Strategy):
        pass

    return ["mixed:cap=2", Mixed(cap=2)]


def with_arrays():
    class Doubles(Capped, Strategy):
        given: object = None
        usual: np.ndarray = np.zeros(2)
        cap = property(lambda self: (2 * (self.usual if self.given is None else self.given))[0])

    return ["doubles:usual=[1,7]", Doubles(usual=np.array([1, 7])), Doubles(given=np.ones(3))]


def with_helpers_for_its_author():
    class Helped(Capped, Strategy):
        cap = 5

        def plot_bid(self, ax): ...

        def stats(self, days): ...

        def with_bid(self, cap):
            self.cap = cap
            return self

    return [Helped().with_bid(2)]


def after_pickling():
    class Sent(Capped, Strategy):
        cap: int = 5
        log: list = field(default_factory=list)

    class Greedy(Capped, Strategy):  # the built-in name, but for the next line
        name = "modest"
        cap = 2

    before = list_strategies()
    cloudpickle.loads(cloudpickle.dumps((Sent(), Greedy())))
    assert list_strategies() == before

    class Later(Sent):
        spare: int = 0

    return ["sent:cap=2", "modest", Later(cap=2)]


@pytest.mark.parametrize(
    "forms",
    [
        under_a_parent_with_init,
        with_dataclass_on_top,
        with_slots,
        from_a_mixin,
        with_arrays,
        with_helpers_for_its_author,
        after_pickling,
    ],
)
def test_it_plays_as_meant(forms):
    for form in forms():
        assert played(form, 2) == [2, 2]


def test_methods_that_would_never_be_called():
    class Parent(Capped, Strategy):
        cap = 5

    class Child(Parent):
        def chose_report(self, ev, deadline): ...

    class Static(Strategy):
        @staticmethod
        def chose_report(ev, deadline): ...

    class Updates(Parent):
        def update(self, ev, result): ...

    class Daily(Strategy):
        def choose_bid(self, ev): ...
        def each_morning(self, ev, deadline): ...

    class SetsUp(Parent):
        def setup(self, ev): ...

    class Unready(Parent):
        def __post_init(self): ...

    class Hidden(Strategy, Capped):
        pass

    @dataclass(frozen=True)
    class Frozen(Strategy):
        cap: int = 2

    slips = {
        Child: "did you mean 'choose_report'",
        Static: "did you mean 'choose_report'",
        Updates: "did you mean 'observe'",
        Daily: "did you mean 'choose_report'",
        SetsUp: "did you mean 'start'",
        Unready: "did you mean '__post_init__'",
        Hidden: "list Capped before Strategy",
        Frozen: r"remove @dataclass\(frozen=True\)",
    }
    for cls, message in slips.items():
        with pytest.raises(StrategyError, match=message):
            played(cls)


def test_a_false_shortcut_is_refused_in_any_run():
    class Stale(Capped, Strategy):
        cap = 2

        def choose_reports(self, ev, deadlines):
            return deadlines

    class Honest(Capped, Strategy):
        cap = 2

        def report_law(self, ev):
            return np.eye(6)

    class Tosses(Strategy):
        def choose_report(self, ev, deadline):
            return 2 if ev.rng.random() < 0.5 else deadline

        def choose_reports(self, ev, deadlines):
            return np.where(ev.rng.integers(2, size=len(deadlines)), 2, deadlines)

        def report_law(self, ev):
            return (np.eye(6) + np.eye(6)[2]) / 2

    for cls, hook in ((Stale, "choose_reports"), (Honest, "report_law")):
        with pytest.raises(StrategyError, match=hook):
            played(cls)
    assert 2 in played(Tosses)


def test_a_plugin_may_import_a_module_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "my_limits.py").write_text("CAP = 3\n")
    (tmp_path / "beside.py").write_text(
        "import my_limits\nfrom market_sim import Strategy\n"
        "class Beside(Strategy):\n    def choose_report(self, ev, d): return my_limits.CAP\n"
    )
    load_plugin(tmp_path / "beside.py")
    assert played("beside", 1) == [3]


def test_a_plugins_bases_are_not_played_by_default(tmp_path):
    (tmp_path / "family.py").write_text(
        "from abc import ABC, abstractmethod\n"
        "from market_sim import Strategy\n"
        "class Shared(Strategy):\n    cap: int = 2\n"
        "class Outline(Shared, ABC):\n"
        "    @abstractmethod\n    def choose_report(self, ev, deadline): ...\n"
        "class Filled(Outline):\n    def choose_report(self, ev, deadline): return self.cap\n"
        "class Wanting(Filled):\n    slope: float\n"
    )
    load_plugin(tmp_path / "family.py")
    said = []
    assert of_plugins(STRATEGY, said.append) == ["filled"]
    assert said == [
        "wanting is left out, since slope has no default; give --strategy wanting:slope=..."
    ]


def test_dataclasses_still_leaves_the_marks_that_we_read():
    @dataclass
    class Generated:
        size: int = 0

    class Written(Generated):
        def __init__(self): ...

    assert (was_decorated(Generated), has_own_init(Generated)) == (True, False)
    assert (was_decorated(Written), has_own_init(Written)) == (False, True)
