"""The ISO's payments against its savings."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.statistics import TAIL, Interval, Z, mean_interval
from market_sim.dispatch.outcomes import stratified_days
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.model import MarketModel
from strategies.view import Floats


@dataclass(frozen=True)
class Budget:
    """Expected $ a day, if the EVs report as they bid. A user's rule is simulated instead."""

    savings: float  # on the generator and the reserves, against having no EVs
    payments: float  # to all EVs
    payments_ci: Interval
    surplus: float  # below 0, the ISO pays out more than it saves
    surplus_ci: Interval
    evs_priced: int  # fewer than the fleet if the total is estimated from a sample of EVs


def budget(game: Game, days: int) -> Budget:
    plan, priced = game.plan, len(game.bids)
    taken = float(plan.expected_worth.sum())
    savings = game.cost_without_evs - plan.expected_cost - taken
    if not game.known:
        payments, reach = _simulated_payments(game, days)
    elif game.declares("pays_nothing"):
        payments, reach = 0.0, 0.0
    else:  # the true-up is 0 on average, and an honest EV's fines nearly so
        contributions, reach, priced = _contributions(game)
        payments = contributions - taken
    up, down = (math.hypot(reach, end - plan.expected_cost) for end in game.cost_ci)
    return Budget(
        savings=savings,
        payments=payments,
        payments_ci=(payments - reach, payments + reach),
        surplus=savings - payments,
        surplus_ci=(savings - payments - down, savings - payments + up),
        evs_priced=priced,
    )


def _simulated_payments(game: Game, days: int) -> tuple[float, float]:
    paid = []
    for run in game.measuring(game.runs(days)):
        model = MarketModel.within(game.whole_market, Seeds(game.seed, run), TRUTHFUL)
        model.advance(days)
        paid.append(sum(model.ledger.mean(p).sum() for p in ("day_ahead", "true_up", "penalty")))
    low, high = mean_interval(np.array(paid))
    return float(np.mean(paid)), (high - low) / 2


def _contributions(game: Game) -> tuple[float, float, int]:
    """The sum of the EVs' mean utilities, its 95% reach, and the number that were priced."""
    classes = game.plan.problem.classes(game.bids)
    sizes, count = np.array([len(members) for members in classes]), len(classes)
    chosen = np.random.default_rng(game.seed).permutation(count)[: game.payments]
    speakers = [game.ev if game.ev in classes[c] else int(classes[c][0]) for c in chosen]
    quotes = game.clearing.quotes(speakers)
    values, priced = (
        sizes[chosen] * [each.contribution for each in quotes],
        int(sizes[chosen].sum()),
    )
    if not np.isfinite(values).all():
        return math.inf, 0.0, priced
    errors = sizes[chosen] * np.hypot(
        [each.contribution_error for each in quotes], game.unseen_error
    )
    gaps = sizes[chosen] @ [(each.bracket[1] - each.bracket[0]) / 2 for each in quotes]
    scale = count / len(chosen)
    total, reach = float(values.sum()), 0.0
    if len(chosen) < count:
        guess = _arbitrage(game)
        total, reach = estimated_total(values, np.array([guess[c].sum() for c in classes]), chosen)
    reach = math.hypot(reach, Z * math.sqrt(scale * errors @ errors)) + scale * gaps
    shift = scale * float(sizes[chosen] @ [game.tariff_shift(ev) for ev in speakers])
    return total + shift, reach + abs(shift), priced


def estimated_total(values: Floats, guesses: Floats, chosen: Floats) -> tuple[float, float]:
    """The regression estimate of a total from a simple random sample, and its 95% reach."""
    count, size, own = len(guesses), len(chosen), guesses[chosen]
    centred, spread = own - own.mean(), size * own.var()
    slope = centred @ values / spread if spread else 0.0
    left = values - values.mean() - slope * centred
    shift = guesses.mean() - own.mean()
    weight = 1 / size - 1 / count + (shift**2 / spread if spread else 0.0)
    error = math.sqrt(left @ left / (size - 2) * weight)
    return float(count * (values.mean() + slope * shift)), count * stdtrit(
        size - 2, 1 - TAIL
    ) * error


def _arbitrage(game: Game) -> Floats:
    """What each EV's schedule is worth at the listed prices: a cheap guess at its contribution."""
    plan, costs, rng = game.plan, game.plan.problem.costs, np.random.default_rng(game.seed)
    days = int(np.clip(2_000_000 // plan.bids.size, 10, 300))
    reports = stratified_days(plan.bids, days, rng)
    schedule = plan.schedule(reports, rng.random((days, game.periods)))
    price = np.minimum(costs.generator_price, costs.reserve_price)
    return (plan.problem.worth(schedule) + plan.flows_kwh(reports, schedule) @ price).mean(axis=0)
