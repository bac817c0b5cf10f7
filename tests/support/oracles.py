"""Slow, plain solvers that share no code with the product. Every EV and outcome is written out."""

import itertools
import math
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def each(value, periods, default=0.0):
    return np.broadcast_to(default if value is None else value, periods).astype(float)


def reserve_cost(grid, t, kwh):
    if grid.reserve_cost:
        return grid.reserve_cost(t + 1, round(kwh, 9))
    periods, mwh = len(grid.demand_kwh), kwh / 1000
    if abs(kwh) < 1e-9:
        return 0.0
    if kwh > 0:
        return each(grid.reserve_price, periods)[t] * mwh
    linear, square = each(grid.surplus_price, periods), each(grid.surplus_quadratic, periods)
    return -linear[t] * mwh + square[t] * mwh**2


def outcomes(scenario):
    """Every labelled vector of deadlines that can happen, with its chance."""
    supports = [[(d, p) for d, p in enumerate(ev.distribution) if p > 0] for ev in scenario.evs]
    for combination in itertools.product(*supports):
        yield tuple(d for d, _ in combination), math.prod(p for _, p in combination)


def dispatches(grid):
    if grid.generator_schedules:
        return [(item.kwh, item.cost) for item in grid.generator_schedules]
    periods = len(grid.demand_kwh)
    steps, tops = each(grid.generator_step_kwh, periods), each(grid.generator_max_kwh, periods)
    outputs = [np.arange(0, top + 1e-9, step) for step, top in zip(steps, tops, strict=True)]
    prices = each(grid.generator_price, periods) / 1000
    return [(kwh, prices @ kwh) for kwh in itertools.product(*outputs)]


def brute_force(scenario):
    """q* of a stepped market, by trying every dispatch and every level of every EV."""
    grid, evs = scenario.grid, scenario.evs
    value = scenario.mechanism.energy_value / 1000
    levels = [np.arange(0, ev.capacity_kwh + 1e-9, ev.charge_step_kwh).tolist() for ev in evs]
    days = list(outcomes(scenario))

    def plugged(deadlines, t):
        return tuple(ev.arrival <= t + 1 <= d for ev, d in zip(evs, deadlines, strict=True))

    def known(deadlines, t):
        announced = scenario.mechanism.information == "announced"
        return deadlines if announced else plugged(deadlines, t)

    @cache
    def stage(t, kwh):
        return reserve_cost(grid, t, kwh)

    @cache
    def to_come(tail, held, possible):
        """The ISO cannot tell the `possible` days apart so far. Costs are weighted by chance."""
        t = scenario.periods - len(tail)
        if not tail:
            return -value * sum(held) * sum(p for _, p in possible)
        groups = {}
        for day in possible:
            groups.setdefault(known(day[0], t), []).append(day)
        total = 0.0
        for group in groups.values():
            here, chance = plugged(group[0][0], t), sum(p for _, p in group)
            choices = [levels[i] if here[i] else [held[i]] for i in range(len(evs))]
            total += min(
                chance * stage(t, grid.demand_kwh[t] + sum(now) - sum(held) - tail[0])
                + to_come(tail[1:], now, tuple(group))
                for now in itertools.product(*choices)
            )
        return total

    empty = (0.0,) * len(evs)
    return min(cost + to_come(tuple(kwh), empty, tuple(days)) for kwh, cost in dispatches(grid))


def written_out(scenario, days=None, *, dispatch=None, pieces=80):
    """q* under announced information, as one LP or MILP. It is inf if infeasible.

    A quadratic surplus is met from above by `pieces` chords up to 20 kWh.
    """
    grid, periods = scenario.grid, scenario.periods
    days = list(outcomes(scenario)) if days is None else days
    cost, low, high, whole, rows = [], [], [], [], []

    def variable(price, top, integer=False, bottom=0.0):
        banned = math.isinf(price)
        cost.append(0 if banned else price)
        low.append(bottom)
        high.append(0 if banned else top)
        whole.append(integer)
        return len(cost) - 1

    step = each(grid.generator_step_kwh, periods, 1.0)
    tops = each(grid.generator_max_kwh, periods, np.inf) if dispatch is None else dispatch
    stepped = grid.generator_step_kwh is not None and dispatch is None
    outputs = [
        variable(
            price * step[t],
            tops[t] / step[t],
            stepped,
            0 if dispatch is None else tops[t] / step[t],
        )
        for t, price in enumerate(each(grid.generator_price, periods))
    ]
    for deadlines, chance in days:
        buses = [{outputs[t]: step[t]} for t in range(periods)]
        for t, bus in enumerate(buses):
            bus[variable(chance * each(grid.reserve_price, periods)[t], np.inf)] = 1
            linear, square = (
                each(grid.surplus_price, periods)[t],
                each(grid.surplus_quadratic, periods)[t],
            )
            for piece in range(pieces if square else 1):
                slope = linear + square / 1000 * (2 * piece + 1) * 20 / pieces
                bus[variable(chance * slope, 20 / pieces if square else np.inf)] = -1
        for ev, deadline in zip(scenario.evs, deadlines, strict=True):
            power = np.inf if ev.power_kw is None else ev.power_kw * grid.period_hours
            unit, before = ev.charge_step_kwh or 1.0, {}
            for t in range(ev.arrival - 1, deadline):
                kept = -chance * scenario.mechanism.energy_value * unit * (t == deadline - 1)
                level = variable(kept, ev.capacity_kwh / unit, ev.charge_step_kwh is not None)
                charge, discharge = variable(0, power), variable(0, power)
                flows = {charge: ev.charge_efficiency, discharge: -1 / ev.discharge_efficiency}
                rows.append(({**before, level: -unit, **flows}, 0))
                buses[t] |= {charge: -1, discharge: 1}
                before = {level: unit}
        rows += zip(buses, grid.demand_kwh, strict=True)
    matrix = sparse.dok_array((len(rows), len(cost)))
    for i, (terms, _) in enumerate(rows):
        for j, weight in terms.items():
            matrix[i, j] = weight
    sides = [side for _, side in rows]
    high = np.where(whole, np.floor(np.array(high) + 1e-9), high)
    found = milp(
        np.array(cost) * 100,
        constraints=LinearConstraint(matrix.tocsr(), sides, sides),
        bounds=Bounds(low, high),
        integrality=whole,
        options={"mip_rel_gap": 0},
    )
    assert found.status in (0, 2), found.message
    return found.fun / 100_000 if found.status == 0 else math.inf
