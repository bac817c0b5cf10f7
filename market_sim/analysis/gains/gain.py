"""One strategy's gain over another on the same deadlines, with runs added until it is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.gains.risks import NEGLIGIBLE, Evidence, Risks
from market_sim.analysis.gains.stakes import most_worth, report_scale, unseen_shocks
from market_sim.analysis.statistics import (
    UNSEEN,
    Estimate,
    Interval,
    Z,
    mean_estimate,
    mean_interval,
    rare_cost,
)
from market_sim.analysis.trials import Trial, price_rounding
from market_sim.simulation.deadlines import days_by_kind
from market_sim.simulation.ledger import PARTS
from market_sim.simulation.market import Market
from strategies.view import Floats

_FIRST_REPORT_RUNS = 5  # for each full run
_MOST_REPORT_RUNS = 200_000
_PUNCTUAL_RUNS = 1000  # enough, if only a miss is to be feared and the strategy is not random
_YEAR_CELLS = 365 * 25  # a longer run, or one with more periods, counts as more than one
_PRECISION = 1 / 6  # of the gain, for each end of what report-only runs measure
_FINE, _MISS = PARTS.index("penalty"), PARTS.index("missed_deadline")


@dataclass(frozen=True)
class Gain:
    """In $ a day. The intervals are for the expected gain over this horizon."""

    total: Estimate
    unfined: Estimate  # with both sides' fines left out
    system_cost_change: Estimate
    sampling_error: float  # the standard error that sampled outcomes add; 0 when exact
    risks: Risks
    parts: Floats  # the strategy's own expected utility, in the order of PARTS
    baseline_parts: Floats
    no_upside: bool  # no run gained before fines, and the baseline showed no fines to be spared
    wants_trials: bool  # more full runs would help, and nothing else would
    dear: bool  # whether they are slow

    @property
    def mean(self) -> float:
        return self.total.mean

    @property
    def ci(self) -> Interval:
        return self.total.ci

    @property
    def before_fines(self) -> float:
        return self.unfined.mean

    @property
    def before_fines_ci(self) -> Interval:
        return self.unfined.ci

    @property
    def settled(self) -> bool:
        """Whether it is known if the strategy beats the baseline."""
        return self.total.low > 0 or self.total.high <= 0 or self.no_upside


def gain(market: Market, trials: Sequence[Trial], baseline: Sequence[Trial], days: int) -> Gain:
    """What `trials` earn over `baseline`, run by run, with a few report-only runs for each."""
    own = Evidence(market, trials, days)
    base = own if baseline is trials else Evidence(market, baseline, days)
    return weigh(own, base, _FIRST_REPORT_RUNS * len(trials))


def weigh(own: Evidence, base: Evidence, report_runs: int) -> Gain:
    """The gain, with fines and missed deadlines at their expected cost.

    Report-only runs are added until it is precise, up to `report_runs` of a year.
    """
    market, days, first = own.market, own.days, _FIRST_REPORT_RUNS * len(own.trials)
    length = max(1.0, days * max(market.scenario.periods + 1, 25) / _YEAR_CELLS)
    if own.rule.slow:
        length *= 10
    if own.day_by_day:
        length *= 4 + 20 / (market.rules.rebid_days or math.inf)
    most = min(int(report_runs / length), _MOST_REPORT_RUNS)
    runs = min(4 * first if own is base else first, most)
    while True:
        own.add_report_runs(runs)
        base.add_report_runs(runs)
        found = _gain(own, base)
        if runs >= most or own is base or not (own.wants_reports or base.wants_reports):
            return found
        needed = _report_runs_needed(found, own, runs)
        if needed <= runs:
            return found
        runs = int(min(max(needed, 1.5 * runs), 8 * runs, most))


def expected_fine(market: Market, trials: Sequence[Trial], days: int) -> Interval:
    """A 95% interval for the expected fine in $ a day."""
    return gain(market, trials, trials, days).risks.fine.ci


def _runs_to_see_worst(found: Estimate, own: Evidence) -> float:
    """After this many runs, one that is fined throughout is seen, or too rare to undo the gain."""
    return 3 * own.worst_run / abs(found.mean) if found.mean else math.inf


def _report_runs_needed(found: Gain, own: Evidence, runs: int) -> float:
    """Stopping waits for precision, and not for a verdict, which would flatter the verdict."""
    if found.no_upside and not own.rolled:
        return 0
    cost = found.risks.late_cost
    if found.risks.method == "report-only runs":
        cost += found.risks.fine
    half_width = max(cost.high - cost.mean, cost.mean - cost.low)
    rough = half_width > _PRECISION * abs(found.mean)
    needed = max(_runs_to_see_worst(found.total, own), 2 * runs * rough)
    if found.settled and not own.rolled and own.rule.never and found.risks.late.mean == 0:
        return min(needed, _PUNCTUAL_RUNS)
    return needed


def _gain(own: Evidence, base: Evidence) -> Gain:
    """From the runs made so far."""
    market, trials, baseline = own.market, own.trials, base.trials
    risks, spared = own.risks(), base.risks()
    parts, base_parts = _parts(trials, risks), _parts(baseline, spared)
    if own is base:
        return Gain(
            Estimate(), Estimate(), Estimate(), 0.0, risks, parts, parts, True, False, False
        )
    # Each run's gain in payments and energy. Fines and misses enter at their expected cost.
    daily = np.delete(_each("parts", trials) - _each("parts", baseline), [_FINE, _MISS], axis=1)
    daily, error = daily.sum(axis=1), _sampling_error(market, trials, baseline, own.days)
    rounding = _rounding(trials, baseline) + price_rounding(market) * bool(daily.any())
    steady = mean_estimate(daily)
    half_width = math.hypot(steady.high - steady.mean, Z * error) + rounding
    steady = Estimate(steady.mean, steady.mean - half_width, steady.mean + half_width)

    with np.errstate(invalid="ignore"):  # a broken ban costs inf
        costs = _each("system_cost", trials) - _each("system_cost", baseline)
    utility = abs(base_parts.sum() - base_parts[_FINE])
    # A sample of days can miss false reports that the EV's pay shows.
    unseen = _unseen_effect(own, risks, np.abs(costs) + np.abs(daily), daily, utility)
    unseen_cost = _unseen_effect(own, risks, costs, daily, utility)
    # A true-up takes the weather out of the EV's pay, but not out of the system's cost.
    if not market.declared.has_true_up and daily.any():
        unseen += unseen_shocks(market, len(trials) * own.days)
    if costs.any():
        unseen_cost += unseen_shocks(market, int(_each("dispatched", trials).sum()))
    # A few runs' costs are skewed, which Student's interval does not allow for. One more day does.
    skew = report_scale(market) / _each("dispatched", trials).sum() * bool(costs.any())
    forfeits = _unseen_forfeits(own, risks)
    unfined = steady.widened(unseen + forfeits, unseen) - (risks.late_cost - spared.late_cost)
    total = unfined - _extra_fine(risks, spared)
    upside = max(daily.max(), 0) + Z * error + spared.fine.mean + spared.late_cost.mean
    no_upside = upside <= NEGLIGIBLE + rounding and len(trials) > 1 and own.unplayed_bids is None
    return Gain(
        total=total,
        unfined=unfined,
        system_cost_change=mean_estimate(costs).widened(*[unseen_cost + skew] * 2),
        sampling_error=error,
        risks=risks,
        parts=parts,
        baseline_parts=base_parts,
        no_upside=bool(no_upside and risks.fine.low >= 0),
        wants_trials=own.wants_trials and not no_upside and _in_doubt(total, own, Z * error),
        dear=own.dear,
    )


def _in_doubt(total: Estimate, own: Evidence, sampling: float) -> bool:
    """Whether the verdict lacks a margin that more full runs could give it."""
    if abs(total.mean) < sampling and total.high - total.low < 3 * sampling:
        return False
    if total.mean > 0:
        return total.low < total.mean / 2 or len(own.trials) < _runs_to_see_worst(total, own)
    return total.high > total.mean / 2


def _each(key: str, trials: Sequence[Trial]) -> Floats:
    return np.array([getattr(trial, key) for trial in trials])


def _parts(trials: Sequence[Trial], risks: Risks) -> Floats:
    parts = _each("parts", trials).mean(axis=0)
    parts[[_FINE, _MISS]] = 0.0 - risks.fine.mean, 0.0 - risks.late_cost.mean
    return parts


def _extra_fine(own: Risks, base: Risks) -> Estimate:
    """Run by run, where both were measured on the same runs and both are often fined."""
    same_runs = own.method == base.method and own.method.endswith("runs")
    same_runs &= len(own.fines) == len(base.fines)
    if not same_runs or not base.fines.any() or base.fine.low == base.fine.high:
        return own.fine - base.fine
    extra, mean = own.fines - base.fines, own.fine.mean - base.fine.mean
    paired = rare_cost(np.maximum(extra, 0), own.unseen) - rare_cost(
        np.maximum(-extra, 0), base.unseen
    )
    return Estimate(mean, min(mean, paired.low), max(mean, paired.high))


def _seldom(happened: Floats) -> bool:
    """Whether too few runs met something for their spread to show what it does."""
    return int(np.count_nonzero(happened)) < min(5, len(happened) / 2)


def _unseen_effect(
    own: Evidence, risks: Risks, costs: Floats, daily: Floats, utility: float
) -> float:
    """What false reports or random bids that the full runs hardly saw could add or take away."""
    scale = report_scale(own.market)
    unseen = risks.false.high * scale if _seldom(costs) else 0.0
    if own.unplayed_bids is not None:
        share = min(own.unplayed_bids, UNSEEN / len(daily))
        unseen += share * max(scale, utility, np.ptp(daily))
    return unseen


def _unseen_forfeits(own: Evidence, risks: Risks) -> float:
    """A missed deadline also forfeits what the day's charge was worth."""
    if not _seldom(_each("missed_deadlines", own.trials)):
        return 0.0
    return risks.late.high * most_worth(own.market)


