"""Rebuilds the bundled scenario `wind` from the publishers' files.

python experiments/wind_example.py PRICES.csv OPSD.csv FORECAST.csv > wind.toml
"""

import argparse
import sys
import textwrap
from pathlib import Path

from market_sim import fit

DESCRIPTION = (
    "Real errors of wind forecasts as ten shocks, with wind at 30% of demand and four EVs."
)
CREDITS = (
    "The load and the wind are those of the 50Hertz area of Germany in 2019, from Open Power "
    "System Data. The wind forecast is from the repository "
    "FranziskaScheller/epftoolboxBenchmarkModelsModified on GitHub, which does not name its "
    "publisher or say how far ahead it was made; that it is 50Hertz's is inferred from a "
    "correlation of 0.98. The prices are Germany's means for 2024, in euros, from the "
    "Bundesnetzagentur's SMARD. Only derived figures are here. The EVs are made up, with the "
    "demand of about five homes for each, so this describes no real market. The ISO learns a "
    "day's whole error at once, which flatters storage. Energy is in kWh, and prices are for a "
    "MWh. experiments/wind_example.py rebuilds this file."
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("prices", "opsd", "forecast"):
        parser.add_argument(name, type=Path)
    files = parser.parse_args()
    result = fit(
        prices=files.prices,
        day_ahead_column="Deutschland/Luxemburg",
        demand=files.opsd,
        demand_column="DE_50hertz_load_actual",
        demand_unit="MW",
        demand_per_ev=150,
        renewables=files.opsd,
        renewables_column=["DE_50hertz_wind_onshore", "DE_50hertz_wind_offshore"],
        renewables_forecast=files.forecast,
        renewables_unit="MW",
        renewables_share=0.3,
        day_start="18:00",
        periods=12,
    )
    print(*result.summary(), sep="\n", file=sys.stderr)
    head = textwrap.wrap(CREDITS, 100, initial_indent="# ", subsequent_indent="# ")
    body = result.text[result.text.index("\nformat = ") :]
    for name, words in (
        ("prices", "the prices"),
        ("opsd", "the loads"),
        ("forecast", "the forecast"),
    ):
        body = body.replace(getattr(files, name).name, words)
    sys.stdout.buffer.write(("\n".join([f"# {DESCRIPTION}", "#", *head]) + body).encode())


if __name__ == "__main__":
    main()
