"""What one day can be worth, for the intervals of runs that may have missed such a day."""

import math

import numpy as np

from market_sim.analysis.statistics import Estimate, Z
from market_sim.dispatch import Problem
from market_sim.dispatch.uncontrolled import best_without_evs
from market_sim.simulation.market import Market
from strategies.view import Floats

_RARE = 5  # the days that a shock needs, for the runs' spread to show what it does


def most_worth(market: Market) -> float:
    return max(float(problem.worth_range[1][market.study]) for problem in market.problems)


def report_scale(market: Market) -> float:
    """The scale of what one EV's report does to a day: a full battery at the highest price."""
    scales = []
    for problem in market.problems:
        price = _dearest(problem, market.study).max()
        scales.append(price * problem.batteries["capacity"][market.study])
    return float(max(scales)) + most_worth(market)


def _dearest(problem: Problem, ev: int | None) -> Floats:
    """The largest finite price at an EV's bus under each shock, in $/kWh."""
    costs = problem.weather.costs
    prices = np.broadcast_arrays(costs.generator_price, costs.reserve_price, costs.surplus_price)
    at_grid = np.atleast_1d(np.nan_to_num(np.abs(prices), posinf=0).max(axis=(0, -1)))
    return at_grid + _congestion_price(problem, ev)


def unseen_shocks(market: Market, days: int) -> float:
    """What shocks too rare to show in so many drawn days could add or take away, in $ a day."""
    if not _draws_shocks(market):
        return 0.0
    stakes = []
    for problem in market.problems:
        chances, capacity = problem.weather.chances, problem.batteries["capacity"][market.study]
        rare = chances * (chances * days < _RARE)
        stakes.append(rare @ _dearest(problem, market.study) * capacity)
    return float(max(stakes))


def _congestion_price(problem: Problem, ev: int | None) -> float:
    """How far lines can lift the price at an EV's bus: by another's need, or by an overload."""
    if not len(lines := problem.lines):
        return 0.0
    overloaded = lines.overload(problem.idle_flows).any(axis=(0, 2))
    factors = np.abs(lines.distribution_factors[:, problem.batteries["bus"][ev]])
    return float(problem.batteries["premium"].max() + (lines.overload_price * overloaded) @ factors)


def _draws_shocks(market: Market) -> bool:
    return bool(market.scenario.shocks) and not market.scenario.actual_on(1)


def pay_under_shocks(pay: Estimate, market: Market, days: int, evs: int = 1) -> Estimate:
    """The mean pay of `evs` EVs over so many days, widened for weather that they may have missed.

    At the day's prices, nearly all of it can come from one shock and one deadline together. So one
    more such day is allowed for, besides the rare shocks.
    """
    if not _draws_shocks(market) or market.declared.has_true_up or market.declared.no_true_up:
        return pay
    margin = evs * (unseen_shocks(market, days) + report_scale(market) / days)
    return pay.widened(margin, margin)


def cost_under_shocks(cost: Estimate, market: Market, days: int) -> Estimate:
    """The system's mean cost over so many days, widened by the error that rare shocks give it.

    A shock is taken to cost what it would with no EV.
    """
    margin = 0.0
    for problem in market.problems if _draws_shocks(market) else ():
        chances, (dispatch, mean) = problem.weather.chances, best_without_evs(problem)
        if (rare := chances * days < _RARE).any() and math.isfinite(mean):
            costs = problem.weather.costs.total(dispatch, np.zeros((len(chances), problem.periods)))
            variance = (chances * rare) @ (costs - chances @ costs) ** 2
            margin = max(margin, Z * math.sqrt(variance / days))
    return cost.widened(margin, margin)
