"""One look for every plot: print-sized, colour-blind safe, with users' text drawn as it is."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import ArrayLike

from market_sim.output.plots import fonts

# Okabe and Ito's palette. Lines also differ in their dashes, so they survive grey print.
BLACK, BLUE, RED, GREEN = "#000000", "#0072B2", "#D55E00", "#009E73"
ORANGE, PINK, SKY, GREY = "#E69F00", "#CC79A7", "#56B4E9", "#777777"
COLOURS = (BLACK, BLUE, RED, GREEN, ORANGE, PINK, SKY, GREY)
_DASHES = ("-", (0, (5, 2)), (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 3)))
COLUMN, PAGE = 3.5, 7.2  # inches: the widths of a two-column paper

_RC: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 8.5,
    "figure.labelsize": 8,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.5,
    "text.parse_math": False,  # a $ in a unit or in a user's name is not a formula
    "text.usetex": False,
    "svg.hashsalt": "market-sim",
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """Make figures inside this, or decorate the function that makes them with `@styled()`."""
    with mpl.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # `fonts` says it once, and how
        yield


def new_figure(height: float, rows: int = 1, columns: int = 1, **shared: Any) -> tuple[Figure, Any]:
    """A figure with a rows × columns array of axes. It never touches pyplot's global state."""
    figure = Figure(figsize=(PAGE, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def line(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th series."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def label(text: object, width: int = 28) -> str:
    """A user's name, shortened to fit."""
    shown = "".join(char if char.isprintable() else " " for char in str(text))
    return "\n".join(textwrap.wrap(shown, width, max_lines=2, placeholder="…")) or shown


def wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))


def number(value: float, _position: object = None) -> str:
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value + 0.0:.3g}"
    return text.replace("-", "−")


def log_axis(axes: Axes, which: Literal["x", "y"]) -> None:
    getattr(axes, f"set_{which}scale")("log")
    _plain_ticks(axes, which)


def spans_magnitudes(values: ArrayLike, ratio: float = 30) -> bool:
    sizes = _sizes(values)
    return len(sizes) > 0 and sizes.max() > ratio * sizes.min()


def signed_log_axis(axes: Axes, which: Literal["x", "y"], values: ArrayLike) -> None:
    """Linear near 0 and logarithmic beyond, so that fines and utilities fit one axis."""
    sizes = _sizes(values)
    threshold = 10.0 ** math.floor(math.log10(max(sizes.min(), sizes.max() * 1e-9)))
    getattr(axes, f"set_{which}scale")("symlog", linthresh=threshold)
    getattr(axes, f"{which}axis").get_major_locator().set_params(numticks=9)
    _plain_ticks(axes, which)


def _sizes(values: ArrayLike) -> np.ndarray:
    sizes = np.abs(np.asarray(values, dtype=float)).ravel()
    return sizes[np.isfinite(sizes) & (sizes > 1e-6)]


def _plain_ticks(axes: Axes, which: str) -> None:
    # The default labels of these scales are formulas, which `text.parse_math` turns off.
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(number))
    axis.set_minor_formatter(NullFormatter())


@styled()
def render(figure: Figure, kind: Literal["png", "svg", "pdf"]) -> bytes:
    """The same figure gives the same bytes."""
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[kind]
    buffer = io.BytesIO()
    fonts.spell_out(figure)
    figure.savefig(buffer, format=kind, dpi=200, metadata=undated)
    return buffer.getvalue()
