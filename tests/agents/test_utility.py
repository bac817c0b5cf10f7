"""The formula for an EV's utility, against values worked out by hand."""

import numpy as np
import pytest

from agents.utility import Lateness, Miss, at_stake, utility

LATENESS = Lateness(np.array([10.0, 3.0]))


@pytest.mark.parametrize(
    ("report", "worth", "totals"),
    [
        (2, 0.5, [1.25, 1.25]),
        (1, -0.5, [0.25, 0.25]),
        (3, 0.5, [-9.25, -2.25]),
        (3, -0.5, [-9.75, -2.75]),
    ],
)
def test_a_late_driver_pays_its_own_cost_and_loses_only_a_gain(report, worth, totals):
    miss = LATENESS.miss(np.array([2, 2]), np.array([report] * 2))
    assert utility(miss, 1.0, 0.25, 0.5, worth=worth).total.tolist() == totals


def test_means_in_give_the_mean_out():
    joint = np.array([[0.1, 0.0, 0.2], [0.0, 0.3, 0.1], [0.2, 0.0, 0.1]])  # late on 0.3 of days
    worths = np.array([-1.0, 0.5, 2.0])
    costs = LATENESS.mean_cost(np.array([joint, joint.T]))
    assert costs == pytest.approx([10 * 0.3, 3 * 0.2])
    mean = utility(Miss(0.3, costs[0]), worth=worths.mean(), forfeit=at_stake(worths).mean())
    days = [
        chance * utility(LATENESS.of(0).miss(*pair), worth=worths).total.mean()
        for pair, chance in np.ndenumerate(joint)
    ]
    assert mean.total == pytest.approx(sum(days))
