"""The `scoring` rule, through `solve` and `run`."""

import math

import numpy as np
import pytest
from markets import overnight_fleet, paper, with_needs
from matplotlib.figure import Figure
from typer.testing import CliRunner

from market_sim import Payments, Scenario, load_scenario, run, solve
from market_sim.analysis.audit.study import Study
from market_sim.cli.app import app

LIAR = {"name": "fixed", "bid": [0.1, 0.1, 0.1, 0.1, 0.6], "report_map": [0, 1, 4, 4, 5]}
SCORING = {"mechanism.payments": "scoring"}


def tariff(scenario, ev=0):
    return np.array(solve(scenario).evs[ev].utility_by_report)


@pytest.mark.parametrize(
    ("profile", "count", "utility"),
    [
        ("A", 1, [-0.181199468, -0.166590720, 0.064169, 0.064169, 0.173570412, 0.173570412]),
        ("B", 1, [-0.190986468, -0.176377720, 0.054382, 0.054382, 0.163783412, 0.201760412]),
        ("B", 2, [-0.138593748, -0.123985, 0.005714313, 0.005714313, 0.175219390, 0.213196390]),
    ],
)
def test_the_tariff_on_the_papers_grid(profile, count, utility):
    solution = solve(paper(profile, count, payments="scoring"))
    assert solution.to_dict()["evs"][-1]["utility_by_report"] == pytest.approx(utility, abs=1e-9)
    table = solution.tables()["tariff"].query("ev == 1")
    assert table["utility"].tolist() == pytest.approx(utility, abs=1e-9)
    assert table["utility"] @ table["bid"] == pytest.approx(solution.evs[0].expected_utility)


def test_other_rules_have_no_tariff():
    solution = solve("paper")
    assert "utility_by_report" not in solution.to_dict()["evs"][0]
    assert "tariff" not in solution.tables()


@pytest.mark.parametrize(
    ("bid", "gain"), [([0.12, 0.12, 0.2, 0.28, 0.28], -0.0021916), ([0, 0, 0, 0, 1], -0.059852021)]
)
def test_overbids_lose(bid, gain):
    honest = paper("A", 1, payments="scoring")
    liar = honest.replace({"fleet.strategy": {"name": "fixed", "bid": bid}})
    assert (tariff(liar) - tariff(honest))[1:].mean() == pytest.approx(gain, abs=1e-9)


def with_day_types(scenario):
    data = scenario.to_dict()
    data["calendar"] = {"days": ["work", "work", "rest"]}
    data["day_types"] = {"work": {}, "rest": {"demand_kwh": [20, 30, 40, 70, 70]}}
    data["fleet"][0]["day_types"] = {"rest": {"absent": 0.4}}
    return Scenario.from_dict(data)


RECORD = [[5, 5, 0, 2, 1, 4, 3] * 6, [1] * 42]
MARKETS = {
    "stepped": lambda: paper("B", 3),
    "sequential": lambda: paper("B", 3, information="sequential"),
    "continuous": lambda: paper("C", 2).replace({"fleet.charge_step_kwh": None}),
    "sampled": lambda: overnight_fleet(5, 6, 30, lossy=True),
    "correlated": lambda: paper("B", 3).replace({"deadlines.correlation": 0.8}),
    "replayed": lambda: paper("B", 2).replace(
        {"deadlines.source": "replay", "fleet.recorded": RECORD}
    ),
    "day types": lambda: with_day_types(paper("B", 2)),
    "real batteries": lambda: with_needs(overnight_fleet(3, 4, lossy=True), 1),
    "lying": lambda: paper("A", 2, energy_value=5).replace({"fleet.strategy": LIAR}),
}


@pytest.mark.parametrize("name", MARKETS)
def test_each_day_pays_the_tariff_whatever_the_others_report(name):
    scenario = MARKETS[name]().replace(SCORING)
    ledger = run(scenario, days=42, ledger=True).ledger
    days = ledger.to_frame()
    assert ledger.worst_day.tolist() == days.groupby("ev")["utility"].min().tolist()
    offered = solve(scenario).tables()["tariff"].rename(columns={"utility": "offered"})
    days = days.astype({"day_type": str}).merge(offered, on=["ev", "day_type", "report"])
    assert len(days) == 42 * len(scenario.evs)
    assert not days["fined"].any()
    assert days["missed"].any() == (name == "lying")
    forfeit = days["missed"] * (10 + scenario.mechanism.energy_value / 1000 * days["charge_kwh"])
    assert days["utility"].to_numpy() == pytest.approx(days["offered"] - forfeit, abs=1e-12)
    assert days["utility"].nunique() > 2


