"""What an audit found."""

from dataclasses import dataclass, field

from market_sim.analysis.audit.budget import Budget
from market_sim.analysis.audit.changing.study import TriedLie
from market_sim.analysis.audit.coalition import Coalition
from market_sim.analysis.audit.efficiency import Efficiency
from market_sim.analysis.audit.finite_horizon.by_length import HorizonGain
from market_sim.analysis.audit.finite_horizon.gain import FiniteHorizon
from market_sim.analysis.audit.learning import Learned
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.rationality import Rationality
from market_sim.analysis.statistics import Interval
from market_sim.mechanism.declarations import Declarations
from market_sim.scenario import Scenario


@dataclass(frozen=True)
class TypeVerdict:
    """The verdict for EVs with the same battery, habits and strategy, in `Audit.types`.

    Attributes:
        ev: The EV that stands for them, counted from 1.
        name: The name of its fleet entry.
        count: The number of such EVs.
        long_run: Their verdict and best lie.
    """

    ev: int
    name: str
    count: int
    long_run: LongRun


@dataclass(frozen=True, eq=False)
class Findings:
    """`coalition`, `types`, `horizons` and `learning` are empty unless they were asked for."""

    scenario: Scenario = field(repr=False)
    ev: int
    days: int
    seed: int
    effort: float
    long_run: LongRun
    finite_horizon: FiniteHorizon
    regret: float  # what the EV's strategy in the scenario loses against its best response
    regret_bracket: Interval
    regret_days: int | None  # the contract over which that was measured; None is the long run
    coalition: Coalition | None
    individual_rationality: Rationality
    efficiency: Efficiency
    budget: Budget
    types: list[TypeVerdict]
    horizons: list[HorizonGain]
    learning: list[Learned]
    notes: list[str]
    warnings: list[str]  # those of the notes that must be read before the verdict
    samples: int  # 0 when outcomes are enumerated
    rule: str  # the name of the payment rule
    declared: Declarations = field(repr=False)  # what the proofs could rest on
    on_trust: bool = field(repr=False)  # whether a user declared any of that
    lies_tried: list[TriedLie]  # over the contract, in a market that changes
    knows_later_prices: bool  # whether the long-run lie was planned with later days in view

    @property
    def days_examined(self) -> list[int] | None:
        """In a market that changes, the days that the verdict's bounds rest on."""
        return self.long_run.days_examined
