"""Columns, keys and numbers as a reader wants them, in figures and on pages alike."""

import math
import re

import numpy as np

from market_sim.analysis.numbers import ROUNDING

_NAMES = {
    "ev": "EV",
    "fleet.count": "EVs in each fleet entry",
    "fleet.absent": "Chance of absence",
    "fleet.arrival": "First period plugged in",
    "fleet.deadline_pmf": "Deadline distribution",
    "fleet.power_kw": "Charger's power (kW)",
    "mechanism.payments": "Payment rule",
    "mechanism.false_alarm": "Chance of a false alarm, α",
    "mechanism.gamma": "Window's γ",
    "solver.samples": "Sampled outcomes",
    "mix.share": "Share of EVs in the mix",
    "mix.strategy": "Strategy in the mix",
    "gain": "Gain over truthful ($/day)",
    "long_run_gain": "Long-run gain ($/day)",
    "finite_horizon_gain": "Gain over the contract ($/day)",
    "penalty_days": "Days fined",
    "parts_day_ahead": "Day-ahead ($/day)",
    "parts_true_up": "True-up ($/day)",
    "parts_penalty": "Fines ($/day)",
    "parts_missed_deadline": "Missed deadlines ($/day)",
    "cost_without_evs": "Cost without EVs ($/day)",
    "binding_share": "Share of time at the limit",
    "lines.limit_kw": "Lines' limit (kW)",
    "p05": "5th percentile ($/day)",
    "p95": "95th percentile ($/day)",
    "stored_p10_kwh": "Stored, 10th percentile (kWh)",
    "stored_p90_kwh": "Stored, 90th percentile (kWh)",
}
_WORDS = {
    "ev": "EV",
    "evs": "EVs",
    "iso": "ISO",
    "vcg": "VCG",
    "kwh": "",
    "kw": "",
    "parts": "",
    "ci": "interval",
}
_TABLES = r"^(grid|mechanism|fleet|deadlines)\."
_PLUGINS = {"strategy": "Strategy", "payments": "Payment rule", "window": "Window"}
# The first that matches the end of a name gives its unit.
_UNITS = {
    r"_kwh": "kWh",
    r"_kw": "kW",
    r"missed_deadline_cost|penalty_scale": "$",
    r"late_cost_per_hour": "$/h",
    r"price|(energy|need)_value|wear_cost": "$/MWh",
    r"quadratic": "$/MWh²",
    r"(cost|cost_change|utility|gain|fines?|payments?|surplus|regret)(_error)?|^parts_\w+": "$/day",
}


def heading(name: str) -> str:
    """A column or a dotted key in words, with its unit."""
    if name in _NAMES:
        return _NAMES[name]
    if name.startswith("mix."):
        return f"Share of EVs that play {name[4:]}"
    *tables, key = name.split(".")
    if len(tables) > 1 and tables[-1] in _PLUGINS:  # a parameter, whose unit only its author knows
        return f"{_PLUGINS[tables[-1]]}'s {key.replace('_', ' ')}"
    if len(tables) == 2 and tables[0] == "fleet":
        return f"{heading(key)}, fleet entry {tables[1]}"
    words = (_WORDS.get(word, word) for word in re.split(r"[_.]", re.sub(_TABLES, "", name)))
    text = " ".join(filter(None, words)).replace("day ahead", "day-ahead") or name
    unit = next((u for end, u in _UNITS.items() if re.search(f"({end})$", name)), "")
    return text[:1].upper() + text[1:] + (f" ({unit})" if unit and name != "payments" else "")


def decimal(value: float, digits: int) -> str:
    """With so many significant digits, and no exponent unless it is huge."""
    if not math.isfinite(value):
        return {math.inf: "∞", -math.inf: "−∞"}.get(value, "")
    if abs(value) < ROUNDING:
        return "0"
    if abs(value) >= 1e12:
        text = f"{value:.{digits}g}"
    elif abs(value) >= 1000:  # a region's cost keeps its cents, where a small fleet shows
        text = f"{value:,.2f}".removesuffix(".00") if digits > 4 else f"{value:,.0f}"
    else:
        text = np.format_float_positional(round(value, 9), digits, fractional=False, trim="-")
    return text.replace("-", "−")
