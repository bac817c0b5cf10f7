"""Sets an answer as lines of text."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len, chop_cells

from market_sim.output.text.answer import DETAILS, Answer, Block, Step, Table, Verbatim

WIDTH = 100
_GAP = "  "
_NARROWEST = 14  # of a column of words


def printable(value: object) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(value))


def as_text(answer: Answer, details: Iterable[Block] = (), width: int = WIDTH) -> str:
    """The headline, the table and the notes, then any details, and last what to try next."""
    details = list(details)
    steps = [step for step in answer.next_steps if not details or step.command != DETAILS]
    parts = [
        _wrapped(answer.headline, width),
        _table(answer.table, width) if answer.table else [],
        [line for note in answer.notes for line in _wrapped(note, width)],
        *_blocks(details, width),
        _steps(steps, width),
    ]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _blocks(blocks: Iterable[Block], width: int) -> Iterator[list[str]]:
    sentences: list[str] = []
    for block in blocks:
        if isinstance(block, str):
            sentences += _wrapped(block, width)
            continue
        yield sentences
        sentences = []
        if isinstance(block, Verbatim):
            yield [*_wrapped(block.title, width), *map(printable, block.lines)]
        else:
            yield _table(block, width)
    yield sentences


def _wrapped(text: str, width: int) -> list[str]:
    lines = []
    for paragraph in printable(text).split("\n"):
        indent = " " * (len(paragraph) - len(paragraph.lstrip()))
        # Wide characters take two columns, which `textwrap` does not know.
        room = max(1, width * len(paragraph) // max(cell_len(paragraph), 1))
        for line in textwrap.wrap(
            paragraph, room, subsequent_indent=indent, break_on_hyphens=False
        ):
            lines += chop_cells(line, width)
    return lines


def _steps(steps: Sequence[Step], width: int) -> list[str]:
    """A command stays on one line, so that it can be pasted."""
    lines = []
    longest = max((cell_len(step.purpose) for step in steps), default=0)
    for place, step in enumerate(steps):
        start = f"{'' if place else 'Next:':<6}{printable(step.purpose)}:"
        command, padded = printable(step.command), start.ljust(longest + 8)
        if cell_len(padded + command) <= width:
            lines.append(padded + command)
        else:
            lines += [*_wrapped(start, width), f"        {command}"]
    return lines


def _table(table: Table, width: int) -> list[str]:
    """Words wrap to fit. Figures are never cut, so a table of many may still be too wide."""
    rows = [[printable(cell) for cell in row] for row in (table.headers, *table.rows)]
    widths = [
        max(cell_len(line) for cell in column for line in cell.split("\n"))
        for column in zip(*rows, strict=True)
    ]
    while (total := sum(widths) + len(_GAP) * (len(widths) - 1)) > width:
        widest = max(table.words, key=widths.__getitem__, default=None)
        if widest is None or widths[widest] <= _NARROWEST:
            break
        widths[widest] -= 1
    header, *body = (_row(row, widths, table.words, not place) for place, row in enumerate(rows))
    return [
        *_wrapped(table.title, width),
        *header,
        "-" * total,
        *(line for row in body for line in row),
        *_wrapped(table.footer, width),
    ]


def _row(row: Sequence[str], widths: Sequence[int], words: Sequence[int], head: bool) -> list[str]:
    cells = [
        cell.split("\n") if cell_len(cell) <= width or place not in words else _hung(cell, width)
        for place, (cell, width) in enumerate(zip(row, widths, strict=True))
    ]
    height = max(map(len, cells))
    columns = []
    for place, (cell, width) in enumerate(zip(cells, widths, strict=True)):
        blank, column = [""] * (height - len(cell)), []
        for line in blank + cell if head else cell + blank:
            pad = " " * (width - cell_len(line))
            column.append(line + pad if place in words else pad + line)
        columns.append(column)
    return [_GAP.join(line).rstrip() for line in zip(*columns, strict=True)]


def _hung(cell: str, width: int) -> list[str]:
    """Later lines are indented, so that they do not look like rows."""
    if all(cell_len(line) <= width for line in cell.split("\n")):
        return cell.split("\n")
    first, *rest = _wrapped(cell, width - 2) or [""]
    return [first, *(f"  {line}" for line in rest)]
