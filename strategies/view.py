"""What a strategy may see: its own type and history, and what is public."""

from array import array
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

# For the reader: NumPy's stubs cannot follow dtypes through indexing and arithmetic.
Floats: TypeAlias = np.ndarray
Ints: TypeAlias = np.ndarray

SUM_TOLERANCE = 0.001


def normalised(probabilities: ArrayLike) -> Floats:
    """Probabilities scaled to sum to 1. Only a sum that rounding can explain is accepted."""
    values = np.array(probabilities, dtype=float)
    if values.ndim != 1 or not np.isfinite(values).all() or (values < -1e-12).any():
        raise ValueError("probabilities must be a flat list of finite numbers, none below 0")
    values = np.maximum(values, 0)
    total = values.sum()
    if abs(total - 1) > SUM_TOLERANCE + 1e-12:
        raise ValueError(f"probabilities sum to {total:.6g}; make them sum to 1")
    # Scaling again would move the last digit each time a scenario is saved and loaded.
    return values if abs(total - 1) < 1e-13 else values / total


def full_bid(bid: ArrayLike, truth: Floats) -> Floats:
    """A bid over deadlines 0..T. One over 1..T keeps the true chance of absence."""
    values = normalised(bid)
    periods = len(truth) - 1
    if len(values) == periods:
        return np.concatenate(([truth[0]], (1 - truth[0]) * values))
    if len(values) != periods + 1:
        raise ValueError(
            f"the bid has {len(values)} probabilities; give {periods} for deadlines "
            f"1..{periods}, or {periods + 1} with absence first"
        )
    return values


def frozen(values: ArrayLike) -> Floats:
    copy = np.array(values, dtype=float)
    copy.flags.writeable = False
    return copy


class BidsInForce:
    """The latest bid, and the mean of all that were in force, to which the window holds reports.

    `recent_days` is the window's.
    """

    def __init__(self, bid: Floats, recent_days: int | None = None) -> None:
        self.latest, self._recent_days = bid, recent_days
        self._replaced: deque[tuple[int, Floats]] = deque()  # recent bids, each with its last day
        self._excess: Floats | None = None  # each earlier day's bid less the latest, summed

    def replace(self, bid: Floats, days: int) -> None:
        """A new bid, after `days` days."""
        if days and not np.array_equal(bid, self.latest):
            earlier = 0.0 if self._excess is None else self._excess
            self._excess = earlier + days * (self.latest - bid)
            if self._recent_days:
                self._replaced.append((days, self.latest))
                while self._replaced[0][0] <= days - self._recent_days:
                    self._replaced.popleft()
        self.latest = bid

    def mean(self, day: int) -> Floats:
        """Over days 1 to `day`, on which the latest is still in force."""
        if self._excess is None:
            return self.latest
        return np.maximum(self.latest + self._excess / day, 0)

    def tested(self, day: int) -> Floats:
        """The mean over the days that the window looks at, of which `day` is the last."""
        if self._recent_days is None:
            return self.mean(day)
        span, mean = min(day, self._recent_days), self.latest
        counted = day - span
        for last, bid in self._replaced:
            if last > counted:
                mean, counted = mean + (last - counted) / span * (bid - self.latest), last
        return np.maximum(mean, 0)


