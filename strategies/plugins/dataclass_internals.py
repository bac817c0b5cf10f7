"""The two questions about a dataclass that the `dataclasses` module has no public answer to."""

import inspect


def was_decorated(cls: type) -> bool:
    """Whether `dataclass` has processed this very class. `is_dataclass` counts its parents too."""
    return "__dataclass_fields__" in vars(cls)


def has_own_init(cls: type) -> bool:
    """Whether its `__init__` was written by hand, and not by `dataclass`."""
    code = getattr(inspect.unwrap(cls.__init__), "__code__", None)  # type: ignore[misc]
    return code is not None and not code.co_qualname.startswith("__create_fn__")
