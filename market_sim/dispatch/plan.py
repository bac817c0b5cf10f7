"""The interface between solvers and the rest of the market."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.cost_by_report import by_replay, centred, replayed_days
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.deliveries import deliveries
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.schedule import Schedule
from market_sim.runtime.errors import SolverError
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

# In large fleets, a solve may stop once the payment is known to this share of itself.
BRACKET_SHARE = 0.01


@dataclass(frozen=True)
class Bracket:
    """Proved bounds on an optimal cost in $, and the cost of each outcome if they are sampled.

    Under shocks, such values by outcome are `Strata.evened`, so all can be read as equally likely.
    """

    low: float
    high: float
    sample_costs: Floats | None = None


class Contribution(NamedTuple):
    """q*(φ without i) − q*(φ) in $ a day, with proved bounds for the outcomes that were solved.

    The errors are the standard errors that those outcomes show, of it and of the payment.
    """

    estimate: float
    low: float
    high: float
    error: float
    payment_error: float


class Plan(ABC):
    """The generator's dispatch and a policy for the batteries, for some bids.

    A subclass needs only `schedule` and `charge_by_report`. Its expected cost is taken on trust.

    Args:
        problem: The grid's costs and the batteries.
        bids: The probabilities that were bid, as EVs × deadlines 0 to T.
        dispatch_kwh: The generator's output g* in each period.
        expected_cost: The expected system cost q*, in $ a day.

    Attributes:
        method (str): A name for the way in which the plan was found.
        samples: The number of outcomes that were sampled, or None if none was left out.
        takes_shocks (bool): Set it to True if the plan allows for `problem.shocks`. Each of its
            schedules must then hold the days' `costs`.
    """

    method = "custom"
    samples: int | None = None
    takes_shocks = False  # if it does, each of its schedules holds the days' `costs`

    def __init__(
        self, problem: Problem, bids: Floats, dispatch_kwh: Floats, expected_cost: float
    ) -> None:
        if problem.shocks is not None and not self.takes_shocks:
            raise self.no_shocks()
        self.problem = problem
        self.bids = bids
        self.dispatch_kwh = np.asarray(dispatch_kwh, dtype=float)
        self.expected_cost = float(expected_cost)

    @abstractmethod
    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        """Run the policy on some days. It must answer every report from 0 to T.

        Args:
            reports: The reported deadlines, as days × EVs.
            coins: Uniform random numbers from 0 to 1, as days × periods, with which a policy may
                break ties. They also pick each day's shock, by `problem.shocks.drawn(coins)`.

        Returns:
            What the batteries do on those days.
        """

    def replay(self, reports: Ints, coins: Floats, costs: Costs) -> Schedule:
        """Run the policy on recorded days, whose demand and prices are known. It is optional.

        Args:
            reports: The reported deadlines, as days × EVs.
            coins: Uniform random numbers, as for `schedule`.
            costs: The demand in kWh and the prices in $/kWh, as they turned out.

        Returns:
            What the batteries do on those days.
        """
        raise SolverError(
            f"the plan {type(self).__name__} cannot schedule a day on daily.actual_demand_kwh or "
            'daily.actual_reserve_price. Use the built-in solver and information = "announced", '
            "or remove those series"
        )

    def no_shocks(self) -> SolverError:
        return SolverError(
            f"the plan {type(self).__name__} does not take [[shocks]]. Use the built-in solver, or "
            "plan over problem.shocks, set takes_shocks = True and give each Schedule its costs"
        )

    def costs_of(self, schedule: Schedule) -> Costs:
        """The demand and prices that its days met."""
        if schedule.costs is None and self.problem.shocks is not None:
            raise self.no_shocks()
        return schedule.costs or self.problem.costs

    @abstractmethod
    def charge_by_report(self, ev: int) -> Floats:
        """The charge that one EV can expect to leave with, if the others report as they bid.

        Args:
            ev: The EV, counted from 0.

        Returns:
            The kWh for each of its reports 0 to T.
        """

    @cached_property
    def expected_charge(self) -> Floats:
        """E[h] in kWh of each EV, under the bids."""
        charge = np.zeros(self.problem.size)
        for members in self.problem.classes(self.bids):
            charge[members] = self.bids[members[0]] @ self.charge_by_report(int(members[0]))
        return charge

    def worth_by_report(self, ev: int) -> Floats:
        """What one EV can expect its charging to be worth, if the others report as they bid.

        Define it if a battery has a need, a charge on arrival or wear.

        Args:
            ev: The EV, counted from 0.

        Returns:
            The mean of `problem.worth(schedule)` in $, for each of its reports 0 to T.
        """
        if keys := self.problem.worth_keys:
            raise SolverError(
                f"the plan {type(self).__name__} cannot honour {' or '.join(keys)}: give it a "
                "method worth_by_report(ev), the mean of problem.worth(schedule) for each report"
            )
        return self.problem.energy_value * self.charge_by_report(ev)

    @cached_property
    def expected_worth(self) -> Floats:
        """E[U] in $ of each EV, under the bids."""
        if self.problem.worth_is_linear:
            return self.problem.energy_value * self.expected_charge
        worth = np.zeros(self.problem.size)
        for members in self.problem.classes(self.bids):
            worth[members] = self.bids[members[0]] @ self.worth_by_report(int(members[0]))
        return worth

    def cost_by_report(self, ev: int) -> Floats:
        """A day's expected system cost for each report of one EV, if the others report as they bid.

        The default runs `schedule` on many days.

        Args:
            ev: The EV, counted from 0.

        Returns:
            The $ for each report 0 to T. Their mean under the EV's bid is `expected_cost`, up to
                any sampling error. A report that can force what an infinite price forbids costs
                `inf`.
        """

        def day_costs(reports: Ints, coins: Floats) -> Floats:
            return self.system_cost(self.schedule(reports, coins))

        costs = by_replay(self.problem, self.bids, ev, day_costs)
        return centred(costs, self.bids[ev], self.expected_cost)

    def report_costs(self, evs: Ints, wanted: NDArray[np.bool_]) -> Floats:
        """`cost_by_report` for several EVs at once, as `evs` × reports 0..T.

        A report that is not `wanted`, which has the same shape, may be left NaN.
        """
        each = track(evs.tolist(), "Costing each EV's reports", len(evs))
        return np.array([self.cost_by_report(ev) for ev in each]).reshape(wanted.shape)

    def flows_kwh(self, reports: Ints, schedule: Schedule) -> Floats:
        """Days × EVs × periods: each EV's net delivery at the grid side. Charging is below 0."""
        return deliveries(self.problem, reports, schedule)

    def prices(self, reports: Ints, schedule: Schedule) -> Floats:
        """The cost of more demand, with the dispatch fixed. The rule `marginal` needs it.

        Args:
            reports: The reported deadlines, as days × EVs.
            schedule: What `schedule` returned for those reports.

        Returns:
            The $/kWh as days × periods. It is NaN where infinite prices allow neither more demand
                nor less.
        """
        raise SolverError(
            f"the plan {type(self).__name__} has no prices: give it a method prices(reports, "
            "schedule) that returns days × periods in $/kWh, or use a rule that needs none"
        )

    def bus_prices(self, reports: Ints, schedule: Schedule) -> Floats:
        """The price at each bus. Define it in place of `prices` if the market has lines.

        Args:
            reports: The reported deadlines, as days × EVs.
            schedule: What `schedule` returned for those reports.

        Returns:
            The $/kWh as days × buses × periods. The first bus is `grid`.
        """
        if len(self.problem.lines):
            raise SolverError(
                f"the plan {type(self).__name__} has no prices by bus: give it a method bus_prices"
                "(reports, schedule), or use a rule that needs none"
            )
        return self.prices(reports, schedule)[:, None]

    @property
    def has_prices(self) -> bool:
        if len(self.problem.lines):
            return type(self).bus_prices is not Plan.bus_prices
        return type(self).prices is not Plan.prices

    @property
    def exact(self) -> bool:
        return self.samples is None

    @property
    def bracket(self) -> Bracket:
        """Bounds on the optimum of the problem that was solved."""
        return Bracket(self.expected_cost, self.expected_cost)

    def cost_interval(
        self, visit: Callable[["Plan"], None] | None = None, batches: int = 10
    ) -> tuple[float, float]:
        """Bounds on the true q*: proved, or at 95% from fresh samples, which `visit` is shown."""
        return self.bracket.low, self.bracket.high

    def contributions(self, evs: list[int]) -> dict[int, Contribution]:
        """For those of these EVs that it can price all at once. The others take a solve each."""
        return {}

    def payment_tolerance(self, ev: int) -> float:
        """The most, in $ a day, by which its shortcuts can move one EV's payments under any bid."""
        return 0.0

    def bracket_without(self, ev: int) -> Bracket | None:
        """Bounds on q* without one EV, or None if there is no quicker way than a new solve."""
        return None

    def worth_threads(self) -> bool:
        """Whether solves like this one spend nearly all their time in compiled code."""
        return False

    def resamples(self) -> bool:
        """Whether it rests on a sample and offers the next methods, which give the errors."""
        return False

    def resampled(self, stream: int) -> "Plan":
        """The plan for the same bids on another of the seed's independent samples."""
        raise NotImplementedError

    def sample_charge(self, ev: int) -> Floats:
        """One EV's h in each sampled outcome."""
        raise NotImplementedError

    def sample_worth(self, ev: int) -> Floats:
        """One EV's U in each sampled outcome."""
        return self.problem.energy_value * self.sample_charge(ev)

    def sample_error(self, ev: int, values: Floats) -> float:
        """The standard error of the mean of what one EV gets in each sampled outcome."""
        raise NotImplementedError

    def rare_deadline_errors(self, ev: int) -> tuple[float, float]:
        """Standard errors that `sample_error` cannot see, of a contribution and of a payment."""
        return 0.0, 0.0

    def fresh_spread(self) -> Floats | None:
        """How each EV's contribution varies between fresh samples, if that takes no new solves."""
        return None

    def cheap_to_resample(self) -> bool:
        """Whether a few more solves for each bid are affordable."""
        return True

    def grain(self, ev: int) -> float:
        """What one outcome that the sample missed could be worth to an EV, in $ a day."""
        raise NotImplementedError

    def reserve_kwh(self, net_charging_kwh: Floats) -> Floats:
        """What the reserves cover in each period, if all goes as forecast. Below 0 is surplus."""
        return self.problem.costs.demand + net_charging_kwh - self.dispatch_kwh

    def imbalance(self) -> tuple[Floats, Floats]:
        """A day's expected kWh from the reserves and of surplus, and their standard errors."""
        reports, coins, weights, listed = replayed_days(self.problem, self.bids)
        schedule = self.schedule(reports, coins)
        kwh = self.costs_of(schedule).imbalance(self.dispatch_kwh, schedule.net_charging_kwh)
        return kwh @ weights, np.zeros(2) if listed else kwh.std(axis=1) / np.sqrt(len(weights))

    def system_cost(self, schedule: Schedule) -> Floats:
        """The system cost β of some days.

        Args:
            schedule: What the plan did on those days.

        Returns:
            The $ for each day.
        """
        problem = self.problem
        grid = self.costs_of(schedule).total(self.dispatch_kwh, schedule.net_charging_kwh)
        if problem.worth_is_linear:
            cost = grid - problem.energy_value * schedule.charge_kwh.sum(axis=1)
        else:
            cost = grid - problem.worth(schedule).sum(axis=1)
        return cost + problem.overload_cost(schedule)

    def line_flows(self) -> tuple[Floats, Floats]:
        """The flows on the lines in the outcomes that were planned for.

        Define it if the market has lines, and too many outcomes to list.

        Returns:
            The kWh as outcomes × lines × periods, and each outcome's chance.
        """
        reports, coins, weights, listed = replayed_days(self.problem, self.bids)
        flows = self.schedule(reports, coins).line_flows_kwh if listed and self.exact else None
        if flows is None:
            raise SolverError(
                f"the plan {type(self).__name__} cannot honour [[lines]]: give each Schedule its "
                "line_flows_kwh and, if the outcomes are many, the plan a method line_flows()"
            )
        return flows, weights

    @cached_property
    def expected_overload_cost(self) -> float:
        """The part of q* that is the assumed price of overload, in $ a day."""
        if not len(self.problem.lines):
            return 0.0
        flows, chances = self.line_flows()
        return float(chances @ self.problem.lines.overload_cost(flows).sum(axis=1))

    def notes(self) -> list[str]:
        """What a reader of the solution should be told, as a list of sentences."""
        return []


Solver = Callable[[Problem, Floats], Plan]
