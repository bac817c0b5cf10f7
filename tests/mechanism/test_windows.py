import math

import numpy as np
import pytest
from markets import PROFILES, paper

from market_sim.mechanism import public_rules


def window(**terms):
    return public_rules(paper(**terms)).window


def test_widths_follow_their_formulas():
    assert window().width(10) == pytest.approx(math.sqrt(math.log(2 * 6 * 110 / 0.01) / 20))
    assert window(window="cdf").width(10) == pytest.approx(math.sqrt(math.log(22000) / 20))
    graced = window(window="paper", gamma=2, grace_days=3).width([3, 4])
    assert graced == pytest.approx([math.inf, math.sqrt(2 * math.log(4) / 4)])


def test_statistics():
    counts, bid = [0, 3, 3, 2, 1, 1], [0, 0.2, 0.2, 0.2, 0.2, 0.2]
    assert window().statistic(counts, bid, 10) == pytest.approx(0.1)
    assert window(window="cdf").statistic(counts, bid, 10) == pytest.approx(0.2)


def ever_outside(test, truth, bid, days, runs):
    rng, day = np.random.default_rng(1), np.arange(1, days + 1)
    draws = (rng.multinomial(1, truth, days).cumsum(axis=0) for _ in range(runs))
    return np.mean([(test.statistic(own, bid, day) >= test.width(day)).any() for own in draws])


@pytest.mark.parametrize("name", ["calibrated", "cdf"])
def test_honest_evs_are_fined_no_more_often_than_promised(name):
    truth = [0, *PROFILES["A"]]
    assert ever_outside(window(window=name, false_alarm=0.1), truth, truth, 500, 400) <= 0.1


def test_the_papers_bare_window_fines_over_half_of_honest_evs():
    truth = [0, *PROFILES["A"]]
    share = ever_outside(window(window="paper", gamma=0.51), truth, truth, 10_000, 200)
    assert share == pytest.approx(0.56, abs=0.1)
