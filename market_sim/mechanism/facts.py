"""What a payment rule may use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch import Schedule
from market_sim.mechanism.auction import Clearing
from strategies.view import Floats, Ints, Rules


def read_only(values: np.ndarray) -> np.ndarray:
    """The ledger holds the same arrays, so a rule must not write to them."""
    view = values.view()
    view.flags.writeable = False
    return view


class _VcgPayment:
    """A field that is priced on first use, unless `dataclasses.replace` gives it a value."""

    def __get__(self, facts: "SettlementFacts | None", owner: type) -> Any:
        if facts is None:
            return None
        given = vars(facts)["_vcg_payment"]
        return facts._clearing.vcg_payments if given is None else given

    def __set__(self, facts: "SettlementFacts", value: Floats | None) -> None:
        vars(facts)["_vcg_payment"] = value


@dataclass(frozen=True, eq=False, repr=False)
class SettlementFacts:
    """One or more days in a row. Money is in $. What takes work is computed only if asked for."""

    rules: Rules
    day: Ints  # l, days × 1
    bids: Floats  # EVs × deadlines 0..T
    expected_charge_kwh: Floats  # E[h], for each EV
    reports: Ints  # days × EVs
    counts: Ints  # days × EVs × deadlines 0..T: the reports so far, that day's included
    charge_kwh: Floats  # h, days × EVs
    outside: NDArray[np.bool_]  # days × EVs: whether the reports so far are outside the window
    _clearing: Clearing = field(repr=False)
    _schedule: Schedule = field(repr=False)
    # For each EV: q*(φ without i) − q*(φ) − E[U]
    vcg_payment: Floats = _VcgPayment()  # type: ignore[assignment]

    @property
    def expected_cost(self) -> float:
        """q*(φ)."""
        return self._clearing.plan.expected_cost

    @property
    def dispatch_kwh(self) -> Floats:
        """g*, for each period."""
        return read_only(self._clearing.plan.dispatch_kwh)

    @cached_property
    def worth(self) -> Floats:
        """U, days × EVs: what the day's charging was worth to each driver. By default it is v·h."""
        return read_only(self._clearing.plan.problem.worth(self._schedule))

    @property
    def expected_worth(self) -> Floats:
        """E[U], for each EV."""
        return read_only(self._clearing.plan.expected_worth)

    @cached_property
    def system_cost(self) -> Floats:
        """β, for each day."""
        return read_only(self._clearing.plan.system_cost(self._schedule))

    @property
    def net_charging_kwh(self) -> Floats:
        """Days × periods: what the whole fleet took from the grid."""
        return read_only(self._schedule.net_charging_kwh)

    @property
    def cost_by_report(self) -> Floats:
        """B, EVs × reports 0..T: a day's expected system cost if one EV makes that report and the
        others follow their bids. It is inf for a report that can break a ban."""
        return self._clearing.cost_by_report

    @cached_property
    def flows_kwh(self) -> Floats:
        """Days × EVs × periods: each EV's net delivery at the grid side. Charging is below 0."""
        return read_only(self._clearing.plan.flows_kwh(self.reports, self._schedule))

    @cached_property
    def prices(self) -> Floats:
        """Days × periods, in $/kWh: the cost of one more kWh of demand, with g fixed. It is NaN
        where bans allow neither more demand nor less."""
        return read_only(self._clearing.plan.prices(self.reports, self._schedule))
