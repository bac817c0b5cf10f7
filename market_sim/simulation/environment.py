"""One EV's seat in the market, as a Gymnasium environment."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_SEED
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.scenario import require_fixed
from market_sim.simulation.deadlines import Nature, day_kinds, horizon
from market_sim.simulation.market import Market, ev_index
from market_sim.simulation.model import MarketModel
from strategies.base import Strategy
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import DayResult, EVView, Floats

if TYPE_CHECKING:
    from gymnasium import Env
else:
    try:
        from gymnasium import Env
    except ImportError:  # `from market_sim import *` must work without the extra
        Env = object

_MOST_USE = 2.0  # a share of the window; at 1 the EV is outside


class _Learner(Strategy):
    """Says what the environment was told to."""

    bid: Floats
    report: int = 0

    def choose_bid(self, ev: EVView) -> Floats:
        return self.bid

    def choose_report(self, ev: EVView, deadline: int) -> int:
        return self.report

    def observe(self, ev: EVView, result: DayResult) -> None:
        self.result = result


class _SeatedMarket(Market):
    """It prices every EV, as `run` does, so that the payments agree to the last digit."""

    def __init__(self, scenario: Scenario, seat: int, days: int) -> None:
        super().__init__(scenario, days=days)
        self.seat = seat
        self.placed: dict[str, Floats] = {}

    def player(self, kind: str, ev: int, seeds: Seeds, spec: StrategySpec | None = None) -> Player:
        if ev == self.seat:
            bid = self.placed.get(kind, self.truths[kind][ev])
            spec = StrategySpec(_Learner.name, (("bid", bid),), _Learner)
        return super().player(kind, ev, seeds, spec)


class MarketEnv(Env):
    """A Gymnasium environment in which you bid and report for one EV, over one contract.

    The other EVs keep their strategies. The first step is the bid, with one such step for each kind
    of day. Every later step is a day. A market whose prices or bids change is refused.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        ev: The EV that you play, counted from 1.
        days: The length of the contract. The default is 365, or all of a replayed record.
    """

    def __init__(
        self, scenario: ScenarioSource = "paper", ev: int = 1, *, days: int | None = None
    ) -> None:
        if Env is object:
            raise ImportError("MarketEnv needs Gymnasium: pip install 'market-sim[rl]'")
        from gymnasium import spaces
        from gymnasium.envs.registration import EnvSpec

        scenario = load_scenario(scenario)
        require_fixed(scenario, "MarketEnv")
        self._seat, self.days = ev_index(scenario, ev), horizon(scenario, days)
        self._market = _SeatedMarket(scenario, self._seat, self.days)
        self._kinds, size = list(self._market.days), scenario.periods + 1
        self._seeds: Seeds | None = None
        self._model: MarketModel | None = None
        self._over = True

        def box(high: float, length: int = size) -> spaces.Box:
            return spaces.Box(0, high, (length,), np.float64)

        self.action_space = box(1)
        self.observation_space = spaces.Dict(
            bidding=spaces.Discrete(2),
            day_type=spaces.Discrete(len(self._kinds)),
            deadline=spaces.Discrete(size),
            elapsed=box(1, 1),
            truth=box(1),
            bid=box(1),
            frequencies=box(1),
            window_use=box(_MOST_USE),
        )
        given = {"scenario": scenario, "ev": ev, "days": days}
        self.spec = EnvSpec("MarketSim-v0", f"{__name__}:MarketEnv", kwargs=given)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Start a new contract.

        Args:
            seed: Plays the days that `run` plays with this seed. None plays new days, which the
                last seed also fixes.
            options: Gymnasium's argument. It must be empty.

        Returns:
            The first observation, and an empty dict.
        """
        if options:
            raise InputError(f"options = {options!r}: reset takes none")
        seeds = None if seed is None else Seeds(seed)
        super().reset(seed=None if seed is None else int(seed))
        if seeds is None and self._seeds is not None:
            seeds = Seeds(self._seeds.seed, self._seeds.replication + 1)
        self._seeds = seeds or Seeds(int(self.np_random.integers(MAX_SEED)))
        self._market.placed, self._model, self._over = {}, None, False
        self._nature = Nature(self._market.scenario, self._market.truths, self._seeds)
        self._kind, self._deadline = self._kinds[0], 0
        return self._observation(), {}

    def step(self, action: ArrayLike) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        """Make the bid, or play one day.

        Args:
            action: A weight from 0 to 1 for each deadline 0 to T. The bid is the weights, scaled to
                sum to 1. A report is the deadline with most weight, or is given as a whole number.

        Returns:
            Gymnasium's five values. They are the observation, the day's utility in $ (0 for a bid),
                whether the contract is over, False, and a dict of the day's `DayResult`.
        """
        if self._over:
            raise InputError("no contract is running; call reset() first")
        if self._model is None:
            self._place_bid(self._weights(action))
            return self._observation(), 0.0, False, False, {}
        learner: Any = self._player.strategy
        learner.report = self._report(action)
        self._model.step()
        self._over = self._model.day == self.days
        if not self._over:
            self._wake()
        return (
            self._observation(),
            learner.result.utility,
            self._over,
            False,
            asdict(learner.result),
        )

    @property
    def view(self) -> EVView:
        """All that a strategy would see now, such as `rules` and `expected_charge()`."""
        if self._seeds is None:
            raise InputError("no contract is running; call reset() first")
        return self._player.view

    def honest_action(self) -> Floats:
        """The action that tells the truth now.

        Returns:
            The true distribution if the next step is a bid, and otherwise a weight of 1 on today's
                deadline.
        """
        truth = self.view.truth
        return truth.copy() if self._model is None else np.eye(len(truth))[self._deadline]

    @property
    def _player(self) -> Player:
        if self._model is not None:
            return self._model.evs[self._seat].players[self._kind]
        assert self._seeds is not None
        return self._market.player(self._kind, self._seat, self._seeds)

    def _weights(self, action: ArrayLike) -> Floats:
        size = self._market.scenario.periods + 1
        try:
            weights = np.array(action, dtype=float)
        except (TypeError, ValueError):
            weights = np.empty(0)
        if weights.shape != (size,) or not ((weights >= 0) & (weights <= 1)).all():
            raise InputError(
                f"action = {action!r}: give {size} weights from 0 to 1, for deadlines 0..{size - 1}"
                + (" (this step is the bid)" if self._model is None else ", or one deadline")
            )
        return weights

    def _report(self, action: Any) -> int:
        whole = np.ndim(action) == 0 and np.asarray(action).dtype.kind in "iu"
        if whole and 0 <= action <= self._market.scenario.periods:
            return int(action)
        return int(self._weights(action).argmax())

    def _place_bid(self, weights: Floats) -> None:
        if not weights.any():  # a corner of the action space, where all deadlines weigh the same
            weights = weights + 1
        placed, total = self._market.placed, weights.sum()
        placed[self._kind] = weights if abs(total - 1) < 1e-13 else weights / total
        if self._kind != self._kinds[-1]:
            self._kind = self._kinds[len(placed)]
            return
        assert self._seeds is not None
        self._model = MarketModel.within(self._market, self._seeds, watched=[self._seat])
        self._wake()

    def _wake(self) -> None:
        """The morning's deadline. The model draws the same one from its own copy of nature."""
        assert self._model is not None
        self._kind = self._kinds[day_kinds(self._market.scenario, self._model.day, 1)[0]]
        self._deadline = int(self._nature.take(1)[0, self._seat])

    def _observation(self) -> dict[str, Any]:
        view, model = self.view, self._model
        nothing = np.zeros(len(view.truth))
        return {
            "bidding": np.int64(model is None),
            "day_type": np.int64(self._kinds.index(self._kind)),
            "deadline": np.int64(0 if self._over else self._deadline),
            "elapsed": np.array([0.0 if model is None else model.day / self.days]),
            "truth": view.truth.copy(),
            "bid": nothing.copy() if model is None else view.bid.copy(),
            "frequencies": np.array(view.counts) / max(1, view.day - 1),
            "window_use": nothing if model is None else np.clip(view.window_use(), 0, _MOST_USE),
        }
