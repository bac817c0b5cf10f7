"""Standard output and error that outlive their reader, so that printing never costs the work."""

import io
import os
import sys
from typing import Any


class Outlet(io.RawIOBase):
    """After the first failure, it takes everything and writes nothing."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream  # kept, since it closes the file when it is collected
        buffer = getattr(stream, "buffer", None)
        self._raw: Any = getattr(buffer, "raw", buffer)
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def isatty(self) -> bool:
        return self._raw.isatty()

    def write(self, data: Any) -> int | None:
        if self.failure is None:
            try:
                return self._raw.write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def guard(name: str) -> Outlet:
    """Replace `sys.stdout` or `sys.stderr`. The outlet's `failure` tells if output was lost."""
    # Python has no stream where the shell closed it.
    stream = getattr(sys, name) or open(os.devnull, "w")  # noqa: SIM115, PTH123
    outlet = Outlet(stream)
    if hasattr(stream, "buffer"):
        text = io.TextIOWrapper(
            io.BufferedWriter(outlet),
            stream.encoding,
            errors="backslashreplace",  # a legacy console cannot show every name
            line_buffering=True,
        )
        setattr(sys, name, text)
    return outlet
