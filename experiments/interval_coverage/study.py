"""How often each 95% interval holds a true value that is known from elsewhere.

python experiments/interval_coverage/study.py [--seeds 20] [--shocks] [PART ...]

The parts are compare, lean, audit and sampled. Every seed draws a new tiny market. Fines are scaled
until the lie nearly breaks even, which is where a verdict is hardest.
"""

import argparse
from collections import defaultdict
from dataclasses import astuple, replace
from unittest.mock import patch

import numpy as np
from habits import HABITS, honest, strategy, throws_dice
from true_values import Account, Market, account, plan

import market_sim
from market_sim.analysis import lean_runs
from market_sim.mechanism import public_rules
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import EVView

DAYS, REPLICATIONS, MISS = 24, 5, 10.0
LEAN = [
    name
    for name, (_, rule) in HABITS.items()
    if rule in ("full", "scoring") and "observes" not in name
]
SLACK = 1e-7  # the linear programs' own tolerance, in $


class Tally:
    """For each row and column, how many checks passed, of how many."""

    def __init__(self):
        self.counts = defaultdict(lambda: np.zeros(2, dtype=int))

    def add(self, row, column, passed):
        self.counts[row, column] += (bool(passed), 1)

    def cover(self, row, column, interval, true):
        self.add(row, column, interval[0] - SLACK <= true <= interval[1] + SLACK)

    def total(self, column):
        return sum(count for (_, each), count in self.counts.items() if each == column)

    def markdown(self):
        rows, columns = (list(dict.fromkeys(keys)) for keys in zip(*self.counts, strict=True))
        lines = [["", *columns], ["---"] * (len(columns) + 1)]
        for row in rows:
            cells = (self.counts.get((row, column)) for column in columns)
            lines.append([row, *("" if c is None else f"{c[0]}/{c[1]}" for c in cells)])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def scenario(market, **mechanism):
    return market_sim.Scenario.from_dict(market.table(missed_deadline_cost=MISS, **mechanism))


def compare_case(tally, name, seed, shocks=False):
    rng = np.random.default_rng([seed, list(HABITS).index(name)])
    market = Market.random(rng, periods=rng.integers(2, 4), evs=rng.integers(1, 3), shocks=shocks)
    habit, payments = HABITS[name]
    rule, modes = payments if isinstance(payments, str) else "full", habit(market, DAYS, rng)
    base = account(market, rule, market.truths[0], honest, DAYS, MISS)
    parts = [astuple(account(market, rule, m.bid, m.reports, DAYS, MISS)) for m in modes]
    own = Account(*np.dot([mode.chance for mode in modes], parts))
    before, fines = own.before_fines - base.before_fines, own.fines - base.fines
    scale = np.clip(abs(before) * rng.uniform(0.7, 1.6) / max(fines, 1e-12), 1e-4, 10)
    played = strategy(modes, observes="observes" in name)
    if "declared law" in name:
        played = {"name": "fixed", "bid": modes[0].bid.tolist()}
    terms = scenario(market, payments=payments, penalty_scale=scale)
    result = market_sim.compare(terms, played, days=DAYS, replications=REPLICATIONS, seed=seed)
    score, gain = result.strategies[1], before - scale * fines
    tally.cover(name, "Gain", score.gain_ci, gain)
    tally.cover(name, "Before fines", score.gain_before_fines_ci, before)
    tally.cover(name, "Fine", score.expected_fine_ci, scale * own.fines)
    tally.cover(name, "Share fined", score.fined_share_ci, own.fined)
    change = own.system_cost - base.system_cost
    tally.cover(name, "System cost", score.system_cost_change_ci, change)
    tally.add(name, "Settled", score.settled)
    if gain < 0:
        tally.add(name, "Losers called winners", score.gain_ci[0] > 0)


