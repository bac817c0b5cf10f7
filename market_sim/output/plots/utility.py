"""The long-run figure: what each strategy or EV has earned a day, as the days go by."""

import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from market_sim.analysis.numbers import ROUNDING, number
from market_sim.output.plots import accounts, line_labels, style
from market_sim.output.plots.canvas import Canvas
from market_sim.output.plots.choices import Series
from strategies.words import counted

_MOST_LINES = 12
_MOST_LEADS = 3
_Y_LABEL = "Mean earnings so far ($/day)"

Paths = Mapping[str, pd.DataFrame]  # by name: day, value, and for several runs p05 and p95


def by_strategy(
    canvas: Canvas, running: pd.DataFrame, strategies: pd.DataFrame, runs: pd.DataFrame
) -> None:
    """Each strategy's expected utility so far, which ends on the figure in the table."""
    every = canvas.choices.pick(strategies["name"], strategies.get("label", ()))
    series, expected = every[:_MOST_LINES], "expected_utility" in running
    paths = _paths(running, "expected_utility" if expected else "mean_utility")
    days = counted(running["day"].max(), "day")
    scores = strategies.set_index("name", drop=False)
    leads = _leads(series, paths, scores) if expected else {}
    earned = accounts.earnings(strategies) if expected else _last_values(paths)
    lines = _draw(canvas, series, paths, earned, leads)
    for line in lines.get(strategies["name"].iloc[0], ()):
        line.set_linewidth(2.2)

    title = accounts.finding(strategies, series, f"Over {days}, ")
    if leads and not (scores["gain_ci_low"] > ROUNDING).any():
        honest = paths[strategies["name"].iloc[0]]
        title = "Honest pay is steady. " * _steady(pd.concat([honest["p05"], honest["p95"]]))
        title += "A lie can be ahead for a while, and then the fines sink it"
    canvas.title(title + style.first_of(len(series), len(every)))
    played = counted(runs["replication"].nunique(), "run")
    what = "expected earnings of one EV" if expected else "the mean of the runs"
    key = f"Lines: {what}. Numbers: $/day over all {days}. Bands: the middle 90% of {played}."
    if leads:
        key += " Rare early fines pull a line down before most runs are fined."
    canvas.note(key)
    canvas.caption(
        "Each line is what one EV has earned a day so far, after fines, if it keeps to that "
        "strategy. A strategy pays for as long as its line is above that of the truth."
    )


def by_ev(canvas: Canvas, running: pd.DataFrame, evs: Sized) -> None:
    """The watched EVs' mean utility so far, in one run."""
    series = canvas.choices.pick(running["name"].unique())[:_MOST_LINES]
    paths = _paths(running, "mean_utility")
    earned = _last_values(paths)
    _draw(canvas, series, paths, earned, {})
    ranked = sorted(series, key=lambda each: paths[each.name]["value"].iloc[-1])
    ends = " to ".join(dict.fromkeys(earned[each.name] for each in (ranked[0], ranked[-1])))
    who = "the EV earns" if len(series) == 1 else "the EVs earn"
    some = f" ({len(series)} of {len(evs):,} EVs)" * (len(series) < len(evs))
    canvas.title(f"Over {counted(running['day'].max(), 'day')}, {who} {ends} $/day{some}")
    canvas.caption(
        "Each line is what an EV has earned a day so far, in this one run. A sharp fall is a fine "
        "or a missed deadline."
    )


def _paths(running: pd.DataFrame, column: str) -> Paths:
    named = running.assign(value=running[column]).groupby("name", sort=False)
    return {str(name): rows for name, rows in named}


def _last_values(paths: Paths) -> dict[str, str]:
    return {name: style.minus(number(rows["value"].iloc[-1])) for name, rows in paths.items()}


def _steady(values: pd.Series) -> bool:
    return bool(np.ptp(values.to_numpy()) <= 0.01 * abs(values.iloc[-1]))


def _leads(series: Sequence[Series], paths: Paths, scores: pd.DataFrame) -> dict[str, int]:
    """The last day ahead of each that surely gains before fines, and loses after them."""
    honest, leads = paths[scores["name"].iloc[0]], {}
    sunk = (scores["gain_before_fines_ci_low"] > ROUNDING) & (scores["gain_ci_high"] < -ROUNDING)
    for each in series:
        ahead = paths[each.name]["value"].to_numpy() > honest["value"].to_numpy()
        if sunk[each.name] and ahead.any():
            leads[each.name] = int(honest["day"][ahead].iloc[-1])
    return leads


