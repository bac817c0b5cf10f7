"""The Mesa model, nature's deadlines, and day types."""

import gc
import pickle
import weakref

import mesa
import numpy as np
import pytest
from markets import PROFILES, overnight_fleet, paper

from market_sim import InputError, MarketModel, Strategy, StrategyError, run, solve

WEEK = {
    "calendar.days": ["work"] * 5 + ["rest"] * 2,
    "day_types.work": {},
    "day_types.rest": {"demand_kwh": [20, 20, 30, 60, 70]},
    "fleet.day_types.rest": {"deadline_pmf": PROFILES["D"], "absent": 0.4},
}


def frame(scenario, days, seed=0):
    return run(scenario, days=days, seed=seed, ledger=True).ledger.to_frame()


@pytest.mark.parametrize(
    "scenario",
    [
        paper().replace({"fleet.strategy": "misreport"}),
        paper(information="sequential").replace({"fleet.strategy": "greedy:stay_inside=true"}),
        paper().replace(
            WEEK | {"fleet.strategy": "overbid:share=0.3", "deadlines.correlation": 0.5}
        ),
        overnight_fleet(5, samples=10, lossy=True),
    ],
)
def test_stepping_and_advancing_give_the_very_same_numbers(scenario):
    stepped, mixed = (MarketModel(scenario, seed=3, ledger=True) for _ in range(2))
    for _ in range(130):
        stepped.step()
    for days in (7, 1, 122):
        mixed.advance(days)
    assert stepped.ledger.to_frame().equals(mixed.ledger.to_frame())
    assert (stepped.ledger.mean("utility") == mixed.ledger.mean("utility")).all()
    for one, other in zip(stepped.ledger.trace(), mixed.ledger.trace(), strict=True):
        assert (one == other).all()
    assert stepped.steps == stepped.day == 130


def test_the_trace_is_the_ledgers_running_mean():
    played = run(paper().replace({"fleet.strategy": "overbid"}), days=700, ev=3, ledger=True)
    days, utility, counts = played.ledger.trace()
    own = played.ledger.to_frame().query("ev == 3")
    assert utility[:, 0] == pytest.approx(own["utility"].cumsum().to_numpy()[days - 1] / days)
    assert (counts[:, 0] == np.eye(6)[own["report"]].cumsum(axis=0)[days - 1]).all()


def test_deadlines_follow_the_truth_and_depend_only_on_the_seed():
    honest = paper().replace({"fleet.absent": 0.25})
    days = frame(honest, 5000)
    shares = np.bincount(days["deadline"]) / len(days)
    assert shares == pytest.approx(honest.evs[0].distribution, abs=0.012)
    other = frame(honest.replace({"fleet.strategy": "misreport", "fleet.count": 2}), 700)
    assert other["deadline"].tolist() == days.query("ev <= 2 and day <= 700")["deadline"].tolist()
    assert frame(honest, 50, seed=1)["deadline"].tolist() != days["deadline"][:200].tolist()


def test_a_shared_shock_correlates_deadlines_and_keeps_their_distribution():
    days = frame(paper("A").replace({"deadlines.correlation": 0.6}), 8000)
    by_ev = days.pivot(index="day", columns="ev", values="deadline")
    assert np.bincount(by_ev[2])[1:] / 8000 == pytest.approx(0.2, abs=0.015)
    assert by_ev.corr().loc[1, 2] == pytest.approx(0.56, abs=0.04)
    together = frame(paper().replace({"deadlines.correlation": 1}), 50)
    assert (together.groupby("day")["deadline"].nunique() == 1).all()


def test_a_record_is_replayed_in_order_and_no_further():
    record = {"deadlines.source": "replay", "fleet.recorded": [[5, 0, 2], [1, 1, 3, 4]]}
    scenario = paper(count=2).replace(record)
    assert frame(scenario, None)["deadline"].tolist() == [5, 1, 0, 1, 2, 3]
    with pytest.raises(InputError, match="only 3 days are recorded"):
        run(scenario, days=4)


def test_each_kind_of_day_has_its_own_plan_count_and_window():
    scenario = paper().replace(WEEK)
    work, rest = (solve(scenario.on(kind)) for kind in ("work", "rest"))
    assert work.expected_cost == solve().expected_cost != rest.expected_cost
    mean = (5 * work.expected_cost + 2 * rest.expected_cost) / 7
    assert solve(scenario).expected_cost == pytest.approx(mean)
    days = frame(scenario, 700).query("ev == 1")
    resting = days[days["day_type"] == "rest"]
    assert set(resting["day"] % 7) == {6, 0}
    assert resting["utility"].to_numpy() == pytest.approx(rest.evs[0].expected_utility)
    assert (resting["deadline"] == 0).mean() == pytest.approx(0.4, abs=0.1)

    cheat = {"fleet.day_types.rest.strategy": {"name": "fixed", "report_map": [1] * 5}}
    days = frame(scenario.replace(cheat), 700).query("ev == 1")
    assert set(days[days["fined"]]["day_type"]) == {"rest"}
    assert days["penalty"].iloc[-1] == pytest.approx(-0.01 * 200**1.5)


def test_memory_does_not_grow_with_days_unless_asked():
    def size(days):
        model = MarketModel()
        model.advance(days)
        return len(pickle.dumps(model.ledger))

    assert size(100_000) < 2 * size(10_000)
    with pytest.raises(InputError, match="ledger=True"):
        run(days=5).ledger.to_frame()


def test_it_is_an_ordinary_mesa_model():
    model = MarketModel()
    collector = mesa.DataCollector(model_reporters=MarketModel.reporters)
    for _ in range(3):
        model.step()
        collector.collect(model)
    assert collector.get_model_vars_dataframe()["mean_utility"].tolist() == pytest.approx(
        [0.127958828] * 3
    )
    assert sorted(type(agent).__name__ for agent in model.agents) == ["EVAgent"] * 4 + ["ISOAgent"]
    copy = pickle.loads(pickle.dumps(model))
    for each in (model, copy):
        each.step()
    assert (copy.day, copy.ledger.mean("system_cost")) == (4, model.ledger.mean("system_cost"))


def test_a_finished_run_can_be_freed():
    reference = weakref.ref(run(days=2)._model)
    gc.collect()
    assert reference() is None


def test_a_model_that_failed_does_not_go_on_in_silence():
    class Once(Strategy):
        def choose_report(self, ev, deadline):
            return 9 if ev.day == 2 else deadline

    model = MarketModel(paper().replace({"fleet.strategy": Once}))
    model.step()
    with pytest.raises(StrategyError):
        model.step()
    with pytest.raises(RuntimeError, match="failed on an earlier day"):
        model.step()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "days = 0"),
        ({"days": 10**9}, "10,000,000"),
        ({"seed": -1}, "seed = -1"),
        ({"ev": 5}, "ev = 5: use a whole number from 1 to 4"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
