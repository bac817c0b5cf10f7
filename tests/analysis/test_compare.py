import json

import numpy as np
import pytest
from markets import overnight_fleet, paper
from typer.testing import CliRunner

from market_sim import Strategy, compare, solve
from market_sim.analysis.statistics import rare_cost_interval, share_interval
from market_sim.cli.app import app
from strategies.shifting import Overbid


def test_an_unfined_lie_gains_its_change_in_contribution():
    lone = paper("A", 1, information="sequential")
    lie = "fixed:bid=[0.2,0.4,0,0.4,0],report_map=[1,2,2,4,4]"
    result = compare(lone, [lie], days=200, replications=5)
    honest, score = result.strategies
    assert (honest.name, honest.gain, honest.gain_ci) == ("truthful", 0, (0, 0))
    assert score.gain == pytest.approx(0.037277318, abs=1e-8)
    assert 0.037 < score.gain_ci[0] <= score.gain <= score.gain_ci[1] < 0.038
    assert sum(score.parts.values()) == pytest.approx(score.mean_utility)
    assert "beats telling the truth" in result.summary()[0]


def test_strategies_meet_the_same_deadlines():
    class Twin(Strategy):
        def choose_report(self, ev, deadline):
            ev.rng.random()
            return deadline

    twin = compare(paper(payments="none"), Twin, days=50, replications=4, ev=3).strategies[1]
    assert twin.gain == twin.system_cost_change == 0


@pytest.mark.slow
def test_jobs_change_no_number_even_for_a_local_class():
    class Dice(Strategy):
        def choose_report(self, ev, deadline):
            return int(ev.rng.integers(deadline + 1))

    one, three = (compare("paper", ["dice"], days=40, replications=5, jobs=n) for n in (1, 3))
    assert one.to_dict() == three.to_dict()
    assert all(table.equals(three.tables()[name]) for name, table in one.tables().items())


def test_a_sampled_gain_carries_its_sampling_error():
    scenario = overnight_fleet(3, periods=5, seed=3)
    lying = scenario.replace({"fleet.1.strategy": "underbid"})
    true = solve(lying).evs[0].expected_utility - solve(scenario).evs[0].expected_utility
    sampled = compare(scenario.replace({"solver.samples": 30}), "underbid", days=20, replications=3)
    score = sampled.strategies[1]
    assert not sampled.exact
    assert score.gain != pytest.approx(true)
    assert score.gain_ci[0] < true < score.gain_ci[1]


@pytest.mark.parametrize("chance", [0.01, 0.05, 0.3, 0.9])
def test_intervals_for_rare_fines_cover_their_mean(chance):
    rng = np.random.default_rng(0)
    runs = (rng.random((500, 20)) < chance) * rng.exponential(100, (500, 20))
    ends = np.array([rare_cost_interval(costs, unseen=50) for costs in runs])
    assert ((ends[:, 0] <= 100 * chance) & (100 * chance <= ends[:, 1])).mean() >= 0.94


def test_no_fine_seen_is_not_read_as_no_risk():
    assert share_interval(0, 20) == pytest.approx((0, 1 - 0.025 ** (1 / 20)))
    score = compare("paper", "greedy:stay_inside=true", days=100).strategies[1]
    assert score.fined_runs == 0
    assert score.gain_ci[0] < score.gain_before_fines_ci[0] - 0.001


@pytest.mark.parametrize("declared", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_miss_too_rare_to_be_seen_is_not_read_as_a_gain(declared):
    class Undeclared(Overbid):
        def choose_report(self, ev, deadline):
            return super().choose_report(ev, deadline)

    lie = (Overbid if declared else Undeclared)(share=0.0001)
    score = compare("paper", lie, days=100, replications=5).strategies[1]
    true = -10 * 0.0001 * (1 - 0.529)  # the bid itself moves the pay by a hundredth of that
    assert score.missed_deadlines == 0
    assert score.gain_ci[0] < 0.99 * true < score.gain_ci[1] + 1e-5 < 0


def test_a_key_that_the_window_does_not_use_is_noted():
    result = compare(paper(gamma=2), [], days=5, replications=2)
    assert "gamma has no effect on the calibrated window" in result.summary()[-1]


def test_two_strategies_with_one_name_are_told_apart():
    def leaving_by(period):
        class Leave(Strategy):
            def choose_report(self, ev, deadline):
                return min(deadline, period)

        return Leave

    result = compare(paper(payments="none"), [leaving_by(1), leaving_by(3)], days=9, replications=2)
    assert [score.name for score in result.strategies] == ["truthful", "leave #1", "leave #2"]
    assert result.tables()["running"]["name"].nunique() == 3


def test_the_command_tries_a_plugins_strategies_after_the_lie_that_pays(tmp_path):
    plugin = tmp_path / "mine.py"
    plugin.write_text(
        "from market_sim import Strategy\n"
        "from strategies.greedy import Greedy\n"
        "class Brief(Strategy):\n"
        "    def choose_report(self, ev, deadline): return min(deadline, 1)\n"
        "class Needy(Strategy):\n"
        "    period: int\n"
        "    def choose_report(self, ev, deadline): return min(deadline, self.period)\n"
    )
    words = ["compare", "--plugin", str(plugin), "--days", "20", "--replications", "2", "--json"]
    done = CliRunner().invoke(app, words)
    *_, paying, own = json.loads(done.stdout)["strategies"]
    assert (paying["name"], own["name"]) == ("overbid:share=0.5,reports=truthful", "brief")
    assert paying["gain_ci"][0] > 0
    assert "needy is left out" in done.stderr


def test_a_rule_with_no_fines_has_no_chance_of_one():
    scoring = paper().replace({"mechanism.payments": "scoring"})
    found = compare(scoring, "overbid", days=10, replications=3)
    assert {tuple(each.fined_share_ci) for each in found.strategies} == {(0, 0)}
