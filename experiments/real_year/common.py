"""The markets, arguments and tables that the scripts of this folder share."""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t

from market_sim import fit, load_scenario

DAY_START = "18:00"
SMART = {"fleet.discharge_kw": 0}
# The batteries of `residential-v2g`, with the wear of 100 a kWh over 3,000 full cycles.
CAR = {
    "fleet.floor_kwh": 10,
    "fleet.charge_efficiency": 0.93,
    "fleet.discharge_efficiency": 0.93,
    "fleet.wear_cost": 33,
    "fleet.need_value": 500,
}
FLEETS = ("cars", "storage")


def arguments(description, *, log, samples=50):
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if log:
        parser.add_argument("log", type=Path)
        parser.add_argument("--first", default="2019-11-01", help="the first replayed day")
        parser.add_argument("--last", default="2020-01-30", help="the last replayed day")
        parser.add_argument("--fleet", choices=FLEETS, default="cars")
    else:
        parser.add_argument("--scenario", default="residential-v2g", help="24 hours from 18:00")
    parser.add_argument("prices", type=Path, nargs="+")
    parser.add_argument("--zone", help="the column of prices")
    parser.add_argument("--samples", type=int, default=samples, help="outcomes a day")
    parser.add_argument("--raw", type=Path, help="a folder that keeps each run's days")
    return parser


def replayed(given):
    """The log's drivers on their real days, with bids fitted on the days before."""
    cars = given.fleet == "cars"
    result = fit(
        charging_log=given.log,
        prices=given.prices,
        zone=given.zone,
        day_start=DAY_START,
        daily=True,
        replay_from=given.first,
        replay_to=given.last,
        demand_per_ev=30,
        **({"capacity_kwh": 60, "initial_kwh": 20} if cars else {"energy_column": "none"}),
    )
    print(f"{len(result.scenario.evs)} drivers; {result.notes[0]}\n")
    return result.scenario.replace((CAR if cars else {}) | {"solver.samples": given.samples})


def price_series(given, *, mean_days=0):
    """The `[daily]` table of the files' days, or of so many copies of their mean day."""
    options = {"prices": given.prices, "zone": given.zone, "day_start": DAY_START}
    market = fit(**options, daily=not mean_days).scenario
    if not mean_days:
        return market.to_dict()["daily"]
    keys = ("generator_price", "reserve_price", "surplus_price")
    series = {key: np.broadcast_to(getattr(market.grid, key), (mean_days, 24)) for key in keys}
    return series | {"energy_value": [market.mechanism.energy_value] * mean_days}


def drawn(given, series):
    """The scenario's fleet and demand on those prices. No price outbids a driver's need."""
    terms = {"fleet.need_value": 2000, "mechanism.payments": "none"}
    return load_scenario(given.scenario).replace(
        terms | {"daily": series, "solver.samples": given.samples}
    )


def kept(given, name, compute):
    """The table that `compute` makes. With `--raw` it is saved, and read back the next time."""
    if given.raw is None:
        return compute()
    path = given.raw / f"{name}.parquet"
    if path.exists():
        print(f"Reusing {path}. Delete it if the files or options have changed.", file=sys.stderr)
    else:
        given.raw.mkdir(parents=True, exist_ok=True)
        compute().to_parquet(path)
    return pd.read_parquet(path)


def reach(values):
    """Half the width of a 95% interval for the mean of independent values."""
    return t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values))


def best_tenth(values):
    """The share of the sum that the best tenth of the days hold."""
    return np.sort(values)[-max(1, round(len(values) / 10)) :].sum() / np.sum(values)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells):
    row(*cells)
    row(*["---"] * len(cells))
