"""The ISO's surplus under rules that must be simulated, and the interval of a run's cost."""

import numpy as np
import pytest
from markets import paper

from market_sim import PaymentRule, Payments, run, solve
from market_sim.analysis.audit.study import Study


class EqualShares(PaymentRule):
    without_evs: float = 0.0

    def settle(self, facts):
        saved = self.without_evs - facts.system_cost - facts.worth.sum(axis=1)
        return Payments(true_up=saved[:, None] / len(facts.bids))


class Stipend(PaymentRule):
    def settle(self, facts):
        return Payments(0.05)


def budget(market, rule):
    return Study(market, 0, days=40, effort=0.15, settlement=rule).budget()


@pytest.mark.parametrize(
    "changes",
    [{}, {"deadlines.correlation": 0.5}, {"fleet.strategy": "overbid"}],
    ids=["as planned", "correlated", "the other EV misses deadlines"],
)
def test_a_rule_that_pays_out_each_days_saving_has_no_surplus(changes):
    market = paper("B", 2).replace(changes)
    alone = solve(market.replace({"fleet": []})).expected_cost
    found = budget(market, EqualShares(without_evs=alone))
    assert (found.surplus, *found.surplus_ci) == pytest.approx((0, 0, 0), abs=1e-9)
    assert found.payments == pytest.approx(found.savings) and found.payments > 0.1


def test_a_fixed_payment_leaves_an_exact_surplus():
    found, unpaid = (budget(paper("B", 2), rule) for rule in (Stipend, "none"))
    assert found.surplus_ci == pytest.approx((unpaid.surplus - 0.1,) * 2, abs=1e-9)


def test_a_runs_interval_is_as_wide_as_its_days_vary():
    played = run(paper("B", 2), days=2000, ledger=True)
    low, high = played.mean_system_cost_ci
    error = played.ledger.to_frame()["system_cost"].std() / np.sqrt(2000)
    assert low < played.expected_cost < high and 2 * error < high - low < 8 * error
    assert "within chance" in played.summary()[1]
