"""The cells of a sweep. All are checked before any is run."""

import itertools
import json
from dataclasses import dataclass
from typing import Any

from market_sim.analysis.scorecard.command import rule_specs
from market_sim.analysis.sweep import commands
from market_sim.analysis.sweep.file import Changes, SweepFile
from market_sim.analysis.sweep.mix import mix_counts, mixed
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_REPLICATIONS, MAX_SEED, whole
from market_sim.runtime.progress import track
from market_sim.scenario import Scenario
from market_sim.scenario.edit import PLUGIN_KEYS
from market_sim.scenario.scenario import plugins_of, require_fixed
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.market import ev_index
from strategies.base import StrategyError
from strategies.spec import Spec, StrategySpec


@dataclass(frozen=True)
class Cell:
    labels: dict[str, Any]  # its value on each axis
    changes: Changes  # of the scenario
    mix: dict[str, float]
    options: dict[str, Any]

    def scenario(self, base: Scenario) -> Scenario:
        changed = base.replace(self.changes) if self.changes else base
        return mixed(changed, self.mix) if self.mix else changed

    def __str__(self) -> str:
        return ", ".join(f"{name} = {label}" for name, label in self.labels.items())


@dataclass(frozen=True)
class Cells:
    """In the file's order, with the last axis changing fastest."""

    file: SweepFile
    cells: list[Cell]
    sizes: list[int]  # of each cell's fleet
    specs: list[Spec[Any]]  # every strategy, rule and window that any cell uses

    def mixed_evs(self, index: int) -> int:
        return sum(mix_counts(self.sizes[index], self.cells[index].mix))


def lay_out(file: SweepFile) -> Cells:
    points = itertools.product(*(zip(a.labels, a.changes, strict=True) for a in file.axes))
    cells = [_cell(file, point) for point in points]
    specs: dict[tuple[str, Any], Spec[Any]] = {}
    checked: dict[str, int] = {}
    sizes = []
    for cell in track(cells, "Checking cells", len(cells)):
        options = dict(cell.options)
        try:
            whole("seed", options.pop("seed", 0), 0, MAX_SEED)
            if (key := json.dumps([cell.changes, cell.mix, options])) not in checked:
                checked[key], played = _check(file, cell)
                specs |= {(f"{spec.kind.word} {spec}", spec.cls): spec for spec in played}
        except (InputError, StrategyError) as error:
            raise InputError(f"in the cell where {cell}: {error}") from None
        sizes.append(checked[key])
    return Cells(file, cells, sizes, list(specs.values()))


def _cell(file: SweepFile, point: tuple[tuple[Any, Changes], ...]) -> Cell:
    merged = dict(file.fixed)
    for _, changes in point:
        # Moved to the end, so that an axis also overrides a wider key under [set].
        merged = {key: value for key, value in merged.items() if key not in changes} | changes
    known = commands.options_of(file.command)
    options = {key: merged.pop(key) for key in known if key in merged}
    mix = {key[4:]: merged.pop(key) for key in list(merged) if key.startswith("mix.")}
    # Last, so that a parameter goes to the plug-in that the cell ends up with.
    ordered = dict(
        sorted(merged.items(), key=lambda item: any(f".{k}." in item[0] for k in PLUGIN_KEYS))
    )
    labels = {axis.name: label for axis, (label, _) in zip(file.axes, point, strict=True)}
    if {"strategy", "share"} <= mix.keys():  # the form in which both can be axes
        share, name = mix.pop("share"), mix.pop("strategy")
        mix[StrategySpec.of(name).label] = share
    return Cell(labels, ordered, mix, options)


def _check(file: SweepFile, cell: Cell) -> tuple[int, list[Spec[Any]]]:
    if "mix" in cell.changes or cell.mix.keys() & {"strategy", "share"}:
        raise InputError("write a mix like mix.underbid = 0.25, or give mix.strategy and mix.share")
    scenario, options = cell.scenario(file.scenario), cell.options
    if not commands.COMMANDS[file.command].takes_changes:
        require_fixed(scenario, file.command)
    if options.get("coalition") is not None:
        require_fixed(scenario, "the audit of a coalition")
    if "day" in options:
        scenario.on_day(options["day"])
    if file.command != "solve":
        horizon(scenario, options.get("days"))
        ev_index(scenario, options.get("ev", 1))
        whole("replications", options.get("replications", 1), 1, MAX_REPLICATIONS)
    tried = options.get("strategies") or []
    named = [*cell.mix, *(tried if isinstance(tried, list) else [tried])]
    specs = [*plugins_of(scenario), *map(StrategySpec.of, named)]
    if "rules" in commands.options_of(file.command):
        specs += rule_specs(scenario, options.get("rules"))
    for spec in specs:
        spec.build()
    return sum(entry.count for entry in scenario.fleet), specs
