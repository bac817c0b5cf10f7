"""A command's answer as plain data, which can be set as text or as HTML. Nothing is escaped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

DETAILS = "add --details"
SAVE = "add --out DIR"
UNNAMED = "YOUR-SCENARIO"  # in a command, since a result knows no file


@dataclass(frozen=True)
class Table:
    """Every cell is text already. `words` are the columns that are set left; the rest are figures.

    `footer` says what was left out, if anything.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    footer: str = ""


@dataclass(frozen=True)
class Step:
    """Something to try next: what for, and the command or the flag that does it."""

    purpose: str
    command: str


@dataclass(frozen=True)
class Answer:
    """The finding in a sentence, one table, what the reader must also know, and what to try."""

    headline: str
    table: Table | None = None
    notes: Sequence[str] = ()
    next_steps: Sequence[Step] = ()


@dataclass(frozen=True)
class Verbatim:
    """Lines to be pasted elsewhere, which are never wrapped."""

    title: str
    lines: Sequence[str]


# What `--details` adds. A string is a paragraph.
Block = Table | Verbatim | str


def naming(answer: Answer, scenario: str) -> Answer:
    """The same answer, whose suggested commands have these arguments for the scenario."""
    steps = [Step(s.purpose, s.command.replace(UNNAMED, scenario)) for s in answer.next_steps]
    return replace(answer, next_steps=steps)
