"""An EV, which alone knows its habits and its deadline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mesa
import numpy as np

from agents.iso import Contract, Statement, Terms
from agents.utility import PARTS, Lateness, utility
from strategies.player import Player
from strategies.view import DayResult, Floats, Ints

_ROUNDING = 1e-5  # of a battery: what a solver may leave it short by

Entries = dict[str, np.ndarray]


@dataclass
class LastDay:
    """The fleet's latest accounts. Each EV reads its own column, so that a day costs no copies."""

    day: int = 0
    day_type: str | None = None
    entries: Entries = field(default_factory=dict)


class EVAgent(mesa.Agent):
    """An EV in a `MarketModel`, which makes them itself. It bids, reports and leaves.

    The attributes from `deadline` on describe the last day, and are None before day 1. Those from
    `came` on are None in a fleet without needs or wear.

    Attributes:
        ev (int): Its number, from 1.
        name (str): Its name.
        bids: Its latest bid for each kind of day, as probabilities of deadlines 0 to T.
        day: The number of the last day played.
        day_type: That day's kind.
        deadline (int): Its true deadline, from 0 to T.
        report (int): The deadline that it reported.
        charge_kwh (float): The charge that it left with.
        day_ahead (float): Its day-ahead payment, in $.
        true_up (float): Its true-up, in $.
        penalty (float): Its fine in $, as 0 or a number below 0.
        energy (float): What the charging was worth to the driver, in $.
        missed_deadline (float): The cost of being late in $, as 0 or a number below 0.
        utility (float): The sum of those five parts, in $.
        fined (bool): True if it was fined.
        missed (bool): True if it reported later than its deadline.
        outside (bool): True if its reports so far are outside the window.
        window_use (float): The window's statistic over its width. At 1 the EV is outside.
        system_cost (float): The day's cost to the whole system, in $.
        came (bool): True if it was plugged in.
        need_met (bool): True if it came, and left with its need.
        short_kwh (float): How far below its need it left.
        wear_cost (float): The cost of the day's wear, in $.
    """

    def __init__(
        self, model: mesa.Model, ev: int, name: str, players: Mapping[str, Player], last: LastDay
    ) -> None:
        super().__init__(model)
        self.ev, self.name, self.players = ev, name, players
        self.bids: dict[str, Floats] = {}
        self.learns = any(player.observes for player in players.values())
        self._last = last

    def place_bid(self, kind: str) -> Floats:
        """Before day 1, and whenever bids are called again: a distribution of its deadline."""
        self.bids[kind] = self.players[kind].bid()
        return self.bids[kind]

    def sign(self, kind: str, terms: Terms | Contract) -> None:
        """The bids have cleared, and it may ask what a report or another bid would bring."""
        bids = terms.latest_bids if isinstance(terms, Contract) else terms.bids.view
        self.players[kind].start(partial(terms.charge_by_report, self.ev - 1), bids)

    def reporter(self, kind: str) -> Callable[[int], int]:
        """Each morning it sees its deadline, and this gives the one that it reports."""
        return self.players[kind].report

    def choose_reports(self, kind: str, deadlines: Ints) -> Ints:
        """Its reports for many days in a row."""
        return self.players[kind].reports(deadlines)

    @staticmethod
    def leave(
        deadlines: Ints, statement: Statement, missed_deadline_cost: Lateness | float
    ) -> Entries:
        """In the evening: the ISO's statement joins what only the EVs know. Days × EVs at once."""
        lateness, worth = missed_deadline_cost, statement.worth
        if not isinstance(lateness, Lateness):
            lateness = Lateness(np.asarray(lateness))
        miss = lateness.miss(deadlines, statement.reports)
        day = utility(miss, statement.day_ahead, statement.true_up, statement.penalty, worth=worth)
        return {
            "deadline": deadlines,
            "report": statement.reports,
            "charge_kwh": statement.schedule.charge_kwh,
            **day._asdict(),
            "utility": day.total,
            "fined": statement.penalty > 0,
            "missed": miss.missed,
            "outside": statement.outside,
            "window_use": statement.window_use,
            "system_cost": statement.system_cost,
            "grid_cost": statement.system_cost + worth.sum(axis=1),
        }

    @staticmethod
    def check_need(accounts: Entries, batteries: np.ndarray, wear: Floats) -> Entries:
        """More entries, for drivers with needs. A missed deadline forfeits any charge gained."""
        came = np.maximum(accounts["deadline"], accounts["report"]) >= batteries["arrival"]
        kwh = accounts["charge_kwh"]
        kept = np.where(accounts["missed"], np.minimum(kwh, batteries["initial"]), kwh)
        short = batteries["need"] - kept
        unmet = came & (short > _ROUNDING * batteries["capacity"])
        return {
            "came": came,
            "need_met": came & ~unmet,
            "short_kwh": np.where(unmet, short, 0.0),
            "wear_cost": wear,
        }

    def learn(self, kind: str) -> None:
        """At night: its strategy is told how the day went."""
        player, own = self.players[kind], self._entry
        paid = own("day_ahead") + own("true_up") + own("penalty")
        player.observe(
            DayResult(
                day=player.view.day - 1,
                deadline=own("deadline"),
                report=own("report"),
                charge_kwh=own("charge_kwh"),
                payment=paid,
                penalty=0.0 - own("penalty"),
                utility=own("utility"),
            )
        )

    def _entry(self, column: str) -> Any:
        values = self._last.entries[column]
        return values.item(-1, self.ev - 1) if values.ndim == 2 else values.item(-1)

    @property
    def day(self) -> int:
        return self._last.day

    @property
    def day_type(self) -> str | None:
        return self._last.day_type


def _column(name: str) -> property:
    # Properties, since `__getattr__` would slow every other look-up on the day's path.
    return property(lambda ev: ev._entry(name) if name in ev._last.entries else None)


COLUMNS: tuple[str, ...] = ("deadline", "report", "charge_kwh", *PARTS, "utility")
COLUMNS += ("fined", "missed", "outside", "window_use", "system_cost")
COLUMNS += ("came", "need_met", "short_kwh", "wear_cost")  # None in a fleet without needs
for _name in COLUMNS:
    setattr(EVAgent, _name, _column(_name))
