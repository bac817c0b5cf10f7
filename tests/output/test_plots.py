import pytest
from markets import paper

from market_sim import compare, run
from market_sim.output.plots.figures import DRAWERS
from market_sim.output.plots.style import render


def figures(result):
    return DRAWERS[result.command](result.tables(), result.scenario)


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
