"""The contract test for a payment rule or a window."""

from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from market_sim.analysis.checks.strategy import DAYS, markets
from market_sim.mechanism.windows.base import Window
from market_sim.runtime.seeds import Seeds
from market_sim.scenario import Scenario, ScenarioSource
from market_sim.scenario.choices import RULE, WINDOW, RuleError, RuleSpec, WindowSpec
from market_sim.simulation.deadlines import horizon
from market_sim.simulation.market import Market, ev_index
from market_sim.simulation.model import MarketModel
from strategies.registry import known
from strategies.spec import Spec, StrategySpec


def check_rule(rule: Any, scenario: ScenarioSource | None = None) -> None:
    """Test that a payment rule's results, or a window's, can be trusted and repeated.

    The payments must be finite. They must be the same day by day as in blocks, in a second run, and
    in another process. What the rule declares must hold on sample days.

    Args:
        rule: A `PaymentRule` or a `Window`, or its class or name.
        scenario: The market in which EV 1 plays honestly and then lies. The default is two markets
            of five periods.

    Raises:
        InputError: If the rule fails a test. The message says which.
    """
    key, spec = _named(rule)
    for market in markets(scenario):
        _check(key, spec, market)


def _named(rule: Any) -> tuple[str, Spec[Any]]:
    is_window = isinstance(rule, Window) or (isinstance(rule, type) and issubclass(rule, Window))
    if isinstance(rule, str | dict):
        name = RuleSpec.of(rule).name
        is_window = name in known(WINDOW) and name not in known(RULE)
    if is_window:
        return "mechanism.window", WindowSpec.of(rule)
    return "mechanism.payments", RuleSpec.of(rule)


def _check(key: str, spec: Spec[Any], scenario: Scenario) -> None:
    days, last = min(2 * DAYS, horizon(scenario, None)), scenario.periods

    def broken(what: str) -> RuleError:
        return RuleError(f"{spec.kind.word} {spec.name!r} {what}")

    def ledger(market: Market, liar: StrategySpec, block: int) -> pd.DataFrame:
        model = MarketModel.within(market, Seeds(7), liar, ledger=True)
        while model.day < days:
            model.advance(min(block, days - model.day))
        return model.ledger.to_frame().query("ev == 1").select_dtypes(["number", "bool"])

    def same(one: pd.DataFrame, other: pd.DataFrame) -> bool:
        return np.allclose(one.astype(float), other.astype(float), rtol=1e-9, atol=1e-12)

    market = Market(scenario.replace({key: spec}), study=ev_index(scenario, 1))
    market.try_declarations()
    if market.refuted:
        raise broken(f"breaks its word. {' '.join(market.refuted)}")
    try:
        sent = type(spec).of(cloudpickle.loads(cloudpickle.dumps(spec.build())))
    except Exception as error:
        raise broken(f"cannot be pickled for other processes: {error}") from error
    elsewhere = Market(scenario.replace({key: sent}), study=0)
    early = {"name": "fixed", "bid": [0] * (last - 1) + [1], "report_map": [1] * last}
    for liar in map(StrategySpec.of, ("truthful", "overbid", early)):
        first = ledger(market, liar, days)
        if not same(ledger(market, liar, days), first):
            raise broken("pays differently in a second run. Keep no state, and draw no numbers")
        if not all(same(ledger(market, liar, block), first) for block in (1, 7)):
            raise broken(
                "pays differently by steps than by blocks of days. Treat each day on its own: "
                "facts.counts holds the history, and a sum over the days of a block does not"
            )
        if not same(ledger(elsewhere, liar, days), first):
            raise broken("pays differently once it has been pickled")
    if warning := market.unrepeatable.get(spec.find()):
        raise broken(f"may pay differently in a second run. {warning}")
