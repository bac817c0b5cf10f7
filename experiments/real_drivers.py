"""Fits the first part of a home charging log, replays the rest, and prints docs/real-drivers.md's
tables. Every driver is honest.

    python experiments/real_drivers.py LOG.csv PRICES.csv DEMAND.csv
"""

import argparse
from pathlib import Path

import numpy as np

import market_sim
from market_sim import fit

WINDOWS = ("paper", "calibrated", "cdf")
CORRELATIONS = (0.0, 0.1, 0.5)
QUIET_DAYS = 28
SAMPLES = 2000
RULE_SAMPLES = 1000
ROUNDING = 1e-6  # $; a smaller loss is the solver's


def remembering_solver():
    """For one grid. The plan depends on the bids, not on the window or on the days played."""
    plans = {}

    def solver(problem, bids):
        key = (problem.size, bids.tobytes())
        if key not in plans:
            plans[key] = market_sim.optimal_plan(problem, bids)
        return plans[key]

    return solver


def play(scenario, solver, **options):
    """For each window, who is ever outside it; each day's cost; and q*.

    Under `full` an EV is fined on just the days on which it is outside. Playing without payments
    finds those days and saves a solve for each EV.
    """
    fined = {}
    for window in WINDOWS:
        unpaid = scenario.replace({"mechanism.window": window, "mechanism.payments": "none"})
        run = market_sim.run(unpaid, solver=solver, ledger=True, **options)
        fined[window] = run.ledger.count("outside") > 0
    costs = run.ledger.to_frame().groupby("day").system_cost.first().to_numpy()
    return fined, costs, run.expected_cost


def with_hindsight(scenario):
    """Each driver bids the very frequencies that it will show: no drift and no fitting error."""
    changes = {}
    for number, entry in enumerate(scenario.fleet, 1):
        counts = np.bincount(entry.recorded[0], minlength=scenario.periods + 1)
        changes[f"fleet.{number}.absent"] = counts[0] / counts.sum()
        if counts[1:].any():
            changes[f"fleet.{number}.deadline_pmf"] = counts[1:] / counts[1:].sum()
    return scenario.replace(changes)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def replayed_row(name, scenario, solver):
    fined, costs, expected = play(scenario, solver)
    counts = (fined[window].sum() for window in WINDOWS)
    gap = f"{100 * (costs.mean() / expected - 1):+.2f}%"
    row(name, *counts, f"{expected:.3f}", f"{costs.mean():.3f}", gap, f"{costs.std(ddof=1):.2f}")
    return fined, costs.mean()


def drawn_row(scenario, solver, correlation, days, runs):
    drawn = scenario.replace({"deadlines.source": "drawn", "deadlines.correlation": correlation})
    fined, costs, expected = zip(
        *(play(drawn, solver, days=days, seed=s) for s in range(runs)), strict=True
    )
    counts = (f"{np.mean([each[window].sum() for each in fined]):.2f}" for window in WINDOWS)
    means = np.mean(costs, axis=1)
    error = 1.96 * means.std(ddof=1) / np.sqrt(runs)
    low, high = 100 * (np.percentile(means, (2.5, 97.5)) / expected[0] - 1)
    row(
        f"drawn, correlation {correlation:g}",
        *counts,
        f"{expected[0]:.3f}",
        f"{means.mean():.3f} ± {error:.3f}",
        f"{low:+.2f}% to {high:+.2f}%",
        f"{np.std(costs, ddof=1):.2f}",
    )


def fit_options(files, split):
    return {
        "charging_log": files.log,
        "prices": files.prices,
        "demand": files.demand,
        "date_from": "2020-10-01",
        "date_to": "2020-10-31",
        "log_from": "2018-12-01",
        "replay_from": split,
        "replay_to": files.last,
        "day_start": "18:00",
        "demand_per_ev": 30,
        "energy_column": "none",
    }


