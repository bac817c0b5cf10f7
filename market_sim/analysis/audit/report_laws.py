"""How each EV reports in the long run: for each deadline, the chance of each report."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from market_sim.dispatch.outcomes import quantiles
from market_sim.mechanism.settlement import Settlement
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.market import Market, stack
from market_sim.simulation.model import MarketModel
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

_WATCHED_DAYS = 1000
_LEARNING_DAYS = 300


@dataclass(frozen=True)
class Reporting:
    """Cleared bids, and what is reported under them."""

    settlement: Settlement
    laws: Floats  # EVs × deadlines × reports
    known: np.ndarray  # for each EV: False if its law is only the frequencies of one run


class ReportLaws:
    """A law is declared by the strategy, or else read off its reports.

    Reports that always follow one map, after one bid, are taken to be that map.
    """

    def __init__(self, market: Market, seed: int) -> None:
        self._market, self._seed = market, seed
        (self._kind,) = market.days
        self._watched: dict[tuple[int, int], tuple[StrategySpec | None, Floats, bool]] = {}

    def under(self, strategies: Mapping[int, StrategySpec]) -> Reporting:
        """With these strategies in place of the scenario's."""
        market, seeds = self._market, Seeds(self._seed)
        evs = range(len(market.names))
        players = [market.player(self._kind, ev, seeds, strategies.get(ev)) for ev in evs]
        bids = stack((player.bid() for player in players), market.scenario.periods)
        settlement = market.day_ahead[self._kind].clear(bids)
        found = [self._law(ev, players[ev], strategies.get(ev), settlement) for ev in evs]
        laws, known = map(np.array, zip(*found, strict=True))
        return Reporting(settlement, laws, known)

    def _law(
        self, ev: int, player: Player, spec: StrategySpec | None, settlement: Settlement
    ) -> tuple[Floats, bool]:
        player.start(partial(settlement.charge_by_report, ev), settlement.bids.view)
        if (law := player.report_law()) is not None:
            return law, self._bids_alike(ev, player, spec)
        if player.observes:
            deadlines, reports = self._learned
            return _frequencies(deadlines[:, ev], reports[:, ev], len(player.view.bid)), False
        if (key := (ev, id(spec))) in self._watched:
            return self._watched[key][1:]
        truth = player.view.truth
        deadlines = quantiles(truth, Seeds(self._seed).deadlines(ev).random(_WATCHED_DAYS))
        law = _frequencies(deadlines, player.reports(deadlines), len(truth))
        known = bool((law.max(axis=1) == 1).all()) and self._bids_alike(ev, player, spec)
        if not player.asked_of_plan:  # so the others' bids cannot change it
            self._watched[key] = (spec, law, known)
        return law, known

    def _bids_alike(self, ev: int, player: Player, spec: StrategySpec | None) -> bool:
        """Whether it would make this bid in any run."""
        fresh = np.random.default_rng(Seeds(self._seed).strategy(ev, 0))
        if player.view.rng.bit_generator.state == fresh.bit_generator.state:
            return True
        again = partial(self._market.player, self._kind, ev, spec=spec)
        bids = (again(Seeds(self._seed, run)).bid() for run in range(1, 200))
        return all(np.array_equal(bid, player.view.bid) for bid in bids)

    @cached_property
    def _learned(self) -> tuple[Ints, Ints]:
        """Deadlines and reports in a run of the scenario, since a learner cannot play alone."""
        model = MarketModel.within(self._market, Seeds(self._seed), ledger=True)
        model.advance(_LEARNING_DAYS)
        rows = model.ledger.to_frame()
        deadlines, reports = (rows[key].to_numpy() for key in ("deadline", "report"))
        return deadlines.reshape(_LEARNING_DAYS, -1), reports.reshape(_LEARNING_DAYS, -1)


def _frequencies(deadlines: Ints, reports: Ints, size: int) -> Floats:
    """A deadline that never came is taken to be reported truly."""
    pairs = np.zeros((size, size))
    np.add.at(pairs, (deadlines, reports), 1)
    pairs += np.diag(pairs.sum(axis=1) == 0)
    return pairs / pairs.sum(axis=1, keepdims=True)
