"""Plots of an audit: the lie, its gain against the horizon, and what learners converge to."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from market_sim.analysis.numbers import figure
from market_sim.output.plots import clock, style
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
    gains = [
        f"{row['figure']}: {style.minus(figure(row['value'], (row['low'], row['high'])))} $/day"
        for row in figures[:2].to_dict("records")
    ]
    day = canvas.choices.clock
    series = {
        "truth": "The truth",
        "long_run_bid": f"Best bid for the long run\n{gains[0]}",
        "finite_horizon_bid": f"Best bid for the contract\n{gains[1]}",
    }
    for (kind, rows), plots in zip(kinds, axes.T, strict=True):
        for place, (column, name) in enumerate(series.items()):
            _distribution(plots[0], place, rows["deadline"], rows[column], name)
        plots[0].set_title(style.label(kind, 20) if len(kinds) > 1 else "")
        unit = clock.deadline_axis(plots[0], len(rows) - 1, day, 2 if kinds[1:] else 4)
        if misreports:
            own = rows[rows["truth"] > 0]
            plots[1].plot(rows["deadline"], rows["deadline"], color=style.GREY, lw=0.8)
            plots[1].plot(own["deadline"], own["long_run_report"], "o", color=style.BLUE, ms=3)
            plots[1].yaxis.set_major_locator(MaxNLocator("auto", integer=True))
            if day:
                places, times = day.ticks(len(rows) - 1, 4)
                plots[1].set_yticks(places, ["absent", *times[1:]])
    axes[0, 0].set_ylabel("Probability")
    if misreports:
        axes[1, 0].set_ylabel("Long-run report" + "\n(period)" * (day is None))
    canvas.labels(x=f"Deadline ({unit})")
    long_run, contract = (
        not np.allclose(bids[column], bids["truth"], atol=1e-6) for column in list(series)[1:]
    )
    point = {
        (False, False): "The best bid found is the truth",
        (False, True): "The best bid found is the truth in the long run, but not over a contract",
        (True, False): "In the long run, the best bid found is not the truth",
        (True, True): "The best bids found are not the truth",
    }[long_run, contract]
    canvas.title(point + style.first_of(len(kinds), len(every)))
    canvas.legend()
    reports = " Below is what it then reports for each true deadline." * misreports
    canvas.caption(
        "The EV's true chance of each deadline, beside the bids that earned it most. Where a bid "
        f"differs from the truth, that is the lie, and the key gives what it gains.{reports}"
    )


def _distribution(plot: Axes, place: int, at: pd.Series, chances: pd.Series, name: str) -> None:
    if len(at) <= _MOST_BARS:
        plot.bar(at + 0.28 * (place - 1), chances, 0.27, label=name, **_fill(place))
        return
    look = {"fill": True, "color": style.PALE} if place == 0 else style.line(place) | {"lw": 1.2}
    plot.stairs(chances, np.append(at, at.max() + 1) - 0.5, label=name, **look)


def horizons(canvas: Canvas, points: pd.DataFrame) -> None:
    """The window-rider's gain against the length of the contract, for each window."""
    windows, lines = canvas.choices.pick(points["window"].unique()), []
    points, plot = points[points["window"].isin([s.name for s in windows])], canvas.axes(2.7)
    for window, label, index in windows:
        rows = points[points["window"] == window].sort_values("days")
        look, marker = style.line(index + 1), style.MARKERS[index % len(style.MARKERS)]
        days = rows["days"] * 1.03 ** (index - (len(windows) - 1) / 2)  # so that no bar hides one
        lines += plot.plot(days, rows["gain"], marker=marker, ms=4, label=label, **look)
        plot.vlines(days, rows["gain_ci_low"], rows["gain_ci_high"], color=look["color"], lw=0.8)
    style.log_axis(plot, "x")
    if (lengths := points["days"].unique()).size <= 6:
        plot.set_xticks(lengths)
        plot.tick_params(axis="x", labelsize=7, labelrotation=30 * (lengths.size > 4))
    # An interval can be wide where fines are huge; it must not flatten the curves.
    top = points["gain"].max()
    below = -0.1 * abs(top) * bool((points["gain_ci_low"] < -1e-9).any())  # to show that it holds 0
    plot.set_ylim(min(below, 1.15 * points["gain"].min()), 1.15 * top if top > 1e-9 else None)
    plot.set_xlim(lengths.min() / 1.3, lengths.max() * 1.3)
    if below:
        plot.axhline(0, color=style.BLACK, lw=0.6)
    style.value_axis(plot, "y", points["gain"], canvas.choices.scale)
    plot.set_xlabel("Length of the contract (days)")
    plot.set_ylabel("Gain over the truth ($/day)" + style.scale_note(plot, "y"))
    canvas.name_lines(plot, lines, [canvas.side_label(each.label) for each in windows])
    ends = points.sort_values("days").groupby("window")["gain"].agg(["first", "last"])
    falls = bool((ends["last"] < 0.9 * ends["first"]).all()) and top > 1e-9
    canvas.title(
        "A lie gains less over a longer contract"
        if falls
        else "What a lie gains, by contract length"
    )
    canvas.note("A line for each window: lower bounds, with 95% intervals.")
    canvas.caption(
        "The gain of the best lie found that hides in the window's slack, for contracts of each "
        "length. A better lie may exist, so these are lower bounds."
    )


def learning(canvas: Canvas, stages: pd.DataFrame) -> None:
    """The share of each choice as learning goes on, with a row for each payment rule."""
    rules = canvas.choices.pick(stages["payments"].unique())
    axes = canvas.panels(1 + 0.75 * len(rules), len(rules), 2, sharex="col", sharey=True)
    for column, (learner, (what, unit)) in zip(axes.T, _LEARNERS.items(), strict=True):
        for plot, (rule, label, _) in zip(column, rules, strict=True):
            own = stages[(stages["learner"] == learner) & (stages["payments"] == rule)]
            steps = own["step"].unique()
            below = np.zeros(len(steps))
            for index, (choice, rows) in enumerate(own.groupby("choice", sort=False)):
                shares, name = rows["share"].to_numpy(), f"{what}: {choice}"
                plot.bar(steps, shares, -steps[0], below, align="edge", label=name, **_fill(index))
                below = below + shares
            gain = style.number(own.groupby("step")["gain"].first().iloc[-2:].mean())
            plot.set_title(f"{style.label(label, 14, 1)}: {gain}", loc="left", size=7.5, pad=2)
            plot.set(xlim=(0, steps[-1]), ylim=(0, 1), xticks=[0, steps[-1] // 2], yticks=[0, 1])
            plot.grid(False)
        column[-1].set_xlabel(f"{unit} (learning {what.lower()})")
    canvas.labels(y="Share of choices")
    bids = stages[stages["learner"] == "bid-learner"]
    last = bids[bids["step"] == bids["step"].max()].groupby("payments")["share"].first()
    honest = sum(last[each.name] > 0.5 for each in rules)  # the honest choice comes first
    canvas.title(f"A learner comes to bid honestly under {honest or 'none'} of {len(rules)} rules")
    canvas.legend(title="After each rule: the final gain over the truth, in $/day")
    canvas.caption(
        "Two learners try choices and keep those that pay: one its daily reports, the other its "
        "bid. Where pale blue fills a panel towards the right, that rule has taught honesty."
    )
