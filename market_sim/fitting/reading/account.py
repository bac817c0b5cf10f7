"""The account of one input: what was taken, assumed and dropped, and what only the user knows."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from market_sim.runtime.errors import InputError

Value = TypeVar("Value")

NOTABLE = 0.1  # a rule that drops or alters more than this share of the rows or days must say so
MISREAD = 2.0  # the weight of a sign that the file was misread, which comes before any share
_MOST_LISTED = 25


@dataclass
class Account:
    """`rows_read` is `rows_used` plus the rows in `dropped`. Blank rows are not counted.

    `warnings` need a decision. `remarks` say what a rule did, where none is needed.
    """

    file: str
    rows_read: int = 0
    taken: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    first_dropped: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict, repr=False)  # of the warnings
    questions: list[str] = field(default_factory=list, repr=False)
    sheets: list[str] = field(default_factory=list, repr=False)
    rows_unwanted: int = field(default=0, repr=False)  # dropped because an option said so
    _said: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(self.dropped.values())

    def warn(self, text: str, weight: float = MISREAD) -> None:
        """`weight` orders the warnings. For a rule, it is the share of the data that it changed."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.weights[text] = weight

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def report(self, text: str, part: float, least: float = NOTABLE) -> None:
        """A warning if a rule changed more than the share `least` of the data, or else a remark."""
        if part > least:
            self.warn(text, part)
        else:
            self.remark(text)

    def ask(self, text: str) -> None:
        """Refuse the input, but read on with a guess, so that one message holds every question."""
        if text not in self.questions:
            self.questions.append(text)

    def choose(self, found: Sequence[str], others: Sequence[str], what: str, option: str) -> str:
        """The one column that was found. With several the user must say, and with none too."""
        if len(found) != 1:
            problem = "several columns could be" if found else "no column is clearly"
            self.ask(f"{problem} {what}; pass {option} with one of {listed(found or others)}")
        return found[0] if found else ""

    def drop(
        self, count: int, reason: str, first: str, mend: str | None, least: float = NOTABLE
    ) -> None:
        """`mend` says what would keep the rows. None: they were not wanted. See also `report`."""
        total = self.dropped[reason] = self.dropped.get(reason, 0) + count
        self.first_dropped.setdefault(reason, first)
        wanted = self.rows_read - self.rows_unwanted
        if mend is None:
            self.rows_unwanted += count
        elif total > NOTABLE * wanted:
            for said in (self.warnings, self.remarks):
                said[:] = [text for text in said if text != self._said.get(reason)]
            self._said[reason] = f"{share(total, wanted, 'rows')} were dropped: {reason}; {mend}"
            self.report(self._said[reason], total / wanted, least)

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "rows_read": self.rows_read,
            "rows_used": self.rows_used,
            "rows_dropped": self.rows_read - self.rows_used,
            "dropped_by_reason": dict(self.dropped),
            "taken": dict(self.taken),
            "remarks": list(self.remarks),
        }


@contextmanager
def accounting(file: str) -> Iterator[Account]:
    """A new account. Its questions are raised on the way out, a line each, under `file`."""
    account = Account(file)
    try:
        yield account
    except Exception as error:
        # What fails after a guess may be the guess's fault, so only the questions are sure.
        if not account.questions:
            if not isinstance(error, InputError):
                raise
            account.ask(str(error))
    if account.questions:
        raise InputError("\n".join(f"{file}: {question}" for question in account.questions))


def read_all(readers: Mapping[str, Callable[[], Value]]) -> dict[str, Value]:
    """What each role's reader returns, or one refusal with the questions of them all."""
    found, refusals = {}, {}
    for role, read in readers.items():
        try:
            found[role] = read()
        except InputError as error:
            refusals[role] = str(error)
    if refusals:
        lines = list(dict.fromkeys("\n".join(refusals.values()).split("\n")))
        if len(set(refusals.values())) > 1:
            roles = " or ".join(f"{role}:" for role in refusals)
            lines.append(f"To give an option for one file only, put {roles} in front of its value.")
        raise InputError("\n".join(lines))
    return found


def share(count: float, total: float, things: str) -> str:
    return f"{count:,.0f} of {total:,.0f} {things} ({count / total:.0%})"


def listed(choices: Iterable[object]) -> str:
    """Choices for a message, quoted, and cut short if there are many."""
    texts = [repr(str(choice)[:80]) for choice in choices]
    more = f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more
