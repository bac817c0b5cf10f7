"""Progress of long work, on standard error. Silent outside `show_progress()`."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0
_LOG_SECONDS = 5.0
_last_line = [-_LOG_SECONDS]  # shared by nested loops, so that a log stays short
_display: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Show progress for the work inside: bars on a terminal, an occasional line in a log."""
    display = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display.live.is_started:
            display.stop()


def announce(message: str) -> None:
    """Explain a wait that has no steps to count."""
    if (display := _display.get()) is not None:
        display.console.print(message, markup=False, highlight=False)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield `items`, and show how far the loop is once it has proved slow."""
    display = _display.get()
    if display is None:
        yield from items
        return
    task = None
    due = time.monotonic() + _QUIET_SECONDS
    try:
        for done, item in enumerate(items, 1):
            yield item
            if done == total or time.monotonic() < due:
                continue
            if display.console.is_terminal:
                display.start()
                task = display.add_task(label, total=total) if task is None else task
                display.update(task, completed=done)
            elif time.monotonic() > _last_line[0] + _LOG_SECONDS:
                announce(f"{label}: {done:,} of {total:,}")
                _last_line[0] = time.monotonic()
    finally:
        if task is not None:
            display.remove_task(task)