def _rounding(trials: Sequence[Trial], baseline: Sequence[Trial]) -> float:
    """The solver's proved gap on both bids, unless they are one bid, and the sums' last digits."""
    own, base = trials[0], baseline[0]
    same = all(np.array_equal(bid, base.bids[kind]) for kind, bid in own.bids.items())
    digits = 1e-12 * (1 + float(np.abs(np.delete(own.parts, _FINE)).sum()))
    return digits + (0.0 if same and not own.bid_changes else own.solver_gap + base.solver_gap)


def _sampling_error(
    market: Market, trials: Sequence[Trial], baseline: Sequence[Trial], days: int
) -> float:
    """The standard error that sampled outcomes add to the gain, in $ a day."""
    if trials[0].exact and baseline[0].exact:
        return 0.0
    if market.scenario.daily is not None:
        return _error_over_days(trials, baseline)
    shares = dict(zip(market.days, days_by_kind(market.scenario, days) / days, strict=True))
    errors = dict.fromkeys(shares, 0.0)
    for owns, bases in zip(trials[0].sample_incomes, baseline[0].sample_incomes, strict=True):
        for kind, own in owns.items():
            if own is not None and (base := bases[kind]) is not None:
                errors[kind] = max(errors[kind], *own.errors_against(base))
    return float(sum(shares[kind] * error for kind, error in errors.items()))


def _error_over_days(trials: Sequence[Trial], baseline: Sequence[Trial]) -> float:
    """Each day has its own sample, so the days' errors are independent. The spread of the days'
    gains holds them, and the prices' own variation besides, so this errs wide."""
    gains = [
        own.daily_income - base.daily_income
        for own, base in zip(trials, baseline, strict=True)
        if own.daily_income is not None and base.daily_income is not None
    ]
    low, high = mean_interval(np.mean(gains, axis=0))
    return (high - low) / 2 / Z
