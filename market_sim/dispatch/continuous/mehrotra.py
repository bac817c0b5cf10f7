"""Mehrotra's predictor-corrector formulas for one variable, shared by both barrier methods.

They minimise Σ c·x + q·x² subject to A·x = b and x + s = u, with x ≥ 0 and the slack s ≥ 0. With
prices y for the rows and duals z, w ≥ 0 for the two bounds, the central path is

    Aᵀy + z − w = c + 2q·x,    x·z = s·w = μ.

A Newton step towards it solves the normal equations A·D·Aᵀ·dy = b − A·(x + D·r), and then has

    dx = D·(Aᵀdy + r),    D = 1 / (2q + ρ + z/x + w/s),    r = Aᵀy − c − 2q·x + e_z − e_w,
    dz = e_z − z·(1 + dx/x),    dw = e_w − w·(1 − dx/s).

D is the scaling, r the dual residual, and ρ a primal regularisation. The predictor has e = 0. The
corrector has e_z = (μ − dx·dz)/x and e_w = (μ + dx·dw)/s, with the predictor's steps.

Every variable lies in a box, so any prices give a lower bound on the optimum, and any x gives an
upper bound once its imbalance is charged at the highest possible price. Both hold however well the
steps were computed.

Energies are in kWh, and prices in `Program.price_unit`. The formulas run on numbers, `Eight`s and
NumPy arrays. A variable whose point is all 0 does not exist, stays so, and adds to no sum.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from numba.extending import register_jitable

from market_sim.dispatch.continuous.simd import Real, larger, root, smaller

MAX_STEPS = 300
PATIENCE = 15  # steps that gain nothing
TO_BOUNDARY = 0.97  # the share of the way to the nearest bound that a step may go
SLIVER = 1e-15  # the method needs an interior, so a box is at least this share of the capacity
TINY = 1e-300

_Function = TypeVar("_Function", bound=Callable[..., object])


def formula(function: _Function) -> _Function:
    """Plain Python, which compiled code may call too, and then inlines."""
    options = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    return register_jitable(**options)(function)


class Point(NamedTuple):
    """x, s, z and w, or a step of them."""

    x: Real
    slack: Real
    lower_dual: Real
    upper_dual: Real


class Prediction(NamedTuple):
    """What the predictor's step would do, for one variable or taken over all.

    An *overshoot* is 1 over the length at which a step meets a bound. After lengths α (primal) and
    β (dual), the complementarity Σ x·z + s·w is gap + α·linear − β·(gap + linear) − α·β·cross.
    """

    primal_overshoot: Real
    dual_overshoot: Real
    gap: Real
    linear: Real
    cross: Real


@formula
def central_point(cost: Real, upper: Real, mu: Real) -> Point:
    """The point of the central path if y = 0 and q = 0."""
    size, costly = larger(cost, 0.0 - cost) * upper, cost > 0.0
    near = 2 * mu * upper / (size + 2 * mu + root(size * size + 4 * mu * mu))
    far, product = upper - near, mu * (upper > 0.0)
    x, slack = costly * near + (1.0 - costly) * far, costly * far + (1.0 - costly) * near
    return Point(x, slack, product / (x + TINY), product / (slack + TINY))


@formula
def objective_bounds(
    x: Real, upper: Real, cost: Real, quadratic: Real, paid: Real
) -> tuple[Real, Real]:
    """Its terms in the dual and the primal objective, where `paid` is Aᵀy."""
    best = smaller(upper, larger(paid - cost, 0.0) / (2.0 * quadratic + 1e-200))
    return best * (quadratic * best - (paid - cost)), x * (cost + quadratic * x)


@formula
def dual_residual(x: Real, cost: Real, quadratic: Real, paid: Real) -> Real:
    """The predictor's r, where `paid` is Aᵀy."""
    return paid - cost - 2.0 * quadratic * x


@formula
def scaling(at: Point, quadratic: Real, regularisation: Real) -> Real:
    """D."""
    both, duals = at.x * at.slack, at.lower_dual * at.slack + at.upper_dual * at.x
    return both / ((2.0 * quadratic + regularisation) * both + duals + TINY)


@formula
def _reciprocals(at: Point) -> tuple[Real, Real]:
    """1/x and 1/s, for one division."""
    inverse = 1.0 / (at.x * at.slack + TINY)
    return inverse * at.slack, inverse * at.x


@formula
def predict(at: Point, dx: Real) -> Prediction:
    """For the predictor's `dx`."""
    per_x, per_slack = _reciprocals(at)
    rise, fall = dx * per_x, dx * per_slack
    lower, upper = at.x * at.lower_dual, at.slack * at.upper_dual
    return Prediction(
        larger(0.0 - rise, fall),
        1.0 + larger(rise, 0.0 - fall),
        lower + upper,
        lower * rise - upper * fall,
        lower * rise * (1.0 + rise) - upper * fall * (1.0 - fall),
    )


@formula
def centring(total: Prediction, bounds: Real) -> tuple[Real, Real]:
    """The corrector's μ, and the weight of its second-order term, for so many `bounds`.

    The further the predictor could go, the smaller is μ. A very short one is trusted less.
    """
    primal, dual = 1 / larger(1.0, total.primal_overshoot), 1 / larger(1.0, total.dual_overshoot)
    gap, linear = total.gap, total.linear
    after = gap + primal * linear - dual * (gap + linear) - primal * dual * total.cross
    share, length = smaller(1.0, after / gap), smaller(primal, dual)
    return gap / bounds * (share * share * share), larger(length**0.5, 1.0 * (length >= 0.1))


@formula
def corrections(at: Point, dx: Real, mu: Real, trust: Real) -> tuple[Real, Real]:
    """e_z and e_w, for the predictor's `dx`."""
    per_x, per_slack = _reciprocals(at)
    lower = (mu + trust * dx * at.lower_dual * (1.0 + dx * per_x)) * per_x
    upper = (mu - trust * dx * at.upper_dual * (1.0 - dx * per_slack)) * per_slack
    return lower, upper


@formula
def full_step(at: Point, dx: Real, lower: Real, upper: Real) -> Point:
    """dx, ds, dz and dw, for the corrector's `dx`, e_z and e_w."""
    per_x, per_slack = _reciprocals(at)
    dz = lower - at.lower_dual * (1.0 + dx * per_x)
    return Point(dx, 0.0 - dx, dz, upper - at.upper_dual * (1.0 - dx * per_slack))


@formula
def overshoots(at: Point, step: Point) -> tuple[Real, Real]:
    """The primal and the dual one."""
    per_x, per_slack = _reciprocals(at)
    drop = 0.0 - smaller(step.lower_dual * at.upper_dual, step.upper_dual * at.lower_dual)
    primal = larger(step.slack * per_x, step.x * per_slack)
    return primal, drop / (at.lower_dual * at.upper_dual + TINY)


@formula
def step_length(overshoot: Real) -> Real:
    return TO_BOUNDARY / larger(TO_BOUNDARY, overshoot)
