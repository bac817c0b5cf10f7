"""What commands do around their work: load, report errors, save and print.

Commands import the library inside their bodies, so that `--help` stays quick.
"""

import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from market_sim.cli import options
from market_sim.cli.printing import print_answer, print_json, printable
from market_sim.output.text import answer_of, details_of
from market_sim.output.text.answer import SAVE, UNNAMED, naming
from market_sim.runtime import shell
from market_sim.runtime.errors import InputError
from market_sim.runtime.progress import show_progress

if TYPE_CHECKING:
    from market_sim.analysis.result import Result
    from market_sim.scenario import Scenario


@contextmanager
def working(plugins: Iterable[Path] | None = None, *, progress: bool = True) -> Iterator[None]:
    """Show progress, keep users' own prints off standard output, and exit 2 on bad input."""
    from strategies.base import StrategyError
    from strategies.registry import load_plugin

    try:
        with redirect_stdout(sys.stderr), show_progress(progress):
            for plugin in plugins or ():
                load_plugin(plugin)
            yield
    except (InputError, StrategyError) as error:
        if os.environ.get("MARKET_SIM_TRACEBACK"):
            raise
        typer.echo(f"error: {printable(error)}", err=True)
        raise typer.Exit(2) from None


def scenario_of(source: str, overrides: Iterable[str] | None) -> "Scenario":
    from market_sim.scenario.loading import load_scenario, parse_override

    return load_scenario(source, dict(map(parse_override, overrides or ())))


def answers(analyse: Callable[..., "Result"]) -> Callable[..., None]:
    """Make a command of `analyse(scenario, **its own options)`.

    It gains SCENARIO, --set, --plugin, --details, --json, --out and --force. To know whether the
    result will be saved, `analyse` may take `out` as well.
    """
    own = inspect.signature(analyse).parameters

    def command(
        scenario: options.ScenarioArgument = "paper",
        overrides: options.SetOption = None,
        plugins: options.PluginOption = None,
        details: options.DetailsOption = False,
        as_json: options.JsonOption = False,
        out: options.OutOption = None,
        force: options.ForceOption = False,
        **chosen: Any,
    ) -> None:
        chosen |= {"out": out} if "out" in own else {}
        with working(plugins):
            save = _saver(out, force)
            result = analyse(scenario_of(scenario, overrides), **chosen)
        words = [scenario, *(word for each in overrides or () for word in ("--set", each))]
        words += [word for each in plugins or () for word in ("--plugin", str(each))]
        try:
            with working():
                save(result)  # first, since whoever reads the output may have left
        except Exception:  # and a full disk must not lose a long run either
            print_result(result, as_json, details, given=words)
            raise
        print_result(result, as_json, details, saved=out, given=words)

    first, *shared, _ = inspect.signature(command).parameters.values()
    parameters = [first, *(own[name] for name in own if name not in ("scenario", "out"))]
    parameters += shared
    functools.update_wrapper(command, analyse, assigned=("__name__", "__doc__"))
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def _saver(out: Path | None, force: bool) -> Callable[["Result"], object]:
    """Refuses, before the work, a folder that the result could not be saved in."""
    if out is None:
        return lambda result: None
    from market_sim.output.results.saving import check_destination, request_of, save

    request = request_of(sys.argv[1:])
    check_destination(out, force=force, request=request)

    return lambda result: save(result, out, force=force, request=request)


def print_result(
    result: "Result",
    as_json: bool,
    details: bool,
    saved: Path | None = None,
    given: Iterable[str] = (UNNAMED,),
) -> None:
    """`given` are the arguments that named the scenario."""
    if as_json:
        print_json(result.to_dict())
    else:
        with redirect_stdout(sys.stderr):  # a user's strategy is built again to describe itself
            answer, more = answer_of(result), details_of(result) if details else []
        steps = [step for step in answer.next_steps if saved is None or step.command != SAVE]
        print_answer(naming(replace(answer, next_steps=steps), shell.command(given)), more)
    if saved is not None:
        typer.echo(f"Saved tables and plots in {printable(saved)}", err=True)
