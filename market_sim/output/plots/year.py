"""Plots of a run of unlike days: the money over time, the days that mattered, and who earned it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from market_sim.analysis.numbers import ROUNDING, number, percent
from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas
from market_sim.output.year import best_days, best_tenth, day_name
from strategies.words import counted

_MONEY = {"saving": ("Saving", style.GREEN, "-"), "payments": ("Paid\nto EVs", style.BLUE, "--")}
_MOST_NAMED = 12
_NAMED_DAYS = 3


def _dollars(value: float) -> str:
    return f"{style.minus(number(value))} $"


def _time_axis(plot: Axes, days: pd.DataFrame) -> pd.Series:
    """Label the x axis with dates if there are some, and return the days' places on it."""
    if "date" not in days or len(days) < 4:
        plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        plot.set_xlabel("Day")
        return days["day"]
    ticks = AutoDateLocator(minticks=3, maxticks=7)
    plot.xaxis.set_major_locator(ticks)
    plot.xaxis.set_major_formatter(ConciseDateFormatter(ticks, show_offset=False))
    plot.set_xlabel(f"Date, from {day_name(days.iloc[0])}")
    return days["date"]


def _finite(values: pd.Series) -> pd.Series:
    return values.where(np.isfinite(values))


def saving(canvas: Canvas, days: pd.DataFrame, _periods: object = None) -> None:
    """Each day's saving and payments, above their sums so far."""
    each, summed = canvas.panels(3.6, 2, wide=len(days) > 100, sharex=True)[:, 0]
    at, lines, names = _time_axis(summed, days), [], []
    for column, (name, colour, dashes) in _MONEY.items():
        look = {"color": colour, "ls": dashes, "marker": "." if len(days) < 15 else ""}
        each.plot(at, _finite(days[column]), lw=0.9 if len(days) < 100 else 0.5, **look)
        lines += summed.plot(at, _finite(days[column].cumsum(skipna=False)), **look)
        names.append(f"{name}\n{_dollars(days[column].sum(skipna=False))}")
    for plot, label in ((each, "Each day ($)"), (summed, "Summed ($)")):
        plot.axhline(0, color=style.GREY, lw=0.6)
        plot.set_ylabel(label)
    canvas.name_lines(summed, lines, names)
    saved, paid = (days[column].sum(skipna=False) for column in _MONEY)
    pay = f"{'EVs paid' if paid < 0 else 'paid EVs'} {_dollars(abs(paid))}"
    canvas.title(f"In {counted(len(days), 'day')} the market saved {_dollars(saved)}, and {pay}")
    canvas.caption(
        "The saving is against uncontrolled charging on the same days. Payments are after fines, "
        "and below zero the EVs pay for their energy. These are one run's days, as they turned out."
        + " The saving leaves out the assumed price of overloading lines."
        * ("overload_kwh" in days)
    )


def concentration(canvas: Canvas, days: pd.DataFrame, _periods: object = None) -> None:
    """The days' savings from the largest down, with the best tenth set apart."""
    ranked, plot = best_days(days, "saving", len(days)), canvas.axes()
    values, tenth = ranked["saving"].to_numpy(), best_tenth(days["saving"].to_numpy())
    edges, best = np.arange(len(values) + 1) + 0.5, tenth[0] if tenth else min(1, len(values))
    if best:
        plot.stairs(values, edges, fill=True, color=style.PALE_GREEN)
        plot.stairs(values[:best], edges[: best + 1], fill=True, color=style.GREEN)
        rows = ranked.iloc[:_NAMED_DAYS].iterrows()
        named = "\n".join(f"{day_name(row)}: {_dollars(row['saving'])}" for _, row in rows)
        box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        text = f"Largest\n{named}"
        plot.text(0.98, 0.97, text, transform=plot.transAxes, ha="right", va="top", bbox=box)
    plot.axhline(0, color=style.GREY, lw=0.6)
    plot.margins(x=0, y=0.1)
    plot.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    canvas.labels("Days, from the largest saving to the smallest", "Saving ($)")
    if tenth:
        canvas.title(f"The best tenth of the days gave {percent(tenth[1])} of the saving")
    elif best:
        canvas.title(f"The saving was largest on {day_name(ranked.iloc[0])}")
    else:
        canvas.title("No day has a finite saving")
    dark = f"the best {counted(best, 'day')}" if best > 1 else "the best day"
    canvas.caption(
        f"Each day's saving against uncontrolled charging, in order of size. Dark green is {dark}. "
        "The steeper the fall, the less a mean day says about these days."
    )


