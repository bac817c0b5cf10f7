"""A plug-in that the seed does not fix runs with a warning. The check leaves no trace."""

# ruff: noqa: NPY002, RUF012

import datetime
import itertools
import random
import secrets
import time
import types
import warnings
from collections import Counter
from datetime import date
from random import choice
from time import time as now

import numpy as np
import pytest
from markets import paper
from scipy.stats import qmc

from market_sim import (
    InputError,
    MarketModel,
    PaymentRule,
    Payments,
    Strategy,
    StrategyError,
    Window,
    check_rule,
    check_strategy,
    compare,
    equilibrium,
    load_scenario,
    run,
    solve,
)
from market_sim.analysis.audit.study import Study

UNFIXED = "the seed does not fix this result"
SHARED = np.random.default_rng(1)
TURNS = itertools.cycle([1, 2])


def market(strategy, count=1):
    """EVs that could always stay to period 5."""
    return paper("E", count).replace({"fleet.strategy": strategy})


def played(scenario, days=3):
    """The reports, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = MarketModel(scenario, ledger=True)
        model.advance(days)
    said = [str(each.message) for each in caught if each.category is UserWarning]
    assert said == [note for note in model.notes() if UNFIXED in note]
    return model.ledger.to_frame()["report"].tolist(), " ".join(said)


def strategy(**methods):
    return type("Own", (Strategy,), methods)


def reporting(report):
    return strategy(choose_report=lambda self, ev, deadline: int(report(ev)))


@pytest.mark.parametrize(
    ("cls", "cause"),
    [
        (lambda: reporting(lambda ev: random.randint(0, 5)), "from random,"),
        (lambda: reporting(lambda ev: choice([1, 5])), "from random,"),
        (lambda: reporting(lambda ev: ev.day == 365 and random.random() < 1e-9), "from random,"),
        (lambda: reporting(lambda ev: np.random.rand() < 0.5), "from numpy.random,"),
        (lambda: reporting(lambda ev: SHARED.integers(2)), "from SHARED,"),
        (lambda: reporting(lambda ev: np.random.default_rng().integers(2)), "unseeded"),
        (lambda: reporting(lambda ev: secrets.randbelow(5)), "unseeded"),
        (lambda: reporting(lambda ev: next(TURNS)), "changes 'TURNS'"),
        (lambda: reporting(lambda ev: time.time_ns() // 1000 % 5), "clock"),
        (lambda: reporting(lambda ev: time.time() % 60 < 30), "clock"),
        (lambda: reporting(lambda ev: time.strftime("%H") < "12"), "clock"),
        (lambda: reporting(lambda ev: time.gmtime().tm_hour < 12), "clock"),
        (lambda: reporting(lambda ev: now() // 3600 % 2), "clock"),
        (lambda: reporting(lambda ev: datetime.datetime.now().hour < 12), "clock"),
        (lambda: reporting(lambda ev: date.today().weekday() < 5), "clock"),
        (lambda: strategy(choose_bid=lambda self, ev: np.random.dirichlet([1] * 5)), "numpy"),
        (lambda: strategy(start=lambda self, ev: setattr(self, "g", random.Random())), "unseeded"),
        (lambda: strategy(start=lambda self, ev: setattr(self, "g", next(TURNS)),
                          choose_report=lambda self, ev, deadline: self.g), "changes 'TURNS'"),
        (lambda: strategy(__init__=lambda self: setattr(self, "g", random.random())), "random,"),
    ],
)  # fmt: skip
def test_it_runs_with_a_warning_that_gives_the_cause(cls, cause):
    reports, said = played(market(cls()))
    assert len(reports) == 3 and UNFIXED in said and cause in said and "ev.rng" in said


def test_a_scoreboard_that_only_another_run_disturbs():
    board = {}

    class Follower(Strategy):
        def start(self, ev):
            self.early, self.earned = int(ev.rng.integers(3)), 0.0

        def choose_report(self, ev, deadline):
            return deadline - self.early

        def observe(self, ev, result):
            self.earned += result.utility
            board[ev.name] = (self.earned, self.early)
            if result.day % 30 == 0:
                self.early = max(board.values())[1]

    for count in (2, 3, 2):  # also once real runs have filled it
        assert "changes 'board'" in played(market(Follower, count), 40)[1]
    assert len(board) == 3


def test_memories_that_runs_share_hold_only_the_real_days():
    class Lists(Strategy):
        past = []

        def choose_report(self, ev, deadline):
            self.past.append(deadline)
            return 2 if len(self.past) < 50 else deadline

    class Learns(Strategy):
        past = Counter()

        def choose_report(self, ev, deadline):
            return 2 if self.past[2] < 50 else deadline

        def observe(self, ev, result):
            self.past[result.report] += 1

    class Counts(Strategy):
        past = 0

        def choose_report(self, ev, deadline):
            Counts.past += 1
            return 2 if self.past < 50 else deadline

    class Defaults(Strategy):
        def __init__(self, past=[]):  # noqa: B006
            self.kept = past

        def choose_report(self, ev, deadline):
            self.kept.append(deadline)
            return 2 if len(self.kept) < 50 else deadline

    class Brain:
        days = 0

        def young(self):
            self.days += 1
            return self.days < 50

    past = Brain()
    for cls in (Lists, Learns, Counts, Defaults, reporting(lambda ev: 2 if past.young() else 5)):
        reports, said = played(market(cls))
        assert reports == [2, 2, 2] and "changes 'past'" in said
    assert (Lists.past, Learns.past, Counts.past, past.days) == ([5] * 3, {2: 3}, 3, 3)


def test_the_real_run_gets_the_items_and_the_draws_that_it_would_have_got():
    script = (report for report in (3, 1, 4))
    reports, said = played(market(reporting(lambda ev: next(script))))
    assert reports == [3, 1, 4] and "changes 'script'" in said
    random.seed(5)
    reports, _ = played(market(reporting(lambda ev: random.randrange(6))), 20)
    random.seed(5)
    assert reports == [random.randrange(6) for _ in range(20)]


def test_a_log_a_cache_and_a_stopwatch_are_fine_and_see_only_real_days(capsys):
    log, calls, numbers, seen = {"days": []}, 0, itertools.count(1), np.zeros(6)

    class Logs(Strategy):
        cache = {}
        own = 0

        def choose_report(self, ev, deadline):
            nonlocal calls
            calls, self.own, self.at = calls + 1, self.own + 1, time.time()
            log["days"].append((next(numbers), ev.day))
            seen[deadline] += 1
            print(ev.day)
            return self.cache.setdefault(deadline, deadline - 1) - (self.own > 2)

    assert played(market(Logs)) == ([4, 4, 3], "")
    assert (log, calls, Logs.own, seen.sum()) == ({"days": [(1, 1), (2, 2), (3, 3)]}, 3, 0, 3)
    assert capsys.readouterr().out == "1\n2\n3\n" and time.time.__name__ == "time"


def test_generators_are_followed_into_the_users_modules():
    helpers = types.ModuleType("helpers")
    source = "import numpy as np\nRNG = np.random.default_rng()\n"
    exec(source + "def pick(rng=None): return (rng or RNG).integers(5)", vars(helpers))
    assert "from RNG," in played(market(reporting(lambda ev: helpers.pick())))[1]
    right = market(reporting(lambda ev: helpers.pick(ev.rng)))
    assert played(right, 20) == (played(right, 20)[0], "")


def test_a_large_fleet_is_tried_once():
    made = []

    class Counted(Strategy):
        def start(self, ev):
            spy.send(None)

    def count():
        while True:
            made.append((yield))

    # A generator's frame is out of the check's reach, and so shows the trials too.
    (spy := types.SimpleNamespace(send=count().send)).send(None)
    counts = []
    for size in (1, 4):
        made.clear()
        played(market(Counted, size), 1)
        counts.append(len(made) - size)
    assert counts == [4, 4]


@pytest.mark.parametrize(
    "notes",
    [
        lambda scenario: solve(scenario).notes,
        lambda scenario: run(scenario, days=2).to_dict()["notes"],
        lambda scenario: compare(scenario, "underbid", days=2, replications=2).notes,
        lambda scenario: Study(scenario, 0, effort=0.05).notes(),
        lambda scenario: equilibrium(scenario, ["underbid"], days=2, turns=1).notes,
    ],
)
def test_every_command_carries_the_warning(notes):
    def choose_bid(self, ev):
        noise = qmc.Sobol(ev.periods).random(1)[0]
        return 0.9 * ev.truth + 0.1 * np.r_[0, noise / noise.sum()]

    scenario = load_scenario("example1")
    own = scenario.to_dict()["fleet"][0]
    fleet = [own, own | {"strategy": strategy(choose_bid=choose_bid), "name": "other"}]
    assert sum(UNFIXED in note for note in notes(scenario.replace({"fleet": fleet}))) == 1


@pytest.mark.slow
def test_rules_and_windows_are_tried_too():
    class Moody(PaymentRule):
        def __init__(self):
            self.bonus = np.random.default_rng().random()

        def settle(self, facts):
            return Payments(self.bonus)

    class Seasonal(PaymentRule):
        def settle(self, facts):
            return Payments(date.today().month)

    class Shaky(Window):
        def width(self, day):
            return 1 + np.random.default_rng().random()

    class Steady(Window):
        def width(self, day):
            return 1 / day

    assert "payment rule 'moody' acted differently" in played(paper(count=1, payments=Moody))[1]
    assert "reads the clock" in played(paper(count=1, payments=Seasonal))[1]
    assert "window 'shaky' acted differently" in played(paper(count=1, window=Shaky))[1]
    assert played(paper(count=1, window=Steady))[1] == ""
    with pytest.raises(InputError, match="reads the clock"):
        check_rule(Seasonal, "example1")


def test_the_contract_test_refuses_what_a_run_warns_of():
    with pytest.raises(StrategyError, match="reads the clock"):
        check_strategy(reporting(lambda ev: date.today().month % 2), "example1")
