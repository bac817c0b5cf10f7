"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, like mechanism.window=cdf."),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option("--plugin", metavar="FILE.py", help="Add what a Python file defines."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
DetailsOption = Annotated[
    bool, typer.Option("--details", help="Also print what the short answer leaves out.")
]
OutOption = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Save tables and plots in this folder.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace what is at --out.")]
EvOption = Annotated[int, typer.Option("--ev", help="The EV under study, counted from 1.")]
DaysOption = Annotated[
    int | None,
    typer.Option("--days", help="Days in a run: 365, or all of a record or a daily series."),
]
SeedOption = Annotated[int, typer.Option("--seed", help="The same seed gives the same result.")]
JobsOption = Annotated[int, typer.Option("--jobs", help="Processes. They change no number.")]


def _if_given(context: typer.Context, days: int) -> int | None:
    """The default is left to the command, since a daily series has its own."""
    source = context.get_parameter_source("days")
    return None if source is not None and source.name == "DEFAULT" else days


ContractOption = Annotated[
    int | None,
    typer.Option(
        "--days",
        help="Days in a contract: 365, or all of a daily series.",
        callback=_if_given,
        show_default=False,
    ),
]
EffortOption = Annotated[float, typer.Option("--effort", help="Scales the searches and the runs.")]


def plugin_choice(flag: str, meaning: str) -> Any:
    """A repeated option that names a strategy or a rule, with its parameters."""
    return typer.Option(flag, metavar="NAME[:KEY=VALUE,...]", help=meaning)
