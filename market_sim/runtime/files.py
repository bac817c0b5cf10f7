"""Writes a file whole or not at all, and says why when it cannot."""

import os
import re
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from market_sim.runtime.errors import InputError

WINDOWS = sys.platform == "win32"

_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9¹²³]) *(\.|$)", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$')
_IN_USE = (5, 32, 33)  # Windows' codes for "access denied", "sharing violation", "lock violation"
_PAUSES_SECONDS = (0.02, 0.1, 0.3, 0.6)
_LONGEST_WINDOWS_PATH = 259


def reserved_on_windows(name: str) -> bool:
    """Whether Windows would refuse a file of this name, rename it, or take it for a device."""
    return name not in (".", "..") and bool(_DEVICE.match(name) or _FORBIDDEN.search(name))


def check_name(path: Path) -> None:
    for name in path.parts[bool(path.anchor) :]:
        if WINDOWS and reserved_on_windows(name):
            raise InputError(
                f"cannot write to {path}: Windows does not allow the name {name!r}. Avoid "
                '< > : " | ? *, a dot or space at the end, and device names such as AUX and NUL'
            )


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to, and leave nothing behind."""
    check_name(folder)
    nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)), None)
    if nearest is None:
        raise InputError(f"cannot write to {folder}: there is no drive {folder.absolute().drive}")
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, but results go in a folder; choose another name")
    # One try: on Windows, `tempfile` takes a refusal for a name in use, and goes on for hours.
    # And a folder, since the top of a drive there accepts new folders but no files.
    probe = nearest / f".market-sim-{uuid.uuid4().hex[:8]}"
    try:
        probe.mkdir()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    patiently(probe.rmdir)


def patiently(change: Callable[..., object], *paths: Path) -> None:
    """Rename or delete. Windows refuses while a virus scanner has the file open, for a moment."""
    for pause in _PAUSES_SECONDS:
        try:
            change(*paths)
            return
        except OSError as error:
            if not _in_use(error):
                raise
        time.sleep(pause)
    change(*paths)


def _in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in _IN_USE


def reason(error: OSError) -> str:
    """Why a file could not be written, with the mend where the system's words hide it."""
    path = Path(error.filename2 or error.filename or "")
    if _in_use(error):
        return (
            f"{path.name} is open in another program, or is read-only. Close it, and run the "
            "command again"
        )
    if WINDOWS and len(str(path.absolute())) > _LONGEST_WINDOWS_PATH:
        return f"{error.strerror}. The path may be too long for Windows; choose a shorter one"
    return str(error.strerror)


def write_atomically(path: Path, data: bytes) -> None:
    check_name(path)
    draft = path.parent / f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            patiently(draft.replace, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {reason(error)}") from None


def write_new(path: Path, data: bytes, *, force: bool) -> None:
    check_name(path)  # first, since a device exists in every folder
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; choose another name, or pass --force to replace it")
    write_atomically(path, data)
