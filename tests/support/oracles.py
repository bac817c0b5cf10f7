"""Slow, plain solvers that share no code with the product. Every EV and outcome is written out."""

import itertools
import math
from functools import cache, partial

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


def worth(scenario, ev, kwh):
    """W(h) − W(initial) in $."""
    value = scenario.mechanism.energy_value
    need = ev.initial_kwh if ev.need_kwh is None else ev.need_kwh
    before, after = (
        value * h + (ev.need_value - value) * np.minimum(h, need) for h in (ev.initial_kwh, kwh)
    )
    return (after - before) / 1000


def limits(grid, ev):
    """The most kWh that an EV takes from the grid in a period, and gives to it."""
    power = np.inf if ev.power_kw is None else ev.power_kw
    back = power if ev.discharge_kw is None else ev.discharge_kw
    return power * grid.period_hours, back * grid.period_hours


def outcomes(scenario):
    """Every labelled vector of deadlines that can happen, with its chance."""
    supports = [[(d, p) for d, p in enumerate(ev.distribution) if p > 0] for ev in scenario.evs]
    for combination in itertools.product(*supports):
        yield tuple(d for d, _ in combination), math.prod(p for _, p in combination)


def weather(scenario):
    """The grid under each shock, with its chance."""
    grid, periods = scenario.grid, scenario.periods
    for shock in scenario.shocks:
        own = {"demand_kwh": tuple(grid.demand_kwh + each(shock.extra_demand_kwh, periods))}
        for key in ("reserve_price", "surplus_price"):
            own[key] = getattr(grid if getattr(shock, key) is None else shock, key)
        chance = 1 / len(scenario.shocks) if shock.probability is None else shock.probability
        if chance:
            yield grid.model_copy(update=own), chance


def dispatches(grid):
    if grid.generator_schedules:
        return [(item.kwh, item.cost) for item in grid.generator_schedules]
    periods = len(grid.demand_kwh)
    steps, tops = each(grid.generator_step_kwh, periods), each(grid.generator_max_kwh, periods)
    outputs = [np.arange(0, top + 1e-9, step) for step, top in zip(steps, tops, strict=True)]
    prices = each(grid.generator_price, periods) / 1000
    bends = each(grid.generator_quadratic, periods) / 1e6
    return [(kwh, prices @ kwh + bends @ np.square(kwh)) for kwh in itertools.product(*outputs)]


def brute_force(scenario):
    """q* of a stepped market, by trying every dispatch and every level of every EV."""
    grid, evs = scenario.grid, scenario.evs
    levels = [
        np.arange(ev.floor_kwh, ev.capacity_kwh + 1e-9, ev.charge_step_kwh).tolist() for ev in evs
    ]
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
    def wear(held, now):
        falls = [(ev, max(0, a - b)) for ev, a, b in zip(evs, held, now, strict=True)]
        if any(fall > limits(grid, ev)[1] + 1e-9 for ev, fall in falls):
            return math.inf
        return sum(ev.wear_cost * fall for ev, fall in falls) / 1000

    @cache
    def to_come(tail, held, possible):
        """The ISO cannot tell the `possible` days apart so far. Costs are weighted by chance."""
        t = scenario.periods - len(tail)
        if not tail:
            return -sum(map(partial(worth, scenario), evs, held)) * sum(p for _, p in possible)
        groups = {}
        for day in possible:
            groups.setdefault(known(day[0], t), []).append(day)
        total = 0.0
        for group in groups.values():
            here, chance = plugged(group[0][0], t), sum(p for _, p in group)
            choices = [levels[i] if here[i] else [held[i]] for i in range(len(evs))]
            total += min(
                chance * stage(t, grid.demand_kwh[t] + sum(now) - sum(held) - tail[0])
                + chance * wear(held, now)
                + to_come(tail[1:], now, tuple(group))
                for now in itertools.product(*choices)
            )
        return total

    start = tuple(ev.initial_kwh for ev in evs)
    return min(cost + to_come(tuple(kwh), start, tuple(days)) for kwh, cost in dispatches(grid))


