"""What each command says: the finding in a sentence, one table, and what to try next.

A command's file has `answer(result)`, and `details(result)` for what `--details` adds. Both return
plain data, which `layout` sets as text and the report as HTML.
"""

import importlib
from collections.abc import Iterable
from dataclasses import asdict
from typing import Protocol, cast

from market_sim.output.text.answer import Answer, Block, Step, Table
from market_sim.output.text.layout import WIDTH, as_text
from market_sim.runtime.display import Presentable

__all__ = [
    "Answer",
    "Step",
    "Table",
    "answer_of",
    "details_of",
    "recorded",
    "summary_of",
    "text_of",
]

_KEY = "short_answer"


class _Words(Protocol):
    def answer(self, result: Presentable) -> Answer: ...

    def details(self, result: Presentable) -> Iterable[Block]: ...


def _words(result: Presentable) -> _Words:
    return cast(_Words, importlib.import_module(f"{__name__}.{result.command}"))


def answer_of(result: Presentable) -> Answer:
    """Of a result, or of a results folder. A folder of an early release has only sentences."""
    manifest = getattr(result, "manifest", None)
    if manifest is None:
        return _words(result).answer(result)
    try:
        saved = manifest[_KEY]
        table, steps = saved["table"], [Step(**step) for step in saved["next_steps"]]
        return Answer(saved["headline"], table and Table(**table), saved["notes"], steps)
    except (KeyError, TypeError):
        first, *others = result.summary() or [""]
        return Answer(first, notes=others)


def details_of(result: Presentable) -> list[Block]:
    """What the short answer leaves out."""
    return list(_words(result).details(result))


def text_of(result: Presentable, *, details: bool = False, width: int = WIDTH) -> str:
    """What the command prints."""
    return as_text(answer_of(result), details_of(result) if details else (), width)


def summary_of(result: Presentable) -> list[str]:
    """Every sentence, without the tables. The notes come last."""
    answer = answer_of(result)
    more = [block for block in details_of(result) if isinstance(block, str)]
    return [answer.headline, *more, *answer.notes]


def recorded(result: Presentable) -> dict[str, object]:
    """The part of a folder's record from which `answer_of` gives the answer again."""
    return {_KEY: asdict(answer_of(result))}
