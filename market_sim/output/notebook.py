"""Results and scenarios in a notebook: figures on the user's axes, and short HTML tables."""

from typing import TYPE_CHECKING, Any

from market_sim.output import pages
from market_sim.output.text import text_of
from market_sim.runtime.display import Presentable
from market_sim.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 10
_MOST_SENTENCES = 12


def plot_names(result: Any) -> list[str]:
    return list(_drawings(result, result.tables()))


def _drawings(result: Any, tables: Any) -> dict[str, Any]:
    from market_sim.output.plots import canvas, figures, fit

    if result.command == "fit":  # it is saved as a scenario, so its figure is of that
        shown = canvas.drawing(fit.deadlines, result.scenario, result.day_start)
        return {"deadlines": shown} if result.scenario.fleet else {}
    return figures.drawings(result.command, tables)


def plot(result: Any, name: str | None, ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    from market_sim.output.plots.canvas import Canvas, GivenAxes

    known = _drawings(result, result.tables())
    name = next(iter(known), None) if name is None else name
    if not isinstance(name, str) or name not in known:
        names = f"its figures are {', '.join(known)}" if known else "it has none"
        raise InputError(f"this {result.command} has no figure {name!r}; {names}")
    if ax is None:
        from matplotlib import pyplot

        # A notebook's backend sets itself up on first use, which our style's context would undo.
        pyplot.get_backend()
        # Made before the house style applies, whose end would undo the set-up of pyplot's backend.
        canvas = Canvas(pyplot.figure(dpi=150, layout="constrained"))
    elif isinstance(ax, Axes):
        canvas = GivenAxes(ax)
    else:
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, like axes[0]")
    known[name](canvas)
    return canvas.main


def result_text(result: Presentable) -> str:
    return text_of(result)


def result_html(result: Any) -> str:
    tables, summary = result.tables(), result.summary()
    name, main = next(((n, t) for n, t in tables.items() if len(t)), next(iter(tables.items())))
    first, *others = pages.blocks(main.head(_MOST_ROWS).to_dict("records"), 4) or [[]]
    part = "Part of the" if others or len(main) > _MOST_ROWS else "The"
    footer = f"{part} table {name}, of {len(main):,} row(s). tables() has: {', '.join(tables)}."
    if figures := _drawings(result, tables):
        footer += f" plot(name) draws: {', '.join(figures)}."
    if len(summary) > _MOST_SENTENCES:
        summary = [*summary[:_MOST_SENTENCES], "… summary() has the rest."]
    return _render(summary=summary, columns=first, footer=footer)


def scenario_html(scenario: Any) -> str:
    data = scenario.to_dict()
    fleet = data.get("fleet", [])
    rows = pages.fleet_rows(fleet[:_MOST_ROWS])
    more = f"The first {len(rows)} of {len(fleet):,} fleet entries. " * (len(rows) < len(fleet))
    return _render(
        summary=["Scenario"],
        market=pages.market(data),
        columns=next(iter(pages.blocks(rows, 4)), []),
        footer=f"{more}to_toml() has every key.",
    )


def _render(**parts: Any) -> str:
    return pages.templates().get_template("notebook.html.jinja").render(**parts)
