import datetime

import pytest

from market_sim import InputError, fit, load_scenario


@pytest.mark.parametrize("given", ["6:30", "06:30", datetime.time(6, 30)])
def test_a_time_of_day_is_kept_in_one_form(given):
    assert load_scenario("paper", {"grid.day_start": given}).grid.day_start == "06:30"


@pytest.mark.parametrize("given", ["24:00", "6pm", 18])
def test_another_form_is_refused(given):
    with pytest.raises(InputError, match=r"day_start.*like 18:00"):
        load_scenario("paper", {"grid.day_start": given})


def test_fit_keeps_the_time_that_it_is_told_or_the_bases():
    assert fit(base="residential", periods=12).scenario.grid.day_start == "18:00"
    assert fit(base="paper", day_start="7:00").scenario.grid.day_start == "07:00"
    assert fit(base="paper").scenario.grid.day_start is None
