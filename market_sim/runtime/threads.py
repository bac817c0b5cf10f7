"""Shares compiled work, which leaves the interpreter free, among the cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_THREADS = 4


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