def income(canvas: Canvas, evs: pd.DataFrame, _periods: object = None) -> None:
    """Each driver's earnings over the run, from the highest down. Few enough are named."""
    series = canvas.choices.pick(evs["name"])
    series.sort(key=lambda each: -evs["total_utility"].iloc[each.number])
    rows = evs.iloc[[each.number for each in series]]
    earned, paid = (_finite(rows[key]).to_numpy() for key in ("total_utility", "total_payments"))
    named, places = len(rows) <= _MOST_NAMED, np.arange(1, len(rows) + 1)
    wide = named and canvas.needs_page(each.label for each in series)
    plot = canvas.panels(1.1 + 0.28 * len(rows) if named else 3, wide=wide)[0, 0]
    plot.barh(places, earned, 0.6 if named else 1, color=style.PALE, label="Earned in all")
    size = 4 if named else 1.5
    plot.plot(paid, places, "D", color=style.BLUE, ms=size, label="Paid by the ISO")
    plot.axvline(0, color=style.BLACK, lw=0.8)
    plot.set_ylim(len(rows) + 0.5, 0.5)
    plot.grid(False, axis="y")
    plot.xaxis.set_major_locator(MaxNLocator(4))
    plot.xaxis.set_major_formatter(style.number)
    plot.use_sticky_edges = False
    if named:
        names = (canvas.side_label(each.label, wide) for each in series)
        sums = map(_dollars, rows["total_utility"])
        plot.set_yticks(
            places, [f"{name}: {total}" for name, total in zip(names, sums, strict=True)]
        )
    canvas.labels("Over the whole run ($)", "" if named else "Drivers, from the highest earner")
    most, least = (_dollars(rows["total_utility"].iloc[end]) for end in (0, -1))
    canvas.title(
        f"Drivers earned from {least} to {most}" if most != least else f"Each earned {most}"
    )
    canvas.legend()
    canvas.caption(
        "A driver's earnings are the ISO's payments after fines, plus the worth of the energy that "
        "it left with, less wear and missed deadlines."
    )


def gain_by_day(canvas: Canvas, days: pd.DataFrame, strategies: pd.DataFrame) -> None:
    """What each strategy has gained over the truth so far, before fines and missed deadlines."""
    picked = canvas.choices.pick(strategies["name"], strategies["label"])
    series = [each for each in picked if each.number] or picked
    wide = canvas.needs_page(each.label for each in series)
    texts = [canvas.side_label(each.label, wide) for each in series]
    plot = canvas.panels(max(2.5, 0.9 + canvas.height_of(texts)), wide=wide)[0, 0]
    lines, totals = [], []
    for each in series:
        own = days[days["name"] == each.name]
        at, gain = _time_axis(plot, own), own["gain"].cumsum()
        lines += plot.plot(at, gain, **(look := style.line(each.number)))
        low, high = (_finite(own[f"summed_gain_{end}"]) for end in ("low", "high"))
        style.band(plot, date2num(at) if at.name == "date" else at, low, high, look["color"])
        totals.append(gain.iloc[-1])
    plot.axhline(0, color=style.GREY, lw=0.6)
    plot.set_ylabel("Gain over the truth, summed ($)")
    canvas.name_lines(plot, lines, texts)
    best = f"the best strategy gains {_dollars(max(totals))}"
    best = best if max(totals) > ROUNDING else "no strategy gains"
    canvas.title(f"Before fines and missed deadlines, {best} in {counted(len(own), 'day')}")
    canvas.note("Lines: means over the runs. Bands: 95% intervals for the deadlines' luck.")
    canvas.caption(
        "A steep rise marks the days on which a strategy gains most. Fines and the cost of being "
        "late are left out here, and can outweigh all of it: the figure of gains counts them."
    )


def plan(canvas: Canvas, days: pd.DataFrame) -> None:
    """The audit's best lie: each day's bid against the truth, by the day's span of prices."""
    plot, extra = canvas.axes(), days["bid_mean_deadline"] - days["true_mean_deadline"]
    by_price = days["price_span"].nunique() > 1
    at = days["price_span"] if by_price else _time_axis(plot, days)
    for examined, name, fill in ((False, "Not examined", "white"), (True, "Examined", style.BLUE)):
        if (own := days["examined"] == examined).any():
            (dots,) = plot.plot(at[own], extra[own], "o", label=name, color=style.BLUE, ms=3)
            dots.set(mfc=fill, mew=0.6, zorder=3 + examined)
    plot.axhline(0, color=style.GREY, lw=0.6)
    x = "The day's highest price less its lowest ($/MWh)" if by_price else ""
    canvas.labels(x, "Mean deadline bid, less\nthe true one (periods)")
    late, early = int((extra > 1e-6).sum()), int((extra < -1e-6).sum())
    title = f"The best lie found promises more on {counted(late, 'day')}, and less on {early:,}"
    if not late + early:
        plot.set_ylim(-1, 1)
        title = "The best bids found promise no more and no less than the truth"
    canvas.title(title)
    if not days["examined"].all():
        canvas.legend()
    canvas.caption(
        "Each dot is a day, and some coincide. Above zero the EV bids that it stays longer than it "
        "does on average. Errors above and below cancel in the window."
    )