def windows(files, split):
    options = fit_options(files, split)
    result = fit(**options)
    scenario, solver = result.scenario.replace({"solver.samples": SAMPLES}), remembering_solver()
    records = np.array([entry.recorded[0] for entry in scenario.fleet])
    print(f"\nReplay from {split}: {len(records)} drivers, {records.shape[1]} days\n")
    row("Deadlines", *WINDOWS, "q*", "Mean cost", "Against q*", "Daily deviation")
    row(*["---"] * 8)
    fined, cost = replayed_row("real", scenario, solver)
    split_week = fit(**options, day_types="weekday,weekend").scenario
    # The kinds of day have different grids, so their plans cannot share the memory.
    replayed_row(
        f"real, with day types ({len(split_week.evs)} drivers)",
        split_week.replace({"solver.samples": SAMPLES}),
        None,
    )
    replayed_row("real, bids with hindsight", with_hindsight(scenario), solver)
    for correlation in CORRELATIONS:
        drawn_row(scenario, solver, correlation, records.shape[1], files.runs)

    stayed = records[:, -QUIET_DAYS:].any(axis=1)
    among = ", ".join(f"{window} {fined[window][stayed].sum()}" for window in WINDOWS)
    print(f"\nFined among the {stayed.sum()} seen in the last {QUIET_DAYS} days: {among}")
    alone = market_sim.solve(scenario.replace({"fleet": []})).expected_cost
    expected = play(scenario, solver)[2]
    print(f"Without EVs: {alone:.3f} $/day")
    print(f"Saving: {alone - expected:.3f} $/day planned, {alone - cost:.3f} real")
    paid = market_sim.run(result.scenario)
    for ev, entry, record in zip(paid.evs, scenario.fleet, records, strict=True):
        if ev.penalty_days:
            fine = -ev.parts["penalty"]
            print(
                f"cdf fines on {ev.penalty_days} days, {fine:.3f} $/day against an income of "
                f"{ev.mean_utility + fine:.3f}; absent {entry.absent:.2f} bid, "
                f"{np.mean(record == 0):.2f} real"
            )
    print(*result.warnings, sep="\n", flush=True)


def accounts(scenario, rule, **options):
    """Days × drivers of utility, of what the ISO pays before fines, and of fines."""
    run = market_sim.run(scenario.replace({"mechanism.payments": rule}), ledger=True, **options)
    days = run.ledger.to_frame()
    columns = (days.utility, days.day_ahead + days.true_up, -days.penalty)
    return np.array(columns).reshape(3, run.days, -1)


def rule_row(name, rule, records):
    """From records × 3 × days × drivers. Counts are means over the records."""
    utility, paid, fines = records.swapaxes(0, 1)
    row(
        name,
        rule,
        f"{fines.any(axis=1).sum(axis=1).mean():.3g}",
        f"{(utility.mean(axis=1) < -ROUNDING).sum(axis=1).mean():.3g}",
        f"{utility.mean():.4f}",
        f"{utility.mean(axis=1).min():.4f}",
        f"{utility.min():.4f}",
        f"{(utility < -ROUNDING).mean():.0%}",
        f"{paid.sum(axis=2).mean():.3f}",
        f"{fines.sum(axis=2).mean():.3f}",
    )


def rules(files, split):
    scenario = fit(**fit_options(files, split)).scenario.replace({"solver.samples": RULE_SAMPLES})
    days = len(scenario.fleet[0].recorded[0])
    print(f"\nReplay from {split}: {len(scenario.evs)} drivers, {days} days\n")
    headers = ("Fined", "Lose money", "Mean utility", "Worst driver", "Worst day", "Losing days")
    row("Deadlines", "Rule", *headers, "ISO pays", "Fines")
    row(*["---"] * 10)
    real = {rule: accounts(scenario, rule) for rule in ("full", "scoring", "marginal")}
    for rule, record in real.items():
        rule_row("real", rule, record[None])
    hindsight = accounts(with_hindsight(scenario), "scoring")
    rule_row("real, bids with hindsight", "scoring", hindsight[None])
    # The rule carries nothing from day to day, so one long run can be cut into records.
    drawn = scenario.replace({"deadlines.source": "drawn"})
    records = accounts(drawn, "scoring", days=days * files.runs).reshape(3, files.runs, days, -1)
    rule_row("drawn", "scoring", records.swapaxes(0, 1))

    planned, earned = records[0].mean(axis=(0, 1)), real["scoring"][0].mean(axis=0)
    low, high = np.percentile(records[0].mean(axis=1), (2.5, 97.5), axis=0)
    low, high, earns = low - ROUNDING, high + ROUNDING, planned > ROUNDING
    print(
        f"\nOutside the middle 95% of their drawn records: {np.sum(earned > high)} above, ", end=""
    )
    print(f"{np.sum(earned < low)} below")
    print(
        "Earned over planned, 0/10/50/90/100%:",
        np.percentile(earned[earns] / planned[earns], (0, 10, 50, 90, 100)).round(2),
    )
    print(
        "ISO pays, middle 95% of drawn records:",
        np.percentile(records[1].sum(axis=2).mean(axis=1), (2.5, 97.5)).round(3),
    )
    fined = real["full"][2].any(axis=0)
    print("Under scoring, those whom full fines earn:", earned[fined].round(4))
    print("Those who lose money earn:", earned[earned < -ROUNDING], flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("log", "prices", "demand"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--splits", nargs="+", default=["2019-11-01", "2019-07-01"])
    parser.add_argument("--last", default="2020-01-30", help="the last whole market day in the log")
    parser.add_argument("--runs", type=int, default=100, help="runs of each drawn control")
    parser.add_argument("--only", choices=("windows", "rules"))
    files = parser.parse_args()
    for split in files.splits:
        for study in (windows, rules):
            if files.only in (None, study.__name__):
                study(files, split)


if __name__ == "__main__":
    main()
