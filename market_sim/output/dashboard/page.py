"""The page that Solara serves: Mesa's SolaraViz, with the market's controls and panels."""

import threading
from collections.abc import Callable
from html import escape
from types import MappingProxyType
from typing import Any, get_args

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update, update_counter

from market_sim.mechanism.terms import list_rules
from market_sim.output.dashboard import panels
from market_sim.output.dashboard.live import FIRST_LIE, UNCHANGED, LiveMarket, opening
from market_sim.scenario import Mechanism, Scenario
from strategies.registry import list_strategies

SCENARIOS: dict[str, Scenario] = {}  # the server fills it; the first is shown first

_CSS = """
.market-panel { height: 100%; overflow: auto; }
.market-panel figure { height: 100%; margin: 0; display: flex; flex-direction: column; }
.market-panel img { width: 100%; flex: 1; min-height: 0; object-fit: contain; }
.market-panel figcaption { line-height: 1.25; font-size: 13px; }
.market-panel p { margin: 4px 0; }
.market-panel table { width: 100%; border-collapse: collapse; margin: 8px 0; font-size: 14px; }
.market-panel th, .market-panel td { text-align: left; padding: 2px 8px 2px 0; }
.market-panel td:first-child { white-space: nowrap; }
.market-panel tr { border-bottom: 1px solid #8884; }
.market-quiet { opacity: .7; font-size: 14px; }
.market-error { border-left: 5px solid #d55e00; background: #d55e0020; padding: 8px; }
.v-tabs { display: none; }
"""


def _select(label: str, values: list[str]) -> dict[str, Any]:
    return {"type": "Select", "label": label, "value": values[0], "values": values}


def _input(label: str, value: str) -> dict[str, Any]:
    return {"type": "InputText", "label": label, "value": value}


def _controls(first: dict[str, str]) -> dict[str, Any]:
    def names(entries: list[dict[str, Any]]) -> list[str]:
        return [UNCHANGED, *(entry["name"] for entry in entries)]

    strategies, mechanisms = names(list_strategies()), list_rules()
    information = get_args(Mechanism.model_fields["information"].annotation)
    controls = {
        "source": _select("Scenario", list(SCENARIOS)),
        "payments": _select("Payment rule", names(mechanisms["rules"])),
        "rule_parameters": _input("The rule's parameters", ""),
        "strategy": _select("Strategy of the EV under study", [*strategies, FIRST_LIE]),
        "parameters": _input("The strategy's parameters", ""),
        "others": _select("Strategy of the other EVs", strategies),
        "window": _select("Window", names(mechanisms["windows"])),
        "window_parameters": _input("The window's parameters", ""),
        "information": _select("Information", [UNCHANGED, *information]),
        "ev": _input("EV under study", "1"),
        "days_seed": _input("Seed", "0"),
        "head_start": _input("Days played at once", "0"),
    }
    for key, value in first.items():
        controls[key]["value"] = value
    return {"scenarios": MappingProxyType(SCENARIOS), **controls}  # Mesa reads a dict as a control


@solara.component
def _Status(model: LiveMarket) -> None:
    def clear_bids() -> None:
        model.open()
        force_update()

    solara.use_thread(clear_bids, [model], intrusive_cancel=False)
    update_counter.get()
    model.shown.clear()
    solara.use_effect(model.shown.set)
    solara.HTML("div", unsafe_innerHTML=panels.status(model), classes=["market-panel"])


def _plot(show: Callable[[LiveMarket], str]) -> Any:
    """Drawn in a thread of its own, skipping days if it must, so that Play never waits for it."""

    @solara.component
    def Plot(model: LiveMarket) -> None:
        (owner, html), set_picture = solara.use_state((model, ""))
        stale = solara.use_memo(threading.Event, [model])
        solara.use_effect(stale.set, [model, update_counter.value])

        def redraw(cancel: threading.Event) -> None:
            while not cancel.is_set():
                if stale.wait(1):
                    stale.clear()
                    picture = show(model)
                    if not cancel.is_set():
                        set_picture((model, picture))

        drawing = solara.use_thread(redraw, [model], intrusive_cancel=False)
        if drawing.error:
            html = escape(f"This plot failed: {drawing.error!r}")
        shown = html if owner is model else ""
        solara.HTML("div", unsafe_innerHTML=shown, classes=["market-panel"])

    return Plot


_PANELS = [_Status, *map(_plot, (panels.utility, panels.window, panels.dispatch, panels.loading))]


@solara.component
def Page() -> None:
    # Made here, so that each browser tab plays its own market.
    source = next(iter(SCENARIOS))
    first = opening(SCENARIOS[source])
    model = solara.use_memo(lambda: LiveMarket(SCENARIOS, source, **first), [])
    controls = solara.use_memo(lambda: _controls(first), [])
    solara.Title("market-sim")
    solara.Style(_CSS)
    SolaraViz(model, components=_PANELS, model_params=controls, name="market-sim")
