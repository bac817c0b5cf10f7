"""Under `scoring` and `announced`, no bid with any map of reports beats the truth.

The brute force tries every dispatch and every level of every battery in whole kWh. All sizes are
whole too, so continuous batteries can do no better.
"""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from markets import pick, seeds

from market_sim import Scenario, solve

BID_PARTS = 3


def small_market(seed, real_batteries):
    rng = np.random.default_rng(seed)
    periods, fleet = pick(rng, 2, 3, 3), []
    for _ in range(pick(rng, 1, 2)):
        pmf, capacity = rng.dirichlet(np.ones(periods)), pick(rng, 1, 2)
        ev = {"capacity_kwh": capacity, "deadline_pmf": pmf, "absent": pick(rng, 0, 0.2)}
        ev |= {"arrival": pick(rng, 1, 1, 2)}
        if real_batteries:
            floor, initial = sorted(rng.integers(capacity + 1, size=2).tolist())
            ev |= {"initial_kwh": initial, "floor_kwh": floor, "wear_cost": pick(rng, 0, 8)}
            ev |= {"need_kwh": pick(rng, 0, 1, capacity), "need_value": pick(rng, 45, 200)}
            ev |= {"power_kw": pick(rng, 1, 2), "discharge_kw": pick(rng, 0, 1, 2)}
        else:
            ev |= pick(rng, {"charge_step_kwh": 1}, {"charge_step_kwh": 1}, {"power_kw": 1})
        fleet.append(ev)
    grid = {
        "demand_kwh": rng.integers(3, size=periods),
        "generator_price": np.sort(rng.uniform(5, 70, periods)),
        "generator_step_kwh": 1,
        "generator_max_kwh": 3,
        "reserve_price": rng.uniform(40, 120, periods),
        "surplus_price": pick(rng, 0, 10),
    }
    mechanism = {"payments": "scoring", "energy_value": pick(rng, 0, 1, 30)}
    return {"grid": grid, "mechanism": mechanism, "fleet": fleet}


def ways_to_stay(ev, deadline, periods, value):
    """Every schedule of one EV: its kWh taken in each period, and its U in $/1000."""
    start, need = ev.get("initial_kwh", 0), ev.get("need_kwh", 0)
    power = ev.get("power_kw", np.inf)

    def worth(kwh):
        return value * kwh + (ev.get("need_value", value) - value) * min(kwh, need)

    for levels in itertools.product(
        range(ev.get("floor_kwh", 0), ev["capacity_kwh"] + 1), repeat=periods
    ):
        moves = np.diff(levels, prepend=start)
        away = [not ev["arrival"] <= t <= deadline for t in range(1, periods + 1)]
        if (
            not moves[away].any()
            and -ev.get("discharge_kw", power) <= moves.min() <= moves.max() <= power
        ):
            yield (
                moves,
                worth(levels[-1]) - worth(start) + ev.get("wear_cost", 0) * moves[moves < 0].sum(),
            )


def day_costs(market, fleet):
    """The dispatches, and the least cost in $ of each with each deadline of each EV."""
    grid, value = market["grid"], market["mechanism"]["energy_value"]
    periods = len(grid["demand_kwh"])
    dispatches = np.array(list(itertools.product(range(4), repeat=periods)))
    ways = [[list(ways_to_stay(ev, d, periods, value)) for d in range(periods + 1)] for ev in fleet]
    costs = np.empty((len(dispatches), *[periods + 1] * len(fleet)))
    for day in np.ndindex(costs.shape[1:]):
        joint = list(itertools.product(*(own[d] for own, d in zip(ways, day, strict=True))))
        taken = np.array([sum((moves for moves, _ in way), np.zeros(periods)) for way in joint])
        worth = np.array([sum(worth for _, worth in way) for way in joint])
        short = grid["demand_kwh"] + taken - dispatches[:, None]
        reserves = np.maximum(short * grid["reserve_price"], -short * grid["surplus_price"])
        costs[:, *day] = dispatches @ grid["generator_price"] + (reserves.sum(axis=2) - worth).min(
            axis=1
        )
    return dispatches, costs / 1000


def law(ev):
    return np.append(ev["absent"], (1 - ev["absent"]) * ev["deadline_pmf"])


def check_honesty(market):
    own, *others = market["fleet"]
    (dispatches, by_report), without = (
        day_costs(market, [own, *others]),
        day_costs(market, others)[1],
    )
    for other in others:
        by_report, without = by_report @ law(other), without @ law(other)
    truth, size = law(own), by_report.shape[1]
    honest = without.min() - (by_report @ truth).min()

    # J_m is the least that deters late reports under the paper's rule, in the long run.
    maps = np.array(list(itertools.product(range(size), repeat=size)))
    late, reported = (maps > np.arange(size)) @ truth, truth @ np.eye(size)[maps]
    saved = without.min() - (reported @ by_report.T).min(axis=1) - honest
    missed = late * max(0, (saved[late > 0] / late[late > 0]).max())

    parts = itertools.combinations_with_replacement(range(size), BID_PARTS)
    bids = [truth, *(np.bincount(each, minlength=size) / BID_PARTS for each in parts)]
    best = []
    for bid in bids:
        present = bid[1:] / bid[1:].sum() if bid[0] < 1 else own["deadline_pmf"]
        strategy = {"name": "fixed", "bid": present, "absent": bid[0]}
        fleet = [own | {"strategy": strategy}, *others]
        solution = solve(Scenario.from_dict(market | {"fleet": fleet}))
        chosen = dispatches.tolist().index(np.rint(solution.dispatch_kwh).tolist())
        assert by_report[chosen] @ bid == pytest.approx((by_report @ bid).min(), abs=1e-9)
        tariff = np.array(solution.evs[0].utility_by_report)
        assert tariff == pytest.approx(without.min() - by_report[chosen], abs=1e-8)
        # A late EV is even left its energy here, which only helps it.
        best.append((tariff[maps] @ truth - missed).max())
    assert best[0] == pytest.approx(honest, abs=1e-8)
    assert max(best) <= honest + 1e-8


@pytest.mark.parametrize("real_batteries", [False, True])
@settings(max_examples=2)
@given(seeds)
def test_no_lie_beats_the_truth(real_batteries, seed):
    check_honesty(small_market(seed, real_batteries))


@pytest.mark.slow
@pytest.mark.parametrize("real_batteries", [False, True])
@settings(max_examples=12)
@given(seeds)
def test_no_lie_beats_the_truth_in_more_markets(real_batteries, seed):
    check_honesty(small_market(seed + 1, real_batteries))
