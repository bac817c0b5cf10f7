import csv
import io
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

import market_sim
from market_sim import InputError, load_results, save_results
from market_sim.cli.app import app
from market_sim.output.results import folder as results_folder
from market_sim.output.results import record
from market_sim.output.results.folder import MANIFEST
from market_sim.output.results.record import csv_bytes
from market_sim.output.results.saving import check_destination, request_of
from strategies.plugins.base import REGISTRY
from strategies.registry import LOADED_PLUGINS

FORMAT_1 = Path(__file__).parents[2] / "release/fixtures/0.1.0/folders/plugin"


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(record, "drawings", lambda *_: {})


def run(seed=0, **options):
    return market_sim.run("example1", days=20, seed=seed, **options)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_folder_opens_as_the_result(tmp_path):
    result = run(7, ledger=True)
    saved = load_results(save_results(result, tmp_path / "new" / "deep"))
    assert (saved.format, saved.command, saved.options["seed"]) == (1, "run", 7)
    assert saved.scenario == result.scenario
    assert (saved.to_dict(), saved.summary()) == (result.to_dict(), result.summary())
    assert saved.versions["market-sim"] == market_sim.__version__
    assert "false_alarm = 0.01" in (saved.folder / "scenario.toml").read_text()
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(saved.tables()[name], table)


def test_the_recorded_command_gives_the_same_answer_with_the_saved_plugin(tmp_path, monkeypatch):
    plugin = shutil.copy(FORMAT_1 / "plugin1-early.py", tmp_path / "strategies.py")
    market_sim.load_plugin(plugin)
    result = market_sim.compare("example1", ["early", "fixed:bid=[0.5,0.5]"], days=9, seed=3)
    monkeypatch.chdir(save_results(result, tmp_path / "out"))
    del REGISTRY["strategy", "early"], LOADED_PLUGINS[str(plugin)]
    words = shlex.split(json.loads(Path(MANIFEST).read_text())["reproduce"])
    assert CliRunner().invoke(app, words[1:]).exit_code == 0
    assert load_results("again").to_dict() == load_results(".").to_dict()


def test_parts_given_from_python_are_recorded(tmp_path):
    def dear(period, kwh):
        return 11 * abs(kwh)

    def flat_fee(facts):
        return market_sim.Payments(day_ahead=1.0)

    prices = {"grid.reserve_price": None, "grid.surplus_price": None, "grid.reserve_cost": dear}
    result = market_sim.run(market_sim.load_scenario("example1", prices), settlement=flat_fee)
    saved = load_results(save_results(result, tmp_path))
    parts = json.loads((tmp_path / MANIFEST).read_text())["python_only"]
    sources = {part["part"]: part["source"] for part in parts}
    assert "11 * abs" in sources["grid.reserve_cost"] and "1.0" in sources["settlement"]
    assert saved.to_dict() == result.to_dict()
    with pytest.raises(InputError, match="reserve_cost function"):
        _ = saved.scenario
    with pytest.raises(InputError, match="reserve_price is missing"):  # never a different market
        market_sim.load_scenario(tmp_path / "scenario.toml")


def test_the_same_results_may_be_saved_again_but_others_need_force(tmp_path):
    before = contents(save_results(run(ledger=True), tmp_path))
    assert contents(save_results(run(ledger=True), tmp_path)) == before
    for refused in (
        lambda: save_results(run(1), tmp_path),
        lambda: check_destination(tmp_path, force=False),
    ):
        with pytest.raises(InputError, match="--force"):
            refused()
    assert contents(tmp_path) == before
    market_sim.report(tmp_path)
    assert load_results(save_results(run(1), tmp_path, force=True)).options["seed"] == 1
    assert not list(tmp_path.glob("ledger*")) and not (tmp_path / "report.html").exists()


def test_a_repeated_command_is_known_by_its_words_and_files(tmp_path):
    words = ["run", str(tmp_path / "mine.toml")]
    Path(words[1]).write_text("a")
    first = request_of(words)
    assert request_of([*words, "--json"]) == first != request_of([*words, "--seed=1"])
    Path(words[1]).write_text("b")
    assert request_of(words) != first


