"""Processes are really killed here, and only those that a test started."""

import json
import signal
import subprocess
import sys

import pytest

import market_sim
from market_sim import InputError
from market_sim.analysis import provenance
from market_sim.output.results.saving import SWEEP_CELLS


def costs(result):
    return result.tables()["sweep"]["expected_cost"].tolist()


def start_sweep(probe, **options):
    arguments = ("--plugin", probe.plugin, "--out", probe.out, "--jobs", 1, "--json")
    return probe.start("market_sim", "sweep", probe.file, *arguments, **options)


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_the_same_numbers(probe):
    (probe.folder / "hold-2").touch()
    sweep, cells = start_sweep(probe), probe.out / SWEEP_CELLS
    probe.wait_for(lambda: 2 in probe.started() and cells.read_bytes().count(b"\n") == 3)
    with pytest.raises(InputError, match="another market-sim is writing"):
        market_sim.sweep(probe.file, out=probe.out, force=True)
    sweep.kill()
    sweep.wait()
    probe.wait_for(lambda: probe.is_gone(probe.started()[2][0]))  # no orphan works on

    with pytest.raises(InputError, match="unfinished sweep"):
        market_sim.load_results(probe.out)
    with pytest.raises(InputError, match="unfinished sweep"):
        market_sim.save_results(market_sim.solve("example1"), probe.out)
    cells.write_bytes(cells.read_bytes()[:-20])  # as if the kill had come within a write
    (probe.folder / "hold-2").unlink()
    probe.forget()
    printed, _ = start_sweep(probe, stdout=subprocess.PIPE).communicate()
    assert sorted(probe.started()) == [1, 2, 3]
    assert [row["expected_cost"] for row in json.loads(printed)["rows"]] == probe.costs
    assert costs(market_sim.load_results(probe.out)) == probe.costs


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_workers_quietly(probe):
    (probe.folder / "hold-0").touch()
    sweep = start_sweep(
        probe,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    probe.wait_for(probe.started)
    sweep.send_signal(signal.SIGINT)
    assert b"Traceback" not in sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 130
    assert probe.is_gone(probe.started()[0][0])


@pytest.mark.slow
def test_a_failed_cell_and_a_dead_worker_lose_no_other_cell(probe, request):
    for order in ("fail-1", "crash-2"):
        (probe.folder / order).touch()
    result = market_sim.sweep(probe.file, out=probe.out, jobs=2)
    assert sorted(result.failed) == [2, 3]
    assert "told to fail" in result.failed[2] and "died" in result.failed[3]
    assert costs(result)[::3] == probe.costs[::3]

    request.getfixturevalue("inline")
    for order in ("fail-1", "crash-2"):
        (probe.folder / order).unlink()
    probe.forget()
    assert costs(market_sim.sweep(probe.file, out=probe.out)) == probe.costs
    assert sorted(probe.started()) == [1, 2]


@pytest.mark.slow
def test_a_worker_with_other_versions_is_refused(probe, monkeypatch):
    monkeypatch.setattr(provenance, "numerics", lambda: {"highspy": "0.1"})
    with pytest.raises(InputError, match=r"a worker has highspy .* started with 0\.1"):
        market_sim.sweep(probe.file, jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "why"),
    [
        ("file", "[0, 1, 2, 3]", "[3, 2, 1, 0]", "the sweep changed"),
        ("file", "set.", 'scenario = "dear.toml"\nset.', "the scenario changed"),
        ("plugin", "1 + self.step", "4 - self.step", "your plugin or other code changed"),
    ],
)
def test_a_change_is_never_mixed_with_old_cells(probe, inline, name, old, new, why):
    dear = market_sim.load_scenario("paper", {"grid.reserve_price": 99})
    (probe.folder / "dear.toml").write_text(dear.to_toml())
    market_sim.sweep(probe.file, out=probe.out)
    path = getattr(probe, name)
    path.write_text(path.read_text().replace(old, new))
    market_sim.load_plugin(probe.plugin)
    with pytest.raises(InputError, match=why):
        market_sim.sweep(probe.file, out=probe.out)
    assert costs(market_sim.load_results(probe.out)) == probe.costs
    forced = market_sim.sweep(probe.file, out=probe.out, force=True)
    assert forced.resumed == 0
    assert probe.costs != costs(forced) == costs(market_sim.sweep(probe.file))


def test_a_module_that_the_plugin_imports_counts_as_the_plugin(probe, inline, monkeypatch):
    monkeypatch.syspath_prepend(probe.folder)
    (probe.folder / "probe_helper.py").write_text("SHARE = 1\n")
    probe.plugin.write_text("import probe_helper\n" + probe.plugin.read_text())
    market_sim.load_plugin(probe.plugin)
    market_sim.sweep(probe.file, out=probe.out)
    (probe.folder / "probe_helper.py").write_text("SHARE = 2\n")
    with pytest.raises(InputError, match="your plugin or other code changed"):
        market_sim.sweep(probe.file, out=probe.out)
    del sys.modules["probe_helper"]


@pytest.mark.slow
def test_a_repeat_computes_nothing_unless_it_is_forced(probe, inline):
    market_sim.sweep(probe.file, out=probe.out)
    probe.file.write_text(probe.file.read_text() + 'plot = ["expected_utility"]  # a new plot')
    again = market_sim.sweep(probe.file, out=probe.out)
    assert (again.resumed, set(again.tables()["means"]["value"])) == (4, {"expected_utility"})
    assert market_sim.sweep(probe.out / "sweep.toml", out=probe.out).resumed == 4
    assert market_sim.sweep(probe.file, out=probe.out, force=True).resumed == 0
