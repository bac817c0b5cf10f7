"""Plots of an audit: the lie, its gain against the horizon, and what learners converge to."""

import numpy as np
import pandas as pd

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_LEARNERS = {"report-learner": ("Reports", "Day"), "bid-learner": ("Bids", "Contract")}
_FILLS = (style.BLUE, style.ORANGE, style.RED, style.GREEN, style.PINK, style.SKY)
_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---")
_MOST_KINDS = 7


def lie(canvas: Canvas, bids: pd.DataFrame, figures: pd.DataFrame) -> None:
    """The best bids found beside the truth, and the long-run lie's reports."""
    kinds = list(bids.groupby("day_type", sort=False))[:_MOST_KINDS]
    axes = canvas.panels(0.9 + 2.2 * len(kinds), len(kinds), 2, width_ratios=(5, 2), wide=True)
    gains = [f"{row.figure}: {style.number(row.value)} $/day" for row in figures[:2].itertuples()]
    series = {
        "truth": "The truth",
        "long_run_bid": f"Best bid; {gains[0]}",
        "finite_horizon_bid": f"Best bid; {gains[1]}",
    }
    for (kind, rows), (bars, reports) in zip(kinds, axes, strict=True):
        deadline, when = rows["deadline"], f" on {style.label(kind)}" if len(kinds) > 1 else ""
        for place, (column, colour) in enumerate(zip(series, (style.GREY, *_FILLS), strict=False)):
            bars.bar(
                deadline + 0.28 * (place - 1),
                rows[column],
                0.27,
                color=colour,
                label=series[column],
            )
        bars.set(xlabel="Deadline (0 is absent)", ylabel="Probability")
        bars.set_title(f"Bids{when}", loc="left")
        reports.plot(deadline, deadline, color=style.GREY, lw=1)
        occurs = rows[rows["truth"] > 0]
        size = 5 if len(rows) < 15 else 2.5
        reports.plot(occurs["deadline"], occurs["long_run_report"], "o", color=style.BLUE, ms=size)
        reports.set(xlabel="True deadline", ylabel="Reported deadline")
        reports.set_title("Long-run reports", loc="left")
        for axis in (bars.xaxis, reports.xaxis, reports.yaxis):
            axis.get_major_locator().set_params(integer=True)
    canvas.legend(*axes[0, 0].get_legend_handles_labels())
    canvas.title("The best lies found")


def horizons(canvas: Canvas, points: pd.DataFrame) -> None:
    """The window-rider's gain against the length of the contract, for each window."""
    axes = canvas.panels(3.4, wide=True)
    plot = axes[0, 0]
    for index, (window, rows) in enumerate(points.groupby("window", sort=False)):
        look = style.line(index + 1)
        plot.plot(rows["days"], rows["gain"], marker="os^"[index % 3], ms=4, label=window, **look)
        plot.vlines(
            rows["days"], rows["gain_ci_low"], rows["gain_ci_high"], color=look["color"], lw=1
        )
    style.log_axis(plot, "x")
    if (lengths := points["days"].unique()).size <= 10:
        plot.set_xticks(lengths)
    # An interval can be wide where fines are huge; it must not flatten the curves.
    top = points["gain"].max()
    plot.set_ylim(min(0, 1.15 * points["gain"].min()), 1.15 * top if top > 0 else None)
    plot.set(xlabel="Length of the contract (days)", ylabel="Gain over truthful ($/day)")
    plot.legend(title="Window", handlelength=3)
    canvas.title("What the window's slack is worth (lower bounds, with 95% intervals)")


def learning(canvas: Canvas, stages: pd.DataFrame) -> None:
    """The share of each choice as learning goes on, under each payment rule."""
    rules = list(stages["payments"].unique())
    axes = canvas.panels(4.6, len(_LEARNERS), len(rules), sharey=True, wide=True)
    for row, (learner, (title, unit)) in zip(axes, _LEARNERS.items(), strict=True):
        for plot, rule in zip(row, rules, strict=True):
            own = stages[(stages["learner"] == learner) & (stages["payments"] == rule)]
            steps = own["step"].unique()
            below = np.zeros(len(steps))
            for index, (choice, rows) in enumerate(own.groupby("choice", sort=False)):
                look = {"color": _FILLS[index], "hatch": _HATCHES[index], "edgecolor": "white"}
                shares = rows["share"].to_numpy()
                plot.bar(steps, shares, -steps[0], below, align="edge", label=choice, lw=0, **look)
                below = below + shares
            gain = own.groupby("step")["gain"].first().iloc[-2:].mean()
            plot.set_title(f"{rule}\n{style.number(round(gain, 9))} $/day", loc="left")
            plot.set(xlabel=unit, xlim=(0, steps[-1]), ylim=(0, 1), xticks=[0, steps[-1] // 2])
            plot.grid(False)
        row[0].set_ylabel(f"Share of {unit.lower()}s")
        row[-1].legend(title=title, loc="center left", bbox_to_anchor=(1, 0.5), alignment="left")
    canvas.title("What learners choose under each payment rule, and their final gain over truthful")
