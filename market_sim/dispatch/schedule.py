"""What a storage policy does with the fleet."""

from collections.abc import Callable
from dataclasses import dataclass

from strategies.view import Floats


@dataclass(frozen=True)
class Schedule:
    """What the policy does on some days. The first axis of every array is the day.

    An EV holds its `initial_kwh` until it plugs in, and so all day if it is absent.
    """

    charge_kwh: Floats  # h, days × EVs: what each EV leaves with
    net_charging_kwh: Floats  # days × periods: what the fleet takes from the grid
    stored_kwh: Callable[[], Floats]  # days × EVs × periods, at the end of each; made on demand
    wear: Floats | None = None  # days × EVs, in $; if None, it is read off the falls in the levels
    # A market with lines needs both of these: days × buses × periods, and days × lines × periods.
    bus_charging_kwh: Floats | None = None
    line_flows_kwh: Floats | None = None