def _draw(
    canvas: Canvas,
    series: Sequence[Series],
    paths: Paths,
    earned: Mapping[str, str],
    leads: Mapping[str, int],
) -> dict[str, list[Line2D]]:
    """One panel, or where some are ruined, a close view of income above a panel of the losses."""
    rows = pd.concat([paths[each.name] for each in series])
    finite = rows[np.isfinite(rows["value"])]
    scale, wide = canvas.choices.scale, canvas.needs_page(each.label for each in series)
    close = _close_view(finite) if scale is None and len(finite) else None
    texts = {s.name: f"{canvas.side_label(s.label, wide)}: {earned[s.name]}" for s in series}
    groups = [list(series)]
    if close:
        below = [each for each in series if not paths[each.name]["value"].iloc[-1] >= close[0]]
        groups = [[each for each in series if each not in below], below]
    heights = [
        max(least, canvas.height_of(texts[each.name] for each in group))
        for least, group in zip((2.0, 1.2), groups, strict=False)
    ]
    layout: dict[str, Any] = {"sharex": True, "height_ratios": heights}
    panels = canvas.panels(sum(heights) + 1.1, len(groups), wide=wide, **layout)[:, 0]

    lines: dict[str, list[Line2D]] = {each.name: [] for each in series}
    for plot, group in zip(panels, groups, strict=True):
        for each in series:  # in the close view, the band of a ruined one would fill the panel
            banded = each in group or plot is panels[-1]
            lines[each.name].append(_line(plot, each, paths[each.name], banded))
    style.day_axis(panels[-1], rows["day"].max())
    if close:
        low, high, size = close
        panels[0].set_ylim(low, high + 0.06 * (high - low) * bool(leads))
        panels[0].set_ylabel(_Y_LABEL.replace(" (", "\n("))
        _loss_axis(panels[1], size, finite)
        _note_leads(canvas, panels[0], [s for s in series if s.name in leads], lines, leads)
    else:
        style.value_axis(panels[0], "y", finite["value"], scale)
        panels[0].set_ylabel(_Y_LABEL + style.scale_note(panels[0], "y"))
        if len(finite) and scale != "log" and _steady(finite["value"]):  # or rounding fills it
            reach = 0.1 * abs(middle := finite["value"].iloc[-1]) or 1
            low, high = panels[0].get_ylim()
            panels[0].set_ylim(min(low, middle - reach), max(high, middle + reach))
    for i, (plot, group) in enumerate(zip(panels, groups, strict=True)):
        canvas.name_lines(plot, [lines[s.name][i] for s in group], [texts[s.name] for s in group])
    return lines


def _line(plot: Axes, each: Series, rows: pd.DataFrame, banded: bool) -> Line2D:
    look = style.line(each.number)
    if banded and "p05" in rows:
        style.band(plot, rows["day"], rows["p05"], rows["p95"], look["color"])
    dot: dict[str, Any] = {"marker": "o", "markersize": 3} if len(rows) == 1 else {}
    return plot.plot(rows["day"], rows["value"], label=each.label, **look, **dot)[0]


def _close_view(rows: pd.DataFrame) -> tuple[float, float, float] | None:
    """The limits that hold ordinary incomes, and their size. None if no loss dwarfs them."""
    value = rows["value"]
    finals = rows.groupby("name", sort=False)["value"].transform("last")
    best, peak = finals.max(), value.max()
    if peak > ROUNDING and best < -20 * peak:  # all are ruined, after a good start
        size, low, high = peak, 0.0, peak
    else:
        size = abs(best) if abs(best) > ROUNDING else finals.abs()[finals.abs() > ROUNDING].min()
        solvent = finals >= best - 3 * size
        settled = value[solvent & (rows["day"] >= 0.1 * rows["day"].max())]
        if settled.empty:
            return None
        # The first days are noisy, so they may widen the view only so far.
        low = min(settled.min(), max(value[solvent].min(), settled.min() - size))
        high = max(settled.max(), min(peak, settled.max() + size))
    margin = max(0.12 * (high - low), 0.05 * size)
    dwarfed = value.min() < -2 * size and peak - value.min() > 4 * (high - low + 2 * margin)
    return (low - margin, high + margin, size) if dwarfed else None


def _loss_axis(plot: Axes, size: float, rows: pd.DataFrame) -> None:
    """Logarithmic throughout: the linear part of Matplotlib's signed scale lies above the panel."""
    least = 10.0 ** math.floor(math.log10(size))
    style.signed_log_axis(plot, "y", [least, rows["value"].min()])
    plot.set_ylim(2 * rows["value"].min(), -least)
    plot.set_ylabel("Mean earnings, if negative\n($/day, logarithmic)")


def _note_leads(
    canvas: Canvas,
    plot: Axes,
    series: Sequence[Series],
    lines: Mapping[str, Sequence[Line2D]],
    leads: Mapping[str, int],
) -> None:
    """Write on each line that falls out of the panel how long it was ahead."""
    low, high = plot.get_ylim()
    taken: list[float] = []
    for each in sorted(series, key=lambda each: leads[each.name])[-_MOST_LEADS:]:
        line, day = lines[each.name][0], leads[each.name]
        days, values = np.asarray(line.get_xydata()).T
        level = float(np.median(values[days <= day]))
        if level > high or any(abs(level - other) < 0.08 * (high - low) for other in taken):
            continue
        room = min([high, *(other for other in taken if other > level)]) - level
        taken.append(level)
        until = (
            f"leads for ≈{counted(int(float(f'{day:.2g}')), 'day')}"  # not every day is recorded
        )
        text = style.label(f"{each.label}: {until}", canvas.letters(0.265), 3)
        if text.count("\n") > (room > 0.14 * (high - low)):  # its colour names it too
            text = until.capitalize()
        look: dict[str, Any] = {"size": 7, "color": line_labels.ink(line), "va": "bottom"}
        note = plot.annotate(text, (1, level), (3, 2), textcoords="offset points", **look)
        note.set_in_layout(False)
