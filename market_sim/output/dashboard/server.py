"""`dashboard`: serves the page to this machine alone, with nothing fetched or sent elsewhere."""

import importlib.util
import os
import socket
import sys
import warnings
import webbrowser
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.scenario import Scenario, ScenarioSource, examples, load_scenario

_NEEDED = ("solara", "solara_assets", "altair", "uvicorn", "starlette")
_LOCAL = ("127.0.0.1", "localhost")
_ASSETS = "/_solara/cdn/"
_SETTINGS = {
    "SOLARA_APP": "market_sim.output.dashboard.page",
    "SOLARA_CHECK_HOOKS": "off",  # it warns of Mesa's own code
    "SOLARA_MODE": "production",
    "SOLARA_ASSETS_PROXY": "true",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_THEME_SHOW_BANNER": "false",
}


def dashboard(
    scenario: ScenarioSource = "paper", *, port: int = 8765, open_browser: bool = False
) -> None:
    """Serve the dashboard on localhost, until it is interrupted.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        port: The port to serve on. 0 picks a free one.
        open_browser: If true, open the page in a browser.
    """
    if not all(map(importlib.util.find_spec, _NEEDED)):
        raise InputError(
            "the dashboard is an extra, market-sim[dashboard]. In market-sim's folder, run: "
            'pip install ".[dashboard]"'
        )
    source, scenario = scenario, load_scenario(scenario)
    bundled = {name: load_scenario(name) for name in examples()}
    name = next((name for name, each in bundled.items() if each == scenario), None)
    if name is None:
        name = "yours" if isinstance(source, Scenario) else Path(source).name
    try:
        listener = socket.create_server((_LOCAL[0], whole("port", port, 0, 65535)))
    except OSError as error:
        raise InputError(
            f"cannot use port {port}: {os.strerror(error.errno or 0)}; choose another with --port"
        ) from None
    with listener:
        os.environ.update(_SETTINGS)  # Solara reads them as it is imported
        warnings.filterwarnings("ignore", "Cookies with samesite")  # about hosting behind a proxy
        import uvicorn

        from market_sim.output.dashboard import page

        page.SCENARIOS.update({name: scenario} | bundled | {name: scenario})
        from solara.server import settings, starlette

        app = _LocalOnly(starlette.app, settings.assets.proxy_cache_dir)
        url = f"http://{_LOCAL[0]}:{listener.getsockname()[1]}"
        print(f"The dashboard is at {url} (Ctrl-C stops it)", file=sys.stderr, flush=True)
        if open_browser:
            webbrowser.open(url)
        config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=2)
        uvicorn.Server(config).run([listener])


class _LocalOnly:
    """Refuses other sites' pages, which a browser lets reach localhost.

    It also answers 404 for a script that is not installed, which Solara would download.
    """

    def __init__(self, app: Any, assets: Path) -> None:
        self._app, self._assets = app, assets

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        from starlette.responses import PlainTextResponse
        from starlette.websockets import WebSocketClose

        app = self._app
        if scope["type"] != "lifespan":
            headers = {key: value.decode("latin-1") for key, value in scope["headers"]}
            host = f"//{headers.get(b'host', '')}"
            asset = scope["path"].partition(_ASSETS)[2]
            if any(
                urlsplit(u).hostname not in _LOCAL for u in (host, headers.get(b"origin", host))
            ):
                refusal = PlainTextResponse("This page is served to localhost only.", 403)
                app = refusal if scope["type"] == "http" else WebSocketClose()
            elif asset and not (self._assets / asset).is_file():
                app = PlainTextResponse("Not installed.", 404)
        await app(scope, receive, send)
