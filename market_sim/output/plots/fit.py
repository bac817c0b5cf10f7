"""The plot of a fleet's deadline distributions, fitted or not."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas, Drawing
from market_sim.output.plots.choices import Choices
from market_sim.output.plots.clock import Clock
from market_sim.runtime.errors import InputError
from market_sim.scenario import EV, Scenario, ScenarioSource, load_scenario

_MOST_ENTRIES = 30
_MOST_KINDS = 7


def plot_deadlines(scenario: ScenarioSource = "paper", *, day_start: str | None = None) -> Figure:
    """Draw each fleet entry's deadlines, arrival and absence, and how many EVs are plugged in.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        day_start: The time at which period 1 begins, like `"18:00"`. With one, here or in the
            scenario, the axis shows the time of day in place of periods.

    Returns:
        The Matplotlib figure.
    """
    scenario = load_scenario(scenario)
    grid = (scenario.replace({"grid.day_start": day_start}) if day_start else scenario).grid
    clock = Clock.of(dict(grid))
    return Drawing(deadlines, (scenario,))(Canvas(choices=Choices(clock=clock))).figure


def deadlines(canvas: Canvas, scenario: Scenario) -> None:
    kinds = list(scenario.day_shares)[:_MOST_KINDS]
    fleets = [[entry for entry in scenario.on(kind).fleet if entry.count] for kind in kinds]
    if not fleets[0]:
        raise InputError("the scenario has no EVs, so there are no deadlines to plot")
    # Entries may share a name, and each still has its row.
    names, clock = [entry.name for entry in fleets[0]], canvas.choices.clock
    series = canvas.choices.pick(
        f"{name} #{i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)
    )
    fleets = [[fleet[each.number] for each in series] for fleet in fleets]
    shown = min(len(fleets[0]), _MOST_ENTRIES)
    height = 0.5 + 0.12 * shown
    axes = canvas.panels(
        2.5 + height,
        2,
        2 * len(kinds),
        wide=len(kinds) > 1,
        sharey="row",
        width_ratios=(4, 1) * len(kinds),
        height_ratios=(1.1, height),
    )
    top = max(max(entry.deadline_pmf) for fleet in fleets for entry in fleet[:shown])
    edges = np.arange(scenario.periods + 1)
    for i, (kind, fleet) in enumerate(zip(kinds, fleets, strict=True)):
        (total, unused), (heat, absent) = axes[:, 2 * i : 2 * i + 2]
        unused.set_axis_off()
        total.stairs(sum(map(_plugged_in, fleet)), edges, fill=True, color=style.SKY)
        total.set_title(style.label(kind) if len(kinds) > 1 else "")
        entries, rows = fleet[:shown], np.arange(shown)
        pmfs = [entry.deadline_pmf for entry in entries]
        mesh = heat.pcolormesh(
            edges, np.arange(shown + 1) - 0.5, pmfs, cmap="Blues", norm=PowerNorm(0.5, 0, top)
        )
        arrivals = [entry.arrival - 1 for entry in entries]
        (marks,) = heat.plot(
            arrivals, rows, ">", color=style.RED, ms=4, clip_on=False, label="Arrival"
        )
        heat.grid(visible=False)
        for plot in (total, heat):
            _time_axis(plot, scenario.periods, clock, len(kinds))
        total.tick_params(labelbottom=False)
        heat.set_xlabel(
            "Last period plugged in" + ("\n(time of day)" if clock and len(kinds) < 3 else "")
        )
        absent.barh(rows, [entry.absent for entry in entries], color=style.GREY)
        absent.set(xlim=(0, 1), xticks=(0, 1), xlabel="Absent")
        absent.tick_params(left=False)
        absent.grid(visible=False, axis="y")
    names = [
        style.label(each.label, 18, 1) + f" ×{entry.count}" * (entry.count > 1)
        for each, entry in zip(series[:shown], fleets[0], strict=False)
    ]
    axes[1, 0].set_yticks(range(shown), names, fontsize=7)
    axes[1, 0].set_ylim(shown - 0.5, -0.5)
    axes[0, 0].set_ylabel("Expected EVs\nplugged in")
    label = "Probability, if the EV comes"
    canvas.figure.colorbar(
        mesh,
        ax=axes[1],
        location="bottom",
        shrink=0.9,
        aspect=40,
        label=label,
        fraction=0.1 / height,
        pad=0.08 / height if canvas.figure.get_layout_engine() else 0.4,
    )
    axes[0, -1].legend(
        handles=[marks], loc="lower center", handletextpad=0, borderaxespad=0
    ).set_in_layout(False)
    leaving = sum(
        scenario.day_shares[kind] * entry.count * np.array(entry.distribution[1:])
        for kind, fleet in zip(kinds, fleets, strict=True)
        for entry in fleet
    )
    peak = int(np.argmax(leaving)) + 1
    usual = f"at {clock.after(peak)}" if clock else f"after period {peak}"
    canvas.title(f"The commonest deadline is {usual}{style.first_of(shown, len(fleets[0]))}")
    canvas.caption(
        "A row for each driver: the darker a period, the more often they leave after it."
    )


def _plugged_in(entry: EV) -> np.ndarray:
    stays = np.cumsum(entry.distribution[:0:-1])[::-1]
    return entry.count * stays * (np.arange(1, len(stays) + 1) >= entry.arrival)


def _time_axis(axes: Axes, periods: int, clock: Clock | None, panels: int) -> None:
    axes.set_xlim(0, periods)
    if clock is None:
        ticks = MaxNLocator(max(2, min(4, 8 // panels)), integer=True).tick_values(1, periods)
        numbers = sorted({1, *(int(tick) for tick in ticks if 1 <= tick <= periods)})
        axes.set_xticks(np.array(numbers) - 0.5, map(str, numbers))
        return
    places, times = clock.ticks(periods, 4 if panels < 3 else 2)
    before_end = places < periods
    axes.set_xticks(places[before_end], times[: before_end.sum()])
