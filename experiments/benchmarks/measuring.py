"""Clocks and memory gauges for the benchmarks."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from fleets import fleet

import market_sim


class Cautious(market_sim.Strategy):
    """A user's strategy: plain Python, called once a day, with no shortcut."""

    def choose_report(self, ev, deadline):
        return deadline - 1 if deadline > 1 and ev.day % 10 == 0 else deadline


class Timer:
    """Seconds on the wall clock, and of all threads' CPU time."""

    def __enter__(self):
        self.wall, self.cpu = -time.perf_counter(), -time.process_time()
        return self

    def __exit__(self, *_):
        self.wall += time.perf_counter()
        self.cpu += time.process_time()

    def add(self, other, times):
        self.wall += times * other.wall
        self.cpu += times * other.cpu


def timed(work, *arguments, **options):
    """Gives the timer and the answer."""
    with Timer() as timer:
        answer = work(*arguments, **options)
    return timer, answer


def cpu(work, *arguments):
    """Gives the CPU seconds and the answer."""
    timer, answer = timed(work, *arguments)
    return timer.cpu, answer


def median_of(repeats, work):
    """For work so short that one timing is mostly noise. Gives the timer and the answer."""
    timers = []
    for _ in range(repeats):
        with Timer() as timer:
            answer = work()
        timers.append(timer)
    return median(timers), answer


def median(timers):
    return sorted(timers, key=lambda timer: timer.wall)[len(timers) // 2]


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def warm_up():
    """Import everything and load the compiled solver, which is not what is being timed."""
    market_sim.run(fleet(3, 4, 2), days=2)


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
