"""What a payment rule may use."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.tally import recent_counts
from market_sim.dispatch import Schedule
from market_sim.mechanism.auction import Clearing
from market_sim.runtime.errors import InfeasibleError
from market_sim.runtime.limits import MAX_DAYS, MAX_RECENT_DAYS, whole
from strategies.view import Floats, Ints, Rules

# From this day on, a fourth power of it is near the end of the whole numbers.
LATE_DAY = 10_000

_DAILY = ("day", "reports", "counts", "charge_kwh", "outside")


def read_only(values: np.ndarray) -> np.ndarray:
    """The ledger holds the same arrays, so a rule must not write to them."""
    view = values.view()
    view.setflags(write=False)
    return view


def history(laws: Floats, days: Ints | int) -> Ints:
    """Counts of reports over `days` that follow `laws` as closely as whole numbers can."""
    days = np.asarray(days)[..., None]
    sums = np.minimum(np.rint(np.cumsum(laws, axis=-1) * days).astype(np.int64), days)
    sums[..., -1:] = days
    return np.diff(sums, prepend=0)


def _by_ev(key: str) -> property:
    doc = f"The scenario's `{key}`, for each EV."
    return property(lambda facts: facts._clearing.auction.by_ev(key), doc=doc)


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
    """What a payment rule knows of one or more days in a row. `settle` is given it as `facts`.

    It is read-only, and what takes work is computed only if the rule asks for it.

    Attributes:
        rules: The public terms of the market.
        day: Each day's number from 1, as days × 1. With day types it counts the days of that kind.
        bids: The probabilities in force, as EVs × deadlines 0 to T.
        expected_charge_kwh: The mean charge that each EV leaves with, under the bids.
        reports: The reported deadlines, as days × EVs.
        counts: How often each report was made so far, that day's included, as days × EVs ×
            deadlines 0 to T.
        charge_kwh: The charge that each EV left with, as days × EVs.
        outside: True where the reports so far are outside the window, as days × EVs.
        vcg_payment: The paper's day-ahead payment to each EV, in $ a day. It is what the EV saves
            the system, less `expected_worth`.
        capacity_kwh (Floats): The most that each EV's battery can hold.
        arrival (Ints): The first period in which each EV is plugged in, counted from 1.
        initial_kwh (Floats): Each EV's charge on arrival.
        floor_kwh (Floats): The least that each battery may hold.
        need_kwh (Floats): The charge that each driver wants on leaving.
        need_value (Floats): What the energy up to that need is worth to each driver, in $/MWh.
        wear_cost (Floats): The cost of taking energy out of each battery, in $/MWh.
        power_kw (Floats): Each charger's limit, or `inf` if it has none.
        discharge_kw (Floats): Each limit towards the grid, likewise.
        charge_efficiency (Floats): The share of the energy from the grid that reaches each battery.
        discharge_efficiency (Floats): The share of the energy from each battery that reaches the
            grid.
    """

    rules: Rules
    day: Ints
    bids: Floats
    expected_charge_kwh: Floats
    reports: Ints
    counts: Ints
    charge_kwh: Floats
    outside: NDArray[np.bool_]
    _clearing: Clearing = field(repr=False)
    _schedule: Schedule = field(repr=False)
    _mean_bids: Floats | None = field(default=None, repr=False)
    _earlier: Ints | None = field(default=None, repr=False)  # reports; None if the past is made up
    _computed: dict[str, Floats] = field(default_factory=dict)  # shared with copies
    vcg_payment: Floats = _VcgPayment()  # type: ignore[assignment]

    capacity_kwh = _by_ev("capacity_kwh")
    arrival = _by_ev("arrival")
    initial_kwh = _by_ev("initial_kwh")
    floor_kwh = _by_ev("floor_kwh")
    need_kwh = _by_ev("need_kwh")
    need_value = _by_ev("need_value")
    wear_cost = _by_ev("wear_cost")
    power_kw = _by_ev("power_kw")
    discharge_kw = _by_ev("discharge_kw")
    charge_efficiency = _by_ev("charge_efficiency")
    discharge_efficiency = _by_ev("discharge_efficiency")

    def changed(self, **fields: Any) -> "SettlementFacts":
        """`dataclasses.replace`, without pricing every EV on the way."""
        return replace(self, **fields, vcg_payment=vars(self)["_vcg_payment"])

    def after(self, laws: Floats, first: int | None = None) -> "SettlementFacts":
        """For audits: these days, from day `first`, had all earlier reports followed `laws`.

        What a rule has asked for is not computed again.
        """
        day = self.day if first is None else self.day + (first - self.day[0, 0])
        counts = history(laws, day - 1) + (self.reports[..., None] == np.arange(laws.shape[1]))
        window = self.rules.window
        outside = window.statistic(counts, self.bids, day) >= window.width(day)
        own = {"day": day, "counts": counts, "outside": outside}
        later = copy.copy(self)
        vars(later).update({key: read_only(values) for key, values in own.items()}, _earlier=None)
        return later

    def alone(self, index: int) -> "SettlementFacts":
        """For checks: one of these days, as a step would bring it."""
        own = slice(index, index + 1)
        return self.changed(
            **{key: getattr(self, key)[own] for key in _DAILY},
            _schedule=self._schedule.on(own),
            _mean_bids=self.mean_bids[own],
            _earlier=self._earlier_than(index),
            _computed={key: values[own] for key, values in self._computed.items()},
        )

    def _earlier_than(self, index: int) -> Ints | None:
        if self._earlier is None or index == 0:
            return self._earlier
        return np.concatenate([self._earlier, self.reports[:index][-MAX_RECENT_DAYS:]])

    def in_floats(self) -> "SettlementFacts":
        """For late days, on which `day**3` or `counts**2` would overflow whole numbers."""
        late = copy.copy(self)
        vars(late).update(day=read_only(1.0 * self.day), counts=read_only(1.0 * self.counts))
        return late

    def _once(self, name: str, compute: Callable[[], Floats]) -> Floats:
        if name not in self._computed:
            self._computed[name] = read_only(compute())
        return self._computed[name]

    @property
    def mean_bids(self) -> Floats:
        """The mean of the bids so far, which the window tests. It has the shape of `counts`."""
        means = self.bids if self._mean_bids is None else self._mean_bids
        return np.broadcast_to(means, (*self.reports.shape, self.bids.shape[1]))

    def recent_counts(self, n: int) -> Ints:
        """Count the reports of the last few days.

        Args:
            n: The number of days, up to 3,660. If fewer have passed, all are counted.

        Returns:
            How often each report was made, as days × EVs × deadlines 0 to T.
        """
        if whole("facts.recent_counts(n): n", n, 1, MAX_DAYS) >= self.day.max():
            return self.counts
        n, size = whole("facts.recent_counts(n): n", n, 1, MAX_RECENT_DAYS), self.bids.shape[1]
        if self._earlier is not None:
            return read_only(recent_counts(self._earlier, self.reports, n, size))
        # On made-up days, the recent reports have the same frequencies as all the earlier ones.
        today = self.reports[..., None] == np.arange(size)
        laws = np.maximum(self.counts - today, 0) / np.maximum(self.day - 1, 1)[..., None]
        return read_only(history(laws, np.minimum(self.day, n).astype(np.int64) - 1) + today)

    def expected_cost_without(self, evs: Iterable[int] | int) -> float:
        """Solve the market without some EVs. Each set of EVs is solved once, and remembered.

        Args:
            evs: One EV or several, counted from 0.

        Returns:
            The expected system cost in $ a day, or `inf` if the market cannot do without them.
        """
        named, last = evs if isinstance(evs, Iterable) else [evs], len(self.bids) - 1
        name = "facts.expected_cost_without(evs): an EV"
        return self._clearing.cost_without({whole(name, ev, 0, last) for ev in named})

    @property
    def cost_without_evs(self) -> Floats:
        """What each day would have cost in $ with no EV, on the dispatch that is best for none."""

        def compute() -> Floats:
            if (plan := self._clearing.without_evs) is None:
                raise InfeasibleError(
                    "the market is infeasible with no EV, so facts.cost_without_evs is unbounded. "
                    "Replace the inf price with a high one"
                )
            nobody, coins = self.reports[:, :0], np.zeros(self.net_charging_kwh.shape)
            if (met := getattr(self._schedule, "costs", None)) is not None:
                return plan.system_cost(plan.replay(nobody, coins, met))
            return plan.system_cost(plan.schedule(nobody[:1], coins[:1])).repeat(len(nobody))

        return self._once("cost_without_evs", compute)

    @property
    def expected_cost(self) -> float:
        """The expected system cost q* under the bids, in $ a day."""
        return self._clearing.plan.expected_cost

    @property
    def dispatch_kwh(self) -> Floats:
        """The generator's output g* in each period."""
        return read_only(self._clearing.plan.dispatch_kwh)

    @property
    def worth(self) -> Floats:
        """What each day's charging was worth to each driver, in $, as days × EVs. This is U."""
        return self._once("worth", lambda: self._clearing.plan.problem.worth(self._schedule))

    @property
    def expected_worth(self) -> Floats:
        """The mean of `worth` for each EV under the bids, in $ a day."""
        return read_only(self._clearing.plan.expected_worth)

    @property
    def most_worth(self) -> Floats:
        """Each EV's `worth` in $ on a day that fills its battery with no wear."""
        return read_only(self._clearing.plan.problem.worth_range[1])

    @property
    def worth_shortfall(self) -> Floats:
        """The paper's true-up in $, as days × EVs. It is `expected_worth` less `worth`."""
        if self._clearing.plan.problem.worth_is_linear:
            return self.rules.energy_value * (self.expected_charge_kwh - self.charge_kwh)
        return self.expected_worth - self.worth

    @property
    def system_cost(self) -> Floats:
        """Each day's system cost β, in $."""
        return self._once("system_cost", lambda: self._clearing.plan.system_cost(self._schedule))

    @property
    def net_charging_kwh(self) -> Floats:
        """What the whole fleet took from the grid, as days × periods."""
        return read_only(self._schedule.net_charging_kwh)

    @property
    def cost_by_report(self) -> Floats:
        """A day's expected system cost in $ if one EV makes a report, as EVs × reports 0 to T.

        The others report as they bid. The cost is `inf` for a report that can force what an
        infinite price forbids.
        """
        return self._clearing.cost_by_report

    @property
    def cost_of_report(self) -> Floats:
        """`cost_by_report` at the reports that were made, in $, as days × EVs."""
        clearing = self._clearing
        # A sampled day of a daily market never comes again, so the rest would not be read.
        if self.rules.daily and clearing.auction.study is None and not clearing.plan.exact:
            return self._once("cost_of_report", lambda: clearing.cost_of_reports(self.reports))
        return self.cost_by_report[np.arange(len(self.bids)), self.reports]

    @property
    def flows_kwh(self) -> Floats:
        """What each EV gave the grid, as days × EVs × periods. Charging is below 0."""
        return self._once(
            "flows_kwh", lambda: self._clearing.plan.flows_kwh(self.reports, self._schedule)
        )

    @property
    def prices(self) -> Floats:
        """The cost of more demand with the dispatch fixed, in $/kWh, as days × periods.

        It is NaN where infinite prices allow neither more demand nor less. With lines, it is the
        price at the bus `grid`.
        """
        return self.bus_prices[:, 0]

    @property
    def bus_prices(self) -> Floats:
        """The price at each bus in $/kWh, as days × buses × periods.

        The buses are in the order of `Scenario.bus_names`.
        """
        return self._once(
            "bus_prices", lambda: self._clearing.plan.bus_prices(self.reports, self._schedule)
        )

    @property
    def bus(self) -> Ints:
        """For each EV, its bus's place in `bus_prices`."""
        return read_only(self._clearing.plan.problem.batteries["bus"])
