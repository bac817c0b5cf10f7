"""How time and memory grow with ten times the EVs, ten times the days, and more periods.

python experiments/benchmarks/scaling.py [JOB ...]
"""

import sys

import numpy as np
from fleets import fleet
from measuring import Cautious, Timer, in_fresh_process, median, peak_megabytes, warm_up

import market_sim
from market_sim.dispatch import Problem


def solving(evs, periods):
    """The dispatch, its interval and every payment, on 1,000 outcomes."""
    scenario = fleet(evs, periods, 1000)
    return lambda: market_sim.solve(scenario)


def dispatching(evs, periods):
    """The dispatch and 20 outcomes' schedules, with losses, late arrivals and absences."""
    data, rng = fleet(evs, periods, 20, lossy=True).to_dict(), np.random.default_rng(1)
    for entry in data["fleet"]:
        arrival = 1 + int(rng.uniform(0.1, 0.45) * periods)
        entry |= {"arrival": arrival, "absent": rng.uniform(0, 0.3)}
    scenario = market_sim.Scenario.from_dict(data)
    bids = np.array([ev.distribution for ev in scenario.evs])
    return lambda: market_sim.optimal_plan(Problem.of(scenario), bids)


def playing(evs, periods, days):
    """Days with a Python strategy, after clearing."""
    model = market_sim.MarketModel(fleet(evs, periods, 50).replace({"fleet.strategy": Cautious}))
    return lambda: model.advance(days)


def measure(job, size):
    warm_up()
    dispatching(3, 4)()
    timers = [Timer() for _ in range(3)]
    for timer in timers:
        work = job(*size)
        with timer:
            work()
    return median(timers).wall, float(np.median([timer.cpu for timer in timers])), peak_megabytes()


SIZES = [
    (solving, [(1000, 24), (10_000, 24), (1000, 96)]),
    *((dispatching, [(evs, 24), (evs, 96), (evs, 288)]) for evs in (3, 12, 100)),
    (playing, [(1000, 24, 365), (10_000, 24, 365), (1000, 24, 3650), (1000, 96, 365)]),
]

if __name__ == "__main__":
    for job, sizes in SIZES:
        if sys.argv[1:] and job.__name__ not in sys.argv:
            continue
        print(job.__doc__)
        first = None
        for size in sizes:
            seconds, cpu, megabytes = in_fresh_process(measure, job, size)
            first = first or (seconds, megabytes, cpu)
            named = ", ".join(map("{:,} {}".format, size, ("EVs", "periods", "days")))
            print(
                f"    {named}: {seconds:.2f} s ({seconds / first[0]:.1f}×), "
                f"CPU {cpu:.2f} s ({cpu / first[2]:.1f}×), "
                f"peak {megabytes:.0f} MB ({megabytes / first[1]:.1f}×)",
                flush=True,
            )
