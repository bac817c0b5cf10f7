"""The `[[shocks]]` tables: the ways in which a day can differ from its forecast."""

import math
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from market_sim.runtime.limits import MAX_SHOCKS
from market_sim.scenario.fields import Price, PriceOrInf, Table
from market_sim.scenario.tables import Probability

_ROUNDING = 1e-6


class Shock(Table):
    """One way that a day can turn out. The ISO learns it after it has fixed the dispatch.

    `extra_demand_kwh` is added to the day's demand. A price that is left out is the day's.
    """

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    probability: Probability | None = None
    extra_demand_kwh: Price = 0.0
    reserve_price: PriceOrInf | None = None
    surplus_price: PriceOrInf | None = None


def chances(shocks: Sequence[Shock]) -> tuple[float, ...]:
    """The probability of each shock. They are equal if none is given."""
    weights = [1.0 if shock.probability is None else shock.probability for shock in shocks]
    total = math.fsum(weights)
    return tuple(weight / total for weight in weights)


def check_shocks(shocks: Sequence[Shock], periods: int) -> None:
    """Refuse too many shocks, lists of the wrong length, and chances that do not add up to 1."""
    if len(shocks) > MAX_SHOCKS:
        raise ValueError(f"{len(shocks):,} shocks is past the limit of {MAX_SHOCKS:,}; list fewer")
    for number, shock in enumerate(shocks, 1):
        for key, value in shock:
            if isinstance(value, tuple) and len(value) != periods:
                raise ValueError(
                    f"shocks.{number}.{key} has {len(value)} values but the day has {periods} "
                    "periods; give one for each period, or one number for all"
                )
    given = [shock.probability for shock in shocks if shock.probability is not None]
    if given and len(given) < len(shocks):
        number = [shock.probability for shock in shocks].index(None) + 1
        raise ValueError(
            f"shocks.{number}.probability is missing, and the others add up to "
            f"{math.fsum(given):.10g}; give every shock one, or none for equal chances"
        )
    if given and abs(math.fsum(given) - 1) > _ROUNDING:
        raise ValueError(
            f"the shocks' probabilities add up to {math.fsum(given):.10g}, not 1. A day that goes "
            "as forecast is a shock too, with no key but its probability"
        )
