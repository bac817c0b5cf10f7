"""A fleet entry's battery as the solvers read it: in kWh a period and $/kWh."""

import numpy as np

from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.runtime.errors import SolverError
from market_sim.scenario import EV, Scenario

_BATTERY = np.dtype(
    [
        ("capacity", float),  # kWh; with a step, the highest level that can be reached
        ("step", float),  # kWh; 0 is continuous
        ("arrival", np.int64),
        ("limit", float),  # kWh a period at the grid side; inf where it can never bind
        ("charge_efficiency", float),
        ("discharge_efficiency", float),
        ("discharge_limit", float),  # like `limit`, towards the grid
        ("initial", float),  # kWh
        ("floor", float),  # kWh
        ("need", float),  # kWh
        ("premium", float),  # $/kWh on top of v, up to the need; 0 if it can never be short
        ("wear", float),  # $/kWh taken out, at the battery's side; 0 if none can be
        ("bus", np.int64),  # as in `Lines`
    ]
)


def batteries_of(scenario: Scenario) -> np.ndarray:
    """A structured array with one row for each EV."""
    hours, value = scenario.grid.period_hours, scenario.mechanism.energy_value
    buses = {name: number for number, name in enumerate(scenario.bus_names)}
    rows = [(*_battery(entry, hours, value), buses[entry.bus]) for entry in scenario.fleet]
    counts = np.array([entry.count for entry in scenario.fleet], dtype=np.int64)
    return np.repeat(np.array(rows, dtype=_BATTERY), counts)


def are_plain(batteries: np.ndarray) -> np.ndarray:
    """Which are mere room for energy, which then moves among them at no cost."""
    lossless = batteries["charge_efficiency"] * batteries["discharge_efficiency"] == 1
    unlimited = np.isinf(batteries["limit"]) & np.isinf(batteries["discharge_limit"])
    indifferent = batteries["initial"] + batteries["premium"] + batteries["wear"] == 0
    return lossless & unlimited & indifferent


def _battery(ev: EV, hours: float, energy_value: float) -> tuple[float, ...]:
    step = ev.charge_step_kwh or 0.0
    capacity = np.floor(ev.capacity_kwh / step + 1e-9) * step if step else ev.capacity_kwh
    lossless = ev.charge_efficiency == ev.discharge_efficiency == 1

    def per_period(kw: float | None) -> float:
        return np.inf if kw is None or (lossless and kw * hours >= capacity) else kw * hours

    limit = per_period(ev.power_kw)
    discharge_limit, need = per_period(ev.battery["discharge_kw"]), ev.battery["need_kwh"]
    if step:
        if not (lossless and limit == np.inf):
            key = "power_kw" if lossless else "charge_efficiency or discharge_efficiency"
            raise SolverError(
                f"fleet entry {ev.name!r}: no solver honours {key} together with charge_step_kwh. "
                "Remove charge_step_kwh, for continuous energy under announced information"
            )
        levels = {"initial_kwh": ev.initial_kwh, "floor_kwh": ev.floor_kwh, "need_kwh": need}
        _check_lattice(ev, step, levels | {"discharge_kw × period_hours": discharge_limit})
    lowest = ev.floor_kwh if discharge_limit else ev.initial_kwh
    return (
        capacity,
        step,
        ev.arrival,
        limit,
        ev.charge_efficiency,
        ev.discharge_efficiency,
        discharge_limit,
        ev.initial_kwh,
        ev.floor_kwh,
        need,
        (ev.need_value - energy_value) / KWH_PER_MWH if need > lowest else 0.0,
        ev.wear_cost / KWH_PER_MWH if discharge_limit else 0.0,
    )


def _check_lattice(ev: EV, step: float, energies: dict[str, float]) -> None:
    for key, kwh in energies.items():
        if kwh < np.inf and abs(kwh / step - round(kwh / step)) > 1e-9:
            raise SolverError(
                f"fleet entry {ev.name!r}: {key} = {kwh:g} is not a whole number of steps of "
                f"charge_step_kwh = {step:g}. Use a multiple of the step, or remove "
                "charge_step_kwh, for continuous energy under announced information"
            )
