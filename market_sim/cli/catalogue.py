"""`examples`, `strategies` and `rules`."""

from pathlib import Path
from typing import Annotated

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import working
from market_sim.cli.printing import print_answer, print_json


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to write out.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write it here, not to the screen.")
    ] = None,
    force: options.ForceOption = False,
    details: options.DetailsOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """List the bundled scenarios, or write one out to edit."""
    if name is None:
        if out is not None:
            raise typer.BadParameter(
                "name the example to write, like: examples paper --out my.toml"
            )
        from market_sim.output.text import listings

        known = market_sim.examples()
        if as_json:
            rows = [{"name": name, "description": text} for name, text in known.items()]
            print_json({"examples": rows})
        else:
            print_answer(listings.examples(known), listings.markets(known if details else ()))
        return
    from market_sim.runtime.files import write_new

    with working():
        text = market_sim.example_text(name)
        if out is not None:
            write_new(out, text.encode(), force=force)
            typer.echo(f"Wrote {out}", err=True)
    if as_json:
        print_json({"name": name, "text": text})
    elif out is None:
        typer.echo(text, nl=False)


def strategies(
    plugins: options.PluginOption = None,
    details: options.DetailsOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """List the strategies. --details adds their parameters and defaults."""
    from market_sim.output.text import listings
    from strategies.base import STRATEGY
    from strategies.plugins.base import built_in
    from strategies.registry import known

    with working(plugins):
        entries = market_sim.list_strategies()
    if as_json:
        print_json({"strategies": entries})
    else:
        own = [name for name, cls in known(STRATEGY).items() if not built_in(cls)]
        print_answer(
            listings.strategies(entries, own), listings.details(entries if details else [])
        )


def rules(
    plugins: options.PluginOption = None,
    details: options.DetailsOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """List the payment rules and the windows. --details adds their parameters and defaults."""
    from market_sim.output.text import listings

    with working(plugins):
        known = market_sim.list_rules()
    if as_json:
        print_json(known)
    else:
        entries = [*known["rules"], *known["windows"]] if details else []
        print_answer(listings.rules(known), listings.details(entries))
