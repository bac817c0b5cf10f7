"""Runs cells on a Dask cluster.

Each of a worker's threads hands its cells to a process of its own. So threads run in parallel, a
crash takes no worker with it, and one user's plugins never meet another's.
"""

import contextlib
import logging
import queue
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from market_sim.analysis.sweep.grid import Cell
from market_sim.analysis.sweep.outcome import Outcome, Outcomes, attempt
from market_sim.runtime.errors import InputError
from market_sim.runtime.workers import Crew, Portable
from strategies.words import counted

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 1.0
_REMIND_SECONDS = 60
_crews: dict[str, Crew[Outcome]] = {}  # on a worker, one for each sweep
_lock = threading.Lock()


def on_cluster(work: Portable[Outcome], cells: dict[int, Cell], address: str) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. In market-sim\'s folder, run: pip install ".[dask]"'
        ) from None
    try:
        # First, since a client that fails on a malformed address hangs as it is collected.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address!r} ({error}); give the address that "
            "`dask scheduler` prints, like tcp://127.0.0.1:8786"
        ) from None
    token = uuid.uuid4().hex
    with client:
        try:
            # A task, since scattered data would be lost with the worker that holds it.
            shared = client.submit(_same, work, key=f"sweep-{token}")
            keys = [f"cell-{token}-{index}" for index in cells]
            futures = client.map(_run, list(cells.values()), key=keys, token=token, work=shared)
            numbers = dict(zip(keys, cells, strict=True))
            for future, outcome in _as_completed(client, futures, address):
                future.release()
                yield numbers[future.key], outcome
        except (CancelledError, OSError, ImportError, RuntimeError) as error:
            raise InputError(
                f"the Dask cluster at {address} failed ({type(error).__name__}: {error}). Check "
                "that it runs, with market-sim installed on the scheduler and on every worker"
            ) from None
        finally:
            if client.status == "running":
                with contextlib.suppress(Exception):  # idle processes also end by themselves
                    client.run(_dismiss, token, on_error="ignore", callback_timeout=10)


def _as_completed(client: Any, futures: list[Any], address: str) -> Iterator[tuple[Any, Outcome]]:
    """It waits for a cluster without workers, which may get new ones, and says so."""
    from distributed import KilledWorker

    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left, reminder, patience = len(futures), 0.0, _LOOK_SECONDS
    while left:
        try:
            future = finished.get(timeout=_LOOK_SECONDS)
            # A finished cell is lost if its worker dies now, and is then run again.
            outcome = future.result(timeout=patience)
        except KilledWorker:
            outcome = {"error": "every Dask worker that was given this cell died"}
        except (queue.Empty, TimeoutError) as waited:
            if client.status != "running":
                raise OSError("the scheduler is gone") from None
            if fetching := isinstance(waited, TimeoutError):
                finished.put(future)
            if client.nthreads():
                reminder, patience = 0.0, patience * (1 + fetching)  # it may just be large
            elif time.monotonic() >= reminder:
                reminder = time.monotonic() + _REMIND_SECONDS
                logging.getLogger(__name__).warning(
                    f"The Dask cluster at {address} has no worker. Waiting for one to join, with "
                    f"{counted(left, 'cell')} to do. "
                    "Ctrl-C stops; with --out, finished cells are kept."
                )
            continue
        left -= 1
        yield future, outcome


def _same(work: Any) -> Any:
    return work


def _run(cell: Cell, *, token: str, work: Portable[Outcome]) -> Outcome:
    with _lock:
        crew = _crews.setdefault(token, Crew(work))
    return attempt(crew, cell)


def _dismiss(token: str) -> None:
    if crew := _crews.pop(token, None):
        crew.dismiss()
