"""The grid operator, which sees bids and reports and nothing else."""

from collections.abc import Mapping
from typing import Generic, Protocol, TypeVar

import mesa

from strategies.view import Floats, Ints

Statement_co = TypeVar("Statement_co", covariant=True)


class Contract(Protocol[Statement_co]):
    """Cleared bids, with the reports so far."""

    def charge_by_report(self, ev: int) -> Floats: ...

    def settle(self, reports: Ints, coins: Floats) -> Statement_co: ...


class Mechanism(Protocol[Statement_co]):
    def open(self, bids: Floats) -> Contract[Statement_co]: ...


class ISOAgent(mesa.Agent, Generic[Statement_co]):
    """Runs one mechanism for each kind of day."""

    def __init__(
        self, model: mesa.Model, mechanisms: Mapping[str, Mechanism[Statement_co]]
    ) -> None:
        super().__init__(model)
        self.mechanisms = mechanisms
        self.contracts: dict[str, Contract[Statement_co]] = {}

    def clear(self, kind: str, bids: Floats) -> Contract[Statement_co]:
        """The day-ahead market, held once."""
        self.contracts[kind] = self.mechanisms[kind].open(bids)
        return self.contracts[kind]

    def settle(self, kind: str, reports: Ints, coins: Floats) -> Statement_co:
        """Schedule and settle the next days of one kind."""
        return self.contracts[kind].settle(reports, coins)
