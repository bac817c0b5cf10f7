"""Writes a file whole or not at all."""

import os
import uuid
from pathlib import Path

from market_sim.runtime.errors import InputError


def write_atomically(path: Path, data: bytes) -> None:
    draft = path.parent / f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_new(path: Path, data: bytes, *, force: bool) -> None:
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; choose another name, or pass --force to replace it")
    write_atomically(path, data)
