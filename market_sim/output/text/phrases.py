"""Words that several commands share."""

from collections.abc import Sequence

from market_sim.output.text.answer import Step
from market_sim.scenario import Scenario, examples, load_scenario

MOST_ROWS = 30  # under --details, and of the rows that the user asked for by name
RANGES = "A figure given only as a range cannot be told from zero."


def command(name: str, scenario: Scenario, *flags: str, ev: int = 1) -> str:
    """A command on the same market. A result knows no file, so only a bundled one is named."""
    data = scenario.to_dict()
    same = (each for each in examples() if load_scenario(each).to_dict() == data)
    own = [f"--ev {ev}"] if ev != 1 else []
    return " ".join(["market-sim", name, next(same, "SCENARIO"), *own, *flags])


def more_details(what: str) -> Step:
    return Step(f"see {what}", "add --details")


def listed(names: Sequence[str], most: int = 4, last: str = "and") -> str:
    """Like "a, b and c", or "a, b, c, d and 5 more"."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    return f" {last} ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def left_out(total: int, shown: int, where: str = "--json and --out hold them all") -> str:
    return f"... and {total - shown:,} more; {where}." if total > shown else ""


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3].rstrip()}..."
