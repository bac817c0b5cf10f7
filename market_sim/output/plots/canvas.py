"""Where a figure is drawn: on a page of its own, or on the user's axes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D
from rich.cells import cell_len

from market_sim.output.plots import fonts, line_labels, style
from market_sim.output.plots.choices import Choices

_TITLE_LETTERS_AN_INCH = 15
_LEGEND_LETTERS_AN_INCH = 18
_LEGEND_ROW_INCHES = 0.14
_LABEL_INCHES = 0.55
_SIDE_SHARE = 0.33  # of a figure's width, for the names beside a panel
_SIDE_LINES = 3
_COLUMN_LETTERS = 24  # a longer name takes a page's width


class Canvas:
    """A figure of its own. A drawer asks once for `axes` or `panels`, and then labels them."""

    def __init__(self, figure: Any = None, choices: Choices | None = None) -> None:
        self.choices = choices or Choices()
        self.words = {"Title": "", "Description": ""}  # for the report and the dashboard
        self.figure: Any = Figure(layout="constrained") if figure is None else figure
        self.grid: Any = None

    @property
    def main(self) -> Axes:
        return self.grid[0, 0]

    def axes(self, height: float = 2.5) -> Axes:
        """One panel, a column wide. `height` is in inches, without the legend."""
        return self.panels(height)[0, 0]

    def panels(
        self, height: float, rows: int = 1, columns: int = 1, *, wide: bool = False, **layout: Any
    ) -> Any:
        """A rows × columns array of axes; `layout` is as for `Figure.subplots`."""
        self.figure.set_size_inches(style.PAGE if wide else style.COLUMN, height)
        self.grid = self.figure.subplots(rows, columns, squeeze=False, **layout)
        return self.grid

    def title(self, text: str) -> None:
        """The figure's one point."""
        self.words["Title"] = text
        self.figure.suptitle(style.wrapped(text, int(_TITLE_LETTERS_AN_INCH * self._inches)))

    def caption(self, text: str) -> None:
        """What to see in it. A page shows this below the figure."""
        self.words["Description"] = text

    def note(self, text: str) -> None:
        """Small print below a figure that has no legend, such as what its bands are."""
        lines = style.wrapped(text, int(_LEGEND_LETTERS_AN_INCH * self._inches))
        self.figure.supxlabel(lines, size=7, color="#444444")

    @staticmethod
    def needs_page(names: Iterable[str]) -> bool:
        """Whether these names are too long to stand beside a figure one column wide."""
        return max(map(cell_len, names), default=0) > _COLUMN_LETTERS

    def side_label(self, text: str, wide: bool = False) -> str:
        """A name, wrapped to stand beside a panel."""
        letters = int(_SIDE_SHARE * _LEGEND_LETTERS_AN_INCH * self._planned_inches(wide))
        return style.label(text, max(letters, 18), _SIDE_LINES + (letters < 30))

    def _planned_inches(self, wide: bool) -> float:
        return style.PAGE if wide else style.COLUMN

    @staticmethod
    def height_of(texts: Iterable[str]) -> float:
        """The inches that these names take beside a panel."""
        lines = (text.count("\n") + 1 for text in texts)
        return sum(line_labels.LINE_POINTS * n + line_labels.GAP_POINTS for n in lines) / 70

    def letters(self, share: float) -> int:
        """How much small print fits in this share of the figure's width."""
        return max(2, int(share * (_LEGEND_LETTERS_AN_INCH + 2) * self._inches))

    def name_lines(self, plot: Axes, lines: Sequence[Line2D], texts: Sequence[str]) -> None:
        """Write each line's name at its right end."""
        if lines:
            line_labels.LineLabels(plot, lines, texts)

    def labels(self, x: str = "", y: str = "") -> None:
        """Label the axes that all panels have in common."""
        shown = np.vectorize(lambda plot: plot in self.figure.axes)(self.grid)
        lowest = [column[kept][-1] for column, kept in zip(self.grid.T, shown.T, strict=True)]
        for plot in lowest if x else ():
            plot.set_xlabel(
                style.wrapped(x, int(_TITLE_LETTERS_AN_INCH * self._inches / len(lowest)))
            )
            plot.tick_params(labelbottom=True)
        if y:
            self._label_rows(y)

    def _label_rows(self, text: str) -> None:
        if len(self.grid) == 1:
            self.main.set_ylabel(text)
        else:
            self.figure.supylabel(text, multialignment="center")

    def legend(self, handles: Sequence[Any] = (), names: Sequence[str] = (), **look: Any) -> None:
        """Below the panels. Without `handles`, it has whatever was drawn with a `label`."""
        handles, names = self._entries(handles, names)
        if not names:
            return
        columns, inches = self._arranged(names, "title" in look)
        self.figure.set_figheight(self.figure.get_figheight() + inches)
        _named(self.figure, handles, names, loc="outside lower center", ncols=columns, **look)

    def _arranged(self, names: list[str], titled: bool) -> tuple[int, float]:
        """A legend's columns, and its height in inches."""
        letters = np.array([max(map(cell_len, name.split("\n"))) + 7 for name in names])
        room = _LEGEND_LETTERS_AN_INCH * self._inches
        fitting = (
            count
            for count in range(len(names), 1, -1)
            if sum(column.max() for column in np.array_split(letters, count)) <= room
        )
        rows = math.ceil(len(names) / next(fitting, 1))
        columns = math.ceil(len(names) / rows)
        depths = np.array_split([name.count("\n") + 1 for name in names], columns)
        return columns, _LEGEND_ROW_INCHES * (max(map(sum, depths)) + titled)

    def finish(self) -> None:
        fonts.spell_out(self.figure)
        fonts.embed_as_truetype(self.figure)

    def _entries(self, handles: Sequence[Any], names: Sequence[str]) -> tuple[list[Any], list[str]]:
        if handles:
            return list(handles), list(names)
        drawn = (zip(*plot.get_legend_handles_labels(), strict=True) for plot in self.grid.flat)
        entries = {name: handle for pairs in drawn for handle, name in pairs}
        return list(entries.values()), list(entries)

    @property
    def _inches(self) -> float:
        return self.figure.get_figwidth()


