"""The paper's table and Example 1, against values found by exhaustive search."""

import pytest
from markets import paper, plan_of

from market_sim import load_scenario, run, solve

NO_EVS = 6.593172781
COSTS = {  # q* for one to four EVs
    ("announced", "A"): (6.531395160, 6.442644321, 6.354183845, 6.262352912),
    ("announced", "B"): (6.470769761, 6.353158902, 6.223873053, 6.095914225),
    ("announced", "C"): (6.474902798, 6.371325981, 6.246445493, 6.138659517),
    ("announced", "D"): (6.429086467, 6.259207852, 6.093179155, 5.927198032),
    ("announced", "E"): (6.383392781, 6.173612781, 5.963832781, 5.754052781),
    ("sequential", "A"): (6.568672478, 6.549746174, 6.519638416, 6.486472760),
    ("sequential", "B"): (6.495663195, 6.414530682, 6.326959315, 6.233728049),
    ("sequential", "C"): (6.501912915, 6.421953158, 6.337919809, 6.247904527),
    ("sequential", "D"): (6.461664698, 6.327154369, 6.192992134, 6.057060143),
    ("sequential", "E"): (6.383392781, 6.173612781, 5.963832781, 5.754052781),
}


@pytest.mark.parametrize(("information", "profile"), COSTS)
def test_expected_costs(information, profile):
    found = [plan_of(paper(profile, n, information=information)).expected_cost for n in range(5)]
    assert found == pytest.approx([NO_EVS, *COSTS[information, profile]], abs=1e-8)


@pytest.mark.parametrize("information", ["announced", "sequential"])
def test_eight_evs_clear_exactly_and_are_paid_alike(information):
    solution = solve(paper(count=8, information=information))
    seven = plan_of(paper(count=7, information=information)).expected_cost
    assert solution.exact
    assert len({ev.day_ahead_payment for ev in solution.evs}) == 1
    assert solution.evs[7].expected_utility == pytest.approx(seven - solution.expected_cost)


@pytest.mark.parametrize("information", ["announced", "sequential"])
@pytest.mark.parametrize(
    ("payments", "p", "bid", "reports", "utility", "cost"),
    [
        ("none", 0.21, 0.21, [1, 2], 0, 2),
        ("none", 0.21, 0.19, [1, 2], 0.21, 2.1),
        ("none", 0.19, 0.19, [1, 2], 0.19, 1.9),
        ("none", 0.19, 0.19, [1, 1], 1, 10),
        ("full", 0.19, 0.19, [1, 2], 0.1, 1.9),
    ],
)
def test_example_1(information, payments, p, bid, reports, utility, cost):
    # A hundred replayed days hold each deadline exactly as often as its chance.
    early = round(100 * p)
    record = [1 if day * early % 100 < early else 2 for day in range(100)]
    changes = {
        "mechanism.payments": payments,
        "mechanism.information": information,
        "deadlines.source": "replay",
        "fleet.recorded": record,
        "fleet.deadline_pmf": [p, 1 - p],
        "fleet.strategy": {"name": "fixed", "bid": [bid, 1 - bid], "report_map": reports},
    }
    played = run(load_scenario("example1", changes))
    assert played.evs[0].mean_utility == pytest.approx(utility, abs=1e-12)
    assert played.mean_system_cost == pytest.approx(cost, abs=1e-12)


def test_example_1_day_ahead_payment():
    assert solve("example1").evs[0].day_ahead_payment == pytest.approx(-0.09)


@pytest.mark.parametrize(
    ("bid", "utility"),
    [([0.2, 0.4, 0, 0.4, 0], 0.061777621), ([0.2, 0.39, 0.01, 0.39, 0.01], 0.024500303 + 0.035413)],
)
def test_an_underbid_pays_under_sequential_information(bid, utility):
    honest = paper("A", 1, information="sequential")
    lying = honest.replace({"fleet.strategy": {"name": "fixed", "bid": bid}})
    assert solve(honest).evs[0].expected_utility == pytest.approx(0.024500303, abs=1e-8)
    assert solve(lying).evs[0].expected_utility == pytest.approx(utility, abs=1e-6)