def test_the_users_files_survive_even_force(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    own = dict.fromkeys(("scenario.toml", "evs.csv", "notes.txt", "report.html"), b"mine")
    for name, data in own.items():
        Path(name).write_bytes(data)
    save_results(run(), ".")
    Path("running.csv").write_bytes(b"edited")
    saved = load_results(save_results(run(1), ".", force=True))
    assert own.items() <= contents(tmp_path).items()
    assert Path("running.edited-1.csv").read_bytes() == b"edited"
    assert Path("running.csv").read_text().startswith("name,")
    assert saved.scenario == market_sim.load_scenario("scenario-1.toml")
    assert "run scenario-1.toml" in Path("README.txt").read_text()


def test_a_failed_plot_loses_no_table(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "drawings", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="a plot failed"):
        assert "evs" in load_results(save_results(run(), tmp_path)).tables()


KILLER = """
import itertools, os, signal, sys
from pathlib import Path
from market_sim.output.results import folder as rf

def save(folder, version, roles):
    files = {role: version.encode() for role in roles}
    with rf.locked(folder):
        names = rf.choose_names(folder, files)
        rf.replace_results(folder, {"format": 1, "v": version}, files, names)

for step in itertools.count():
    folder = Path(sys.argv[1], str(step))
    save(folder, "old", "ab")
    (folder / "mine").write_text("mine")
    if not os.fork():
        count = itertools.count()
        def hook(event, _):
            if event.startswith(("open", "os.r", "os.mk")) and next(count) == step:
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        save(folder, "new", "bc")
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_before_any_file_operation_leaves_the_old_results_or_the_new(tmp_path):
    subprocess.run([sys.executable, "-c", KILLER, tmp_path], check=True)
    seen = []
    for folder in tmp_path.iterdir():
        manifest = results_folder.read_manifest(folder)
        seen.append(manifest["v"])
        for entry in manifest["files"].values():
            assert results_folder.locate(folder, entry["name"]).read_text() == manifest["v"]
        names = results_folder.choose_names(folder, "ac")
        results_folder.replace_results(folder, {"format": 1}, {"a": b"3", "c": b"3"}, names)
        left = {name for name in contents(folder) if "lock" not in name}
        assert left == {"a", "c", "mine", MANIFEST}
    assert min(seen.count("old"), seen.count("new")) > 5


def test_a_format_1_folder_still_opens_without_its_plugin():
    saved = load_results(FORMAT_1)
    assert saved.to_dict()["expected_cost"] == 2  # nothing is stored in an EV that bids to leave
    assert saved.tables()["dispatch"]["generator_kwh"].tolist() == [0, 1]
    assert saved.scenario.fleet[0].strategy.name == "early"
    assert ("strategy", "early") not in REGISTRY


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (MANIFEST, b'"format": 1', b'"format": 2', "upgrade market-sim"),
        (MANIFEST, b"{", b"", "damaged"),
        (MANIFEST, b'"summary"', b'"other"', "damaged"),
        (MANIFEST, b'"name": "evs.csv"', b'"name": "../evs.csv"', "outside the folder"),
        ("evs.parquet", b"PAR1", b"PAR2", "has changed"),
    ],
)
def test_a_damaged_folder_is_refused(tmp_path, name, old, new, message):
    path = shutil.copytree(FORMAT_1, tmp_path / "copy") / name
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_results(path.parent).tables()


def test_a_wrong_place_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        check_destination(tmp_path / "file" / "out", force=True)
    for place in (tmp_path, tmp_path / "file", tmp_path / "nothing"):
        with pytest.raises(InputError, match="no results in"):
            load_results(place)


def test_a_spreadsheet_reads_names_as_text_and_numbers_as_numbers():
    names = ["=1+1", " @SUM(A1)", "-x", "+x", "\tx", "a\r=b", "Zoë"]
    table = pd.DataFrame({"=name": pd.Categorical(names), "cost": -1.5})
    rows = list(csv.reader(io.StringIO(csv_bytes(table).decode("utf-8-sig"), newline="")))
    assert [row[0] for row in rows] == ["'=name", *(f"'{n}" for n in names[:5]), *names[5:]]
    assert {row[1] for row in rows[1:]} == {"-1.5"}
