"""How long a scorecard will take, roughly."""

import math

from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import horizon
from strategies.words import counted

# Seconds for a mean rule at effort 1, on one core of a laptop. The searches ration their solves by
# the market's size, so the time depends more on the kind of market than on its size.
_SMALL, _LARGE = 3.0, 40.0
_SMALL_CELLS, _LARGE_CELLS = 20, 2000  # EVs × periods at which those were measured
_LEAST_EFFORT = 0.3  # below it, the searches' least numbers of solves and runs take over
_DAYS_AS_DEAR = 40  # to play so many days of a changing market takes as long as an audit
_SPREAD = 3.0  # machines and markets differ by this factor, either way


def expected_duration(scenario: Scenario, rules: int, effort: float) -> str:
    """Like "under a minute" or "1 to 12 minutes"."""
    cells = len(scenario.evs) * scenario.periods
    place = math.log(max(cells / _SMALL_CELLS, 1), _LARGE_CELLS / _SMALL_CELLS)
    each = _SMALL * (_LARGE / _SMALL) ** place * max(effort, _LEAST_EFFORT)
    if scenario.changes:  # every day is played, beside those that are examined
        each *= 1 + horizon(scenario, None) / _DAYS_AS_DEAR
    minutes = each * rules * len(scenario.day_shares) / 60
    low, high = math.floor(minutes / _SPREAD), math.ceil(minutes * _SPREAD)
    if high == 1:
        return "under a minute"
    return f"{f'{low:,}' if low else 'up'} to {counted(high, 'minute')}"