def followed(table, terms, market):
    """A built-in strategy's bid, and its reports as a function of the counts."""
    played = StrategySpec.of(table).build()
    truth, seed = [0, *market.truths[0]], np.random.SeedSequence(0)
    ev = EVView("studied", truth, 1, market.capacities[0], public_rules(terms), seed)
    bid = Player(played, ev).bid()
    played.start(ev)
    known = {}

    def reports(counts, last, fined, deadline):
        if (counts, deadline) not in known:
            vars(ev).update(_counts=[0, *counts], day=sum(counts) + 1)
            known[counts, deadline] = played.choose_report(ev, deadline + 1) - 1
        return {max(known[counts, deadline], 0): 1.0}

    reports(*((0,) * ev.periods, None, False, 0))
    return bid[1:], reports, known


def audit_case(tally, seed, shocks, samples=None):
    rng = np.random.default_rng([seed, 100])
    evs = rng.integers(1, 3) + bool(samples)
    market = Market.random(
        rng, periods=2, evs=evs, false_alarm=10 ** rng.uniform(-4, -1), shocks=shocks
    )
    scale = 10 ** rng.uniform(-3, -1)
    terms = scenario(market, penalty_scale=scale)
    terms = terms.replace({"solver.samples": samples, "solver.seed": seed} if samples else {})
    found = market_sim.audit(terms, days=DAYS, seed=seed, effort=0.3)
    best, base = plan(market), account(market, "full", market.truths[0], honest, DAYS, MISS)
    shares = [plan(market, without=ev).cost - best.cost for ev in range(len(market.truths))]
    payments = sum(shares) - best.worth.sum()
    alone = plan(replace(market, capacities=0 * market.capacities)).cost
    honesty, short = found.individual_rationality, found.finite_horizon
    checks = {
        "`individual_rationality.utility_ci`": (honesty.utility_ci, shares[0]),
        "`.expected_fine_ci`": (honesty.expected_fine_ci, scale * base.fines),
        "`.utility_after_fines_ci`": (
            honesty.utility_after_fines_ci,
            shares[0] - scale * base.fines,
        ),
        "`.fined_share_ci`": (honesty.fined_share_ci, base.fined),
        "`efficiency.optimal_cost_ci`": (found.efficiency.optimal_cost_ci, best.cost),
        "`budget.payments_ci`": (found.budget.payments_ci, payments),
        "`budget.surplus_ci`": (found.budget.surplus_ci, alone - best.cost - sum(shares)),
    }
    if not samples:  # else it is the cost of the sampled plan, which has no true value here
        checks["`efficiency.system_cost_ci`"] = (found.efficiency.system_cost_ci, best.cost)
    bid, reports, made = followed(short.strategy, terms, market)
    if short.replay is not None and np.isclose(sum(bid), 1):
        own = account(market, "full", bid, reports, DAYS, MISS)
        before = own.before_fines - base.before_fines
        gain, replay = before - scale * (own.fines - base.fines), short.replay
        if min(made.values()) >= 0:  # the recursion knows no absence
            checks["`finite_horizon.gain_ci`"] = (short.gain_ci, gain)
            checks["`replay.gain_ci`"] = (replay.gain_ci, gain)
            checks["`replay.gain_before_fines_ci`"] = (replay.gain_before_fines_ci, before)
            change = (replay.system_cost_change_ci, own.system_cost - base.system_cost)
            checks |= {} if samples else {"`replay.system_cost_change_ci`": change}
    for key, (interval, true) in checks.items():
        tally.cover(key, f"{samples} samples" if samples else "Exact", interval, true)


