"""The running table's expected utility on a day is what a contract of that length is worth."""

import pytest
from markets import paper

from market_sim import Strategy, compare


class Stretcher(Strategy):
    """It leaves early on some days, so it has no one law of reports to compute fines from."""

    def choose_report(self, ev, deadline):
        return 1 if ev.day % 4 and ev.rng.random() < 0.5 else deadline


def path(result):
    running = result.tables()["running"]
    return running[running["name"] == result.strategies[1].name].set_index("day")


@pytest.mark.slow
def test_a_fine_that_no_run_met_is_counted_on_the_days_when_it_is_due():
    lie, market = "overbid:share=0.5,reports=truthful", paper()
    rows = path(compare(market, [lie], days=600, replications=3))
    for day in (rows.index[rows.index >= least][0] for least in (100, 340, 420, 600)):
        shorter = compare(market, [lie], days=int(day), replications=3).strategies[1]
        assert shorter.fined_runs == 0
        fine = -shorter.parts["penalty"]
        assert rows["expected_utility"][day] == pytest.approx(
            shorter.mean_utility, abs=0.03 * fine + 1e-6
        )
    assert rows["expected_utility"][600] < 0.1 < rows["mean_utility"][600]


def test_fines_from_report_only_runs_fall_on_their_days():
    result = compare(paper(count=1), [Stretcher], days=200, replications=4)
    assert result.strategies[1].fine_method == "report-only runs"
    shorter = compare(paper(count=1), [Stretcher], days=100, replications=4).strategies[1]
    expected = path(result)["expected_utility"]
    assert expected[200] == pytest.approx(result.strategies[1].mean_utility)
    assert expected[100] == pytest.approx(shorter.mean_utility, rel=0.15) and expected[100] < 0
    assert expected[5] > 0
