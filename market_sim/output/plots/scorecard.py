"""The payment rules side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_HOLDS = {True: "always holds", False: "holds long-run"}
_APART = 0.17  # of a row, between its two marks


def scorecard(canvas: Canvas, rules: pd.DataFrame) -> None:
    series = canvas.choices.pick(rules["name"])
    rules = rules.iloc[[each.number for each in series]].assign(name=[s.label for s in series])
    height, days = 1.7 + 0.58 * len(rules), int(rules["days"].iloc[0])
    gain, income, fined, surplus = canvas.panels(height, 2, 2, sharey=True).flat
    first = {"marker": "o", "color": style.BLACK}
    _marks(gain, rules, "long_run_gain", -_APART, "lie, in the long run", **first)
    short = {"marker": "s", "color": style.RED, "markerfacecolor": "white"}
    _marks(gain, rules, "finite_horizon_gain", _APART, f"lie, over {days:,} days", **short)
    honest = {"marker": "D", "color": style.BLUE}
    _marks(income, rules, "honest_utility", -_APART, "honest, mean day", **honest)
    if "honest_day_sd" in rules:  # folders from before it was added lack it
        mean, spread = rules["honest_utility"], rules["honest_day_sd"].replace(np.inf, np.nan)
        band = {"color": style.PALE, "linewidth": 6, "label": "honest, spread of days"}
        income.hlines(
            np.arange(len(rules)) - _APART, mean - spread, mean + spread, zorder=1.5, **band
        )
    worst = {"marker": "x", "color": style.BLUE}
    _marks(income, rules, "worst_day_utility", _APART, "honest, worst day", **worst)
    plain = {"marker": "o", "color": style.GREY}
    _marks(fined, rules, "honest_fined_share", 0, None, **plain)
    _marks(surplus, rules, "iso_surplus", 0, None, **plain)
    panels = (
        (gain, "What a lie gains", ["long_run_gain", "finite_horizon_gain"]),
        (income, "An honest EV earns", ["honest_utility", "worst_day_utility"]),
        (surplus, "The ISO's surplus", ["iso_surplus"]),
    )
    for plot, title, columns in panels:
        plot.set(title=title, xlabel="$/day")
        plot.xaxis.set_major_locator(MaxNLocator(2))
        values = rules[columns].to_numpy(dtype=float)
        sizes = np.abs(values[np.isfinite(values)])
        runaway = sizes.any() and sizes.max() > max(1, 20 * np.median(sizes[sizes > 0]))  # a fine
        if sizes.any() and (canvas.choices.scale or ("log" if runaway else "linear")) == "log":
            style.signed_log_axis(plot, "x", np.maximum(sizes, np.median(sizes[sizes > 0])))
            plot.set_xlabel("$/day, signed log")
    top = max(0.01, np.nan_to_num(rules["honest_fined_share_ci_high"]).max()) * 1.1
    fined.set(title="Honest EVs fined", xlabel=f"share, in {days:,} days", xlim=(-top / 8, top))
    fined.xaxis.set_major_locator(MaxNLocator(2))
    fined.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.3g}%"))
    names = [
        f"{style.label(name, 16)}\n({_HOLDS[always] if v == 'holds' else v})"
        for name, v, always in rules[["name", "verdict", "every_horizon"]].itertuples(index=False)
    ]
    for plot in (gain, fined):
        plot.set_yticks(range(len(rules)), names, size=7)
    gain.set_ylim(len(rules) - 0.5, -0.5)
    for plot in (gain, income, fined, surplus):
        plot.axvline(0, color=style.GREY, linewidth=0.8, zorder=1)
        plot.grid(False, axis="y")
        for row in range(0, len(rules), 2):
            plot.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", zorder=0)
    safe = rules["name"][(rules["verdict"] == "holds") & rules["every_horizon"]]
    point = "No rule here is shown to make honesty best over every contract"
    if len(safe):
        point = f"Honesty is best over any contract under {style.label(', '.join(safe), 60, 1)}"
    canvas.title(point)
    canvas.legend()
    canvas.caption(
        "A good rule has both marks of the first panel at zero, so that no lie pays. The other "
        "panels show its price: what honest EVs earn and risk, and what the ISO is left with. The "
        "spread of days is one standard deviation to each side of the mean."
    )


def _marks(
    plot: Axes, rules: pd.DataFrame, column: str, shift: float, label: str | None, **look: str
) -> None:
    """Each rule's value, with its 95% interval if it has one."""
    rows = np.arange(len(rules)) + shift
    if f"{column}_ci_low" in rules:
        ends = rules[[f"{column}_ci_low", f"{column}_ci_high"]].replace([np.inf, -np.inf], np.nan)
        plot.hlines(rows, *ends.to_numpy(dtype=float).T, color=look["color"], linewidth=1)
    plot.plot(rules[column], rows, linestyle="", markersize=4.5, label=label, zorder=3, **look)  # type: ignore[arg-type]
