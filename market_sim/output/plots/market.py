"""Plots of how the market runs: the dispatch, and reports against the window."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_MOST_PANELS = 18
_MOST_KINDS = 4


def dispatch(canvas: Canvas, table: pd.DataFrame) -> None:
    """Who meets demand in each period, above the energy that plugged-in EVs hold."""
    kinds = list(table.groupby("day_type", sort=False))[:_MOST_KINDS]
    axes = canvas.panels(
        4.6, 2, len(kinds), sharex=True, sharey="row", height_ratios=(2, 1), wide=True
    )
    for (kind, rows), supply, storage in zip(kinds, *axes, strict=True):
        _supply(supply, rows)
        period = rows["period"].to_numpy()
        edges = np.append(period - 0.5, period[-1] + 0.5)
        low, high = rows["stored_p10_kwh"], rows["stored_p90_kwh"]
        band = {"fill": True, "color": style.GREEN, "alpha": 0.2, "lw": 0}
        storage.stairs(high, edges, baseline=low, label="Held: middle 80% of days", **band)
        storage.stairs(
            rows["stored_kwh"], edges, baseline=None, color=style.GREEN, lw=1.5, label="Held: mean"
        )
        storage.set_xlabel("Period")
        storage.set_ylim(bottom=0)
        storage.xaxis.set_major_locator(MaxNLocator(integer=True))
        supply.set_title(style.label(kind) if len(kinds) > 1 else "")
    axes[0, 0].set_ylabel("Energy in the period (kWh)")
    axes[1, 0].set_ylabel("Held by plugged-in\nEVs (kWh)")
    entries = [plot.get_legend_handles_labels() for plot in axes[:, 0]]
    handles, names = (entries[0][i] + entries[1][i] for i in range(2))
    canvas.legend(handles, names)
    days = int(table["days"].iloc[0])
    means = (
        f" (storage and reserves: mean of {days:,} days drawn from the bids)" if days > 1 else ""
    )
    canvas.title(f"Dispatch{means}")


def _supply(plot: Axes, rows: pd.DataFrame) -> None:
    period = rows["period"].to_numpy()
    above, below = np.zeros(len(rows)), np.zeros(len(rows))
    sources = (
        ("Generator", rows["generator_kwh"], style.SKY, ""),
        ("EVs (below 0: charging)", -rows["net_charging_kwh"], style.GREEN, "////"),
        ("Reserves (below 0: surplus)", rows["reserve_kwh"], style.ORANGE, "...."),
    )
    for name, column, colour, hatch in sources:
        kwh = column.to_numpy()
        base = np.where(kwh >= 0, above, below)
        look: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}
        plot.bar(period, kwh, 0.8, bottom=base, label=name, **look)
        above, below = above + np.maximum(kwh, 0), below + np.minimum(kwh, 0)
    edges = np.append(period - 0.5, period[-1] + 0.5)
    plot.stairs(rows["demand_kwh"], edges, baseline=None, color=style.BLACK, lw=1.5, label="Demand")
    plot.axhline(0, color=style.BLACK, lw=0.6)
    plot.use_sticky_edges = False


def window(canvas: Canvas, table: pd.DataFrame) -> None:
    """Report frequencies less the bid, one line for each deadline, in the first run."""
    panels = list(table.groupby(["name", "day_type"], sort=False))[:_MOST_PANELS]
    columns = min(len(panels), 2 if len(panels) == 4 else 3)
    rows = -(-len(panels) // columns)
    axes = canvas.panels(max(3.2, 0.9 + 1.7 * rows), rows, columns, sharey=True, wide=True)
    last = int(table["deadline"].max())
    colours = mpl.colormaps["viridis"].resampled(last + 2)
    scale = ScalarMappable(BoundaryNorm(np.arange(last + 2) - 0.5, last + 1), colours)
    for plot, ((name, kind), own) in zip(axes.flat, panels, strict=False):
        gaps = own.pivot(index="day", columns="deadline", values="gap")
        width = own.groupby("day")["width"].first().clip(upper=2)
        plot.fill_between(gaps.index, -width, width, color="#dddddd", lw=0)
        for deadline, gap in gaps.items():
            plot.plot(gap, color=scale.to_rgba(deadline), lw=1)
        outside = gaps.abs().ge(width, axis=0)
        plot.plot(gaps.where(outside), color=style.RED, lw=2.2)
        if gaps.index.max() > 30:
            style.log_axis(plot, "x")
        several = table["day_type"].nunique() > 1
        plot.set(title=style.label(f"{name} ({kind})" if several else name), ylim=(-1.02, 1.02))
        plot.margins(x=0)
    for plot in axes.flat[len(panels) :]:
        plot.remove()
    ticks = MaxNLocator(integer=True)
    used = list(axes.flat[: len(panels)])
    canvas.figure.colorbar(
        scale, ax=used, label="Deadline (0 is absent)", ticks=ticks, aspect=15 * rows
    )
    canvas.labels(x="Day")
    canvas.labels(y="Gap between reports and bid")
    canvas.title("Reports against the window (grey); thick red is outside")
