"""The same problems in PyPSA and in one HiGHS program, written from the scenario alone."""

import logging
import warnings

import highspy
import numpy as np
import pandas as pd
from scipy import sparse

from market_sim import Scenario


def pypsa_cost(
    scenario: Scenario,
    deadlines: np.ndarray,
    seconds: float = np.inf,
    shocks: np.ndarray | None = None,
) -> float | None:
    """q* over outcomes × EVs of deadlines, with a storage unit for each EV in each outcome.

    It is None if HiGHS needs more than `seconds`. `shocks` gives the index of each outcome's shock.
    Each shock must state its probability and its reserve prices.
    """
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    grid, evs, periods = scenario.grid, scenario.evs, scenario.periods
    names, period = list(scenario.ev_names), np.arange(1, periods + 1)
    capacity = np.array([ev.capacity_kwh for ev in evs])
    power = np.array(
        [ev.power_kw * grid.period_hours if ev.power_kw else ev.capacity_kwh for ev in evs]
    )
    network = pypsa.Network()
    network.set_snapshots(period)
    _add_buses(network, scenario)
    # Only capacities are shared between PyPSA's outcomes, so each period's output is one.
    for t, price in enumerate(grid.generator_price):
        on = list(1.0 * (period == t + 1))
        shared = {"p_nom_extendable": True, "capital_cost": price / 1000}
        network.add("Generator", f"day-ahead {t}", bus="grid", p_max_pu=on, **shared)
    extra = max((np.max(shock.extra_demand_kwh) for shock in scenario.shocks), default=0)
    plenty = max(grid.demand_kwh) + max(extra, 0) + power.sum()
    prices = [price / 1000 for price in grid.reserve_price]
    network.add("Generator", "reserve", bus="grid", p_nom=plenty, marginal_cost=prices)
    network.add(
        "StorageUnit",
        names,
        bus=[ev.bus for ev in evs],
        p_nom=power,
        max_hours=capacity / power,
        efficiency_store=[ev.charge_efficiency for ev in evs],
        efficiency_dispatch=[ev.discharge_efficiency for ev in evs],
    )
    outcomes = [f"s{number}" for number in range(len(deadlines))]
    if shocks is None:
        network.set_scenarios(dict.fromkeys(outcomes, 1 / len(outcomes)))
    else:
        chances = np.array([shock.probability for shock in scenario.shocks])
        weights = (chances / np.bincount(shocks))[shocks]
        network.set_scenarios(dict(zip(outcomes, weights, strict=True)))
        for outcome, shock in zip(outcomes, (scenario.shocks[n] for n in shocks), strict=True):
            demand = np.add(grid.demand_kwh, shock.extra_demand_kwh)
            network.loads_t["p_set"][outcome, "demand"] = demand
            reserve = np.divide(shock.reserve_price, 1000)
            network.generators_t["marginal_cost"][outcome, "reserve"] = reserve
    columns = pd.MultiIndex.from_product([outcomes, names], names=["scenario", "name"])

    def series(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, index=network.snapshots, columns=columns)

    arrivals = np.tile([ev.arrival for ev in evs], len(deadlines))
    plugged = 1.0 * ((arrivals <= period[:, None]) & (period[:, None] <= deadlines.ravel()))
    kept = np.outer(period == periods, np.ones(deadlines.size))
    units = network.storage_units_t
    units["p_max_pu"], units["p_min_pu"] = series(plugged), series(-plugged)
    units["marginal_cost_storage"] = series(-scenario.mechanism.energy_value / 1000 * kept)
    _, ending = network.optimize(
        solver_name="highs",
        solver_options={"output_flag": False, "time_limit": seconds},
        progress=False,
    )
    if ending == "time_limit":
        return None
    assert ending == "optimal"
    return float(network.objective)


def _add_buses(network, scenario: Scenario) -> None:
    """The buses with their demand, and the lines of a tree. Shocks stay at the bus `grid`."""
    demand, hours = np.array(scenario.grid.demand_kwh), scenario.grid.period_hours
    network.add("Bus", ["grid", *(bus.name for bus in scenario.buses)])
    left = 1 - sum(bus.demand_share for bus in scenario.buses)
    network.add("Load", "demand", bus="grid", p_set=list(left * demand))
    for bus in scenario.buses:
        own = bus.demand_share * demand + bus.demand_kwh
        network.add("Load", f"at {bus.name}", bus=bus.name, p_set=list(own))
    for number, line in enumerate(scenario.to_dict().get("lines", ())):
        ends = line["from"], line["to"]
        within = {"p_nom": line["limit_kw"] * hours, "p_min_pu": -1}
        network.add("Link", f"line {number}", bus0=ends[0], bus1=ends[1], **within)
        beyond = {"p_nom": 1e7, "marginal_cost": scenario.lines[number].overload_price / 1000}
        for way, (start, end) in enumerate((ends, ends[::-1])):
            network.add("Link", f"overload {number} {way}", bus0=start, bus1=end, **beyond)


class PooledProgram:
    """Lossless EVs as one store in each outcome. Leaving an EV out changes only bounds.

    Columns: the dispatch, then for each outcome and period the reserve, what stays, what leaves.
    A surplus is free, so it is the slack of the balance.
    """

    def __init__(self, scenario: Scenario, deadlines: np.ndarray) -> None:
        grid, periods, outcomes = scenario.grid, scenario.periods, len(deadlines)
        self.deadlines, self.periods = deadlines, periods
        self.capacity = np.array([ev.capacity_kwh for ev in scenario.evs])
        rows = periods * outcomes
        one = sparse.eye_array(rows)
        carry = sparse.kron(sparse.eye_array(outcomes), sparse.eye_array(periods, k=-1))
        shared = sparse.vstack([sparse.eye_array(periods)] * outcomes)
        matrix = sparse.hstack([shared, one, carry - one, -one], format="csr")
        cost = np.concatenate(
            [
                grid.generator_price,
                np.tile(grid.reserve_price, outcomes) / outcomes,
                np.zeros(rows),
                np.full(rows, -scenario.mechanism.energy_value / outcomes),
            ]
        )
        self.storage = np.arange(periods + rows, len(cost), dtype=np.int32)
        self.limits = self._limits(deadlines, self.capacity)
        upper = np.append(np.full(periods + rows, np.inf), self.limits)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.addVars(len(cost), np.zeros(len(cost)), upper)
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        demand = np.tile(grid.demand_kwh, outcomes)
        free = np.full(rows, np.inf)
        self.highs.addRows(
            rows, demand, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def _limits(self, deadlines: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        leave = np.array([np.bincount(day, capacity, self.periods + 1)[1:] for day in deadlines])
        stay = np.cumsum(leave[:, ::-1], axis=1)[:, ::-1] - leave
        return np.maximum(0, np.append(stay, leave))

    def cost(self, without: int | None = None) -> float:
        if without is not None:
            own = self._limits(self.deadlines[:, [without]], self.capacity[[without]])
            upper = np.maximum(0, self.limits - own)
            self.highs.changeColsBounds(len(upper), self.storage, 0 * upper, upper)
        self.highs.run()
        assert self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.highs.getObjectiveValue() / 1000
