"""The terms that a scenario publishes: its payment rule, its window and its fines."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from market_sim.dispatch.costs import KWH_PER_MWH
from market_sim.mechanism.declarations import OF_RULES, OF_WINDOWS, Declarations
from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.guarded_window import GuardedWindow
from market_sim.mechanism.rules.base import PaymentRule, Payments
from market_sim.mechanism.rules.full import Full
from market_sim.mechanism.stateless import claims, seal
from market_sim.mechanism.windows.base import Window
from market_sim.scenario import Mechanism, Scenario
from market_sim.scenario.choices import RULE, WINDOW, RuleError, RuleSpec, WindowSpec
from market_sim.scenario.fields import suggestion
from strategies.plugins.base import REGISTRY, Kind, built_in
from strategies.plugins.parameters import parameters
from strategies.registry import catalogue, known
from strategies.view import Floats, Rules

SettlementRule = Callable[[SettlementFacts], Payments] | PaymentRule | type[PaymentRule] | str

_WINDOW_KEYS = ("false_alarm", "gamma", "grace_days")


def list_rules() -> dict[str, list[dict[str, Any]]]:
    """List the payment rules and windows that are built in or have been loaded.

    Returns:
        Two lists, under `rules` and `windows`. Each item has a `name`, a `description`, its
            `parameters` with their defaults, and what it `declares`.
    """
    listed = {"rules": RULE, "windows": WINDOW}
    return {
        key: [
            entry | {"declares": list(claims(REGISTRY[kind.word, entry["name"]]))}
            for entry in catalogue(kind)
        ]
        for key, kind in listed.items()
    }


def built_in_names(kind: Kind) -> list[str]:
    return [name for name, cls in known(kind).items() if built_in(cls)]


def standard_settlement(facts: SettlementFacts) -> Payments:
    """Compute a built-in rule's payments, for a rule of your own to build on.

    Args:
        facts: What `settle` was given.

    Returns:
        The payments in $ of the built-in rule that the scenario names. If the scenario names a
            user's rule, they are those of `full`, the paper's rule.
    """
    named = REGISTRY.get((RULE.word, facts.rules.payments), Full)
    rule: Any = named if built_in(named) else Full
    return rule().settle(facts)


class _Function(PaymentRule):
    """A function given as `settlement=`."""

    name = "_function"
    function: Any = None

    def settle(self, facts: SettlementFacts) -> Payments:
        # A function has always been free to write to these.
        own = ("day", "reports", "charge_kwh", "outside")
        return self.function(facts.changed(**{key: getattr(facts, key).copy() for key in own}))


def payment_rule(terms: Mechanism, settlement: SettlementRule | None = None) -> PaymentRule:
    """The rule that pays: `settlement` if it is given, and else the scenario's."""
    if settlement is standard_settlement and built_in(RuleSpec.of(terms.payments).find()):
        settlement = None
    if callable(settlement) and not isinstance(settlement, PaymentRule | type):
        rule: PaymentRule = _Function(function=settlement)
    else:
        spec = RuleSpec.of(terms.payments if settlement is None else settlement)
        rule = spec.build()
        if type(rule).settle is PaymentRule.settle:
            raise RuleError(f"payment rule {spec.name!r}: define settle(self, facts)")
    seal(rule)
    return rule


def is_ours(part: Any) -> bool:
    """Whether a rule or a window is built in, and so has passed the contract test."""
    return built_in(type(part)) and not isinstance(part, _Function | GuardedWindow)


def title(rule: PaymentRule) -> str:
    return "the settlement rule" if isinstance(rule, _Function) else f"payment rule {rule.name!r}"


def declared_by(rule: PaymentRule, window: object) -> Declarations:
    """What a rule and a window declare, with all that this implies. An unknown name is refused."""
    for part, who, allowed in ((rule, title(rule), OF_RULES), (window, "the window", OF_WINDOWS)):
        for name in claims(part):
            if name not in allowed:
                raise RuleError(f"{who} declares {name!r}; {suggestion(str(name), allowed)}")
    return Declarations.implied_by([*claims(rule), *claims(window)])


def _followed_keys(terms: Mechanism) -> list[str]:
    """A window's parameter follows the `[mechanism]` key with the same name and default."""
    spec, usual = WindowSpec.of(terms.window), Mechanism()
    own, given = parameters(spec.find()), dict(spec.parameters)
    return [key for key in _WINDOW_KEYS if own.get(key) == getattr(usual, key) and key not in given]


def idle_keys(terms: Mechanism) -> list[str]:
    """A note for each key that is set, but that the chosen window does not use."""
    usual, followed = Mechanism(), _followed_keys(terms)
    return [
        f"mechanism.{key} has no effect on the {terms.window} window."
        for key in _WINDOW_KEYS
        if key not in followed and getattr(terms, key) != getattr(usual, key)
    ]


def public_window(scenario: Scenario) -> Any:
    """A fresh copy of the scenario's window, which answers for arrays of days and EVs."""
    terms, periods = scenario.mechanism, scenario.periods
    spec = WindowSpec.of(terms.window)
    window: Window = spec.build(**{key: getattr(terms, key) for key in _followed_keys(terms)})
    seal(window, periods=periods, bids_change=terms.rebid_days is not None)
    return window if is_ours(window) else GuardedWindow(window)


def penalty(terms: Mechanism, day: ArrayLike) -> Floats:
    """J_p(l), in $."""
    return terms.penalty_scale * np.asarray(day, dtype=float) ** terms.penalty_exponent


def public_rules(scenario: Scenario) -> Rules:
    terms = scenario.mechanism
    rule = payment_rule(terms)
    return Rules(
        payments=rule.name,
        information=terms.information,
        energy_value=terms.energy_value / KWH_PER_MWH,
        missed_deadline_cost=terms.missed_deadline_cost,
        window=public_window(scenario),
        penalty=partial(penalty, terms),
        may_fine=not Declarations.implied_by(claims(rule)).never_fines,
        rebid_days=terms.rebid_days,
        daily=scenario.daily is not None,
        late_cost_per_hour=terms.late_cost_per_hour,
        period_hours=scenario.grid.period_hours,
    )
