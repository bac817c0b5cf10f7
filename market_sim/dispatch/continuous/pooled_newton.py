"""The normal equations of a fleet that forms one pool, compiled. `newton` derives them.

With no chains, an outcome's matrix S is tridiagonal, with −D(stay_t) beside the diagonal. In
S = L·P·Lᵀ, `inverse` is 1/P and −`carry` is below L's diagonal. All outcomes have the same arcs, so
they are laid side by side for vector instructions: variables are `FAMILIES` × periods × outcomes
and then the dispatch, and rows are periods × outcomes. Both come flattened.
"""

from typing import NamedTuple

from market_sim.dispatch.continuous.compiling import cholesky_solve, compiled
from strategies.view import Floats

FAMILIES = ("shortfall", "surplus", "leave", "stay")
_SHORTFALL, _SURPLUS, _LEAVE, _STAY = range(4)
# The fields of `factors`, which is fields × periods × outcomes.
_CARRY, _INVERSE, _GROUNDED, _SCRATCH, FACTOR_FIELDS = range(5)


class Net(NamedTuple):
    """The constraints A·x = b."""

    periods: int
    arcs: int  # the variables before the dispatch
    demand: Floats  # b in kWh, for each row
    weights: Floats  # of the outcomes
    row_weights: Floats


@compiled
def paid(net: Net, prices: Floats, out: Floats) -> None:
    """Write Aᵀy for each variable into `out`. The dispatch earns the mean price."""
    periods, outcomes = net.periods, len(net.weights)
    y, arcs = prices.reshape((periods, outcomes)), out[: net.arcs].reshape((4, periods, outcomes))
    for t in range(periods):
        later, mean = min(t + 1, periods - 1), 0.0
        for n in range(outcomes):
            arcs[_SHORTFALL, t, n] = y[t, n]
            arcs[_SURPLUS, t, n] = arcs[_LEAVE, t, n] = -y[t, n]
            arcs[_STAY, t, n] = y[later, n] - y[t, n]
            mean += net.weights[n] * y[t, n]
        out[net.arcs + t] = mean


@compiled
def imbalance(net: Net, flows: Floats, x: Floats, out: Floats) -> None:
    """Write b − A·x for each row into `out`, with the arcs of `flows` and the dispatch of `x`."""
    periods, outcomes = net.periods, len(net.weights)
    arcs = flows[: net.arcs].reshape((4, periods, outcomes))
    demand, unmet = net.demand.reshape((periods, outcomes)), out.reshape((periods, outcomes))
    for t in range(periods):
        output, earlier = x[net.arcs + t], max(t - 1, 0)
        comes, goes = 1.0 * (t > 0), 1.0 * (t < periods - 1)
        for n in range(outcomes):
            taken = arcs[_SURPLUS, t, n] + arcs[_LEAVE, t, n] + goes * arcs[_STAY, t, n]
            given = output + arcs[_SHORTFALL, t, n] + comes * arcs[_STAY, earlier, n]
            unmet[t, n] = demand[t, n] + taken - given


@compiled
def factor(net: Net, scaling: Floats, factors: Floats, schur: Floats) -> None:
    """From each variable's D: factor every S, and write Σ p·S⁻¹ into `schur`'s upper triangle."""
    periods, outcomes = net.periods, len(net.weights)
    arcs = scaling[: net.arcs].reshape((4, periods, outcomes))
    carry, inverse = factors[_CARRY], factors[_INVERSE]
    grounded, column = factors[_GROUNDED], factors[_SCRATCH]  # P less D(stay); a row of p·S⁻¹
    for t in range(periods):
        goes = 1.0 * (t < periods - 1)
        for n in range(outcomes):
            grounded[t, n] = arcs[_SHORTFALL, t, n] + arcs[_SURPLUS, t, n] + arcs[_LEAVE, t, n]
        if t > 0:
            for n in range(outcomes):
                grounded[t, n] += carry[t - 1, n] * grounded[t - 1, n]
        for n in range(outcomes):
            inverse[t, n] = 1.0 / (grounded[t, n] + goes * arcs[_STAY, t, n])
            carry[t, n] = goes * arcs[_STAY, t, n] * inverse[t, n]
    for t in range(periods - 1, -1, -1):
        for n in range(outcomes):
            column[t, n] = net.weights[n] * inverse[t, n]
        if t < periods - 1:
            for n in range(outcomes):
                column[t, n] += carry[t, n] * carry[t, n] * column[t + 1, n]
        for later in range(t, periods):
            total = 0.0
            for n in range(outcomes):
                column[later, n] *= carry[t, n] if later > t else 1.0
                total += column[later, n]
            schur[t, later] = total


@compiled
def _solve_tridiagonal(carry: Floats, inverse: Floats, values: Floats) -> None:
    """In place: periods × outcomes of `values` become S⁻¹ times them."""
    periods, outcomes = values.shape
    for t in range(1, periods):
        for n in range(outcomes):
            values[t, n] += carry[t - 1, n] * values[t - 1, n]
    for n in range(outcomes):
        values[periods - 1, n] *= inverse[periods - 1, n]
    for t in range(periods - 2, -1, -1):
        for n in range(outcomes):
            values[t, n] = values[t, n] * inverse[t, n] + carry[t, n] * values[t + 1, n]


@compiled
def solve(net: Net, factors: Floats, schur: Floats, rows: Floats, dg: Floats) -> None:
    """In place: `rows` goes from h to dy, and `dg` from r(g) to dg. `schur` is factored."""
    periods, outcomes = net.periods, len(net.weights)
    dy, trial = rows.reshape((periods, outcomes)), factors[_SCRATCH]
    for t in range(periods):
        for n in range(outcomes):
            trial[t, n] = dy[t, n]
    _solve_tridiagonal(factors[_CARRY], factors[_INVERSE], trial)
    for t in range(periods):
        mean = 0.0
        for n in range(outcomes):
            mean += net.weights[n] * trial[t, n]
        dg[t] += mean
    cholesky_solve(schur, dg)
    for t in range(periods):
        step = dg[t]
        for n in range(outcomes):
            dy[t, n] -= step
    _solve_tridiagonal(factors[_CARRY], factors[_INVERSE], dy)
