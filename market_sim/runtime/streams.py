"""Standard output and error that outlive their reader, so that printing never costs the work."""

import errno
import io
import os
import sys
from typing import IO, Any

from market_sim.runtime.files import WINDOWS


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
                reader_left = WINDOWS and error.errno == errno.EINVAL  # its word for EPIPE
                self.failure = BrokenPipeError() if reader_left else error
        return len(data)


def guard(name: str) -> Outlet:
    """Replace `sys.stdout` or `sys.stderr`. The outlet's `failure` tells if output was lost."""
    # Python has no stream where the shell closed it.
    stream = getattr(sys, name) or open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115, PTH123
    outlet = Outlet(stream)
    if hasattr(stream, "buffer"):
        text = io.TextIOWrapper(
            io.BufferedWriter(outlet),
            "utf-8" if _redirected_on_windows(stream) else stream.encoding,
            errors="backslashreplace",  # a legacy console cannot show every name
            line_buffering=True,
        )
        setattr(sys, name, text)
    return outlet


def _redirected_on_windows(stream: IO[str]) -> bool:
    """Python would use the local code page, and `fit ... > my.toml` could not be read back."""
    return WINDOWS and not stream.isatty() and not os.environ.get("PYTHONIOENCODING")
