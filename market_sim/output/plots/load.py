"""The fleet's load through the day, with the market and without it."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_MOST_KINDS = 4
_LOADS = (("uncontrolled", style.DARK_RED, "--"), ("controlled", style.GREEN, "-"))


def load(canvas: Canvas, table: pd.DataFrame) -> None:
    """Each period's mean, in a band that holds the middle 80% of days."""
    every = list(table.groupby("day_type", sort=False))
    kinds = every[:_MOST_KINDS]
    panels = canvas.panels(0.8 + 1.7 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    for (kind, rows), plot in zip(kinds, panels, strict=True):
        edges = np.arange(len(rows) + 1) + 0.5
        plot.axhline(0, color=style.GREY, lw=0.6)
        for name, colour, dashes in _LOADS:
            mean, low, high = (rows[f"{name}{part}_kwh"] for part in ("", "_p10", "_p90"))
            plot.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.2, lw=0)
            label = name.capitalize()
            plot.stairs(mean, edges, baseline=None, color=colour, ls=dashes, lw=1.5, label=label)
        plot.use_sticky_edges = False
        plot.set_xlim(edges[0], edges[-1])
        plot.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    canvas.labels("Period", "Taken from the grid (kWh)")
    some = style.first_of(len(kinds), len(every))
    canvas.title(f"The fleet's load: mean and middle 80% of days{some}")
    canvas.legend()
