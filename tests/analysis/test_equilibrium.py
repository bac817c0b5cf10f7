import itertools
import math

import pytest
from markets import paper
from oracles import brute_force

import market_sim
from market_sim import InputError, PaymentRule, Payments, Scenario, Strategy, equilibrium

LATE, EARLY = "fixed:bid=[0,1]", "fixed:bid=[1,0]"
QUICK = {"days": 3, "effort": 0.1}


def market(payments, pmfs=((0.3, 0.7), (0.6, 0.4)), count=1, strategy="truthful"):
    grid = {"demand_kwh": [0, 3], "generator_price": [10, 50], "reserve_price": [30, 90]}
    grid |= {"generator_step_kwh": 1, "generator_max_kwh": 4}
    battery = {"capacity_kwh": 2, "charge_step_kwh": 1, "count": count, "strategy": strategy}
    fleet = [battery | {"deadline_pmf": pmf} for pmf in pmfs]
    mechanism = {"payments": payments, "energy_value": 0, "missed_deadline_cost": 0.04}
    return Scenario.from_dict({"grid": grid, "fleet": fleet, "mechanism": mechanism})


@pytest.mark.slow
def test_unpaid_evs_all_turn_greedy_and_cost_more_than_none():
    result = equilibrium(paper(payments="none"), ["truthful", "greedy"], days=100, effort=0.3)
    assert (result.converged, result.regret) == (True, 0)
    assert [ev.strategy for ev in result.evs] == ["greedy"] * 4
    assert result.system_cost == pytest.approx(7.112, abs=5e-4)
    assert result.cost_without_evs == pytest.approx(6.593, abs=5e-4)
    assert "better off without them" in result.summary()[1]


def test_under_scoring_all_stay_truthful_and_one_ev_speaks_for_all():
    result = equilibrium(paper(payments="scoring"), ["truthful", "greedy"], days=50, effort=0.2)
    assert (result.converged, result.switches, result.responses) == (True, 0, 1)
    assert result.system_cost == result.optimal_cost == pytest.approx(6.0959, abs=5e-5)


# Each menu item's chance of bidding late, and whether it misses its early deadlines.
MENU = {
    "truthful": (None, False),
    "underbid": (0.0, False),
    "overbid": (1.0, True),
    "overbid:share=0.5": (0.5, True),
}


def utilities(scenario, profile):
    """Under the full rule, with q* by brute force. Reports follow bids, so nobody is fined."""
    data, late, missed = scenario.to_dict(), [], []
    for entry, name in zip(data["fleet"], profile, strict=True):
        (early, stays), (share, misses) = entry["deadline_pmf"], MENU[name]
        late.append(stays if share is None else stays + share * early if misses else 0.0)
        missed.append(early * share if misses else 0.0)

    def cost(evs):
        fleet = [data["fleet"][ev] | {"deadline_pmf": [1 - late[ev], late[ev]]} for ev in evs]
        return brute_force(Scenario.from_dict(data | {"fleet": fleet}))

    return [cost([1 - ev]) - cost([0, 1]) - 0.04 * missed[ev] for ev in (0, 1)]


@pytest.mark.slow
def test_it_ends_at_an_equilibrium_of_the_enumerated_game():
    scenario = market("full")
    table = {pair: utilities(scenario, pair) for pair in itertools.product(MENU, repeat=2)}

    def regret(pair):
        moves = [
            (ev, (other, pair[1]) if ev == 0 else (pair[0], other))
            for ev in (0, 1)
            for other in MENU
        ]
        return max(table[moved][ev] - table[pair][ev] for ev, moved in moves)

    ends = set()
    for start in MENU:
        result = equilibrium(scenario.replace({"fleet.strategy": start}), list(MENU), **QUICK)
        ends.add(end := tuple(ev.strategy for ev in result.evs))
        assert result.converged
        assert regret(end) < 1e-9
    assert ("truthful", "truthful") not in ends
    stopped = equilibrium(market("full", strategy="underbid"), list(MENU), turns=1, **QUICK)
    assert (stopped.converged, stopped.outcome) == (False, "budget")
    assert stopped.regret == pytest.approx(regret(tuple(ev.strategy for ev in stopped.evs)))
    assert "turns ran out" in stopped.summary()[0]


class _Pennies(PaymentRule):
    """The first EV is paid for bidding as the second does, and the second for differing."""

    declares = ("never_fines",)

    def settle(self, facts):
        alike = facts.bids[0] @ facts.bids[1]
        return Payments([alike, -alike])


@pytest.mark.slow
def test_a_cycle_is_told_from_convergence():
    result = equilibrium(market(_Pennies, strategy=LATE), [LATE, EARLY], **QUICK)
    assert (result.converged, result.outcome, result.cycle_length) == (False, "cycle", 4)
    assert result.regret == pytest.approx(1)
    assert "cycle of 4" in result.summary()[0]


