"""How much faster two processes run a sweep than one, on a sweep of a minute.

Times are of the whole command, with start-up, plots and saving. Use an otherwise idle machine.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import market_sim

SWEEP = """
format = 1
command = "run"
set.days = {days}

[axes]
mix.underbid = [0, 0.25, 0.5, 0.75, 1]
seed = {{ from = 1, to = {seeds} }}
"""
DAYS = 20_000


def timed(folder: Path, seeds: int, jobs: int) -> tuple[float, Path]:
    file, out = folder / "sweep.toml", Path(tempfile.mkdtemp(dir=folder))
    file.write_text(SWEEP.format(days=DAYS, seeds=seeds))
    command = [sys.executable, "-m", "market_sim", "sweep", file, "--out", out, "--jobs", str(jobs)]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start, out


def seconds_a_seed() -> float:
    market_sim.run(days=DAYS)  # compiles what the cells need
    start = time.perf_counter()
    for seed in range(5):
        market_sim.run(days=DAYS, seed=seed)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of work for one process")
    seeds = max(2, round(parser.parse_args().seconds / seconds_a_seed()))
    with tempfile.TemporaryDirectory() as folder:
        (one, first), (two, second) = (timed(Path(folder), seeds, jobs) for jobs in (1, 2))
        answers = [market_sim.load_results(out).to_dict() for out in (first, second)]
    if answers[0] != answers[1]:
        sys.exit("the numbers differ between one process and two")
    print(f"{5 * seeds} cells: {one:.1f} s on one process, {two:.1f} s on two, same numbers")
    print(f"speed-up {one / two:.2f} (target 1.7)")


if __name__ == "__main__":
    main()
