import numpy as np
import pytest
from markets import paper
from matplotlib.figure import Figure

from market_sim import InputError, compare, run
from market_sim.output.plots.canvas import figure_of
from market_sim.output.plots.figures import drawings
from market_sim.output.plots.style import render


def figures(result):
    return {name: figure_of(d) for name, d in drawings(result.command, result.tables()).items()}


def test_huge_fines_leave_the_honest_utility_readable():
    result = compare(paper(penalty_scale=1000), ["underbid", "greedy"], days=200, replications=2)
    assert result.strategies[2].mean_utility < -1e6 * result.strategies[0].mean_utility
    plot = result.plot("utility", ax=Figure().subplots())
    heights = plot.transScale + plot.transLimits
    honest, lower, ruined = (
        heights.transform((200, line.get_ydata()[-1]))[1] for line in plot.lines
    )
    assert 0 < ruined < lower < honest - 0.15 and honest < 1
    assert not plot.collections  # no band hides a line


def test_bars_are_as_long_as_their_numbers():
    result = compare(paper(count=1), ["greedy"], days=100, replications=2)
    plot = result.plot("parts", ax=Figure().subplots())
    values = [v for s in result.strategies for v in (*s.parts.values(), s.mean_utility)]
    lengths = np.array([bar.get_width() for bar in plot.containers[0]])
    assert lengths / lengths.min() == pytest.approx(np.array(values) / min(values), abs=1e-9)


def test_a_line_is_above_the_window_on_the_days_that_are_outside():
    result = run(paper(count=1).replace({"fleet.strategy": "greedy"}), days=20, ledger=True)
    plot = result.plot("window", ax=Figure().subplots())
    inside = plot.collections[0].get_paths()[0]
    above = [
        not inside.contains_point((day - 1e-6, gap)) for day, gap in plot.lines[0].get_xydata()
    ]
    assert above[1:] == result.ledger.to_frame()["outside"].tolist()[1:] and 0 < sum(above[1:]) < 19


@pytest.mark.parametrize("days", [1, 50])
def test_names_are_drawn_as_text(days):
    name = r"_$\oops{$ <b>"
    result = run(paper(count=1).replace({"fleet.name": name}), days=days)
    drawn = figures(result)
    assert drawn["utility"].legends[0].get_texts()[0].get_text().startswith(f"{name}: ")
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


def test_a_good_start_stays_in_view_when_the_only_ev_is_ruined():
    result = run(paper(count=1, penalty_scale=1000).replace({"fleet.strategy": "greedy"}), days=200)
    plot = result.plot("utility", ax=Figure().subplots())
    start, *_, end = plot.lines[0].get_ydata()
    heights = (plot.transScale + plot.transLimits).transform([(1, end), (1, 0), (1, start)])[:, 1]
    assert end < -1e6 * start and (np.diff([0, *heights, 1]) > [0, 0.2, 0.2, 0]).all()


def test_the_users_own_lines_do_not_shift_the_legend():
    plot = Figure().subplots()
    plot.axhline(0, color="red")
    run(paper(count=2), days=3).plot("utility", ax=plot)
    keys = [line.get_color() for line in plot.get_legend().get_lines()]
    assert keys == [line.get_color() for line in plot.lines[1:]]


def test_figures_of_a_large_fleet_say_what_they_omit_and_keep_the_worst_off():
    tables = run(paper(count=1), days=3).tables()
    evs = (
        tables["evs"]
        .loc[[0] * 14]
        .assign(name=list("abcdefghijklmn"), mean_utility=[1] * 13 + [-9])
    )
    drawn = drawings("run", tables | {"evs": evs})
    assert "1 of 14 EVs" in figure_of(drawn["utility"]).get_suptitle()
    assert {"n", "−9"} <= {text.get_text() for text in figure_of(drawn["parts"]).axes[0].texts}
