"""The `market-sim` command: arguments in, tables out."""

import sys


def main() -> None:
    # Imported here, so that an interrupt during a slow start is quiet too.
    try:
        from market_sim.cli.app import app

        for stream in (sys.stdout, sys.stderr):  # a legacy console cannot show every name
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        app(prog_name="market-sim")
    except KeyboardInterrupt:
        sys.exit(130)
