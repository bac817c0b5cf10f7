"""The benchmarks' markets, at a small size and with no clock."""

import importlib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "experiments" / "benchmarks"


@pytest.mark.slow
def test_a_deep_tree_does_not_need_highs(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    lines = importlib.import_module("lines")
    plan = lines.plan_of(lines.on_tree(lines.real_fleet(64, 5), lines.TREE, 0.3))
    assert plan.method == "barrier method"
