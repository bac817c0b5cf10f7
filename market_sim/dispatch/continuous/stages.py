"""The stages of a barrier step, and what each does to a variable. `mehrotra` has the notation.

START    from the upper limit in x, the central point; sums the gap
MEASURE  sums both bounds on the optimum; the caller factors, and sets up the predictor
PREDICT  sums the `Prediction`
CORRECT  adds the corrections to r; the caller sets up the corrector
TRY      finds the corrector's overshoots
MOVE     takes the step

A stage works the earlier ones' steps out again from the prices, which beats fetching them.
"""

from typing import NamedTuple

from market_sim.dispatch.continuous import mehrotra
from market_sim.dispatch.continuous.mehrotra import Point, formula
from market_sim.dispatch.continuous.simd import Eight, Real, larger, load, store
from strategies.view import Floats

START, MEASURE, PREDICT, CORRECT, TRY, MOVE = range(6)

# The fields of the sums: a `Prediction`, whose overshoots are maxima, then the lower bound, the
# cost of x, and Σ |b − A·x| in kWh.
PRIMAL_OVERSHOOT, DUAL_OVERSHOOT, GAP, LINEAR, CROSS, LOW, COST, IMBALANCE, SUMS = range(9)


class Control(NamedTuple):
    """The numbers that all variables of a problem share in one stage."""

    mu: Real = 0.0
    trust: Real = 0.0  # the weight of the corrector's second-order term
    primal_length: Real = 0.0
    dual_length: Real = 0.0
    regularisation: Real = 0.0


class Prices(NamedTuple):
    """A row's y with its two steps dy, or Aᵀ times each of these for a variable."""

    now: Real
    predicted: Real
    corrected: Real


class Linearised(NamedTuple):
    """A variable in the normal equations: x, D, and D·r, which is its step if no price moves."""

    x: Real
    scaling: Real
    drift: Real


@formula
def paid(entry: Real, row: Prices, other_entry: Real, other: Prices) -> Prices:
    """Aᵀy and its steps, for a column of A with these entries in two rows."""
    return Prices(
        entry * row.now + other_entry * other.now,
        entry * row.predicted + other_entry * other.predicted,
        entry * row.corrected + other_entry * other.corrected,
    )


@formula
def add(table: Floats, row: int, field: int, value: Real) -> None:
    store(table, row, field, load(table, row, field) + value)


@formula
def _keep_overshoots(sums: Floats, primal: Real, dual: Real) -> None:
    store(sums, 0, PRIMAL_OVERSHOOT, larger(load(sums, 0, PRIMAL_OVERSHOOT), primal))
    store(sums, 0, DUAL_OVERSHOOT, larger(load(sums, 0, DUAL_OVERSHOOT), dual))


@formula
def visit(
    stage: int,
    place: tuple[Floats, int, int],
    cost: Eight,
    quadratic: Eight,
    earns: Prices,
    control: Control,
    sums: Floats,
) -> Linearised:
    """Take the variables in some lanes through a stage, and add to `sums` (1 × `SUMS` × lanes).

    `place` is a table, a row, and the first of the four fields that hold their `Point`.
    """
    table, row, field = place
    x, slack = load(table, row, field), load(table, row, field + 1)
    at = Point(x, slack, load(table, row, field + 2), load(table, row, field + 3))
    scaling = mehrotra.scaling(at, quadratic, control.regularisation)
    residual = mehrotra.dual_residual(x, cost, quadratic, earns.now)
    dx = scaling * (earns.predicted + residual)
    if stage == START:
        at = mehrotra.central_point(cost, x, control.mu)
        add(sums, 0, GAP, 2.0 * control.mu * (x > 0.0))
    elif stage == MEASURE:
        low, high = mehrotra.objective_bounds(x, x + slack, cost, quadratic, earns.now)
        add(sums, 0, LOW, low)
        add(sums, 0, COST, high)
    elif stage == PREDICT:
        own = mehrotra.predict(at, dx)
        _keep_overshoots(sums, own.primal_overshoot, own.dual_overshoot)
        add(sums, 0, GAP, own.gap)
        add(sums, 0, LINEAR, own.linear)
        add(sums, 0, CROSS, own.cross)
    else:
        lower, upper = mehrotra.corrections(at, dx, control.mu, control.trust)
        residual = residual + lower - upper
        step = mehrotra.full_step(at, scaling * (earns.corrected + residual), lower, upper)
        if stage == TRY:
            primal, dual = mehrotra.overshoots(at, step)
            _keep_overshoots(sums, primal, dual)
        elif stage == MOVE:
            at = Point(
                x + control.primal_length * step.x,
                slack + control.primal_length * step.slack,
                at.lower_dual + control.dual_length * step.lower_dual,
                at.upper_dual + control.dual_length * step.upper_dual,
            )
    if stage in (START, MOVE):
        store(table, row, field, at.x)
        store(table, row, field + 1, at.slack)
        store(table, row, field + 2, at.lower_dual)
        store(table, row, field + 3, at.upper_dual)
    return Linearised(x, scaling, scaling * residual)
