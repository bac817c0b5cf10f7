"""The linear algebra of one barrier step on days that have one pool and no chain, compiled.

Such days all have the same arcs, so they are laid side by side and solved with vector instructions:
variables are FAMILIES × periods × days and then the dispatch, and rows are periods × days. Each
day's normal matrix is tridiagonal, and eliminating the days leaves the dispatch's, `shared`.
"""

from typing import NamedTuple

from market_sim.dispatch.continuous.compiling import cholesky_solve, compiled
from strategies.view import Floats

FAMILIES = ("shortfall", "surplus", "leave", "stay")


class Net(NamedTuple):
    """The constraints; see `Network`. The variables are `arcs`, then the generator's `outputs`."""

    periods: int
    arcs: int
    outputs: int
    demand: Floats
    weights: Floats  # of the days
    row_weights: Floats


@compiled
def prices(net: Net, prices: Floats, out: Floats) -> None:
    shape = (net.periods, len(net.weights))
    y, arcs, weights = (
        prices.reshape(shape),
        out[: net.arcs].reshape((4, shape[0], shape[1])),
        net.weights,
    )
    for t in range(net.periods):
        later, mean = min(t + 1, net.periods - 1), 0.0
        for day in range(len(weights)):
            arcs[0, t, day] = y[t, day]
            arcs[1, t, day] = arcs[2, t, day] = -y[t, day]
            arcs[3, t, day] = y[later, day] - y[t, day]
            mean += weights[day] * y[t, day]
        out[net.arcs + t] = mean


@compiled
def residual(net: Net, flow: Floats, x: Floats, out: Floats) -> None:
    shape = (net.periods, len(net.weights))
    arcs, demand, unmet = (
        flow[: net.arcs].reshape((4, shape[0], shape[1])),
        net.demand.reshape(shape),
        out.reshape(shape),
    )
    for t in range(net.periods):
        output, earlier = x[net.arcs + t], max(t - 1, 0)
        comes, goes = 1.0 * (t > 0), 1.0 * (t < net.periods - 1)
        for day in range(len(net.weights)):
            taken = arcs[1, t, day] + arcs[2, t, day] + goes * arcs[3, t, day]
            given = output + arcs[0, t, day] + comes * arcs[3, earlier, day]
            unmet[t, day] = demand[t, day] + taken - given


@compiled
def factor(net: Net, scaling: Floats, rows: Floats, shared: Floats) -> None:
    shape = (net.periods, len(net.weights))
    arcs, weights = scaling[: net.arcs].reshape((4, shape[0], shape[1])), net.weights
    ground, carry = rows[0].reshape(shape), rows[1].reshape(shape)
    column, inverse = rows[2].reshape(shape), rows[3].reshape(shape)
    days, last = len(weights), net.periods - 1
    for t in range(net.periods):
        goes = 1.0 * (t < last)
        for day in range(days):
            ground[t, day] = arcs[0, t, day] + arcs[1, t, day] + arcs[2, t, day]
        if t > 0:
            for day in range(days):
                ground[t, day] += carry[t - 1, day] * ground[t - 1, day]
        for day in range(days):
            inverse[t, day] = 1.0 / (ground[t, day] + goes * arcs[3, t, day])
            carry[t, day] = goes * arcs[3, t, day] * inverse[t, day]
    for t in range(last, -1, -1):
        for day in range(days):
            column[t, day] = weights[day] * inverse[t, day]
        if t < last:
            for day in range(days):
                column[t, day] += carry[t, day] * carry[t, day] * column[t + 1, day]
        for later in range(t, net.periods):
            total = 0.0
            for day in range(days):
                column[later, day] *= carry[t, day] if later > t else 1.0
                total += column[later, day]
            shared[t, later] = total


@compiled
def _paths(carry: Floats, inverse: Floats, values: Floats) -> None:
    periods, days = values.shape
    for t in range(1, periods):
        for day in range(days):
            values[t, day] += carry[t - 1, day] * values[t - 1, day]
    for day in range(days):
        values[periods - 1, day] *= inverse[periods - 1, day]
    for t in range(periods - 2, -1, -1):
        for day in range(days):
            values[t, day] = values[t, day] * inverse[t, day] + carry[t, day] * values[t + 1, day]


@compiled
def solve(net: Net, rows: Floats, shared: Floats, steps: Floats, dispatch: Floats) -> None:
    shape = (net.periods, len(net.weights))
    y, trial, weights = steps.reshape(shape), rows[4].reshape(shape), net.weights
    carry, inverse = rows[1].reshape(shape), rows[3].reshape(shape)
    for t in range(net.periods):
        for day in range(len(weights)):
            trial[t, day] = y[t, day]
    _paths(carry, inverse, trial)
    for t in range(net.periods):
        mean = 0.0
        for day in range(len(weights)):
            mean += weights[day] * trial[t, day]
        dispatch[t] += mean
    cholesky_solve(shared, dispatch)
    for t in range(net.periods):
        output = dispatch[t]
        for day in range(len(weights)):
            y[t, day] -= output
    _paths(carry, inverse, y)
