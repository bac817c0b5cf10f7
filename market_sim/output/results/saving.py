"""Saves a result as a folder that explains itself, and opens one. Opening runs no code."""

import io
import json
import os
import tempfile
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from market_sim.analysis.result import Result
from market_sim.runtime.errors import InputError
from market_sim.output.results import folder as results_folder
from market_sim.output.results.folder import MANIFEST, digest, locate, read_manifest
from market_sim.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

Folder = str | os.PathLike[str]

REPORT = "report.html"
SWEEP_CELLS = ".market-sim-cells"
_KEYS = {
    "command": str,
    "options": dict,
    "versions": dict,
    "plugins": list,
    "python_only": list,
    "summary": list,
}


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


def check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, but results go in a folder; choose another name")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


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
    """Save tables, plots and all that reproduces them in the folder `out`.

    Other results there are replaced only with `force`. Your own files are never touched.
    """
    return save(result, Path(out), force=force)


def save(result: Result, folder: Path, *, force: bool, request: str | None = None) -> Path:
    from market_sim.output.results import record as results_record  # Matplotlib is slow to import

    if not isinstance(result, Result):
        raise InputError(
            f"cannot save a {type(result).__name__}; give what solve, run, compare, audit or "
            "sweep returned"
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
            (folder / REPORT).unlink()  # it would go on showing the old numbers
        results_folder.replace_results(folder, manifest, files, names)
        if result.command != "sweep" or request is None:  # the cells are another sweep's
            (folder / SWEEP_CELLS).unlink(missing_ok=True)
    return folder


def is_report(path: Path) -> bool:
    if not _is_readable(path):
        return False
    with path.open("rb") as file:
        return b'<meta name="generator" content="market-sim report">' in file.read(200)


class SavedResults:
    """A results folder. It answers as the result did, and needs none of the user's plugins."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self._manifest = folder, manifest
        self.format: int = manifest["format"]
        self.command: str = manifest["command"]
        self.options: dict[str, Any] = manifest["options"]
        self.versions: dict[str, str] = manifest["versions"]

    def __repr__(self) -> str:
        return f"SavedResults({str(self.folder)!r}, command={self.command!r})"

    @property
    def scenario(self) -> Scenario:
        if any(part["part"].endswith("reserve_cost") for part in self._manifest["python_only"]):
            raise InputError(
                f"the scenario in {self.folder} had a reserve_cost function, which no file can "
                f"hold; its other keys are in scenario.toml, and its source is in {MANIFEST}"
            )
        return Scenario.from_dict(tomllib.loads(self._read("scenario.toml").decode()))

    def summary(self) -> list[str]:
        """The findings in plain sentences, the main one first."""
        return list(self._manifest["summary"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` printed."""
        return json.loads(self._read("answer.json"))

    def tables(self) -> "dict[str, pd.DataFrame]":
        """Every table, by name."""
        import pandas as pd

        return {
            name: pd.read_parquet(io.BytesIO(self._read(f"{name}.parquet")))
            for name in self._stems(".parquet")
        }

    def _stems(self, suffix: str) -> list[str]:
        roles = self._manifest["files"]
        return [role.removesuffix(suffix) for role in roles if role.endswith(suffix)]

    def _read(self, role: str) -> bytes:
        entry = self._manifest["files"].get(role, {"name": role})
        path = locate(self.folder, entry["name"])
        mend = "restore it, or run the command again"
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; {mend}") from None
        # Git on Windows changes the line ends of text files.
        saved = entry.get("sha256")
        if digest(data) != saved and digest(data.replace(b"\r\n", b"\n")) != saved:
            raise InputError(f"{path} has changed since it was saved; {mend}")
        return data


def load_results(folder: Folder) -> SavedResults:
    """Open a folder that `--out` or `save_results` wrote."""
    path = Path(folder)
    manifest = read_manifest(path)
    if manifest is None:
        if os.path.lexists(path / SWEEP_CELLS):
            raise InputError(f"{path} holds an unfinished sweep; run it again to finish it")
        what = f"it has no {MANIFEST}" if path.is_dir() else "there is no such folder"
        raise InputError(f"no results in {path}: {what}. Give a folder that --out wrote")
    for key, kind in _KEYS.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{path / MANIFEST} is damaged: {key} is missing; restore the file")
    return SavedResults(path, manifest)
