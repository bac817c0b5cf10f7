"""Among dispatches that cost the same, finds one under which the batteries move the least."""

import numpy as np

from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.policy import Policy, is_smooth
from market_sim.dispatch.problem import SOLVER_FRICTION
from market_sim.dispatch.stores import Stores
from market_sim.runtime.errors import SolverError, TooLargeError
from market_sim.runtime.progress import announce
from strategies.view import Floats

_SAME_COST = 1e-9  # of the usual price × the fleet's capacity
_MOST_ROWS = 2_000_000  # for a fleet whose pool is split up; about a gigabyte


def prices_tie(stores: Stores, costs: Costs) -> bool:
    """Whether some battery can trade the generator's energy at no gain and no loss."""
    problem = stores.problem
    output = costs.generator_price[costs.generator_quadratic == 0]
    others = np.unique([costs.reserve_price, -costs.surplus_price])
    prices = np.concatenate([output, others[np.isfinite(others)]])
    traits = np.column_stack([stores.into, stores.out_of, stores.wear, stores.premium])
    for into, out_of, wear, premium in np.unique(traits, axis=0):
        # What a kWh in the battery costs to buy, and earns when it is sold or driven away.
        leaving = [problem.energy_value, problem.energy_value + premium]
        bought, sold = (
            np.round(np.append(side, leaving) / problem.usual_price, 10)
            for side in (prices / into, prices * out_of - wear)
        )
        for own, other in ((bought, sold), (sold, bought)):
            equal = own[: len(output), None] == other
            np.fill_diagonal(equal, False)  # not within one period
            if equal.any():
                return True
    return False


def least_moving(stores: Stores, outcomes: Outcomes, weights: Floats, dispatch: Floats) -> Floats:
    """`dispatch`, which is optimal, or one that costs as little and makes the batteries move less.

    Where prices tie, the market is solved again with friction. No bound or price comes from that.
    """
    if not prices_tie(stores, outcomes.costs):
        return dispatch
    other = _with_friction(stores, outcomes, weights)
    if other is None:
        announce("Ties between dispatches could not be broken, so batteries may cycle for nothing")
        return dispatch
    policies = (Policy(stores, own) for own in (dispatch, other))
    cost, other_cost = (weights @ own.costs(outcomes) for own in policies)
    scale = stores.problem.usual_price * stores.problem.batteries["capacity"].sum()
    return other if other_cost <= cost + _SAME_COST * scale else dispatch


def _with_friction(stores: Stores, outcomes: Outcomes, weights: Floats) -> Floats | None:
    stores = stores.with_friction(SOLVER_FRICTION)
    if is_smooth(stores) and stores.problem.costs.generator_step is None:
        from market_sim.dispatch.continuous.barrier import Barrier

        network = Network(stores.unpooled(), outcomes, weights=weights)
        if len(stores.steps) and network.rows > _MOST_ROWS:
            return None
        barrier = Barrier(network, weights)
        return barrier.dispatch if barrier.converged else None
    from market_sim.dispatch.continuous import highs

    try:
        return highs.best_dispatch(Network(stores, outcomes, weights=weights), weights)
    except (SolverError, TooLargeError):
        return None
