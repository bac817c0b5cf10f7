"""A clock that runs ahead, to tell whether a plug-in's results depend on the time of day.

Two trials a few milliseconds apart would read the same second from the real one.
"""

import datetime
import functools
import time
from collections.abc import Callable
from types import BuiltinFunctionType, ModuleType
from typing import Any

_COUNTERS = ("time", "monotonic", "perf_counter", "process_time")
_CALENDARS = ("localtime", "gmtime", "ctime")


class ShiftedClock:
    """Stand-ins for `time`, `datetime` and their clocks. They are `ahead` by so many seconds."""

    def __init__(self) -> None:
        self.ahead, self.was_read = 0.0, False

    def stand_in_for(self, value: object) -> object | None:
        """None unless `value` is one of those modules, or a clock in them."""
        for module, clocks in self._clocks.items():
            if value is module:
                stand_in = ModuleType(module.__name__)
                vars(stand_in).update(vars(module) | clocks)
                return stand_in
            if isinstance(value, BuiltinFunctionType | type):
                name = value.__name__
                if name in clocks and value is getattr(module, name):
                    return clocks[name]
        return None

    def _read(self, real: Callable[[], float] = time.time, per_second: int = 1) -> Any:
        self.was_read, now = True, real()
        return now + type(now)(self.ahead * per_second)

    @functools.cached_property
    def _clocks(self) -> dict[ModuleType, dict[str, object]]:
        read = self._read

        class Date(datetime.date):
            @classmethod
            def today(cls) -> Any:
                return datetime.date.fromtimestamp(read())

        class DateTime(datetime.datetime):
            @classmethod
            def now(cls, tz: datetime.tzinfo | None = None) -> Any:
                return datetime.datetime.fromtimestamp(read(), tz)

            today = now

        def at(real: Callable[[float], object]) -> Callable[..., object]:
            return lambda seconds=None: real(read() if seconds is None else seconds)

        of_time: dict[str, object] = {name: at(getattr(time, name)) for name in _CALENDARS}
        of_time["strftime"] = lambda form, of=None: time.strftime(
            form, of or time.localtime(read())
        )
        for name in _COUNTERS:
            of_time[name] = functools.partial(read, getattr(time, name))
            of_time[f"{name}_ns"] = functools.partial(read, getattr(time, f"{name}_ns"), 10**9)
        return {time: of_time, datetime: {"date": Date, "datetime": DateTime}}
