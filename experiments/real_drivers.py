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


def study(files, split):
    options = {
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
    }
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("log", "prices", "demand"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--splits", nargs="+", default=["2019-11-01", "2019-07-01"])
    parser.add_argument("--last", default="2020-01-30", help="the last whole market day in the log")
    parser.add_argument("--runs", type=int, default=100, help="runs of each drawn control")
    files = parser.parse_args()
    for split in files.splits:
        study(files, split)


if __name__ == "__main__":
    main()
