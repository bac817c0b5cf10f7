"""`report`: a results folder as one web page that needs nothing else."""

import base64
import contextlib
import io
import os
import tomllib
from pathlib import Path
from typing import Any

from PIL import Image

from market_sim.output import pages
from market_sim.output.results.folder import Folder
from market_sim.output.results.loading import SavedResults, load_results
from market_sim.output.results.saving import REPORT, is_report
from market_sim.output.text import answer_of
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import write_new

_MOST_MAIN_ROWS = 5_000
_MOST_ROWS = 500
_SAMPLE_ROWS = 10  # of a table that is too long to read
_MOST_CSV_BYTES = 2_000_000
_COLUMN_PIXELS = 1200
_TITLES = {
    "solve": "The day-ahead plan and its payments",
    "run": "The market, day by day",
    "compare": "Does lying pay? Strategies compared with the truth",
    "audit": "The search for the best lie",
    "scorecard": "Payment rules side by side",
    "equilibrium": "What happens when every EV adapts",
    "sweep": "How the results change with the settings",
}


def report(folder: Folder, *, out: Folder | None = None, force: bool = False) -> Path:
    """Turn a results folder into one HTML page.

    The page is made from the saved files alone, so no plugin is needed and none is run.

    Args:
        folder: A folder that `save_results` or `--out` wrote.
        out: The page to write. The default is `report.html` in the folder.
        force: If true, replace another file that is at `out`.

    Returns:
        The path of the page.
    """
    saved = load_results(folder)
    path = saved.folder / REPORT if out is None else Path(out)
    if os.path.isdir(path):  # noqa: PTH112 (Path raises on long names)
        raise InputError(f"{path} is a folder; name the page to write, like {path / REPORT}")
    page = _page(saved).encode(errors="backslashreplace")
    repeated = is_report(path) and (out is None or path.read_bytes() == page)
    write_new(path, page, force=force or repeated)
    return path


def _page(saved: SavedResults) -> str:
    manifest, missing = saved.manifest, []

    def kept(roles: list[str]) -> dict[str, bytes]:
        found = {}
        for role in filter(manifest["files"].__contains__, roles):
            try:
                found[role] = saved.read(role)
            except InputError:
                missing.append(role)
        return found

    plots = kept([f"{name}.png" for name in saved.stems(".png")])
    files = kept(["sweep.toml", "scenario.toml", *manifest["plugins"]])
    scenario, answer = files.get("scenario.toml"), answer_of(saved)
    return (
        pages.templates()
        .get_template("report.html.jinja")
        .render(
            manifest=manifest,
            title=_TITLES.get(saved.command, saved.command),
            answer=answer,
            market=pages.market(tomllib.loads(scenario.decode())) if scenario else {},
            plots=_figures(saved, plots),
            tables=[_table(saved, name, i == 0) for i, name in enumerate(saved.stems(".parquet"))],
            files={manifest["files"][role]["name"]: data for role, data in files.items()},
            missing=missing,
            base64=lambda data: base64.b64encode(data).decode(),
        )
    )


def _figures(saved: SavedResults, pictures: dict[str, bytes]) -> list[dict[str, Any]]:
    """A picture holds its title and caption. One of an early release is drawn again to get them."""
    pictures = {role.removesuffix(".png"): png for role, png in pictures.items()}
    if bare := [name for name, png in pictures.items() if "Title" not in _opened(png).info]:
        from market_sim.output.plots import canvas, figures, style

        with contextlib.suppress(InputError):  # a table has gone, so the saved pictures must do
            drawings = figures.drawings(saved.command, saved.tables())
            for name in filter(drawings.__contains__, bare):
                own = drawings[name](canvas.Canvas())
                pictures[name] = style.render(own.figure, "png", own.words)
    return [
        {
            "name": name,
            "data": png,
            "wide": (image := _opened(png)).width > _COLUMN_PIXELS,
            "title": image.info.get("Title", name),
            "caption": image.info.get("Description", ""),
        }
        for name, png in pictures.items()
    ]


def _opened(png: bytes) -> Image.Image:
    return Image.open(io.BytesIO(png), formats=["PNG"])


def _table(saved: SavedResults, name: str, main: bool) -> dict[str, Any]:
    file = saved.parquet(name)
    size = file.metadata.num_rows
    shown = size if size <= (_MOST_MAIN_ROWS if main else _MOST_ROWS) else _SAMPLE_ROWS
    batch = next(file.iter_batches(max(1, shown), use_threads=False), None)
    try:
        csv = saved.read(f"{name}.csv")
    except InputError:
        csv = b""
    return {
        "name": name,
        "size": size,
        "shown": shown,
        "blocks": pages.blocks(batch.to_pylist() if batch else []),
        "csv": csv if len(csv) <= _MOST_CSV_BYTES else b"",
    }
