import pytest
from markets import paper
from matplotlib.figure import Figure

from market_sim import InputError, compare, run
from market_sim.output.plots.figures import drawings, figure_of
from market_sim.output.plots.style import render


def figures(result):
    return {name: figure_of(d) for name, d in drawings(result.command, result.tables()).items()}


def test_huge_fines_leave_the_honest_utility_readable():
    result = compare(paper(penalty_scale=1000), ["underbid", "greedy"], days=200, replications=2)
    assert result.strategies[2].mean_utility < -1e6 * result.strategies[0].mean_utility
    close_up, whole = figures(result)["utility"].axes
    low, high = close_up.get_ylim()
    assert (
        0 < low < result.strategies[1].mean_utility < result.strategies[0].mean_utility < high < 1
    )
    assert whole.get_ylim()[0] < result.strategies[2].mean_utility


@pytest.mark.parametrize("days", [1, 50])
def test_names_are_drawn_as_text(days):
    name = r"_$\oops{$ <b>"
    result = run(paper(count=1).replace({"fleet.name": name}), days=days)
    drawn = figures(result)
    assert [text.get_text() for text in drawn["utility"].legends[0].get_texts()] == [name]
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
