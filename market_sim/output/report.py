"""`report`: a results folder as one web page that needs nothing else."""

import base64
import math
import os
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pyarrow as pa
import pyarrow.parquet as pq

from market_sim.output.results.folder import Folder
from market_sim.output.results.loading import SavedResults, load_results
from market_sim.output.results.saving import REPORT, is_report
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import write_new

_MOST_ROWS = 500
_OPEN_ROWS = 40  # a longer table starts folded, unless it is the first
_FOLDED_ROWS = 100
_MOST_CSV_BYTES = 300_000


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

    def optional(role: str) -> bytes | None:
        try:
            return saved.read(role)
        except InputError:
            missing.append(role)
            return None

    plots = {name: optional(f"{name}.png") for name in saved.stems(".png")}
    sources = [r for r in ("sweep.toml", "scenario.toml") if r in manifest["files"]]
    files = {
        manifest["files"][role]["name"]: optional(role) for role in sources + manifest["plugins"]
    }
    template = resources.files("market_sim.output").joinpath("report.html.jinja")
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return pages.from_string(template.read_text(encoding="utf-8")).render(
        manifest=manifest,
        plots={name: data for name, data in plots.items() if data},
        tables=[_table(saved, name, i == 0) for i, name in enumerate(saved.stems(".parquet"))],
        files={name: data for name, data in files.items() if data},
        missing=missing,
    )


def _table(saved: SavedResults, name: str, first: bool) -> dict[str, Any]:
    file = pq.ParquetFile(pa.BufferReader(saved.read(f"{name}.parquet")))
    size = file.metadata.num_rows
    batch = next(file.iter_batches(_MOST_ROWS if first else _FOLDED_ROWS), None)
    rows = batch.to_pylist() if batch else []
    columns = [c for c in file.schema_arrow.names if any(row[c] not in (None, "") for row in rows)]
    try:
        csv = saved.read(f"{name}.csv")
    except InputError:
        csv = b""
    return {
        "name": name,
        "size": size,
        "open": first or size <= _OPEN_ROWS,
        "columns": [(c, any(isinstance(row[c], str) for row in rows)) for c in columns],
        "rows": [[_cell(row[column]) for column in columns] for row in rows],
        "csv": csv if len(csv) <= _MOST_CSV_BYTES else b"",
    }


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)