def written_out(scenario, days=None, *, dispatch=None, pieces=80, least_moved=False, grids=None):
    """q* under announced information, as one LP or MILP. It is inf if infeasible.

    A quadratic cost is met from above by `pieces` chords up to 20 kWh. Unbounded is −inf.
    With `least_moved`, it returns the fewest kWh that a cheapest plan moves into and out of the
    batteries, on average. That takes a second program. `grids` gives each day its own demand and
    prices of reserves and surplus. Without them, every day meets every shock.
    """
    grid, periods = scenario.grid, scenario.periods
    days = list(outcomes(scenario)) if days is None else days
    if scenario.shocks and grids is None:
        pairs = [(own, (day, p * chance)) for own, chance in weather(scenario) for day, p in days]
        grids, days = zip(*pairs, strict=True)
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
    for t, square in enumerate(each(grid.generator_quadratic, periods)):
        if square:
            slopes = square / 1000 * (2 * np.arange(pieces) + 1) * 20 / pieces
            chords = {variable(slope, 20 / pieces): -1 for slope in slopes}
            rows.append(({outputs[t]: step[t], **chords}, 0))
    constant, moved = 0.0, {}
    for (deadlines, chance), grid in zip(days, grids or [scenario.grid] * len(days), strict=True):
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
        balances = {"grid": buses} | {b: [{} for _ in buses] for b in scenario.bus_names[1:]}
        for t in range(periods if scenario.lines else 0):
            angle = {name: variable(0, np.inf, bottom=-np.inf) for name in balances}
            for line in scenario.lines:
                limit = line.limit_kw * grid.period_hours
                flow = {variable(0, limit, bottom=-limit): 1}
                flow |= {variable(chance * line.overload_price, np.inf): way for way in (1, -1)}
                drop = {angle[line.from_]: -1 / line.reactance, angle[line.to]: 1 / line.reactance}
                rows.append((flow | drop, 0))
                balances[line.to][t] |= flow
                balances[line.from_][t] |= {column: -way for column, way in flow.items()}
        for ev, deadline in zip(scenario.evs, deadlines, strict=True):
            if deadline < ev.arrival:
                continue
            power, back = limits(grid, ev)
            unit, stepped = ev.charge_step_kwh or 1.0, ev.charge_step_kwh is not None
            before = {variable(0, ev.initial_kwh, bottom=ev.initial_kwh): 1}
            for t in range(ev.arrival - 1, deadline):
                level = variable(0, ev.capacity_kwh / unit, stepped, ev.floor_kwh / unit)
                charge = variable(0, power)
                taken_out = variable(chance * ev.wear_cost, back / ev.discharge_efficiency)
                flows = {charge: ev.charge_efficiency, taken_out: -1}
                moved |= {charge: chance * ev.charge_efficiency, taken_out: chance}
                rows.append(({**before, level: -unit, **flows}, 0))
                balances[ev.bus][t] |= {charge: -1, taken_out: ev.discharge_efficiency}
                before = {level: unit}
            need = ev.initial_kwh if ev.need_kwh is None else ev.need_kwh
            needed = variable(-chance * ev.need_value, need)
            spare = variable(-chance * scenario.mechanism.energy_value, np.inf)
            rows.append(({**before, needed: -1, spare: -1}, 0))
            constant -= chance * worth(scenario, ev, 0.0)
        demand = {name: np.zeros(periods) for name in balances}
        demand["grid"] += grid.demand_kwh
        for bus in scenario.buses:
            moved_here = bus.demand_share * np.array(grid.demand_kwh)
            demand["grid"] -= moved_here
            demand[bus.name] += moved_here + bus.demand_kwh
        for name, own in balances.items():
            rows += zip(own, demand[name], strict=True)
    matrix = sparse.dok_array((len(rows), len(cost)))
    for i, (terms, _) in enumerate(rows):
        for j, weight in terms.items():
            matrix[i, j] = weight
    sides = [side for _, side in rows]
    high = np.where(whole, np.floor(np.array(high) + 1e-9), high)
    balance = LinearConstraint(matrix.tocsr(), sides, sides)
    solve = partial(milp, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0})
    found = solve(np.array(cost) * 100, constraints=balance)
    if least_moved:
        cheapest = LinearConstraint(np.array(cost) * 100, ub=found.fun + 1e-6)
        kwh = [moved.get(j, 0) for j in range(len(cost))]
        return solve(kwh, constraints=[balance, cheapest]).fun
    if found.status in (3, 4) and "unbounded" in found.message:
        return -math.inf
    assert found.status in (0, 2), found.message
    return found.fun / 100_000 + constant if found.status == 0 else math.inf
