"""Plots of what EVs earn: over time, against truthful, and by part."""

import math
from collections.abc import Sized

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market_sim.output import wording
from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_PART_TITLES = {
    "parts_day_ahead": "Day-\nahead",
    "parts_true_up": "True-up",
    "parts_penalty": "Fines",
    "parts_energy": "Energy",
    "parts_missed_deadline": "Missed\ndeadline",
    "mean_utility": "Utility\n(sum)",
}
_MOST_ROWS = 12
_MOST_LINES = 12
_TAIL = 0.55  # the most height that a logarithmic tail takes, as a share of the linear part's


def running_utility(canvas: Canvas, running: pd.DataFrame, fleet: Sized = ()) -> None:
    """Mean utility so far. Where some series dwarf the rest, the scale gives way to hold them."""
    every = list(running.groupby("name", sort=False))
    series, plot = every[:_MOST_LINES], canvas.axes(2.7)
    lines, names = [], []
    for index, (name, rows) in enumerate(series):
        names.append(f"{style.label(name, 40)}: {style.number(rows['mean_utility'].iloc[-1])}")
        look = style.marked_line(index, len(series), len(rows))
        lines += plot.plot(rows["day"], rows["mean_utility"], label=str(name), **look)
    style.day_axis(plot, running["day"].max())
    _utility_axis(plot, pd.concat([rows for _, rows in series]))
    plot.set_ylabel("Mean utility so far ($/day)")
    runs = ", mean of the runs" * ("p05" in running)
    some = f" ({len(series)} of {len(fleet):,} EVs)" * (len(series) < len(fleet))
    canvas.title(f"Utility over time{runs}{some or style.first_of(len(series), len(every))}")
    canvas.legend(lines, names, title=f"On day {running['day'].max():,}")


def _utility_axis(plot: Axes, running: pd.DataFrame) -> None:
    running = running[np.isfinite(running["mean_utility"])]
    if running.empty:
        return
    utility, share = running["mean_utility"], running["day"] / running["day"].max()
    finals = running.groupby("name", sort=False)["mean_utility"].transform("last")
    best, sizes, peak = finals.max(), finals.abs(), utility.max()
    ruined = peak > wording.ROUNDING and best < -20 * peak  # every series, after a good start
    best = peak if ruined else best
    size = abs(best) if abs(best) > wording.ROUNDING else sizes[sizes > wording.ROUNDING].min()
    size = 1.0 if math.isnan(size) else size
    settled = utility[(finals >= best - 2 * size) & (share >= min(0.1, share.max()))]
    settled = np.array([0, peak]) if ruined else settled
    # A lie that pays until it is caught stays in the linear part.
    low, high = settled.min(), max(settled.max(), min(utility[share >= 0.02].max(), best + size))
    margin = max(0.15 * (high - low), 0.1 * size)
    low, high = low - margin, high + margin
    if np.ptp(utility.to_numpy()) <= 4 * (high - low):
        plot.set_ylim(min(low, utility.min() - margin), max(high, utility.max() + margin))
        plot.yaxis.set_major_formatter(FuncFormatter(_tick))
    else:
        _logarithmic_beyond(plot, low, high, utility.min(), utility.max())


def _tick(value: float, _position: object = None) -> str:
    return style.number(value) if abs(value) >= 1e6 else wording.decimal(value, 5)


def _logarithmic_beyond(plot: Axes, low: float, high: float, least: float, most: float) -> None:
    """Linear from `low` to `high`. Beyond, where it is shaded, the distance is logarithmic."""
    span = high - low
    reach = math.log1p(max(low - least, most - high) / (span / 4))
    knee = span * min(0.25, _TAIL / reach)

    def forward(y: np.ndarray) -> np.ndarray:
        beyond = y - np.clip(y, low, high)
        return np.clip(y, low, high) + np.sign(beyond) * knee * np.log1p(np.abs(beyond) / knee)

    def inverse(z: np.ndarray) -> np.ndarray:
        beyond = z - np.clip(z, low, high)
        far = knee * np.expm1(np.minimum(abs(beyond) / knee, 700))
        return np.clip(z, low, high) + np.sign(beyond) * far

    ends = forward(np.array([min(least, low), max(most, high)]))
    height = float(np.ptp(ends))
    bottom, top = inverse(ends + 0.03 * height * np.array([-1.0 * (least < low), most > high]))
    ticks = [tick for tick in MaxNLocator(4).tick_values(low, high) if low <= tick <= high]
    powers = 10.0 ** np.arange(math.floor(math.log10(span)), math.log10(top - bottom) + 1)
    for tick in (0.0, *-powers[::-1], *powers[::-1]):
        room = np.abs(forward(np.array(ticks)) - forward(np.array(tick))).min() > 0.075 * height
        if room and bottom <= tick <= top and not low <= tick <= high:
            ticks.append(tick)
    plot.set_yscale("function", functions=(forward, inverse))
    plot.set_yticks(sorted(ticks))
    plot.yaxis.set_major_formatter(
        FuncFormatter(lambda y, _: _tick(y) if low <= y <= high else style.power(y))
    )
    plot.set_ylim(bottom, top)
    for edge, end in ((low, bottom), (high, top)):
        plot.axhspan(edge, end, color=style.SHADE, lw=0, zorder=0)
    plot.set_title("Shaded: logarithmic scale", loc="right", size=7, color=style.GREY, pad=2)


