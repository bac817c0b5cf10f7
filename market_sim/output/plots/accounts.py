"""Plots of the final accounts: each strategy's gain, and the parts of each one's utility."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from market_sim.analysis import numbers
from market_sim.analysis.numbers import ROUNDING
from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas
from market_sim.output.plots.choices import Series

_INCOME = {
    "parts_day_ahead": ("Day-ahead payment", style.PALE, ""),
    "parts_true_up": ("True-up", style.BLUE, "//////"),
    "parts_energy": ("Energy kept", style.GREEN, ""),
}
_COSTS = {
    "parts_penalty": ("Fines", style.DARK_RED, ""),
    "parts_missed_deadline": ("Missed deadlines", style.ORANGE, "....."),
}
_MOST_ROWS = 12


def earnings(table: pd.DataFrame) -> dict[str, str]:
    """Each row's utility, with the digits that the command's table gives it."""
    texts = {}
    for row in table.to_dict("records"):
        text = numbers.number(row["mean_utility"])
        if "gain" in row:
            bounds = row["gain_ci_low"], row["gain_ci_high"]
            text = numbers.earnings(row["mean_utility"], row["gain"], bounds)
        texts[row["name"]] = style.minus(text)
    return texts


def finding(strategies: pd.DataFrame, series: Sequence[Series], start: str = "") -> str:
    """How many of those drawn beat the truth, which is the first of `strategies`."""
    rows = strategies.iloc[[each.number for each in series if each.number]]
    winners = int((rows["gain_ci_low"] > ROUNDING).sum())
    if rows.empty:
        text = "what an EV earns by telling the truth"
    elif (rows["gain_ci_high"] < -ROUNDING).all():
        which = "this strategy earns" if len(rows) == 1 else f"all {len(rows)} strategies earn"
        text = f"{which} less than telling the truth"
    elif len(rows) == 1:
        text = f"this strategy {'beats' if winners else 'is not shown to beat'} telling the truth"
    elif winners:
        text = f"{winners} of {len(rows)} strategies beat{'s' * (winners == 1)} telling the truth"
    else:
        text = f"none of {len(rows)} strategies is shown to beat telling the truth"
    return start + text if start else text.replace(text[0], text[0].upper(), 1)


def gains(canvas: Canvas, strategies: pd.DataFrame) -> None:
    """Each strategy's gain over truthful. Ruinous losses get a panel and a scale of their own."""
    picked = canvas.choices.pick(strategies["name"], strategies.get("label", ()))
    series = [each for each in picked if each.number] or picked
    if canvas.choices.only is None:  # the order of the table
        series.sort(key=lambda each: -strategies["gain"].iloc[each.number])
    rows = strategies.iloc[[each.number for each in series]]
    rows = rows.assign(shown=[each.label for each in series])
    size = max(abs(strategies["mean_utility"].iloc[0]), rows["gain"].max())
    ruinous = (rows["gain"] < -3 * size) & (canvas.choices.scale is None)
    groups = [group for group in (rows[~ruinous], rows[ruinous]) if len(group)]
    wide, counts = canvas.needs_page(rows["shown"]), [len(group) for group in groups]
    height = 0.4 + 0.55 * len(groups) + 0.36 * len(rows)
    panels = canvas.panels(height, len(groups), wide=wide, height_ratios=counts)[:, 0]
    for plot, group in zip(panels, groups, strict=True):
        _gain_rows(plot, group, canvas.choices.scale)
        _name_rows(plot, [canvas.side_label(label, wide) for label in group["shown"]])
        plot.set_xlabel("Gain over the truth ($/day)" + style.scale_note(plot, "x"))
    if len(groups) > 1:
        panels[1].set_xlabel("Large losses, on a wider scale ($/day)")
    canvas.title(finding(strategies, series))
    canvas.note("Lines: 95% intervals. Fines count at their expected cost.")
    canvas.caption(
        "A strategy pays if its dot and its whole 95% interval lie to the right of zero. "
        "A hollow dot cannot be told from zero."
    )


