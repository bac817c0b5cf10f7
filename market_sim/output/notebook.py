"""Results and scenarios in a notebook: figures on the user's axes, and short HTML tables."""

import tomllib
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from market_sim.output import pages
from market_sim.output.text import Answer, answer_of, summary_of, text_of
from market_sim.runtime.display import Labels, Names, Presentable, Scale
from market_sim.runtime.errors import InputError
from strategies.words import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 10
_MOST_SENTENCES = 12


def plot_names(result: Any) -> list[str]:
    return list(_drawings(result, result.tables()))


def _drawings(result: Any, tables: Any) -> dict[str, Any]:
    from market_sim.output.plots import canvas, figures, fit

    if result.command == "fit":  # it is saved as a scenario, so its figure is of that
        shown = canvas.Drawing(fit.deadlines, (result.scenario,))
        return {"deadlines": shown} if result.scenario.fleet else {}
    return figures.drawings(result.command, tables)


def _grid(result: Any) -> dict[str, object]:
    """A folder's is read from its file, which needs no plugin."""
    if not hasattr(result, "manifest"):
        return dict(result.scenario.grid)
    try:
        return tomllib.loads(result.read("scenario.toml").decode())["grid"]
    except InputError:  # the tables can still be drawn, in periods
        return {}


def plot(
    result: Any, name: str | None, ax: "Axes | None", only: Names, labels: Labels, scale: Scale
) -> "Axes":
    from matplotlib.axes import Axes

    from market_sim.output.plots import figures
    from market_sim.output.plots.canvas import Canvas, GivenAxes
    from market_sim.output.plots.choices import Choices
    from market_sim.output.plots.clock import Clock

    known = _drawings(result, result.tables())
    name = next(iter(known), None) if name is None else name
    if not isinstance(name, str) or name not in known:
        names = f"its figures are {', '.join(known)}" if known else "it has none"
        raise InputError(f"this {result.command} has no figure {name!r}; {names}")
    choices = Choices(only, labels, scale, Clock.of(_grid(result)))
    figures.check(name, known[name].drawer, choices)
    if ax is None:
        from matplotlib import pyplot

        # A notebook's backend sets itself up on first use, which our style's context would undo.
        pyplot.get_backend()
        figure = pyplot.figure(dpi=150, layout="constrained")
        try:
            return known[name](Canvas(figure, choices)).main
        except InputError:
            pyplot.close(figure)
            raise
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, like axes[0]")
    return known[name](GivenAxes(ax, choices)).main


def result_text(result: Presentable) -> str:
    return text_of(result)


def result_summary(result: Presentable) -> list[str]:
    return summary_of(result)


def rule_text(score: Any, days: int) -> str:
    from market_sim.output.text.scorecard import one_rule

    return one_rule(score, days)


def result_html(result: Any) -> str:
    """What the command prints. Where that has no table, the start of the first one."""
    tables, answer = result.tables(), answer_of(result)
    columns: list[pages.Column] = []
    footer = f"tables() has: {', '.join(tables)}."
    if not answer.table:
        name = next((name for name in tables if len(tables[name])), next(iter(tables)))
        columns = next(iter(pages.blocks(tables[name].head(_MOST_ROWS).to_dict("records"), 4)), [])
        footer = f"From the table {name}, of {counted(len(tables[name]), 'row')}. {footer}"
    if figures := _drawings(result, tables):
        footer += f" plot(name) draws: {', '.join(figures)}."
    if len(answer.notes) > _MOST_SENTENCES:
        answer = replace(answer, notes=[*answer.notes[:_MOST_SENTENCES], "… print() has the rest."])
    return _render(answer=answer, columns=columns, footer=footer)


def scenario_html(scenario: Any) -> str:
    data = scenario.to_dict()
    fleet = data.get("fleet", [])
    rows = pages.fleet_rows(fleet[:_MOST_ROWS])
    more = f"The first {len(rows)} of {len(fleet):,} fleet entries. " * (len(rows) < len(fleet))
    return _render(
        answer=Answer("Scenario"),
        market=pages.market(data),
        columns=next(iter(pages.blocks(rows, 4)), []),
        footer=f"{more}to_toml() has every key.",
    )


def _render(**parts: Any) -> str:
    return pages.templates().get_template("notebook.html.jinja").render(**parts)
