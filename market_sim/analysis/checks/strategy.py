"""The contract test for a strategy."""

import cloudpickle
import pandas as pd

from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.market import Market, ev_index
from market_sim.simulation.model import MarketModel
from strategies.base import Strategy, StrategyError
from strategies.plugins.base import built_in, owner
from strategies.spec import StrategyLike, StrategySpec

DAYS = 60

# Deadline 0, a late arrival, and a deadline that never happens.
_AWKWARD = {
    "fleet.count": 2,
    "fleet.absent": 0.2,
    "fleet.arrival": 2,
    "fleet.deadline_pmf": [0, 0.3, 0, 0.3, 0.4],
    "mechanism.window": "cdf",
}


def check_strategy(strategy: StrategyLike, scenario: ScenarioSource | None = None) -> None:
    """Test that a strategy's results can be trusted and repeated.

    Its bids and reports must be valid, and the same seed must give the same run. It must survive
    being sent to another process, and its shortcuts must agree with its daily reports.

    Args:
        strategy: A name, a table, a `Strategy` or its class.
        scenario: The market in which it plays EV 1. The default is two markets of five periods.

    Raises:
        StrategyError: If the strategy fails a test. The message says which.
    """
    spec = StrategySpec.of(strategy)
    cls = type(spec.build())
    if cls.choose_report.__module__ == Strategy.__module__ and not built_in(
        owner(cls, "choose_reports")
    ):
        raise StrategyError(
            f"strategy {spec.name!r} has the shortcut choose_reports, but no choose_report of its "
            "own to check it against"
        )
    for market in markets(scenario):
        days = min(DAYS, horizon(market, None))
        _check(spec, Market(market, study=ev_index(market, 1), days=days), days)


def markets(scenario: ScenarioSource | None) -> list[Scenario]:
    if scenario is not None:
        return [load_scenario(scenario)]
    return [load_scenario("paper"), load_scenario("paper", _AWKWARD)]


def _check(spec: StrategySpec, market: Market, days: int) -> None:
    def ledger(played: StrategySpec, *, stepped: bool = False) -> pd.DataFrame:
        model = MarketModel.within(market, Seeds(7), played, ledger=True)
        for block in [1] * days if stepped else [days]:
            model.advance(block)
        return model.ledger.to_frame()

    def broken(what: str) -> StrategyError:
        return StrategyError(f"strategy {spec.name!r} {what}")

    first = ledger(spec)
    if warning := market.unrepeatable.get(spec.find()):
        raise broken(f"plays differently from the same seed. {warning}")
    if not ledger(spec).equals(first):
        raise broken(
            "plays differently from the same seed. Draw random numbers from ev.rng only, and set "
            "up state on self in start(), not in the class or the module"
        )
    if not ledger(spec, stepped=True).equals(first):
        raise broken("reports differently in choose_reports than in choose_report")
    try:
        sent = cloudpickle.loads(cloudpickle.dumps(spec.build()))
    except Exception as error:
        raise broken(f"cannot be pickled for other processes: {error}") from error
    if not ledger(StrategySpec.of(sent)).equals(first):
        raise broken("plays differently once it has been pickled")
