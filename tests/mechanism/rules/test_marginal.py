"""The `marginal` rule, and the prices that `run` shows."""

import numpy as np
import pytest
from markets import overnight_fleet, paper, with_needs

from market_sim import (
    MarketModel,
    Payments,
    Plan,
    Scenario,
    compare,
    load_scenario,
    optimal_plan,
    run,
)
from market_sim.analysis import tariffs
from market_sim.analysis.audit.study import Study
from market_sim.runtime.errors import SolverError

MARGINAL = {"mechanism.payments": "marginal"}


def test_a_day_worked_out_by_hand():
    """With no generator, the EV buys 5 kWh at 20 $/MWh, and sells the 3.6 that are left at 100."""
    grid = {"demand_kwh": [10, 10], "reserve_price": [20, 100]}
    grid |= {"generator_price": 1, "generator_max_kwh": 0}
    ev = {"capacity_kwh": 4, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    fleet = [ev | {"deadline_pmf": [0, 1]}]
    result = run(Scenario.from_dict({"grid": grid, "fleet": fleet}).replace(MARGINAL), days=2)
    assert result.tables()["prices"]["price"].tolist() == pytest.approx([20, 100] * 2, abs=1e-3)
    earned = {"true_up": 3.6 * 0.1 - 5 * 0.02}
    parts = dict.fromkeys(result.evs[0].parts, 0) | earned
    assert result.evs[0].parts == pytest.approx(parts, abs=1e-6)


def test_the_rounding_of_prices_is_no_gain():
    """The EV sets the price at which it trades, so it earns 0 whatever it says."""
    grid = {"demand_kwh": [14, 3, 11], "generator_price": [103, 82, 77], "reserve_price": 176}
    ev = {"capacity_kwh": 20, "initial_kwh": 8, "need_kwh": 9, "need_value": 100, "wear_cost": 10}
    ev |= {"arrival": 2, "deadline_pmf": [0, 0, 1], "charge_efficiency": 0.9, "power_kw": 3}
    terms = {"payments": "marginal", "energy_value": 0}
    market = Scenario.from_dict({"grid": grid, "fleet": [ev], "mechanism": terms})
    study = Study(market, 0, days=10, effort=0.1)
    assert (study.long_run.verdict, study.long_run.gain) == ("undecided", 0)
    assert study.finite_horizon.gain == 0
    (_, lie) = compare(market, "underbid", days=10, replications=2).strategies
    assert lie.settled and lie.gain_ci[0] < 0 < lie.gain_ci[1] < 1e-4


WEEK = {"calendar": {"days": ["a", "b", "b"]}, "day_types": {"a": {}, "b": {"reserve_price": 45}}}
MARKETS = {
    "stepped": lambda: paper("B", 3),
    "sequential": lambda: paper("B", 3, information="sequential"),
    "sampled": lambda: overnight_fleet(6, 6, 20, lossy=True),
    "day types": lambda: paper("B", 2, information="sequential").replace(WEEK),
    "correlated": lambda: paper("B", 3).replace({"deadlines.correlation": 0.8}),
    "replayed": lambda: paper("B", 1).replace(
        {"deadlines.source": "replay", "fleet.recorded": [[5, 0, 2, 1, 4] * 4]}
    ),
    "real batteries": lambda: with_needs(overnight_fleet(3, 4, lossy=True), 1),
    "bans": lambda: load_scenario("example1"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MARKETS)
def test_it_pays_the_prices_of_the_table_and_steps_agree_with_blocks(name, monkeypatch):
    scenario, flows = MARKETS[name]().replace(MARGINAL), {}

    def watch(facts):
        flows[facts.day[0, 0], facts.expected_cost] = facts.flows_kwh[0]
        return Payments()

    stepped, watched = (
        MarketModel(scenario, seed=3, ledger=True, settlement=rule) for rule in (None, watch)
    )
    for _ in range(20):
        stepped.step()
        watched.step()
    monkeypatch.setattr(tariffs, "_BLOCK_CELLS", 1)
    tables = run(scenario, days=20, seed=3, ledger=True).tables()
    prices = tables["prices"]["price"].to_numpy().reshape(20, 1, -1) / 1000
    due = (np.array(list(flows.values())) * prices).sum(axis=2).ravel()
    assert np.abs(due).max() > 0.01
    assert tables["ledger"]["true_up"].to_numpy() == pytest.approx(due, abs=1e-12)
    assert tables["ledger"].equals(stepped.ledger.to_frame())


def test_a_long_run_keeps_the_prices_of_ten_years_and_a_ledger_keeps_all():
    short, whole = (
        run("example1", days=5000, ledger=kept).tables()["prices"] for kept in (False, True)
    )
    assert (short["day"].max(), whole["day"].max()) == (3660, 5000)
    assert short.equals(whole[: len(short)])


class Unpriced(Plan):
    def __init__(self, problem, bids):
        self.plan = optimal_plan(problem, bids)
        super().__init__(problem, bids, self.plan.dispatch_kwh, self.plan.expected_cost)

    def schedule(self, reports, coins):
        return self.plan.schedule(reports, coins)

    def charge_by_report(self, ev):
        return self.plan.charge_by_report(ev)


def test_a_users_plan_without_prices_serves_every_rule_but_this_one():
    scoring = paper("B", 2, payments="scoring")
    result = run(scoring, days=30, solver=Unpriced)
    assert result.evs[0].parts == pytest.approx(run(scoring, days=30).evs[0].parts)
    assert "prices" not in result.tables()
    with pytest.raises(SolverError, match="Unpriced has no prices"):
        run(paper(payments="marginal"), days=3, solver=Unpriced)
