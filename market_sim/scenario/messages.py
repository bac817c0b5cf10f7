"""Turns pydantic's errors into lines that name the key, the value and the mend."""

import reprlib

from pydantic import ValidationError

from strategies.spec import Spec

_MOST = 5
_REWORDED = {
    "missing": "is missing; add it",
    "tuple_type": "should be a list (write [[fleet]] and [[shocks]] with double brackets)",
    "model_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "callable_type": "can only be given from Python, as a function",
}


def explain(error: ValidationError, prefix: tuple[str, ...] = ()) -> str:
    lines = []
    for item in error.errors()[:_MOST]:
        parts = (*prefix, *item["loc"])
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in parts)
        message = _REWORDED.get(item["type"], item["msg"])
        message = message.removeprefix("Value error, ").replace("Input should", "should")
        if isinstance(item["input"], dict) or parts == ("fleet",):
            joint = " " if item["type"] in _REWORDED else ": "
            lines.append(f"{key}{joint}{message}" if key else message)
        else:
            given = item["input"].label if isinstance(item["input"], Spec) else item["input"]
            lines.append(f"{key} = {reprlib.repr(given)}: {message}")
    if error.error_count() > _MOST:
        lines.append(f"and {error.error_count() - _MOST} more")
    return "\n".join(lines)
