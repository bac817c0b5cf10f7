"""What EVs that know nothing of the rules learn to do, under each payment rule."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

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
from strategies.view import Floats, Ints

STAGES = 10
REPORTS = ("true", "early", "late")

_LEARNING_DAYS = 2000
_CONTRACTS = 60
_RUNS = 3

Row = dict[str, object]  # of a table, by column


@dataclass(frozen=True)
class Learned:
    """One learner under one rule, in `Audit.learning`.

    The figures cover the last fifth of its learning, and are means over a few runs.

    Attributes:
        learner: The name of the learning strategy.
        payments: The name of the payment rule.
        choices: The share of each kind of report, or of each bid that it could choose.
        gain: Its gain over `truthful` on the same deadlines, in $ a day.
    """

    learner: str
    payments: str
    choices: dict[str, float]
    gain: float


def learn(game: Game, days: int) -> tuple[list[Learned], list[Row]]:
    """Where each learner ends up, and every stage on the way. A contract lasts `days`."""
    learned, rows, markets = [], [], _markets(game)
    runs = range(game.scaled(_RUNS if game.small else 1, 1))
    for payments, build in track(markets.items(), "Learning under each rule", len(markets)):
        market = build()
        learners = {
            "report-learner": (REPORTS, [_reports(market, game.seed, run) for run in runs]),
            "bid-learner": (tuple(ARMS), [_bids(market, game.seed, run, days) for run in runs]),
        }
        for learner, (names, played) in learners.items():
            choices, gains = np.reshape(np.swapaxes(played, 0, 1), (2, len(runs), STAGES, -1))
            shares = (choices[..., None] == np.arange(len(names))).mean(axis=(0, 2))
            earned = gains.mean(axis=(0, 2))
            last = dict(zip(names, shares[-2:].mean(axis=0).tolist(), strict=True))
            learned.append(Learned(learner, payments, last, float(earned[-2:].mean())))
            rows += [
                {"learner": learner, "payments": payments, "step": (stage + 1) * gains.shape[2]}
                | {"choice": names[index], "share": float(share), "gain": float(earned[stage])}
                for (stage, index), share in np.ndenumerate(shares)
            ]
    return learned, rows


def _markets(game: Game) -> dict[str, Callable[[], Market]]:
    """The game's market under each built-in rule, and under its own if that is a user's."""
    market, markets = partial(Market, solver=game.solver, study=game.ev), {}
    for name in built_in_names(RULE):
        terms = game.day.mechanism.model_copy(update={"payments": name})
        markets[name] = partial(market, game.day.model_copy(update={"mechanism": terms}))
    if not is_ours(own := game.market.rule):
        name = own.name if game.settlement is None else "custom"
        markets[name] = partial(market, game.day, settlement=game.settlement)
    return dict(markets)


def _reports(market: Market, seed: int, run: int) -> tuple[Ints, Floats]:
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


def _bids(market: Market, seed: int, run: int, days: int) -> tuple[Ints, Floats]:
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
