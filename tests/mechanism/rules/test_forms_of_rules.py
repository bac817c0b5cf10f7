"""Rules and windows as users write them, in runs and in the audit."""

import math

import numpy as np
import pytest
from markets import paper
from scipy.special import xlogy

from market_sim import (
    InputError,
    MarketModel,
    PaymentRule,
    Payments,
    Window,
    audit,
    check_rule,
    compare,
    load_scenario,
    run,
)
from market_sim.analysis.audit.study import Study

QUICK = {"days": 10, "effort": 0.05}


def rule(settle, **body):
    return type("Own", (PaymentRule,), {"settle": settle, **body})


def verdict(scenario):
    return Study(scenario, 0, effort=0.05).long_run.verdict


@pytest.mark.parametrize(
    "part",
    [
        lambda facts: facts.system_cost,  # one for each day, and four days are as many as the EVs
        lambda facts: facts.reports.cumsum(axis=0),
        lambda facts: facts.day[0],
        lambda facts: facts.day.max(),
    ],
)
def test_a_run_refuses_what_depends_on_the_size_of_the_blocks(part):
    with pytest.raises(InputError, match="by steps than by blocks"):
        run(paper(count=4, payments=rule(lambda self, facts: Payments(part(facts)))), days=4)


def test_steps_refuse_a_memory_in_a_list():
    def settle(self, facts):
        self.past.append(1)
        return Payments(len(self.past))

    with pytest.warns(match="'past'"), pytest.raises(InputError, match="Keep no state"):
        MarketModel(paper(count=1, payments=rule(settle, past=[]))).step()


def test_every_fact_is_the_same_for_a_day_alone():
    def settle(self, facts):
        sold = (facts.flows_kwh * facts.prices[:, None]).sum(axis=2)
        daily = facts.system_cost + facts.net_charging_kwh.sum(axis=1)
        return Payments(sold + facts.worth, daily[:, None], facts.counts[..., 5] / facts.day)

    assert run(paper(count=2, payments=rule(settle)), days=9).evs[0].parts["true_up"] > 0


def test_a_rule_may_have_slots_and_keeps_its_name_through_the_contract_test():
    class Flat(PaymentRule):
        __slots__ = ("amount",)

        def __init__(self, amount=1.0):
            self.amount = amount

        def settle(self, facts):
            return Payments(self.amount)

    check_rule(Flat, "example1")
    assert run(paper(count=1, payments="flat:amount=2"), days=2).evs[0].parts["day_ahead"] == 2


def test_powers_of_a_distant_day_do_not_overflow():
    def settle(self, facts):
        return Payments(facts.vcg_payment, facts.worth_shortfall, facts.day**3 * facts.outside)

    class Copied(Window):
        declares = ("closes",)

        def width(self, day):
            return np.sqrt(np.log(12 * day * (day + 1) / 0.01) / (2 * day))

    cubic = rule(
        settle, declares=("pays_contribution", "evens_out_energy", "punishes_lasting_gaps")
    )
    assert verdict(paper(count=1, payments=cubic)) == "holds"
    assert verdict(paper(count=1, window=Copied)) == "holds"


def test_a_late_day_may_still_be_an_index():
    weekly = rule(lambda self, facts: Payments(np.arange(7.0)[facts.day % 7]))
    model = MarketModel(load_scenario("example1", {"mechanism.payments": weekly}))
    model.advance(14_000)
    assert model.ledger.mean("day_ahead")[0] == pytest.approx(3)


def test_any_exponent_above_one_holds():
    assert verdict(paper(count=1, penalty_exponent=1.0001)) == "holds"


def test_a_window_is_never_shown_a_negative_count():
    class Divergence(Window):
        def statistic(self, counts, bid, day):
            shares = counts / day[..., None]
            return xlogy(shares, shares / np.maximum(bid, 1e-9)).sum(axis=-1)

        def width(self, day):
            return (3 * np.log(day + 1) + 5) / day

    found = audit(load_scenario("example1", {"mechanism.window": Divergence}), **QUICK)
    assert found.finite_horizon.gain_with_best_reports > 0


def test_running_sums_written_for_one_ev_are_those_of_cdf():
    class Sums(Window):
        def tested(self, values):
            return np.cumsum(values)

        def width(self, day):
            return np.sqrt(np.log(200 * day * (day + 1)) / (2 * day))

    own, usual = (
        load_scenario("example1", {"mechanism.window": each, "fleet.strategy": "misreport"})
        for each in (Sums, "cdf")
    )
    assert run(own, days=40).evs[0].penalty_days == run(usual, days=40).evs[0].penalty_days > 0
    assert compare(own, "underbid", days=2, replications=2).strategies[1].gain < 0


@pytest.mark.parametrize(
    ("statistic", "slow"),
    [
        (lambda self, counts, bid, day: np.abs(counts / day - bid).max(axis=-1), False),
        (lambda self, counts, bid, day: np.abs(counts / day - bid).max(), True),
        (lambda self, counts, bid, day: max(abs(c / day - b) for c, b in np.c_[counts, bid]), True),
    ],
)
def test_a_statistic_for_one_day_gives_that_of_the_built_in_window(statistic, slow):
    body = {"statistic": statistic, "width": lambda self, day: 0.5 if day > 2 else 1}
    own, usual = (
        MarketModel(paper(count=1, window=each)).market.rules.window
        for each in (type("Daily", (Window,), body), "calibrated")
    )
    rng, day = np.random.default_rng(0), np.array([[2], [2], [3], [20_000], [6], [6]])
    bids = rng.dirichlet(np.ones(6), 6)
    counts = rng.multinomial(day, bids)
    for days in (slice(0, 3), slice(None), 4):
        given = (counts[days], bids, day[days])
        assert np.array_equal(own.statistic(*given), usual.statistic(*given))
    assert (own.width(day).ravel().tolist(), own.case_by_case) == ([1, 1, *[0.5] * 4], slow)


def test_a_window_that_overlooks_absence_proves_nothing():
    class WhenPresent(Window):
        declares = ("closes",)

        def statistic(self, counts, bid, day):
            came, said = (
                a[..., 1:] / np.maximum(a[..., 1:].sum(-1), 1e-9)[..., None] for a in (counts, bid)
            )
            return np.abs(came - said).max(axis=-1)

        def width(self, day):
            return np.sqrt(4 * np.log(day + 1) / day)

    # Bidding that it always comes would pay, and this window would never tell.
    study = Study(paper(count=1, window=WhenPresent).replace({"fleet.absent": 0.3}), 0, effort=0.05)
    assert study.long_run.verdict != "holds"
    assert "the window declares closes, but" in study.notes()[0]


def test_a_rule_without_vcg_is_audited_where_the_market_needs_the_ev():
    changes = {
        "grid.reserve_price": math.inf,
        "grid.generator_schedules": [{"kwh": [1, 0], "cost": 0}],
        "fleet.deadline_pmf": [0, 1],
        "mechanism.payments": "marginal",
    }
    assert audit(load_scenario("example1", changes), **QUICK).long_run.verdict == "undecided"
