"""A network's days at their optimum, and how compiled code takes an EV out of one and back in."""

from typing import NamedTuple

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled, entry_point
from strategies.view import Floats, Ints

FREE = 1e-6  # an arc that costs less than this share of the usual price is free
DUST = 1e-3  # a bus is in balance within this share of a `crumb`


class Solved(NamedTuple):
    """See `Network`. Here rows count from 0 in each day."""

    periods: int
    row_start: Ints
    arc_start: Ints
    rows: np.ndarray  # arcs × 2
    gains: Floats  # arcs × 2
    cost: Floats
    quadratic: Floats
    upper: Floats
    demand: Floats  # less the dispatch
    values: Floats
    prices: Floats
    pool: Ints  # days × periods × 2: the pool's arcs that stay and leave
    dearest: float  # a bound on the price of a kWh anywhere
    crumb: (
        float  # an arc with less room than this is full: the barrier method stops short of limits
    )
    end: np.ndarray  # the ends of arcs, as 2 × arc + side, by their row
    start: Ints  # for each row, its first end, and the first that links a bus to a chain


class Day(NamedTuple):
    """One day as it is being changed."""

    number: int
    rows: np.ndarray
    gains: Floats
    start: Ints
    slope: Floats  # each arc's marginal cost at the optimum
    upper: Floats
    values: Floats
    prices: Floats
    unmet: Floats  # at each bus
    changed: Ints  # how many arcs have changed, and then which
    is_changed: np.ndarray


@entry_point()
def sort_ends(days: Solved) -> Floats:
    """Fill in the last two fields, and give a lower and an upper bound on each day's cost."""
    bounds = np.zeros((len(days.row_start) - 1, 2))
    for number in range(len(bounds)):
        first, last = days.row_start[number], days.row_start[number + 1]
        a, b = days.arc_start[number], days.arc_start[number + 1]
        rows, gains = days.rows[a:b], days.gains[a:b]
        start, unmet = days.start[2 * first : 2 * last + 2], np.empty(last - first)
        for row in range(last - first):
            unmet[row] = days.demand[first + row]
        for placing in range(2):  # a counting sort
            for j in range(b - a):
                for side in range(1 + (gains[j, 1] != 0)):
                    place = 2 * rows[j, side] + (rows[j, side] < days.periods <= rows[j, 0]) + 2
                    if placing:
                        days.end[start[place - 1]] = 2 * j + side
                        unmet[rows[j, side]] -= gains[j, side] * days.values[a + j]
                    start[place - placing] += 1
            for k in range(2, 0 if placing else len(start)):
                start[k] += start[k - 1]
        for j in range(a, b):
            x = days.values[j]
            bounds[number, 1] += x * (days.cost[j] + days.quadratic[j] * x)
        for row in range(last - first):
            bounds[number, 1] += days.dearest * abs(unmet[row])
        bounds[number, 0] = lower_bound(days, number, days.upper[a:b], days.prices[first:last])
    return bounds


@compiled
def lower_bound(days: Solved, number: int, upper: Floats, y: Floats) -> float:
    """What a day's demand is worth at any prices, less the most that its arcs can earn."""
    a, demand = days.arc_start[number], days.demand[days.row_start[number] :]
    rows, gains, cost, bend = days.rows[a:], days.gains[a:], days.cost[a:], days.quadratic[a:]
    total = 0.0
    for row in range(len(y)):
        total += demand[row] * y[row]
    for j in range(len(upper)):
        gain = max(0.0, gains[j, 0] * y[rows[j, 0]] + gains[j, 1] * y[rows[j, 1]] - cost[j])
        best = min(upper[j], gain / (2 * bend[j])) if bend[j] else upper[j]
        total -= best * (gain - bend[j] * best)
    return total


@compiled
def opened(days: Solved, number: int) -> Day:
    first, last = days.row_start[number], days.row_start[number + 1]
    a, b = days.arc_start[number], days.arc_start[number + 1]
    slope = np.empty(b - a)
    for j in range(b - a):
        slope[j] = days.cost[a + j] + 2 * days.quadratic[a + j] * days.values[a + j]
    return Day(
        number,
        days.rows[a:b],
        days.gains[a:b],
        days.start[2 * first : 2 * last + 1],
        slope,
        days.upper[a:b].copy(),
        days.values[a:b].copy(),
        days.prices[first:last].copy(),
        np.zeros(days.periods),
        np.zeros(b - a + 1, dtype=np.int64),
        np.zeros(b - a, dtype=np.bool_),
    )


@compiled
def take_out(days: Solved, day: Day, loss: Ints, size: float) -> float:
    """Take away some capacity with its flows, and give the rise in the lower bound.

    A `loss` is a day, a range of rows and a range of periods, of which one is empty. Its `size` is
    a share of the chain in those rows, or kWh of the pool in those periods.
    """
    number, top, bottom, arrival, deadline = loss[0], loss[1], loss[2], loss[3], loss[4]
    rows, gains, y, changed, rise = day.rows, day.gains, day.prices, day.changed, 0.0
    for row in range(top, bottom):
        rise -= size * days.demand[days.row_start[number] + row] * y[row]
        for k in range(day.start[2 * row], day.start[2 * row + 1]):
            if days.end[k] % 2 == 0:
                changed[0] += 1
                changed[changed[0]] = days.end[k] // 2
    for t in range(arrival - 1, deadline):
        changed[0] += 1
        changed[changed[0]] = days.pool[number, t, int(t == deadline - 1)] - days.arc_start[number]
    for j in changed[1 : changed[0] + 1]:
        share, gain = size if top < bottom else min(1.0, size / day.upper[j]), -day.slope[j]
        for side in range(2):
            gain += gains[j, side] * y[rows[j, side]]
            if rows[j, side] < days.periods:
                day.unmet[rows[j, side]] += gains[j, side] * share * day.values[j]
        rise += share * day.upper[j] * max(0.0, gain)
        day.upper[j] *= 1 - share
        day.values[j] *= 1 - share
        day.is_changed[j] = True
    return rise


@compiled
def restore(days: Solved, day: Day) -> float:
    """Put the flows back as they were, and give the rise in the upper bound that they had made."""
    a, rise = days.arc_start[day.number], 0.0
    for t in range(days.periods):
        rise += days.dearest * abs(day.unmet[t])
        day.unmet[t] = 0.0
    for j in day.changed[1 : day.changed[0] + 1]:
        old, new = days.values[a + j], day.values[j]
        rise += (new - old) * (days.cost[a + j] + days.quadratic[a + j] * (new + old))
        day.values[j], day.upper[j], day.is_changed[j] = old, days.upper[a + j], False
    day.changed[0] = 0
    return rise
