"""Which days the audit examines, each as a market of its own, and which days they stand for."""

from collections import Counter
from collections.abc import Callable, Hashable

import numpy as np

from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.study import Study
from market_sim.mechanism.declarations import Declarations
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from market_sim.simulation.today import naming_the_day
from strategies.rebidding import price_span
from strategies.spec import StrategySpec
from strategies.view import Floats

_SEARCHED_DAYS = 4  # where each day needs a long search


class ExaminedDays:
    """Days count from 1. `study` makes the study of one day, from its number and its scenario.

    Days with the same market and the same bids of the other EVs are examined once. If too many
    differ, some are taken from the narrowest span of prices to the widest. Each other day then has
    a `stand_in`, which may help to choose a lie, and proves nothing.
    """

    def __init__(
        self, market: Market, days: int, seed: int, study: Callable[[int, Scenario], Study]
    ) -> None:
        self._market, self._study, self.count = market, study, days
        self._others = _bids_of_others(market, days, seed)
        self.studies: dict[int, Study] = {}
        first: dict[Hashable, int] = {}
        equal = {day: first.setdefault(self._key(day), day) for day in range(1, days + 1)}
        chosen = self._choose(list(first.values()), _affordable(self._examine(1)))
        self.stand_in = {day: chosen[same] for day, same in equal.items()}
        self.examined = [day for day, same in equal.items() if chosen[same] == same]
        self.weights = {day: n / days for day, n in Counter(self.stand_in.values()).items()}
        for day in track(sorted(self.weights), "Solving days", len(self.weights)):
            self._examine(day)
        self.studies = {day: self.studies[day] for day in sorted(self.weights)}
        games = self.games.values()
        # Whether the others make the same bids in every run, and what no day has refuted.
        self.steady = not self._others and all(game.steady for game in games)
        self.declared = Declarations(market.declared.intersection(*(g.declared for g in games)))

    @property
    def complete(self) -> bool:
        """Whether every day was examined."""
        return len(self.examined) == self.count

    @property
    def all_met(self) -> bool:
        """Whether a longer contract would meet no other market."""
        scenario = self._market.scenario
        if scenario.daily is not None:
            return self.count == scenario.daily.days
        return len(self.by_kind) == len(scenario.day_shares)

    @property
    def games(self) -> dict[int, Game]:
        """Of the days that stand for all."""
        return {day: self.payoffs(day).game for day in self.studies}

    def payoffs(self, day: int) -> Payoffs:
        """Those of any day's stand-in."""
        (payoffs,) = self.studies[self.stand_in[day]].payoffs.values()
        return payoffs

    @property
    def by_kind(self) -> dict[str, Game]:
        """A game of each kind of day, for what no price changes."""
        return {self._market.scenario.kind_of(day): game for day, game in self.games.items()}

    def rounds(self) -> dict[str, list[list[int]]]:
        """For each kind of day, its days, grouped by the bid that covers them."""
        scenario, groups = self._market.scenario, dict[str, dict[int, list[int]]]()
        every = scenario.mechanism.rebid_days or self.count
        for day in self.stand_in:
            own = groups.setdefault(scenario.kind_of(day), {})
            own.setdefault((day - 1) // every, []).append(day)
        return {kind: list(own.values()) for kind, own in groups.items()}

    def _key(self, day: int) -> Hashable:
        bids = b"".join(bid.tobytes() for bid in self._others.get(day, {}).values())
        return self._market.first_like(day), bids

    def _examine(self, day: int) -> Game:
        if day not in self.studies:
            scenario = self._market.scenario.on_day(day)
            if bids := self._others.get(day):
                scenario = _bidding(scenario, bids)
            with naming_the_day(self._market.scenario, day):
                self.studies[day] = self._study(day, scenario)
        (game,) = self.studies[day].games.values()
        return game

    def _choose(self, days: list[int], most: int) -> dict[int, int]:
        """For each of these unlike days, the examined one of its kind that is nearest in span."""
        if len(days) <= most:
            return {day: day for day in days}
        market, chosen = self._market, dict[int, int]()
        for kind in market.days:
            own = [day for day in days if market.scenario.kind_of(day) == kind]
            own.sort(key=lambda day: price_span(market.on(day).grid))
            count = min(len(own), max(2, most * len(own) // len(days)))
            places = np.linspace(0, len(own) - 1, count).round().astype(int)
            chosen |= {day: own[places[np.abs(places - at).argmin()]] for at, day in enumerate(own)}
        return chosen


def _affordable(game: Game) -> int:
    """Rationed by the market's size and never by the clock, so that a seed fixes the result."""
    listed = game.declared.has_true_up and game.rules.information == "announced"
    return game.solves if listed and game.solver is None else game.scaled(_SEARCHED_DAYS, 2)


def _bids_of_others(market: Market, days: int, seed: int) -> dict[int, dict[int, Floats]]:
    """By day and EV, in the first run: the bids of those who may heed the prices or their past."""
    model = MarketModel.within(market, Seeds(seed), TRUTHFUL)
    heeding = [
        number
        for number, ev in enumerate(model.evs)
        if number != market.study and any(each.follows_days for each in ev.players.values())
    ]
    play = model.step if any(ev.learns for ev in model.evs) else model.begin_day
    bids = {}
    for day in range(1, days + 1) if heeding else ():
        play()
        latest = model.iso.contracts[market.scenario.kind_of(day)].bids.latest
        bids[day] = {ev: latest[ev] for ev in heeding}
    return bids


def _bidding(day: Scenario, bids: dict[int, Floats]) -> Scenario:
    """One day's market, in which these EVs make these bids."""
    fleet = [entry.model_copy(update={"count": 1}) for entry in day.evs]
    for ev, bid in bids.items():
        table = Lie.bidding(np.array(fleet[ev].distribution), bid).strategy()
        fleet[ev] = fleet[ev].model_copy(update={"strategy": StrategySpec.of(table)})
    return day.model_copy(update={"fleet": tuple(fleet)})
