"""An EV, which alone knows its habits and its deadline."""

from collections.abc import Callable, Mapping

import mesa

from strategies.player import Player
from strategies.view import DayResult, Floats, Ints


class EVAgent(mesa.Agent):
    """Bids and reports through its strategy. It plays a separate copy on each kind of day."""

    def __init__(self, model: mesa.Model, name: str, players: Mapping[str, Player]) -> None:
        super().__init__(model)
        self.name = name
        self.players = players
        self.observes = any(player.observes for player in players.values())

    def bid(self, kind: str) -> Floats:
        return self.players[kind].bid()

    def start(self, kind: str, charge_by_report: Callable[[], Floats]) -> None:
        self.players[kind].start(charge_by_report)

    def report(self, kind: str, deadline: int) -> int:
        return self.players[kind].report(deadline)

    def report_days(self, kind: str, deadlines: Ints) -> Ints:
        return self.players[kind].reports(deadlines)

    def observe(self, kind: str, result: DayResult) -> None:
        self.players[kind].observe(result)