def coalition_case(tally, seed, shocks, samples):
    rng = np.random.default_rng([seed, 300])
    market = Market.random(rng, periods=2, evs=3, shocks=shocks)
    market = replace(market, demand=np.array([0, rng.uniform(4, 10)]))  # so that the EVs compete
    miss = rng.uniform(0, 0.1)  # so low that some joint lie pays
    changes = {"solver.samples": samples, "solver.seed": seed}
    terms = scenario(market).replace(changes | {"mechanism.missed_deadline_cost": miss})
    joint = market_sim.audit(terms, coalition=[1, 2], days=1, seed=seed, effort=0.05).coalition
    if joint.replay is None:
        return
    honest_bids = np.column_stack([np.zeros(3), market.truths])
    bids, missed = honest_bids.copy(), 0.0
    for ev, table in enumerate(joint.strategies):
        reports = table.get("report_map", [1, 2])
        bids[ev] = np.bincount(reports, market.truths[ev], 3)
        missed += market.truths[ev, 0] * (reports[0] == 2)

    def income_and_cost(bids):
        bidding = replace(market, truths=bids[:, 1:])
        *without, cost = (plan(bidding, without=ev, absent=bids[:, 0]).cost for ev in (0, 1, None))
        return np.array([sum(without) - 2 * cost, cost])

    gain, change = income_and_cost(bids) - income_and_cost(honest_bids)
    column = f"{samples} samples"
    tally.cover("`coalition.gain_ci`", column, joint.gain_ci, gain - miss * missed)
    tally.cover("`coalition.system_cost_change_ci`", column, joint.system_cost_change_ci, change)


def equilibrium_case(tally, seed, shocks):
    rng = np.random.default_rng([seed, 400])
    market = Market.random(rng, periods=2, evs=1, shocks=shocks)
    (mode,) = modes = throws_dice(market, DAYS, rng)
    played = strategy(modes, observes=False)
    terms = scenario(market, payments="none").replace({"fleet.strategy": played})
    end = market_sim.equilibrium(terms, played, days=DAYS, seed=seed)
    true = account(market, "none", mode.bid, mode.reports, DAYS, MISS).system_cost
    tally.cover("`equilibrium`: `system_cost_ci`", "Exact", end.system_cost_ci, true)


def sampled_case(tally, seed, shocks, samples):
    rng = np.random.default_rng([seed, 200])
    market = Market.random(rng, periods=3, evs=rng.integers(1, 4), shocks=shocks)
    terms = scenario(market).replace({"solver.samples": samples, "solver.seed": seed})
    best, solution, column = plan(market), market_sim.solve(terms), f"{samples} samples"
    share, ev = plan(market, without=0).cost - best.cost, solution.evs[0]
    tally.cover("`solve`: `expected_cost_ci`", column, solution.expected_cost_ci, best.cost)
    for key, true in (("day_ahead_payment", share - best.worth[0]), ("expected_utility", share)):
        value, reach = getattr(ev, key), 1.96 * getattr(ev, f"{key}_error")
        tally.cover(f"`solve`: `{key}` ± 1.96 errors", column, (value - reach, value + reach), true)
    truth = market.truths[0]
    early = (truth + np.append(truth[1:], 0) + truth[0] * np.eye(3)[0]) / 2
    lie = "underbid:share=0.5"
    score = market_sim.compare(terms, lie, days=2, replications=2, seed=seed).strategies[1]
    tally.cover("`compare`: `gain_ci`", column, score.gain_ci, best.cost - plan(market, early).cost)


def study(part, seeds, shocks=False):
    tally = Tally()
    for seed in seeds:
        if part == "compare":
            for name in HABITS:
                compare_case(tally, name, seed, shocks)
        elif part == "lean":  # as a large market is played, but on 4 days of each run
            with patch.multiple(lean_runs, _LARGE=0, _ROWS_A_DAY=0, _LEAST_DAYS=4):
                for name in LEAN:
                    compare_case(tally, name, seed, shocks)
        elif part == "audit":
            audit_case(tally, seed, shocks)
            audit_case(tally, seed, shocks, samples=50)
            coalition_case(tally, seed, shocks, 50)
            equilibrium_case(tally, seed, shocks)
        else:
            sampled_case(tally, seed, shocks, 30)
            sampled_case(tally, seed, shocks, 200)
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["compare", "lean", "audit", "sampled"])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--shocks", action="store_true", help="give each market four shocks")
    options = parser.parse_args()
    for part in options.parts:
        print(study(part, range(options.seeds), options.shocks).markdown(), end="\n\n")
