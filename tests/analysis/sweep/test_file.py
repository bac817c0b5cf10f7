import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import market_sim
from market_sim import InputError
from market_sim.analysis.sweep.file import load_sweep
from market_sim.analysis.sweep.grid import lay_out
from market_sim.analysis.sweep.mix import mixed
from market_sim.output.results.record import sweep_file

HEAD = 'format = 1\ncommand = "run"\n'


def cells(tmp_path, text):
    (tmp_path / "grid.toml").write_text(text)
    return lay_out(load_sweep(tmp_path / "grid.toml")).cells


def test_quoted_dotted_and_nested_keys_mean_the_same(tmp_path):
    forms = ('[axes]\n"fleet.count" = [1, 2]', "[axes]\nfleet.count = [1, 2]")
    for form in (*forms, "[axes.fleet]\ncount = { from = 1, to = 2 }"):
        changes = [cell.changes for cell in cells(tmp_path, HEAD + form)]
        assert changes == [{"fleet.count": 1}, {"fleet.count": 2}]


def test_a_range_has_exact_decimals_and_its_end(tmp_path):
    grid = cells(tmp_path, HEAD + "axes.fleet.absent = { from = 0, to = 0.3, step = 0.1 }")
    assert [cell.labels["fleet.absent"] for cell in grid] == [0, 0.1, 0.2, 0.3]


def test_none_removes_a_key_but_is_a_payment_rule(tmp_path):
    text = 'axes.fleet.charge_step_kwh = ["none"]\naxes.mechanism.payments = ["none"]'
    scenario = cells(tmp_path, HEAD + text)[0].scenario(market_sim.load_scenario())
    assert (scenario.fleet[0].charge_step_kwh, scenario.mechanism.payments) == (None, "none")


def test_a_parameter_reaches_the_strategy_of_a_later_axis(tmp_path):
    text = '[axes]\n"fleet.strategy.shift" = [2]\n"fleet.strategy" = ["underbid", "overbid"]'
    played = [cell.scenario(market_sim.load_scenario()) for cell in cells(tmp_path, HEAD + text)]
    assert [s.fleet[0].strategy.label for s in played] == ["underbid:shift=2", "overbid:shift=2"]


def test_the_scenario_is_found_beside_the_file(tmp_path):
    (tmp_path / "mine.toml").write_text(market_sim.example_text("example1"))
    (tmp_path / "grid.toml").write_text(HEAD + 'scenario = "mine.toml"\naxes.seed = [0]')
    assert load_sweep(tmp_path / "grid.toml").scenario == market_sim.load_scenario("example1")


def test_the_saved_file_gives_the_same_cells_in_the_same_order(tmp_path):
    axes = {
        "case": {"a b": {"fleet.count": 2, "fleet.charge_step_kwh": None}, "c.d": {}},
        "seed": {"from": 1, "to": 2},
        "mix": [{"overbid:share=0.5": 0.5}, {}],
        "grid.reserve_price": [30, float("inf")],
    }
    file = load_sweep({"command": "run", "set": {"days": 3}, "axes": axes})
    assert cells(tmp_path, sweep_file(file.data, "paper").decode()) == lay_out(file).cells


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('command = "run"\naxes.seed = [0]', "format is missing"),
        ("format = 2", "upgrade market-sim"),
        ('format = 1\ncommand = "comprae"', "did you mean 'compare'"),
        ('format = 1\ncommand = "solve"\naxes.days = [1]', "solve has no such key"),
        (market_sim.example_text("example1"), "this is a scenario"),
        (HEAD, "there is no axis"),
        (HEAD + "days = 3", r"goes under \[set\]"),
        (HEAD + "axes.seeds = [0]", "did you mean 'seed'"),
        (HEAD + "axes.seed = 3", "give a list"),
        (HEAD + "axes.seed = []", "give a list"),
        (HEAD + "axes.seed = [1, 1]", "twice"),
        (HEAD + "axes.seed = [-1]", "seed = -1"),
        (HEAD + "axes.seed = [2026-01-01]", "dates in quotes"),
        (HEAD + "axes.seed = { from = 3, to = 1 }", "rising range"),
        (HEAD + "axes.seed = { from = 0, to = 1e15 }", "past the limit"),
        (HEAD + "[axes]\nseed = {from=1, to=999}\ndays = {from=1, to=999}", "998,001 cells"),
        (HEAD + "axes.days = [5, 0]", "where days = 0"),
        (HEAD + 'axes.mechanism.window = ["cdf", "wide"]', "where mechanism.window = wide"),
        (HEAD + "axes.mechanism.windw = [1]", "did you mean 'window'"),
        (HEAD + "axes.fleet.count = [0]", "no EVs"),
        (HEAD + "axes.mix.underbd = [0]", "did you mean 'underbid'"),
        (HEAD + "axes.mix.underbid = [25]", "from 0 to 1"),
        (HEAD + "axes.mix.share = [1]", "give mix.strategy and mix.share"),
        (HEAD + "axes.mix = [{ underbid = 0.6, greedy = 0.6 }]", "add up to 1.2"),
        (HEAD + 'axes.strategy = ["greedy"]', "use fleet.strategy"),
        (HEAD + "axes.days = [1]\naxes.case.a.days = 2", "both set days"),
        (HEAD + "axes.value.a.days = 2", "a column has that name"),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_written(tmp_path, text, message):
    (tmp_path / "grid.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        market_sim.sweep(tmp_path / "grid.toml", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.integers(1, 9), min_size=1, max_size=4), st.floats(0, 1), st.floats(0, 1))
def test_a_mix_keeps_every_ev_in_place_and_grows_evenly(counts, one, other):
    base = market_sim.load_scenario().to_dict()
    fleet = [
        base["fleet"][0] | {"name": f"g{e}", "count": n, "recorded": [[i % 5] for i in range(n)]}
        for e, n in enumerate(counts)
    ]
    scenario, liars = market_sim.Scenario.from_dict(base | {"fleet": fleet}), []
    for share in sorted((one, other)):
        result = mixed(scenario, {"greedy": share})
        assert result.ev_names == scenario.ev_names
        records = [[days for e in s.fleet for days in e.recorded] for s in (result, scenario)]
        assert records[0] == records[1]
        liars.append({i for i, ev in enumerate(result.evs) if ev.strategy.name == "greedy"})
        assert abs(len(liars[-1]) - share * sum(counts)) <= 0.5 + 1e-6
        for e, count in enumerate(counts):
            own = sum(result.evs[i].name == f"g{e}" for i in liars[-1])
            assert abs(own - share * count) < 2
    assert liars[0] <= liars[1]
