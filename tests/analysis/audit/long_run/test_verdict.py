"""The long-run verdict, against the reference values and against trying everything."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from markets import battery_market, bids_of, paper, plan_of, seeds, stepped_market

from market_sim import InputError, Payments, audit, load_scenario, optimal_plan, standard_settlement
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.long_run import proof
from market_sim.analysis.audit.long_run.verdict import long_run
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.runtime.errors import InfeasibleError

structures = st.sampled_from(["announced", "sequential"])


def verdict(scenario, effort=0.2, **options):
    return long_run(Payoffs(Game(scenario, 0, effort=effort, **options)))[0]


def example1(p, **mechanism):
    changes = {f"mechanism.{key}": value for key, value in mechanism.items()}
    return load_scenario("example1", changes | {"fleet.deadline_pmf": [p, 1 - p]})


@pytest.mark.parametrize(("profile", "cost"), [("A", 0.367180132), ("B", 0.378138132), ("E", 0)])
def test_announced_holds_above_the_reference_cost(profile, cost):
    found = verdict(paper(profile, 1))
    assert (found.verdict, found.gain, found.exact, found.replay) == ("holds", 0, True, None)
    assert found.sufficient_missed_deadline_cost == pytest.approx(cost, abs=1e-8)
    assert found.report_map == [1, 2, 3, 4, 5]
    assert found.tolerance < 1e-8


@pytest.mark.parametrize(
    ("profile", "gain"),
    [("A", 0.037277318), ("B", 0.017061077), ("C", 0.027010118), ("D", 0.018646222), ("E", 0)],
)
def test_sequential_underbids_gain_the_reference_values(profile, gain):
    found = verdict(paper(profile, 1, information="sequential"))
    assert found.verdict == ("violated" if gain else "holds")
    assert found.gain == pytest.approx(gain, abs=1e-8)
    assert found.gain_bracket == pytest.approx((gain, gain), abs=2e-8)
    assert found.missed_share == 0
    if gain:
        assert found.replay.agrees
        assert found.replay.gain_before_fines == pytest.approx(gain, abs=1e-8)


def test_the_sufficient_cost_is_the_threshold():
    enough = verdict(paper("A", 1)).sufficient_missed_deadline_cost
    assert verdict(paper("A", 1, missed_deadline_cost=enough)).verdict == "holds"
    below = verdict(paper("A", 1, missed_deadline_cost=enough - 1e-3))
    assert below.verdict == "violated"
    assert below.gain == pytest.approx(1e-3 * below.missed_share)


def test_a_bound_that_no_lie_attains_is_undecided():
    # The EV is paid its 1 kWh on every day that it stays to the end, and forfeits it if late.
    def market(cost):
        return load_scenario(
            "example1",
            {
                "grid.demand_kwh": [0, 0],
                "grid.generator_schedules": [{"kwh": [0, 0], "cost": 0}],
                "grid.reserve_price": [math.inf, 400],
                "mechanism.missed_deadline_cost": cost,
            },
        )

    found = verdict(market(0.5))
    assert (found.verdict, found.gain) == ("undecided", 0)
    assert found.gain_bracket == pytest.approx((0, 0.19 * (0.6 - 0.5)))
    assert verdict(market(0.6)).verdict == "holds"


def cost_of(scenario, bid):
    bids = bids_of(scenario)
    bids[0] = bid
    try:
        return plan_of(scenario, bids).expected_cost
    except InfeasibleError:
        return math.inf


def every_map(scenario):
    """The saving and the chance of a miss, for each map."""
    truth = bids_of(scenario)[0]
    support, honest = np.flatnonzero(truth), cost_of(scenario, truth)
    for reports in itertools.product(range(len(truth)), repeat=len(support)):
        bid = np.bincount(reports, truth[support], len(truth))
        yield honest - cost_of(scenario, bid), truth[support] @ (reports > support)


def audited(scenario, **options):
    try:
        return verdict(scenario, **options)
    except InputError:  # infeasible, with the EV or without it
        assume(False)


@pytest.mark.slow
@settings(max_examples=16)
@given(seeds, structures, st.sampled_from([0.002, 0.03, 10]))
def test_the_short_list_and_the_pruning_agree_with_all_maps(seed, information, cost):
    scenario = stepped_market(seed, information).replace({"mechanism.missed_deadline_cost": cost})
    assume(np.count_nonzero(scenario.evs[0].distribution) <= 3)
    found, maps = audited(scenario), list(every_map(scenario))
    ceiling = max(saving - cost * missed for saving, missed in maps)
    ratio = max([0, *(saving / missed for saving, missed in maps if missed)])
    assert found.gain_bracket[1] == pytest.approx(ceiling, abs=1e-8)
    assert found.sufficient_missed_deadline_cost == pytest.approx(ratio, abs=1e-6)
    assert (found.verdict == "holds") == (ceiling < 1e-9)
    assert found.gain >= max(saving for saving, missed in maps if not missed) - 1e-8
    if found.gain:
        assert found.replay.agrees
    else:  # only the truth goes without a replay
        assert (found.replay, found.strategy, found.missed_share) == (None, {"name": "fixed"}, 0)


@pytest.mark.slow
@settings(max_examples=8)
@given(seeds, st.booleans())
def test_no_random_reporting_rule_beats_the_bound(seed, stepped):
    scenario = stepped_market(seed, "sequential") if stepped else battery_market(seed, steps=False)
    scenario = scenario.replace({"mechanism.missed_deadline_cost": 0.01})
    found, truth = audited(scenario), bids_of(scenario)[0]
    rng, honest = np.random.default_rng(seed), cost_of(scenario, truth)
    for _ in range(4):
        joint = truth[:, None] * rng.dirichlet(np.full(len(truth), 0.3), len(truth))
        gain = honest - cost_of(scenario, joint.sum(axis=0)) - 0.01 * np.triu(joint, 1).sum()
        assert gain <= found.gain_bracket[1] + 1e-7


@pytest.mark.slow
def test_too_many_maps_give_a_search_and_both_bounds(monkeypatch):
    listed = verdict(paper("A", 1, information="sequential"))
    monkeypatch.setattr(proof, "MAX_MAPS", 5)
    found = verdict(paper("A", 1, information="sequential"))
    assert (found.verdict, found.gain) == ("violated", pytest.approx(listed.gain))
    assert listed.gain < found.gain_bracket[1] < math.inf
    assert found.sufficient_missed_deadline_cost > listed.sufficient_missed_deadline_cost
    assert verdict(paper("E", 1, information="sequential")).verdict == "holds"


@pytest.mark.parametrize(
    ("p", "payments", "gain"),
    [
        (0.19, "none", 1 - 0.19),  # it always leaves with the kWh
        (0.21, "none", 1),  # it must also bid below 0.2, or the ISO stores nothing
        (0.19, "no-penalty", 1.9),  # it claims the whole saving of 2, in place of 0.1
        (0.19, "vcg-only", 2.9),  # and takes the kWh too
    ],
)
def test_each_weaker_rule_admits_its_lie(p, payments, gain):
    found = verdict(example1(p, payments=payments))
    assert (found.verdict, found.exact, found.replay.agrees) == ("violated", True, True)
    assert (found.gain, *found.gain_bracket) == pytest.approx((gain,) * 3)
    assert found.sufficient_missed_deadline_cost is None


def test_a_weaker_rule_holds_only_by_a_bound():
    assert verdict(paper("E", 1, payments="no-penalty")).verdict == "holds"
    assert verdict(paper("A", 1, payments="none", energy_value=0)).verdict == "holds"
    # Storage never pays here, so no lie is found; but only a full battery bounds the gain.
    idle = {"grid.generator_schedules": [{"kwh": [0, 1], "cost": 2}], "mechanism.payments": "none"}
    found = verdict(load_scenario("example1", idle))
    assert (found.verdict, found.gain_bracket) == ("undecided", (0, 1))


def without_fines(facts):
    return replace(standard_settlement(facts), penalty=0)


def with_a_bounded_fine(facts):
    return replace(standard_settlement(facts), penalty=0.5 * facts.outside)


def with_the_sign_reversed(facts):
    return replace(standard_settlement(facts), day_ahead=-facts.vcg_payment)


@pytest.mark.parametrize(
    ("rule", "gain"),
    [
        (without_fines, 1.9),
        (with_a_bounded_fine, 1.9 - 0.5),
        (with_the_sign_reversed, None),
        (lambda facts: Payments(), 0.81),
    ],
)
def test_a_rule_broken_on_purpose_is_caught(rule, gain):
    found = verdict(example1(0.19 if gain else 0.1), settlement=rule, effort=0.4)
    assert (found.verdict, found.exact) == ("violated", False)
    assert found.gain_bracket[1] == math.inf
    if gain:
        assert found.gain == pytest.approx(gain, abs=0.02)


@pytest.mark.slow
def test_a_flat_fee_in_place_of_the_vcg_payment_is_caught():
    def flat_fee(facts):
        return replace(standard_settlement(facts), day_ahead=0.1)

    found = verdict(paper("B", 1), settlement=flat_fee, effort=0.3)
    assert (found.verdict, found.missed_share, found.replay.agrees) == ("violated", 0, True)


def test_a_solver_that_ignores_the_mornings_reports_is_caught():
    def blind(problem, bids):
        return optimal_plan(replace(problem, information="sequential"), bids)

    found = verdict(paper("A", 1), solver=blind, effort=0.4)
    assert (found.verdict, found.gain) == ("violated", pytest.approx(0.037277318, abs=1e-8))


@pytest.mark.parametrize(
    "part",
    [
        {"settlement": lambda facts: standard_settlement(facts)},
        {"solver": lambda problem, bids: optimal_plan(problem, bids)},
    ],
)
def test_a_sound_custom_part_is_neither_cleared_nor_blamed(part):
    found = verdict(example1(0.19), **part)
    assert (found.verdict, found.gain, found.gain_bracket) == ("undecided", 0, (0, math.inf))


def test_a_bid_that_cannot_clear_is_no_lie():
    # The only dispatch needs one of the two EVs in period 2, and the other is away half the time.
    always, sometimes = ({"capacity_kwh": 1, "charge_step_kwh": 1, "deadline_pmf": [0, 1]},) * 2
    scenario = load_scenario(
        "example1",
        {
            "grid.generator_schedules": [{"kwh": [1, 0], "cost": 0}],
            "grid.reserve_price": math.inf,
            "mechanism.payments": "none",
            "fleet": [always, sometimes | {"absent": 0.5}],
        },
    )
    game = Game(scenario, 0, effort=0.2)
    found = long_run(Payoffs(game))[0]
    assert any(math.isinf(price.cost) for price in game.prices.values())
    assert found.bid == [0, 1]
    with pytest.raises(InputError, match="infeasible without EV"):
        verdict(scenario.replace({"mechanism.payments": "full"}))


@pytest.mark.slow
def test_other_evs_that_lie_leave_the_proof_standing_and_make_the_charge_an_estimate():
    def market(**mechanism):
        own = paper("A", 1, **mechanism).to_dict()["fleet"][0]
        return paper("A", 1, **mechanism).replace({"fleet": [own, own | {"strategy": "misreport"}]})

    honest, lying = verdict(paper("A", 2)), verdict(market())
    assert (lying.verdict, lying.exact) == ("holds", True)
    assert lying.sufficient_missed_deadline_cost == honest.sufficient_missed_deadline_cost
    found = verdict(market(payments="none"))
    assert (found.verdict, found.exact) == ("violated", False)
    assert found.gain == found.replay.gain_before_fines > found.gain_bracket[0] > 0


@pytest.mark.slow
@pytest.mark.parametrize("samples", [60, 300])
def test_sampled_verdicts_allow_for_their_error(samples):
    true_cost = verdict(paper("B", 2)).sufficient_missed_deadline_cost

    def sampled(seed, cost):
        scenario = paper("B", 2, missed_deadline_cost=cost)
        return verdict(scenario.replace({"solver.samples": samples, "solver.seed": seed}), 0.03)

    for seed in range(3):
        found = sampled(seed, 10)
        assert (found.verdict, found.exact) == ("holds", False)
        low, high = found.sufficient_missed_deadline_cost_bracket
        assert low <= true_cost <= high
        assert sampled(seed, 0.99 * true_cost).verdict != "holds"
        assert sampled(seed, 1.01 * true_cost).verdict != "violated"
    assert sampled(0, 0).verdict == "violated"


@pytest.mark.slow
def test_a_forfeit_that_must_be_simulated_matches_the_exact_one():
    # A tiny correlation changes no figure, but the audit may no longer trust the plan's charges.
    scenario = paper("A", 2, energy_value=20, missed_deadline_cost=0.02)
    scenario = scenario.replace({"grid.reserve_price": 200, "fleet.absent": 0.3})
    known = verdict(scenario)
    found = verdict(scenario.replace({"deadlines.correlation": 1e-9}))
    assert (known.exact, found.exact, found.verdict) == (True, False, "violated")
    assert found.gain_bracket[0] <= known.gain <= found.gain_bracket[1]
    assert found.gain == pytest.approx(known.gain, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reserve_price", "missed", "samples", "seed"),
    [(9000, 0.32, 400, 3), (9000, 0.6, 400, 13), (None, 0.25, 20, 1)],
)
def test_a_sample_that_misses_the_worst_days_gives_no_wrong_verdict(
    reserve_price, missed, samples, seed
):
    scenario = paper(missed_deadline_cost=missed)
    if reserve_price:
        scenario = scenario.replace({"grid.reserve_price": reserve_price})
    sampled = scenario.replace({"solver.samples": samples, "solver.seed": seed})
    true, found = (audit(each, days=10, effort=0.02) for each in (scenario, sampled))
    assert found.long_run.verdict in (true.long_run.verdict, "undecided")
    low, high = found.efficiency.optimal_cost_ci
    assert low <= true.efficiency.optimal_cost <= high
