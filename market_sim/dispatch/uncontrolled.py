"""What the market saves against: every EV charges at full power until it has its need.

The generator's dispatch is the best for that load. Nothing then ties one period to another.
It ignores the lines, and its cost leaves out their overload.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from market_sim.dispatch.costs import Costs
from market_sim.dispatch.outcomes import sampled_deadlines
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.shocks import Strata
from market_sim.dispatch.stepped.branch_and_bound import has_finite_outputs, outputs_to_try
from strategies.view import Floats, Ints

_MOST_LOADS = 200_000  # different totals in one period; with more, the days are sampled
SAMPLES = 1_000
_POSSIBLE = 1e-300


@dataclass(frozen=True)
class Uncontrolled:
    """Its expected `cost` in $ is inf if it breaks a ban, and NaN if no best dispatch is known."""

    cost: float
    sample_costs: Floats | None  # None if the cost is exact
    dispatch_kwh: Floats


def _gains(problem: Problem) -> Floats:
    """EVs × deadlines 0..T: the kWh that each has gained by then."""
    own = problem.batteries[:, None]
    stay = np.maximum(0, np.arange(problem.periods + 1) - own["arrival"] + 1)
    speed = np.minimum(own["limit"] * own["charge_efficiency"], own["capacity"])
    return np.minimum(stay * speed, np.maximum(0, own["need"] - own["initial"]))


def _draws(problem: Problem) -> Floats:
    """EVs × periods: the kWh that each takes from the grid, if it is still plugged in."""
    return np.diff(_gains(problem)) / problem.batteries["charge_efficiency"][:, None]


def uncontrolled_load(problem: Problem, deadlines: Ints) -> Floats:
    """Days × periods of kWh, from days × EVs of deadlines."""
    draws = _draws(problem).T
    return np.column_stack(
        [(kwh[kwh > 0] * (deadlines[:, kwh > 0] > t)).sum(axis=1) for t, kwh in enumerate(draws)]
    )


def uncontrolled_flows(problem: Problem, deadlines: Ints, demand: Floats) -> Floats:
    """Days × lines × periods of kWh, from days × EVs of deadlines and those days' demand."""
    at_bus = np.eye(problem.lines.buses)[problem.batteries["bus"]]
    by_period = [((deadlines > t) * kwh) @ at_bus for t, kwh in enumerate(_draws(problem).T)]
    return problem.lines.flows(demand, np.stack(by_period, axis=-1))


def flow_laws(
    problem: Problem, bids: Floats
) -> Iterator[tuple[int, int, tuple[Floats, Floats] | None]]:
    """Each line and period, with every flow in kWh and its chance, or None if they are too many."""
    lines, weather, draws = problem.lines, problem.weather, _draws(problem)
    factors = (lines.direction[:, None] * lines.distribution_factors)[:, problem.batteries["bus"]]
    idle, (there, gone) = problem.idle_flows, _presence(bids)
    for line, t in np.ndindex(len(lines), problem.periods):
        kwh, chances = _law(factors[line] * draws[:, t], there[:, t], gone[:, t])
        if len(kwh) * len(weather) > _MOST_LOADS:
            yield line, t, None
        else:
            flows = np.add.outer(kwh, idle[:, line, t]).ravel()
            yield line, t, (flows, np.outer(chances, weather.chances).ravel())


def _presence(bids: Floats) -> tuple[Floats, Floats]:
    """EVs × periods: the chance that the deadline has not passed, and that it has."""
    return np.cumsum(bids[:, :0:-1], axis=1)[:, ::-1], np.cumsum(bids[:, :-1], axis=1)


def uncontrolled(problem: Problem, bids: Floats, samples: int | None) -> Uncontrolled:
    """With `samples`, on the days that a plan with as many meets, so that the two can be paired."""
    draws, weather, worth = _draws(problem), problem.weather, _worth(problem)
    if samples is None or not (draws.any() or problem.shocks):
        there, gone = _presence(bids)
        laws = [_law(*columns) for columns in zip(draws.T, there.T, gone.T, strict=True)]
        if all(len(loads) * len(weather) <= _MOST_LOADS for loads, _ in laws):
            dispatch, cost = _in_every_shock(problem, laws)
            return Uncontrolled(cost - float((bids * worth).sum()), None, dispatch)
    deadlines = sampled_deadlines(problem, bids, samples or SAMPLES)
    days, count = len(deadlines), len(weather)
    strata = Strata(weather, days)
    # A ban must hold on the days with the least and the most load, which a sample may miss.
    extremes = [np.argmax(bids > 0, axis=1), problem.periods - np.argmax(bids[:, ::-1] > 0, axis=1)]
    loads = uncontrolled_load(problem, np.vstack([deadlines, *extremes * count]))
    chances = np.append(strata.weights, [_POSSIBLE] * 2 * count)
    costs = weather.costs.of(np.append(strata.shock, np.arange(count).repeat(2)))
    dispatch, cost = _best(costs, [(own, chances) for own in loads.T])
    if not math.isfinite(cost):
        return Uncontrolled(cost, None, dispatch)
    by_day = strata.evened(strata.costs.total(dispatch, loads[:days]) - _taken(worth, deadlines))
    return Uncontrolled(float(by_day.mean()), by_day, dispatch)


def best_without_evs(problem: Problem) -> tuple[Floats, float]:
    """The dispatch for a grid with no EV, and its expected cost, as `Uncontrolled` has it."""
    return _in_every_shock(problem, [(np.zeros(1), np.ones(1))] * problem.periods)


