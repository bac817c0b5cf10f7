"""Checks a replay's daily system cost against a linear program that shares no code with market-sim.

    python experiments/real_year/check.py LOG.csv PRICES.csv --zone ZONE

It takes the generator's dispatch from the run, and schedules the cars that came by itself.
"""

import numpy as np
from common import arguments, replayed
from scipy import sparse
from scipy.optimize import linprog

from market_sim import run


def least_cost(day, deadlines, dispatch):
    """One day's system cost. Each car that came has, for each hour, the kWh that its charger draws
    and delivers; and the kWh that it leaves with, up to its need and beyond it."""
    hours, value = np.arange(1, 25), day.mechanism.energy_value
    costs, bounds, draws, levels, room, ends, starts, worth = [], [], [], [], [], [], [], 0.0
    for ev, deadline in zip(day.fleet, deadlines, strict=True):
        power = ev.power_kw * ((ev.arrival <= hours) & (hours <= deadline))
        gain = np.hstack([np.eye(24) * ev.charge_efficiency, -np.eye(24) / ev.discharge_efficiency])
        level = np.pad(gain.cumsum(axis=0), ((0, 0), (0, 2)))
        costs += [0] * 24 + [ev.wear_cost / ev.discharge_efficiency] * 24 + [-ev.need_value, -value]
        bounds += [*power, *power, ev.need_kwh, ev.capacity_kwh]
        draws.append(np.hstack([np.eye(24), -np.eye(24), np.zeros((24, 2))]))
        levels.append(np.vstack([level, -level]))
        room += [ev.capacity_kwh - ev.initial_kwh] * 24 + [ev.initial_kwh - ev.floor_kwh] * 24
        ends.append([np.append(-level[-1, :-2], [1, 1])])
        starts.append(ev.initial_kwh)
        worth += value * ev.initial_kwh + (ev.need_value - value) * min(ev.initial_kwh, ev.need_kwh)
    grid, reserves = day.grid, np.hstack([-np.eye(24), np.eye(24)])  # bought, and spilt
    found = linprog(
        [*costs, *grid.reserve_price, *np.broadcast_to(grid.surplus_price, 24)],
        A_ub=sparse.block_diag([*levels, np.zeros((1, 48))]),
        b_ub=[*room, 0],
        A_eq=sparse.bmat([[np.hstack(draws), reserves], [sparse.block_diag(ends), None]]),
        b_eq=[*(dispatch - grid.demand_kwh), *starts],
        bounds=[(0, most) for most in [*bounds, *[None] * 48]],
    )
    return (found.fun + worth + dispatch @ grid.generator_price) / 1000


def main(argv=None):
    given = arguments(__doc__, log=True).parse_args(argv)
    market = replayed(given).replace({"mechanism.payments": "none"})
    tables = run(market, ledger=True).tables()
    deadlines = tables["ledger"].pivot(index="day", columns="ev", values="deadline").to_numpy()
    dispatch = tables["periods"].generator_kwh.to_numpy().reshape(-1, 24)
    own = [least_cost(market.on_day(i + 1), deadlines[i], kwh) for i, kwh in enumerate(dispatch)]
    gaps = (tables["days"].system_cost - own).abs()
    print(f"The system's cost: {tables['days'].system_cost.sum():.4f}, against {sum(own):.4f}")
    print(f"The largest gap on a day: {gaps.max():.1e}; days with over 0.001: {sum(gaps > 1e-3)}")
    return gaps.max()


if __name__ == "__main__":
    main()
