import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import market_sim.mechanism  # noqa: F401 (so that its rules and windows outlast each test)
from strategies.plugin import REGISTRY
from strategies.registry import LOADED_PLUGINS

sys.path.insert(0, str(Path(__file__).parent / "support"))

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=1500)
settings.register_profile("brief", settings.get_profile("quick"), max_examples=8)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _forget_test_strategies():
    known, plugins = dict(REGISTRY), dict(LOADED_PLUGINS)
    yield
    for table, before in ((REGISTRY, known), (LOADED_PLUGINS, plugins)):
        table.clear()
        table.update(before)
