"""One look for every plot: print-sized, colour-blind safe, with users' text drawn as it is."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullFormatter, NullLocator
from numpy.typing import ArrayLike

from market_sim.output import wording
from market_sim.output.plots import fonts

# Okabe and Ito's palette. Lines also differ in their dashes, so they survive grey print.
BLACK, BLUE, RED, GREEN = "#000000", "#0072B2", "#D55E00", "#009E73"
ORANGE, PINK, SKY, GREY = "#E69F00", "#CC79A7", "#56B4E9", "#777777"
PALE, DARK_RED, SHADE = "#B5D9F0", "#8F3F00", "#EDEDED"  # fills that differ in grey too
PALE_GREEN, PURPLE = "#BFE7DC", "#6A3D9A"
MARKERS = "osD^vPX*"
COLOURS = (BLACK, BLUE, RED, GREEN, ORANGE, PINK, SKY, PURPLE)
_DASHES = ("-", (0, (5, 2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 3)), (0, (8, 2)), (0, (1, 2)))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
COLUMN, PAGE = 3.5, 7.2  # inches: the widths of a two-column paper

_RC: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e0e0e0",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "hatch.linewidth": 0.5,
    "legend.title_fontsize": 7.5,
    "legend.handlelength": 2.4,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.3,
    "figure.titlesize": 8.5,
    "text.parse_math": False,  # a $ in a unit or in a user's name is not a formula
    "text.usetex": False,
    "svg.hashsalt": "market-sim",
}


@contextmanager
def styled() -> Iterator[None]:
    """Make figures inside this, or decorate the function that makes them with `@styled()`."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `fonts` says it once, and how
        yield


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def label(text: object, width: int = 28, lines: int = 2) -> str:
    """A user's name, shortened to fit. It breaks after a colon or a comma if it can."""
    shown = "".join(char if char.isprintable() else " " for char in str(text))
    if len(shown) <= width:
        return shown
    rows = [""]
    for piece in re.findall(rf".{{1,{width - 1}}}?[:, -]|.{{1,{width}}}", shown):
        if len(rows[-1] + piece.rstrip()) > width:
            rows.append("")
        rows[-1] += piece
    return "\n".join(row.strip() for row in rows[:lines]) + "…" * (len(rows) > lines)


def minus(text: str) -> str:
    """A table's number, with the minus sign of print."""
    return text.replace("-", "−")


def first_of(shown: int, total: int) -> str:
    """For the title of a figure that leaves some out."""
    return f" (the first {shown:,} of {total:,})" if shown < total else ""


def wrapped(text: str, width: int) -> str:
    """In as few lines as this width allows, and those of about equal length."""
    rows = []
    for part in text.split("\n"):
        count = len(textwrap.wrap(part, width))
        least = min(width, max(map(len, part.split()), default=1))
        tries = (textwrap.wrap(part, narrower) for narrower in range(least, width + 1))
        rows += next(each for each in tries if len(each) <= count)
    return "\n".join(rows)


def number(value: float, _position: object = None) -> str:
    """Three digits, with a power of ten where they would be long."""
    if 1e6 <= abs(value) < math.inf or wording.ROUNDING < abs(value) < 1e-5:
        return _with_power(value)
    return wording.decimal(value, 3)


def numbers(values: Iterable[float]) -> list[str]:
    """As `number`, with up to two more digits where those tell the values apart."""
    values = list(values)
    options = [[number(value) for value in values]]
    options += [[wording.decimal(value, digits) for value in values] for digits in (4, 5)]
    short = [own for own in options if own is options[0] or max(map(len, own)) <= 6]
    return max(short, key=lambda own: len(set(own)))


def power(value: float, _position: object = None) -> str:
    """A tick of a logarithmic axis."""
    return _with_power(value) if abs(value) >= 1e4 or 0 < abs(value) < 1e-3 else number(value)


def _with_power(value: float) -> str:
    digits, exponent = f"{abs(value):.2e}".split("e")
    factor = f"{float(digits):g}×" * (float(digits) != 1)
    return f"{'−' * bool(value < 0)}{factor}10{str(int(exponent)).translate(_RAISED)}"


def day_axis(axes: Axes, last: int) -> None:
    if last > 30:
        log_axis(axes, "x")
        axes.set_xlim(1, last)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.set_xlabel("Day (logarithmic scale)" if last > 30 else "Day")


