"""How a scenario names its strategies, its payment rule and its window."""

from functools import partial
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from market_sim.runtime.errors import InputError
from strategies.plugins.base import Kind, StrategyError
from strategies.registry import names_checked
from strategies.spec import Spec, StrategySpec


class RuleError(InputError, StrategyError):
    """A payment rule or a window is unknown or badly configured, or it failed."""


RULE = Kind("payment rule", "market_sim.mechanism.rules", "full", ("settle",), RuleError)
_WINDOW_HOOKS = ("width", "statistic", "tested", "gaps")
WINDOW = Kind("window", "market_sim.mechanism.windows", "cdf", _WINDOW_HOOKS, RuleError)


class RuleSpec(Spec[Any]):
    kind = RULE


class WindowSpec(Spec[Any]):
    kind = WINDOW


def _chosen(form: type[Spec[Any]], value: Any) -> str | Spec[Any]:
    """A bare name stays text, which is what programs compare it with."""
    spec = form.of(value)
    if names_checked():
        spec.build()
    return spec if spec.parameters or spec.cls else spec.name


def _written(value: str | Spec[Any]) -> Any:
    return value if isinstance(value, str) else value.as_data()


StrategyChoice = Annotated[StrategySpec, PlainValidator(StrategySpec.of), PlainSerializer(_written)]
RuleChoice = Annotated[
    str | RuleSpec, PlainValidator(partial(_chosen, RuleSpec)), PlainSerializer(_written)
]
WindowChoice = Annotated[
    str | WindowSpec, PlainValidator(partial(_chosen, WindowSpec)), PlainSerializer(_written)
]
