"""`sweep`: run a grid, keeping each cell as it finishes."""

from contextlib import closing
from pathlib import Path

from market_sim.analysis.sweep.file import SweepSource, load_sweep
from market_sim.analysis.sweep.grid import Cells, lay_out
from market_sim.analysis.sweep.result import Sweep
from market_sim.analysis.sweep.running import outcomes
from market_sim.output.results.folder import Folder, locked
from market_sim.output.results.saving import save
from market_sim.output.results.sweep_cells import SavedCells
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import check_writable
from market_sim.runtime.limits import whole
from market_sim.runtime.progress import track
from market_sim.runtime.threads import cores
from market_sim.runtime.workers import MAX_JOBS


def sweep(
    source: SweepSource,
    *,
    out: Folder | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Sweep:
    """Run one command on a grid of scenarios. Each point of the grid is called a cell.

    Args:
        source: The path of a sweep file, or the same tables as a dict.
        out: A folder in which to save the results. A sweep that was stopped resumes from it.
        jobs: The number of local processes. The default is one for each core. It changes no result.
        scheduler: The address of a Dask cluster, which runs the cells in place of local processes.
        force: If true, replace other results that are in `out`.

    Returns:
        A table of all cells. A cell that fails raises nothing, and is listed in `failed`.
    """
    if jobs is not None and scheduler is not None:
        raise InputError("jobs counts local processes, which a scheduler replaces; give only one")
    jobs = min(cores(), MAX_JOBS) if jobs is None else whole("jobs", jobs, 1, MAX_JOBS)
    grid = lay_out(load_sweep(source))
    if out is None:
        return _finish(grid, None, jobs, scheduler)
    folder = Path(out)
    check_writable(folder)
    with locked(folder, patience=1):
        cells = SavedCells(folder, grid, force)
        result = _finish(grid, cells, jobs, scheduler)
        save(result, folder, force=True, request=cells.request)
    return result


def _finish(grid: Cells, saved: SavedCells | None, jobs: int, scheduler: str | None) -> Sweep:
    done = dict(saved.done) if saved else {}
    resumed, todo = len(done), [i for i in range(len(grid.cells)) if i not in done]
    with closing(outcomes(grid, todo, jobs, scheduler)) as finished:
        for index, outcome in track(finished, "Cells", len(todo)):
            done[index] = outcome
            if saved and "error" not in outcome:  # a failed cell is tried again next time
                saved.add(index, outcome)
    return Sweep(grid, done, resumed)
