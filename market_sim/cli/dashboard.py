"""`dashboard`."""

import sys
from typing import Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import scenario_of, working


def dashboard(
    scenario: options.ScenarioArgument = "paper",
    port: Annotated[int, typer.Option(help="On localhost; 0 picks a free one.")] = 8765,
    open_browser: Annotated[
        bool, typer.Option("--open/--no-open", help="From a terminal, open a browser.")
    ] = True,
    overrides: options.SetOption = None,
    plugins: options.PluginOption = None,
) -> None:
    """Play the market day by day in a browser. Needs the dashboard extra."""
    open_browser = open_browser and sys.stdout.isatty()
    with working(plugins, progress=False):
        source = scenario_of(scenario, overrides) if overrides else scenario
        market_sim.dashboard(source, port=port, open_browser=open_browser)
