"""The figures of `compare` say what its table says, and users can make them their own."""

import numpy as np
import pytest
from drawn import figure_of
from markets import paper
from matplotlib.figure import Figure

from market_sim import InputError, compare, run
from market_sim.output.plots.figures import drawings
from market_sim.output.text import answer_of

LIES = {
    "Early": "underbid",
    "Greedy": "greedy",
    "Large": "overbid:reports=truthful",
    "Small": "overbid:share=0.5,reports=truthful",
}


@pytest.fixture(scope="module")
def year():
    """The small lie is still ahead, and its fines are too rare for these runs to meet."""
    return compare(paper(), LIES, days=365, replications=4)


def drawn(result, name):
    return figure_of(drawings(result.command, result.tables())[name])


def words(texts):
    return {" ".join(text.get_text().split()).replace("−", "-") for text in texts}


def on_axes(result, name, **choices):
    return result.plot(name, ax=Figure(figsize=(7, 4)).subplots(), **choices)


def test_the_figures_have_the_numbers_of_the_table(year):
    rows = answer_of(year).table.rows
    utility, gains = drawn(year, "utility"), drawn(year, "gains")
    named = {f"{label}: {earns}" for label, earns, *_ in rows}
    assert named <= words(text for plot in utility.axes for text in plot.texts)
    assert named == words(drawn(year, "parts").axes[0].get_yticklabels())
    assert {row[2] for row in rows[1:]} == words(t for plot in gains.axes for t in plot.texts)
    for plot in utility.axes:
        ends = [line.get_ydata()[-1] for line in plot.lines]
        assert ends == pytest.approx([score.mean_utility for score in year.strategies])


@pytest.mark.slow
def test_the_title_tells_of_the_theorem_only_where_it_is_seen(year):
    assert "1 of 4 strategies beats" in " ".join(drawn(year, "utility").get_suptitle().split())
    for rule, sunk in (("full", True), ("no-penalty", False), ("scoring", False)):
        result = compare(paper(payments=rule), [LIES["Large"]], days=365, replications=4)
        assert ("fines sink it" in drawn(result, "utility").get_suptitle()) == sunk


def test_a_lie_is_said_to_lead_for_as_long_as_a_contract_that_it_gains_on(year):
    (note,) = (t for t in words(drawn(year, "utility").axes[0].texts) if "≈" in t)
    day = int(note.partition("≈")[2].split()[0])
    before, after = (
        compare(paper(), [LIES["Large"]], days=round(share * day), replications=4).strategies[1]
        for share in (0.9, 1.1)
    )
    assert before.gain > 0 > after.gain


def test_huge_fines_get_a_panel_of_their_own():
    result = compare(paper(penalty_scale=1000), ["underbid", "greedy"], days=200, replications=2)
    honest, lower, ruined = (score.mean_utility for score in result.strategies)
    income, losses = drawn(result, "utility").axes
    low, high = income.get_ylim()
    assert ruined < -1e6 * honest and income.get_yscale() == "linear"
    assert low < lower < honest - 0.15 * (high - low) and honest < high
    assert losses.get_ylim()[0] < ruined < losses.get_ylim()[1] < 0
    assert len(losses.collections) == 3  # the bands


def test_a_good_start_stays_in_view_when_the_only_ev_is_ruined():
    result = run(paper(count=1, penalty_scale=1000).replace({"fleet.strategy": "greedy"}), days=200)
    income, losses = drawn(result, "utility").axes
    start, *_, end = income.lines[0].get_ydata()
    assert start < income.get_ylim()[1] < 2 * start and losses.get_ylim()[0] < end < -1e6 * start


def test_the_bars_of_parts_add_up_and_income_shows_beside_the_fines(year):
    income, costs = panels = drawn(year, "parts").axes
    earned, paid = (np.sum([bars.datavalues for bars in p.containers], axis=0) for p in panels)
    assert earned - paid == pytest.approx([score.mean_utility for score in year.strategies])
    assert earned.min() > 0.3 * np.ptp(income.get_xlim()) and costs.get_xlim()[1] > 20


def test_a_gain_that_cannot_be_told_from_zero_is_shown_as_such(year):
    table = year.tables()["strategies"]
    table.loc[1, ["gain", "gain_ci_low", "gain_ci_high"]] = 0.01, -0.02, 0.04
    texts = words(figure_of(drawings("compare", {"strategies": table})["gains"]).axes[0].texts)
    assert "cannot be told from zero: -0.02 to 0.04" in texts


@pytest.mark.parametrize("name", ["gains", "utility", "parts", "window"])
def test_only_and_labels_choose_and_rename(year, name):
    plot = on_axes(year, name, only=["Small", "underbid"], labels={"Early": "$Mine^$"})
    shown = " ".join(words([*plot.texts, *plot.get_yticklabels()]))
    assert "$Mine^$" in shown and "Small" in shown
    assert not any(other in shown for other in ("Early", "Greedy", "Large"))


@pytest.mark.parametrize(
    ("scale", "only", "kind"),
    [("linear", None, "linear"), ("log", None, "symlog"), ("log", ["Early", "Small"], "log")],
)
def test_a_scale_gives_one_panel_that_holds_every_line(year, scale, only, kind):
    plot = on_axes(year, "utility", scale=scale, only=only)
    values = np.concatenate([line.get_ydata() for line in plot.lines])
    assert (plot.figure.axes, plot.get_yscale()) == ([plot], kind)
    assert plot.get_ylim()[0] <= values.min() and values.max() <= plot.get_ylim()[1]


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("utility", {"only": "gredy"}, "only names 'gredy'.*did you mean.*greedy"),
        ("utility", {"only": []}, "only is empty"),
        ("gains", {"labels": {"honest": "A"}}, "labels names 'honest', but this figure has truth"),
        ("gains", {"labels": ["A"]}, "labels needs 5 texts"),
        ("utility", {"scale": "logarithmic"}, 'use "linear" or "log"'),
        ("parts", {"scale": "log"}, "only a linear scale"),
    ],
)
def test_a_slip_is_named(year, name, choices, message):
    with pytest.raises(InputError, match=message):
        on_axes(year, name, **choices)
