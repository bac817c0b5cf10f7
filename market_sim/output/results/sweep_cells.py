"""A sweep's finished cells on disk: a line that says whose they are, then a line for each."""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from market_sim.analysis import provenance
from market_sim.analysis.sweep.grid import Cells
from market_sim.analysis.sweep.outcome import Outcome
from market_sim.output.results.folder import SWEEP_CELLS, digest, read_manifest
from market_sim.runtime.errors import InputError
from market_sim.runtime.files import write_atomically


def _identity(grid: Cells) -> dict[str, str]:
    """All that decides the numbers, under the names that a message gives them."""
    file, functions = grid.file, []

    def function(value: object) -> str:
        functions.append(value)
        return getattr(value, "__qualname__", "")

    cells = [file.command, file.fixed, [vars(axis) for axis in file.axes]]
    scenario = json.dumps(file.scenario.to_dict(), default=function)
    classes = provenance.own_classes(grid.specs)
    return {
        "the sweep": digest(json.dumps(cells).encode()),
        "the scenario": digest(scenario.encode()),
        "your plugin or other code": provenance.code_digest([*classes, *functions]),
        **{f"the version of {name}": own for name, own in provenance.numerics().items()},
    }


def _line(value: Any) -> bytes:
    text = json.dumps(value).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _read(path: Path) -> list[Any]:
    """A line that a kill cut short, or that was damaged, is None, and its cell is run again."""
    try:
        lines = [line.partition(b" ") for line in path.read_bytes().splitlines()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return [json.loads(text) if b"%08x" % zlib.crc32(text) == c else None for c, _, text in lines]


class SavedCells:
    """Open it while the folder is locked. `done` holds what an earlier attempt finished."""

    def __init__(self, folder: Path, grid: Cells, force: bool) -> None:
        self._path, identity = folder / SWEEP_CELLS, _identity(grid)
        self.request = digest(_line(identity))
        held, *lines = _read(self._path) or [None]
        manifest = read_manifest(folder)
        saved = manifest is not None and manifest.get("request") == self.request
        self.done: dict[int, Outcome] = dict(filter(None, lines)) if held == identity else {}
        finished_cells = any(lines) and held is not None
        if held != identity and not force and (finished_cells or (manifest and not saved)):
            changed = [part for part in identity if held and held.get(part) != identity[part]]
            why = f": {' and '.join(changed)} changed since they were made" if changed else ""
            raise InputError(
                f"{folder} holds other results{why}. Choose another folder, or pass --force to "
                "replace them"
            )
        # Forcing an unfinished sweep resumes it, so that the same command can always be repeated.
        if force and saved and len(self.done) == len(grid.cells):
            self.done = {}
        write_atomically(self._path, b"".join(map(_line, [identity, *self.done.items()])))

    def add(self, index: int, outcome: Outcome) -> None:
        try:
            with self._path.open("ab") as file:
                file.write(_line([index, outcome]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"cannot write {self._path}: {error.strerror}. Mend that and run the sweep again; "
                "it will resume"
            ) from None