def _gain_rows(plot: Axes, rows: pd.DataFrame, scale: str | None) -> None:
    gain, low, high = (_snapped(rows[name]) for name in ("gain", "gain_ci_low", "gain_ci_high"))
    places, shown = np.arange(len(rows)), np.concatenate([gain, low, high, [0]])
    unclear = np.array([numbers.unclear(ends) for ends in zip(low, high, strict=True)])
    fills = np.where(unclear, "white", style.BLUE).tolist()
    plot.scatter(gain, places, 18, fills, edgecolors=style.BLUE, zorder=5)
    shown = shown[np.isfinite(shown)]
    plot.update_datalim(np.column_stack([shown, 0 * shown]))
    plot.xaxis.set_major_locator(MaxNLocator(4))
    style.value_axis(plot, "x", [*gain, 0], scale)
    plot.margins(x=0.08)
    left, right = plot.set_xlim(plot.get_xlim())
    plot.hlines(places, np.clip(low, left, right), np.clip(high, left, right), style.BLUE, zorder=4)
    plot.axvline(0, color=style.BLACK, lw=0.8)
    for place, row in enumerate(rows.to_dict("records")):
        bounds = row["gain_ci_low"], row["gain_ci_high"]
        text = numbers.figure(row["gain"], bounds, 2, signed=True)
        text = f"cannot be told from zero: {text}" if unclear[place] else text
        at = float(np.clip(np.nan_to_num(row["gain"]), left, right))
        across = (plot.transScale + plot.transLimits).transform((at, 0))[0]
        side = "right" if across > 0.5 else "left"
        plot.annotate(
            style.minus(text),
            (at, place),
            (-3 if side == "left" else 3, 5),
            textcoords="offset points",
            ha=side,
            size=7,
            bbox={"color": "white", "pad": 0.3},
        ).set_in_layout(False)


def _name_rows(plot: Axes, names: Sequence[str]) -> None:
    plot.set_yticks(range(len(names)), names, size=7.5)
    plot.set_ylim(len(names) - 0.5, -0.7)
    plot.grid(False, axis="y")


def parts(canvas: Canvas, accounts: pd.DataFrame) -> None:
    """Income beside fines and missed deadlines. Those can be far larger, so each has its scale."""
    series, some = canvas.choices.pick(accounts["name"], accounts.get("label", ())), ""
    if len(series) > _MOST_ROWS and canvas.choices.only is None:  # no ruined EV is left out
        series.sort(key=lambda each: -accounts["mean_utility"].iloc[each.number])
        half = _MOST_ROWS // 2
        some = f" (the {half} highest and {half} lowest earners of {len(series):,})"
        series = series[:half] + series[-half:]
    rows = accounts.iloc[[each.number for each in series]]
    income, costs = (rows[list(kinds)].sum(axis=1) for kinds in (_INCOME, _COSTS))
    charged, wide = bool((costs.abs() > ROUNDING).any()), canvas.needs_page(s.label for s in series)
    height = 1.2 + 0.32 * len(rows)
    panels = canvas.panels(height, 1, 1 + charged, wide=wide, sharey=True)[0]
    _stacked(panels[0], rows, _INCOME, 1)
    panels[0].set_xlabel("Income ($/day)")
    if charged:
        _stacked(panels[1], rows, _COSTS, -1)
        panels[1].set_xlabel("Costs ($/day)")
        panels[1].tick_params(left=False)
        panels[1].grid(False, axis="y")
    earned = earnings(rows)
    _name_rows(panels[0], [f"{canvas.side_label(s.label, wide)}: {earned[s.name]}" for s in series])
    title = "No fine or missed deadline cuts into income"
    if charged:
        over = int((-costs > income).sum())
        title = f"Fines and missed deadlines outweigh income for {over or 'none'} of {len(rows)}"
    canvas.title(title + some)
    canvas.legend(title="After each name: income less costs, in $/day")
    scales = " Fines and missed deadlines can be far larger, so they have a scale of their own."
    canvas.caption("The bars show what each one's earnings are made of." + scales * charged)


def _stacked(
    plot: Axes, rows: pd.DataFrame, kinds: dict[str, tuple[str, str, str]], sign: int
) -> None:
    places, (right, left) = np.arange(len(rows)), np.zeros((2, len(rows)))
    values = sign * np.array([_snapped(rows[column]) for column in kinds])
    longest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    for (name, colour, hatch), own in zip(kinds.values(), values, strict=True):
        lengths = np.clip(np.nan_to_num(own), -longest, longest)
        label = name if np.abs(lengths).max() > 0.002 * longest else None  # else it cannot be seen
        starts = np.where(lengths >= 0, right, left)
        look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "lw": 0}
        plot.barh(places, lengths, 0.6, starts, label=label, **look)
        right, left = right + np.maximum(lengths, 0), left + np.minimum(lengths, 0)
    for place, end, total in zip(places, right, values.sum(axis=0), strict=True):
        text = style.minus(numbers.number(total)) if abs(total) < 1e6 else style.number(total)
        plot.annotate(text, (end, place), (3, 0), textcoords="offset points", va="center", size=7)
    plot.axvline(0, color=style.BLACK, lw=0.8)
    plot.set_xlim(1.05 * left.min(), right.max() + 0.45 * max(right.max() - left.min(), longest))
    plot.xaxis.set_major_locator(MaxNLocator(3))
    plot.xaxis.set_major_formatter(style.number)


def _snapped(values: pd.Series) -> np.ndarray:
    return np.where(values.abs() < ROUNDING, 0.0, values)
