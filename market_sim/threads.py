"""Shares compiled work, which leaves the interpreter free, among the cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_MOST_THREADS = 4


def in_threads(
    function: Callable[[Item], Answer], items: Sequence[Item], worthwhile: bool
) -> Iterator[Answer]:
    """Like `map`. The items must not depend on one another, so threads change no number."""
    if not worthwhile or len(items) < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)
