"""`fit`."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from market_sim.cli.answering import working
from market_sim.cli.options import DetailsOption, ForceOption, JsonOption
from market_sim.cli.printing import print_answer, print_json, printable
from market_sim.output.text import answer_of, details_of
from market_sim.output.text.answer import UNNAMED, naming
from market_sim.runtime import shell
from market_sim.runtime.errors import InputError

_FILES, _DAY, _LOG, _GRID = "Files", "The day and the dates", "Charging log", "Prices and demand"
_SHOCKS = "Wind, sun and forecast errors"
_READING = "Reading a file (for one file only, start with log:, prices:, demand: and so on)"
_OF_OUTPUT = ("out", "plot", "force", "details", "as_json")
_PICTURES = ("png", "svg", "pdf")

Text = str | None
Texts = list[str] | None
Paths = list[Path] | None


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )


def fit(
    charging_log: Annotated[
        Paths, _option(_FILES, "FILE", "Sessions: CSV, JSON, Parquet, xlsx, xls or ods.")
    ] = None,
    prices: Annotated[
        Paths, _option(_FILES, "FILE", "Prices. Repeat a file's flag for more files.")
    ] = None,
    real_time_prices: Annotated[
        Paths, _option(_FILES, "FILE", "If they come apart from --prices.")
    ] = None,
    demand: Annotated[Paths, _option(_FILES, "FILE", "Load, as power or energy.")] = None,
    base: Annotated[Text, _option(_FILES, "SCENARIO", "Gives whatever the files do not.")] = None,
    out: Annotated[
        Path | None, _option(_FILES, "FILE.toml", "Write here, not to the screen.")
    ] = None,
    plot: Annotated[
        Path | None, _option(_FILES, "FILE.png", "Draw the deadlines: PNG, SVG or PDF.")
    ] = None,
    day_start: Annotated[
        Text, _option(_DAY, "HH:MM", "Evening for homes, morning for work (the base's, or 00:00).")
    ] = None,
    periods: Annotated[
        int | None, _option(_DAY, "N", "Periods in a day (the base's, or 24).")
    ] = None,
    timezone: Annotated[Text, _option(_DAY, "ZONE", "The local clock, like Europe/Oslo.")] = None,
    day_types: Annotated[
        Text, _option(_DAY, "LIST", "Like weekday,weekend or mon-thu,fri,sat-sun.")
    ] = None,
    daily: Annotated[
        bool, _option(_DAY, None, "Keep each day's prices and demand, not their mean.", "--daily")
    ] = False,
    date_from: Annotated[
        Text, _option(_DAY, "DATE", "The first date to use, as YYYY-MM-DD.", "--from")
    ] = None,
    date_to: Annotated[Text, _option(_DAY, "DATE", "The last date to use.", "--to")] = None,
    log_from: Annotated[Text, _option(_DAY, "DATE", "The log's own first day to fit.")] = None,
    log_to: Annotated[Text, _option(_DAY, "DATE", "The log's own last day to fit.")] = None,
    replay_from: Annotated[
        Text, _option(_DAY, "DATE", "Fit before this day; record from it on.")
    ] = None,
    replay_to: Annotated[Text, _option(_DAY, "DATE", "The last day to record.")] = None,
    id_column: Annotated[Text, _option(_LOG, "NAME", "The driver; none pools them all.")] = None,
    unknown_id: Annotated[
        Texts, _option(_LOG, "ID", "An id that means unknown; repeat for more.")
    ] = None,
    start_column: Annotated[Text, _option(_LOG, "NAME", "The plug-in time, or DATE+TIME.")] = None,
    end_column: Annotated[Text, _option(_LOG, "NAME", "The plug-out time, or DATE+TIME.")] = None,
    duration_column: Annotated[Text, _option(_LOG, "NAME", "The time plugged in.")] = None,
    duration_unit: Annotated[
        Text, _option(_LOG, "UNIT", "days, hours, minutes, seconds or milliseconds.")
    ] = None,
    energy_column: Annotated[
        Text, _option(_LOG, "NAME", "The energy taken, for needs; or none.")
    ] = None,
    energy_unit: Annotated[Text, _option(_LOG, "UNIT", "kWh or Wh.")] = None,
    initial_kwh: Annotated[float | None, _option(_LOG, "KWH", "The charge on arrival (0).")] = None,
    capacity_kwh: Annotated[
        float | None, _option(_LOG, "KWH", "What each battery leases (40).")
    ] = None,
    power_kw: Annotated[float | None, _option(_LOG, "KW", "Each charger's limit (7).")] = None,
    min_days: Annotated[
        int | None, _option(_LOG, "N", "Pool drivers with fewer days (10).")
    ] = None,
    anonymize: Annotated[bool, _option(_LOG, None, "Number the drivers.", "--anonymize")] = False,
    day_ahead_column: Annotated[Text, _option(_GRID, "NAME", "The generator's price.")] = None,
    real_time_column: Annotated[
        Text, _option(_GRID, "NAME", "The reserves' price, or none.")
    ] = None,
    demand_column: Annotated[
        Text, _option(_GRID, "NAME", "In --demand, or else in --prices.")
    ] = None,
    price_unit: Annotated[Text, _option(_GRID, "UNIT", "MWh, kWh or ct/kWh.")] = None,
    demand_unit: Annotated[Text, _option(_GRID, "UNIT", "kW, MW, GW, kWh, MWh or GWh.")] = None,
    markup: Annotated[
        float | None, _option(_GRID, "SHARE", "Without real-time prices (0.25).")
    ] = None,
    demand_per_ev: Annotated[
        float | None, _option(_GRID, "KWH", "Scale demand to this a day for each EV.")
    ] = None,
    forecast_column: Annotated[
        Text, _option(_SHOCKS, "NAME", "The demand's forecast, in the demand's file.")
    ] = None,
    renewables: Annotated[Paths, _option(_SHOCKS, "FILE", "What wind or sun produced.")] = None,
    renewables_column: Annotated[
        Texts, _option(_SHOCKS, "NAME", "Its column; repeat for a sum.")
    ] = None,
    renewables_forecast: Annotated[
        Paths, _option(_SHOCKS, "FILE", "What they were forecast to produce.")
    ] = None,
    renewables_forecast_column: Annotated[
        Texts, _option(_SHOCKS, "NAME", "Its column; repeat for a sum.")
    ] = None,
    renewables_unit: Annotated[Text, _option(_SHOCKS, "UNIT", "As for --demand-unit.")] = None,
    renewables_share: Annotated[
        float | None, _option(_SHOCKS, "SHARE", "Scale them to this share of demand, like 0.3.")
    ] = None,
    shocks: Annotated[
        int | None, _option(_SHOCKS, "N", "Days of forecast errors to keep as shocks (10).")
    ] = None,
    sheet: Annotated[
        Texts, _option(_READING, "NAME", "The sheet of a workbook; repeat for more.")
    ] = None,
    zone: Annotated[Texts, _option(_READING, "NAME", "The price zone or node, of several.")] = None,
    where: Annotated[Texts, _option(_READING, "COLUMN=VALUE", "Keep only these rows.")] = None,
    time_column: Annotated[
        Texts, _option(_READING, "NAME", "The time of a price, or DATE+HOUR.")
    ] = None,
    stamps: Annotated[
        Texts, _option(_READING, "WHICH", "Times mark the beginning or the ending.")
    ] = None,
    date_order: Annotated[
        Texts, _option(_READING, "ORDER", "dmy, mdy or ymd; swapped undoes a spreadsheet's swaps.")
    ] = None,
    date_format: Annotated[
        Texts, _option(_READING, "FORMAT", "For rare forms, like '%d.%m.%Y %H:%M'.")
    ] = None,
    separator: Annotated[
        Texts, _option(_READING, "CHAR", "The separator of cells, like ';' or tab.")
    ] = None,
    decimal: Annotated[Texts, _option(_READING, "MARK", "point or comma.")] = None,
    encoding: Annotated[Texts, _option(_READING, "NAME", "A code page, like cp1251.")] = None,
    missing_value: Annotated[
        Texts, _option(_READING, "TEXT", "A cell that stands for no value.")
    ] = None,
    exchange_rate: Annotated[
        Texts, _option(_READING, "RATE", "$ for one unit of the prices' currency.")
    ] = None,
    keep: Annotated[
        Texts,
        _option(
            _READING,
            "WHAT",
            "Switch a rule off: odd-hours, overlaps, replugs, long-stays, "
            "duplicates, dates, placeholders, long-rows or quotes.",
        ),
    ] = None,
    file_timezone: Annotated[
        Texts, _option(_READING, "ZONE", "The file's clock, if not the local one.")
    ] = None,
    force: ForceOption = False,
    details: DetailsOption = False,
    as_json: JsonOption = False,
) -> None:
    """Turn a charging log, prices and demand into a scenario file."""
    options = {k: v for k, v in locals().items() if k not in _OF_OUTPUT}
    from market_sim import fitting
    from market_sim.runtime.files import write_new

    with working():
        _check_outputs(out, plot, force)
        result = fitting.fit(**options)
        if plot is not None:
            from market_sim.output.plots.fit import plot_deadlines
            from market_sim.output.plots.style import render

            kind: Any = plot.suffix[1:].lower()
            write_new(plot, render(plot_deadlines(result.scenario), kind), force=force)
        if out is not None:
            result.save(out, force=force)
    if as_json:
        print_json(result.to_dict())
    elif out is None:
        typer.echo(result.text.encode(), nl=False)
    # Standard output holds the JSON or the scenario, if either was asked for.
    more = details_of(result) if details else []
    answer = naming(answer_of(result), shell.command([str(out or UNNAMED)]))
    print_answer(answer, more, err=as_json or out is None)
    for path in filter(None, (out, plot)):
        typer.echo(f"Wrote {printable(path)}", err=True)


def _check_outputs(out: Path | None, plot: Path | None, force: bool) -> None:
    if plot is not None and plot.suffix[1:].lower() not in _PICTURES:
        raise InputError(f"--plot {plot}: end the name in .png, .svg or .pdf")
    if out is not None and out.suffix.lower() in (".csv", ".tsv", ".xlsx", ".json", ".png"):
        raise InputError(f"--out {out}: a scenario is TOML; end the name in .toml")
    for path in filter(None, (out, plot)):
        if os.path.lexists(path) and not force:
            raise InputError(f"{path} exists; choose another name, or pass --force to replace it")
