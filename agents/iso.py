"""The grid operator, which sees bids and reports and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import mesa
import numpy as np
from numpy.typing import NDArray

from agents.tally import running_totals
from strategies.view import Floats, Ints, Rules


class Terms(Protocol):
    """What the day-ahead market fixed: the bids, the storage policy and the payment rule."""

    @property
    def bids(self) -> Floats: ...

    @property
    def rules(self) -> Rules: ...

    def charge_by_report(self, ev: int) -> Floats: ...

    def schedule(self, reports: Ints, coins: Floats) -> Any: ...

    def facts(
        self, day: Ints, reports: Ints, counts: Ints, outside: NDArray[np.bool_], schedule: Any
    ) -> Any: ...

    def pay(self, facts: Any) -> Floats: ...


class DayAhead(Protocol):
    def clear(self, bids: Floats) -> Terms: ...


@dataclass
class Contract:
    """The terms for one kind of day, and the reports made under them so far."""

    terms: Terms
    days: int
    counts: Ints  # EVs × deadlines 0..T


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
    """Clears the bids once, and each day runs the batteries, tests the reports and pays.

    `system_cost` and `payments`, to all EVs together, are the last day's in $, or None before it.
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

    def clear(self, kind: str, bids: Floats) -> Terms:
        """Before day 1: choose the dispatch and the storage policy for EVs × deadlines of bids."""
        terms = self._markets[kind].clear(bids)
        self.contracts[kind] = Contract(terms, 0, np.zeros(bids.shape, dtype=np.int32))
        return terms

    def draw_lots(self, days: int, periods: int) -> Floats:
        """For sharing whole steps of charge among like EVs."""
        return self._lots.random((days, periods))

    def operate(self, kind: str, reports: Ints, lots: Floats) -> Statement:
        """The ISO's part of the next days of one kind, from days × EVs of reports."""
        contract = self.contracts[kind]
        terms, window = contract.terms, contract.terms.rules.window

        # It charges and discharges each EV until the deadline that the EV reported.
        schedule = terms.schedule(reports, lots)

        # It tests each EV's reports so far against its bid.
        day, counts = self._record(contract, reports)
        gap, width = window.statistic(counts, terms.bids, day), window.width(day)
        outside = gap >= width
        use = np.divide(gap, width, out=np.full(gap.shape, np.inf), where=width > 0)

        # It pays by the rule.
        facts = terms.facts(day, reports, counts, outside, schedule)
        day_ahead, true_up, penalty = terms.pay(facts)
        self.statement = Statement(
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
        return self.statement

    def _record(self, contract: Contract, reports: Ints) -> tuple[Ints, Ints]:
        """The number of each day, and the counts of reports at its end."""
        day = contract.days + 1 + np.arange(len(reports))[:, None]
        counts = np.zeros((len(reports), *contract.counts.shape), dtype=contract.counts.dtype)
        counts.ravel()[np.arange(0, counts.size, counts.shape[2]) + reports.ravel()] = 1
        counts = running_totals(contract.counts, counts)
        contract.days, contract.counts = int(day[-1, 0]), counts[-1].copy()
        return day, counts
