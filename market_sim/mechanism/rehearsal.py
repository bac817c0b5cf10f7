"""Tries a user's payment rule or window on made-up days, to tell whether a seed fixes it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from market_sim.dispatch.outcomes import stratified_days
from market_sim.mechanism.rules.base import PaymentRule
from market_sim.mechanism.settlement import Settlement
from market_sim.mechanism.terms import public_window
from market_sim.scenario import Scenario
from market_sim.scenario.choices import WindowSpec
from strategies.plugins.base import built_in
from strategies.plugins.repeatability import seed_warning

_RULE_DAYS = 4  # each needs a dispatch
_WINDOW_DAYS = np.array([1, 2, 3, 5, 10, 30, 100, 365, 1000])


def check_rule_repeatable(settlement: Settlement, fresh: Callable[[], PaymentRule]) -> str | None:
    """A warning if `fresh` copies of a rule pay differently for the same days of cleared bids."""
    if built_in(type(settlement.rule)):  # or a function, which is free to keep state
        return None
    bids, rng = settlement.bids, np.random.default_rng(0)
    reports = stratified_days(bids, _RULE_DAYS, rng)
    days = settlement.supposing(1, reports, rng.random((len(reports), bids.shape[1] - 1)))

    def paid(first_day: int) -> list[bytes]:
        with suppress(Exception):  # if real days fail too, they will say so
            rule = fresh()
            # After reports that follow the bids, and after reports that do not.
            histories = (days.after(bids, first_day), days.after(bids[:, ::-1], first_day + 300))
            return [settlement.parts(rule, facts).tobytes() for facts in histories]
        return []

    return seed_warning(
        type(settlement.rule), lambda: paid(1), lambda n: paid(1 + n), settlement.rule
    )


def check_window_repeatable(scenario: Scenario) -> str | None:
    """A warning if fresh copies of the scenario's window judge the same reports differently."""
    spec = WindowSpec.of(scenario.mechanism.window)
    if built_in(spec.find()):
        return None

    def judged(seed: int) -> list[bytes]:
        rng, day = np.random.default_rng(seed), _WINDOW_DAYS + seed
        bid, played = rng.dirichlet(np.ones(scenario.periods + 1), 2)
        with suppress(Exception):
            window = public_window(scenario)
            statistic = window.statistic(rng.multinomial(day, played), bid, day)
            return [window.width(day).tobytes(), statistic.tobytes()]
        return []

    return seed_warning(spec.find(), lambda: judged(0), judged, spec.held)
