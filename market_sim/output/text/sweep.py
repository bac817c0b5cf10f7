"""`sweep`: how a figure changes from market to market."""

import math
from collections.abc import Iterator
from typing import Any

from market_sim.analysis.numbers import ROUNDING, Bounds, figure, unclear
from market_sim.analysis.sweep.result import Sweep
from market_sim.output.text.answer import SAVE, Answer, Block, Step, Table
from market_sim.output.text.phrases import (
    FEW_ROWS,
    MOST_ROWS,
    below_zero,
    left_out,
    legend,
    lines,
    listed,
    more_details,
    shortened,
)
from market_sim.output.wording import heading
from strategies.words import counted

_MOST_COLUMNS = 3
_VERDICTS = {"holds": "honesty is best", "violated": "a lie pays", "undecided": "it is undecided"}

Point = dict[Any, Any]  # a row of the table `means`


def answer(result: Sweep) -> Answer:
    values = _values(result)
    findings = [*_verdicts(result), *(_range(result, *each) for each in values.items())]
    headline = findings[0] if findings else f"The sweep ran {counted(result.cells, 'cell')}."
    if result.failed:
        failed = f"{len(result.failed):,} of {counted(result.cells, 'cell')} failed"
        headline = f"{failed}, and gave no figures." + f" {headline}" * bool(findings)
    shown = dict(list(values.items())[:_MOST_COLUMNS])
    costs = (p["mean"] for name, own in shown.items() if name.endswith("cost") for p in own)
    steps = [
        Step("save every column, and the plots", SAVE),
        more_details("more rows, and each figure's range"),
    ]
    table = _table(result, shown, FEW_ROWS) if findings and shown else None
    return Answer(headline, table, [*below_zero(*costs), *result.notes], steps)


def _values(result: Sweep) -> dict[str, list[Point]]:
    """The plotted columns that have any figure, each with a point for every row of the table."""
    groups = result.means.groupby("value", sort=False)
    return {str(name): own.to_dict("records") for name, own in groups if own["mean"].notna().any()}


def _axes(result: Sweep) -> list[str]:
    names = list(result.means.columns)
    return names[: names.index("value")]


def _bounds(point: Point) -> Bounds | None:
    """A run that is too short for an interval still had its cost. A gain needs one."""
    low, high = point["low"], point["high"]
    known = math.isfinite(high - low) or ("gain" in point["value"] and not math.isnan(low))
    return (low, high) if known else None


def _figure(point: Point) -> str:
    return "failed" if math.isnan(point["mean"]) else figure(point["mean"], _bounds(point), 4)


def _verdicts(result: Sweep) -> Iterator[str]:
    table = result.table
    if "gain_ci_low" in table:
        won, ran = table["gain_ci_low"] > ROUNDING, table["gain"].notna()
        wins, runs = (table.loc[rows, "cell"].nunique() for rows in (won, ran))
        yield f"A strategy is shown to beat the truth in {wins:,} of {counted(runs, 'cell')}."
    for name in table.filter(regex="verdict$"):
        counts = table[name].value_counts(sort=False).items()
        found = [f"{_VERDICTS.get(str(word), word)} in {counted(n, 'case')}" for word, n in counts]
        yield f"In the long run, {listed(found)}."


def _range(result: Sweep, name: str, points: list[Point]) -> str:
    words, _, unit = heading(name).removesuffix(")").partition(" (")
    known = [point for point in points if not math.isnan(point["mean"])]
    low, high = (end(known, key=lambda point: point["mean"]) for end in (min, max))

    def amount(point: Point) -> str:
        text, bounds = f"{_figure(point)} {unit}".strip(), _bounds(point)
        return f"what cannot be told from zero ({text})" if bounds and unclear(bounds) else text

    def where(point: Point) -> str:
        return ", ".join(f"{axis} = {point[axis]}" for axis in _axes(result))

    if amount(low) == amount(high):
        return f"{words} is {amount(low)}{' throughout' * (len(known) > 1)}."
    return (
        f"{words} is lowest with {where(low)}, at {amount(low)}, and highest with {where(high)}, "
        f"at {amount(high)}."
    )


def _table(result: Sweep, values: dict[str, list[Point]], most: int) -> Table:
    axes, points = _axes(result), list(zip(*values.values(), strict=True))
    rows = [
        (*(shortened(str(own[0][axis]), 60) for axis in axes), *map(_figure, own))
        for own in points[:most]
    ]
    seeds = max(point["seeds"] for own in points for point in own)
    means = f", as means of {seeds:,} seeds" * (seeds > 1)
    return Table(
        f"The results of {result.options['command']} in {counted(result.cells, 'cell')}{means}:",
        (*axes, *(heading(name).replace(" (", "\n(") for name in values)),
        rows,
        words=tuple(range(len(axes))),
        footer=lines(
            left_out(len(points), most),
            legend(rows, (_bounds(point) for own in points[:most] for point in own)),
        ),
    )


def details(result: Sweep) -> Iterator[Block]:
    values = _values(result)
    for name, points in values.items():
        if len(points) > FEW_ROWS or len(values) > _MOST_COLUMNS:
            yield _table(result, {name: points}, MOST_ROWS)
    findings = [*_verdicts(result), *(_range(result, *each) for each in values.items())]
    yield from findings[1:]
    axes = result.to_dict()["axes"].items()
    yield f"The axes: {' × '.join(f'{name} ({len(labels):,})' for name, labels in axes)}."
