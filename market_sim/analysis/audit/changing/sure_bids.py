"""The best bids under a window, once they can change.

The window holds only the mean of an EV's bids to its reports, and a day's bid φ gains
q*(θ) − q*(φ). Since q* is concave, φ gains no more than the sure bids "deadline d" would, made on
shares φ_d of such days. So T + 1 solves a day give a transportation problem: which sure deadline
should each round of bidding claim, if each must be claimed as often as it is reported?
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from market_sim.analysis.audit.changing.days import ExaminedDays
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, certain
from market_sim.runtime.progress import track
from strategies.steering import is_cumulative
from strategies.view import Floats, Window

_WINDOW_SHARE = 0.3  # what the mean bid may use of the window; the rest is left for chance


def best_bids(days: ExaminedDays, window: Window) -> tuple[dict[int, Lie], float]:
    """Each day's lie, with true reports, and a bound in $ a day on what any strategy gains."""
    games, savings = days.games, {}
    for day, game in track(games.items(), "Solving sure bids", len(games)):
        savings[day] = _savings(game)
    lies, ceiling = dict[int, Lie](), 0.0
    for rounds in days.rounds().values():
        game, sizes = days.payoffs(rounds[0][0]).game, np.array(list(map(len, rounds)))
        summed = np.array([sum(savings[days.stand_in[day]] for day in own) for own in rounds])
        ceiling += (
            _ceiling(summed[:, 1], sizes, game.truth, np.asarray(game.misses.cost)) / days.count
        )
        for own, bid in zip(rounds, _assign(summed[:, 0], sizes, game.truth, window), strict=True):
            lies |= dict.fromkeys(own, Lie.bidding(game.truth, bid))
    return lies, ceiling


def _savings(game: Game) -> Floats:
    """Two rows: what each sure bid saves, and an upper bound on that."""
    bids = [certain(game.periods, deadline) for deadline in range(game.periods + 1)]
    bounds = [game.base.cost - game.price(bid).low + game.margin(bid) for bid in bids]
    return np.array([list(map(game.saving, bids)), bounds])


def _objective(gains: Floats) -> Floats:
    """Scaled, since the solver's tolerances are absolute."""
    return -gains / (np.abs(gains).max() or 1.0)


def _assign(savings: Floats, sizes: Floats, truth: Floats, window: Window) -> Floats:
    """Rounds × deadlines of bids whose mean is the truth at the end, and near it on the way.

    `savings` is rounds × sure bids, and `sizes` holds each round's days. The variables are the
    bids, and after each round the days claimed so far, as the window tests them.
    """
    rounds, deadlines = savings.shape
    tested = np.tri(deadlines) if is_cumulative(window) else np.eye(deadlines)
    days, unit = sizes.cumsum()[:, None], sizes.max()
    due = days * (tested @ truth)
    room = _WINDOW_SHARE * days * np.clip(window.width(days[:, 0]), 0, 4)[:, None]
    room[-1] = 0
    # Limits in whole rounds keep most bids sure ones, which have been solved.
    low = np.where(room >= unit, unit * np.ceil((due - room) / unit), due - room)
    high = np.where(room >= unit, unit * np.floor((due + room) / unit), due + room)
    step = sparse.kron(sparse.eye(rounds, k=-1) - sparse.eye(rounds), sparse.eye(deadlines))
    claimed = sparse.kron(sparse.diags(sizes.astype(float)), tested)
    cleared = np.isfinite(savings).ravel()
    solved = linprog(
        np.append(_objective(np.where(cleared, savings.ravel(), 0)), np.zeros(savings.size)),
        A_eq=sparse.bmat([[claimed, step], [_row_sums(rounds, deadlines), None]]),
        b_eq=np.append(np.zeros(savings.size), np.ones(rounds)),
        bounds=np.column_stack([np.append(0.0 * cleared, low), np.append(cleared, high)]),
        method="highs-ds",
    )
    if not solved.success:  # the ISO cannot clear some sure bid that the mean needs
        return np.tile(truth, (rounds, 1))
    bids = np.maximum(solved.x[: savings.size].reshape(savings.shape), 0).round(12)
    bids /= bids.sum(axis=1, keepdims=True)
    # Any gap that the solver's tolerances left would be fined in the end.
    balanced = np.abs(sizes @ bids / sizes.sum() - truth).max() < 1e-10
    return bids if balanced else np.tile(truth, (rounds, 1))


def _row_sums(rows: int, columns: int) -> sparse.spmatrix:
    return sparse.kron(sparse.eye(rows), np.ones((1, columns)))


def _ceiling(savings: Floats, sizes: Floats, truth: Floats, late_costs: Floats) -> float:
    """In $ over the days: the most that any bids save, less the cost of the reports that match.

    `late_costs` is true deadlines × reports. The bound is worked out from the dual prices of the
    deadlines, and holds for any prices, so it does not rest on the solver's tolerances.
    """
    if not np.isfinite(savings).all():
        return math.inf
    rounds, deadlines = savings.shape
    # A true deadline is one more row: it chooses a report, which cancels a claim.
    gains = np.vstack([savings, -sizes.sum() * truth[:, None] * late_costs])
    weights = np.append(sizes, -sizes.sum() * truth)
    scale = np.abs(savings).max() or 1.0
    solved = linprog(
        -gains.ravel() / scale,
        A_eq=sparse.vstack(
            [sparse.kron(weights[None], sparse.eye(deadlines)), _row_sums(*gains.shape)]
        ),
        b_eq=np.append(np.zeros(deadlines), np.ones(rounds + deadlines)),
        method="highs-ds",
    )
    prices = -scale * solved.eqlin.marginals[:deadlines] if solved.success else np.zeros(deadlines)
    return float((gains - weights[:, None] * prices).max(axis=1).sum())
