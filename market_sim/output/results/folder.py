"""Replaces a folder's results all at once, and never touches a file that it did not write.

A folder may hold the user's own files, so it cannot be swapped whole. New files are written to a
draft, which one rename turns into `INCOMING`. From then on they are the folder's results: readers
look there first, and the next writer finishes moving them if this one is killed.
"""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import Any

from filelock import FileLock, Timeout

from market_sim.runtime.errors import InputError
from market_sim.runtime.files import patiently, reason, reserved_on_windows, write_atomically

Folder = str | os.PathLike[str]

FORMAT = 1
MANIFEST = "market-sim.json"
INCOMING = ".market-sim-incoming"
SWEEP_CELLS = ".market-sim-cells"
_DRAFT = ".market-sim-draft"
_LOCK = ".market-sim-lock"
_PATIENCE_SECONDS = 60


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def locate(folder: Path, name: str) -> Path:
    waiting = folder / INCOMING / name
    return waiting if waiting.exists() else folder / name


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The folder's description, or None if it holds no results."""
    return _parse(locate(folder, MANIFEST))


def _parse(path: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] != FORMAT:
            raise InputError(
                f"{path} has format {manifest['format']!r}, but this release reads format "
                f"{FORMAT}; upgrade market-sim, or choose another folder"
            )
        if not all(_is_plain(entry["name"]) for entry in manifest["files"].values()):
            raise ValueError("it lists a file outside the folder")
        return manifest
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {error}); restore it, or run the command "
            "again into another folder"
        ) from None


def _is_plain(name: str) -> bool:
    inside = PureWindowsPath(name).name == name and not name.startswith(".") and name != ""
    return inside and not reserved_on_windows(name)


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {reason(error)}") from None


def remove(folder: Path, name: str) -> None:
    with _writing_to(folder):
        if os.path.lexists(folder / name):
            patiently((folder / name).unlink)


@contextmanager
def locked(folder: Path, patience: float = _PATIENCE_SECONDS) -> Iterator[None]:
    """One writer at a time. The system lets go of the lock when its holder dies."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder.resolve() / _LOCK, is_singleton=True)  # so that it nests
        lock.acquire(timeout=patience)
    except Timeout:
        raise InputError(
            f"another market-sim is writing to {folder}; wait for it, or choose another folder"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def choose_names(folder: Path, roles: Iterable[str]) -> dict[str, str]:
    """Each file's usual name, or a numbered one where a file of the user's has it.

    It first finishes a killed writer's work, which decides what names are free.
    """
    with _writing_to(folder):
        _move_in(folder)
    manifest = read_manifest(folder)
    ours = {role: entry["name"] for role, entry in manifest["files"].items()} if manifest else {}
    return {role: ours.get(role) or _free_name(folder, role, "-") for role in roles}


def replace_results(
    folder: Path, manifest: dict[str, Any], files: Mapping[str, bytes], names: Mapping[str, str]
) -> None:
    """Make `files` the folder's results. Call it under one lock with `choose_names`."""
    draft = folder / _DRAFT
    try:
        shutil.rmtree(draft, ignore_errors=True)
        entries = {}
        for role, data in files.items():
            entries[role] = {"name": names[role], "sha256": digest(data)}
            write_atomically(draft / names[role], data)
        text = json.dumps(manifest | {"files": entries}, indent=2, allow_nan=False, default=repr)
        write_atomically(draft / MANIFEST, text.encode() + b"\n")
        with _writing_to(folder):
            patiently(draft.rename, folder / INCOMING)
            _move_in(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _entries(folder: Path) -> list[dict[str, str]]:
    manifest = _parse(folder / MANIFEST)
    return list(manifest["files"].values()) if manifest else []


def _move_in(folder: Path) -> None:
    """Every step can be done twice, so that a killed writer's successor can start over."""
    incoming = folder / INCOMING
    if (incoming / MANIFEST).exists():
        new = {entry["name"]: entry for entry in _entries(incoming)}
        for entry in _entries(folder):
            moved = entry["name"] in new and not (incoming / entry["name"]).exists()
            if not moved and _holds(folder, entry):
                patiently((folder / entry["name"]).unlink)
        for name in new:
            if (incoming / name).exists():
                if os.path.lexists(folder / name):  # ours once, but edited since
                    patiently((folder / name).rename, folder / _free_name(folder, name, ".edited-"))
                patiently((incoming / name).rename, folder / name)
        patiently((incoming / MANIFEST).replace, folder / MANIFEST)
    shutil.rmtree(incoming, ignore_errors=True)


def _holds(folder: Path, entry: Mapping[str, str]) -> bool:
    path = folder / entry["name"]
    return path.is_file() and digest(path.read_bytes()) == entry.get("sha256")


def _free_name(folder: Path, name: str, joint: str) -> str:
    stem, suffix = Path(name).stem, Path(name).suffix
    names = itertools.chain([name], (f"{stem}{joint}{n}{suffix}" for n in itertools.count(1)))
    return next(each for each in names if not os.path.lexists(folder / each))
