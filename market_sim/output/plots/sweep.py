"""A sweep's lines and heat maps, from its table of means."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market_sim.analysis.numbers import ROUNDING
from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas
from market_sim.output.wording import heading
from market_sim.runtime.errors import InputError

_MOST_PANELS = 12
_MOST_LINES = 12
_MOST_NAMED_LINES = 6  # more get a legend
_MOST_TICKS = 8


def figures(means: pd.DataFrame) -> dict[str, tuple[Any, ...]]:
    """The first numeric axis runs along the bottom, the next makes lines, and the rest panels."""
    figures = {}
    names = list(means.columns[: means.columns.get_loc("value")])
    for value, rows in means.groupby("value", sort=False):
        if value == "gain" and "strategy" in names and rows["strategy"].nunique() > 1:
            rows = rows[rows["strategy"] != "truthful"]  # 0 by definition
        axes = [name for name in names if rows[name].nunique() > 1] or names[:1]
        if not axes:
            rows, axes = rows.assign(seed="mean over seeds"), ["seed"]
        x = next((name for name in axes if _is_numeric(rows[name])), axes[0])
        others = [name for name in axes if name != x]
        stem = re.sub(r"\W", "_", str(value))
        figures[f"{stem}-lines"] = (lines, rows, x, others)
        if others:
            figures[f"{stem}-heatmap"] = (heat_map, rows, x, others)
    return figures


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and bool(np.isfinite(column).all())


def _name(rows: pd.DataFrame) -> str:
    return heading(rows["value"].iloc[0])


def _text(label: Any, width: int = 28, lines: int = 2) -> str:
    return style.label(f"{label:.6g}" if isinstance(label, float) else label, width, lines)


def _columns(panels: int) -> int:
    """Up to six panels fit a column of a paper, and more take the page."""
    return 1 if panels <= 3 else 2 if panels <= 6 else 4


def _panels(
    canvas: Canvas, rows: pd.DataFrame, by: list[str], title: str, height: float
) -> list[tuple[Axes, pd.DataFrame]]:
    groups: list[Any] = list(rows.groupby(by, sort=False)) if by else [((), rows)]
    shown = groups[:_MOST_PANELS]
    columns = _columns(len(shown))
    tiers = -(-len(shown) // columns)
    axes = canvas.panels(0.9 + height * tiers, tiers, columns, sharey=True, wide=columns > 2)
    for plot in axes.flat[len(shown) :]:
        plot.remove()
    for plot, (point, _) in zip(axes.flat, shown, strict=False):
        pairs = zip(by, point, strict=True)
        plot.set_title(
            "\n".join(_text(f"{heading(k)}: {v}", 48 if columns == 1 else 24) for k, v in pairs)
        )
    if len(shown) < len(groups):
        title += f"\nThe first {len(shown)} of {len(groups):,} panels"
    canvas.title(title)
    return [(plot, own) for plot, (_, own) in zip(axes.flat, shown, strict=False)]


def _ticks(plot: Axes, which: str, labels: list[Any], room: int) -> None:
    places = range(0, len(labels), -(-len(labels) // (_MOST_TICKS * (1 + (which == "y")))))
    texts = [_text(labels[place], 18) for place in places]
    crowded = which == "x" and len(texts) * (1 + max(map(len, texts))) > room
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    getattr(plot, f"set_{which}ticks")(places, texts, **slant)


def _scale(canvas: Canvas, values: pd.Series) -> str:
    """Unasked, it is logarithmic only where huge values, like fines, would flatten the rest."""
    return canvas.choices.scale or ("log" if style.spans_magnitudes(values, 1000) else "linear")


def _chosen(canvas: Canvas, rows: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """`only` and `labels` apply to the first axis of names, or else to the one that makes lines."""
    if canvas.choices.only is None and canvas.choices.labels is None:
        return rows
    axis = next((name for name in axes if not _is_numeric(rows[name])), axes[:2][-1])
    names = rows[axis].map(lambda value: f"{value:.6g}" if isinstance(value, float) else str(value))
    series = canvas.choices.pick(names)
    if len({each.label for each in series}) < len(series):
        raise InputError("labels gives two of the sweep's values one name; make them differ")
    if canvas.choices.labels is None:
        return pd.concat([rows[names == each.name] for each in series])
    return pd.concat([rows[names == each.name].assign(**{axis: each.label}) for each in series])


def lines(canvas: Canvas, rows: pd.DataFrame, x: str, others: list[str]) -> None:
    rows = _chosen(canvas, rows, [x, *others])
    series = list(rows[others[0]].unique()) if others else [None]
    notes = [f"mean of {rows['seeds'].max():,} seeds"] * bool(rows["seeds"].max() > 1)
    notes += ["95% intervals"] * bool((rows["high"] - rows["low"] > 1e-9).any())
    if len(series) > _MOST_LINES:
        notes.append(f"{_MOST_LINES} of {len(series):,} lines")
        series = [series[i] for i in np.linspace(0, len(series) - 1, _MOST_LINES).astype(int)]
    title = _finding(rows, x, others) + f"\n({'; '.join(notes)})" * bool(notes)
    panels = _panels(canvas, rows, others[1:], title, 1.6)
    numeric, labels = _is_numeric(rows[x]), list(rows[x].unique())
    handles = {}
    for plot, own in panels:
        for index, label in enumerate(series):
            part = own[own[others[0]] == label] if others else own
            if numeric:
                part = part.sort_values(x)
                handles[index] = _series(plot, index, part[x].to_numpy(), part, True)
            else:  # side by side and unjoined, since nothing lies between two names
                shift = 0.6 * ((index + 0.5) / len(series) - 0.5)
                places = part[x].map(labels.index).to_numpy(float) + shift
                handles[index] = _series(plot, index, places, part, False)
        if not numeric:
            _ticks(plot, "x", labels, 44 // min(_columns(len(panels)), 2))
            plot.set_xlim(-0.5, len(labels) - 0.5)
        elif min(labels) > 0 and max(labels) >= 30 * min(labels) and _is_uneven(labels):
            style.log_axis(plot, "x")
        elif pd.api.types.is_integer_dtype(rows[x]):
            plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        if rows["mean"].min() < 0 < rows["mean"].max():
            plot.axhline(0, color=style.BLACK, lw=0.6)
    first = panels[0][0]
    style.value_axis(first, "y", rows["mean"], _scale(canvas, rows["mean"]))
    unit = style.wrapped(_name(rows), 30) + style.scale_note(first, "y")
    canvas.labels(style.label(heading(x), 45), unit)
    if others and numeric and len(panels) == 1 and len(series) <= _MOST_NAMED_LINES:
        canvas.name_lines(first, [*handles.values()], [_text(label, 16, 3) for label in series])
    elif others:
        names = [_text(label, 45) for label in series]
        key = {"title": style.label(heading(others[0]), 45)}
        canvas.legend(list(handles.values()), names, **key)
    canvas.caption(
        "Each point is one setting of the sweep. Where a point has an upright bar, that is its 95% "
        "interval: differences smaller than the bars may be chance."
    )


def _finding(rows: pd.DataFrame, x: str, others: list[str]) -> str:
    """Which way the lines go, if all that clearly move agree. Otherwise the values' range."""
    what, _, unit = _name(rows).removesuffix(")").partition(" (")
    if _is_numeric(rows[x]):
        ordered = rows.sort_values(x)
        groups = [own for _, own in ordered.groupby(others)] if others else [ordered]
        ways = [_way(own) for own in groups]
        if len(moving := set(ways) - {""}) == 1 and moving != {"varies"}:
            some = f", in {sum(map(bool, ways))} of {len(ways)} cases" * ("" in ways)
            along = style.label(_lower(heading(x).partition(" (")[0]), 45, 1)
            return f"{what} {moving.pop()} with {along}{some}"
    means = rows["mean"][np.isfinite(rows["mean"])]
    if means.empty:
        return f"{what} has no finite value"
    ends = list(dict.fromkeys(style.numbers([means.min(), means.max()])))
    return f"{what} {'ranges from' if ends[1:] else 'is'} {' to '.join(ends)} {unit}".strip()


