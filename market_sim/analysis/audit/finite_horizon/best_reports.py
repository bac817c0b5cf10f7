"""The best reporting rule for a given bid, by dynamic programming over the counts of reports."""

from collections.abc import Callable

import numpy as np

from strategies.view import Floats, Ints, Rules

# Over all days, and counts held at once: about 390 days of two periods, 90 of three, 13 of five.
MAX_STATES = 20_000_000
MAX_COUNTS = 4_000_000
_SLOWER = 500  # a window that was written for one EV is called for each state

# From the earlier days' counts, the day and the true deadline, to the reports.
Rule = Callable[[Ints, int, int], Ints | int]


def within_reach(periods: int, days: int, window: object = None) -> bool:
    if getattr(window, "recent_days", None):  # the order of the reports matters too
        return False
    last = (days + 1) ** periods * (_SLOWER if getattr(window, "case_by_case", False) else 1)
    return last * (days + 1) <= MAX_STATES * (periods + 1) and last * (periods + 1) <= MAX_COUNTS


def expected_costs(
    rules: Rules, truth: Floats, bid: Floats, losses: Floats, days: int, rule: Rule | None = None
) -> float:
    """The expected fines and missed-deadline costs in $ a day, under `rule` or else the best.

    `losses` is true deadlines × reports of what being late loses, in $. A state holds the counts of
    reports 1..T; the rest of the days so far were reported absent.
    """
    periods = len(truth) - 1
    value, after = np.zeros((days + 1,) * periods), _counts(periods, days)
    for day in range(days, 0, -1):
        outside = rules.window.statistic(after, bid, day) >= rules.window.width(day)
        value = value + outside * rules.penalty(day)
        options = np.array([value[_raised(report, periods, day)] for report in range(periods + 1)])
        before, value = _counts(periods, day - 1), np.zeros(options.shape[1:])
        for deadline in np.flatnonzero(truth).tolist():
            costs = (options.T + losses[deadline]).T
            if rule is None:
                value += truth[deadline] * costs.min(axis=0)
            else:
                reports = np.broadcast_to(rule(before, day, deadline), value.shape)
                value += truth[deadline] * np.take_along_axis(costs, reports[None], axis=0)[0]
        after = before
    return float(value.item()) / days


def _counts(periods: int, day: int) -> Ints:
    """Every state after `day` days. Those with too many reports are never reached."""
    present = np.indices((day + 1,) * periods)
    absent = np.maximum(day - present.sum(axis=0), 0)  # a user's window may take its logarithm
    # The deadline is the last axis in shape only: NumPy reduces a short inner axis slowly.
    return np.moveaxis(np.concatenate([absent[None], present]), 0, -1)


def _raised(report: int, periods: int, day: int) -> tuple[slice, ...]:
    """Where yesterday's states lie among today's, after one more `report`."""
    return tuple(slice(1, None) if t == report else slice(day) for t in range(1, periods + 1))
