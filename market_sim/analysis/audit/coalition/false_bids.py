"""False bids with true reports, under a rule that prices reports, from a table of dispatches.

A member earns q*(φ without i) less the cost of its true reports under the dispatch for the bids.
"""

from collections.abc import Sequence

import numpy as np

from market_sim.analysis.audit.coalition.search import BestJoint
from market_sim.analysis.audit.lies import Lie
from strategies.view import Floats

_BIDS = 720  # of each member
_STARTS = 20


def offer_false_bids(best: BestJoint, table: Floats, choices: Sequence[Floats]) -> None:
    """Members change their bids in turn until none gains, from the truth and from random bids."""
    rng, sure = np.random.default_rng(best.payoffs.seed), np.eye(table.shape[1])
    choices = [np.vstack([own[:_BIDS], sure]) for own in choices]
    for start in range(_STARTS):
        bids = [own[[int(rng.integers(len(own))) if start else 0]] for own in choices]
        reached, before = -np.inf, None
        while before is None or reached > before + 1e-9:
            before = reached
            for place, own in enumerate(choices):
                incomes = _incomes(table, _swapped(bids, place, own), best.truths)
                bids[place], reached = own[[incomes.argmax()]], incomes.max()
        if reached - best.base > best.gain:
            best.offer(
                tuple(Lie.bidding(t, bid[0]) for t, bid in zip(best.truths, bids, strict=True))
            )


def _incomes(table: Floats, bids: Sequence[Floats], truths: Floats) -> Floats:
    """The members' total, for each row of the one member that has several."""
    chosen, absent = _costs(table, bids).argmin(axis=0), np.eye(table.shape[1])[:1]
    total = np.zeros(len(chosen))
    for place, truth in enumerate(truths):
        total += _costs(table, _swapped(bids, place, absent)).min(axis=0)
        played = _costs(table, _swapped(bids, place, truth[None]))
        total -= played[chosen, np.arange(len(chosen)) % played.shape[1]]
    return total


def _swapped(bids: Sequence[Floats], place: int, rows: Floats) -> list[Floats]:
    return [*bids[:place], rows, *bids[place + 1 :]]


def _costs(table: Floats, bids: Sequence[Floats]) -> Floats:
    """Dispatches × rows."""
    for axis in sorted(range(len(bids)), key=lambda axis: len(bids[axis])):
        table = np.moveaxis(np.tensordot(table, bids[axis], (axis + 1, 1)), -1, axis + 1)
    return table.reshape(len(table), -1)
