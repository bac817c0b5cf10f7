"""The two-stage program: all of a day's deadlines are reported in the morning."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.burning import can_burn_any_amount, check_bounded
from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.costs import Costs
from market_sim.dispatch.menu import best_on_menu
from market_sim.dispatch.outcomes import Enumerated, Outcomes, Sampled, Weighted
from market_sim.dispatch.plan import BRACKET_SHARE, Bracket, Contribution, Plan
from market_sim.dispatch.policy import Policy, is_smooth
from market_sim.dispatch.problem import Problem
from market_sim.dispatch.sampling_error import (
    Check,
    cost_interval,
    stratification_error,
    stratified_error,
)
from market_sim.dispatch.schedule import Schedule
from market_sim.dispatch.sizing import check_costs, check_highs_size, sample_size, samples_by_report
from market_sim.dispatch.stepped.announced_days import search_dispatch
from market_sim.dispatch.stepped.branch_and_bound import has_finite_outputs
from market_sim.dispatch.stores import Stores
from market_sim.dispatch.tariffs.announced_costs import AnnouncedCosts
from market_sim.dispatch.tariffs.announced_prices import AnnouncedPrices
from market_sim.dispatch.ties import least_moving
from market_sim.dispatch.tolerance import CONTRIBUTION_SHARE, payment_tolerance
from market_sim.dispatch.uncontrolled import best_without_evs
from market_sim.runtime.errors import TooLargeError
from market_sim.runtime.progress import announce, track
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints
from strategies.words import counted

if TYPE_CHECKING:
    from market_sim.dispatch.continuous.barrier import Barrier
    from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout

_THREAD_ROWS = 3_000
_EXACT_SOLVES, _EXACT_ROWS = 30, 300_000  # for all payments together
_RESAMPLED_ROWS = 30_000
# All fresh samples together have about so many rows, or this share of the plan's own.
_CHECKED_ROWS, _CHECKED_SHARE, _LEAST_CHECKED = 400_000, 1.25, 30
_FALLBACK = "The barrier method missed its tolerance"


class AnnouncedPlan(Plan):
    takes_shocks = True

    def __init__(self, problem: Problem, bids: Floats) -> None:
        check_costs(problem)
        self._stores = Stores(problem)
        check_bounded(self._stores, bids)
        self.samples = sample_size(self._stores, bids)
        self._asked_samples = problem.samples
        self._outcomes = self._outcomes_of(bids)
        self._barrier: Barrier | None = None
        self._fell_back = False
        self._reported: dict[int, Floats] = {}
        self._cost_by_report: dict[int, Floats] = {}
        self._policy = Policy(self._stores, self._dispatch(self._outcomes, self._outcomes.weights))
        # The cost is measured under the very policy that will run, whatever found the dispatch.
        self._days = self._policy.days(self._outcomes)
        self._costs = self._policy.costs(self._outcomes, self._days)
        cost = float(self._outcomes.weights @ self._costs)
        if not math.isfinite(cost):
            raise problem.weather.costs.infeasible()
        # Pinned, so that a smaller problem made from this one uses the same sample.
        super().__init__(replace(problem, samples=self.samples), bids, self._policy.dispatch, cost)

    def _outcomes_of(self, bids: Floats) -> Weighted:
        if self.samples is None:
            return Enumerated(self._stores, bids)
        return Sampled(self._stores, bids, self.samples)

    def _dispatch(self, outcomes: Outcomes, weights: Floats) -> Floats:
        stores, costs = self._stores, outcomes.costs
        idle = not (outcomes.capacity.any() or costs.has_menu or costs.vary)
        if idle and costs.convex and costs.generator_step is None:
            self.method = "closed form"
            return costs.dispatch_range(0 * costs.demand, 0 * costs.demand)[1]
        if costs.vary and not outcomes.capacity.any():
            self.method = "bisection in each period"
            return best_without_evs(stores.problem)[0]
        menu = "every dispatch on the menu" if costs.has_menu else None
        for_highs = costs.vary and costs.convex
        if stores.problem.stepped and has_finite_outputs(costs) and not for_highs:
            self.method = menu or "dynamic program with branch and bound"
            try:
                return search_dispatch(stores, outcomes, weights)[0]
            except TooLargeError:
                if not (costs.convex or menu):
                    raise
        if menu:
            self.method = menu
            return best_on_menu(stores, outcomes, weights)
        network = Network(stores, outcomes, weights=weights)
        if is_smooth(stores) and costs.generator_step is None:
            from market_sim.dispatch.continuous.barrier import Barrier

            self.method = "barrier method"
            barrier = Barrier(network, weights)
            if barrier.converged:
                self._barrier = barrier
                return least_moving(stores, outcomes, weights, barrier.dispatch)
            self._fell_back = True
            announce(f"{_FALLBACK}, so HiGHS takes over, which can take minutes")
        check_highs_size(network)
        from market_sim.dispatch.continuous import highs

        self.method = "HiGHS"
        return least_moving(stores, outcomes, weights, highs.best_dispatch(network, weights))

    def schedule(self, reports: Ints, coins: Floats) -> Schedule:
        if (shocks := self.problem.shocks) is None:
            return self._policy.schedule(reports, coins)
        drawn = shocks.drawn(coins)
        schedule = self._policy.schedule(reports, coins, shocks.costs.of(drawn))
        return replace(schedule, shock=shocks.numbers[drawn])

    def replay(self, reports: Ints, coins: Floats, costs: Costs) -> Schedule:
        return self._policy.schedule(reports, coins, costs)

    def imbalance(self) -> tuple[Floats, Floats]:
        kwh = self._outcomes.costs.imbalance(self.dispatch_kwh, self._days.net)
        if self.samples is None:
            return kwh @ self._outcomes.weights, np.zeros(2)
        kwh = self._evened(kwh)
        return kwh.mean(axis=1), kwh.std(axis=1, ddof=1) / math.sqrt(self.samples)

    @cached_property
    def expected_charge(self) -> Floats:
        return self.problem.batteries["initial"] + self._outcomes.expected_charge(self._days.fill)

    @cached_property
    def _worth(self) -> Floats:
        return self._policy.worth(self._days)

    @cached_property
    def expected_worth(self) -> Floats:
        if self.problem.worth_is_linear:
            return self.problem.energy_value * self.expected_charge
        return self._outcomes.expected_charge(self._worth)

    def charge_by_report(self, ev: int) -> Floats:
        return self.problem.batteries["initial"][ev] + self._by_report(ev)[0]

    def worth_by_report(self, ev: int) -> Floats:
        if self.problem.worth_is_linear:
            return super().worth_by_report(ev)
        return self._by_report(ev)[1].copy()

    def _by_report(self, ev: int) -> Floats:
        """The mean gain in kWh, and the mean U, for each report of one EV."""
        if ev in self._reported:
            return self._reported[ev]
        bids = self.bids.copy()
        bids[ev] = np.eye(bids.shape[1])[0]
        fewer = self.samples and samples_by_report(self._stores, self.samples)
        others = Sampled(self._stores, bids, fewer) if fewer else self._outcomes_of(bids)
        battery, kind = self.problem.batteries[ev], self._stores.kind[ev]
        means = np.zeros((2, bids.shape[1]))
        for report in range(battery["arrival"], bids.shape[1]):
            days = self._policy.days(others.with_ev(kind, report, battery["capacity"]))
            for mean, table in zip(means, (days.fill, self._policy.worth(days)), strict=True):
                mean[report] = others.weights @ table[:, kind, report]
        return self._reported.setdefault(ev, means * battery["capacity"])

    def cost_by_report(self, ev: int) -> Floats:
        if ev not in self._cost_by_report:
            self.report_costs(np.array([ev]), np.ones((1, self.bids.shape[1]), dtype=bool))
        return self._cost_by_report[ev].copy()

    def report_costs(self, evs: Ints, wanted: NDArray[np.bool_]) -> Floats:
        own = (self._policy, self.bids, self._outcomes, self._outcomes_of)
        costs = AnnouncedCosts(*own, self._optimal_flows)(evs, wanted)
        whole = wanted.all(axis=1)
        self._cost_by_report.update(zip(evs[whole].tolist(), costs[whole], strict=True))
        return costs

    def _optimal_flows(self) -> "OutcomesWithout | None":
        """The outcomes' optimal flows, if they can be solved again from those."""
        if not is_smooth(self._stores) or can_burn_any_amount(self._stores):
            return None
        from market_sim.dispatch.continuous.leave_one_out.outcomes_without import OutcomesWithout

        if self._barrier and np.array_equal(self._barrier.dispatch, self.dispatch_kwh):
            return OutcomesWithout.of_barrier(self._barrier)
        return OutcomesWithout.at_dispatch(self._stores, self._outcomes, self.dispatch_kwh)

    def prices(self, reports: Ints, schedule: Schedule) -> Floats:
        return self.bus_prices(reports, schedule)[:, 0]

    def bus_prices(self, reports: Ints, schedule: Schedule) -> Floats:
        return self._prices(reports, self.costs_of(schedule))

    def line_flows(self) -> tuple[Floats, Floats]:
        return self._policy.line_flows(self._outcomes, self._days), self._outcomes.weights

    @cached_property
    def _prices(self) -> AnnouncedPrices:
        return AnnouncedPrices(self._policy)

    @property
    def bracket(self) -> Bracket:
        high = self.expected_cost
        low = min(high, self._barrier.low) if self._barrier else high
        return Bracket(low, high, self._evened(self._costs) if self.samples else None)

    @property
    def _sample(self) -> Sampled:
        assert isinstance(self._outcomes, Sampled)
        return self._outcomes

    def _evened(self, by_outcome: Floats) -> Floats:
        return self._sample.strata.evened(by_outcome[..., : self.samples])

    def sample_charge(self, ev: int) -> Floats:
        gained = self._evened(self._sample.charge(self._days.fill, ev))
        return self.problem.batteries["initial"][ev] + gained

    def sample_worth(self, ev: int) -> Floats:
        if self.problem.worth_is_linear:
            return super().sample_worth(ev)
        return self._evened(self._sample.charge(self._worth, ev))

    def resamples(self) -> bool:
        return not self.exact

    def worth_threads(self) -> bool:
        return self._barrier is not None and not self.exact and self._barrier.rows >= _THREAD_ROWS

    @cached_property
    def _many(self) -> bool:
        """Whether there are too many payments to solve each to full precision."""
        if self._barrier is None or self.exact:
            return False
        solves = len(self.problem.classes(self.bids))
        return solves > _EXACT_SOLVES or (solves > 2 and solves * self._barrier.rows > _EXACT_ROWS)

    def contributions(self, evs: list[int]) -> dict[int, Contribution]:
        if self._barrier is None or not (self._many and evs):
            return {}
        network = self._barrier.network
        # A lone pool has a quicker way, and the limit on burning does not shrink with the fleet.
        if not len(network.chains.outcome) or network.burn.any():
            return {}
        # On a long day, a few solves are quicker.
        if len(self.problem.classes(self.bids)) < self.problem.periods**2 / 200:
            return {}
        from market_sim.dispatch.continuous.leave_one_out.contributions import Contributions

        sample = (self.bids, self._sample.deadlines, self._worth)
        return Contributions(self._barrier, *sample).bounded(np.array(evs))

    def payment_tolerance(self, ev: int) -> float:
        return 0.0 if self.exact or not is_smooth(self._stores) else float(self._tolerances[ev])

    @cached_property
    def _tolerances(self) -> Floats:
        return payment_tolerance(self.problem)

    def bracket_without(self, ev: int) -> Bracket | None:
        if self._barrier is None or self.exact:
            return None
        battery, deadlines = self.problem.batteries[ev], self._sample.deadlines[:, ev]
        capacity = self._outcomes.capacity.copy()
        days = np.flatnonzero(deadlines >= battery["arrival"])
        slots = (days, self._stores.kind[ev], deadlines[days])
        left = capacity[slots] - battery["capacity"]
        capacity[slots] = np.where(left > self._stores.smallest / 2, left, 0.0)
        taken, share = self.expected_worth[ev], BRACKET_SHARE * self._many
        widest = 2 * CONTRIBUTION_SHARE * self.payment_tolerance(ev)  # the middle is paid
        found = self._barrier.shrunk(capacity, self.bracket, taken, share, widest)
        if found is None or found.sample_costs is None or self.problem.shocks is None:
            return found
        return replace(found, sample_costs=self._evened(found.sample_costs))

    def sample_error(self, ev: int, values: Floats) -> float:
        error = stratified_error(values, self._sample.deadlines[: self.samples, ev], self.bids[ev])
        # In a small fleet, one outcome can move the dispatch and every price.
        return math.hypot(error, 0.0 if self._many else self.grain(ev) / 2)

    def rare_deadline_errors(self, ev: int) -> tuple[float, float]:
        if not (self._many and self.samples):  # a small fleet allows for a whole `grain`
            return 0.0, 0.0
        size, kind = self.problem.batteries["capacity"][ev], self._stores.kind[ev]
        contribution, payment = (
            size * stratification_error(table[kind], self.bids[ev], self.samples)
            for table in self._stakes_by_deadline
        )
        return contribution, payment

    @cached_property
    def _stakes_by_deadline(self) -> Floats:
        from market_sim.dispatch.continuous.fresh_samples import stakes_by_deadline

        assert self._barrier is not None
        return stakes_by_deadline(self._stores, self._barrier.prices, self._sample.strata)

    def cheap_to_resample(self) -> bool:
        return not (self._many and self._barrier and self._barrier.rows > _RESAMPLED_ROWS)

    def grain(self, ev: int) -> float:
        if not self.samples:
            return 0.0
        if not (self._many and self._barrier):
            return float(self._stakes[ev]) / self.samples
        from market_sim.dispatch.continuous.price_taking import profits

        # One EV among many hardly moves the prices, so its best day at them is all it has at stake.
        battery, value = self.problem.batteries[[ev]], self.problem.energy_value
        best = profits(battery, self._barrier.prices[:, battery["bus"][0]], value).max(axis=(1, 2))
        return float((best * self._sample.strata.weights).max())

    @cached_property
    def _stakes(self) -> Floats:
        """Each battery's worth at the highest price, or to its driver, in one sampled outcome."""
        problem = self.problem
        kwh, own = np.unique(problem.batteries["capacity"], return_inverse=True)
        moved = np.multiply.outer([kwh, -kwh], np.ones(problem.periods))
        worth = np.nan_to_num(np.abs(problem.weather.costs.reserve(moved[:, :, None])), posinf=0)
        stakes = (worth.max(axis=(0, 3)) * self._shock_shares).max(axis=1)
        usual = max(np.abs(problem.costs.generator_price).max(), problem.energy_value)
        return np.maximum(np.maximum(stakes, usual * kwh)[own], problem.worth_range[1])

    @property
    def _shock_shares(self) -> Floats:
        """The weight of one outcome of each shock, against that of an equally likely one."""
        weights = self._sample.strata.shock_weights
        return weights / self._sample.strata.weights.mean() if len(weights) > 1 else np.ones(1)

    def resampled(self, stream: int) -> "AnnouncedPlan":
        return AnnouncedPlan(replace(self.problem, stream=stream), self.bids)

    def cost_interval(
        self, visit: Callable[[Plan], None] | None = None, batches: int = 10
    ) -> tuple[float, float]:
        """The visits come in any order, and from several threads."""
        if self.exact:
            return super().cost_interval()
        samples = len(self._sample.deadlines)
        if self._many and visit is None:
            samples, checks = self._quick_checks
        else:
            checks = self._checks(partial(self._check, visit), batches)
        # Deadlines that are all as early, or as late, as the bids allow.
        possible = self.bids > 0
        ends = [possible.argmax(axis=1), self.problem.periods - possible[:, ::-1].argmax(axis=1)]
        outcomes = Outcomes.in_every_shock(self.problem, self._stores.capacity(np.array(ends)))
        worst, best = self._policy.costs(outcomes).reshape(-1, 2).T
        effect = min((np.abs(worst - best) * self._shock_shares).max(), self._stakes.max())
        low, high = cost_interval(checks, effect / samples)
        # One more day like the worst possible, which all the samples may have missed.
        excess = self.problem.weather.chances @ worst - self.expected_cost
        high += max(0.0, excess) / (10 * len(self._costs))
        return min(low, self.expected_cost), float(max(high, self.expected_cost))

    def _checks(self, check: Callable[[int], Check], batches: int) -> list[Check]:
        checks = in_threads(check, range(1, batches + 1), self.worth_threads())
        return list(track(checks, "Checking samples", batches))

    def _check(self, visit: Callable[[Plan], None] | None, stream: int) -> Check:
        fresh = self.resampled(stream)
        if visit is not None:
            visit(fresh)
        costs = self._policy.costs(fresh._outcomes)
        return Check(fresh.bracket.low, float(fresh._outcomes.weights @ costs))

    @cached_property
    def _quick_checks(self) -> tuple[int, list[Check]]:
        """Fresh samples of so many outcomes. A large market gets fewer and smaller ones."""
        from market_sim.dispatch.continuous import fresh_samples

        assert self._barrier is not None
        own, rows = len(self._costs), self._barrier.rows
        batches = int(np.clip(_CHECKED_ROWS // rows, 5, 10))
        share = max(_CHECKED_ROWS / rows, _CHECKED_SHARE) / batches
        samples = min(own, max(_LEAST_CHECKED, len(self.problem.weather), round(share * own)))
        gap = 0.02 * float(self._evened(self._costs).std()) / math.sqrt(own)

        def check(stream: int) -> Check:
            fresh = Sampled(self._stores, self.bids, samples, stream)
            found = fresh_samples.check(self._stores, fresh, self.dispatch_kwh, gap)
            if found is None:
                return self._check(None, stream)
            # Less each deadline's usual profit, whose share of the error needs no fresh sample.
            table = fresh_samples.profit_table(self._stores, found[2]) - usual
            return Check(*found[:2], fresh_samples.mean_by_ev(self._stores, table, fresh))

        usual = self._sample.strata.mean(
            fresh_samples.profit_table(self._stores, self._barrier.prices)
        )
        return samples, self._checks(check, batches)

    def fresh_spread(self) -> Floats | None:
        if not self._many:
            return None
        samples, checks = self._quick_checks
        profits = [check.profits for check in checks if check.profits is not None]
        if len(profits) < 2:
            return None
        return np.std(profits, axis=0, ddof=1) * math.sqrt(samples / len(self._costs))

    def notes(self) -> list[str]:
        notes = self._burning()
        if self.samples and self.samples > (self._asked_samples or self.samples):
            notes.append(
                f"Each shock needs an outcome, so {self.samples:,} were sampled in place of "
                f"solver.samples = {self._asked_samples:,}."
            )
        if self._fell_back:
            notes.append(f"{_FALLBACK}, so HiGHS found the dispatch.")
        if days := self._policy.fallbacks:
            notes.append(f"{_FALLBACK} on {counted(days, 'day')}, which HiGHS scheduled.")
        return notes

    def _burning(self) -> list[str]:
        burns = self._days.burned > 1e-6 * self.problem.batteries["capacity"].sum()
        if not burns.any():
            return []
        weights = self._outcomes.weights
        periods = ", ".join(str(t + 1) for t in np.flatnonzero(burns.any(axis=0)))
        return [
            f"On {weights @ burns.any(axis=1):.1%} of days, EVs charge and discharge at once to "
            f"burn surplus in their losses (period {periods}; "
            f"{weights @ self._days.burned.sum(axis=1):.3g} kWh a day on average). "
            "A real charger cannot do both at once."
        ]
