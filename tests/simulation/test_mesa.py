"""What users of Mesa expect of a model."""

import gc
import multiprocessing
import weakref

import mesa
import pytest
from markets import paper

from market_sim import EVAgent, InputError, ISOAgent, MarketModel, Strategy, run

WEEK = {"calendar.days": ["work", "work", "rest"], "day_types": {"work": {}, "rest": {}}}


@pytest.mark.parametrize("days", [1, 5])
def test_an_evs_attributes_are_its_last_row_of_the_ledger(days):
    model = MarketModel(paper().replace(WEEK | {"fleet.strategy": "overbid"}), ledger=True)
    assert (model.evs[0].utility, model.evs[0].day, model.iso.payments) == (None, 0, None)
    for _ in range(4):
        model.advance(days)
        rows = model.ledger.to_frame().tail(4)
        held = [{column: getattr(ev, column) for column in rows} for ev in model.evs]
        assert held == rows.to_dict("records")
        assert model.iso.system_cost == rows["system_cost"].iloc[0]
        paid = rows[["day_ahead", "true_up", "penalty"]].to_numpy().sum()
        assert model.iso.payments == pytest.approx(paid)


def test_agent_reporters_give_values():
    model = MarketModel(ledger=True)
    reporters = {"deadline": "deadline", "utility": lambda ev: ev.utility}
    collector = mesa.DataCollector(agenttype_reporters={EVAgent: reporters})
    for _ in range(3):
        model.step()
        collector.collect(model)
    collected = collector.get_agenttype_vars_dataframe(EVAgent).reset_index(drop=True)
    assert collected.equals(model.ledger.to_frame()[["deadline", "utility"]])


def test_agents_are_found_by_their_classes_and_numbered_once():
    model = MarketModel()
    visitor = mesa.Agent(model)
    assert list(model.agents.select(agent_type=EVAgent)) == model.evs
    assert list(model.agents_by_type[ISOAgent]) == [model.iso]
    assert [agent.unique_id for agent in model.agents] == [1, 2, 3, 4, 5, 6]
    visitor.remove()
    assert len(model.agents) == 5


def test_run_model_ends():
    replayed = paper(count=1).replace({"deadlines.source": "replay", "fleet.recorded": [1, 2, 3]})
    models = [MarketModel(), MarketModel(days=12), MarketModel(replayed)]
    for model in models:
        model.run_model()
    assert [(model.day, model.running) for model in models] == [
        (365, False),
        (12, False),
        (3, False),
    ]


def test_batch_run():
    method = multiprocessing.get_start_method(allow_none=True)
    batch_run = pytest.importorskip("mesa.batchrunner", reason="gone in Mesa 4").batch_run

    # Mesa 3.5 passes the seeds itself.
    own = "rng" in batch_run.__code__.co_varnames
    seeds, options = ({}, {"rng": [1, 2]}) if own else ({"seed": [1, 2]}, {})
    rows = batch_run(
        MarketModel, {"scenario": "paper", **seeds}, max_steps=9, display_progress=False, **options
    )
    multiprocessing.set_start_method(method, force=True)
    assert [(row["seed"], row["day"]) for row in rows] == [(1, 9), (2, 9)]
    assert [row["mean_system_cost"] for row in rows] == [
        run(days=9, seed=seed).mean_system_cost for seed in (1, 2)
    ]


def test_removing_an_agent_is_refused():
    model = MarketModel()
    for agent in (model.evs[1], model.iso):
        with pytest.raises(InputError, match="cannot be removed"):
            agent.remove()
    assert len(model.agents) == 5
    model.remove_all_agents()
    with pytest.raises(RuntimeError, match="agents removed"):
        model.step()


@pytest.mark.parametrize(
    "take_out",
    [
        lambda agents, ev: agents.remove(ev),
        lambda agents, ev: agents.discard(ev),
        lambda agents, ev: agents.select(lambda agent: agent is not ev, inplace=True),
    ],
)
def test_no_day_is_played_for_an_ev_taken_out_of_the_set(take_out):
    model = MarketModel()
    mesa.Agent(model).remove()
    mesa.Agent(model)
    take_out(model.agents, model.evs[1])
    for play in (model.step, lambda: model.advance(5)):
        with pytest.raises(InputError, match=f"{model.evs[1].name}.* cannot be removed"):
            play()
    model.agents.add(model.evs[1])
    model.step()
    assert model.day == (model.time if hasattr(model, "time") else model.steps) == 1


def test_a_model_is_freed():
    model = MarketModel()
    model.step()
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_reporters_for_all_agents_pass_over_the_iso():
    model = MarketModel()
    collector = mesa.DataCollector(agent_reporters={"u": "utility", "d": lambda a: a.deadline})
    model.step()
    collector.collect(model)
    assert collector.get_agent_vars_dataframe().count().tolist() == [4, 4]


def test_every_way_of_stepping_collects():
    model = MarketModel()
    model.step()
    model.run_for(5)
    assert model.datacollector.model_vars["day"] == [0, 1, 2, 3, 4, 5, 6]


def test_a_collector_keeps_the_agent_rows_of_every_advance():
    model = MarketModel(ledger=True)
    collector = mesa.DataCollector(agenttype_reporters={EVAgent: {"utility": "utility"}})
    for play in (lambda: model.advance(10), lambda: model.advance(1), model.step) * 2:
        play()
        collector.collect(model)
    collected, days = collector.get_agenttype_vars_dataframe(EVAgent), [10, 11, 12, 22, 23, 24]
    assert collected.index.unique("Step").tolist() == days
    rows = model.ledger.to_frame()
    assert collected["utility"].tolist() == rows[rows["day"].isin(days)]["utility"].tolist()


def test_a_subclass_may_play_a_week_in_a_step():
    class Weekly(MarketModel):
        def step(self):
            self.advance(7)

    model = Weekly()
    model.run_for(2)
    assert model.datacollector.model_vars["day"] == [0, 7, 14]
    assert (model.time if hasattr(model, "time") else model.steps) == 2


def test_no_step_is_skipped_in_silence_after_a_failure():
    class Fails(Strategy):
        def choose_report(self, ev, deadline):
            return 1 // 0

    model = MarketModel(paper().replace({"fleet.strategy": Fails}))
    with pytest.raises(ValueError, match="ZeroDivisionError"):
        model.run_for(3)
    for play in (model.step, lambda: model.run_for(2)):
        with pytest.raises(RuntimeError, match="failed on an earlier day"):
            play()


def test_mesa_still_has_the_private_names_that_we_use():
    version = tuple(map(int, mesa.__version__.split(".")[:2]))
    assert hasattr(MarketModel(), "_default_schedule") == (version >= (3, 5))
    assert hasattr(mesa.Agent, "_ids") or hasattr(MarketModel(), "agent_id_counter")


def test_a_piece_of_a_scenario_as_batch_run_would_pass_it_is_refused():
    with pytest.raises(ValueError, match=r"not a tuple.*\[scenario\]"):
        MarketModel(("format", 1))
