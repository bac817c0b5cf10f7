"""What a storage policy does with the fleet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from market_sim.dispatch.costs import Costs
from strategies.view import Floats, Ints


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
    costs: Costs | None = None  # each day's demand and prices; None if all went as forecast
    shock: Ints | None = None  # the number of each day's shock, from 1, if one was drawn

    def on(self, days: slice) -> "Schedule":
        """Some of the days."""

        def cut(values: Any) -> Any:
            return None if values is None else values[days]

        return Schedule(
            self.charge_kwh[days],
            self.net_charging_kwh[days],
            lambda: self.stored_kwh()[days],
            cut(self.wear),
            cut(self.bus_charging_kwh),
            cut(self.line_flows_kwh),
            None if self.costs is None else self.costs.of(days),
            cut(self.shock),
        )
