"""How an EV keeps its reports inside the window, when its bid does not match them."""

import numpy as np
from numpy.typing import ArrayLike

from strategies.view import EVView, Floats, Ints, Rules, Window

_AHEAD = 4  # days within which several counts may fall due together
_RISK = 0.02  # an early report must take this much off the chance of being outside
_LOGISTIC = 1.702  # makes the logistic curve follow the normal approximation of a count


def is_cumulative(window: Window) -> bool:
    """Whether the window tests distribution functions, and not frequencies."""
    return bool(window.tested(np.ones(2))[-1] > 1)


def miss_cost(ev: EVView) -> float:
    """The most that a missed deadline costs in $, but for its length: the EV's J_m, and U on a day
    that fills the battery."""
    v, needed = ev.rules.energy_value, max(ev.need_kwh - ev.initial_kwh, 0.0)
    worth = v * (ev.capacity_kwh - ev.initial_kwh) + (ev.need_value / 1000 - v) * needed
    return ev.missed_deadline_cost + worth


class Steering:
    """A reporting rule for many runs at once. The first axis is the deadline; the rest broadcast.

    Leaving early is free, so it is done once the counts are on course to leave the window soon.
    Staying late is dear, so it waits for the last day on which it can still avert a fine.

    `law` is the distribution of the reports that the EV wants to make, `days` is the horizon that
    it plans for, and a missed deadline costs it `miss` in $, and `hourly` for each hour.
    """

    def __init__(
        self, rules: Rules, bid: Floats, law: Floats, days: int, miss: float, hourly: float = 0.0
    ) -> None:
        self._rules, self._days, self._miss = rules, days, miss
        self._per_period = hourly * rules.period_hours
        self._cumulative = is_cumulative(rules.window)
        self._target, self._chance = self._tested(bid), np.clip(self._tested(law), 0, 1)

    def reports(self, counts: Ints, day: ArrayLike, deadline: Ints, wanted: Ints) -> Ints:
        """The reports on `day`, after the earlier days' `counts`."""
        reports = np.array(wanted)
        if not self._rules.may_fine:
            return reports
        held, today = self._tested(counts), np.asarray(day)
        end = np.where(today <= self._days, self._days, today + _AHEAD)
        # Aiming at a distant end would drain counts that fall due before it.
        risk = self._risk(held, today, np.minimum(end, today + today // 4 + 15))
        low, high = self._limits(self._target, today)
        soon = self._limits(self._target, np.minimum(today + _AHEAD, end))[0]
        near = ((held < np.maximum(low, soon)) | (held >= high)).any(axis=0)
        options = np.arange(len(held)).reshape(-1, *[1] * reports.ndim)
        safest = np.where(options > deadline, np.inf, risk).min(axis=0)
        open_ = near | (np.take_along_axis(risk, reports[None], axis=0)[0] > safest + _RISK)
        if not open_.any():
            return reports

        def runs(values: ArrayLike, which: Ints) -> Floats:
            return np.broadcast_to(values, which.shape)[which]

        options = options.reshape(-1, 1)
        away = np.abs(options - reports[open_])
        delay = options - runs(deadline, open_)
        cost = ((delay > 0) & (away > 0)) * (self._miss + self._per_period * delay)
        if near.any():
            target = np.broadcast_to(self._target, held.shape)[:, near]
            fines = self._fines(held[:, near], target, runs(today, near), runs(end, near))
            cost[:, near[open_]] += fines
        # Among equals, the report nearest to the wanted one.
        preference = risk[:, open_] + _RISK * (away > 0) + 1e-6 * away
        reports[open_] = np.where(cost == cost.min(axis=0), preference, np.inf).argmin(axis=0)
        return reports

    def _tested(self, values: Floats) -> Floats:
        if not self._cumulative:
            return values
        if values[0].size < 256:
            return values.cumsum(axis=0)
        sums = np.array(values, dtype=np.result_type(values, np.int32))
        for row in range(1, len(sums)):  # several times quicker than cumsum along a long stride
            sums[row] += sums[row - 1]
        return sums

    def _by_report(self, by_test: Floats) -> Floats:
        """For each report, the sum over the tested counts that it raises."""
        return self._tested(by_test[::-1])[::-1]

    def _limits(self, target: Floats, day: Ints) -> tuple[Floats, Floats]:
        """The least and the most that each tested count may be."""
        width = np.minimum(self._rules.window.width(day), 2)
        return np.floor(day * (target - width) + 1e-9) + 1, np.ceil(
            day * (target + width) - 1e-9
        ) - 1

    def _risk(self, held: Ints, day: Ints, end: Ints) -> Floats:
        """What each report adds to the chances of being outside on day `end`."""
        low, high = self._limits(self._target, end)
        coming = (end - day) * self._chance + 0.5
        scale = _LOGISTIC / 2 / np.sqrt((end - day) * self._chance * (1 - self._chance) + 0.1)

        def passed(limit: Floats) -> Floats:
            return np.tanh(((held + (coming - limit)) * scale).astype(np.float32))

        # A frequency that is too high can be mended on the day, by any earlier report.
        return self._by_report(passed(low) + (passed(high) if self._cumulative else -1)) / 2

    def _fines(self, held: Ints, target: Floats, day: Ints, end: Ints) -> Floats:
        """A price in $ for each report, of being outside today or unable to keep inside."""
        low, high = self._limits(target, day)
        # A count that is outside tends to stay so for some days.
        outside = self._by_report((held >= high) * 1.0 - (held < low))
        outside *= np.minimum(end - day + 1, _AHEAD + 1)
        then = np.minimum(day + np.arange(1, _AHEAD + 1)[:, None], end)
        short = np.maximum(self._limits(target[:, None], then)[0] - held[:, None], 0)
        left = short.sum(axis=0) - self._by_report(np.sign(short))
        crowded = ((left - (then - day)) * (then > day)).max(axis=1, initial=0)
        return (outside + crowded) * self._rules.penalty(day)
