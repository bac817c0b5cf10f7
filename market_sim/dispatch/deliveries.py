"""What each EV gives to the grid, read off a schedule."""

import numpy as np

from market_sim.dispatch.problem import Problem
from market_sim.dispatch.schedule import Schedule
from strategies.view import Floats, Ints

_ROUNDING = 1e-12  # of the fleet's capacity
_UNLIMITED = 1e9  # batteries a period, so that EVs with no power limit share by capacity


def deliveries(problem: Problem, reports: Ints, schedule: Schedule) -> Floats:
    """Days × EVs × periods of kWh at the grid side. Charging is below 0."""
    own, stored = problem.batteries[:, None], schedule.stored_kwh()
    into, out_of = own["charge_efficiency"], own["discharge_efficiency"]
    rise = np.diff(stored, prepend=np.broadcast_to(own["initial"], (*reports.shape, 1)))
    taken, given = np.maximum(rise, 0) / into, np.maximum(-rise, 0) * out_of
    # Energy burned by charging and discharging at once shows in no level.
    at_bus = np.arange(problem.lines.buses)[:, None] == own["bus"].T  # buses × EVs
    by_bus = schedule.bus_charging_kwh if len(problem.lines) else schedule.net_charging_kwh[:, None]
    burned = by_bus - at_bus @ (taken - given)
    burned[burned < _ROUNDING * own["capacity"].sum()] = 0
    lost = 1 - into * out_of
    if not (burned.any() and lost.any()):
        return given - taken

    # It goes to the EVs that had power to spare, and no further than the wear that they show.
    fallen, wear = given.sum(axis=2, keepdims=True) / out_of, own["wear"]
    worn = problem.wear(schedule)[..., None] / np.where(wear > 0, wear, 1)
    most = np.where(wear > 0, np.maximum(worn - fallen, 0) / into, _UNLIMITED * own["capacity"])
    spare = np.minimum(own["limit"] - taken, (own["discharge_limit"] - given) / (into * out_of))
    period = np.arange(1, problem.periods + 1)
    plugged = (own["arrival"] <= period) & (period <= reports[..., None])
    room = plugged * np.clip(spare, 0, most) * lost
    dearness = np.divide(wear * into, lost, out=np.zeros_like(lost), where=lost > 0)
    for bus, evs in enumerate(at_bus):
        if evs.any():
            taken[:, evs] += _cheapest_first(burned[:, bus], room[:, evs], dearness[evs, 0])
    return given - taken


def _cheapest_first(kwh: Floats, room: Floats, prices: Floats) -> Floats:
    """Days × periods of kWh, shared among days × EVs × periods of room. Equals share by room."""
    _, rank = np.unique(prices, return_inverse=True)
    totals = np.zeros((len(kwh), rank.max() + 2, kwh.shape[1]))
    np.add.at(totals.swapaxes(0, 1), rank + 1, room.swapaxes(0, 1))
    left, totals = kwh[:, None] - totals.cumsum(axis=1)[:, :-1], totals[:, 1:]
    share = np.divide(left, totals, out=np.zeros_like(totals), where=totals > 0)
    return room * share.clip(0, 1)[:, rank]
