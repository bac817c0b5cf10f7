"""The words in which strategies describe themselves."""

import inspect
import re


def own_docstring(cls: type) -> str:
    """Empty if the class has none, in which case `dataclass` has put its signature there."""
    text = inspect.cleandoc(cls.__doc__ or "")
    return "" if text.startswith(f"{cls.__name__}(") or text == cls.__name__ else text


def first_sentence(cls: type) -> str:
    """Of the class's own docstring, without the full stop. Empty if it has none."""
    paragraph = " ".join(own_docstring(cls).split("\n\n")[0].split())
    return re.split(r"(?<!e\.g)(?<!i\.e)\.(?: (?![a-z])|$)", paragraph)[0]


def counted(number: int, noun: str, plural: str = "") -> str:
    """Like "1 period" and "1,200 periods"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def on_days(share: float) -> str:
    """Like " on 50% of days", and nothing for every day."""
    percent = f"{100 * share:.6f}".rstrip("0").rstrip(".")
    return "" if share == 1 else f" on {percent}% of days"
