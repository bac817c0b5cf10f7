"""What each special interior-point method earns, against the general way to do its job.

python experiments/benchmarks/methods.py
"""

import math
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from fleets import bids_of, fleet, plan_of, real_fleet
from measuring import cpu
from scipy import sparse
from scipy.optimize import linprog

from market_sim.dispatch.continuous import barrier
from market_sim.dispatch.continuous.leave_one_out.cutting_planes import Planes
from market_sim.mechanism import Auction


def report(name, ours, other):
    print(f"{name}: {ours:.3g} s against {other:.3g} s, {other / ours:.1f}×", flush=True)


def clear(scenario):
    clearing = Auction(scenario).clear(bids_of(scenario))
    return clearing.plan if np.isfinite(clearing.vcg_payments).all() else None


def pooled():
    """Against the general barrier method, which takes over if the pooled one proves nothing."""
    failed = SimpleNamespace(low=0.0, high=math.inf)
    for name, work, scenario in (
        ("The dispatch of 1,000 lossless EVs", plan_of, fleet(1000, 24, 1000)),
        ("All payments of 100 lossless EVs", clear, fleet(100, 24, 50)),
    ):
        ours, plan = cpu(work, scenario)
        with patch.object(barrier, "PooledBarrier", lambda *_: failed):
            general, other = cpu(work, scenario)
        assert math.isclose(plan.expected_cost, other.expected_cost, rel_tol=1e-8)
        report(name, ours, general)


def in_highs(planes, generator):
    """The same master problem, whose columns are the move and each outcome's cost."""
    periods, count, outcomes = planes.prices.shape
    own = sparse.vstack([sparse.eye(outcomes)] * count)
    matrix = sparse.hstack([sparse.csr_array(planes.prices.reshape(periods, -1).T), own])
    bounds = [*zip(generator.least, generator.most, strict=True), *[(None, None)] * outcomes]
    cost = np.append(generator.price, planes.weights)
    return linprog(cost, -matrix, -planes.levels.ravel(), bounds=bounds).fun


def cutting_planes():
    """Against HiGHS, on some of the master problems that pricing a real fleet poses."""
    posed, bound = [], Planes.bound
    with patch.object(Planes, "bound", lambda *given: posed.append(given) or bound(*given)):
        whole, _ = cpu(clear, real_fleet(60, 100))
    some = posed[:: max(1, len(posed) // 10)]
    ours, found = cpu(lambda: [bound(*given) for given in some])
    highs, exact = cpu(lambda: [in_highs(*given[:2]) for given in some])
    assert (np.array(found) <= np.array(exact) + 1e-6).all()
    report("One master problem of 60 real EVs", ours / len(some), highs / len(some))
    print(f"Their clearing takes {whole:.3g} s, and poses {len(posed)} for its lower bounds.")


if __name__ == "__main__":
    for lossy in (False, True):  # so that nothing is compiled or loaded on the clock
        clear(fleet(40, 24, 100, lossy=lossy))
    pooled()
    cutting_planes()
