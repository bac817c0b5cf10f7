"""Theorems that every solver must keep, on random small markets."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from markets import battery_market, bids_of, cost, paper, seeds, stepped_market


@given(seeds)
def test_announced_never_costs_more_than_sequential(seed):
    assert cost(stepped_market(seed)) <= cost(stepped_market(seed, "sequential")) + 1e-12


@given(seeds, st.sampled_from([stepped_market, battery_market]), st.sampled_from([None, 20]))
def test_a_later_deadline_never_costs_more_when_announced(seed, market, samples):
    scenario = market(seed).replace({"solver.samples": samples})
    later, early = bids_of(scenario), seed % scenario.periods
    later[0, early : early + 2] += later[0, early] * np.array([-0.6, 0.6])
    assert cost(scenario, later) <= cost(scenario) + 1e-8


def test_finer_steps_never_cost_more():
    coarse = paper("A", 2)
    fine = coarse.replace({"fleet.charge_step_kwh": 5, "grid.generator_step_kwh": 5})
    continuous = coarse.replace({"fleet.charge_step_kwh": None, "grid.generator_step_kwh": None})
    assert cost(continuous) < cost(fine) < cost(coarse)
