"""`examples`, `strategies` and `rules`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import market_sim
from market_sim.cli import options
from market_sim.cli.answering import working
from market_sim.cli.printing import print_json, print_table, say


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to write out.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Write it here, not to the screen.")
    ] = None,
    force: options.ForceOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """List the bundled scenarios, or write one out to edit."""
    if name is None:
        if out is not None:
            raise typer.BadParameter(
                "name the example to write, like: examples paper --out my.toml"
            )
        rows = list(market_sim.examples().items())
        if as_json:
            print_json({"examples": [{"name": name, "description": text} for name, text in rows]})
        else:
            print_table("Bundled scenarios", ("Name", "What it is"), rows, text_columns=2)
            say("Write one out to edit: market-sim examples paper --out my.toml")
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


def strategies(plugins: options.PluginOption = None, as_json: options.JsonOption = False) -> None:
    """List the strategies, with their parameters and defaults."""
    with working(plugins):
        known = market_sim.list_strategies()
    if as_json:
        print_json({"strategies": known})
    else:
        _show(known)


def rules(plugins: options.PluginOption = None, as_json: options.JsonOption = False) -> None:
    """List the payment rules and the windows, with their parameters and defaults."""
    with working(plugins):
        known = market_sim.list_rules()
    if as_json:
        print_json(known)
        return
    say("Payment rules, for mechanism.payments", "")
    _show(known["rules"])
    say("Windows, for mechanism.window", "")
    _show(known["windows"])


def _show(entries: list[dict[str, Any]]) -> None:
    from strategies.spec import Spec

    for entry in entries:
        usage = Spec(entry["name"], tuple(entry["parameters"].items())).label
        lines = entry["description"].splitlines()
        if entry.get("declares"):
            lines.append(f"Declares: {', '.join(entry['declares'])}")
        say(usage, *(f"    {line}" for line in lines if line), "")
