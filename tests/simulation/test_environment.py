import subprocess
import sys

import numpy as np
import pytest
from markets import overnight_fleet, paper

from market_sim import InputError, MarketEnv, run

checker = pytest.importorskip("gymnasium.utils.env_checker")

WEEK = {
    "calendar.days": ["work", "work", "rest"],
    "day_types": {"work": {}, "rest": {"generator_price": 5}},
    "fleet.day_types": {"rest": {"absent": 0.4}},
    "deadlines.correlation": 0.3,
}
RECORD = {"deadlines.source": "replay", "fleet.recorded": [[1, 5, 0, 3] * 3, [2, 2, 4, 5] * 3]}


def episode(env, policy, seed=None):
    seen, rewards, over = [env.reset(seed=seed)[0]], [], False
    while not over:
        observation, reward, over, cut, _ = env.step(policy(seen[-1]))
        assert observation in env.observation_space
        assert not cut
        seen.append(observation)
        rewards.append(reward)
    return seen, rewards


def honest(observation):
    return observation["truth"] if observation["bidding"] else observation["deadline"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [{}, WEEK])
def test_it_passes_gymnasiums_checker(changes):
    checker.check_env(MarketEnv(paper(count=2).replace(changes), days=5))


@pytest.mark.parametrize(
    "scenario",
    [
        paper(payments="none").replace(WEEK | {"fleet.strategy": "truthful"}),
        paper(count=2, payments="scoring").replace(RECORD),
        paper(count=2, window="paper"),
        overnight_fleet(3, periods=5, seed=1).replace(
            {"solver.samples": 20, "fleet.1.strategy": "report-learner"}
        ),
    ],
)
def test_an_honest_policy_earns_what_run_gives(scenario):
    env = MarketEnv(scenario, ev=2, days=12)
    ledger = run(scenario, days=12, seed=4, ledger=True).tables()["ledger"]
    days = ledger[ledger["ev"] == 2]["utility"].tolist()
    assert episode(env, honest, seed=4)[1][-12:] == days
    assert episode(env, lambda _: env.honest_action(), seed=4)[1][-12:] == days


def test_a_lie_earns_what_the_same_strategy_does():
    def lie(observation):
        late = np.array([0, 0, 0, 0, 0.25, 0.25])
        return late if observation["bidding"] else np.eye(6)[min(observation["deadline"] + 1, 5)]

    table = {"name": "fixed", "bid": [0, 0, 0, 0.5, 0.5], "report_map": [2, 3, 4, 5, 5]}
    played = run(paper(count=1).replace({"fleet.strategy": table}), days=60, seed=2).evs[0]
    _, rewards = episode(MarketEnv(paper(count=1), days=60), lie, seed=2)
    assert played.penalty_days > 0 < played.missed_deadlines
    assert sum(rewards) / 60 == pytest.approx(played.mean_utility, abs=1e-12)


def test_a_seed_fixes_a_whole_series_of_different_episodes():
    def deadlines(env):
        series = [episode(env, honest, seed)[0] for seed in (7, None)]
        return [[int(each["deadline"]) for each in seen] for seen in series]

    first, again = (deadlines(MarketEnv(paper(count=1), days=15)) for _ in range(2))
    assert first == again
    assert first[0] != first[1]


def test_what_it_shows_does_not_depend_on_the_other_evs():
    def shown(others):
        market = overnight_fleet(2, periods=4, seed=1).replace({"fleet.2.strategy": others})
        return repr(episode(MarketEnv(market, days=6), honest, seed=0)[0])

    assert shown("truthful") == shown("underbid")


@pytest.mark.parametrize("action", [3, [0.5] * 5, [2, 0, 0, 0, 0, 0], [np.nan] * 6, "late", {}])
def test_a_bad_bid_is_refused_and_may_be_tried_again(action):
    env = MarketEnv(paper(count=1), days=1)
    with pytest.raises(InputError, match="reset"):
        env.step(action)
    env.reset(seed=0)
    with pytest.raises(InputError, match="give 6 weights"):
        env.step(action)
    env.step(env.honest_action())
    with pytest.raises(InputError, match="or one deadline"):
        env.step(6)
    assert env.step(0)[2]


@pytest.mark.slow
def test_without_gymnasium_only_making_one_fails():
    code = "import sys; sys.modules['gymnasium'] = None\nfrom market_sim import *\nMarketEnv()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stderr.strip().endswith("pip install 'market-sim[rl]'")
