"""Each piece of work beside its baseline, in one run, with a check that both give the same answer.

    pip install ".[benchmark]"
    python experiments/benchmarks/speed.py [ROW ...]

Keep the machine otherwise idle. All five rows take about half an hour, nearly all in baselines.
"""

import math
import sys

import mesa
import numpy as np
from baselines import PooledProgram, pypsa_cost
from fleets import bids_of, fleet, plan_of
from measuring import Cautious, Timer, in_fresh_process, median, median_of, peak_megabytes, warm_up

import market_sim
from market_sim.analysis.compare import DEFAULT_STRATEGIES
from market_sim.mechanism import Auction

PATIENCE = 120  # seconds for a baseline that could take hours


def clear_and_solve(scenario, repeats):
    """Time the dispatch with all payments, and `solve`, which adds ten samples for intervals."""
    ours, payments = median_of(
        repeats, lambda: Auction(scenario).clear(bids_of(scenario)).vcg_payments
    )
    whole, solution = median_of(repeats, lambda: market_sim.solve(scenario))
    assert np.allclose(payments, [terms.day_ahead_payment for terms in solution.evs], rtol=1e-9)
    return ours, whole, solution


def with_intervals(whole, baseline):
    return f"With intervals: {whole.wall:.2f} s, {baseline.wall / whole.wall:.1f}×."


def outcomes_of(scenario):
    return plan_of(scenario)._outcomes.deadlines


def check_payment(solution, ev, contribution):
    terms = solution.evs[ev]
    payment = contribution - 0.001 * terms.expected_charge_kwh
    low, high = terms.day_ahead_payment_bracket
    assert low - 1e-6 <= payment <= high + 1e-6, (ev, low, payment, high)


def check_widths(solution):
    for terms in solution.evs:
        low, high = terms.day_ahead_payment_bracket
        assert high - low <= 0.01 * abs(terms.day_ahead_payment)


def hundred_evs():
    """100 lossless EVs, 50 outcomes: the dispatch and all payments against one PyPSA solve."""
    scenario = fleet(100, 24, 50)
    deadlines = outcomes_of(scenario)
    pypsa_cost(fleet(2, 24, 2), deadlines[:2, :2])  # its imports are not timed either
    ours, whole, solution = clear_and_solve(scenario, 9)
    with Timer() as baseline:
        cost = pypsa_cost(scenario, deadlines)
    assert math.isclose(cost, solution.expected_cost, rel_tol=1e-8)
    pooled = PooledProgram(scenario, deadlines)
    for ev in range(100):
        check_payment(solution, ev, pooled.cost(without=ev) - cost)
    check_widths(solution)
    return ours, baseline, 50, with_intervals(whole, baseline)


def thousand_evs():
    """1,000 lossless EVs, 1,000 outcomes: the same against a pooled LP, re-solved warm."""
    scenario = fleet(1000, 24, 1000)
    ours, whole, solution = clear_and_solve(scenario, 3)
    memory = peak_megabytes()
    deadlines, sample = outcomes_of(scenario), range(0, 1000, 20)
    with Timer() as baseline:
        pooled = PooledProgram(scenario, deadlines)
        cost = pooled.cost()
    with Timer() as some:
        without = [pooled.cost(without=ev) for ev in sample]
    baseline.add(some, times=1000 / len(sample))
    assert math.isclose(cost, solution.expected_cost, rel_tol=1e-8)
    for ev, own in zip(sample, without, strict=True):
        check_payment(solution, ev, own - cost)
    check_widths(solution)
    note = f"Peak {memory:.0f} MB. The baseline is scaled up from {len(sample)} EVs."
    return ours, baseline, 10, f"{with_intervals(whole, baseline)} {note}"


def real_batteries():
    """300 EVs of three models with limits and losses, 100 outcomes: the dispatch against PyPSA."""

    def both(outcomes, seconds):
        scenario = fleet(300, 24, outcomes, lossy=True)
        ours, plan = median_of(3, lambda: plan_of(scenario))
        with Timer() as baseline:
            cost = pypsa_cost(scenario, plan._outcomes.deadlines, seconds)
        assert cost is None or math.isclose(cost, plan.expected_cost, rel_tol=1e-8)
        return ours, baseline, cost is not None

    ours, baseline, finished = both(100, PATIENCE)
    if finished:
        return ours, baseline, 10, ""
    small, other, _ = both(10, np.inf)
    note = (
        "PyPSA was stopped, so that is a lower bound. On 10 outcomes the answers agree: "
        f"{small.wall:.2f} s against {other.wall:.2f} s, {other.wall / small.wall:.0f}×."
    )
    return ours, baseline, 10, note


class Counter(mesa.Agent):
    value = 0

    def step(self):
        self.value += 1


class Counting(mesa.Model):
    def __init__(self, size):
        super().__init__(rng=0)
        Counter.create_agents(self, size)
        self.collector = mesa.DataCollector(agent_reporters=dict.fromkeys("abcdef", "value"))

    def step(self):
        self.agents.do("step")
        self.collector.collect(self)


def year_of_days():
    """365 steps of 1,000 EVs with a Python strategy and a ledger, against agents that add 1."""
    scenario = fleet(1000, 24, 50).replace({"fleet.strategy": Cautious})
    stepping, blocks, adding = ([Timer() for _ in range(7)] for _ in range(3))
    for ours, block, baseline in zip(stepping, blocks, adding, strict=True):
        stepped, advanced = (market_sim.MarketModel(scenario, ledger=True) for _ in range(2))
        counting = Counting(1000)
        with ours:
            for _ in range(365):
                stepped.step()
        with block:
            advanced.advance(365)
        with baseline:
            for _ in range(365):
                counting.step()
    assert stepped.ledger.to_frame().equals(advanced.ledger.to_frame())
    assert sum(agent.value for agent in counting.agents) == len(stepped.ledger.to_frame())
    note = f"In blocks, as `run` plays them: {median(blocks).wall:.2f} s."
    return median(stepping), median(adding), 1, note


def comparison():
    """`compare paper`, 20 runs of 10,000 days, against the same with a Mesa step for each day."""
    options = {"strategies": [*DEFAULT_STRATEGIES, "window-rider"], "days": 10_000}
    with Timer() as ours:
        fast = market_sim.compare("paper", **options)

    def step_by_step(model, days):
        for _ in range(days):
            model.step()

    market_sim.MarketModel.advance = step_by_step
    with Timer() as baseline:
        slow = market_sim.compare("paper", **options)
    assert fast.to_dict() == slow.to_dict()
    return ours, baseline, 20, ""


ROWS = (hundred_evs, thousand_evs, real_batteries, year_of_days, comparison)


def measure(row):
    warm_up()
    ours, baseline, target, note = row()
    ratio = baseline.wall / ours.wall
    return (
        f"{row.__doc__}\n    {ours.wall:.2f} s against {baseline.wall:.2f} s: {ratio:.1f}× "
        f"({baseline.cpu / ours.cpu:.1f}× in CPU time); the target of {target}× is "
        f"{'met' if ratio >= target else 'MISSED'}. {note}"
    )


if __name__ == "__main__":
    for number in map(int, sys.argv[1:] or range(1, len(ROWS) + 1)):
        print(f"{number}. {in_fresh_process(measure, ROWS[number - 1])}", flush=True)
