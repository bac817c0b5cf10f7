"""What each EV gives to the grid, read off a schedule."""

import numpy as np

from market_sim.dispatch.problem import Problem
from market_sim.dispatch.schedule import Schedule
from strategies.view import Floats, Ints

_UNLIMITED = 1e9  # batteries a period, so that EVs with no power limit share by capacity


def deliveries(problem: Problem, reports: Ints, schedule: Schedule) -> Floats:
    """Days × EVs × periods of kWh at the grid side. Charging is below 0."""
    own, stored = problem.batteries[:, None], schedule.stored_kwh()
    into, out_of = own["charge_efficiency"], own["discharge_efficiency"]
    rise = np.diff(stored, prepend=np.broadcast_to(own["initial"], (*reports.shape, 1)))
    taken, given = np.maximum(rise, 0) / into, np.maximum(-rise, 0) * out_of
    if (into * out_of == 1).all():
        return given - taken

    # Energy burned by charging and discharging at once shows in no level. It goes to the EVs
    # that could have burned it, by the power that they had to spare.
    burned = np.maximum(0, schedule.net_charging_kwh - (taken - given).sum(axis=1))
    spare = np.minimum(own["limit"] - taken, (own["discharge_limit"] - given) / (into * out_of))
    period = np.arange(1, problem.periods + 1)
    plugged = (own["arrival"] <= period) & (period <= reports[..., None])
    room = plugged * np.clip(spare, 0, _UNLIMITED * own["capacity"]) * (1 - into * out_of)
    total = room.sum(axis=1)
    share = np.divide(burned, total, out=np.zeros_like(total), where=total > 0)
    return given - taken - room * np.minimum(share, 1)[:, None]
