"""The scorecard, against audits of each rule and against exact values."""

import json

import numpy as np
import pytest
from drawn import figure_of
from markets import paper
from typer.testing import CliRunner

from market_sim import (
    InputError,
    PaymentRule,
    Payments,
    audit,
    load_results,
    load_scenario,
    report,
    run,
    scorecard,
    sweep,
)
from market_sim.cli.app import app
from market_sim.dispatch.announced import AnnouncedPlan
from market_sim.output.plots import scorecard as plots

QUICK = {"days": 40, "effort": 0.1}
VCG = ["full", "no-penalty", "scoring"]
TOLL = """from market_sim import PaymentRule, Payments
class Toll(PaymentRule):
    amount: float = 0.25
    def settle(self, facts):
        return Payments(facts.vcg_payment, 0, self.amount * facts.outside)
"""


@pytest.mark.slow
def test_each_row_is_that_rules_audit_from_fewer_solves(monkeypatch):
    solves, solve = [], AnnouncedPlan.__init__
    monkeypatch.setattr(AnnouncedPlan, "__init__", lambda *a: solves.append(1) or solve(*a))
    card = scorecard(paper("B", 2), VCG, **QUICK)
    shared = len(solves)
    for row in card.rules:
        alone = audit(paper("B", 2, payments=row.name), **QUICK)
        assert (row.verdict, row.long_run_gain) == (alone.long_run.verdict, alone.long_run.gain)
        assert row.finite_horizon_gain == alone.finite_horizon.gain
        assert row.honest_utility == alone.individual_rationality.utility_after_fines
        assert row.iso_surplus == alone.budget.surplus
    assert shared < 0.8 * (len(solves) - shared)
    full, _, scoring = card.rules
    assert full.worst_day_utility == pytest.approx(scoring.honest_utility)
    assert scoring.worst_day_utility == pytest.approx(-0.123985000, abs=1e-8)
    assert card.summary()[0].startswith('Under "scoring", honesty is best over a contract of any')


@pytest.mark.slow
def test_the_share_fined_is_that_of_a_closed_form():
    """On day 2 the paper's window is √(0.51 ln 2 / 2) = 0.42 wide: two like reports of a fair coin
    leave it, and two unlike ones do not."""
    coin = {"fleet.deadline_pmf": [0.5, 0, 0, 0, 0.5]}
    scenario = paper(count=2, window="paper", gamma=0.51).replace(coin)

    class Undeclared(PaymentRule):
        def settle(self, facts):
            return Payments(penalty=facts.outside)

    rows = scorecard(scenario, ["full", Undeclared], days=2, effort=0.3).rules
    for row in rows:
        assert row.honest_fined_share_ci[0] < 0.5 < row.honest_fined_share_ci[1]
    assert rows[0].honest_fined_share == pytest.approx(0.5, abs=0.06)
    assert rows[1].worst_day_utility == pytest.approx(-1, abs=0.011)


def test_a_rule_that_cannot_run_does_not_cost_the_others():
    needed = {
        "grid.generator_schedules": [{"kwh": [1, 0], "cost": 0}],
        "grid.reserve_price": np.inf,
    }
    scenario = load_scenario("example1", needed | {"fleet.deadline_pmf": [0, 1]})
    card = scorecard(scenario, ["full", "none"], **QUICK)
    assert [row.verdict for row in card.rules][:1] == ["unavailable"]
    assert card.rules[1].iso_surplus == np.inf
    assert "full cannot run here: the market is infeasible without EV" in card.notes[0]
    with pytest.raises(InputError, match="infeasible without EV"):
        scorecard(scenario, "full")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rules": "scoreing"}, "did you mean 'scoring'"), ({"rules": []}, "give 1 to 50")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        scorecard("paper", **options)


@pytest.mark.slow
def test_the_command_includes_a_plugins_rule_and_saves_reports_and_sweeps(tmp_path):
    (plugin := tmp_path / "mine.py").write_text(TOLL)
    line = f"scorecard example1 --days 30 --effort 0.05 --plugin '{plugin}'"
    shown = CliRunner().invoke(app, f"{line} --out '{tmp_path / 'out'}'", catch_exceptions=False)
    assert "toll" in shown.stdout and (tmp_path / "out" / "scorecard.png").exists()
    saved = load_results(tmp_path / "out")
    names = ["full", "no-penalty", "vcg-only", "none", "marginal", "scoring", "toll"]
    assert saved.tables()["rules"]["name"].tolist() == names
    assert "--rule toll" in report(tmp_path / "out").read_text("utf-8")
    alone = CliRunner().invoke(app, f"{line} --rule toll --json", catch_exceptions=False)
    assert json.loads(alone.stdout)["rules"] == saved.to_dict()["rules"][-1:]
    file = {"format": 1, "command": "scorecard", "scenario": "example1"}
    file |= {"set": {"rules": ["scoring", "toll:amount=9"], "days": 30, "effort": 0.05}}
    table = sweep(file | {"axes": {"mechanism.missed_deadline_cost": [1, 20]}}, jobs=1).table
    assert table.query("rule == 'scoring'")["verdict"].tolist() == ["violated", "holds"]


@pytest.mark.slow
def test_the_spread_of_an_honest_day_is_that_of_the_ledger():
    kinds = {"calendar.days": ["a", "a", "b"], "day_types": {"a": {}, "b": {}}}
    kinds |= {"fleet.day_types.b.deadline_pmf": [0.6, 0.1, 0.1, 0.1, 0.1]}
    market = paper("A", 1, energy_value=30).replace(kinds)
    card = scorecard(market, ["scoring", "vcg-only"], days=300, effort=0.1)
    for score in card.rules:
        days = run(market.replace({"mechanism.payments": score.name}), days=9000, ledger=True)
        seen, (low, high) = days.tables()["ledger"].utility.std(), score.honest_day_sd_ci
        assert score.honest_day_sd == pytest.approx(seen, rel=0.06) != 0
        assert (low == high) == (score.name == "scoring")
    assert scorecard(paper("A", 1), "no-penalty", days=9, effort=0.1).rules[0].honest_day_sd == 0


@pytest.mark.slow
def test_under_scoring_the_spread_is_exact_and_the_figure_shows_it():
    market = paper("A", 1, payments="scoring")
    by_report = run(market, days=100, ledger=True).tables()["ledger"].groupby("report").utility
    mean, spread = by_report.mean().mean(), by_report.mean().std(ddof=0)  # five equal chances
    card = scorecard(market, "scoring", days=9, effort=0.1)
    assert card.to_dict()["rules"][0]["honest_day_sd"] == pytest.approx(spread, abs=1e-12)
    marks = figure_of(plots.scorecard, card.tables()["rules"]).axes[1].collections
    (band,) = (each for each in marks if "spread" in each.get_label())
    assert band.get_segments()[0][:, 0] == pytest.approx([mean - spread, mean + spread])