class _Lottery(PaymentRule):
    """Reporting late wins or loses 1 $ on the other's report, which is a fair coin."""

    declares = ("never_fines",)

    def settle(self, facts):
        return Payments((facts.reports == 2) * (2.0 * (facts.reports[:, ::-1] == 2) - 1))


@pytest.mark.slow
def test_nobody_switches_on_noise():
    def shy(share):
        class Shy(Strategy):
            name = f"shy-{share}"

            def choose_report(self, ev, deadline):
                return 1 if ev.day % share else deadline

        return Shy

    fair = market(_Lottery, pmfs=[(0.5, 0.5)], count=2)
    menu = [shy(share) for share in (2, 3, 5, 7)]
    result = equilibrium(fair, menu, days=30, seed=2, effort=0.25)
    assert (result.converged, result.switches) == (True, 0)
    assert result.regret_bracket[0] == 0 < result.regret_bracket[1]


class _Crowded(PaymentRule):
    """A late bid earns 1 $, less 1/25 for each EV that makes one."""

    declares = ("never_fines",)

    def settle(self, facts):
        return Payments(facts.bids[:, 2] * (1.01 - facts.bids[:, 2].sum() / 25))


@pytest.mark.slow
def test_a_crowd_of_like_evs_needs_far_fewer_turns_than_evs():
    crowd = market(_Crowded, pmfs=[(1, 0)], count=60, strategy=EARLY)
    result = equilibrium(crowd, [LATE, EARLY], **QUICK)
    assert result.converged
    assert [ev.strategy for ev in result.evs].count(LATE) == 25
    assert result.switches < 15


def test_the_audits_search_leads_liars_back_to_the_truth():
    start = paper(count=2).replace({"fleet.strategy": "misreport"})
    result = equilibrium(start, effort=0.1)
    assert [ev.strategy for ev in result.evs] == ["truthful"] * 2
    assert result.regret_bracket[1] < 1e-6
    assert math.isinf(result.path[1].gain)


def test_the_audits_search_finds_the_lie_that_pays_without_fines():
    result = equilibrium(market("no-penalty"), effort=0.1)
    played = market_sim.run(market("no-penalty", strategy=LATE), days=20_000)
    assert result.converged
    assert {ev.strategy for ev in result.evs} <= {"fixed:bid=[0.0,1.0]", "truthful"}
    assert result.switches > 0
    assert result.optimal_cost < result.system_cost <= played.mean_system_cost + 0.002


@pytest.mark.slow
def test_over_a_contract_an_ev_settles_on_the_audits_rider():
    lone, options = paper("A", 1), {"days": 5, "effort": 0.05}
    result = equilibrium(lone, **options)
    assert (result.converged, result.switches, result.regret) == (True, 1, 0)
    assert result.evs[0].strategy.startswith("window-rider")
    # So soon the window shuts nothing out, and bidding the whole day saves this much.
    assert result.path[1].gain == pytest.approx(0.148002, abs=1e-6)


def test_lies_on_a_rare_kind_of_day_are_at_the_top():
    days = {"calendar.days": ["a", "b", "b"], "day_types": {"a": {}, "b": {"demand_kwh": [0, 0]}}}
    result = equilibrium(market("no-penalty").replace(days), ["truthful", LATE], **QUICK)
    assert result.day_type == "a"
    assert LATE in [ev.strategy for ev in result.evs]


@pytest.mark.slow
def test_it_saves_reports_and_sweeps_with_day_types(tmp_path):
    days = {"calendar.days": ["a", "b"], "day_types": {"a": {}, "b": {"demand_kwh": [0, 0]}}}
    scenario = market("no-penalty").replace(days)
    result = equilibrium(scenario, ["truthful", LATE], days=4, effort=0.1)
    assert [part.switches > 0 for part in result.day_types.values()] == [True, False]
    assert equilibrium(scenario, **result.options).to_dict() == result.to_dict()
    market_sim.save_results(result, tmp_path / "out")
    assert (tmp_path / "out" / "path.png").exists()
    assert "the market settles with" in market_sim.report(tmp_path / "out").read_text()
    (tmp_path / "market.toml").write_text(scenario.to_toml())
    table = market_sim.sweep(
        {
            "format": 1,
            "command": "equilibrium",
            "scenario": str(tmp_path / "market.toml"),
            "set": result.options,
            "axes": {"mechanism.payments": ["no-penalty", "scoring"]},
        }
    ).table
    assert table["system_cost"][0] == result.system_cost
    assert table["converged"].all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strategies": []}, "empty"),
        ({"strategies": ["greedi"]}, "did you mean 'greedy'"),
        ({"strategies": ["fixed:bid=[1,0]"]}, "give 5"),
        ({"turns": 0}, "turns = 0"),
        ({"tolerance": -1}, "tolerance = -1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, cause):
    with pytest.raises((InputError, market_sim.StrategyError), match=cause):
        equilibrium("paper", **options)
