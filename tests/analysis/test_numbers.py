"""Digits follow the error, and noise is never given as a figure."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from market_sim.analysis.numbers import at_most, dollars_a_day, figure, more_money, share_of, span


@pytest.mark.parametrize(
    ("value", "bounds", "text"),
    [
        (0.12797, (0.12797, 0.12797), "0.128"),
        (-10.9731, (-11.35, -10.6), "-11.0 ± 0.4"),
        (2.1, (2.04, 3.5), "2.1 (2.0 to 3.5)"),
        (-0.615, (-1.95, 0.69), "-2.0 to 0.7"),
        (-0.4, (-0.95, 0.0086), "-1.0 to 0.01"),
        (1.4e-18, (0, 0), "0"),
        (4.275e-8, None, "0.000000043"),
        (123456.789, None, "123,456.79"),
        (3.0, (-math.inf, math.inf), "any size"),
    ],
)
def test_figures(value, bounds, text):
    assert figure(value, bounds) == text


def test_noise_is_said_to_be_noise_and_has_no_share():
    assert "cannot be told from zero" in dollars_a_day(-0.615, (-1.95, 0.69))
    assert share_of(-0.615, (-1.95, 0.69), 2.0) == ""
    assert share_of(0.007024, (0.007021, 0.007036), 0.128) == "5.5%"


def test_brackets_are_not_nested():
    text = more_money(0.0026, (0.0017, 0.0027), 0.128)
    assert text.endswith("%, or 0.0026 (0.0017 to 0.0027) $/day")


SIZES = st.builds(lambda m, e: m * 10.0**e, st.floats(1, 9.99), st.integers(-6, 8))


@given(SIZES, st.sampled_from([-1, 1]), st.floats(0.001, 30))
def test_a_range_holds_the_interval_and_keeps_its_signs(size, sign, width):
    low, high = sign * size, sign * size + width * size
    text = span((low, high))
    assert re.fullmatch(r"-?[\d,.]+( to -?[\d,.]+)?", text)
    ends = [float(end.replace(",", "")) for end in text.split(" to ")]
    slack = 0.002 * (high - low) + 1e-9
    assert ends[0] <= low + slack and ends[-1] >= high - slack
    assert low < 0 or ends[0] > 0
    assert high > -2e-9 or ends[-1] < 0


@given(SIZES)
def test_an_upper_bound_is_rounded_up(size):
    assert 0.9999 * size <= float(at_most(size).replace(",", "")) <= 1.1001 * size
