"""The note that a contract is too short, or a kind of day too rare, for any report to be fined."""

import bisect
import itertools
from contextlib import suppress

import numpy as np

from market_sim.mechanism import SettlementRule, public_rules
from market_sim.mechanism.terms import declared_by, payment_rule
from market_sim.scenario import Scenario
from market_sim.scenario.choices import RuleError
from market_sim.simulation.deadlines import days_by_kind
from strategies.view import Ints, Window

_MOST_NAMED = 3


def idle_fines(
    scenario: Scenario, days: int, settlement: SettlementRule | None = None
) -> list[str]:
    """A note if on some kind of day no EV can leave the window within `days`, whatever it does."""
    window = public_rules(scenario).window
    if declared_by(payment_rule(scenario.mechanism, settlement), window).never_fines:
        return []
    counts = days_by_kind(scenario, days)
    first = _first_day_outside(window, scenario.periods, counts[counts > 0])
    short = (counts > 0) & (counts < (first or np.inf))
    if not short.any():
        return []
    name = f"the {scenario.mechanism.window} window"
    if first is None:
        return [f"Fines are off: {name} is so wide that no reports leave it, whatever the bid."]
    if scenario.calendar is None:
        return [
            f"Fines are off: no reports can leave {name} before day {first:,}, whatever the bid, "
            f"and the contract has {days:,} day{'s' * (days > 1)}. Use more days, or the scoring "
            "rule, which needs no window."
        ]
    kinds = list(map(repr, itertools.compress(scenario.day_shares, short)))
    more = f" and {len(kinds) - _MOST_NAMED:,} more" * (len(kinds) > _MOST_NAMED)
    return [
        f"Fines are off on {counts[short].sum():,} of {days:,} days: each kind of day has its own "
        f"window, and no reports can leave {name} until that kind has come {first:,} times, "
        f"whatever the bid. These come less often: {', '.join(kinds[:_MOST_NAMED])}{more}. Use "
        "fewer kinds of day, more days, or the scoring rule, which needs no window."
    ]


def _first_day_outside(window: Window, periods: int, lengths: Ints) -> int | None:
    """The first day on which the boldest lie is outside: a bid of one deadline, or of all alike,
    and another report on every day. It is exact for the built-in windows."""
    certain = np.eye(periods + 1, dtype=np.int64)[sorted({0, 1, periods // 2, periods})]
    bids = [*certain.astype(float), np.full(periods + 1, 1 / (periods + 1))]

    def outside(day: int) -> bool:
        answers = []
        for bid, report in itertools.product(bids, certain):
            with suppress(RuleError), np.errstate(all="ignore"):  # a user's window may refuse a 0
                answers.append(window.statistic(report * day, bid, day) >= window.width(day))
                if answers[-1]:
                    return True
        return not answers  # nothing is claimed of a window that could not be asked

    inside = 0
    for day in sorted({*range(1, 33), *(2**n for n in range(6, 24)), *lengths.tolist()}):
        if outside(day):
            return inside + 1 + bisect.bisect(range(inside + 1, day), False, key=outside)
        inside = day
    return None
