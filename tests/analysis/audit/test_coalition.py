import functools
import itertools
import json
import math
import tomllib

import numpy as np
import pytest
from markets import paper
from oracles import brute_force, written_out
from typer.testing import CliRunner

from market_sim import InputError, PaymentRule, Payments, Scenario, Strategy, audit, run
from market_sim.analysis.audit.coalition import best_joint_lie, members_of
from market_sim.analysis.audit.coalition.search import strategies_of
from market_sim.analysis.audit.fleet_payoffs import FleetPayoffs
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.regret import regret
from market_sim.analysis.audit.study import Study
from market_sim.cli.app import app


def joint_lie(scenario, evs=(0, 1), effort=0.2):
    return best_joint_lie(Study(scenario, 0, effort=effort), evs)


def pasted(scenario, found):
    data = scenario.to_dict()
    data["fleet"] = [entry | {"count": 1} for entry in data["fleet"] for _ in range(entry["count"])]
    for ev, strategy in zip(found.evs, found.strategies, strict=True):
        data["fleet"][ev - 1] = data["fleet"][ev - 1] | {"strategy": strategy}
    return Scenario.from_dict(data)


def earned(scenario, evs, days=200):
    played = run(scenario, days=days)
    return sum(played.evs[ev - 1].mean_utility for ev in evs)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "shared", "gain"),
    [("B", [1, 1, 3, 4, 5], 0.005978075), ("C", [1, 1, 2, 4, 5], 0.009075392)],
)
def test_two_evs_gain_together_where_neither_can_alone(profile, shared, gain):
    market = paper(profile, 2)
    payoffs = FleetPayoffs(market, [0, 1])
    lie = Lie.matched(payoffs.truths[0], np.array([0, *shared]))
    lying = payoffs.joint(strategies_of([0, 1], (lie, lie)))
    assert lying - payoffs.joint({}) == pytest.approx(gain, abs=1e-9)
    found = joint_lie(market)
    assert found.gain > gain - 1e-9
    assert (found.exhaustive, found.lower_bound, found.replay.agrees) == (True, True, True)
    true = earned(pasted(market, found), [1, 2]) - earned(market, [1, 2])
    assert found.gain == pytest.approx(true, abs=1e-9)


class _Away(Strategy):
    """Stays away on two in three days with an early deadline, and bids so."""

    def choose_bid(self, ev):
        hidden = 2 / 3 * ev.truth * (np.arange(6) <= 2)
        return ev.truth - hidden + hidden.sum() * np.eye(6)[0]

    def choose_report(self, ev, deadline):
        return 0 if deadline <= 2 and ev.rng.random() < 2 / 3 else deadline


def test_a_lie_told_by_lot_beats_every_map_so_the_best_map_is_a_lower_bound():
    market = paper("B", 2)
    found = joint_lie(market)
    by_lot = earned(market.replace({"fleet.strategy": _Away}), [1, 2]) - earned(market, [1, 2])
    assert by_lot > 0.015 > found.gain
    assert found.exhaustive and found.lower_bound


def two_periods(seed, stepped, miss, count=1):
    rng = np.random.default_rng(seed)
    grid = {"demand_kwh": [0, 2], "generator_price": rng.uniform([5, 40], [20, 60])}
    grid |= {"reserve_price": rng.uniform([25, 70], [40, 120]), "generator_max_kwh": 4}
    fleet = [
        {"capacity_kwh": 2, "deadline_pmf": rng.dirichlet([2, 4]), "count": n} for n in (1, count)
    ]
    if stepped:
        grid["generator_step_kwh"] = 1
        fleet = [entry | {"charge_step_kwh": 1} for entry in fleet]
    mechanism = {"energy_value": 0, "missed_deadline_cost": miss}
    return Scenario.from_dict({"grid": grid, "fleet": fleet, "mechanism": mechanism})


def best_by_enumeration(scenario, optimum):
    """Over every pair of maps of EVs 1 and 2, with q* from an oracle."""
    data = scenario.to_dict()
    first, second = data["fleet"]
    rest = [second | {"count": second["count"] - 1}] if second["count"] > 1 else []

    @functools.cache
    def cost(*bids):
        fleet = [
            first | {"absent": bid[0], "deadline_pmf": np.divide(bid[1:], sum(bid[1:]))}
            for bid in bids
            if sum(bid[1:]) > 0
        ]
        return optimum(Scenario.from_dict(data | {"fleet": fleet + rest}))

    def options(entry):
        for reports in itertools.product(range(3), repeat=2):
            bid = np.minimum(np.bincount(reports, entry["deadline_pmf"], 3), 1)
            yield reports, tuple(bid), entry["deadline_pmf"][0] * (reports[0] == 2)

    miss = scenario.mechanism.missed_deadline_cost
    incomes = {
        (one[0], two[0]): cost(one[1])
        + cost(two[1])
        - 2 * cost(one[1], two[1])
        - miss * (one[2] + two[2])
        for one, two in itertools.product(options(first), options(second))
    }
    return max(incomes.values()) - incomes[(1, 2), (1, 2)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stepped", "miss", "count"),
    [
        (True, 0.03, 1),
        pytest.param(True, 0.05, 2, marks=pytest.mark.slow),
        pytest.param(False, 0.03, 1, marks=pytest.mark.slow),
    ],
)
def test_the_search_equals_an_enumeration_of_all_joint_maps(stepped, miss, count):
    market = two_periods(0, stepped, miss, count)
    found = joint_lie(market)
    true = best_by_enumeration(market, brute_force if stepped else written_out)
    assert found.exhaustive
    assert found.gain == pytest.approx(true, abs=1e-7)
    assert true > 1e-4