def _in_every_shock(problem: Problem, laws: list[tuple[Floats, Floats]]) -> tuple[Floats, float]:
    if (shocks := problem.shocks) is not None:
        laws = [
            (loads[:, None], np.maximum(np.outer(chances, shocks.chances), _POSSIBLE))
            for loads, chances in laws
        ]
    return _best(problem.weather.costs, laws)


def realised_costs(
    problem: Problem, planned: Uncontrolled, deadlines: Ints, costs: Costs
) -> Floats:
    """Each day's cost in $ under that dispatch, from days × EVs of deadlines and their `costs`."""
    if not math.isfinite(planned.cost):
        return np.full(len(deadlines), planned.cost)
    grid = costs.total(planned.dispatch_kwh, uncontrolled_load(problem, deadlines))
    return grid - _taken(_worth(problem), deadlines)


def _worth(problem: Problem) -> Floats:
    """EVs × deadlines 0..T: what the charge gained by then is worth to each, in $."""
    return problem.charge_worth(problem.batteries["initial"] + _gains(problem).T).T


def _taken(worth: Floats, deadlines: Ints) -> Floats:
    return np.array([worth[np.arange(len(worth)), day].sum() for day in deadlines])


def _law(kwh: Floats, there: Floats, gone: Floats) -> tuple[Floats, Floats]:
    """Every total of one period's draws, and its chance. It gives up once they are too many."""
    loads = np.array([kwh[gone == 0].sum()])
    chances: np.ndarray = np.ones(1)
    for ev in np.flatnonzero((kwh != 0) & (there > 0) & (gone > 0)):
        both = np.append(loads, loads + kwh[ev])
        _, first, own = np.unique(np.round(both, 10), return_index=True, return_inverse=True)
        chances = np.bincount(own, np.append(chances * gone[ev], chances * there[ev]))
        if len(loads := both[first]) > _MOST_LOADS:
            break
    return loads, np.maximum(chances, _POSSIBLE)


def _best(costs: Costs, laws: list[tuple[Floats, Floats]]) -> tuple[Floats, float]:
    """The best dispatch for each period's loads and their chances, and the grid's cost with it.

    If the costs vary, the last axis of loads and chances runs along their rows.
    """

    def reserves(t: int, outputs: Floats) -> Floats:
        loads, chances = laws[t]
        needed, size = costs.demand[..., t] + loads, max(1, 1_000_000 // chances.size)
        parts = (outputs[at : at + size] for at in range(0, len(outputs), size))
        found = (costs.reserve(np.add.outer(-part, needed), t) for part in parts)
        return np.concatenate([own.reshape(len(own), -1) @ chances.ravel() for own in found])

    if costs.has_menu:
        found = costs.menu_cost.copy()
        for t, column in enumerate(costs.menu_kwh.T):
            outputs, own = np.unique(column, return_inverse=True)
            found += reserves(t, outputs)[own]
        return costs.menu_kwh[np.argmin(found)], float(found.min())
    dispatch, total = np.zeros(len(laws)), 0.0
    if not (costs.convex or has_finite_outputs(costs)):
        return dispatch, math.nan
    most, weights = np.array([kwh.max() for kwh, _ in laws]), np.atleast_2d(laws[0][1]).sum(axis=0)
    tops = costs.dispatch_range(most, dispatch, weights)[1] if costs.convex else None
    for t, (loads, chances) in enumerate(laws):
        if tops is None:
            outputs = outputs_to_try(costs, loads, t)
        else:
            outputs = _near_best(costs, t, costs.demand[..., t] + loads, chances, tops[t])
        found = (costs.generator_price[t] + costs.generator_quadratic[t] * outputs) * outputs
        found += reserves(t, outputs)
        dispatch[t], total = outputs[np.argmin(found)], total + float(found.min())
    return dispatch, total


def _near_best(costs: Costs, t: int, needed: Floats, chances: Floats, top: float) -> Floats:
    """Outputs on both sides of where the convex cost stops falling."""
    order, shape = np.argsort(needed, axis=None), needed.shape
    needed, chances = needed.ravel()[order], chances.ravel()[order]
    below, mass = np.append(0, np.cumsum(chances)), np.append(0, np.cumsum(chances * needed))

    def summed(prices: Floats, step: int) -> Floats:
        """Σ chance × price over the loads below each place, or with a `step` of −1 above it."""
        if costs.vary:
            sums = np.cumsum((chances * np.broadcast_to(prices, shape).ravel()[order])[::step])
        else:
            sums = prices * np.cumsum(chances[::step])
        return np.append(0, sums)[::step]

    shed, bought = summed(costs.surplus_price[..., t], 1), summed(costs.reserve_price[..., t], -1)
    low, high = 0.0, float(top)
    while low < (output := (low + high) / 2) < high and high - low > 1e-15 * top:
        over = needed.searchsorted(output)
        slope = float(costs.generator_price[t] + 2 * costs.generator_quadratic[t] * output)
        slope += 2 * float(costs.surplus_quadratic[t] * (output * below[over] - mass[over]))
        slope = slope + float(shed[over]) - float(bought[over])
        low, high = (output, high) if slope < 0 else (low, output)
    if costs.generator_step is None:
        kinks = needed[np.argmin(np.abs(needed - high))]
        return np.clip([kinks, low, high], 0, top)
    step = costs.generator_step[t]
    return np.minimum((low // step + np.arange(2)) * step, top)
