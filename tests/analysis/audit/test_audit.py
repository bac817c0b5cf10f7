"""The whole audit: its parts, its words, its command and its plots."""

import json
import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from markets import PROFILES, overnight_fleet, paper
from typer.testing import CliRunner

from market_sim import InputError, audit, load_results, load_scenario, run, solve
from market_sim import standard_settlement as standard
from market_sim.analysis.audit import budget, learning
from market_sim.analysis.audit.game import Game
from market_sim.cli.app import app

QUICK = {"days": 40, "effort": 0.1}


def call(line):
    return CliRunner().invoke(app, f"audit {line}", catch_exceptions=False)


@pytest.mark.slow
def test_the_rest_of_the_theorem_on_the_papers_fleet():
    result = audit("paper", **QUICK)
    none, three, four = 6.593172781, 6.223873053, 6.095914225
    assert result.long_run.verdict == "holds"
    assert result.individual_rationality.utility == pytest.approx(three - four, abs=1e-8)
    assert result.efficiency.optimal_cost == pytest.approx(four, abs=1e-8)
    assert result.efficiency.cost_without_evs == pytest.approx(none, abs=1e-8)
    low, high = result.efficiency.system_cost_ci
    assert low < four < high
    assert result.budget.surplus == pytest.approx(none - four - 4 * (three - four), abs=1e-8)
    paid = sum(ev.day_ahead_payment for ev in solve("paper").evs)
    assert result.budget.payments == pytest.approx(paid)
    assert result.summary()[0].startswith("Holds: in the long run, EV 1 (profile-b-1) cannot gain")
    assert "0.31 $ or more" in result.summary()[1]  # 0.3093, rounded up
    assert "a deficit" in result.summary()[-1]
    assert audit("paper", **result.options).to_dict() == result.to_dict()


def test_example_1_in_full():
    result = audit("example1", **QUICK)
    assert result.individual_rationality.utility == pytest.approx(0.1)
    assert (result.budget.payments, result.budget.savings) == pytest.approx((-0.09, -0.09))
    assert result.long_run.sufficient_missed_deadline_cost == pytest.approx(10)
    unpaid = audit(load_scenario("example1", {"mechanism.payments": "none"}), **QUICK)
    assert unpaid.individual_rationality.utility == pytest.approx(0.19)
    assert (unpaid.budget.payments, unpaid.finite_horizon.gain) == pytest.approx((0, 0.81))
    assert any("Set mechanism.payments = full" in line for line in unpaid.summary())


@pytest.mark.slow
def test_the_optimum_is_that_of_the_true_habits_whatever_the_others_bid():
    own = paper("A", 1).to_dict()["fleet"][0]
    scenario = paper("A", 1).replace({"fleet": [own, own | {"strategy": "underbid:shift=3"}]})
    cost = audit(scenario, days=200, effort=0.1).efficiency
    assert cost.optimal_cost == pytest.approx(6.442644321, abs=1e-8)
    assert cost.system_cost_ci[0] > cost.optimal_cost


def test_false_alarms_that_outweigh_the_income_are_called_a_loss():
    result = audit(paper("A", 1, window="paper", gamma=0.51, penalty_scale=10), **QUICK)
    assert result.individual_rationality.utility_after_fines_ci[1] < 0
    assert any("loses money on average" in line for line in result.summary())


@pytest.mark.slow
def test_a_custom_rule_is_simulated_throughout():
    def no_fines_and_a_bonus(facts):
        return replace(standard(facts), day_ahead=facts.vcg_payment + 1, penalty=0)

    result = audit("example1", settlement=no_fines_and_a_bonus, days=100, effort=0.2)
    assert (result.long_run.verdict, result.long_run.gain) == ("violated", pytest.approx(1.9))
    assert result.finite_horizon.gain == pytest.approx(1.9)
    assert result.individual_rationality.utility == pytest.approx(1.1)
    assert result.budget.payments == pytest.approx(0.91, abs=0.06)
    assert audit("example1", settlement=standard, **QUICK).long_run.verdict == "holds"


def test_each_type():
    entry = paper("A", 1).to_dict()["fleet"][0]
    sure = entry | {"name": "sure", "deadline_pmf": PROFILES["E"]}
    fleet = [sure, entry | {"count": 0}, entry, sure | {"name": "twin"}]
    scenario = paper(missed_deadline_cost=0.05).replace({"fleet": fleet})
    result = audit(scenario, each_type=True, **QUICK)
    found = [(each.ev, each.count, each.long_run.verdict) for each in result.types]
    assert found == [(1, 2, "holds"), (2, 1, "violated")]
    assert "violated for 1, holds for 1. EV 2" in result.summary()[0]
    assert len(result.tables()["verdicts"]) == 2


