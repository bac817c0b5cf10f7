"""The system's cost along a path of best responses."""

import math

import numpy as np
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
        lines = [
            plot.axhline(cost, color=colour, linestyle=dashes, lw=1.2, label=name)
            for column, (name, colour, dashes) in _LIMITS.items()
            if math.isfinite(cost := rows[column].iloc[0])
        ]
        ends = rows["system_cost_ci_low"], rows["system_cost_ci_high"]
        plot.vlines(rows["step"], *ends, color=style.BLUE, lw=0.8)
        lines += plot.plot(
            rows["step"], rows["system_cost"], "o-", color=style.BLUE, ms=3, label="As played"
        )
        canvas.name_lines(plot, lines, [str(line.get_label()) for line in lines])
        plot.set_xlim(-0.3, max(1, rows["step"].max()) + 0.3)
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        if len(kinds) > 1:
            plot.set_title(f"{style.label(kind)}: {_ENDINGS[rows['outcome'].iloc[0]]}", loc="left")
    canvas.labels("Switches of strategy", "System cost ($/day)")
    ending = "" if len(kinds) > 1 else f" ({_ENDINGS[steps['outcome'].iloc[0]]})"
    last = steps.groupby("day_type", sort=False).tail(1)
    above = last["system_cost_ci_low"] > last["optimal_cost"] + 1e-6 * last["optimal_cost"].abs()
    point = "ends above" if above.any() else "is not shown to end above"
    if np.allclose(last["system_cost"], last["optimal_cost"], rtol=1e-9):
        point = "ends at"
    canvas.title(f"As EVs take turns to respond, the cost {point} the optimum{ending}")
    canvas.caption(
        "At each step, an EV switches to the best strategy found against the others. The gap "
        "between the cost as played and the optimum is what their self-interest costs the grid."
    )
