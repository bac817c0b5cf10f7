"""Plots of how the market runs: the dispatch, and reports against the window."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from market_sim.output.plots import clock, style
from market_sim.output.plots.canvas import Canvas

_MOST_LINES = 12
_MOST_KINDS = 4


def dispatch(canvas: Canvas, table: pd.DataFrame, day: int = 0) -> None:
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
            band = {"fill": True, "color": style.PALE_GREEN, "lw": 0}
            storage.stairs(high, edges, baseline=low, label="Held: middle 80% of days", **band)
        held = {"baseline": None, "color": style.GREEN, "lw": 1.5, "label": "Held by EVs"}
        storage.stairs(rows["stored_kwh"], edges, **held)
        unit = clock.period_axis(storage, len(rows), canvas.choices.clock, 2 if kinds[1:] else 4)
        supply.set_title(style.label(kind, 20) if len(kinds) > 1 else "")
    axes[0, 0].autoscale(axis="y")
    fullest = table[["stored_kwh", "stored_p90_kwh"][: 1 + (days > 1)]].max(axis=None)
    axes[1, 0].set_ylim(0, 1.08 * fullest if fullest > 1e-6 else 1)
    axes[0, 0].set_ylabel("Energy (kWh)")
    axes[1, 0].set_ylabel("Held (kWh)")
    canvas.labels(x=unit)
    means = f" (mean of {days:,} simulated days)" * (days > 1)
    point = _flows(table, canvas.choices.clock)
    point = f"On day {day:,}: {point}" if day else point
    canvas.title(f"{point}{means}{style.first_of(len(kinds), len(every))}")
    canvas.legend()
    canvas.caption(
        "Above, the bars show who meets the demand, which is the black line. Bars below zero take "
        "energy: EVs that charge, or a surplus. Below is the energy in the EVs that are plugged in."
        + " The grey band runs from the lowest demand under any shock to the highest."
        * ("demand_low_kwh" in table)
    )


def _flows(table: pd.DataFrame, day: clock.Clock | None) -> str:
    net, period = table["net_charging_kwh"].to_numpy(), table["period"].to_numpy()
    flows = [f"charge most {clock.when(period[net.argmax()], day)}"] * bool(net.max() > 1e-6)
    flows += [f"give back most {clock.when(period[net.argmin()], day)}"] * bool(net.min() < -1e-6)
    return f"EVs {' and '.join(flows)}" if flows else "Demand is met without any EV"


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
    if "demand_low_kwh" in rows:
        low, high = rows["demand_low_kwh"], rows["demand_high_kwh"]
        band: dict[str, Any] = {"fill": True, "color": style.BLACK, "alpha": 0.15, "lw": 0}
        plot.stairs(high, edges, baseline=low, label="Demand: range over the shocks", **band)
    plot.stairs(rows["demand_kwh"], edges, baseline=None, color=style.BLACK, lw=1.2, label="Demand")
    plot.axhline(0, color=style.BLACK, lw=0.6)
    plot.use_sticky_edges = False


def window(canvas: Canvas, table: pd.DataFrame, strategies: pd.DataFrame | None = None) -> None:
    """The window's statistic against its width, in the first run. A line above it is outside."""
    labels = () if strategies is None else strategies.get("label", ())
    every = canvas.choices.pick(table["name"].unique(), labels)
    series, own_statistic = every[:_MOST_LINES], bool((table["deadline"] < 0).any())
    table = table[table["name"].isin([each.name for each in series])]
    table = table if own_statistic else table.assign(gap=table["gap"].abs())
    kinds = list(table["day_type"].unique())[:_MOST_KINDS]
    wide = canvas.needs_page(each.label for each in series)
    texts = [canvas.side_label(each.label, wide) for each in series]
    height = 0.9 + max(1.7, canvas.height_of(texts)) * len(kinds)
    axes = canvas.panels(height, len(kinds), wide=wide, sharex=True, sharey=True)[:, 0]
    gaps, widths = (table[name][np.isfinite(table[name])] for name in ("gap", "width"))
    top = 1.08 * max(gaps.max(), widths.median() if len(widths) else 0, 1e-9)
    bottom = min(0, 1.08 * gaps.min())
    for plot, kind in zip(axes, kinds, strict=True):
        rows, lines = table[table["day_type"] == kind], []
        width = rows.groupby("day")["width"].first().clip(upper=2 * top)
        days = width.index if len(width) > 1 else width.index[0] + np.array([-0.5, 0.5])
        shade = {"facecolor": style.SHADE, "edgecolor": style.GREY, "lw": 0.6}
        plot.fill_between(days, -2 * top + bottom, np.resize(width, len(days)), **shade)
        for each in series:
            gap = rows[rows["name"] == each.name].groupby("day")["gap"].max()
            dot = "o" if len(gap) == 1 else ""
            lines += plot.plot(gap, marker=dot, label=each.label, **style.line(each.number))
        canvas.name_lines(plot, lines, texts)
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    if canvas.choices.scale == "log":
        largest = table.groupby(["name", "day_type", "day"])["gap"].max()
        style.value_axis(axes[0], "y", largest, "log")
        bottom = 0.9 * largest.min() if largest.min() > 1e-6 else bottom
    axes[0].set_ylim(bottom, top)
    style.day_axis(axes[-1], table["day"].max())
    if len(kinds) > 1:
        axes[-1].set_xlabel(axes[-1].get_xlabel().replace("Day", "Day of that kind"))
    gap = "Largest gap between reports\nand bid (share of days)"
    canvas.labels(
        y=("The window's statistic" if own_statistic else gap) + style.scale_note(axes[0], "y")
    )
    strays = table["name"][table["gap"] >= table["width"]].nunique()
    point = f"reports leave the window under {strays or 'none'} of {len(series)} strategies"
    if len(series) == 1:
        point = f"the EV's reports {'leave' if strays else 'stay inside'} the window"
    canvas.title(f"In this run, {point}{style.first_of(len(series), len(every))}")
    canvas.note("Grey: the window, which is the gap that the ISO allows.")
    canvas.caption(
        "The ISO checks that an EV's reported deadlines match the distribution that it bid. The "
        "grey window is the gap that it allows. Under the paper's rule, each day above it is fined."
    )
