"""Scenario files, sweep files and results folders of every release open whole."""

import json
import shutil
import tomllib
from html import unescape

import pandas as pd
import pytest
from matplotlib.figure import Figure
from surface import FIXTURES, RELEASES, differences, keys, recorded

import market_sim
from market_sim import InputError

# Drawing takes seconds, so the quick tests draw only the first release's folders.
FOLDERS = [
    pytest.param(release, name, marks=() if release == RELEASES[0] else pytest.mark.slow)
    for release in RELEASES
    for name in sorted(path.name for path in (FIXTURES / release / "folders").iterdir())
    if name not in ("plugin", "unfinished")
]
SWEEPS = [
    pytest.param(release, name, marks=() if release == RELEASES[0] else pytest.mark.slow)
    for release in RELEASES
    for name in recorded(release, "sweeps")
]


def copy_of(release, name, tmp_path):
    return shutil.copytree(FIXTURES / release / "folders" / name, tmp_path / name)


@pytest.mark.parametrize(("release", "command"), [each.values for each in FOLDERS])
def test_a_folder_opens_whole(release, command):
    folder = FIXTURES / release / "folders" / command
    saved = market_sim.load_results(folder)
    manifest = json.loads((folder / "market-sim.json").read_bytes())
    assert (saved.command, saved.format, saved.versions["market-sim"]) == (command, 1, release)
    assert (saved.options, saved.summary()) == (manifest["options"], manifest["summary"])
    assert saved.to_dict() == json.loads((folder / "answer.json").read_bytes())
    written = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
    assert not differences(written, saved.scenario.to_dict())

    tables = saved.tables()
    assert set(tables) == {path.stem for path in folder.glob("*.parquet")}
    for name, table in tables.items():
        plain = pd.read_csv(folder / f"{name}.csv")
        assert (list(table), len(table)) == (list(plain), len(plain))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "command"), FOLDERS)
def test_a_folder_plots_and_reports(release, command, tmp_path):
    folder = copy_of(release, command, tmp_path)
    saved = market_sim.load_results(folder)
    pictures = {path.stem for path in folder.glob("*.png")}
    for name in pictures:
        assert saved.plot(name, ax=Figure().subplots()).has_data()
    page = unescape(market_sim.report(folder).read_text("utf-8"))
    assert page.count("<img") >= len(pictures) > 0
    assert saved.summary()[0] in page and "Left out" not in page


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("command", ["solve", "run"])
def test_a_folders_inputs_give_its_numbers_again(release, command):
    folder = FIXTURES / release / "folders" / command
    for plugin in folder.glob("*.py"):
        market_sim.load_plugin(plugin)
    saved = market_sim.load_results(folder)
    again = getattr(market_sim, command)(folder / "scenario.toml", **saved.options)
    assert not differences(saved.to_dict() | {"notes": {}}, again.to_dict(), 1e-9)
    for name, table in saved.tables().items():
        now = again.tables()[name][list(table)]
        pd.testing.assert_frame_equal(now, table, check_dtype=False, check_categorical=False)


@pytest.mark.parametrize(("release", "command"), SWEEPS)
def test_a_sweep_file_runs(release, command, inline):
    old = recorded(release, "sweeps")[command]
    now = market_sim.sweep(FIXTURES / release / f"sweeps/{command}.toml", jobs=1).to_dict()
    assert not differences(keys(old), keys(now))
    assert (now["axes"], now["failed"], len(now["rows"])) == (old["axes"], 0, len(old["rows"]))
    if command in ("solve", "run"):
        assert not differences([row | {"notes": {}} for row in old["rows"]], now["rows"], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_an_unfinished_sweep_is_known_and_not_mixed_with_new_cells(release, tmp_path, inline):
    folder = copy_of(release, "unfinished", tmp_path)
    file = FIXTURES / release / "folders/sweep/sweep.toml"
    with pytest.raises(InputError, match="unfinished sweep"):
        market_sim.load_results(folder)
    with pytest.raises(InputError, match=r"the version of market-sim .*changed.*--force"):
        market_sim.sweep(file, out=folder)
    costs = market_sim.sweep(file, out=folder, jobs=1, force=True).table["expected_cost"].tolist()
    assert costs == pytest.approx(
        [r["expected_cost"] for r in recorded(release, "sweeps")["solve"]["rows"]]
    )
