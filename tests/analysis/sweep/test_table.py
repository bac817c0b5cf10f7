import json
from pathlib import Path

import pandas as pd
import pytest
from drawn import figure_of
from scipy import stats
from typer.testing import CliRunner

import market_sim
from market_sim.analysis.sweep.file import load_sweep
from market_sim.analysis.sweep.grid import lay_out
from market_sim.cli.answering import print_result
from market_sim.cli.app import app
from market_sim.output.plots import style
from market_sim.output.plots import sweep as sweep_plots

pytestmark = pytest.mark.usefixtures("inline")

EXPERIMENTS = Path(__file__).parents[3] / "experiments" / "sweeps"
LONE = {"fleet.count": 1}


def test_the_papers_grid_matches_brute_force():
    data = load_sweep(EXPERIMENTS / "fleet_size.toml").data
    table = market_sim.sweep(data | {"axes": data["axes"] | {"fleet": {"count": [0, 1]}}}).table
    cost = table.set_index(["mechanism.information", "profile", "fleet.count"])["expected_cost"]
    saved = cost.xs(0, level=2) - cost.xs(1, level=2)
    assert saved["announced", "A"] == pytest.approx(0.061777621, abs=1e-8)
    assert saved["announced", "B"] == pytest.approx(0.122403020, abs=1e-8)
    assert saved["sequential", "A"] == pytest.approx(0.024500303, abs=1e-8)


@pytest.mark.parametrize("command", ["solve", "run"])
def test_a_market_without_lines_has_no_column_for_them(command):
    table = market_sim.sweep({"command": command, "axes": {"fleet.count": [1]}}).table
    assert "expected_cost" in table and "lines" not in table


@pytest.mark.parametrize("name", ["payment_rules", "lying_share"])
def test_the_other_experiments_are_valid(name):
    assert len(lay_out(load_sweep(EXPERIMENTS / f"{name}.toml")).cells) > 1


def test_a_mixed_run_equals_the_fleet_written_by_hand():
    axes = {
        "mix.share": [0.3],
        "mix.strategy": [{"name": "underbid", "shift": 2}],
        "seed": range(4, 7),
    }
    result = market_sim.sweep({"command": "run", "set": {"days": 40}, "axes": axes})
    entry = market_sim.load_scenario().to_dict()["fleet"][0]
    fleet = [entry | {"count": 3}, entry | {"count": 1, "strategy": "underbid:shift=2"}]
    runs = [
        market_sim.run(market_sim.load_scenario("paper", {"fleet": fleet}), days=40, seed=seed)
        for seed in axes["seed"]
    ]
    costs, tables = [run.mean_system_cost for run in runs], result.tables()
    assert result.table["mean_system_cost"].tolist() == costs
    assert tables["evs"]["mean_utility"].tolist() == [e.mean_utility for r in runs for e in r.evs]
    assert result.table["mixed_evs"].tolist() == [1, 1, 1]
    assert any("rounded to whole EVs" in line for line in result.summary())
    interval = stats.ttest_1samp(costs, 0).confidence_interval()
    assert tables["means"].loc[0, ["low", "high"]].tolist() == pytest.approx(list(interval))


def test_compare_gives_a_row_for_each_strategy():
    fixed = LONE | {"days": 30, "replications": 3}
    axes = {"strategies": ["underbid", "misreport"]}
    result = market_sim.sweep({"command": "compare", "set": fixed, "axes": axes})
    scenario = market_sim.load_scenario("paper", LONE)
    direct = market_sim.compare(scenario, axes["strategies"], days=30, replications=3).strategies
    means = result.tables()["means"]
    assert means["strategy"].tolist() == ["truthful", "underbid", "misreport"]
    assert means[["mean", "low", "high"]].values.tolist() == [[s.gain, *s.gain_ci] for s in direct]


@pytest.mark.slow
def test_audit_finds_the_known_violation():
    fixed = LONE | {"fleet.deadline_pmf": [0.2] * 5, "days": 5, "effort": 0.1}
    axes = {"mechanism.information": ["announced", "sequential"]}
    result = market_sim.sweep({"command": "audit", "set": fixed, "axes": axes})
    assert result.table["long_run_verdict"].tolist() == ["holds", "violated"]
    assert result.table["long_run_gain"].tolist() == pytest.approx([0, 0.037277318], abs=1e-8)
    assert "a lie pays in 1 case" in result.summary()[0]


def test_a_point_that_lost_a_seed_has_no_mean():
    grid = {"command": "run", "set": LONE, "axes": {"days": [2, 3], "seed": [0, 1]}}
    whole = market_sim.sweep(grid)
    outcomes = dict(enumerate(whole._outcomes)) | {3: {"error": "lost"}}
    means = type(whole)(whole._grid, outcomes, 0).tables()["means"]
    assert means["mean"].isna().tolist() == [False, True] * 2
    assert sweep_plots.figures(means).keys() == {"mean_system_cost-lines", "mean_utility-lines"}


def test_the_command_exits_1_when_every_cell_fails_and_still_saves(tmp_path):
    impossible = "set.grid = { reserve_price = inf, generator_max_kwh = 0 }"
    text = f'format = 1\ncommand = "solve"\n{impossible}\naxes.fleet.count = [0]'
    (tmp_path / "grid.toml").write_text(text)
    command = ["sweep", str(tmp_path / "grid.toml"), "--json", "--out", str(tmp_path)]
    done = CliRunner().invoke(app, command)
    assert (done.exit_code, json.loads(done.stdout)["failed"]) == (1, 1)
    assert market_sim.load_results(tmp_path).tables()["sweep"]["error"][0]
    assert "1 of 1 cell failed" in market_sim.report(tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("saved", [None, Path("results")])
def test_saving_is_suggested_only_if_nothing_was_saved(saved, capsys):
    result = market_sim.sweep({"command": "solve", "axes": {"fleet.count": [0]}})
    print_result(result, as_json=False, details=False, saved=saved)
    assert ("add --out DIR" in capsys.readouterr().out) == (saved is None)


def test_plots_put_each_value_in_its_place_and_keep_names_as_text():
    names = [r"$\frac{$", "_<b>"]
    rows = [(name, x, "gain", x * (i + 1.0)) for i, name in enumerate(names) for x in (3, 1)]
    means = pd.DataFrame(rows, columns=["$case$", "days", "value", "mean"])
    means = means.assign(low=float("nan"), high=float("nan"), seeds=1)
    figures = {name: figure_of(*recipe) for name, recipe in sweep_plots.figures(means).items()}
    lines, heat = figures["gain-lines"], figures["gain-heatmap"]
    drawn = [line.get_xydata().tolist() for line in lines.axes[0].lines]
    assert drawn == [[[1, 1], [3, 3]], [[1, 2], [3, 6]]]
    assert [text.get_text() for text in lines.axes[0].texts] == names
    assert lines.get_suptitle() == "Gain over truthful rises with days"
    assert heat.axes[0].images[0].get_array().tolist() == [[1, 3], [2, 6]]
    for figure in figures.values():
        assert style.render(figure, "svg")  # as a formula, the first name would not parse


def test_a_heat_maps_cells_get_the_digits_that_tell_them_apart():
    assert style.numbers([6.531, 6.534, float("nan")]) == ["6.531", "6.534", ""]
    assert style.numbers([6.531, 7.534]) == ["6.53", "7.53"]
