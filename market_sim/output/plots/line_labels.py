"""Labels beside the lines that they name, in place of a legend."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from scipy.optimize import isotonic_regression

FONT_SIZE = 7.5
LINE_POINTS = 1.2 * FONT_SIZE
GAP_POINTS = 3
LEADER_POINTS = 12


class LineLabels(Artist):
    """Texts to the right of a panel, each joined to the end of its line.

    They are moved apart at each drawing, so they follow a user's later change of size or scale.
    """

    zorder = -1  # drawn before the texts that it moves

    def __init__(self, plot: Axes, lines: Sequence[Line2D], texts: Sequence[str]) -> None:
        super().__init__()
        self._plot, self._lines = plot, list(lines)
        leader = {"arrowstyle": "-", "lw": 0.5, "relpos": (0, 0.5), "shrinkA": 1, "shrinkB": 2}
        self._texts = [
            plot.annotate(
                text,
                (1, 0.5),
                (LEADER_POINTS, 0),
                xycoords="axes fraction",
                textcoords="offset points",
                va="center",
                size=FONT_SIZE,
                color=ink(line),
                annotation_clip=False,
                arrowprops=leader | {"color": line.get_color(), "patchA": None},
            )
            for line, text in zip(lines, texts, strict=True)
        ]
        self.set_in_layout(False)
        plot.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        plot = self._plot
        size = np.array(plot.bbox.size) / np.asarray(renderer.points_to_pixels(1.0))
        ends = np.array([self._end(line) for line in self._lines])
        heights = [LINE_POINTS * (t.get_text().count("\n") + 1) + GAP_POINTS for t in self._texts]
        places = spread(ends[:, 1] * size[1], np.array(heights), size[1])
        for text, (x, y), place in zip(self._texts, ends, places, strict=True):
            text.xy = (x, y)
            text.set_position(((1 - x) * size[0] + LEADER_POINTS, place - y * size[1]))

    def _end(self, line: Line2D) -> np.ndarray:
        """Its last finite point, as shares of the panel's width and height."""
        points = np.asarray(line.get_xydata())
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return np.array([1.0, 0.0])
        end = (line.get_transform() - self._plot.transAxes).transform(points[-1])
        return np.clip(np.nan_to_num(end), 0, 1)


def spread(wanted: np.ndarray, heights: np.ndarray, room: float) -> np.ndarray:
    """The centres nearest to `wanted` at which boxes of these heights do not overlap."""
    order = np.lexsort((-np.arange(len(wanted)), wanted.round(1)))
    stacked = heights[order].cumsum() - heights[order] / 2
    spare = room - heights.sum()
    shift = isotonic_regression(wanted[order] - stacked).x
    places = np.empty(len(wanted))
    places[order] = stacked + (np.clip(shift, 0, spare) if spare > 0 else spare / 2)
    return places


def ink(line: Line2D) -> tuple[float, float, float]:
    """The line's colour, dark enough to read."""
    red, green, blue = to_rgb(line.get_color())
    return 0.75 * red, 0.75 * green, 0.75 * blue
