"""Times `run` under `scoring` and `marginal` against `full`, in one process.

python experiments/benchmarks/rules.py [--evs 1000]
"""

import argparse

from fleets import real_fleet
from measuring import Timer, warm_up

import market_sim

TARGET = 3  # for `scoring` on `residential`


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--evs", type=int, help="time a fleet of this size, not `residential`")
    evs = parser.parse_args().evs
    scenario = real_fleet(evs) if evs else market_sim.load_scenario("residential")
    warm_up()
    small = real_fleet(20, 50)
    for rule in ("scoring", "marginal"):
        market_sim.run(small.replace({"mechanism.payments": rule}), days=2)

    print("| Rule | Time | CPU time | CPU time over that of `full` |\n| --- | --- | --- | --- |")
    cpu = {}
    for rule in ("full", "scoring", "marginal"):
        with Timer() as timer:
            market_sim.run(scenario.replace({"mechanism.payments": rule}))
        cpu[rule] = timer.cpu
        ratio = timer.cpu / cpu["full"]
        print(f"| `{rule}` | {timer.wall:.1f} s | {timer.cpu:.1f} s | {ratio:.2f} |", flush=True)
    if not evs and cpu["scoring"] > TARGET * cpu["full"]:
        raise SystemExit(f"scoring misses its target of {TARGET} times the time of full")


if __name__ == "__main__":
    main()
