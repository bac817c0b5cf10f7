import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import market_sim.mechanism  # noqa: F401 (so that its rules and windows outlast each test)
from strategies.plugins.base import REGISTRY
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


@pytest.fixture
def inline(monkeypatch):
    """Runs a sweep's cells in this process, for tests that are not about processes."""
    from market_sim.analysis.sweep import running
    from market_sim.output.results import sweep

    def outcomes(grid, todo, *_):
        for index in todo:
            yield (
                index,
                running._work({}, grid.file.command, grid.file.scenario, True, grid.cells[index]),
            )

    monkeypatch.setattr(sweep, "outcomes", outcomes)
