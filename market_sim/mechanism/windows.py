"""The test of an EV's reports against its bid, and the fine for failing it."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.scenario import Mechanism, Scenario
from strategies.view import Floats, Rules


@dataclass(frozen=True)
class Window:
    """`paper` and `calibrated` compare frequencies; `cdf` compares distribution functions."""

    terms: Mechanism
    periods: int

    def width(self, day: ArrayLike) -> Floats:
        """r(l). Except for `paper`, an honest EV ever reaches it with chance `false_alarm` at most.

        Day l may fail with chance α / (l(l+1)), and these add up to α. Hoeffding's inequality
        shares that among the T + 1 frequencies; Dvoretzky–Kiefer–Wolfowitz needs no sharing.
        """
        terms, day = self.terms, np.asarray(day, dtype=float)
        if terms.window == "paper":
            return np.where(
                day > terms.grace_days, np.sqrt(terms.gamma * np.log(day) / day), np.inf
            )
        tests = self.periods + 1 if terms.window == "calibrated" else 1
        return np.sqrt(np.log(2 * tests * day * (day + 1) / terms.false_alarm) / (2 * day))

    def tested(self, values: ArrayLike) -> Floats:
        """What the window looks at in a distribution, or in counts, over the last axis."""
        return np.cumsum(values, axis=-1) if self.terms.window == "cdf" else np.asarray(values)

    def gaps(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        """The signed gap at each deadline 0..T. `day` broadcasts against the other axes."""
        return self.tested(counts) / np.asarray(day)[..., None] - self.tested(bid)

    def statistic(self, counts: ArrayLike, bid: ArrayLike, day: ArrayLike) -> Floats:
        return np.abs(self.gaps(counts, bid, day)).max(axis=-1)


def idle_keys(terms: Mechanism) -> list[str]:
    """A note for each key that is set, but that the chosen window does not use."""
    keys = ("false_alarm",) if terms.window == "paper" else ("gamma", "grace_days")
    changed = (key for key in keys if getattr(terms, key) != getattr(Mechanism(), key))
    return [f"mechanism.{key} has no effect on the {terms.window} window." for key in changed]


def penalty(terms: Mechanism, day: ArrayLike) -> Floats:
    """J_p(l), in $."""
    return terms.penalty_scale * np.asarray(day, dtype=float) ** terms.penalty_exponent


def public_rules(scenario: Scenario) -> Rules:
    terms = scenario.mechanism
    return Rules(
        payments=terms.payments,
        information=terms.information,
        energy_value=terms.energy_value / KWH_PER_MWH,
        missed_deadline_cost=terms.missed_deadline_cost,
        window=Window(terms, scenario.periods),
        penalty=partial(penalty, terms),
    )
