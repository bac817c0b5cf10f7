"""The fleet's load through the day, with the market and without it."""

import numpy as np
import pandas as pd

from market_sim.output.plots import clock, style
from market_sim.output.plots.canvas import Canvas

_MOST_KINDS = 4
_LOADS = {
    "uncontrolled": ("Without\nthe market", style.DARK_RED, "--"),
    "controlled": ("With the\nmarket", style.GREEN, "-"),
}


def load(canvas: Canvas, table: pd.DataFrame) -> None:
    """Each period's mean, in a band that holds the middle 80% of days."""
    every = list(table.groupby("day_type", sort=False))
    kinds = every[:_MOST_KINDS]
    panels = canvas.panels(1 + 1.7 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    for (kind, rows), plot in zip(kinds, panels, strict=True):
        edges, lines = np.arange(len(rows) + 1).repeat(2)[1:-1] + 0.5, []
        plot.axhline(0, color=style.GREY, lw=0.6)
        for name, (label, colour, dashes) in _LOADS.items():
            mean, low, high = (rows[f"{name}{part}_kwh"].repeat(2) for part in ("", "_p10", "_p90"))
            style.band(plot, edges, low, high, colour)
            lines += plot.plot(edges, mean, color=colour, ls=dashes, lw=1.5, label=label)
        canvas.name_lines(plot, lines, [label for label, *_ in _LOADS.values()])
        unit = clock.period_axis(plot, len(rows), canvas.choices.clock)
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    canvas.labels(unit, "Taken from the grid (kWh)")
    market, alone = (
        clock.when(table["period"].iloc[table[f"{name}_kwh"].argmax()], canvas.choices.clock)
        for name in ("controlled", "uncontrolled")
    )
    title = f"The fleet draws most {market} with the market, and {alone} without"
    if market == alone:
        title = f"The fleet draws most {market}, with the market or without"
    if table["uncontrolled_kwh"].max() < 1e-6:
        title = f"The fleet draws most {market} with the market, and nothing without"
    if table["controlled_kwh"].max() < 1e-6:
        title = "With the market, the fleet draws nothing from the grid"
    canvas.title(title + style.first_of(len(kinds), len(every)))
    canvas.note("Lines: the mean day. Bands: the middle 80% of days.")
    canvas.caption(
        "What the whole fleet takes from the grid in each period, as the market schedules it. "
        "Without it, each EV charges what it needs on arrival. Below zero, EVs feed the grid."
    )