def _way(line: pd.DataFrame) -> str:
    """Whether it "rises", "falls" or "varies" by more than its intervals. Empty if it does not."""
    low, high = (line[end].fillna(line["mean"]).to_numpy() for end in ("low", "high"))
    rises = (low > np.fmin.accumulate(high) + ROUNDING).any()
    falls = (high < np.fmax.accumulate(low) - ROUNDING).any()
    return "varies" if rises and falls else "rises" if rises else "falls" if falls else ""


def _lower(text: str) -> str:
    return text[:1].lower() + text[1:] if text[1:2].islower() else text


def _is_uneven(values: list[float]) -> bool:
    steps = np.diff(np.sort(values))
    return bool(steps.max() > 3 * steps.min())


def _series(plot: Axes, index: int, x: np.ndarray, rows: pd.DataFrame, joined: bool) -> Line2D:
    look: Any = style.line(index) | ({} if joined else {"linestyle": "none"})
    plot.vlines(x, rows["low"], rows["high"], color=look["color"], lw=1, alpha=0.7)
    marker = style.MARKERS[index % len(style.MARKERS)] if len(x) <= 40 or not joined else None
    return plot.plot(x, rows["mean"], marker=marker, ms=4, **look)[0]


def heat_map(canvas: Canvas, rows: pd.DataFrame, x: str, others: list[str]) -> None:
    """Blank squares have no finite value."""
    rows, y = _chosen(canvas, rows, [x, *others]), others[0]
    across, down = (
        sorted(rows[name].unique()) if _is_numeric(rows[name]) else list(rows[name].unique())
        for name in (x, y)
    )
    height = float(np.clip(0.28 * len(down), 1.1, 3))
    panels = _panels(canvas, rows, others[1:], _finding(rows, x, others), height)
    colours, norm = _colours(rows["mean"], _scale(canvas, rows["mean"]))
    room = 32 // min(_columns(len(panels)), 2)
    for plot, own in panels:
        table = own.pivot(index=y, columns=x, values="mean").reindex(index=down, columns=across)
        values = table.to_numpy(float)
        image = plot.imshow(values, cmap=colours, norm=norm, aspect="auto", origin="lower")
        if len(down) <= 12 and 6 * len(across) <= room:
            texts = style.numbers((values * (abs(values) > 1e-9)).ravel().tolist())
            for ((row, column), value), text in zip(np.ndenumerate(values), texts, strict=True):
                shade = image.to_rgba(np.array(value))
                dark = np.isfinite(value) and np.dot(shade[:3], (0.3, 0.6, 0.1)) < 0.5
                look: Any = {"ha": "center", "va": "center", "size": 7}
                plot.text(column, row, text, color="white" if dark else "black", **look)
        elif colours == "RdBu":  # grey print shows no sign
            plot.plot(*np.nonzero(values > 1e-9)[::-1], "+", color=style.BLACK, ms=3, mew=0.5)
        _ticks(plot, "x", across, room)
        _ticks(plot, "y", down, room)
        plot.grid(False)
    canvas.labels(style.label(heading(x), 45), style.label(heading(y), 30))
    bar = canvas.figure.colorbar(image, ax=[plot for plot, _ in panels], aspect=30)
    bar.set_label(style.wrapped(_name(rows), 24))
    if isinstance(norm, SymLogNorm):
        locator: Any = bar.locator
        locator.set_params(numticks=5)
        bar.formatter = FuncFormatter(style.power)
        bar.minorticks_off()
    canvas.caption(
        "Each square is one setting of the sweep, coloured by its mean. A blank square has no "
        "finite value."
    )


def _colours(means: pd.Series, scale: str) -> tuple[str, Normalize]:
    """With both signs, as in gains and losses, white is 0."""
    values = means[np.isfinite(means)]
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    signed = low < -1e-9 and high > 1e-9
    if signed:
        low, high = -max(-low, high), max(-low, high)
    colours = "RdBu" if signed else "viridis"
    if scale == "log" and (values.abs() > 1e-6).any():
        least = 10.0 ** np.floor(np.log10(values.abs()[values.abs() > 1e-6].min()))
        return colours, SymLogNorm(least, vmin=low, vmax=high)
    return colours, Normalize(low, high)