@pytest.mark.slow
def test_day_types_add_up_and_the_printed_lie_can_be_pasted(tmp_path):
    changes = {
        "calendar.days": ["work", "work", "week end"],
        "day_types": {"work": {}, "week end": {}},
        "fleet.day_types": {"week end": {"deadline_pmf": PROFILES["A"]}},
    }
    scenario = paper("E", 1, information="sequential").replace(changes)
    (tmp_path / "kinds.toml").write_text(scenario.to_toml())
    result = audit(scenario, **QUICK)
    found = result.long_run
    assert (found.verdict, found.day_type) == ("violated", "week end")
    assert found.gain == pytest.approx(0.037277318 / 3, abs=1e-8)
    assert found.day_types["work"].verdict == "holds"
    assert [part.days for part in result.finite_horizon.day_types.values()] == [27, 13]

    shown = call(f"'{tmp_path / 'kinds.toml'}' --days 1 --effort 0.1 --details").stdout
    line = next(line for line in shown.splitlines() if '"fixed"' in line)
    lie = tomllib.loads(line)["strategy"]
    assert 'own [fleet.day_types."week end"] table' in shown
    lying = scenario.replace({"fleet.day_types.week end.strategy": lie})
    gain = run(lying, days=300).evs[0].mean_utility - run(scenario, days=300).evs[0].mean_utility
    assert gain == pytest.approx(found.gain)


def test_a_record_is_not_replayed_and_the_audit_says_so():
    scenario = paper("A", 1).replace({"deadlines.source": "replay", "fleet.recorded": [1, 1, 1]})
    result, drawn = audit(scenario, **QUICK), audit(paper("A", 1), **QUICK)
    assert result.finite_horizon == drawn.finite_horizon
    assert "recorded deadlines were not used" in result.notes[0]


@pytest.mark.slow
def test_a_large_fleets_payments_are_estimated_from_some_of_its_evs():
    scenario = overnight_fleet(24, samples=40, lossy=True)
    game = Game(scenario, 0, effort=0.04)
    found = budget.budget(game, 10)
    paid = sum(ev.day_ahead_payment for ev in solve(scenario).evs)
    assert found.evs_priced == 8
    assert found.payments_ci[0] < paid < found.payments_ci[1] < 1.5 * paid


def test_an_estimated_total_covers_at_about_its_rate():
    rng = np.random.default_rng(0)
    guesses = rng.gamma(2, size=80)
    values, covered = 0.8 * guesses + rng.normal(0, 0.2, 80), []
    for _ in range(1000):
        chosen = rng.permutation(80)[:12]
        total, reach = budget.estimated_total(values[chosen], guesses, chosen)
        covered.append(abs(total - values.sum()) <= reach)
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.slow
def test_the_command_prints_json_and_saves_every_plot(tmp_path, monkeypatch):
    monkeypatch.setattr(learning, "_LEARNING_DAYS", 100)
    monkeypatch.setattr(learning, "_CONTRACTS", 20)
    out = tmp_path / "out"
    result = call(f"example1 --days 40 --effort 0.1 --learn --json --out {out}")
    data = json.loads(result.stdout, parse_constant=pytest.fail)
    keys = {"verdict", "gain", "bid", "report_map", "sufficient_missed_deadline_cost"}
    assert keys <= set(data["long_run"])
    assert data["finite_horizon"]["days"] == 40
    assert data["finite_horizon"]["gain_ci"][0] <= data["finite_horizon"]["gain"]
    assert {path.stem for path in out.glob("*.png")} == {"lie", "horizons", "learning"}
    assert load_results(out).options["horizons"] == [3, 10, 40, 120]
    # The window narrows, and so does the gain.
    gains = [row["gain"] for row in data["horizons"] if row["window"] == "cdf"]
    assert gains[0] == pytest.approx(1.9) and 0 < gains[-1] < 1.9
    bids = {row["payments"]: row for row in data["learning"] if row["learner"] == "bid-learner"}
    assert list(bids) == ["full", "no-penalty", "vcg-only", "none", "marginal", "scoring"]
    assert all(math.isclose(sum(row["choices"].values()), 1) for row in bids.values())
    assert bids["no-penalty"]["gain"] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ev": 5}, "ev = 5"),
        ({"days": 0}, "days = 0"),
        ({"days": 10**6}, "1 to 100,000"),
        ({"seed": -1}, "seed = -1"),
        ({"effort": 0}, "effort = 0"),
        ({"effort": math.nan}, "effort = nan"),
        ({"horizons": 30}, "horizons = 30"),
        ({"horizons": [30, 0]}, "horizon = 0"),
        ({"horizons": range(1, 99)}, "limit of 50"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        audit("paper", **options)


def test_the_command_exits_2_on_bad_input():
    result = call("--set fleet.count=0")
    assert (result.exit_code, "no EVs" in result.stderr) == (2, True)
