"""Shares compiled work, which leaves the interpreter free, among the cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from highspy import Highs

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_THREADS = 4
_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C is heard only when a wait ends


def cores() -> int:
    """Those that this process may use, which a batch system may have limited."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return usable or 1


def in_threads(
    function: Callable[[Item], Answer], items: Sequence[Item], worthwhile: bool
) -> Iterator[Answer]:
    """Like `map`. The items must not depend on one another, so threads change no number."""
    # Worker processes set this, since they already have a core each.
    alone = os.environ.get("OMP_NUM_THREADS") == "1"
    if alone or not worthwhile or len(items) < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def result_of(future: Future[Answer]) -> Answer:
    """Like `future.result()`, but Ctrl-C ends the wait on every system."""
    while not wait([future], _WAKE_SECONDS).done:
        pass
    return future.result()


def as_finished(futures: Iterable[Future[Answer]]) -> Iterator[Future[Answer]]:
    """Like `as_completed`, but Ctrl-C ends the wait on every system."""
    finished: SimpleQueue[Future[Answer]] = SimpleQueue()
    left = 0
    for future in futures:
        future.add_done_callback(finished.put)
        left += 1
    while left:
        try:
            future = finished.get(timeout=_WAKE_SECONDS)
        except Empty:
            continue
        left -= 1
        yield future


def run_highs(highs: "Highs") -> None:
    """`highs.run()`, on any thread.

    HiGHS starts helper threads for each thread that calls it. On Windows, the caller can deadlock
    as it ends unless they were stopped first, as highspy's own `startSolve` does.
    """
    try:
        highs.run()
    finally:
        if threading.current_thread() is not threading.main_thread():
            reset = getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler
            reset(False)  # the second is the older name
