"""The system's cost along a path of best responses."""

import math

import pandas as pd
from matplotlib.ticker import MaxNLocator

from market_sim.output.plots import style
from market_sim.output.plots.canvas import Canvas

_ENDINGS = {"converged": "converged", "cycle": "a cycle", "budget": "out of turns"}
_LIMITS = {
    "optimal_cost": ("Optimum", style.GREEN, "--"),
    "cost_without_evs": ("No EVs", style.RED, ":"),
}


def path(canvas: Canvas, steps: pd.DataFrame) -> None:
    """One panel for each kind of day."""
    kinds = list(steps.groupby("day_type", sort=False))
    panels = canvas.panels(0.7 + 1.7 * len(kinds), len(kinds))[:, 0]
    for plot, (kind, rows) in zip(panels, kinds, strict=True):
        for column, (name, colour, dashes) in _LIMITS.items():
            if math.isfinite(cost := rows[column].iloc[0]):
                plot.axhline(cost, color=colour, linestyle=dashes, lw=1.2, label=name)
        ends = rows["system_cost_ci_low"], rows["system_cost_ci_high"]
        plot.vlines(rows["step"], *ends, color=style.BLUE, lw=0.8)
        plot.plot(
            rows["step"], rows["system_cost"], "o-", color=style.BLUE, ms=3, label="As played"
        )
        plot.set_xlim(-0.3, max(1, rows["step"].max()) + 0.3)
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        if len(kinds) > 1:
            plot.set_title(f"{style.label(kind)}: {_ENDINGS[rows['outcome'].iloc[0]]}", loc="left")
    canvas.labels("Switches of strategy", "System cost ($/day)")
    ending = "" if len(kinds) > 1 else f": {_ENDINGS[steps['outcome'].iloc[0]]}"
    canvas.title(f"Cost as EVs take turns to respond{ending}")
    canvas.legend()
