"""Runs cells, here or on a cluster. Either way each runs in a process of the same kind."""

import functools
import traceback

from market_sim.analysis import provenance
from market_sim.analysis.sweep import commands
from market_sim.analysis.sweep.cluster import on_cluster
from market_sim.analysis.sweep.grid import Cell, Cells
from market_sim.analysis.sweep.outcome import MOST_EV_ROWS, Outcome, Outcomes, attempt
from market_sim.runtime.errors import InputError, lack_of_memory
from market_sim.runtime.threads import as_finished
from market_sim.runtime.workers import Portable, local_crew
from market_sim.scenario import Scenario
from strategies.base import StrategyError


def outcomes(grid: Cells, todo: list[int], jobs: int, scheduler: str | None) -> Outcomes:
    """Each cell's number and outcome, as it finishes."""
    if not todo:
        return
    file, keep_evs = grid.file, sum(grid.sizes) <= MOST_EV_ROWS
    work = functools.partial(_work, provenance.numerics(), file.command, file.scenario, keep_evs)
    portable = Portable(work, grid.specs)
    cells = {index: grid.cells[index] for index in todo}
    if scheduler is not None:
        yield from on_cluster(portable, cells, scheduler)
        return
    with local_crew(portable, jobs) as (threads, crew):
        futures = {threads.submit(attempt, crew, cell): index for index, cell in cells.items()}
        for future in as_finished(futures):
            yield futures[future], future.result()


def _work(
    numerics: dict[str, str], command: str, base: Scenario, keep_evs: bool, cell: Cell
) -> Outcome:
    for name, wanted in numerics.items():
        if (own := provenance.numerics()[name]) != wanted:
            raise InputError(
                f"a worker has {name} {own} but the sweep started with {wanted}, so their "
                "numbers could differ; install the same everywhere"
            )
    try:
        answer = commands.answer(command, cell.scenario(base), cell.options)
    except (InputError, StrategyError) as error:
        return {"error": str(error)}
    except (Exception, SystemExit) as error:
        trace = "".join(traceback.format_exception(error, limit=-1)).strip()
        return {"error": lack_of_memory(error) or trace}
    return answer if keep_evs else answer | {"evs": []}
