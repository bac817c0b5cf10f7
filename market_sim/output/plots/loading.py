"""Each line's flow through the day, against its limit."""

import numpy as np
import pandas as pd

from market_sim.output.plots import clock, style
from market_sim.output.plots.canvas import Canvas

_MOST_LINES, _MOST_KINDS = 4, 3
_FLOWS = {
    "uncontrolled_": ("Without the market", style.DARK_RED, "--"),
    "": ("With the market", style.GREEN, "-"),
}


def loading(canvas: Canvas, table: pd.DataFrame, most: int = _MOST_LINES) -> None:
    """A row of panels for each of the most loaded lines, and a column for each kind of day."""
    kinds, lines = list(dict.fromkeys(table["day_type"])), _most_loaded(table)
    shown = sorted(lines[:most]), kinds[:_MOST_KINDS]
    panels = canvas.panels(
        1 + 1.25 * len(shown[0]), *map(len, shown), wide=len(kinds) > 1, sharex=True, sharey="row"
    )
    for (row, column), plot in np.ndenumerate(panels):
        own = table[table["line"] == shown[0][row]]
        rows, limit = own[own["day_type"] == kinds[column]], own["limit_kw"].iloc[0]
        edges = np.arange(len(rows) + 1).repeat(2)[1:-1] + 0.5
        plot.axhline(0, color=style.GREY, lw=0.6)
        for prefix, (label, colour, dashes) in _FLOWS.items():
            mean, low, high = (rows[f"{prefix}flow{x}_kw"].repeat(2) for x in ("", "_min", "_max"))
            style.band(plot, edges, low, high, colour)
            plot.plot(edges, mean, color=colour, ls=dashes, lw=1.5, label=label)
        flows = own.filter(like="flow_").to_numpy()
        for sign in {1 if flows.max() > 0 else -1, -1 if flows.min() < -1e-6 else 1}:
            plot.axhline(sign * limit, color=style.BLACK, lw=0.9, ls=":", label="Limit")
        unit = clock.period_axis(plot, len(rows), canvas.choices.clock)
        name = " → ".join(style.label(own[end].iloc[0], 18, 1) for end in ("from", "to"))
        plot.set_title(name + f"\n{style.label(kinds[column])}" * (len(kinds) > 1))
    canvas.labels(unit, "Flow (kW)")
    canvas.title(_point(table))
    canvas.legend()
    some = f" These are the {most} most loaded of {len(lines):,} lines." * (len(lines) > most)
    canvas.caption(
        "The power through each line on the mean day, in a band from the lowest day to the "
        "highest. Without the market, each EV charges what it needs on arrival. Below zero, power "
        "flows against the arrow. A limit is soft: the market exceeds it where that costs less "
        f"than any other way.{some}{style.first_of(len(shown[1]), len(kinds))}"
    )


def _most_loaded(table: pd.DataFrame) -> list[int]:
    peak = table.filter(like="flow_").abs().max(axis=1) / table["limit_kw"].clip(lower=1e-9)
    return list(peak.groupby(table["line"]).max().sort_values(ascending=False, kind="stable").index)


def _point(table: pd.DataFrame) -> str:
    kwh = table.groupby("line")[["overload_kwh", "uncontrolled_overload_kwh"]].sum()
    market, alone = (f"{count:,}" if count else "none" for count in (kwh > 1e-6).sum())
    if market == alone == "none":
        return "No line is overloaded, with the market or without"
    if len(kwh) == 1:
        if market == alone:
            return "The line is overloaded, with the market and without"
        return f"The line is overloaded only {'without' if market == 'none' else 'with'} the market"
    return f"Overloaded lines: {market} of {len(kwh):,} with the market, and {alone} without"