def gains(canvas: Canvas, strategies: pd.DataFrame, runs: pd.DataFrame) -> None:
    """Each strategy's gain over truthful, with its interval and how often it was fined."""
    rows = strategies.iloc[1:] if len(strategies) > 1 else strategies
    plot, places = canvas.axes(1.0 + 0.34 * len(rows)), np.arange(len(rows))
    gain, low, high = (_snapped(rows[name]) for name in ("gain", "gain_ci_low", "gain_ci_high"))
    plot.plot(gain, places, "o", color=style.BLUE, ms=4, zorder=5)
    shown = np.concatenate([gain, low, high, [0]])
    shown = shown[np.isfinite(shown)]
    plot.update_datalim(np.column_stack([shown, 0 * shown]))
    scale = ""
    if style.spans_magnitudes(gain):
        style.signed_log_axis(plot, "x", gain)
        scale = "\nsigned logarithmic scale"
    plot.margins(x=0.08)
    left, right = plot.set_xlim(plot.get_xlim())
    plot.hlines(places, np.clip(low, left, right), np.clip(high, left, right), style.BLUE, zorder=4)
    plot.axvline(0, color=style.BLACK, lw=0.8)
    plot.set_yticks(places, [style.label(name, 18, 3) for name in rows["name"]], size=7.5)
    plot.set_ylim(len(rows) - 0.5, -0.7)
    shares = rows.get("fined_share", rows["fined_runs"] / runs["replication"].nunique())
    for place, value, share in zip(places, gain, shares, strict=True):
        text = style.number(
            value
        ) + f"; {wording.decimal(100 * share, 2 + (share > 0.99))}% of runs fined" * bool(share)
        across = (plot.transScale + plot.transLimits).transform((value, 0))[0]
        side = "right" if across > 0.5 else "left"
        plot.annotate(
            text,
            (float(np.clip(np.nan_to_num(value), left, right)), place),
            (-3 if side == "left" else 3, 5),
            textcoords="offset points",
            ha=side,
            size=7,
            bbox={"color": "white", "pad": 0.3},
        ).set_in_layout(False)
    plot.grid(False, axis="y")
    plot.set_xlabel(f"Gain over truthful ($/day){scale}")
    canvas.title("Which strategies pay, with 95% intervals")


def utility_parts(canvas: Canvas, accounts: pd.DataFrame) -> None:
    """A table of the parts, each number with a bar. All bars have one scale."""
    rows, some = accounts, ""
    if len(accounts) > _MOST_ROWS:  # the extremes, so that no ruined EV is left out
        ranked, half = (
            accounts.sort_values("mean_utility", ascending=False, kind="stable"),
            _MOST_ROWS // 2,
        )
        rows = pd.concat([ranked.head(half), ranked.tail(half)])
        some = f"\n(the {half} highest and {half} lowest of {len(accounts):,})"
    columns = [*rows.filter(regex="^parts_"), "mean_utility"]
    plot = canvas.axes(0.75 + 0.4 * len(rows))
    values = np.column_stack([_snapped(rows[column]) for column in columns])
    longest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    lengths = 0.46 * np.clip(np.nan_to_num(values / longest), -1, 1)
    places = max(4, 2 - math.floor(math.log10(longest)))
    least = 0.5 / 10**places
    down, across = np.indices(values.shape).reshape(2, -1)
    colours = np.where(values.ravel() < 0, style.RED, style.BLUE)
    plot.barh(down + 0.3, lengths.ravel(), 0.2, across, color=colours, lw=0)
    plot.vlines(across, down + 0.17, down + 0.43, color=style.BLACK, lw=0.5)
    for row, column, value in zip(down, across, values.flat, strict=True):
        text = "≈0" if 0 < abs(value) < least else style.number(round(value, places))
        plot.text(column, row + 0.02, text, ha="center", va="center", size=7)
    for row, name in enumerate(rows["name"]):
        plot.axhspan(row - 0.47, row - 0.17, color=style.SHADE, lw=0)
        text = style.label(name, 52, 1)
        plot.text(-0.47, row - 0.31, text, va="center", size=7.5).set_in_layout(False)
    titles = [_PART_TITLES.get(name, name[6:].capitalize()) for name in columns]
    plot.set_xticks(range(len(columns)), titles, size=7.5)
    plot.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    plot.tick_params(length=0, labeltop=True, labelbottom=False)
    plot.set_xlabel(f"$/day; the longest bar is {style.number(longest)}")
    plot.grid(False)
    plot.spines[:].set_visible(False)
    canvas.title(f"Where utility comes from{some}")


def _snapped(values: pd.Series) -> np.ndarray:
    return np.where(values.abs() < wording.ROUNDING, 0.0, values)
