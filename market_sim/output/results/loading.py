"""Opens a results folder, and runs no code of it."""

import json
import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from market_sim.output.results.folder import (
    MANIFEST,
    SWEEP_CELLS,
    Folder,
    digest,
    locate,
    read_manifest,
)
from market_sim.runtime.display import Presentable
from market_sim.runtime.errors import InputError
from market_sim.scenario import Scenario
from strategies.registry import names_unchecked

if TYPE_CHECKING:
    import pandas as pd

_KEYS = {
    "command": str,
    "options": dict,
    "versions": dict,
    "plugins": list,
    "python_only": list,
    "summary": list,
}


class SavedResults(Presentable):
    """What `load_results` returns. It needs none of the user's plugins.

    It also has `plot` and `plot_names`, as every result does.

    Attributes:
        folder (Path): The path of the folder.
        manifest (dict[str, Any]): The content of its `market-sim.json`.
        format: The number of the folder's format.
        command: The name of the command that made it.
        options: The keyword arguments that give these numbers again.
        versions: The versions of market-sim and of its libraries, by name.
    """

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        self._place = folder.absolute()  # files are read later, perhaps after a change of folder
        self.format: int = manifest["format"]
        self.command: str = manifest["command"]
        self.options: dict[str, Any] = manifest["options"]
        self.versions: dict[str, str] = manifest["versions"]

    def __repr__(self) -> str:
        return f"SavedResults({str(self.folder)!r}, command={self.command!r})"

    @property
    def scenario(self) -> Scenario:
        """The market that was studied."""
        if any(part["part"].endswith("reserve_cost") for part in self.manifest["python_only"]):
            raise InputError(
                f"the scenario in {self.folder} had a reserve_cost function, which no file can "
                f"hold; its other keys are in scenario.toml, and its source is in {MANIFEST}"
            )
        with names_unchecked():
            return Scenario.from_dict(tomllib.loads(self.read("scenario.toml").decode()))

    def summary(self) -> list[str]:
        """The findings in plain sentences, the main one first."""
        return list(self.manifest["summary"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` printed."""
        return json.loads(self.read("answer.json"))

    def tables(self) -> "dict[str, pd.DataFrame]":
        """Every table, by name."""
        return {
            name: self.parquet(name).read(use_threads=False).to_pandas(use_threads=False)
            for name in self.stems(".parquet")
        }

    def parquet(self, name: str) -> Any:
        """No thread of Arrow's may hold Python's bytes: letting go as Python exits aborts it."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        return pq.ParquetFile(pa.BufferReader(self.read(f"{name}.parquet")), pre_buffer=False)

    def stems(self, suffix: str) -> list[str]:
        roles = self.manifest["files"]
        return [role.removesuffix(suffix) for role in roles if role.endswith(suffix)]

    def read(self, role: str) -> bytes:
        entry = self.manifest["files"].get(role, {"name": role})
        path = locate(self._place, entry["name"])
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
    """Open saved results. No code from the folder is run.

    Args:
        folder: A folder that `save_results` or `--out` wrote.

    Returns:
        An object with the summary, tables and plots of the result that was saved.
    """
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
