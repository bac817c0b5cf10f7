"""Puts an exception from a user's code into one line."""

import difflib
import os
import traceback
from pathlib import Path

from strategies.plugins.base import built_in

_OURS = tuple(
    str(Path(__file__).parents[2] / name) + os.sep for name in ("strategies", "market_sim")
)


def describe(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's code that it passed."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*_OURS, "<")) and "site-packages" not in frame.filename
    ]
    text = _missing_attribute(error) or str(error)
    if not frames:
        return text if type(error) is ValueError else f"{type(error).__name__}: {text}"
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__}: {text} ({place})"


def _missing_attribute(error: BaseException) -> str | None:
    """For a misspelt attribute, Python's message with the nearest right name, or with all."""
    if not isinstance(error, AttributeError) or not error.name or error.obj is None:
        return None
    names = [name for name in dir(error.obj) if not name.startswith("_")]
    if error.name in names:
        return None
    longer = [name for name in names if error.name.lower() in name.split("_")]
    if nearest := difflib.get_close_matches(error.name.lower(), names, 1, 0.7) or longer:
        return f"{error}; did you mean {' or '.join(map(repr, nearest))}?"
    return f"{error}; it has: {', '.join(names)}" if built_in(type(error.obj)) else None
