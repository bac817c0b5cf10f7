"""Plots of what EVs face: the utility of each report, and each period's price."""

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_MOST_LINES = 5
_MOST_KINDS = 4


def tariff(canvas: Canvas, table: pd.DataFrame) -> None:
    """A line for each of the first few different tariffs, and a panel for each kind of day."""
    kinds = list(dict.fromkeys(table["day_type"]))[:_MOST_KINDS]
    reports = int(table["report"].max()) + 1
    utility = [
        table["utility"][table["day_type"] == kind].to_numpy().reshape(-1, reports)
        for kind in kinds
    ]
    _, firsts, counts = np.unique(np.hstack(utility), axis=0, return_index=True, return_counts=True)
    shown = sorted(zip(firsts, counts, strict=True))[:_MOST_LINES]
    panels = canvas.panels(0.8 + 1.7 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    for kind, plot, values in zip(kinds, panels, utility, strict=True):
        plot.axhline(0, color=style.GREY, lw=0.6)
        for index, (ev, count) in enumerate(shown):
            name = style.label(table["name"].iloc[ev * reports], 18)
            name += f" and {count - 1:,} alike" if count > 1 else ""
            dots = "o" if reports <= 25 else ""
            plot.plot(values[ev], marker=dots, ms=2.5, label=name, **style.line(index))
        plot.set_xlim(-0.03 * reports, 1.03 * reports - 1)
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    evs, drawn = len(utility[0]), sum(count for _, count in shown)
    some = f" ({drawn:,} of {evs:,} EVs)" if drawn < evs else ""
    canvas.labels("Reported deadline (period; 0 is absent)", "Utility ($/day)")
    canvas.title(f"What each report earns, if not late{some}")
    canvas.legend()


def prices(canvas: Canvas, table: pd.DataFrame) -> None:
    """Each period's mean price, and how far it ranges from day to day."""
    kinds = list(table.groupby("day_type", sort=False, observed=True))[:_MOST_KINDS]
    panels = canvas.panels(0.8 + 1.7 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    for (kind, rows), plot in zip(kinds, panels, strict=True):
        price = rows.groupby("period")["price"]
        edges = np.arange(price.ngroups + 1) + 0.5
        for name, tail, alpha in (("All days", 0, 0.15), ("Middle 80%", 0.1, 0.35)):
            low, high = price.quantile(tail), price.quantile(1 - tail)
            band = {"color": style.BLUE, "alpha": alpha, "lw": 0}
            plot.bar(low.index, high - low, 1, bottom=low, label=name, **band)
        plot.stairs(price.mean(), edges, baseline=None, color=style.BLACK, lw=1.5, label="Mean")
        plot.use_sticky_edges = False
        plot.set_xlim(edges[0], edges[-1])
        plot.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    canvas.labels("Period", "Price ($/MWh)")
    canvas.title(f"The cost of more demand, on days 1 to {int(table['day'].max()):,}")
    canvas.legend()
