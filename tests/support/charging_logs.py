"""Charging logs. The market day starts at 18:00, so a car that leaves at 07:30 has deadline 13."""

from datetime import datetime, timedelta

import numpy as np

MONDAY = datetime(2024, 1, 8)


def at(day, hour):
    return MONDAY + timedelta(days=day, hours=hour)


def night(day, who="ann", start=18.5, end=31.5):
    return who, at(day, start), at(day, end)


# Ann is away on 3 of 15 nights.
NIGHTS = [night(day) for day in range(15) if day not in (3, 7, 8)]


def log(stays=NIGHTS, header="driver,start,end", row=lambda who, a, b: f"{who},{a},{b}"):
    return [header, *(row(*stay) for stay in stays)]


def is_ann(result):
    (ev,) = result.scenario.fleet
    return (ev.name, ev.arrival, ev.absent, np.argmax(ev.deadline_pmf) + 1) == ("ann", 2, 0.2, 13)
