"""The ISO's payments against its savings."""

import math
from dataclasses import dataclass, replace

import numpy as np

from agents.utility import PAYMENT_PARTS
from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.gains.stakes import cost_under_shocks, pay_under_shocks
from market_sim.analysis.statistics import Estimate, Interval, Z, mean_estimate, regression_estimate
from market_sim.dispatch.outcomes import stratified_days
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.model import MarketModel
from strategies.view import Floats, Ints


@dataclass(frozen=True)
class Budget:
    """What the ISO expects to save and pay if the EVs report as they bid, in `Audit.budget`.

    Under a rule that declares too little, the figures come from simulated days.

    Attributes:
        savings: What it saves on the generator, the reserves and any overload, against having no
            EVs, in $ a day.
        savings_ci: Its 95% interval.
        payments: What it pays all EVs, in $ a day.
        payments_ci: Its 95% interval.
        surplus: The savings less the payments, in $ a day. Below 0, the ISO runs a deficit.
        surplus_ci: Its 95% interval.
        evs_priced: The number of EVs whose payment was computed. If that is not the whole fleet,
            the total is estimated from them.
        overload_savings: The part of `savings` and `surplus` that is avoided overload, at its
            assumed price, in $ a day.
    """

    savings: float
    savings_ci: Interval
    payments: float
    payments_ci: Interval
    surplus: float
    surplus_ci: Interval
    evs_priced: int
    overload_savings: float = 0.0


def budget(game: Game, days: int) -> Budget:
    """The ISO's accounts over a contract of `days`."""
    found = _declared(game) if game.declared.fixes_long_run else _simulated(game, days)
    avoided = game.plan.problem.idle_overload_cost - game.plan.expected_overload_cost
    return replace(found, overload_savings=avoided)


def _declared(game: Game) -> Budget:
    plan, priced = game.plan, len(game.bids)
    savings = game.cost_without_evs - _expected_grid_cost(game)
    if game.declared.pays_nothing:
        payments, half_width = 0.0, 0.0
    else:  # the true-up is 0 on average, and an honest EV's fines nearly so
        contributions, half_width, priced = _contributions(game)
        payments = contributions - float(plan.expected_worth.sum())
    up, down = (abs(end - plan.expected_cost) for end in game.cost_ci)
    saved, paid = Estimate.exact(savings), Estimate.exact(payments)
    surplus = (saved - paid).widened(math.hypot(half_width, down), math.hypot(half_width, up))
    return accounts(saved.widened(down, up), paid.widened(half_width, half_width), surplus, priced)


def _expected_grid_cost(game: Game) -> float:
    """Of supply and any overload: q* before the worth of the EVs' charge is taken off."""
    return game.plan.expected_cost + float(game.plan.expected_worth.sum())


def _simulated(game: Game, days: int) -> Budget:
    """Savings and payments come from the same days, so that their luck cancels in the surplus.

    Where the expected cost is known exactly, it is a control variate for the payments. A rule that
    pays a fixed sum and one that pays out each day's saving then both get an exact surplus.
    """
    runs = []
    for run in game.measuring(game.runs(days)):
        model = MarketModel.within(game.whole_market, Seeds(game.seed, run), TRUTHFUL)
        model.advance(days)
        mean = model.ledger.mean
        runs.append([mean("grid_cost"), sum(mean(part).sum() for part in PAYMENT_PARTS)])
    (costs, paid), played = np.array(runs).T, days * len(runs)
    if game.plan.exact and game.as_planned and game.solver is None:
        known = _expected_grid_cost(game)
        cost, payments = Estimate.exact(known), regression_estimate(paid, costs, known)
        outlay = cost + payments
    else:
        cost, payments, outlay = map(mean_estimate, (costs, paid, costs + paid))
        cost, outlay = (cost_under_shocks(each, game.market, played) for each in (cost, outlay))
    if np.ptp(paid):  # a fixed sum does not follow the weather
        payments, outlay = (
            pay_under_shocks(each, game.market, played, len(game.bids))
            for each in (payments, outlay)
        )
    alone = Estimate.exact(game.cost_without_evs)
    savings, surplus = alone - cost, alone - outlay
    return accounts(savings, payments, surplus, len(game.bids))


def accounts(saved: Estimate, paid: Estimate, surplus: Estimate, priced: int) -> Budget:
    """A `Budget` of these estimates."""
    return Budget(saved.mean, saved.ci, paid.mean, paid.ci, surplus.mean, surplus.ci, priced)


def _contributions(game: Game) -> tuple[float, float, int]:
    """The EVs' total utility in $ a day, its 95% half-width, and how many were priced."""
    classes = game.plan.problem.classes(game.bids)
    sizes, count = np.array([len(members) for members in classes]), len(classes)
    chosen = np.random.default_rng(game.seed).permutation(count)[: game.payments]
    representatives = [game.ev if game.ev in classes[c] else int(classes[c][0]) for c in chosen]
    quotes = game.clearing.quotes(representatives)
    members = sizes[chosen]
    values, priced = members * [each.contribution for each in quotes], int(members.sum())
    if not np.isfinite(values).all():
        return math.inf, 0.0, priced
    errors = members * np.hypot([each.contribution_error for each in quotes], game.unseen_error)
    gaps = members @ [(each.bracket[1] - each.bracket[0]) / 2 for each in quotes]
    scale = count / len(chosen)
    total, half_width = float(values.sum()), 0.0
    if len(chosen) < count:
        guess = _arbitrage(game)
        total, half_width = estimated_total(
            values, np.array([guess[c].sum() for c in classes]), chosen
        )
    half_width = math.hypot(half_width, Z * math.sqrt(scale * errors @ errors)) + scale * gaps
    shift = scale * float(members @ [game.tariff_shift(ev) for ev in representatives])
    return total + shift, half_width + abs(shift), priced


def estimated_total(values: Floats, guesses: Floats, chosen: Ints) -> tuple[float, float]:
    """The regression estimate of a total, and the half-width of its 95% interval.

    `guesses` covers every unit, and `values` only the `chosen` ones, a simple random sample.
    """
    mean = regression_estimate(values, guesses[chosen], guesses.mean(), len(guesses))
    return len(guesses) * mean.mean, len(guesses) * (mean.high - mean.mean)


def _arbitrage(game: Game) -> Floats:
    """What each EV's schedule is worth at the listed prices: a cheap guess at its contribution."""
    plan, costs, rng = game.plan, game.plan.problem.costs, np.random.default_rng(game.seed)
    days = int(np.clip(2_000_000 // plan.bids.size, 10, 300))
    reports = stratified_days(plan.bids, days, rng)
    schedule = plan.schedule(reports, rng.random((days, game.periods)))
    price = np.minimum(costs.generator_price, costs.reserve_price)
    return (plan.problem.worth(schedule) + plan.flows_kwh(reports, schedule) @ price).mean(axis=0)
