"""Where a class statement stands, so that two plug-ins of one name can be told apart.

Python tells `__init_subclass__` nothing of that, so this looks at its caller, as `warnings` does.
"""

import inspect
from dataclasses import dataclass

_MAKERS_OF_CLASSES = ("origin_of_new_class", "__init_subclass__", "__new__", "new_class")


@dataclass(frozen=True)
class Origin:
    """`execution` is the same object for classes from one run of a file or a notebook's cell."""

    file: str
    line: int
    execution: object
    unpickled: bool

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


def origin_of_new_class() -> Origin:
    """Call it from `__init_subclass__`."""
    frame = inspect.currentframe()
    assert frame is not None
    while frame.f_code.co_name in _MAKERS_OF_CLASSES and frame.f_back:
        frame = frame.f_back
    unpickled = "cloudpickle" in frame.f_globals.get("__name__", "")
    return Origin(frame.f_code.co_filename, frame.f_lineno, frame.f_code, unpickled)
