"""Prints the table of docs/findings.md on what lie pays under `marginal`, from 1 EV to 1,000.

python experiments/marginal_lies.py [--evs 1 10] [--days 4000]
"""

import argparse

import numpy as np

import market_sim
from market_sim.dispatch import Problem

PERIODS = 5
BLOCK = 200
DEADLINES = np.arange(PERIODS + 1)


def market(evs):
    """The paper's grid for every four EVs, with continuous energy and unequal batteries, so that
    no gain hangs on the luck of a step. The first EV has 10 kWh."""
    paper = market_sim.load_scenario("paper")
    sizes = [10, *np.random.default_rng(0).uniform(5, 15, evs - 1)]
    habits = {"deadline_pmf": paper.fleet[0].deadline_pmf}
    return paper.replace(
        {
            "grid.demand_kwh": np.multiply(paper.grid.demand_kwh, evs / 4),
            "grid.surplus_quadratic": np.divide(paper.grid.surplus_quadratic, evs / 4),
            "grid.generator_step_kwh": None,
            "fleet": [habits | {"capacity_kwh": kwh} for kwh in sizes],
            "solver.samples": 4000 if evs > 4 else None,
        }
    )


def utility_by_report(plan, others):
    """Days × reports of the first EV's utility, on these days of the other EVs."""
    utility = np.zeros((len(others), PERIODS + 1))
    for at in range(0, len(others), BLOCK):
        days = others[at : at + BLOCK]
        for report in DEADLINES[1:]:
            reports = np.column_stack([np.full(len(days), report), days])
            schedule = plan.schedule(reports, np.zeros((len(days), PERIODS)))
            paid = plan.flows_kwh(reports, schedule)[:, 0] * plan.prices(reports, schedule)
            utility[at : at + BLOCK, report] = paid.sum(axis=1) + plan.problem.worth(schedule)[:, 0]
    return utility


def best_reports(utility):
    """For each deadline, the best report that is not late. Ties go to the truth."""
    mean = utility.mean(axis=0)
    return np.array(
        [np.flatnonzero(mean[: d + 1] >= mean[: d + 1].max() - 1e-6)[-1] for d in DEADLINES]
    )


def interval(values):
    return f"{values.mean():z.4f} ± {1.96 * values.std(ddof=1) / np.sqrt(len(values)):.4f}"


def study(evs, days):
    scenario = market(evs)
    problem, truth = Problem.of(scenario), np.array(scenario.evs[0].distribution)
    others = np.random.default_rng(evs).choice(DEADLINES, (2 * days, evs - 1), p=truth)
    bids = {"true": truth}
    bids |= {f"always {deadline}": bid for deadline, bid in enumerate(np.eye(PERIODS + 1))}
    # Lies are chosen on the first half of the days, and measured on the second.
    chosen, earned, reports = {}, {}, {}
    for name, bid in bids.items():
        plan = market_sim.optimal_plan(problem, np.array([bid, *[truth] * (evs - 1)]))
        first, second = np.split(utility_by_report(plan, others), 2)
        reports[name] = best_reports(first)
        chosen[name] = first[:, reports[name]].mean(axis=0) @ truth
        earned[name] = second[:, reports[name]] @ truth
        if name == "true":
            honest, cost = second @ truth, plan.expected_cost
            without = market_sim.optimal_plan(plan.problem.without(0), plan.bids[1:]).expected_cost
    best = max(chosen, key=lambda name: round(chosen[name], 6))  # ties go to the truth
    cells = [
        f"{evs:,}",
        f"{without - cost:.4f}",
        interval(honest),
        interval(earned["true"] - honest),
        interval(earned[best] - honest),
        best,
        ", ".join(map(str, reports[best][1:])),
    ]
    print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evs", type=int, nargs="+", default=[1, 4, 10, 30, 100, 300, 1000])
    parser.add_argument(
        "--days", type=int, default=4000, help="to choose a lie, and again to measure it"
    )
    options = parser.parse_args()
    print("| EVs | Contribution | Honest utility | Reports alone | Best gain | Bid | Reports |")
    print("| --- " * 7 + "|")
    for evs in options.evs:
        study(evs, options.days)


if __name__ == "__main__":
    main()
