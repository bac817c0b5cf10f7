"""Plots of what EVs earn: over time, against truthful, and by part."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas
from market_sim.simulation.ledger import PARTS

_PART_TITLES = ("Day-ahead", "True-up", "Fines", "Energy kept", "Missed\ndeadlines", "Utility")
_MOST_ROWS = 20
_ROUNDING = 1e-9


def running_utility(canvas: Canvas, running: pd.DataFrame) -> None:
    """Mean utility so far. Where some series dwarf the rest, a close-up goes on top."""
    series = list(running.groupby("name", sort=False))
    finals = np.array([rows["mean_utility"].iloc[-1] for _, rows in series])
    reach = 10 * max(abs(finals[0]), 1e-3 * np.abs(finals).max() * (finals[0] == 0))
    near = np.abs(finals) <= reach
    split = not near.all()
    axes = canvas.panels(5.2 if split else 3.6, 1 + split, sharex=True, wide=True)
    top, whole = axes[0, 0], axes[-1, 0]
    handles = [_draw(whole, index, rows) for index, (_, rows) in enumerate(series)]
    if split:
        for index, (_, rows) in enumerate(series):
            _draw(top, index, rows)
        shown = pd.concat([rows for (_, rows), close in zip(series, near, strict=True) if close])
        settled = shown[shown["day"] >= shown["day"].max() / 20]["mean_utility"]
        # A lie that pays until it is caught must stay in view.
        early = running["mean_utility"][running["day"] >= running["day"].max() / 100].max()
        settled = np.append(settled, min(early, reach))
        margin = max(0.2 * np.ptp(settled), 0.15 * abs(finals[0]), 1e-9)
        top.set_ylim(settled.min() - margin, settled.max() + margin)
        top.set_title(f"Close-up around {style.label(series[0][0])}", loc="left")
        whole.set_title("All, on a signed logarithmic scale", loc="left")
        style.signed_log_axis(whole, "y", finals)
    elif np.ptp(running["mean_utility"]) < 1e-6 * abs(finals[0]):  # only rounding would show
        whole.set_ylim(sorted((0, 1.5 * finals[0])))
    if running["day"].max() > 30:
        style.log_axis(whole, "x")
    whole.set_xlabel("Day")
    whole.margins(x=0)
    canvas.labels(y="Mean utility so far ($/day)")
    bands = " (mean of runs; bands hold the middle 90%)" if "p05" in running else ""
    canvas.title(f"Long-run utility{bands}")
    names = [style.label(name) for name, _ in series]
    canvas.legend(handles, names, handlelength=3)


def _draw(axes: Axes, index: int, rows: pd.DataFrame) -> Line2D:
    look = style.line(index)
    if "p05" in rows:
        axes.fill_between(
            rows["day"], rows["p05"], rows["p95"], color=look["color"], alpha=0.15, lw=0
        )
    marker = "o" if len(rows) == 1 else None
    width = 2.6 if index == 0 else 1.5  # the first stays visible under those that equal it
    return axes.plot(rows["day"], rows["mean_utility"], lw=width, marker=marker, **look)[0]


def gains(canvas: Canvas, strategies: pd.DataFrame, runs: pd.DataFrame) -> None:
    """Each strategy's gain over truthful, with its interval and how often it was fined."""
    rows = strategies.iloc[1:] if len(strategies) > 1 else strategies
    axes = canvas.panels(1.2 + 0.36 * len(rows), wide=True)
    plot, places = axes[0, 0], np.arange(len(rows))
    gain = _snapped(rows["gain"])
    plot.axvline(0, color=style.BLACK, lw=0.8)
    plot.hlines(places, rows["gain_ci_low"], rows["gain_ci_high"], color=style.BLUE, lw=2)
    plot.plot(gain, places, "o", color=style.BLUE, ms=5)
    scale = ""
    if style.spans_magnitudes(gain):
        style.signed_log_axis(plot, "x", gain)
        scale = "; signed logarithmic scale"
    plot.margins(x=0.08)
    plot.set_yticks(places, [style.label(name) for name in rows["name"]])
    plot.set_ylim(len(rows) - 0.5, -0.5)
    notes = plot.secondary_yaxis("right")
    count = runs["replication"].nunique()
    texts = zip(gain, rows["fined_runs"], strict=True)
    notes.set_yticks(places, [f"{style.number(g)}   (fined in {n} of {count})" for g, n in texts])
    notes.tick_params(length=0)
    notes.spines["right"].set_visible(False)
    plot.set_xlabel(f"Gain over truthful ($/day{scale})")
    canvas.title("Gain over truthful, with 95% intervals")


def utility_parts(canvas: Canvas, accounts: pd.DataFrame) -> None:
    """One panel for each part, on its own scale, so that a huge fine hides nothing."""
    rows = accounts.head(_MOST_ROWS)
    columns = [*(f"parts_{part}" for part in PARTS), "mean_utility"]
    axes = canvas.panels(1.3 + 0.42 * len(rows), 1, len(columns), sharey=True, wide=True)
    places = np.arange(len(rows))
    for plot, column, title in zip(axes[0], columns, _PART_TITLES, strict=True):
        values = _snapped(rows[column])
        plot.barh(places + 0.17, values, 0.3, color=np.where(values < 0, style.RED, style.BLUE))
        for place, value in zip(places, values, strict=True):
            plot.text(0, place - 0.17, style.number(value), ha="center", va="center", size=8)
        limit = 1.05 * np.abs(values).max() or 1
        plot.vlines(0 * places, places, places + 0.34, color=style.BLACK, lw=0.6)
        plot.set(xlim=(-limit, limit), xticks=[], title=title, facecolor="#f6f6f6")
        plot.grid(False)
        plot.tick_params(length=0)
        plot.spines[:].set_visible(False)
    axes[0, 0].set_yticks(places, [style.label(name, 24) for name in rows["name"]])
    axes[0, 0].set_ylim(len(rows) - 0.5, -0.5)
    first = f"; the first {len(rows)} of {len(accounts):,}" if len(accounts) > len(rows) else ""
    canvas.title(f"Utility by part ($/day; each column has its own scale{first})")


def _snapped(values: pd.Series) -> np.ndarray:
    return np.where(values.abs() < _ROUNDING, 0.0, values)
