"""What EVs that know nothing of the rules learn to do, under each payment rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from market_sim.analysis.audit.game import TRUTHFUL, Game
from market_sim.analysis.trials import play
from market_sim.mechanism.terms import built_in_names, is_ours
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.scenario.choices import RULE
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.bid_learner import ARMS, BidLearner
from strategies.spec import StrategySpec

STAGES = 10
REPORTS = ("true", "early", "late")

_LEARNING_DAYS = 2000
_CONTRACTS = 60
_RUNS = 3

Row = dict[str, Any]


@dataclass(frozen=True)
class Learned:
    """One learner under one rule, in the last fifth of its learning. Means over a few runs."""

    learner: str
    payments: str
    choices: dict[str, float]  # the share of each kind of report, or of each arm
    gain: float  # over truthful on the same deadlines, in $ a day


def learn(game: Game, days: int) -> tuple[list[Learned], list[Row]]:
    """Where each learner ends up, and every stage on the way. A contract lasts `days`."""
    learned, rows = [], []
    rules: dict[str, Any] = {name: name for name in built_in_names(RULE)}
    if not is_ours(own := game.market.rule):
        rules["custom" if game.settlement is not None else own.name] = None
    runs = range(game.scaled(_RUNS if game.small else 1, 1))
    for payments in track(list(rules), "Learning under each rule", len(rules)):
        day, rule = game.day, game.settlement
        if rules[payments] is not None:
            terms = day.mechanism.model_copy(update={"payments": payments})
            day, rule = day.model_copy(update={"mechanism": terms}), None
        market = Market(day, solver=game.solver, settlement=rule, study=game.ev)
        learners = {
            "report-learner": (REPORTS, [_reports(market, game.seed, run) for run in runs]),
            "bid-learner": (tuple(ARMS), [_bids(market, game.seed, run, days) for run in runs]),
        }
        for learner, (names, played) in learners.items():
            choices, gains = (np.array(part) for part in zip(*played, strict=True))
            stages = choices.reshape(len(runs), STAGES, -1)
            shares = (stages[..., None] == np.arange(len(names))).mean(axis=(0, 2))
            earned = gains.reshape(stages.shape).mean(axis=(0, 2))
            last = dict(zip(names, shares[-2:].mean(axis=0).tolist(), strict=True))
            learned.append(Learned(learner, payments, last, float(earned[-2:].mean())))
            rows += [
                {
                    "learner": learner,
                    "payments": payments,
                    "step": (stage + 1) * stages.shape[2],
                    "choice": name,
                    "share": float(shares[stage, index]),
                    "gain": float(earned[stage]),
                }
                for stage in range(STAGES)
                for index, name in enumerate(names)
            ]
    return learned, rows


def _reports(market: Market, seed: int, run: int) -> tuple[np.ndarray, np.ndarray]:
    """Each day's kind of report, and its gain."""
    assert market.study is not None
    days = []
    for spec in (StrategySpec("report-learner"), TRUTHFUL):
        model = MarketModel.within(market, Seeds(seed, run), spec, ledger=True)
        model.advance(_LEARNING_DAYS)
        ledger = model.ledger.to_frame()
        days.append(ledger[ledger["ev"] == market.study + 1])
    own, honest = days
    shift = (own["report"] - own["deadline"]).to_numpy()
    kinds = np.select([shift == 0, shift < 0], [0, 1], 2)
    return kinds, own["utility"].to_numpy() - honest["utility"].to_numpy()


def _bids(market: Market, seed: int, run: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Each contract's arm, and its gain. Every contract starts with a fresh window."""
    assert market.study is not None
    (kind,) = market.days
    played, earned = np.zeros(len(ARMS), dtype=np.int64), np.zeros(len(ARMS))
    arms, gains = [], []
    for contract in range(run * _CONTRACTS, (run + 1) * _CONTRACTS):
        memory = {"name": BidLearner.name, "contracts": played, "earned": earned}
        spec = StrategySpec.of(memory)
        player = market.players(kind, Seeds(seed, contract), spec)[market.study]
        player.bid()
        assert isinstance(player.strategy, BidLearner)
        arm = player.strategy.arm
        (own,), (honest,) = (play(market, s, days, seed, [contract]) for s in (spec, TRUTHFUL))
        played[arm] += 1
        earned[arm] += (own.utility - earned[arm]) / played[arm]
        arms.append(arm)
        gains.append(own.utility - honest.utility)
    return np.array(arms), np.array(gains)
