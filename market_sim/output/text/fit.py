"""`fit`: what the scenario holds, and what was made of each file."""

from collections.abc import Iterator

from market_sim.fitting.reading.account import Account
from market_sim.fitting.result import Fit
from market_sim.output.text.answer import UNNAMED, Answer, Block, Step, Table
from market_sim.output.text.phrases import more_details
from strategies.words import counted


def answer(result: Fit) -> Answer:
    scenario, warnings = result.scenario, result.warnings
    headline = (
        f"The scenario has {counted(len(scenario.evs), 'EV')}, and a day of "
        f"{counted(scenario.periods, 'period')} from {result.day_start}."
    )
    if scenario.daily:
        headline += f" It has {counted(scenario.daily.days, 'day')} of its own prices or demand."
    if warnings:
        headline += f" Read the {counted(len(warnings), 'warning').removeprefix('1 ')} below first."
    table = Table(
        "What was taken from each file:",
        ("Input", "Read as", "Rows\nread", "Rows\nused"),
        [
            (role.replace("_", " "), _read_as(each), f"{each.rows_read:,}", f"{each.rows_used:,}")
            for role, each in result.inputs.items()
        ],
        words=(0, 1),
    )
    command = "run" if scenario.daily else "solve"  # solve shows only one day of a series
    steps = [
        Step("see what the market saves", f"market-sim {command} {UNNAMED}"),
        more_details("how each file was read, and why rows were dropped"),
    ]
    notes = [*result.notes, *(f"warning: {text}" for text in warnings)]
    return Answer(headline, table if result.inputs else None, notes, steps)


def _read_as(account: Account) -> str:
    """A wrong column or unit spoils every figure, so those are always shown."""
    taken = account.taken.items()
    chosen = [f"{what}: {how}" for what, how in taken if what.endswith(("column", "unit"))]
    return "\n".join([account.file, *chosen])


def details(result: Fit) -> Iterator[Block]:
    said = set(answer(result).notes)
    yield from (line for line in result.summary() if line not in said)
