"""Plots of what EVs face: the utility of each report, and each period's price."""

import numpy as np
import pandas as pd

from market_sim.output.plots import clock, style
from market_sim.output.plots.canvas import Canvas

_MOST_LINES = 5
_MOST_KINDS = 4


def tariff(canvas: Canvas, table: pd.DataFrame) -> None:
    """A line for each of the first few different tariffs, and a panel for each kind of day."""
    kinds = list(dict.fromkeys(table["day_type"]))[:_MOST_KINDS]
    reports = int(table["report"].max()) + 1
    utility = [
        table["utility"][table["day_type"] == kind].to_numpy().reshape(-1, reports)
        for kind in kinds
    ]
    series = canvas.choices.pick(table["name"].iloc[::reports][: len(utility[0])])
    shown = [(each, 1) for each in series]
    if canvas.choices.only is None:
        _, firsts, counts = np.unique(
            np.hstack(utility), axis=0, return_index=True, return_counts=True
        )
        alike = [
            (series[first], count) for first, count in sorted(zip(firsts, counts, strict=True))
        ]
        shown = alike[:_MOST_LINES]
    texts = [
        canvas.side_label(each.label) + f"\nand {count - 1:,} alike" * int(count > 1)
        for each, count in shown
    ]
    height = 0.8 + max(1.7, canvas.height_of(texts)) * len(kinds)
    panels = canvas.panels(height, len(kinds), sharex=True, sharey=True)[:, 0]
    for kind, plot, values in zip(kinds, panels, utility, strict=True):
        plot.axhline(0, color=style.GREY, lw=0.6)
        lines, dots = [], "o" if reports <= 25 else ""
        for index, ((each, _), text) in enumerate(zip(shown, texts, strict=True)):
            look = style.line(index) | {"label": text.replace("\n", " ")}
            lines += plot.plot(values[each.number], marker=dots, ms=2.5, **look)
        canvas.name_lines(plot, lines, texts)
        plot.set_xlim(-0.03 * reports, 1.03 * reports - 1)
        unit = clock.deadline_axis(plot, reports - 1, canvas.choices.clock, 3)
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    evs, drawn = len(utility[0]), sum(count for _, count in shown)
    some = f" ({drawn:,} of {evs:,} EVs)" if drawn < evs else ""
    canvas.labels(f"Reported deadline ({unit})", "Earnings ($/day)")
    steps = np.diff([values[[each.number for each, _ in shown]] for values in utility])
    point = "never earns less" if (steps > -1e-6).all() else "can earn less"
    canvas.title(f"A later report {point}, if the EV can keep it{some}")
    canvas.caption(
        "What an EV earns on a day for each deadline that it might report, as long as it does not "
        "stay past its true one. Where the line falls, leaving early would pay."
    )


def prices(canvas: Canvas, table: pd.DataFrame) -> None:
    """Each period's mean price, and how far it ranges from day to day."""
    kinds = list(table.groupby("day_type", sort=False, observed=True))[:_MOST_KINDS]
    where = ""
    if "bus" in table:
        kinds, table = _by_bus(table), table[table["bus"] == table["bus"].iloc[0]]
        where = "at the grid "
    panels = canvas.panels(0.8 + 1.7 * len(kinds), len(kinds), sharex=True, sharey=True)[:, 0]
    for (kind, rows), plot in zip(kinds, panels, strict=True):
        price = rows.groupby("period")["price"]
        edges = np.arange(price.ngroups + 1) + 0.5
        for name, tail, colour in (("All days", 0, "#DCECF7"), ("Middle 80%", 0.1, "#96C5E4")):
            low, high = price.quantile(tail), price.quantile(1 - tail)
            plot.bar(low.index, high - low, 1, bottom=low, label=name, color=colour, lw=0)
        plot.stairs(price.mean(), edges, baseline=None, color=style.BLACK, lw=1.5, label="Mean")
        plot.use_sticky_edges = False
        unit = clock.period_axis(plot, price.ngroups, canvas.choices.clock)
        plot.set_title(style.label(kind) if len(kinds) > 1 else "")
    shown = pd.concat([rows["price"] for _, rows in kinds])
    style.value_axis(panels[0], "y", shown, canvas.choices.scale)
    canvas.labels(unit, "Price ($/MWh)" + style.scale_note(panels[0], "y"))
    means = table.groupby("period")["price"].mean().fillna(-np.inf)
    dearest = clock.when(int(means.idxmax()), canvas.choices.clock)
    days = f"days 1 to {int(table['day'].max()):,}"
    canvas.title(f"The mean price {where}is highest {dearest} ({days})")
    canvas.legend()
    canvas.caption(
        "The price is what a little more demand would cost in that period. It varies from day to "
        "day with the EVs that are plugged in."
        + " After the grid come the buses whose prices differ most from it."
        * bool(where)
    )


def _by_bus(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    buses = list(table.groupby("bus", sort=False, observed=True))
    grid = buses[0][1]["price"].to_numpy()
    gaps = [np.nansum(np.abs(rows["price"].to_numpy() - grid)) for _, rows in buses[1:]]
    return [buses[0], *(buses[1 + at] for at in np.argsort(gaps)[::-1][: _MOST_KINDS - 1])]
