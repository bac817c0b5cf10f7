"""Plots of how the market runs: the dispatch, and reports against the window."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_MOST_LINES = 12
_MOST_KINDS = 4


def dispatch(canvas: Canvas, table: pd.DataFrame, title: str = "") -> None:
    """Who meets demand in each period, above the energy that plugged-in EVs hold."""
    every = list(table.groupby("day_type", sort=False))
    kinds, days = every[:_MOST_KINDS], int(table["days"].iloc[0])
    layout: Any = {"sharex": True, "sharey": "row", "height_ratios": (2, 1)}
    axes = canvas.panels(3.2, 2, len(kinds), wide=len(kinds) > 2, **layout)
    for (kind, rows), supply, storage in zip(kinds, *axes, strict=True):
        edges = np.arange(len(rows) + 1) + 0.5
        _supply(supply, rows, edges)
        if days > 1:
            low, high = rows["stored_p10_kwh"], rows["stored_p90_kwh"]
            band = {"fill": True, "color": style.GREEN, "alpha": 0.25, "lw": 0}
            storage.stairs(high, edges, baseline=low, label="Held: middle 80% of days", **band)
        held = {"baseline": None, "color": style.GREEN, "lw": 1.5, "label": "Held by EVs"}
        storage.stairs(rows["stored_kwh"], edges, **held)
        storage.set_xlim(edges[0], edges[-1])
        storage.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        supply.set_title(style.label(kind, 20) if len(kinds) > 1 else "")
    axes[0, 0].autoscale(axis="y")
    fullest = table[["stored_kwh", "stored_p90_kwh"][: 1 + (days > 1)]].max(axis=None)
    axes[1, 0].set_ylim(0, 1.08 * fullest if fullest > 1e-6 else 1)
    axes[0, 0].set_ylabel("Energy (kWh)")
    axes[1, 0].set_ylabel("Held (kWh)")
    canvas.labels(x="Period")
    means = f" (mean of {days:,} drawn days)" * (days > 1)
    canvas.title(title or f"Who meets demand{means}{style.first_of(len(kinds), len(every))}")
    canvas.legend()


def _supply(plot: Axes, rows: pd.DataFrame, edges: np.ndarray) -> None:
    above, below = np.zeros(len(rows)), np.zeros(len(rows))
    sources = (
        ("Generator", rows["generator_kwh"], style.PALE, ""),
        ("EVs (< 0: charging)", -rows["net_charging_kwh"], style.GREEN, "//////"),
        ("Reserves (< 0: surplus)", rows["reserve_kwh"], style.DARK_RED, ""),
    )
    width = 0.8 if len(rows) <= 48 else 1
    for name, column, colour, hatch in sources:
        kwh = column.to_numpy()
        look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}
        plot.bar(rows["period"], kwh, width, np.where(kwh >= 0, above, below), label=name, **look)
        above, below = above + np.maximum(kwh, 0), below + np.minimum(kwh, 0)
    plot.stairs(rows["demand_kwh"], edges, baseline=None, color=style.BLACK, lw=1.2, label="Demand")
    plot.axhline(0, color=style.BLACK, lw=0.6)
    plot.use_sticky_edges = False


def window(canvas: Canvas, table: pd.DataFrame) -> None:
    """The window's statistic against its width, in the first run. A line above it is outside."""
    own_statistic = bool((table["deadline"] < 0).any())
    table = table if own_statistic else table.assign(gap=table["gap"].abs())
    every, kinds = list(table["name"].unique()), list(table["day_type"].unique())[:_MOST_KINDS]
    names = every[:_MOST_LINES]
    axes = canvas.panels(0.9 + 1.5 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    gaps, widths = (table[name][np.isfinite(table[name])] for name in ("gap", "width"))
    top = 1.08 * max(gaps.max(), widths.median() if len(widths) else 0, 1e-9)
    bottom, lines = min(0, 1.08 * gaps.min()), {}
    for plot, kind in zip(axes, kinds, strict=True):
        rows = table[table["day_type"] == kind]
        width = rows.groupby("day")["width"].first().clip(upper=2 * top)
        days = width.index if len(width) > 1 else width.index[0] + np.array([-0.5, 0.5])
        shade = {"facecolor": style.SHADE, "edgecolor": style.GREY, "lw": 0.6}
        inside = plot.fill_between(days, -2 * top + bottom, np.resize(width, len(days)), **shade)
        for index, name in enumerate(names):
            gap = rows[rows["name"] == name].groupby("day")["gap"].max()
            (lines[name],) = plot.plot(gap, **style.marked_line(index, len(names), len(gap)))
        plot.set(title=style.label(kind) if len(kinds) > 1 else "", ylim=(bottom, top))
    style.day_axis(axes[-1], table["day"].max())
    axes[-1].set_xlabel("Day of that kind" if len(kinds) > 1 else "Day")
    gap = "Largest gap between reports\nand bid (share of days)"
    canvas.labels(y="The window's statistic" if own_statistic else gap)
    canvas.title(
        f"Do one EV's reports match its bid? One run{style.first_of(len(names), len(every))}"
    )
    labels = ["Inside the window", *(style.label(name, 40) for name in lines)]
    canvas.legend([inside, *lines.values()], labels)
