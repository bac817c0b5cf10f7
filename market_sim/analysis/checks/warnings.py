"""The warnings about users' plug-ins, for an analysis that plays in many markets."""

from collections.abc import Sequence

from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.spec import StrategySpec


def plugin_warnings(
    scenario: Scenario,
    strategies: Sequence[StrategySpec],
    solver: Solver | None,
    settlement: SettlementRule | None,
) -> list[str]:
    """What a run of the scenario would warn of before day 1, with `strategies` tried for EV 1."""
    market = Market(scenario, solver=solver, settlement=settlement)
    for kind in market.days:
        market.players(kind, Seeds())
        for spec in strategies:
            market.player(kind, 0, Seeds(), spec)
    if not (is_ours(market.rule) and is_ours(market.rules.window)):
        MarketModel.within(market, Seeds())  # these are tried once the bids have cleared
    return market.warnings
