"""Plots of an audit: the lie, its gain against the horizon, and what learners converge to."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_LEARNERS = {"report-learner": ("Reports", "Day"), "bid-learner": ("Bids", "Contract")}
_FILLS = (
    (style.PALE, ""),
    (style.BLUE, "//////"),
    (style.DARK_RED, ""),
    (style.ORANGE, "....."),
    (style.GREEN, "xxxxx"),
    (style.PINK, "-----"),
)
_MOST_KINDS = 4
_MOST_BARS = 9


def _fill(index: int) -> dict[str, Any]:
    colour, hatch = _FILLS[index % len(_FILLS)]
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}


def lie(canvas: Canvas, bids: pd.DataFrame, figures: pd.DataFrame) -> None:
    """The best bids found beside the truth. Below, the long-run lie's reports, if false."""
    every = list(bids.groupby("day_type", sort=False))
    kinds, occurs = every[:_MOST_KINDS], bids[bids["truth"] > 0]
    misreports = bool((occurs["long_run_report"] - occurs["deadline"]).abs().gt(1e-9).any())
    layout: Any = {"sharex": True, "sharey": "row", "wide": len(kinds) > 2}
    axes = canvas.panels(2.3 + 1.2 * misreports, 1 + misreports, len(kinds), **layout)
    gains = [f"{row.figure}: {style.number(row.value)} $/day" for row in figures[:2].itertuples()]
    series = {
        "truth": "The truth",
        "long_run_bid": f"Best bid ({gains[0]})",
        "finite_horizon_bid": f"Best bid ({gains[1]})",
    }
    for (kind, rows), plots in zip(kinds, axes.T, strict=True):
        for place, (column, name) in enumerate(series.items()):
            _distribution(plots[0], place, rows["deadline"], rows[column], name)
        plots[0].set_title(style.label(kind, 20) if len(kinds) > 1 else "")
        plots[0].xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        if misreports:
            own = rows[rows["truth"] > 0]
            plots[1].plot(rows["deadline"], rows["deadline"], color=style.GREY, lw=0.8)
            plots[1].plot(own["deadline"], own["long_run_report"], "o", color=style.BLUE, ms=3)
            plots[1].yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes[0, 0].set_ylabel("Probability")
    if misreports:
        axes[1, 0].set_ylabel("Long-run report\n(period)")
    canvas.labels(x="Deadline (period; 0 is absent)")
    canvas.title(f"The best bids found{style.first_of(len(kinds), len(every))}")
    canvas.legend()


def _distribution(plot: Axes, place: int, at: pd.Series, chances: pd.Series, name: str) -> None:
    if len(at) <= _MOST_BARS:
        plot.bar(at + 0.28 * (place - 1), chances, 0.27, label=name, **_fill(place))
        return
    look = {"fill": True, "color": style.PALE} if place == 0 else style.line(place) | {"lw": 1.2}
    plot.stairs(chances, np.append(at, at.max() + 1) - 0.5, label=name, **look)


def horizons(canvas: Canvas, points: pd.DataFrame) -> None:
    """The window-rider's gain against the length of the contract, for each window."""
    plot, windows = canvas.axes(), list(points.groupby("window", sort=False))
    for index, (window, rows) in enumerate(windows):
        look, marker = style.line(index + 1), style.MARKERS[index % len(style.MARKERS)]
        days = rows["days"] * 1.03 ** (index - (len(windows) - 1) / 2)  # so that no bar hides one
        plot.plot(days, rows["gain"], marker=marker, ms=4, label=style.label(window), **look)
        plot.vlines(days, rows["gain_ci_low"], rows["gain_ci_high"], color=look["color"], lw=0.8)
    style.log_axis(plot, "x")
    if (lengths := points["days"].unique()).size <= 6:
        plot.set_xticks(lengths)
    # An interval can be wide where fines are huge; it must not flatten the curves.
    top = points["gain"].max()
    plot.set_ylim(min(0, 1.15 * points["gain"].min()), 1.15 * top if top > 1e-9 else None)
    plot.set(xlabel="Length of the contract (days)", ylabel="Gain over truthful ($/day)")
    canvas.title("What the window's slack is worth\n(lower bounds, with 95% intervals)")
    canvas.legend(title="Window")


def learning(canvas: Canvas, stages: pd.DataFrame) -> None:
    """The share of each choice as learning goes on, with a row for each payment rule."""
    rules = list(stages["payments"].unique())
    axes = canvas.panels(1 + 0.75 * len(rules), len(rules), 2, sharex="col", sharey=True)
    for column, (learner, (what, unit)) in zip(axes.T, _LEARNERS.items(), strict=True):
        for plot, rule in zip(column, rules, strict=True):
            own = stages[(stages["learner"] == learner) & (stages["payments"] == rule)]
            steps = own["step"].unique()
            below = np.zeros(len(steps))
            for index, (choice, rows) in enumerate(own.groupby("choice", sort=False)):
                shares, name = rows["share"].to_numpy(), f"{what}: {choice}"
                plot.bar(steps, shares, -steps[0], below, align="edge", label=name, **_fill(index))
                below = below + shares
            gain = style.number(own.groupby("step")["gain"].first().iloc[-2:].mean())
            plot.set_title(f"{style.label(rule, 14, 1)}: {gain}", loc="left", size=7.5, pad=2)
            plot.set(xlim=(0, steps[-1]), ylim=(0, 1), xticks=[0, steps[-1] // 2], yticks=[0, 1])
            plot.grid(False)
        column[-1].set_xlabel(f"{unit} (learning {what.lower()})")
    canvas.labels(y="Share of choices")
    canvas.title("What learners choose under each rule, and their final gain over truthful ($/day)")
    canvas.legend()
