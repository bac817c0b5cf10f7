"""A year of real prices with the 78 EVs of `residential-v2g`, each row beside its baseline.

    python experiments/benchmarks/year.py PRICES.csv [ROW ...] [--days N] [--evs N]

PRICES.csv is SMARD's download of hourly day-ahead prices. Each day has 50 outcomes. The reserves
cost a quarter more than the generator, and stored energy is worth the day's lowest price.
All five rows on a whole year take about three hours.
"""

import argparse
import warnings
from collections import namedtuple
from functools import cache

import numpy as np
from baselines import pypsa_cost
from fleets import fleet, plan_of
from measuring import in_fresh_process, peak_megabytes, timed

import market_sim

Size = namedtuple("Size", "path days evs")
LIES = ["truthful", "overbid", "underbid", "overbid:share=0.1"]


@cache
def real_prices(path):
    column = "Deutschland/Luxemburg"
    with warnings.catch_warnings(action="ignore"):
        fitted = market_sim.fit(prices=path, day_ahead_column=column, daily=True, day_start="18:00")
    return np.array(fitted.scenario.daily.generator_price)


def market(path, days, evs):
    """Fewer days than the file has are spread evenly over it, and more repeat it."""
    price = real_prices(path)
    price = price[np.linspace(0, len(price) - 1, days).astype(int)] if days < len(price) else price
    price = np.resize(price, (days, price.shape[1]))
    data = market_sim.load_scenario("residential-v2g").to_dict()
    data["daily"] = {
        "generator_price": price,
        "reserve_price": np.maximum(price + 0.25 * np.abs(price), 0),
        "surplus_price": np.maximum(-price, 0).max(axis=1, keepdims=True) + 0 * price,
        "energy_value": np.maximum(price.min(axis=1), 0),
    }
    data["fleet"] = [entry | {"need_value": 2000} for entry in data["fleet"][:evs]]
    data["mechanism"]["payments"], data["solver"] = "scoring", {"samples": 50}
    return market_sim.Scenario.from_dict(data)


@cache
def whole_run(size, jobs=1):
    return timed(market_sim.run, market(*size), jobs=jobs)


def payments(size):
    """`run` under `scoring`, with all payments, against its dispatches alone."""
    scenario, days = market(*size), range(1, size.days + 1)
    alone = timed(lambda: [plan_of(scenario.on_day(day)).expected_cost for day in days])[0]
    ours = whole_run(size)[0]
    return f"{ours.cpu:.1f} s of CPU against {alone.cpu:.1f} s: {ours.cpu / alone.cpu:.1f}×."


def against_pypsa(size):
    """A year of that with `--jobs 2`, against PyPSA's dispatch of one day of 78 EVs with losses."""
    scenario = fleet(size.evs, 24, 50, lossy=True)
    theirs = timed(pypsa_cost, scenario, plan_of(scenario)._outcomes.deadlines)[0].wall
    ours = whole_run(size, 2)[0].wall * 365 / size.days
    return f"{ours:.0f} s against {theirs:.0f} s: {ours / theirs:.1f}×."


def three_lies(size):
    """`compare` with three lies, against that `run`."""
    ours, run = timed(market_sim.compare, market(*size), LIES)[0], whole_run(size)[0]
    return f"{ours.cpu:.1f} s of CPU against {run.cpu:.1f} s: {ours.cpu / run.cpu:.2f}×."


def two_processes(size):
    """`--jobs 2` against one process."""
    (one, alone), (two, shared) = whole_run(size), whole_run(size, 2)
    assert alone.to_dict() == shared.to_dict()
    return f"{two.wall:.1f} s against {one.wall:.1f} s: {one.wall / two.wall:.2f}× as fast."


def _time_and_memory(path, days, evs):
    market_sim.run(market(path, 2, evs))
    return timed(market_sim.run, market(path, days, evs))[0].cpu, peak_megabytes()


def ten_times_the_days(size):
    """Ten times as many days, each run in a process of its own."""
    path, days, evs = size
    short, long = (in_fresh_process(_time_and_memory, path, n, evs) for n in (days, 10 * days))
    return (
        f"{long[0]:.0f} s of CPU against {short[0]:.0f} s: {long[0] / short[0]:.1f}×. "
        f"{long[1]:.0f} MB against {short[1]:.0f} MB: {long[1] / short[1]:.2f}×."
    )


if __name__ == "__main__":
    work = (payments, against_pypsa, three_lies, two_processes, ten_times_the_days)
    rows = dict(enumerate(work, 1))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("prices")
    parser.add_argument("rows", nargs="*", type=int, help="from 1 to 5; all by default")
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--evs", type=int, default=78)
    given = parser.parse_args()
    if unknown := set(given.rows) - set(rows):
        parser.error(f"there is no row {min(unknown)}; choose from 1 to {len(rows)}")
    market_sim.run(market(given.prices, 2, given.evs))  # loads the compiled code
    size = Size(given.prices, given.days, given.evs)
    for number in given.rows or rows:
        print(f"{number}. {rows[number].__doc__}", flush=True)
        print(f"    {rows[number](size)}", flush=True)
