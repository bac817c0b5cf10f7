"""Rebuilds the bundled scenario `residential` from the publishers' files.

python experiments/residential.py LOG.csv PRICES.csv DEMAND.csv > residential.toml
"""

import argparse
import sys
import textwrap
from pathlib import Path

from market_sim import fit

DESCRIPTION = (
    "Real data: Norwegian drivers at home, 24 hours from 18:00, with New England's prices."
)
CREDITS = (
    "This mixes two places and two times, so it describes no real market. The habits are fitted "
    "from a log of apartment buildings in Norway, December 2018 to January 2020, published by "
    "Sørensen et al., SINTEF, doi:10.17632/jbks2rcwyj. The prices (Boston) and the demand are "
    "ISO New England's means for October 2020. Only derived figures are here, and the drivers are "
    "renamed, the most often plugged in first. Each driver is fitted from their own first day to "
    "their last. Energy is in kWh and prices are in $/MWh. experiments/residential.py rebuilds "
    "this file."
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("log", "prices", "demand"):
        parser.add_argument(name, type=Path)
    files = parser.parse_args()
    result = fit(
        charging_log=files.log,
        prices=files.prices,
        demand=files.demand,
        demand_unit="MW",
        date_from="2020-10-01",
        date_to="2020-10-31",
        log_to="2020-01-31",
        day_start="18:00",
        demand_per_ev=30,
        anonymize=True,
    )
    print(*result.summary(), sep="\n", file=sys.stderr)
    credits = textwrap.wrap(CREDITS, 100, initial_indent="# ", subsequent_indent="# ")
    body = result.text[result.text.index("\nformat = ") :]
    for path, words in ((files.prices, "the prices"), (files.demand, "the loads")):
        body = body.replace(path.name, words)
    sys.stdout.buffer.write(("\n".join([f"# {DESCRIPTION}", "#", *credits]) + body).encode())


if __name__ == "__main__":
    main()
