"""Rebuilds the bundled scenarios `residential` and `residential-v2g` from the publishers' files.

python experiments/residential.py LOG.csv PRICES.csv DEMAND.csv > residential.toml
python experiments/residential.py LOG.csv PRICES.csv DEMAND.csv --v2g > residential-v2g.toml
"""

import argparse
import re
import sys
import textwrap
from pathlib import Path

from market_sim import fit

DESCRIPTIONS = {
    False: "Real data: Norwegian drivers at home, 24 hours from 18:00, with New England's prices.",
    True: "The same drivers and prices with real batteries: needs from the log, wear and losses.",
}
CREDITS = (
    "This mixes two places and two times, so it describes no real market. The habits are fitted "
    "from a log of apartment buildings in Norway, December 2018 to January 2020, published by "
    "Sørensen et al., SINTEF, doi:10.17632/jbks2rcwyj. The prices (Boston) and the demand are "
    "ISO New England's means for October 2020. Only derived figures are here, and the drivers are "
    "renamed, the most often plugged in first. Each driver is fitted from their own first day to "
    "their last. Energy is in kWh and prices are in $/MWh. experiments/residential.py rebuilds "
    "this file."
)
BATTERY = {
    "floor_kwh": 10,
    "charge_efficiency": 0.93,
    "discharge_efficiency": 0.93,
    "wear_cost": 10,
}
ASSUMED = (
    " The needs are the same log's kWh, at most 40 a day, less the loss in charging. The batteries "
    "are assumed: 60 kWh, of which 20 are there on arrival and 10 are never touched; 0.93 each "
    "way, a round trip of 86%; and wear of 10 $/MWh, which is a guess."
)
INITIAL_KWH = 20


def with_batteries(body):
    """The log's meter is on the grid's side of the charger, and a need is on the battery's."""

    def stored(match):
        kwh = INITIAL_KWH + BATTERY["charge_efficiency"] * (float(match[0]) - INITIAL_KWH)
        return f"{kwh:.2f}"

    keys = "".join(f"{key} = {value}\n" for key, value in BATTERY.items())
    body = re.sub(r"(?m)^(?=arrival = )", keys, re.sub(r"(?<=need_kwh = ).*", stored, body))
    return body.replace("as metered", "less losses")


def fit_options(files, *, v2g):
    return {
        "charging_log": files.log,
        "prices": files.prices,
        "demand": files.demand,
        "demand_unit": "MW",
        "date_from": "2020-10-01",
        "date_to": "2020-10-31",
        "log_to": "2020-01-31",
        "day_start": "18:00",
        "demand_per_ev": 30,
        "anonymize": True,
        **({"capacity_kwh": 60, "initial_kwh": INITIAL_KWH} if v2g else {"energy_column": "none"}),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("log", "prices", "demand"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--v2g", action="store_true", help="with needs, wear and losses")
    files = parser.parse_args()
    result = fit(**fit_options(files, v2g=files.v2g))
    print(*result.summary(), sep="\n", file=sys.stderr)
    credits = CREDITS + ASSUMED * files.v2g
    head = textwrap.wrap(credits, 100, initial_indent="# ", subsequent_indent="# ")
    body = result.text[result.text.index("\nformat = ") :]
    for path, words in ((files.prices, "the prices"), (files.demand, "the loads")):
        body = body.replace(path.name, words)
    body = with_batteries(body) if files.v2g else body
    text = "\n".join([f"# {DESCRIPTIONS[files.v2g]}", "#", *head]) + body
    sys.stdout.buffer.write(text.encode())


if __name__ == "__main__":
    main()
