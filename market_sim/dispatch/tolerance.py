"""How far a payment on sampled outcomes may be from its exact value for those outcomes.

Large fleets are paid from proved brackets, which are refined until they are this narrow. The
tolerance rests on the prices and the batteries alone, so no bid can widen it.
"""

import numpy as np

from market_sim.dispatch.problem import Problem
from strategies.view import Floats

# As shares of the usual price × the battery's capacity.
_SHARE, _TIGHT_SHARE = 5e-4, 1e-4

REPORT_SHARE = 0.02  # of the tolerance, for B
CONTRIBUTION_SHARE = 1 - REPORT_SHARE  # for q*(φ without i)


def payment_tolerance(problem: Problem) -> Floats:
    """For each EV, in $ a day. A very large battery counts as one of the fleet's median size."""
    capacity = problem.batteries["capacity"]
    share = _TIGHT_SHARE if problem.tight_brackets else _SHARE
    return share * problem.usual_price * np.minimum(capacity, np.median(capacity))
