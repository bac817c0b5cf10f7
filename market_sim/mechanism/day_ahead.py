"""The VCG day-ahead payment, from what each EV's presence saves."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim.dispatch import Bracket, Plan, Solver
from market_sim.runtime.errors import InfeasibleError
from strategies.view import Floats

# In large fleets, a solve may stop once the payment is known to this share of itself.
BRACKET_SHARE = 0.01


@dataclass(frozen=True)
class Quote:
    """One EV's terms, in $ a day. Errors are standard errors over sampled outcomes, or 0."""

    contribution: float  # q*(φ without i) − q*(φ)
    bracket: tuple[float, float]  # proved bounds on it, for the outcomes that were solved
    contribution_error: float
    energy: float  # E[U_i]
    payment_error: float

    @property
    def payment(self) -> float:
        return self.contribution - self.energy


def cost_without(plan: Plan, ev: int, solver: Solver, share: float | None) -> Bracket:
    """q*(φ without i), which is inf if the market cannot do without the EV.

    With a `share`, the solve may start from the plan and stop at that precision.
    """
    warm = share is not None and plan.bracket_without(ev, share)
    if warm:
        return warm
    try:
        return solver(plan.problem.without(ev), np.delete(plan.bids, ev, axis=0)).bracket
    except InfeasibleError:
        return Bracket(math.inf, math.inf)


def quote(plan: Plan, ev: int, without: Bracket) -> Quote:
    full = plan.bracket
    bracket = (without.low - full.high, without.high - full.low)
    contribution = (without.low + without.high) / 2 - plan.expected_cost
    # An EV may always idle, so a loss that the bounds do not prove is the solver's rounding.
    if contribution < 0 < bracket[1] + 1e-9 * (1 + abs(plan.expected_cost)):
        contribution = 0.0
    errors = [0.0, 0.0]
    if full.sample_costs is not None and plan.resamples():
        saved = (0 if without.sample_costs is None else without.sample_costs) - full.sample_costs
        paid = saved - plan.sample_worth(ev)
        errors = [math.hypot(standard_error(each), plan.grain(ev)) for each in (saved, paid)]
    return Quote(
        contribution=contribution,
        bracket=(min(bracket[0], contribution), max(bracket[1], contribution)),
        contribution_error=errors[0],
        energy=float(plan.expected_worth[ev]),
        payment_error=errors[1],
    )


def standard_error(values: Floats) -> float:
    """As if the outcomes were independent. Stratified ones usually do better."""
    return float(np.std(values, ddof=1) / math.sqrt(len(values)))
