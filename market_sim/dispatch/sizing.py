"""Decides between enumerating and sampling, and refuses what no announced solver can take."""

import numpy as np

from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.dispatch.outcomes import count_outcomes
from market_sim.dispatch.policy import is_smooth
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.stepped.branch_and_bound import has_finite_outputs
from market_sim.dispatch.stores import Stores
from market_sim.runtime.errors import SolverError, TooLargeError
from strategies.view import Floats

# A row is one period of one store in one outcome.
MAX_ROWS = 10_000_000
MAX_CHAIN_ROWS = 25_000_000  # if nearly all are of chains, which take less memory
MAX_HIGHS_ROWS = 250_000
MAX_SAMPLED_DEADLINES = 200_000_000

# A stepped generator under continuous batteries needs real branching, which grows with the day.
MAX_BRANCHING = 1_500_000  # rows × periods²

_EXACT_ROWS = 200_000
_EXACT_HIGHS_ROWS = 30_000
_SAMPLE_ROWS = 200_000
_SAMPLE_HIGHS_ROWS = 10_000


def check_costs(problem: Problem) -> None:
    costs = problem.costs
    if costs.convex or (problem.stepped and has_finite_outputs(costs)):
        return
    if costs.custom is not None:
        raise SolverError(
            "a reserve_cost function needs a stepped market: give every EV a charge_step_kwh, "
            "and the generator a generator_step_kwh or generator_schedules"
        )
    t = int(np.argmin(costs.reserve_price + costs.surplus_price))
    price, disposal = costs.reserve_price[t] * KWH_PER_MWH, costs.surplus_price[t] * KWH_PER_MWH
    raise SolverError(
        f"in period {t + 1}, reserve_price ({price:g}) plus surplus_price ({disposal:g}) is below "
        "0, so the reserves' cost is not convex, which continuous energy needs. Raise "
        f"surplus_price to {-price:g} or more, or step the generator and every EV"
    )


def check_shocks(problem: Problem) -> None:
    """Refuse by name what the built-in solver cannot combine with shocks."""
    if problem.shocks is None or problem.size == 0:
        return
    if problem.information != "announced":
        raise SolverError(
            '[[shocks]] does not combine with mechanism.information = "sequential". Use --set '
            "mechanism.information=announced, or --set shocks=none"
        )
    if problem.batteries["step"].any():
        raise SolverError(
            "[[shocks]] needs continuous energy, and does not combine with charge_step_kwh. Use "
            "--set fleet.charge_step_kwh=none, or --set shocks=none"
        )


def rows_a_day(stores: Stores) -> int:
    """A bound that depends on the batteries alone, so that no bid can change the sample."""
    periods = stores.problem.periods
    stays = (periods - stores.arrival + 1)[stores.pool < 0]
    evs = np.bincount(stores.kind, minlength=len(stores.pool))[stores.pool < 0]
    return periods * stores.problem.lines.buses + int(np.minimum(evs, stays) @ (stays + 1)) // 2


def default_samples(stores: Stores) -> int:
    rows = _SAMPLE_ROWS if _is_fast(stores) else min(_SAMPLE_HIGHS_ROWS, _highs_rows(stores))
    return int(np.clip(rows // rows_a_day(stores) // 50 * 50, 50, 1000))


def _highs_rows(stores: Stores) -> int:
    problem = stores.problem
    branches = problem.costs.generator_step is not None and not problem.stepped
    return min(MAX_HIGHS_ROWS, MAX_BRANCHING // problem.periods**2) if branches else MAX_HIGHS_ROWS


def _is_fast(stores: Stores) -> bool:
    return is_smooth(stores) and stores.problem.costs.generator_step is None


def is_quick(stores: Stores, outcomes: int) -> bool:
    """Whether a plan for so many outcomes takes no more than seconds."""
    most = 4 * _EXACT_ROWS if _is_fast(stores) else min(_EXACT_HIGHS_ROWS, _highs_rows(stores))
    return outcomes * rows_a_day(stores) <= most


def sample_size(stores: Stores, bids: Floats) -> int | None:
    """How many outcomes to sample, or None to enumerate them all."""
    problem, rows = stores.problem, rows_a_day(stores)
    if problem.size == 0:
        return problem.samples
    samples, shocks = problem.samples, len(problem.weather)
    if samples is None:
        samples = max(default_samples(stores), 2 * shocks)
        budget = _EXACT_ROWS if _is_fast(stores) else min(_EXACT_HIGHS_ROWS, _highs_rows(stores))
        if count_outcomes(stores, bids) <= max(samples, budget / rows):
            return None
    samples = max(samples, shocks)
    cells = max(problem.size, stores.shape[0] * stores.shape[1])
    limit = MAX_CHAIN_ROWS if rows > 100 * problem.periods else MAX_ROWS
    most = min(limit // rows, MAX_SAMPLED_DEADLINES // cells)
    if samples > most:
        way_out = (
            f"Set solver.samples to {most:,} or less, or use" if most >= max(2, shocks) else "Use"
        )
        raise TooLargeError(
            f"{samples:,} outcomes of {problem.size:,} EVs make {samples * rows:,} rows and "
            f"{samples * cells:,} deadlines; the limits are {limit:,} and "
            f"{MAX_SAMPLED_DEADLINES:,}. {way_out} fewer kinds of battery"
            + " or fewer [[shocks]]"
            * (most < shocks > 1)
        )
    return samples


def samples_by_report(stores: Stores, samples: int) -> int:
    """For a table that solves each outcome again for each report. Large markets get a quarter."""
    least = max(50, len(stores.problem.weather))
    return min(samples, max(samples // 4, _SAMPLE_ROWS // rows_a_day(stores), least))


def check_highs_size(network: Network) -> None:
    if (rows := network.rows) > (most := _highs_rows(network.stores)):
        raise TooLargeError(
            f"{network.count:,} outcomes make {rows:,} rows, and with steps, inf prices or a loop "
            f"of lines the limit is {most:,}. Lower solver.samples, or remove generator_step_kwh "
            "and charge_step_kwh, replace inf with a high price, and open each loop"
        )
