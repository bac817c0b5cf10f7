"""The grid operator, which sees bids and reports and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import mesa
import numpy as np
from numpy.typing import NDArray

from agents.tally import recent_counts, running_totals
from strategies.view import BidsInForce, Floats, Ints, Rules

Actual = Mapping[str, tuple[float, ...]]  # a replayed day's real demand and prices


class Terms(Protocol):
    """What the day-ahead market fixed: the bids, the storage policy and the payment rule."""

    @property
    def bids(self) -> Floats: ...

    @property
    def rules(self) -> Rules: ...

    def charge_by_report(self, ev: int) -> Floats: ...

    def schedule(self, reports: Ints, coins: Floats, actual: Actual | None = None) -> Any: ...

    def facts(
        self,
        day: Ints,
        reports: Ints,
        counts: Ints,
        outside: NDArray[np.bool_],
        schedule: Any,
        mean_bids: Floats | None = None,
        earlier: Ints | None = None,
    ) -> Any: ...

    def pay(self, facts: Any) -> Floats: ...


class DayAhead(Protocol):
    @property
    def rules(self) -> Rules: ...

    @property
    def rule_memory(self) -> int:
        """How many earlier days' reports the payment rule may ask about."""

    def clear(self, bids: Floats) -> Terms: ...


@dataclass
class Contract:
    """One kind of day: its latest market, the bids in force, and the reports so far."""

    market: DayAhead
    bids: BidsInForce
    days: int
    counts: Ints  # EVs × deadlines 0..T
    recent: Ints  # days × EVs: the latest reports, as far back as the rule or the window may look
    cleared: Terms | None = None

    @property
    def memory(self) -> int:
        return max(self.market.rule_memory, self.market.rules.window.recent_days or 0)

    @property
    def terms(self) -> Terms:
        """That market, cleared on those bids when it is first needed."""
        if self.cleared is None:
            self.cleared = self.market.clear(self.bids.latest)
        return self.cleared

    def latest_bids(self) -> Floats:
        return self.bids.latest

    @property
    def mean_bids(self) -> Floats:
        return self.bids.mean(self.days)

    def charge_by_report(self, ev: int) -> Floats:
        return self.terms.charge_by_report(ev)


class Tested(NamedTuple):
    """Reports, and how they stand with the window. The first axis of each array is the day."""

    day: Ints  # l, days × 1
    reports: Ints  # days × EVs
    counts: Ints  # days × EVs × deadlines 0..T
    mean_bids: Floats  # likewise, or with one row for all days
    window_use: Floats  # days × EVs: the statistic over the width
    outside: NDArray[np.bool_]
    earlier: Ints  # the days before these × EVs of reports, if the rule may ask about them


@dataclass(frozen=True)
class Statement:
    """The ISO's account of some days of one kind. Arrays are days × EVs, and money is in $."""

    kind: str
    reports: Ints
    schedule: Any
    system_cost: Floats  # β, for each day
    worth: Floats  # U: what the charging is worth to a driver who is not late
    day_ahead: Floats
    true_up: Floats
    penalty: Floats
    window_use: Floats  # the statistic over the width
    outside: NDArray[np.bool_]


