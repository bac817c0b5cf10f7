import pytest
from drawn import figure_of
from markets import paper
from matplotlib.figure import Figure

from market_sim import InputError, compare, run, solve
from market_sim.output.plots.figures import drawings
from market_sim.output.plots.style import render


def figures(result):
    return {name: figure_of(d) for name, d in drawings(result.command, result.tables()).items()}


def test_a_line_is_above_the_window_on_the_days_that_are_outside():
    result = run(paper(count=1).replace({"fleet.strategy": "greedy"}), days=20, ledger=True)
    plot = result.plot("window", ax=Figure().subplots())
    inside = plot.collections[0].get_paths()[0]
    above = [
        not inside.contains_point((day - 1e-6, gap)) for day, gap in plot.lines[0].get_xydata()
    ]
    assert above[1:] == result.ledger.to_frame()["outside"].tolist()[1:] and 0 < sum(above[1:]) < 19


@pytest.mark.slow
@pytest.mark.parametrize("days", [1, 50])
def test_names_are_drawn_as_text(days):
    name = r"_$\oops{$ <b>"
    result = run(paper(count=1).replace({"fleet.name": name}), days=days)
    drawn = figures(result)
    assert drawn["utility"].axes[0].texts[0].get_text().startswith(f"{name}: ")
    assert all(render(figure, "svg").startswith(b"<?xml") for figure in drawn.values())


@pytest.mark.parametrize("place", ["subplot", "free"])
def test_every_figure_is_drawn_within_the_users_axes(place):
    result = compare(paper(count=1), ["underbid", "greedy"], days=40, replications=2)
    assert result.plot_names() == ["gains", "utility", "parts", "window"]
    for name in result.plot_names():
        figure = Figure()
        other, ax = figure.subplots(1, 2)
        if place == "free":
            ax.remove()
            ax = figure.add_axes((0.6, 0.1, 0.3, 0.8))
        room = ax.get_position().padded(0.01)
        assert result.plot(name, ax=ax) is ax
        assert ax.has_data() and not other.has_data()
        assert not figure.legends and not figure.texts
        for panel in set(figure.axes) - {other}:
            assert room.count_contains(panel.get_position().corners()) == 4


def test_a_wrong_name_gets_the_right_ones():
    with pytest.raises(InputError, match="no figure 'utilty'; its figures are utility, parts"):
        run(paper(count=1), days=2).plot("utilty")


def test_figures_of_a_large_fleet_say_what_they_omit_and_keep_the_worst_off():
    tables = run(paper(count=1), days=3).tables()
    evs = tables["evs"].loc[[0] * 14]
    evs = evs.assign(name=list("abcdefghijklmn"), mean_utility=[1] * 13 + [-9])
    drawn = drawings("run", tables | {"evs": evs})
    assert "1 of 14 EVs" in figure_of(drawn["utility"]).get_suptitle().replace("\n", " ")
    assert figure_of(drawn["parts"]).axes[0].get_yticklabels()[-1].get_text() == "n: −9"


@pytest.mark.parametrize("name", ["dispatch", "load"])
def test_with_a_day_start_axes_show_clock_times(name):
    scenario = paper(count=1).replace({"grid.day_start": "22:30", "grid.period_hours": 1})
    panels = solve(scenario).plot(name, ax=Figure().subplots()).figure.axes
    (plot,) = (each for each in panels if each.get_xlabel() == "Time of day")
    ticks = {tick.get_position()[0]: tick.get_text() for tick in plot.get_xticklabels()}
    assert ticks == {0.5: "22:30", 2.5: "00:30", 4.5: "02:30"}  # period 1 lies from 0.5 to 1.5
