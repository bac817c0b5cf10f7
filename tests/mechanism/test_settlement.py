"""The ledger against the payment rule, worked out again day by day."""

import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from markets import battery_market, paper, seeds, stepped_market

from market_sim import (
    InputError,
    Payments,
    Plan,
    Schedule,
    compare,
    optimal_plan,
    run,
    solve,
    standard_settlement,
)
from market_sim.runtime.errors import SolverError

LIAR = {"name": "fixed", "bid": [0.1, 0.1, 0.1, 0.1, 0.6], "report_map": [2, 1, 1, 4, 1]}


@pytest.mark.parametrize("payments", ["full", "no-penalty", "vcg-only", "none"])
@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_every_entry_of_the_ledger(payments, information):
    terms = {"payments": payments, "information": information, "energy_value": 5}
    scenario = paper("A", 2, **terms).replace({"fleet.strategy": LIAR})
    quoted = solve(scenario).evs[0]
    rows = run(scenario, days=120, ledger=True).ledger.to_frame().query("ev == 1")
    counts = [0] * 6
    for row in rows.itertuples():
        counts[row.report] += 1
        gap = max(abs(n / row.day - p) for n, p in zip(counts, [0, *LIAR["bid"]], strict=True))
        outside = gap >= math.sqrt(math.log(1200 * row.day * (row.day + 1)) / (2 * row.day))
        paid = quoted.day_ahead_payment if payments != "none" else 0
        if payments in ("full", "no-penalty"):
            paid += 0.005 * (quoted.expected_charge_kwh - row.charge_kwh)
        if payments == "full" and outside:
            paid -= 0.01 * row.day**1.5
        own = -10 if row.report > row.deadline else 0.005 * row.charge_kwh
        assert row.report == LIAR["report_map"][row.deadline - 1]
        assert (row.outside, row.utility) == (outside, pytest.approx(paid + own))
    assert 0 < rows["outside"].sum() < 120
    assert rows["missed"].any()
    assert rows["charge_kwh"].any()


markets = st.one_of(
    st.builds(stepped_market, seeds, st.sampled_from(["announced", "sequential"])),
    st.builds(battery_market, seeds, st.just(False), st.just(False)),
)


@pytest.mark.slow
@given(markets)
def test_a_truthful_ev_earns_its_contribution_every_day_and_it_is_never_negative(scenario):
    try:
        quoted = solve(scenario).evs
    except SolverError:
        assume(False)
    days = run(scenario, days=25, ledger=True).ledger.to_frame()
    for number, ev in enumerate(quoted, 1):
        assert ev.expected_utility >= 0
        own = days[(days["ev"] == number) & ~days["fined"]]
        assert own["utility"].to_numpy() == pytest.approx(ev.expected_utility, abs=1e-12)


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_when_all_are_truthful_cost_tends_to_the_optimum_and_true_ups_to_zero(information):
    played = run(paper(information=information), days=40_000, ledger=True)
    days = played.ledger.to_frame()
    for _, own in days.groupby("ev"):
        assert abs(own["true_up"].mean()) < 4 * own["true_up"].sem()
    assert played.mean_system_cost == pytest.approx(
        played.expected_cost, abs=4 * own["system_cost"].sem()
    )


def test_a_settlement_rule_of_ones_own():
    def flat_fine(facts):
        usual = standard_settlement(facts)
        return Payments(usual.day_ahead, usual.true_up, 2.0 * facts.outside)

    ev = run(paper().replace({"fleet.strategy": "greedy"}), days=100, settlement=flat_fine).evs[0]
    assert ev.penalty_days > 50
    assert ev.parts["penalty"] == pytest.approx(-2 * ev.penalty_days / 100)
    score = compare("paper", "greedy", days=50, replications=3, settlement=flat_fine).strategies[1]
    assert -2 < score.gain < -1


@pytest.mark.parametrize(
    "rule", [lambda f: 3, lambda f: Payments(np.ones(9)), lambda f: Payments(np.nan)]
)
def test_a_broken_settlement_rule_is_named(rule):
    with pytest.raises(InputError, match="settlement rule failed from day 1"):
        run(days=2, settlement=rule)


class Idle(Plan):
    def schedule(self, reports, coins):
        stored = np.zeros((*reports.shape, self.problem.periods))
        return Schedule(stored[..., -1], stored.sum(axis=1), lambda: stored)

    def charge_by_report(self, ev):
        return np.zeros(self.problem.periods + 1)


def test_a_solver_of_ones_own():
    def never_store(problem, bids):
        plain = optimal_plan(problem, np.eye(6)[[0] * len(bids)])
        return Idle(problem, bids, plain.dispatch_kwh, plain.expected_cost)

    played = run(days=10, solver=never_store)
    assert played.mean_system_cost == pytest.approx(6.593172781)
    assert played.evs[0].mean_utility == pytest.approx(0, abs=1e-12)