def band(axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
    """Pale even in EPS, which has no transparency."""
    red, green, blue = 1 - 0.35 * (1 - np.array(to_rgb(colour)))
    at, lows, highs = (np.asarray(each, dtype=float) for each in (x, low, high))
    axes.fill_between(at, lows, highs, color=(red, green, blue), alpha=0.45, lw=0)


def value_axis(axes: Axes, which: Literal["x", "y"], values: ArrayLike, scale: str | None) -> None:
    """Linear, unless `scale` is "log". That is signed, if some of the values are not above 0."""
    if scale != "log":
        return
    if not len(_sizes(values)):
        values = [0, 1]
    if np.nanmin(values) > 1e-6 and spans_magnitudes(values, 10):
        log_axis(axes, which)
    elif np.nanmin(values) > 1e-6:  # too narrow to hold two powers of ten
        log_axis(axes, which)
        getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(5))
        getattr(axes, f"{which}axis").set_minor_locator(NullLocator())
    else:
        signed_log_axis(axes, which, values)
    axes.autoscale(axis=which)  # for margins on the new scale


def scale_note(axes: Axes, which: Literal["x", "y"]) -> str:
    """The second line of an axis's label."""
    notes = {"log": "\nlogarithmic scale", "symlog": "\nsigned logarithmic scale"}
    return notes.get(getattr(axes, f"get_{which}scale")(), "")


def log_axis(axes: Axes, which: Literal["x", "y"]) -> None:
    getattr(axes, f"set_{which}scale")("log")
    _plain_ticks(axes, which, number)


def spans_magnitudes(values: ArrayLike, ratio: float = 30) -> bool:
    sizes = _sizes(values)
    return len(sizes) > 0 and sizes.max() > ratio * sizes.min()


def signed_log_axis(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """Linear near 0 and logarithmic beyond, so that fines and utilities fit one axis."""
    sizes = _sizes(values)
    threshold = 10.0 ** math.floor(math.log10(max(sizes.min(), sizes.max() * 1e-9)))
    decades = math.log10(sizes.max() / threshold)
    getattr(axes, f"set_{which}scale")("symlog", linthresh=threshold, linscale=max(1, decades / 5))
    getattr(axes, f"{which}axis").set_major_locator(_SpacedPowers(threshold, which))
    getattr(axes, f"{which}axis").set_minor_locator(NullLocator())
    _plain_ticks(axes, which, power)


class _SpacedPowers(Locator):
    """0 and the powers of ten from `least` up, as many as there is room to label."""

    def __init__(self, least: float, which: str) -> None:
        self._least, self._which = least, which

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        box, room = axis.axes.bbox, {"x": 0.42, "y": 0.18}[self._which]
        inches = (box.width if self._which == "x" else box.height) / axis.figure.dpi
        place = axis.get_transform().transform
        apart = room / inches * np.ptp(place(np.array([low, high])))
        exponents = np.arange(math.log10(self._least), math.log10(max(-low, high, self._least)) + 1)
        ticks: list[float] = []
        for tick in (0.0, *10 ** exponents[::-1], *-(10 ** exponents[::-1])):
            near = np.abs(place(np.array(ticks)) - place(np.array([tick]))) < apart
            ticks += [tick] * bool(low <= tick <= high and not near.any())
        return sorted(ticks)


def _sizes(values: ArrayLike) -> np.ndarray:
    sizes = np.abs(np.asarray(values, dtype=float)).ravel()
    return sizes[np.isfinite(sizes) & (sizes > 1e-6)]


def _plain_ticks(axes: Axes, which: str, spell: Callable[..., str]) -> None:
    # The default labels of these scales are formulas, which `text.parse_math` turns off.
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(spell))
    axis.set_minor_formatter(NullFormatter())


@styled()
def render(
    figure: Figure, kind: Literal["png", "svg", "pdf"], words: Mapping[str, str] | None = None
) -> bytes:
    """The same figure gives the same bytes. A PNG keeps `words`, its title and caption, as text."""
    undated = {"png": dict(words or {}), "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    buffer = io.BytesIO()
    fonts.spell_out(figure)
    figure.savefig(buffer, format=kind, dpi=300, metadata=undated)
    return buffer.getvalue()
