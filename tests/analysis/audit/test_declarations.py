"""The audit asks what a rule declares, tries it, and proves nothing without it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from markets import battery_market, bids_of, overnight_fleet, paper, seeds, with_needs

from market_sim import (
    InputError,
    PaymentRule,
    Payments,
    Window,
    audit,
    compare,
    load_scenario,
    run,
    standard_settlement,
)
from market_sim.analysis.audit.study import Study
from market_sim.mechanism.rules.full import Full

QUICK = {"days": 40, "effort": 0.1}


def verdict(scenario, effort=0.15, **options):
    return Study(scenario, 0, effort=effort, **options).long_run


def own_rule(declares=(), **changes):
    def settle(self, facts):
        parts = {key: change(facts) for key, change in changes.items()}
        return replace(standard_settlement(facts), **parts)

    return type("Own", (PaymentRule,), {"settle": settle, "declares": declares})


@pytest.mark.slow
def test_the_papers_rule_under_another_name_holds_only_if_it_declares_why():
    declared = audit(paper("A", 1, payments=own_rule(Full.declares)), **QUICK)
    usual = audit(paper("A", 1), **QUICK)
    assert (declared.long_run, declared.finite_horizon) == (usual.long_run, usual.finite_horizon)
    assert "rests on what your rule or window declares" in declared.summary()[1]
    silent = verdict(paper("A", 1, payments=own_rule()))
    assert (silent.verdict, silent.gain_bracket) == ("undecided", (0, np.inf))


def test_a_steep_fine_of_ones_own_is_enough_for_the_long_run():
    declares = ("pays_contribution", "evens_out_energy", "punishes_lasting_gaps")
    steep = own_rule(declares, penalty=lambda f: f.day**1.1 * f.outside)
    found = verdict(paper("A", 1, payments=steep))
    assert found.verdict == "holds"
    assert found.sufficient_missed_deadline_cost == pytest.approx(0.367180132)


@pytest.mark.slow
def test_a_false_declaration_is_dropped_and_the_lie_is_found():
    cheap = own_rule(Full.declares, penalty=lambda facts: 0.01 * facts.outside)
    result = audit(paper("A", 1, payments=cheap), **QUICK)
    assert result.long_run.verdict == "violated"
    # Bidding all day saves 0.148 and costs the toll.
    assert result.long_run.gain == pytest.approx(0.148 - 0.01, abs=2e-3)
    assert any("declares fines_by_schedule, but on day" in note for note in result.notes)


@pytest.mark.slow
def test_a_declaration_that_fails_only_for_a_bid_of_absence_is_dropped():
    paid = own_rule(Full.declares, day_ahead=lambda f: f.vcg_payment + (f.bids[:, 0] > 0.9))
    found = verdict(paper("A", 1, payments=paid))
    assert found.verdict == "violated"
    assert found.gain == pytest.approx(1 - 0.0617776, abs=1e-6)  # less its honest income


@pytest.mark.slow
def test_a_window_inside_a_rule_is_seen_in_the_long_run():
    def inside(width):
        def fine(facts):
            gap = np.abs(facts.counts / facts.day[..., None] - facts.bids).max(axis=-1)
            return facts.day**1.5 * (gap > width(facts.day))

        return paper("A", 1, payments=own_rule(penalty=fine))

    assert verdict(inside(lambda day: 3 * np.sqrt(np.log(day + 1) / day))).verdict == "undecided"
    lax = inside(lambda day: 0.25 + 3 / np.sqrt(day))
    found = verdict(lax, effort=0.3)
    assert found.verdict == "violated"
    _, lie = compare(lax, found.strategy, days=2000, replications=3).strategies
    assert lie.gain == pytest.approx(found.gain, rel=0.05)


@pytest.mark.slow
def test_a_users_window_must_close_before_the_fines_prove_anything():
    class Wide(Window):
        def width(self, day):
            return 0.25 + 3 / np.sqrt(day)

    class Closing(Window):
        declares = ("closes",)

        def statistic(self, counts, bid, day):
            return np.abs(counts / day[..., None] - bid).sum(axis=-1)

        def width(self, day):
            return 6 * np.sqrt(np.log(day + 1) / day)

    class Claims(Wide):
        declares = ("closes",)

    assert verdict(paper("A", 1, window=Wide), effort=0.3).verdict == "violated"
    assert verdict(paper("A", 1, window=Claims), effort=0.3).verdict == "violated"
    result = audit(paper("A", 2, window=Closing), horizons=[20], **QUICK)
    assert result.long_run.verdict == "holds"
    assert result.finite_horizon.replay.agrees and result.finite_horizon.gain > 0
    assert [each.window for each in result.horizons] == ["calibrated", "cdf", "paper", "closing"]


def test_a_rule_that_pays_for_one_report_is_caught():
    class Bonus(PaymentRule):
        def settle(self, facts):
            return Payments(facts.reports == 2)

    found = verdict(paper("A", 1, payments=Bonus))
    assert found.verdict == "violated"
    assert found.report_map == [1, 2, 2, 2, 2]


def test_scoring_holds_at_every_horizon_above_the_same_missed_deadline_cost():
    result = audit(paper("A", 1, payments="scoring"), **QUICK)
    found = result.long_run
    assert (found.verdict, found.every_horizon, found.sampling_could_hide) == ("holds", True, 0)
    assert found.sufficient_missed_deadline_cost == pytest.approx(0.367180132, abs=1e-8)
    assert result.finite_horizon.gain == 0
    assert result.summary()[0].startswith("Holds: over a contract of any length")
    assert not verdict(paper("A", 1)).every_horizon


@pytest.mark.parametrize("terms", [{"missed_deadline_cost": 0.2}, {"information": "sequential"}])
def test_scoring_falls_to_the_same_lasting_lies_as_the_papers_rule(terms):
    scored, policed = (verdict(paper("A", 1, payments=p, **terms)) for p in ("scoring", "full"))
    assert (scored.verdict, scored.replay.agrees) == ("violated", True)
    assert scored.gain == pytest.approx(policed.gain, abs=1e-9)
    assert scored.report_map == policed.report_map


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["report-learner", "bid-learner", "window-rider"])
def test_no_learner_or_rider_beats_scoring(strategy):
    market = paper("A", 1, payments="scoring")
    assert compare(market, strategy, days=400, replications=8).strategies[1].gain_ci[0] <= 0


@pytest.mark.slow
def test_an_ev_that_knew_the_sample_gains_no_more_than_the_audit_says():
    scenario = overnight_fleet(4, periods=6, samples=30, lossy=True)
    study = Study(scenario.replace({"mechanism.payments": "scoring"}), 0, effort=0.2)
    found, game, rng = study.long_run, study.games["all"], np.random.default_rng(0)

    def utility(bid):
        return -game.truth @ game.clear(bid).plan.cost_by_report(0)

    bids = [rng.dirichlet(size * game.truth + 1e-3) for size in (30, 100, 300, 1000) * 8]
    best = max(map(utility, bids)) - utility(game.truth)
    assert found.verdict == "holds"
    assert 0 < best <= found.sampling_could_hide


@pytest.mark.slow
def test_an_undecided_audit_says_how_many_samples_settle_it():
    sampled = paper("A", 2, missed_deadline_cost=0.32).replace({"solver.samples": 20})
    result = audit(sampled, **QUICK)
    needed = result.long_run.samples_needed
    assert result.long_run.verdict == "undecided"
    assert f"--set solver.samples={needed}" in result.summary()[1]
    assert verdict(sampled.replace({"solver.samples": needed})).verdict == "holds"
    assert needed < 10_000


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds, st.sampled_from(["full", "scoring", "no-penalty", "vcg-only", "none"]))
def test_with_real_batteries_no_map_beats_the_bound(seed, payments):
    """Each lie is played on a record that holds every deadline, and weighted by its chance."""
    scenario = with_needs(battery_market(seed, steps=False, bans=False), seed)
    terms = {"payments": payments, "missed_deadline_cost": 0.02}
    scenario = scenario.replace({f"mechanism.{key}": value for key, value in terms.items()})
    scenario = scenario.replace({"fleet": [scenario.to_dict()["fleet"][0] | {"count": 1}]})
    try:
        found = verdict(scenario, effort=0.05)
    except InputError:
        assume(False)
    truth, size = bids_of(scenario)[0], scenario.periods + 1
    record = {"deadlines.source": "replay", "fleet.recorded": list(range(size))}

    def utility(reports, bid):
        shape = bid[1:] / bid[1:].sum() if bid[1:].any() else None
        lie = {"bid": shape, "absent": min(1, bid[0]), "absent_report": reports[0]}
        lie |= {"name": "fixed", "report_map": reports[1:]}
        played = load_scenario(scenario, record | {"fleet.strategy": lie})
        days = run(played, ledger=True).ledger.to_frame()
        return truth @ (days["utility"] - days["penalty"])

    honest, rng = utility(list(range(size)), truth), np.random.default_rng(seed)
    for reports in rng.permutation(list(itertools.product(range(size), repeat=size)))[:6].tolist():
        matched = np.bincount(reports, truth, size)
        bid = matched if payments == "full" else (matched + rng.dirichlet(np.ones(size))) / 2
        assert utility(reports, bid) - honest <= found.gain_bracket[1] + 1e-6
