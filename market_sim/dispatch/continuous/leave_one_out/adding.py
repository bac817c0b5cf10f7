"""Bounds an outcome's cost for each report of one EV, from the outcome's optimum. Compiled.

The EV is removed, and the spare chain of `Residual` takes its battery. That chain holds its charge
to the end of the day, so a later report only opens more periods to charging and discharging. Each
report is solved from the one before.
"""

import numpy as np
from numpy.typing import NDArray

from market_sim.dispatch.continuous.compiling import compiled, inlined
from market_sim.dispatch.continuous.leave_one_out import augmenting, residual
from market_sim.dispatch.continuous.leave_one_out.residual import FREE, Residual
from strategies.view import Floats

# Fields as in `Chains`, with prices in the network's `price_unit`. `value` is that of any kWh.
_KWH = ("brought", "usable", "need", "charge", "discharge")
_RATES = ("into", "out_of", "wear", "value", "need_value")
BATTERY = np.dtype([("first", np.int64), *((name, np.float64) for name in _KWH + _RATES)])

_SAME_PRICE = 1e-13


@compiled
def bound_reports(
    net: Residual,
    search: augmenting.Search,
    removal: np.void,
    battery: np.void,
    wanted: NDArray[np.bool_],
    bounds: Floats,
) -> None:
    """Fill `bounds`, 2 × reports 0..T, for the `wanted` reports.

    The first row is a lower bound on the outcome's cost. The second is the rise of its upper bound.
    """
    residual.remove(net, removal)
    _park(net, battery)
    priced_at, fleet = np.full(net.buses, 1e100), 0.0
    for report in range(len(wanted)):
        if report > battery["first"]:
            _open_arc(net, net.spare_arc + report - 1, battery["charge"])
            _open_arc(net, net.spare_arc + net.periods + report - 1, battery["discharge"])
        if not wanted[report]:
            continue
        augmenting.rebalance(net, search)
        # The fleet's part of the bound is the slow one, and holds while the buses' prices do.
        if _prices_moved(net, priced_at):
            fleet = residual.lower_bound(net) - residual.removed_demand(net, removal)
        own = battery["brought"] * net.price[net.spare_row]
        own += residual.most_earned(net, net.spare_arc, len(net.flow))
        bounds[0, report], bounds[1, report] = fleet - own, residual.upper_bound_rise(net)
    residual.restore_flow(net)
    residual.restore_prices(net)


@inlined
def _prices_moved(net: Residual, seen: Floats) -> bool:
    """Whether the buses' prices differ from those `seen`, which are then brought up to date."""
    moved = False
    for bus in range(net.buses):
        moved |= abs(net.price[bus] - seen[bus]) > _SAME_PRICE
    for bus in range(net.buses if moved else 0):
        seen[bus] = net.price[bus]
    return moved


@inlined
def _park(net: Residual, battery: np.void) -> None:
    """Give the spare chain an EV that is not plugged in, and so leaves with what it brought."""
    periods, brought = net.periods, battery["brought"]
    needed = min(brought, battery["need"])
    for t in range(periods):
        charge, discharge = net.spare_arc + t, net.spare_arc + periods + t
        net.gains[charge, 0], net.gains[discharge, 0] = battery["into"], -1 / battery["out_of"]
        _set_arc(net, discharge, battery["wear"] / battery["out_of"], 0.0, 0.0)
        _set_arc(net, net.spare_arc + 2 * periods + t, 0.0, battery["usable"], brought)
        in_need = brought < battery["need"]
        net.price[net.spare_row + t] = battery["need_value"] if in_need else battery["value"]
    leave, need = len(net.flow) - 2, len(net.flow) - 1
    _set_arc(net, leave, -battery["value"], battery["usable"] - battery["need"], brought - needed)
    _set_arc(net, need, -battery["need_value"], battery["need"], needed)


@inlined
def _set_arc(net: Residual, arc: int, cost: float, upper: float, flow: float) -> None:
    net.cost[arc], net.slope[arc], net.upper[arc], net.flow[arc] = cost, cost, upper, flow
    residual.mark_changed(net, arc)


@inlined
def _open_arc(net: Residual, arc: int, upper: float) -> None:
    """Give an arc room. If it pays at the present prices, optimality asks that it be full."""
    flow = upper if residual.revenue(net, arc) - net.cost[arc] > FREE else 0.0
    _set_arc(net, arc, net.cost[arc], upper, flow)
    for side in range(2):
        net.imbalance[net.rows[arc, side]] -= net.gains[arc, side] * flow
