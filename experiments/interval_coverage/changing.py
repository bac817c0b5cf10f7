"""How often `compare`'s intervals hold the true value when prices or bids change.

python experiments/interval_coverage/changing.py [--seeds 20]

Every seed draws one EV and 20 days of two periods. A linear program gives each day's plan for each
bid, and a recursion over the counts of reports and bids gives the fines. Neither is market-sim's.
Fines are scaled until the lie nearly breaks even, which is where a verdict is hardest.
"""

import argparse
import math
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from true_values import Market, plan

import market_sim

DAYS, REPLICATIONS, FALSE_ALARM = 20, 5, 0.9
BOLD = np.array([0.02, 0.98])
COLUMNS = ("Gain", "Before fines", "Fine", "System cost", "Settled", "Losers called winners")

# Whether to make the bold bid, from the day's dearness and the last two deadlines.
HABITS = {
    "always": lambda dear, last: True,
    "prices": lambda dear, last: dear,
    "history": lambda dear, last: last != (2, 2),
}
# A habit, the rule, whether prices change, whether bids do, and the outcomes sampled a day.
CASES = {
    "makes one false bid, at daily prices": ("always", "full", True, False, None),
    "bids by the day's prices": ("prices", "full", True, True, None),
    "bids by its history": ("history", "full", True, True, None),
    "bids by its history, at fixed prices": ("history", "full", False, True, None),
    "bids by its history, under `scoring`": ("history", "scoring", True, True, None),
    "bids by the day's prices, on 10 outcomes": ("prices", "full", True, True, 10),
    "bids by its history, at fixed prices, on 10 outcomes": ("history", "full", False, True, 10),
}


def expected(days, dear, habit, rule, rebids):
    """A day's utility before fines, less q*(φ without i); its fine at a scale of 1; its cost."""
    truth, tests = days[0].truths[0], 3 if days[0].window == "calibrated" else 1 + rebids
    states, totals = {(0, 0, ()): 1.0}, np.zeros(3)  # early reports, bold bids, last deadlines
    for day, market in enumerate(days, 1):
        plan_for = cache(lambda bold, market=market: plan(market, BOLD if bold else truth))
        width = math.sqrt(math.log(2 * tests * day * (day + 1) / FALSE_ALARM) / (2 * day))
        moved = defaultdict(float)
        for (early, bolds, last), chance in states.items():
            best = plan_for(bold := bool(habit(dear[day - 1], last)))
            cost = truth @ best.cost_by_report
            totals += chance * np.array([-(best.cost if rule == "full" else cost), 0, cost])
            for deadline, share in enumerate(truth, 1):
                moved[early + (deadline == 1), bolds + bold, (*last[-1:], deadline)] += (
                    chance * share
                )
        for (early, bolds, _), chance in (states := moved).items():
            gap = (early - bolds * BOLD[0] - (day - bolds) * truth[0]) / day
            totals[1] += chance * day**1.5 * (abs(gap) >= width and rule == "full")
    return totals / len(days)


def case(name, seed):
    """For each column, whether it was so, or None if the question does not arise."""
    habit, rule, daily, rebids, samples = CASES[name]
    rng, habit = np.random.default_rng(seed), HABITS[habit]
    usual = Market.random(rng, 2, 1, FALSE_ALARM)
    usual = replace(usual, truths=np.array([[early := rng.uniform(0.4, 0.6), 1 - early]]))
    factors = np.column_stack([np.ones(DAYS), rng.uniform(1, 3, DAYS) if daily else [2] * DAYS])
    days = [
        replace(usual, generator=usual.generator * f, reserve=usual.reserve * f) for f in factors
    ]
    threshold = 1.4 * usual.generator[1]
    dear = [day.generator[1] > threshold for day in days]
    honest = expected(days, dear, lambda dear, last: False, rule, rebids)
    unfined, fines, cost = (liar := expected(days, dear, habit, rule, rebids)) - honest
    scale = rng.uniform(0.7, 1.4) * unfined / fines if min(unfined, fines) > 1e-9 else 0.01
    gain = unfined - scale * fines

    class Liar(market_sim.Strategy):
        def choose_bid(self, ev):
            bold = habit(ev.grid.generator_price[1] > 1000 * threshold, tuple(ev.history[-2:]))
            return BOLD if bold else ev.truth

    tables = days[0].table(payments=rule, penalty_scale=scale, rebid_days=1 if rebids else None)
    tables["solver"] = {"samples": samples, "seed": seed}
    if daily:
        tables["daily"] = {
            "generator_price": [1000 * day.generator for day in days],
            "reserve_price": [1000 * day.reserve for day in days],
        }
    scenario = market_sim.Scenario.from_dict(tables)
    options = {"days": DAYS, "replications": REPLICATIONS, "seed": seed}
    score = market_sim.compare(scenario, [Liar], **options).strategies[1]

    def holds(interval, value):
        return bool(interval[0] - 1e-7 <= value <= interval[1] + 1e-7)

    return {
        "Gain": holds(score.gain_ci, gain),
        "Before fines": holds(score.gain_before_fines_ci, unfined),
        "Fine": holds(score.expected_fine_ci, scale * liar[1]),
        "System cost": None if samples else holds(score.system_cost_change_ci, cost),
        "Settled": score.settled,
        "Losers called winners": score.gain_ci[0] > 0 if gain < 0 else None,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    print(f"|  | {' | '.join(COLUMNS)} |\n|{' --- |' * (len(COLUMNS) + 1)}")
    for name in CASES:
        counts = Counter(pair for seed in seeds for pair in case(name, seed).items())
        cells = ((counts[key, True], counts[key, True] + counts[key, False]) for key in COLUMNS)
        print(f"| {name} | {' | '.join(f'{a}/{b}' if b else '' for a, b in cells)} |", flush=True)


if __name__ == "__main__":
    main()
