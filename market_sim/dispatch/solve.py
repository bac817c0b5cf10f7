"""The built-in solver."""

from dataclasses import replace

import numpy as np

from market_sim.dispatch.announced import AnnouncedPlan
from market_sim.dispatch.plan import Plan
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.sizing import check_shocks, sample_size
from market_sim.dispatch.stepped.sequential import SequentialPlan
from market_sim.dispatch.stores import Stores
from strategies.view import Floats


def optimal_plan(problem: Problem, bids: Floats) -> Plan:
    """Find the dispatch and the storage policy of least expected cost. It is the built-in solver.

    Args:
        problem: The grid's costs and the batteries, as a solver is given them.
        bids: The probabilities that were bid, as EVs × deadlines 0 to T.

    Returns:
        The plan, with its expected cost in $ a day.
    """
    check_shocks(problem)
    if problem.size == 0:  # nothing to learn, and nothing to sample
        return AnnouncedPlan(replace(problem, samples=None), bids)
    if problem.information == "sequential":
        return SequentialPlan(problem, bids)
    return AnnouncedPlan(problem, bids)


def for_any_bid(problem: Problem, bids: Floats, ev: int) -> Problem:
    """The problem with one choice between enumerating and sampling, whatever `ev` bids.

    The difference between an exact cost and a sampled one would be mostly sampling error.
    """
    if problem.information != "announced" or problem.samples is not None:
        return problem
    widest = bids.copy()
    widest[ev] = np.sqrt(np.arange(2, bids.shape[1] + 2))  # no zeros, and like nobody else's
    widest[ev] /= widest[ev].sum()
    return replace(problem, samples=sample_size(Stores(problem), widest))


def may_be_enumerated(problem: Problem, bids: Floats, ev: int) -> bool:
    """Whether some bid of `ev` leaves so few outcomes that all are listed."""
    if problem.samples is not None:
        return False
    bids = bids.copy()
    bids[ev] = np.eye(bids.shape[1])[0]
    return sample_size(Stores(problem), bids) is None
