"""Whether `fit` is linear in the rows: CPU seconds for made-up inputs, and for ten times as many.

python experiments/benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from market_sim import fit


def log(rows):
    """A hundred sessions for each driver, at most one a day."""
    rng, row = np.random.default_rng(0), np.arange(rows)
    hours = 24 * (3 * (row % 100) + rng.integers(0, 3, rows)) + rng.normal(18, 2, rows)
    start = pd.Timestamp("2023-01-01") + pd.to_timedelta(hours, "h").round("min")
    end = start + pd.to_timedelta(rng.uniform(0.2, 15, rows), "h").round("min")
    kwh = rng.uniform(1, 30, rows).round(2)
    return pd.DataFrame({"driver": row // 100, "start": start, "end": end, "kWh": kwh})


def prices(rows):
    times = pd.date_range("1980-01-01", periods=rows, freq="h")
    values = np.random.default_rng(0).normal(50, 20, rows).round(2)
    return pd.DataFrame({"time": times, "price": values})


def seconds(option, frame, form, folder):
    source = frame if form == "DataFrame" else Path(folder) / f"input.{form}"
    if form == "csv":
        frame.to_csv(source, index=False)
    elif form == "json":
        frame.to_json(source, orient="records", date_format="iso")
    start = time.process_time()
    fit(**{option: source}, day_start="18:00")
    return time.process_time() - start


def main():
    print("| input | form | rows | s | ten times the rows, s | ratio |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for option, make, rows in (("charging_log", log, 10_000), ("prices", prices, 33_000)):
            seconds(option, make(1000), "csv", folder)  # imports
            for form in ("csv", "json", "DataFrame"):
                small, large = (seconds(option, make(n), form, folder) for n in (rows, 10 * rows))
                cells = f"{rows:,} | {small:.1f} | {large:.1f} | {large / small:.1f}"
                print(f"| {option} | {form} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
