"""`report`: a results folder as one web page that needs nothing else."""

import base64
import os
import tomllib
from pathlib import Path
from typing import Any

from market_sim.output import pages
from market_sim.output.results.folder import Folder
from market_sim.output.results.loading import SavedResults, load_results
from market_sim.output.results.saving import REPORT, is_report
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import write_new

_MOST_MAIN_ROWS = 5_000
_MOST_ROWS = 500
_SAMPLE_ROWS = 10  # of a table that is too long to read
_OPEN_ROWS = 24  # a longer table starts folded
_MOST_CSV_BYTES = 2_000_000


def report(folder: Folder, *, out: Folder | None = None, force: bool = False) -> Path:
    """Write the page to `out`, or to `report.html` in the folder, and return its path.

    It is made from the saved files alone, so no plugin is needed and none is run.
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
    scenario = files.get("scenario.toml")
    return (
        pages.templates()
        .get_template("report.html.jinja")
        .render(
            manifest=manifest,
            market=pages.market(tomllib.loads(scenario.decode())) if scenario else {},
            plots={
                role.removesuffix(".png"): (data, _is_wide(data)) for role, data in plots.items()
            },
            tables=[_table(saved, name, i == 0) for i, name in enumerate(saved.stems(".parquet"))],
            files={manifest["files"][role]["name"]: data for role, data in files.items()},
            missing=missing,
            base64=lambda data: base64.b64encode(data).decode(),
        )
    )


def _is_wide(png: bytes) -> bool:
    """Whether it is more than a column across, by the pixels in its header."""
    return int.from_bytes(png[16:20]) > 1200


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
        "open": size <= (_MOST_ROWS if main else _OPEN_ROWS),
        "blocks": pages.blocks(batch.to_pylist() if batch else []),
        "csv": csv if len(csv) <= _MOST_CSV_BYTES else b"",
    }