class Window(Protocol):
    """The published test of an EV's reports against its bid."""

    @property
    def recent_days(self) -> int | None:
        """If it is not None, the statistic takes the counts and mean bid of only so many days."""

    @property
    def compares_counts(self) -> bool:
        """Whether the statistic is the largest of `gaps`. If not, it is a user's own."""

    def width(self, day: ArrayLike) -> Floats:
        """r(l). An EV is outside on a day when its statistic reaches this."""

    def tested(self, values: ArrayLike) -> Floats:
        """What is compared: the values over deadlines 0..T, or for `cdf` their running sums."""

    def gaps(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """Report frequencies less the bid, as tested. The last axis is the deadline."""

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """The size of the largest gap."""


@dataclass(frozen=True)
class Rules:
    """The public terms of the market, as `ev.rules` and `facts.rules`.

    Attributes:
        payments: The name of the payment rule.
        information: `announced` or `sequential`.
        energy_value: What energy is worth to a driver on this day, in $/kWh.
        missed_deadline_cost: The mechanism's cost of being late, in $. A driver's own is private.
        window: The test of reports, with the methods `width` and `statistic` of a `Window`.
        penalty: A function from the day's number to the paper's fine on that day, in $.
        may_fine: False if the rule declares that it never fines.
        rebid_days: The number of days after which the EVs bid again, or None for never.
        daily: True if demand or prices differ from day to day.
        late_cost_per_hour: The mechanism's further cost for each hour late, in $.
        period_hours: The length of a period.
    """

    payments: str
    information: str
    energy_value: float
    missed_deadline_cost: float
    window: Window
    penalty: Callable[[ArrayLike], Floats]
    may_fine: bool = True
    rebid_days: int | None = None
    daily: bool = False
    late_cost_per_hour: float = 0.0
    period_hours: float = 1.0


@dataclass(frozen=True, eq=False)
class GridView:
    """One day's public demand and prices, as `ev.grid`. Each has a value for each period.

    With shocks, these are the forecast. A price is None where a menu of dispatches or a cost
    function takes its place.

    Attributes:
        demand_kwh: The demand.
        generator_price: The generator's price, in $/MWh.
        reserve_price: The price of a shortfall, in $/MWh.
        surplus_price: The cost of a surplus, in $/MWh.
    """

    demand_kwh: Floats
    generator_price: Floats | None
    reserve_price: Floats | None
    surplus_price: Floats | None


@dataclass(frozen=True)
class DayResult:
    """What an EV learns at the end of a day. `Strategy.observe` is given one.

    Attributes:
        day: The day's number, from 1.
        deadline: Its true deadline, from 0 to T.
        report: The deadline that it reported.
        charge_kwh: The charge that it left with.
        payment: What the ISO paid it, in $. The fine is already taken off.
        penalty: The fine in $, which is 0 or more.
        utility: The payment plus the worth of the energy, less any cost of being late, in $.
    """

    day: int
    deadline: int
    report: int
    charge_kwh: float
    payment: float
    penalty: float
    utility: float


@dataclass(frozen=True, eq=False)
class BidQuote:
    """What a bid would bring an EV, if the others report as they bid. `ev.quote` returns one.

    Attributes:
        payment: The day-ahead payment, in $ a day.
        utility_by_report: A day's expected utility in $ for each report 0 to T, before fines and
            the cost of being late.
    """

    payment: float
    utility_by_report: Floats


# From EVs × deadlines 0..T of bids, one EV's place among them and the day.
Quoter: TypeAlias = Callable[[Floats, int, int], BidQuote]
AllBids: TypeAlias = Callable[[], Floats]  # the latest, as EVs × deadlines 0..T


class EVView:
    """What one EV knows. A strategy's methods are given one as `ev`, and cannot change it.

    With day types, each kind of day has its own view. `day`, `days`, `counts` and `history` then
    cover only the days of that kind.

    Attributes:
        name: The EV's name.
        truth: The true probabilities θ of deadlines 0 to T, where 0 is absent.
        periods: T, the number of periods in a day.
        arrival: The first period in which it is plugged in, counted from 1.
        capacity_kwh: The most that its battery can hold.
        initial_kwh: Its charge on arrival.
        floor_kwh: The least that its battery may hold.
        need_kwh: The charge that its driver wants on leaving.
        need_value: What the energy up to that need is worth to the driver, in $/MWh.
        wear_cost: The cost of taking energy out of the battery, in $/MWh.
        power_kw: The charger's limit, or None if it has none.
        discharge_kw: The limit towards the grid, or None if it has none.
        missed_deadline_cost: What being late costs this driver, in $. The ISO does not know it.
        late_cost_per_hour: The further cost in $ for each hour late, which is private too.
        day_type: The kind of day that this view is for, or None if there are no kinds.
        rules: The public terms of the market.
        grid: The demand and prices of the day being bid for or reported, and never of a later one.
        bid: Its latest bid φ, over deadlines 0 to T. Before the first bid it is `truth`.
        day: The day being reported, counted from 1. In `choose_bid`, it is the first day that the
            bid covers.
        days: The length of the contract, or None if no end is set.
    """

    name: str
    truth: Floats
    periods: int
    arrival: int
    capacity_kwh: float
    initial_kwh: float = 0.0
    floor_kwh: float = 0.0
    need_kwh: float = 0.0
    need_value: float = 500.0
    wear_cost: float = 0.0
    power_kw: float | None = None
    discharge_kw: float | None = None
    missed_deadline_cost: float
    late_cost_per_hour: float
    day_type: str | None = None
    rules: Rules
    grid: GridView
    bid: Floats
    day: int
    days: int | None = None
    _asked_of_plan: bool = False
    _quoter: Quoter | None = None
    _place: int = 0
    _all_bids: AllBids | None = None
    _bids: BidsInForce | None = None
    _history: "array[int] | None" = None
    _recent: deque[int] | None = None  # the earlier reports that the window still looks at
    _counts: list[int]
    _seed: np.random.SeedSequence
    _charge_by_report: Callable[[], Floats] | None

    def __init__(
        self,
        name: str,
        truth: ArrayLike,
        arrival: int,
        capacity_kwh: float,
        rules: Rules,
        seed: np.random.SeedSequence,
        **own: float | None,
    ) -> None:
        # The market writes here. A strategy that did would change nothing, so it is told so.
        known = {
            "name": name,
            "truth": (truth := frozen(truth)),
            "periods": len(truth) - 1,
            "arrival": arrival,
            "capacity_kwh": capacity_kwh,
            "missed_deadline_cost": rules.missed_deadline_cost,
            "late_cost_per_hour": rules.late_cost_per_hour,
            "rules": rules,
            "bid": truth,
            "day": 1,
            "_counts": [0] * len(truth),
            "_seed": seed,
            "_charge_by_report": None,
        }
        known |= own
        for key, value in known.items():  # one by one, so that all views share one table of keys
            object.__setattr__(self, key, value)

    def __setattr__(self, key: str, value: object) -> None:
        if key in EVView.__annotations__ or hasattr(EVView, key):
            raise AttributeError(
                f"ev.{key} is read-only: it tells a strategy what the market holds. Return a bid "
                "or a report, change the scenario, or keep your own values on self"
            )
        vars(self)[key] = value

    @property
    def counts(self) -> list[int]:
        """How often it made each report 0 to T, on the days before this one."""
        return self._counts.copy()

    @property
    def history(self) -> list[int]:
        """Its true deadlines on earlier days, oldest first."""
        return [] if self._history is None else self._history.tolist()

    @property
    def mean_bid(self) -> Floats:
        """The mean of its bids over the days that the window tests, today's included."""
        return self.bid if self._bids is None else self._bids.tested(self.day)

    @cached_property
    def rng(self) -> np.random.Generator:
        """This EV's own random stream. Drawing from it changes no deadline."""
        return np.random.default_rng(self._seed)

    def expected_charge(self) -> Floats:
        """The charge that it can expect to leave with, if the others report as they bid.

        It is known only after the first bids have cleared.

        Returns:
            The kWh for each report 0 to T.
        """
        if self._charge_by_report is None:
            raise RuntimeError("expected_charge() is known only after the bids have cleared")
        vars(self)["_asked_of_plan"] = True
        return frozen(self._charge_by_report())

    def quote(self, bid: ArrayLike) -> BidQuote:
        """Ask what a bid would bring, in the market that `grid` shows.

        The others bid as they last did, or truthfully before their first bids. A new bid costs a
        solve of the market, and is remembered.

        Args:
            bid: Probabilities, as `choose_bid` would return them.

        Returns:
            The day-ahead payment and the utility of each report, in $ a day.

        Raises:
            InputError: If the ISO cannot clear the bid.
        """
        if self._quoter is None or self._all_bids is None:
            raise RuntimeError("quote() needs the day's market, which is not solved here")
        bids = self._all_bids().copy()
        bids[self._place] = full_bid(bid, self.truth)
        vars(self)["_asked_of_plan"] = True
        return self._quoter(bids, self._place, self.day)

    def window_use(self) -> Floats:
        """How near each possible report would take it to the edge of the window today.

        Returns:
            For each report 0 to T, the window's statistic over its width. At 1 the EV is outside.
        """
        window, counts = self.rules.window, self._counts
        if self._recent is not None:
            counts = np.bincount(np.array(self._recent, int), minlength=len(counts)).tolist()
        gap = window.statistic(self._one_more + counts, self.mean_bid, self.day)
        width = window.width(self.day)
        return gap / width if width > 0 else np.full(len(gap), np.inf)

    @cached_property
    def _one_more(self) -> Floats:
        return np.eye(self.periods + 1)
