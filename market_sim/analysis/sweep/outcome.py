"""What a cell ends as, wherever it runs."""

from collections.abc import Generator
from typing import Any

from market_sim.analysis.sweep.grid import Cell
from market_sim.runtime.child import LostWorkerError
from market_sim.runtime.errors import lack_of_memory
from market_sim.runtime.workers import Crew

Outcome = dict[str, Any]  # `rows` and `evs`, or `error`
Outcomes = Generator[tuple[int, Outcome], None, None]

MOST_EV_ROWS = 1_000_000


def attempt(crew: Crew[Outcome], cell: Cell) -> Outcome:
    try:
        return crew(cell)
    except LostWorkerError as error:
        return {"error": str(error)}
    except MemoryError as error:  # as the answer was sent
        return {"error": lack_of_memory(error)}
