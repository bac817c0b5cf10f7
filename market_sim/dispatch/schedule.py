"""What a storage policy does with the fleet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from market_sim.dispatch.costs import Costs
from strategies.view import Floats, Ints


@dataclass(frozen=True)
class Schedule:
    """What a plan does with the batteries on some days.

    An EV holds its `initial_kwh` until it plugs in, and so all day if it is absent.

    Attributes:
        charge_kwh: The charge that each EV leaves with, as days × EVs.
        net_charging_kwh: What the fleet takes from the grid, as days × periods.
        stored_kwh: A function with no arguments that gives each battery's charge at the end of each
            period, as days × EVs × periods.
        wear: The cost of wear in $, as days × EVs. If it is None, it is read from the falls in
            `stored_kwh`.
        bus_charging_kwh: What the EVs take at each bus, as days × buses × periods. A market with
            lines needs it.
        line_flows_kwh: The flow on each line, as days × lines × periods. Such a market needs it
            too.
        costs: Each day's demand and prices, or None if all went as forecast.
        shock: The number of each day's shock from 1, or None if none was drawn.
    """

    charge_kwh: Floats
    net_charging_kwh: Floats
    stored_kwh: Callable[[], Floats]
    wear: Floats | None = None
    bus_charging_kwh: Floats | None = None
    line_flows_kwh: Floats | None = None
    costs: Costs | None = None
    shock: Ints | None = None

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
