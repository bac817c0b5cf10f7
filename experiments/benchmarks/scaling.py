"""How time and memory grow with ten times the EVs, ten times the days, and 96 periods.

python experiments/benchmarks/scaling.py
"""

from fleets import fleet
from measuring import Cautious, Timer, in_fresh_process, median, peak_megabytes, warm_up

import market_sim


def solving(evs, periods):
    """The dispatch, its interval and every payment, on 1,000 outcomes."""
    scenario = fleet(evs, periods, 1000)
    return lambda: market_sim.solve(scenario)


def playing(evs, periods, days):
    """Days with a Python strategy, after clearing."""
    model = market_sim.MarketModel(fleet(evs, periods, 50).replace({"fleet.strategy": Cautious}))
    return lambda: model.advance(days)


def measure(job, size):
    warm_up()
    timers = [Timer() for _ in range(3)]
    for timer in timers:
        work = job(*size)
        with timer:
            work()
    return median(timers).wall, peak_megabytes()


SIZES = {
    solving: [(1000, 24), (10_000, 24), (1000, 96)],
    playing: [(1000, 24, 365), (10_000, 24, 365), (1000, 24, 3650), (1000, 96, 365)],
}

if __name__ == "__main__":
    for job, sizes in SIZES.items():
        print(job.__doc__)
        first = None
        for size in sizes:
            seconds, megabytes = in_fresh_process(measure, job, size)
            first = first or (seconds, megabytes)
            named = ", ".join(map("{:,} {}".format, size, ("EVs", "periods", "days")))
            print(
                f"    {named}: {seconds:.2f} s ({seconds / first[0]:.1f}×), "
                f"peak {megabytes:.0f} MB ({megabytes / first[1]:.1f}×)",
                flush=True,
            )