class _ByTheBid(PaymentRule):
    """Pays every EV for the others' promises to stay, which costs them nothing to make."""

    def settle(self, facts):
        return Payments(facts.bids[:, -1].sum() - facts.bids[:, -1])


@pytest.mark.slow
def test_a_users_own_rule_is_searched_too():
    market = two_periods(0, True, 10).replace({"mechanism.payments": _ByTheBid})
    found = joint_lie(market, effort=0.1)
    assert found.gain == pytest.approx(sum(ev.deadline_pmf[0] for ev in market.evs))
    assert found.lower_bound
    assert found.replay.agrees


@pytest.mark.slow
@pytest.mark.parametrize("payments", ["scoring", "marginal", "vcg-only"])
def test_under_other_rules_the_pasted_strategies_earn_the_gain(payments):
    market = paper("B", 3, payments=payments)
    found = joint_lie(market, (0, 2))
    lying, honest = (run(each, days=20_000) for each in (pasted(market, found), market))
    true = sum(lying.evs[ev].mean_utility - honest.evs[ev].mean_utility for ev in (0, 2))
    assert found.gain == pytest.approx(true, rel=0.1)
    assert found.gain > 0.005
    change = lying.mean_system_cost - honest.mean_system_cost
    assert found.system_cost_change == pytest.approx(change, abs=0.005)


@pytest.mark.slow
def test_each_kind_of_day_has_a_lie_of_its_own():
    days = {"calendar.days": ["a", "b", "b"], "day_types": {"a": {}, "b": {"demand_kwh": [0, 0]}}}
    one = two_periods(0, True, 0.03)
    found = joint_lie(one.replace(days))
    assert found.gain == pytest.approx(joint_lie(one).gain / 3)
    assert found.day_types["b"].strategies == [{"name": "truthful"}] * 2


def test_members_are_numbers_ranges_or_names():
    names = {"fleet.1.name": "vans, old", "fleet.2.name": "cars"}
    market = two_periods(0, True, 1, count=3).replace(names)
    for given, evs in {
        "1,3": [0, 2],
        "2-4": [1, 2, 3],
        "cars": [1, 2, 3],
        "vans, old": [0],
    }.items():
        assert members_of(market, given) == evs
    assert members_of(market, [np.int64(4), "cars-1"]) == [1, 3]
    bad = {"0": "from 1 to 4", "3-9": "from 1 to 4", "4-2": "upwards", "1,1": "2 times"}
    for given, cause in (
        bad | {"carz": "did you mean 'cars'", "": "empty", 1.5: "not an EV"}
    ).items():
        with pytest.raises(InputError, match=cause):
            members_of(market, given)


@pytest.mark.slow
def test_the_command_prints_strategies_that_can_be_pasted(tmp_path):
    market = two_periods(0, True, 0.03)
    (path := tmp_path / "market.toml").write_text(market.to_toml())
    words = ["audit", str(path), "--coalition", "1,2", "--days", "5", "--effort", "0.05"]
    lines = CliRunner().invoke(app, [*words, "--details"]).stdout.splitlines()
    found = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["coalition"]
    tables = [tomllib.loads(line)["strategy"] for line in lines if "# EV" in line]
    assert (found["evs"], found["strategies"]) == ([1, 2], tables)


class _LeavesEarly(Strategy):
    """As `underbid`, but it declares no law."""

    def choose_bid(self, ev):
        return np.bincount([0, 1, 1, 2, 3, 4], ev.truth, 6)

    def choose_report(self, ev, deadline):
        return max(1, deadline - 1)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["underbid", _LeavesEarly])
def test_regret_is_the_loss_against_the_best_response(strategy):
    lone = paper("A", 1, information="sequential")
    lying = lone.replace({"fleet.strategy": strategy})
    found = audit(lying, days=5, effort=0.1)
    own = earned(lying, [1]) - earned(lone, [1])
    assert found.regret == pytest.approx(0.037277318 - own, abs=1e-8)
    assert found.to_dict()["regret_days"] is None


def test_regret_is_0_for_a_best_response_and_endless_for_one_that_is_caught():
    assert regret(Study(paper(count=2), 0, effort=0.1)).value == 0
    caught = paper(count=2).replace({"fleet.strategy": "misreport"})
    assert regret(Study(caught, 0, effort=0.1)).value == math.inf
    greedy = paper(count=1, payments="scoring").replace({"fleet.strategy": "greedy"})
    true = earned(paper(count=1), [1]) - earned(greedy, [1], days=50_000)
    assert regret(Study(greedy, 0, effort=0.1)).value == pytest.approx(true, rel=0.02)


def test_a_strategy_with_a_memory_is_judged_over_the_contract():
    rider = paper(count=1).replace({"fleet.strategy": "window-rider:days=20,overbid=0.2"})
    study = Study(rider, 0, days=20, effort=0.05)
    found = regret(study)
    assert found.days == 20
    assert 0 < found.value < study.finite_horizon.gain
