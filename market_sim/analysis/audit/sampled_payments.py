"""What a liar can win from sampled outcomes and bracketed payments, rather than from the rule.

The proofs are about exact expectations. Here the remaining error is bounded, and extreme bids are
tried against the payments as `run` computes them, shortcuts and all.
"""

import math

import numpy as np

from agents.utility import Miss, utility
from market_sim.analysis.audit.fleet_payoffs import punctual_income
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, certain
from market_sim.dispatch.sample_fit import misfit
from market_sim.dispatch.solve import may_be_enumerated
from market_sim.mechanism import Auction, Clearing
from market_sim.runtime.progress import track


def hidden_gain(game: Game) -> float:
    """The most, in $ a day, that an EV could gain if it knew the sample, at 95% confidence.

    Unless reports are priced, it is the error of a saving. Every bid lies between never coming and
    staying all day, and so do their errors.
    """
    if game.plan.exact or not game.declared.pays_contribution:
        return 0.0
    hidden = 2 * game.plan.payment_tolerance(game.ev)  # once for each of the two bids
    if _bid_picks_the_sample(game):
        hidden += math.sqrt(2) * _contribution_margin(game)
    if game.declared.prices_reports:
        return hidden + misfit(game.plan, game.ev) + game.tolerance
    all_day = certain(game.periods, game.periods)
    return hidden + max(_contribution_margin(game), game.margin(all_day))


def _contribution_margin(game: Game) -> float:
    error = game.clearing.quotes([game.ev])[0].contribution_error
    return game.quantile * math.hypot(error, game.unseen_error)


def _bid_picks_the_sample(game: Game) -> bool:
    """Like EVs with like bids are paid on the first one's sample, and few outcomes are listed."""
    batteries = game.auction.problem.batteries
    return bool((batteries[: game.ev] == batteries[game.ev]).any()) or _may_be_enumerated(game)


def _may_be_enumerated(game: Game) -> bool:
    return game.solver is None and may_be_enumerated(game.auction.problem, game.bids, game.ev)


def best_extreme_bid(game: Game) -> tuple[Lie, float | None]:
    """The extreme lie that earns most in `run`, and a lower bound on its gain in $ a day.

    The gain is None where nothing is sampled, or the payments do not rest on the sample.
    """
    if game.plan.exact or not (game.declared.pays_contribution and game.declared.has_true_up):
        return game.honest, None
    auction = Auction(game.day, solver=game.solver, paid=[game.ev])
    lies = [lie for lie in _extreme_lies(game) if not lie.honest]
    lies = [lie for lie in lies if math.isfinite(game.price(lie.bid).cost)]
    honest = _income(game, auction, game.honest)
    each = track(lies, "Trying extreme bids", len(lies))
    gains = [(lie, _income(game, auction, lie) - honest) for lie in each]
    return max(gains, key=lambda pair: pair[1]) if gains else (game.honest, None)


def _extreme_lies(game: Game) -> list[Lie]:
    """Sure to stay all day, sure to leave at the median deadline, and sure never to come."""
    truth, deadlines = game.truth, np.arange(game.periods + 1)
    median = int(np.searchsorted(np.cumsum(truth[1:]), truth[1:].sum() / 2)) + 1
    if not game.declared.enforces_bid:
        return [Lie.bidding(truth, certain(game.periods, d)) for d in (game.periods, median, 0)]
    # Reports must follow the bid, or the fines grow without limit.
    maps = (np.full_like(deadlines, game.periods), np.minimum(deadlines, median), 0 * deadlines)
    return [Lie.matched(truth, reports) for reports in maps]


def _income(game: Game, auction: Auction, lie: Lie) -> float:
    """The EV's mean utility before fines, if each missed deadline forfeits a full battery."""
    if _may_be_enumerated(game):
        bids = game.bids.copy()
        bids[game.ev] = lie.bid
        clearing = auction.clear(bids)
    else:  # the plan is the one that the audit has solved, but its payments are not
        clearing = Clearing(auction, game.clear(lie.bid).plan)
    (income,) = punctual_income(clearing, game.declared, [game.ev], lie.law[None])
    miss = Miss(np.asarray(lie.missed), game.lateness_cost(lie.reports))
    return float(utility(miss, income, forfeit=game.most_kept).total)
