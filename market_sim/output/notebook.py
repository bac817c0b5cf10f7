"""Results and scenarios in a notebook: figures on the user's axes, and short HTML tables."""

from typing import TYPE_CHECKING, Any

from market_sim.runtime.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_names(result: Any) -> list[str]:
    from market_sim.output.plots.figures import drawings

    return list(drawings(result.command, result.tables()))


def plot(result: Any, name: str | None, ax: "Axes | None") -> "Axes":
    from matplotlib.axes import Axes

    from market_sim.output.plots.canvas import Canvas, GivenAxes
    from market_sim.output.plots.figures import drawings

    known = drawings(result.command, result.tables())
    name = next(iter(known), None) if name is None else name
    if not isinstance(name, str) or name not in known:
        names = f"its figures are {', '.join(known)}" if known else "it has none"
        raise InputError(f"this {result.command} has no figure {name!r}; {names}")
    if ax is None:
        from matplotlib import pyplot

        canvas = Canvas(pyplot.figure)
    elif isinstance(ax, Axes):
        canvas = GivenAxes(ax)
    else:
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, like axes[0]")
    known[name](canvas)
    return canvas.main