class ISOAgent(mesa.Agent):
    """The grid operator in a `MarketModel`, which makes it itself.

    It clears each day's market, runs the batteries, tests the reports and pays.

    Attributes:
        name (str): `"ISO"`.
        system_cost: The last day's system cost in $, or None before day 1.
        payments: What it paid all EVs on the last day, less fines, in $. It is None before day 1.
    """

    name = "ISO"

    def __init__(
        self, model: mesa.Model, markets: Mapping[str, DayAhead], lots: np.random.Generator
    ) -> None:
        super().__init__(model)
        self._markets, self._lots = markets, lots
        self.contracts: dict[str, Contract] = {}
        self.statement: Statement | None = None  # the latest

    @property
    def system_cost(self) -> float | None:
        return None if self.statement is None else float(self.statement.system_cost[-1])

    @property
    def payments(self) -> float | None:
        if (last := self.statement) is None:
            return None
        return float((last.day_ahead[-1] + last.true_up[-1] - last.penalty[-1]).sum())

    def take_bids(self, kind: str, bids: Floats) -> None:
        """Put EVs × deadlines 0..T of bids in force, from the next day of this kind."""
        if (contract := self.contracts.get(kind)) is None:
            market, counts = self._markets[kind], np.zeros(bids.shape, dtype=np.int32)
            in_force = BidsInForce(bids, market.rules.window.recent_days)
            recent = np.zeros((0, len(bids)), np.min_scalar_type(bids.shape[1]))
            self.contracts[kind] = Contract(market, in_force, 0, counts, recent)
        else:
            contract.bids.replace(bids, contract.days)
            contract.cleared = None

    def open(self, kind: str, market: DayAhead) -> None:
        """Make `market` that of the next day of this kind."""
        if (contract := self.contracts[kind]).market is not market:
            contract.market, contract.cleared = market, None

    def clear(self, kind: str, bids: Floats) -> Terms:
        """Choose the dispatch and the storage policy for EVs × deadlines of bids."""
        self.take_bids(kind, bids)
        return self.contracts[kind].terms

    def draw_lots(self, days: int, periods: int) -> Floats:
        """For each day's shock, and for sharing whole steps of charge among like EVs."""
        return self._lots.random((days, periods))

    def operate(
        self, kind: str, reports: Ints, lots: Floats, actual: Actual | None = None
    ) -> Statement:
        """The ISO's part of the next days of one kind, from days × EVs of reports."""
        terms = self.contracts[kind].terms
        self.statement = self.settle(kind, terms, self.test(kind, reports), lots, actual)
        return self.statement

    def test(self, kind: str, reports: Ints) -> Tested:
        """Test each EV's reports so far against the mean of its bids. Once bids have changed, that
        mean moves, and days must come one at a time."""
        contract = self.contracts[kind]
        earlier, window = contract.recent, contract.market.rules.window
        day, counts = self._record(contract, reports)
        mean_bids = contract.mean_bids
        seen, bids = counts, mean_bids
        if span := window.recent_days:
            seen = recent_counts(earlier, reports, span, counts.shape[2])
            bids = contract.bids.tested(contract.days)
        gap, width = window.statistic(seen, bids, day), window.width(day)
        use = np.divide(gap, width, out=np.full(gap.shape, np.inf), where=width > 0)
        earlier = earlier if contract.market.rule_memory else earlier[:0]
        return Tested(day, reports, counts, mean_bids[None], use, gap >= width, earlier)

    @staticmethod
    def settle(
        kind: str, terms: Terms, tested: Tested, lots: Floats, actual: Actual | None = None
    ) -> Statement:
        """Charge and discharge each EV until the deadline that it reported, and pay by the rule."""
        day, reports, counts, mean_bids, use, outside, earlier = tested
        schedule = terms.schedule(reports, lots, actual)
        facts = terms.facts(day, reports, counts, outside, schedule, mean_bids, earlier)
        day_ahead, true_up, penalty = terms.pay(facts)
        return Statement(
            kind,
            reports,
            schedule,
            facts.system_cost,
            facts.worth,
            day_ahead,
            true_up,
            penalty,
            use,
            outside,
        )

    def _record(self, contract: Contract, reports: Ints) -> tuple[Ints, Ints]:
        """The number of each day, and the counts of reports at its end."""
        day = contract.days + 1 + np.arange(len(reports))[:, None]
        counts = np.zeros((len(reports), *contract.counts.shape), dtype=contract.counts.dtype)
        counts.ravel()[np.arange(0, counts.size, counts.shape[2]) + reports.ravel()] = 1
        counts = running_totals(contract.counts, counts)
        contract.days, contract.counts = int(day[-1, 0]), counts[-1].copy()
        if memory := contract.memory:
            latest = reports[-memory:].astype(contract.recent.dtype)
            contract.recent = np.concatenate([contract.recent, latest])[-memory:]
        return day, counts
