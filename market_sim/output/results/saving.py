"""Saves a result as a folder that explains itself."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from market_sim.analysis.result import Result
from market_sim.output.results import folder as results_folder
from market_sim.output.results.folder import SWEEP_CELLS, Folder, digest, read_manifest
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import check_writable

REPORT = "report.html"


def request_of(words: Iterable[str]) -> str:
    """Tells a repeated command line, with the files that it names, before any work is done."""
    kept = [word for word in words if word not in ("--force", "--json")]
    paths = [Path(word.rpartition("=")[2]) for word in kept]
    files = [digest(path.read_bytes()) for path in paths if _is_readable(path)]
    return digest(json.dumps([kept, files]).encode())


def _is_readable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.R_OK)  # noqa: PTH113 (long names raise)


def check_destination(out: Folder, *, force: bool, request: str | None = None) -> None:
    """Refuse, before the work, a folder that the results could not be saved in."""
    check_writable(Path(out))
    _check_free(Path(out), force, "request", request)


def _check_free(folder: Path, force: bool, key: str, mark: str | None) -> None:
    held = read_manifest(folder)
    if force or (held and mark is not None and held.get(key) == mark):
        return
    if held or os.path.lexists(folder / SWEEP_CELLS):
        what = f"other results (of {held.get('command')})" if held else "an unfinished sweep"
        raise InputError(
            f"{folder} holds {what}; choose another folder, or pass --force to replace them"
        )


def save_results(result: Result, out: Folder, *, force: bool = False) -> Path:
    """Save a result's tables and plots, and all that is needed to compute them again.

    Args:
        result: What a command returned, such as `run` or `compare`.
        out: The folder to write.
        force: If true, replace other results that are there. Your own files are never touched.

    Returns:
        The path of the folder.
    """
    return save(result, Path(out), force=force)


def save(result: Result, folder: Path, *, force: bool, request: str | None = None) -> Path:
    from market_sim.output.results import record as results_record  # Matplotlib is slow to import

    if not isinstance(result, Result):
        raise InputError(
            f"cannot save a {type(result).__name__}; give what a command such as run returned"
        )
    check_writable(folder)
    manifest, files = results_record.inputs(result)
    _check_free(folder, force, "identity", manifest["identity"])
    files |= results_record.outputs(result)
    with results_folder.locked(folder):
        _check_free(folder, force, "identity", manifest["identity"])
        names = results_folder.choose_names(folder, [*files, "README.txt", "sweep.toml"])
        if result.command == "sweep":
            files["sweep.toml"] = results_record.sweep_file(result.options, names["scenario.toml"])
        files["README.txt"] = results_record.readme(manifest, names)
        manifest |= {"reproduce": results_record.command_line(manifest, names), "request": request}
        held = read_manifest(folder) or {}
        if held.get("identity") != manifest["identity"] and is_report(folder / REPORT):
            results_folder.remove(folder, REPORT)  # it would go on showing the old numbers
        results_folder.replace_results(folder, manifest, files, names)
        if result.command != "sweep" or request is None:  # the cells are another sweep's
            results_folder.remove(folder, SWEEP_CELLS)
    return folder


def is_report(path: Path) -> bool:
    if not _is_readable(path):
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="market-sim report">' in file.read(200)
