"""Answers and JSON on standard output."""

import json
import shutil
import sys
from collections.abc import Iterable
from typing import Any

import typer

from market_sim.output.text.answer import Answer, Block
from market_sim.output.text.layout import WIDTH, as_text, printable

__all__ = ["print_answer", "print_json", "printable"]

_NARROWEST = 40


def print_json(data: dict[str, Any]) -> None:
    from market_sim.analysis.result import strict_json

    typer.echo(json.dumps(strict_json(data), indent=2, allow_nan=False, default=repr))


def print_answer(answer: Answer, details: Iterable[Block] = (), *, err: bool = False) -> None:
    """A narrow terminal gets narrower text. A file or a pipe always gets the same."""
    on_screen = (sys.stderr if err else sys.stdout).isatty()
    width = shutil.get_terminal_size((WIDTH, 0)).columns if on_screen else WIDTH
    typer.echo(as_text(answer, details, max(_NARROWEST, min(width, WIDTH))), err=err)