class GivenAxes(Canvas):
    """The user's axes are the first panel. Any others share the place that those had."""

    def __init__(self, given: Axes, choices: Choices | None = None) -> None:
        super().__init__(given.figure, choices)
        self._side_inches = 0.0
        self._given = given
        self._width = given.bbox.width / given.figure.dpi
        self._height = given.bbox.height / given.figure.dpi
        self._key: list[Axes] = []

    def panels(
        self, height: float, rows: int = 1, columns: int = 1, *, wide: bool = False, **layout: Any
    ) -> Any:
        self.grid = np.full((rows, columns), self._given)
        if self.grid.size == 1:
            return self.grid
        shared = {axis: layout.pop(axis, False) for axis in ("sharex", "sharey")}
        place: Any = self._given.get_subplotspec()
        if place is None:
            (left, bottom), (right, top) = self._given.get_position().get_points()
            place = GridSpec(1, 1, self.figure, left, bottom, right, top)[0]
        if self.figure.get_layout_engine() is None:  # which would make room for the labels
            layout |= {"hspace": 0.35, "wspace": 0.15 if shared["sharey"] else 0.5}
        self._place, self._layout = place, layout
        places = place.subgridspec(rows, columns, **layout)
        self._given.set_subplotspec(places[0, 0])
        for row, column in list(np.ndindex(rows, columns))[1:]:
            leaders = {True: (0, 0), "row": (row, 0), "col": (0, column), False: (row, column)}
            links: Any = {
                axis: self.grid[leaders[how]]
                for axis, how in shared.items()
                if leaders[how] != (row, column)
            }
            self.grid[row, column] = self.figure.add_subplot(places[row, column], **links)
        for (row, column), plot in np.ndenumerate(self.grid):
            plot.tick_params(
                labelbottom=row == rows - 1 or not shared["sharex"],
                labelleft=column == 0 or not shared["sharey"],
            )
        return self.grid

    def title(self, text: str) -> None:
        """Only where no panel has a title of its own."""
        if not any(self.main.get_title(side) for side in ("left", "center", "right")):
            inches = self._inches / self.grid.shape[1]
            self.main.set_title(style.wrapped(text, max(20, int(_TITLE_LETTERS_AN_INCH * inches))))

    def note(self, text: str) -> None:
        """The user's figure has a caption of their own."""

    def name_lines(self, plot: Axes, lines: Sequence[Line2D], texts: Sequence[str]) -> None:
        super().name_lines(plot, lines, texts)
        for row in (row for text in texts for row in text.split("\n")):
            inches = line_labels.LEADER_POINTS / 72 + cell_len(row) / _LEGEND_LETTERS_AN_INCH
            self._side_inches = max(self._side_inches, inches)

    def _planned_inches(self, wide: bool) -> float:
        return self._width

    @property
    def _inches(self) -> float:
        return self._width

    def finish(self) -> None:
        page = self.figure.figure  # not the same, if the axes are in a subfigure
        if self._side_inches and page.get_layout_engine() is None:  # which would make the room
            for plot in self.grid.flat:
                box, laid_out = plot.get_position(), plot.get_in_layout()
                share = max(0.45, 1 - self._side_inches / self._width)
                plot.set_position((box.x0, box.y0, share * box.width, box.height))
                plot.set_in_layout(laid_out)
        fonts.embed_as_truetype(page)
        fonts.spell_out(*self.grid.flat, *self._key)

    def _label_rows(self, text: str) -> None:
        self.grid[(len(self.grid) - 1) // 2, 0].set_ylabel(text)

    def legend(self, handles: Sequence[Any] = (), names: Sequence[str] = (), **look: Any) -> None:
        handles, names = self._entries(handles, names)
        if not names:
            return
        if self.grid.size == 1:
            backed = {"frameon": True, "edgecolor": "none", "loc": "best", "fontsize": 7}
            _named(self.main, handles, names, **backed, **look)
            return
        # Small panels have no room for it, so they move up and leave it a strip.
        columns, inches = self._arranged(names, "title" in look)
        inches += _LABEL_INCHES * (self.figure.get_layout_engine() is None)
        share = min(0.5, inches / self._height)
        above, strip = self._place.subgridspec(2, 1, height_ratios=(1 - share, share), hspace=0)
        places = above.subgridspec(*self.grid.shape, **self._layout)
        for position, plot in np.ndenumerate(self.grid):
            plot.set_subplotspec(places[position])
        self._key = [self.figure.add_subplot(strip)]
        self._key[0].set_axis_off()
        _named(
            self._key[0], handles, names, loc="lower center", ncols=columns, borderaxespad=0, **look
        )


@dataclass(frozen=True)
class Drawing:
    """`drawer(canvas, *data)` in the house style, once it is given a canvas."""

    drawer: Callable[..., object]
    data: tuple[object, ...]

    def __call__(self, canvas: Canvas) -> Canvas:
        with style.styled():
            self.drawer(canvas, *self.data)
            canvas.finish()
        return canvas


def _named(owner: Any, handles: list[Any], names: list[str], **look: Any) -> None:
    # Named afterwards, since older Matplotlib drops a name that starts with an underscore.
    legend = owner.legend(handles, ["name"] * len(names), **look)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
