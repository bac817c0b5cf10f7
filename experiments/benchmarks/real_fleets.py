"""Pricing fleets with power limits and losses, each row beside its baseline in one run.

    python experiments/benchmarks/real_fleets.py [ROW ...] [--earlier PYTHON]

Row 6 needs the Python of an environment that has release 0.1.0. Row 7 runs only if it is named,
and may take hours and 5 GB. Row 4 takes over eight minutes, and the others a few minutes each.
"""

import argparse
import resource
import subprocess
import sys
import tempfile

import numpy as np
from baselines import pypsa_cost
from fleets import bids_of, fleet, plan_of, real_fleet
from measuring import Timer, in_fresh_process, median, peak_megabytes, timed

import market_sim
from market_sim.mechanism import Auction


def against(ours, baseline):
    clocks = ((ours.wall, baseline.wall), (ours.cpu, baseline.cpu))
    wall, cpu = (f"{own:.1f} s against {other:.1f} s: {own / other:.2f}×." for own, other in clocks)
    return f"{wall} In CPU time, {cpu}"


def cleared(scenario):
    """Timers for the dispatch, the payments and both, and the clearing."""
    with Timer() as both:
        dispatch, clearing = timed(Auction(scenario).clear, bids_of(scenario))
        payments, _ = timed(lambda: clearing.vcg_payments)
    return dispatch, payments, both, clearing


def checked(clearing, count):
    """Every bracket keeps its rule. Some EVs, the widest bracket first, are really left out."""
    plan = clearing.plan
    quotes = clearing.quotes(range(plan.problem.size))
    for own in quotes:
        reach = np.abs(np.subtract(own.bracket, own.contribution)).max()
        assert reach <= max(0.01 * abs(own.payment), own.payment_error, 1e-4)
    widest = np.argmax([np.diff(own.bracket)[0] / max(own.contribution, 1e-3) for own in quotes])
    errors = []
    for ev in [widest, *np.random.default_rng(0).choice(len(quotes), count - 1, replace=False)]:
        smaller = market_sim.optimal_plan(plan.problem.without(ev), np.delete(plan.bids, ev, 0))
        true, (low, high) = smaller.expected_cost - plan.expected_cost, quotes[ev].bracket
        assert low - 1e-5 <= true <= high + 1e-5, (ev, low, true, high)
        errors.append(abs(quotes[ev].contribution / true - 1))
    assert max(errors) <= 0.02
    return f"Estimates are within {max(errors):.2%} of a new solve (EVs checked: {count})."


def whole_solve(_):
    """`solve` on 1,000 real EVs, against 1,000 lossless ones with 1,000 outcomes."""
    scenarios = (real_fleet(1000), fleet(1000, 24, 1000))
    return against(*(timed(market_sim.solve, scenario)[0] for scenario in scenarios))


def all_payments(_):
    """All payments of 1,000 real EVs, against their dispatch."""
    dispatch, payments, _, clearing = cleared(real_fleet(1000))
    return f"{against(payments, dispatch)} {checked(clearing, 6)}"


def ten_thousand(_):
    """The dispatch and payments of 10,000 real EVs, against PyPSA on 100 lossless ones."""
    _, _, ours, clearing = cleared(real_fleet(10_000))
    memory, small = peak_megabytes(), fleet(100, 24, 50)
    deadlines = plan_of(small)._outcomes.deadlines
    pypsa_cost(fleet(2, 24, 2), deadlines[:2, :2])  # its imports are not timed
    return (
        f"{against(ours, timed(pypsa_cost, small, deadlines)[0])} Peak {memory:.0f} MB.\n    "
        f"Against 1,000 EVs: {against(ours, cleared(real_fleet(1000))[2])} {checked(clearing, 2)}"
    )


def personal(_, evs=1000, samples=200):
    """The dispatch and payments of 1,000 EVs with needs and wear of their own, against without."""
    dispatch, _, ours, clearing = cleared(real_fleet(evs, samples, personal=True))
    note = f"The dispatch takes {dispatch.wall:.1f} s. Peak {peak_megabytes():.0f} MB."
    return f"{against(ours, cleared(real_fleet(evs, samples))[2])} {note} {checked(clearing, 1)}"


def studies(_):
    """`compare`, and then `audit`, on 1,000 real EVs, against their `solve`."""
    scenario = real_fleet(1000)
    baseline, _ = timed(market_sim.solve, scenario)
    commands = (market_sim.compare, market_sim.audit)
    return "\n    ".join(against(timed(command, scenario)[0], baseline) for command in commands)


def residential(earlier):
    """The command `solve residential`, start-up included, against release 0.1.0."""
    if earlier is None:
        return "Skipped: it needs --earlier."

    def command(python, *options):
        line = [python, "-m", "market_sim", "solve", "residential", *options]
        with tempfile.TemporaryDirectory() as folder, Timer() as timer:  # away from any checkout
            timer.cpu -= sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run(line, check=True, capture_output=True, cwd=folder)
            timer.cpu += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        return timer

    command(earlier, "--set", "solver.samples=2")  # its first compilation
    return against(median([command(sys.executable) for _ in range(3)]), command(earlier))


def personal_ten_thousand(_):
    """Row 4 with 10,000 EVs, on 50 outcomes: 200 would take hours."""
    return personal(None, 10_000, 50)


ROWS = (whole_solve, all_payments, ten_thousand, personal, studies, residential)
ON_REQUEST = (personal_ten_thousand,)


def measure(row, earlier):
    for scenario in (real_fleet(40, 10), fleet(40, 24, 100)):  # loads the compiled code
        market_sim.solve(scenario)
    return f"{row.__doc__}\n    {row(earlier)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", type=int, default=range(1, len(ROWS) + 1))
    parser.add_argument("--earlier", metavar="PYTHON")
    options, rows = parser.parse_args(), dict(enumerate(ROWS + ON_REQUEST, 1))
    if unknown := set(options.rows) - set(rows):
        parser.error(f"there is no row {min(unknown)}; choose from 1 to {len(rows)}")
    for number in options.rows:
        print(f"{number}. {in_fresh_process(measure, rows[number], options.earlier)}", flush=True)
