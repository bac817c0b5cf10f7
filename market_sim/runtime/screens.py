"""Where progress is shown: on a terminal, in a log, or in a notebook."""

import sys
import threading
import time
from dataclasses import dataclass
from html import escape
from typing import Any

from rich.console import Console
from rich.progress import Progress, TaskID

_FIRST_LINE_SECONDS = 5.0
_MOST_SILENT_SECONDS = 30.0
_STEPS_FOR_PACE = 5


@dataclass(eq=False)
class Loop:
    label: str
    total: int
    start: float
    done: int = 0

    def __str__(self) -> str:
        return f"{self.label}: {self.done:,} of {self.total:,}{self._time_left()}"

    def _time_left(self) -> str:
        """At the pace so far, once enough steps have shown it."""
        if not _STEPS_FOR_PACE <= self.done < self.total:
            return ""
        left = (time.monotonic() - self.start) * (self.total / self.done - 1)
        return f", about {f'{left / 60:.0f} min' if left >= 90 else f'{max(left, 1):.0f} s'} left"


class Screen:
    """A log: a line on standard error, less often as time goes by."""

    def __init__(self) -> None:
        self._due = _FIRST_LINE_SECONDS

    def say(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def show(self, loops: list[Loop], seconds: float) -> None:
        """The loops that are under way, the outermost first."""
        if seconds >= self._due:
            self._due = seconds + min(max(_FIRST_LINE_SECONDS, seconds / 4), _MOST_SILENT_SECONDS)
            self.say(f"{'; '.join(map(str, loops)) or 'Working'} ({seconds:.0f} s)")

    def close(self) -> None:
        pass


class _Terminal(Screen):
    def __init__(self, console: Console) -> None:
        self._bars = Progress(
            console=console, transient=True, redirect_stdout=False, auto_refresh=False
        )
        self._tasks: dict[Loop | None, TaskID] = {}

    def say(self, message: str) -> None:
        self._bars.console.print(message, markup=False, highlight=False)

    def show(self, loops: list[Loop], seconds: float) -> None:
        shown: list[Loop | None] = [*loops] or [None]
        for ended in self._tasks.keys() - shown:
            self._bars.remove_task(self._tasks.pop(ended))
        for loop in shown:
            if loop not in self._tasks:
                self._tasks[loop] = self._bars.add_task("", total=loop.total if loop else None)
            label = str(loop) if loop else f"Working ({seconds:.0f} s)"
            done = loop.done if loop else None
            self._bars.update(self._tasks[loop], description=label, completed=done)
        self._bars.start()
        self._bars.refresh()

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()


class _Notebook(Screen):
    """One output that is updated in place. It needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._last: list[Loop] = []

    def show(self, loops: list[Loop], seconds: float) -> None:
        self._last = loops[:1] or self._last
        bars = [(f' value="{each.done}" max="{each.total}"', str(each)) for each in loops]
        bars = bars or [("", f"Working ({seconds:.0f} s)")]
        rows = (f"<div><progress{at}></progress> {escape(text)}</div>" for at, text in bars)
        self._put("; ".join(text for _, text in bars), "".join(rows))

    def close(self) -> None:
        if self._output is not None:
            text = "".join(map(str, self._last))
            self._put(text, escape(text))

    def _put(self, text: str, html: str) -> None:
        from IPython.display import display

        data = {"text/plain": text, "text/html": html}
        if self._output is None:
            self._output = display(data, raw=True, display_id=True)
        else:
            self._output.update(data, raw=True)


def notebook_shell() -> Any:
    """The Jupyter kernel's shell, if one of its cells is what runs here."""
    ipython = sys.modules.get("IPython")
    if ipython is None or threading.current_thread() is not threading.main_thread():
        return None
    shell = getattr(ipython, "get_ipython", lambda: None)()
    return shell if hasattr(shell, "kernel") and hasattr(shell, "events") else None


def screen() -> Screen:
    if notebook_shell() is not None:
        return _Notebook()
    console = Console(stderr=True)
    return _Terminal(console) if console.is_interactive else Screen()
