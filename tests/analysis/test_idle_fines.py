"""Every command says when no report can be fined, and the simulator agrees on when that is."""

import numpy as np
import pytest
from markets import paper

from market_sim import Window, audit, compare, equilibrium, run, scorecard

BOLDEST = {"fleet.strategy": "fixed:bid=[0,0,0,0,1]", "fleet.deadline_pmf": [1, 0, 0, 0, 0]}


def off(lines):
    return [line for line in lines if line.startswith("Fines are off")]


@pytest.mark.parametrize(
    "terms",
    [{}, {"window": "cdf"}, {"false_alarm": 1e-40}, {"window": "paper", "grace_days": 70}],
)
def test_the_note_stops_on_the_day_that_the_boldest_lie_is_first_fined(terms):
    market = paper(count=1, **terms).replace(BOLDEST)
    ledger = run(market, days=80, ledger=True).ledger.to_frame()
    first = int(ledger.query("fined")["day"].min())
    assert f"before day {first}," in off(run(market, days=first - 1).summary())[0]
    assert not off(run(market, days=first).summary())


@pytest.mark.slow
def test_every_command_names_the_rare_kind_and_the_audit_says_it_first():
    kinds = {"day_types": {"usual": {}, "holiday": {}}}
    market = paper(count=1).replace(kinds | {"calendar.days": ["usual"] * 9 + ["holiday"]})
    quick = {"days": 20, "effort": 0.01}
    (note,) = off(run(market, days=20).to_dict()["notes"])
    assert "on 2 of 20 days" in note and "'holiday'" in note and "usual" not in note
    assert off(lines := audit(market, **quick).summary()) == lines[:1] == [note]
    assert note in compare(market, "truthful", days=20, replications=1).summary()
    assert note in equilibrium(market, ["truthful"], **quick).summary()
    assert note in scorecard(market, "full", **quick).summary()
    assert not off(run(market, days=20, settlement="scoring").summary())


def test_a_users_window_that_never_closes_is_noted():
    class Wide(Window):
        def width(self, day):
            return np.full(np.shape(day), 1.5)

    assert "so wide" in off(run(paper(count=1, window=Wide), days=30).summary())[0]
