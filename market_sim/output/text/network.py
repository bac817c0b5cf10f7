"""What `solve` and `run` say of the lines."""

import math
from collections.abc import Iterator, Sequence

from market_sim.analysis.loading import LineUse
from market_sim.analysis.numbers import figure, number, percent
from market_sim.analysis.statistics import Z
from market_sim.output.text.answer import Table
from market_sim.output.text.phrases import FEW_ROWS, MOST_ROWS, left_out, shortened
from market_sim.scenario import Scenario

_ROWS = 3  # that a short answer's table gives up for these words
_ROUNDING_KWH = 1e-6


def rows_left(scenario: Scenario) -> int:
    """How many rows a short answer's table may have."""
    return FEW_ROWS - _ROWS * bool(scenario.lines)


def _name(use: LineUse) -> str:
    return f"{shortened(use.from_, 16)} to {shortened(use.to, 16)}"


def _kwh(uses: Sequence[LineUse], key: str) -> str:
    kwh, error = (sum(getattr(use, name) for use in uses) for name in (key, f"{key}_error"))
    if kwh < _ROUNDING_KWH:
        return "0"
    return figure(kwh, (max(0, kwh - Z * error), kwh + Z * error))


def overload(uses: Sequence[LineUse], cost: float) -> Iterator[str]:
    """One short paragraph. `cost` is that of the market's overload, in $ a day."""
    if not uses:
        return
    market, alone = (_kwh(uses, f"{prefix}overload_kwh") for prefix in ("", "uncontrolled_"))
    busiest = max(uses, key=lambda use: use.binding_share)
    text = (
        f"Limits are soft: lines are overloaded by {market} kWh a day, against {alone} without the "
        "market."
    )
    if market == "0":
        text = f"No line is overloaded, against {alone} kWh a day of overload without the market."
    if market == alone == "0":
        text = "No line is overloaded, with the market or without."
    if market != "0" and math.isfinite(cost):
        text += (
            f" At the assumed overload_price, that is {number(cost)} $/day of the system's cost."
        )
    elif busiest.binding_share:
        text += (
            f" The busiest, {_name(busiest)}, is at its limit "
            f"{percent(busiest.binding_share)} of the time."
        )
    yield text


def line_table(uses: Sequence[LineUse]) -> Iterator[Table]:
    if not uses:
        return
    shown = uses
    if len(uses) > MOST_ROWS:
        shown = sorted(uses, key=lambda use: (-use.binding_share, -use.uncontrolled_overload_kwh))
    yield Table(
        "The lines, with the market and without it:",
        (
            *("Line", "Limit\nkW", "Peak\nkW", "Time at\nlimit", "Overload\nkWh/day"),
            *("Peak\nwithout", "Overload\nwithout"),
        ),
        [
            (
                *(_name(use), number(use.limit_kw), number(use.peak_kw)),
                *(percent(use.binding_share), _kwh([use], "overload_kwh")),
                *(number(use.uncontrolled_peak_kw), _kwh([use], "uncontrolled_overload_kwh")),
            )
            for use in shown[:MOST_ROWS]
        ],
        footer=left_out(len(uses), MOST_ROWS),
    )
