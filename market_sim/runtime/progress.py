"""Progress of long work: in a notebook by default, and elsewhere inside `show_progress()`.

Loops only count. A thread shows the counts, so a single long step is not silent either.
"""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Literal, TypeVar

from market_sim.runtime.screens import Loop, Screen, notebook_shell, screen

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0
_TICK_SECONDS = 0.25


class _Ticker:
    """With `always`, it shows that work goes on even when no loop counts it."""

    def __init__(self, always: bool) -> None:
        self.screen: Screen = screen()
        self.loops: list[Loop] = []
        self._always, self._stopped = always, threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()
        self.screen.close()

    def _tick(self) -> None:
        start = time.monotonic()
        while not self._stopped.wait(_TICK_SECONDS):
            now = time.monotonic()
            slow = [loop for loop in list(self.loops) if now - loop.start >= _QUIET_SECONDS]
            if slow or (self._always and now - start >= _QUIET_SECONDS):
                self.screen.show(slow, now - start)


# None where nobody has chosen, and False where progress is turned off.
_chosen: ContextVar[_Ticker | Literal[False] | None] = ContextVar("progress", default=None)
_in_cell: list[_Ticker] = []


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Show the progress of the work inside a `with` block.

    A terminal or a notebook gets bars, and a log gets lines. A notebook shows them unasked.

    Args:
        shown: False turns the progress off.

    Returns:
        A context manager.
    """
    with ExitStack() as stack:
        ticker = _chosen.get() if shown else False
        if shown and not ticker:
            ticker = _Ticker(always=True)
            stack.callback(ticker.stop)
        stack.callback(_chosen.reset, _chosen.set(ticker))
        yield


def _ticker() -> _Ticker | None:
    if (chosen := _chosen.get()) is not None or (shell := notebook_shell()) is None:
        return chosen or None
    if not _in_cell:

        def stop(_result: object) -> None:
            shell.events.unregister("post_run_cell", stop)
            _in_cell.pop().stop()

        _in_cell.append(_Ticker(always=False))
        shell.events.register("post_run_cell", stop)
    return _in_cell[0]


def announce(message: str) -> None:
    """Explain a wait that has no steps to count."""
    if ticker := _ticker():
        ticker.screen.say(message)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield `items`, and show how far the loop is once it has proved slow."""
    if (ticker := _ticker()) is None:
        yield from items
        return
    loop = Loop(label, total, time.monotonic())
    ticker.loops.append(loop)
    try:
        for item in items:
            yield item
            loop.done += 1
    finally:
        ticker.loops.remove(loop)