@pytest.mark.parametrize(
    "name",
    [
        "stepped",
        "sequential",
        "day types",
        "real batteries",
        pytest.param("sampled", marks=pytest.mark.slow),
    ],
)
def test_the_honest_mean_is_that_of_the_papers_rule(name):
    scenario = MARKETS[name]()
    solution = solve(scenario.replace(SCORING))
    table = solution.tables()["tariff"]
    shares = table["day_type"].map(scenario.day_shares)
    mean = (table["utility"] * table["bid"] * shares).groupby(table["ev"]).sum()
    assert mean.tolist() == pytest.approx([ev.expected_utility for ev in solution.evs])
    for own, ev in zip(mean, solve(scenario).evs, strict=True):
        assert own == pytest.approx(ev.expected_utility, abs=1e-9 + 2 * ev.expected_utility_error)


def test_under_sequential_an_underbid_still_pays():
    honest = paper("A", 1, payments="scoring", information="sequential")
    gains = []
    for reports in ([1, 1, 1, 4, 5], [1, 1, 3, 3, 5], [1, 1, 1, 1, 5], [1, 2, 2, 4, 4]):
        bid = np.bincount(reports, minlength=6)[1:] / 5
        liar = honest.replace({"fleet.strategy": {"name": "fixed", "bid": bid}})
        gains.append(tariff(liar)[reports].mean() - tariff(honest)[1:].mean())
    assert max(gains) > 0.01


def test_a_report_that_can_break_a_ban_is_no_better_than_being_late():
    scenario = load_scenario("example1", SCORING)
    solution = solve(scenario)
    assert solution.evs[0].utility_by_report == pytest.approx([-8 - 100 - 1, -8, 2])
    assert "can break a ban" in solution.notes[0]
    absent = scenario.replace({"fleet.strategy": {"name": "fixed", "report_map": [0, 0]}})
    result = run(absent, days=3)
    assert (result.evs[0].mean_utility, result.mean_system_cost) == (pytest.approx(-109), math.inf)


def test_the_pictures():
    scenario = with_day_types(paper("B", 2, payments="scoring"))
    solution, axes = solve(scenario), Figure().subplots()
    solution.plot("tariff", ax=axes)
    line = axes.get_lines()[-1]
    assert line.get_ydata() == pytest.approx(solution.day_types["work"].evs[0].utility_by_report)
    assert line.get_label().endswith("and 1 alike")
    result, axes = run(scenario, days=30), Figure().subplots()
    result.plot("prices", ax=axes)
    mean = result.tables()["prices"].query("day_type == 'work'").groupby("period")["price"].mean()
    assert axes.patches[-1].get_data().values == pytest.approx(mean.to_numpy())


def test_the_command_line_shows_the_tariff():
    shown = CliRunner().invoke(app, "solve --details --set mechanism.payments=scoring").output
    rows = shown.split("Utility by report")[1]
    assert "and 3 more" in rows
    assert all(f"{value:.6g}" in rows for value in tariff(paper(payments="scoring")))


def test_a_user_could_have_written_it():
    def settlement(facts):
        cost = np.take_along_axis(facts.cost_by_report, facts.reports.T, axis=1).T
        energy = facts.expected_worth - facts.worth
        return Payments(facts.vcg_payment, energy + facts.expected_cost - cost)

    own, ours = run("paper", settlement=settlement), run(paper(payments="scoring"))
    assert own.evs[2].parts == pytest.approx(ours.evs[2].parts)


def test_on_a_sample_the_audit_gives_what_the_tariff_pays_and_a_loss_is_noted():
    market = overnight_fleet(8, periods=4, samples=6).replace({"grid.reserve_price": 5000})
    contributions = np.array([ev.expected_utility for ev in solve(market).evs])
    solution = solve(market.replace(SCORING))
    utilities = np.array([ev.expected_utility for ev in solution.evs])
    worst = int(utilities.argmin())
    assert utilities[worst] < 0 <= contributions[worst]
    assert any("expect to lose money" in note for note in solution.notes)
    errors = np.array([ev.expected_utility_error for ev in solution.evs])
    assert (np.abs(utilities - contributions) <= errors + 1e-9).all()

    scoring, full = (Study(each, worst, effort=0.1) for each in (market.replace(SCORING), market))
    assert scoring.rationality().utility == pytest.approx(utilities[worst], abs=1e-6)
    less = full.budget().payments - scoring.budget().payments
    assert less == pytest.approx((contributions - utilities).sum(), abs=1e-6)
