"""The VCG day-ahead payment, from what each EV's presence saves."""

import math
from dataclasses import dataclass

import numpy as np

from market_sim.dispatch import Bracket, Plan, Solver
from market_sim.dispatch.plan import Contribution
from market_sim.runtime.errors import InfeasibleError
from strategies.view import Floats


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


def cost_without(plan: Plan, ev: int, solver: Solver) -> Bracket:
    """q*(φ without i) by a new solve. It is inf if the market cannot do without the EV."""
    try:
        return solver(plan.problem.without(ev), np.delete(plan.bids, ev, axis=0)).bracket
    except InfeasibleError:
        return Bracket(math.inf, math.inf)


def contribution(plan: Plan, ev: int, without: Bracket) -> Contribution:
    full, errors = plan.bracket, [0.0, 0.0]
    if full.sample_costs is not None and plan.resamples():
        saved = (0 if without.sample_costs is None else without.sample_costs) - full.sample_costs
        errors = [plan.sample_error(ev, each) for each in (saved, saved - plan.sample_worth(ev))]
    middle = (without.low + without.high) / 2 - plan.expected_cost
    return Contribution(middle, without.low - full.high, without.high - full.low, *errors)


def quote(plan: Plan, ev: int, saved: Contribution) -> Quote:
    estimate, rare = saved.estimate, plan.rare_deadline_errors(ev)
    # An EV may always idle, so a loss that the bounds do not prove is the solver's rounding.
    if estimate < 0 < saved.high + 1e-9 * (1 + abs(plan.expected_cost)):
        estimate = 0.0
    return Quote(
        contribution=estimate,
        bracket=(min(saved.low, estimate), max(saved.high, estimate)),
        contribution_error=math.hypot(saved.error, rare[0]),
        energy=float(plan.expected_worth[ev]),
        payment_error=math.hypot(saved.payment_error, rare[1]),
    )


def quote_alone(plan: Plan, ev: int, solver: Solver) -> Quote:
    """By one solve, which may start from the plan."""
    without = plan.bracket_without(ev) or cost_without(plan, ev, solver)
    return quote(plan, ev, contribution(plan, ev, without))


def standard_error(values: Floats) -> float:
    """As if the outcomes were independent. Stratified ones usually do better."""
    return float(np.std(values, ddof=1) / math.sqrt(len(values)))
