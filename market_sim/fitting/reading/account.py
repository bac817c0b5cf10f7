"""The account of one input: what was taken, what was assumed and which rows were dropped."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_MOST_LISTED = 25


@dataclass
class Account:
    """`rows_read` is `rows_used` plus the rows in `dropped`. Blank rows are not counted."""

    file: str
    rows_read: int = 0
    taken: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    first_dropped: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows_used(self) -> int:
        return self.rows_read - sum(self.dropped.values())

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "rows_read": self.rows_read,
            "rows_used": self.rows_used,
            "rows_dropped": self.rows_read - self.rows_used,
            "dropped_by_reason": dict(self.dropped),
            "taken": dict(self.taken),
        }


def listed(choices: Iterable[object]) -> str:
    """Choices for a message, quoted, and cut short if there are many."""
    texts = [repr(str(choice)[:80]) for choice in choices]
    more = f" and {len(texts) - _MOST_LISTED:,} more" if len(texts) > _MOST_LISTED else ""
    return ", ".join(texts[:_MOST_LISTED]) + more
