"""The `market-sim` command: arguments in, tables out."""

import os
import sys
import warnings

from market_sim.cli.interrupts import INTERRUPTED, stop_soon_after_ctrl_c
from market_sim.runtime.errors import lack_of_memory
from market_sim.runtime.streams import guard


def main() -> None:
    output, _ = guard("stdout"), guard("stderr")
    status = _run()
    sys.stdout.flush()
    # A reader that has left, as `head` does, has all that it wanted.
    if output.failure is not None and not isinstance(output.failure, BrokenPipeError):
        print(f"error: cannot write to standard output: {output.failure.strerror}", file=sys.stderr)
        status = status or 2
    if status == INTERRUPTED:  # shutting down takes long, and can crash under running threads
        sys.stderr.flush()
        os._exit(INTERRUPTED)
    sys.exit(status)


def _run() -> int | str | None:
    try:
        stop_soon_after_ctrl_c()
        _warn_plainly()
        from market_sim.cli.app import app  # here, so that an interrupt during the start is quiet

        return app(prog_name="market-sim")
    except SystemExit as end:
        return end.code
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if (message := lack_of_memory(error)) is None or os.environ.get("MARKET_SIM_TRACEBACK"):
            raise
        print(f"error: {message}", file=sys.stderr)
        return 2


def _warn_plainly() -> None:
    """Each message once, and without the line of our source that raised it."""
    said = set()

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        where = "" if issubclass(category, UserWarning) else f" ({place[0]}, line {place[1]})"
        if (line := f"warning: {message}{where}") not in said:
            said.add(line)
            print(line, file=sys.stderr)

    warnings.showwarning = show  # type: ignore[assignment]
