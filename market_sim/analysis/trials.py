"""Replications of one EV's strategy, and its gain over another on the same deadlines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.statistics import (
    Interval,
    Z,
    fine_bounds,
    mean_interval,
    rare_cost_interval,
)
from market_sim.deadlines import days_by_kind
from market_sim.ledger import PARTS
from market_sim.market import Market
from market_sim.mechanism.day_ahead import standard_error
from market_sim.model import MarketModel
from market_sim.progress import track
from market_sim.seeds import Seeds
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints


@dataclass(frozen=True)
class Trial:
    """The studied EV in one run. Money is in $ a day."""

    parts: Floats  # in the order of PARTS
    utility: float
    system_cost: float
    penalty_days: int
    missed_deadlines: int
    bids: dict[str, Floats]
    laws: dict[str, Floats] | None  # of its reports, if they are independent from day to day
    sample_income: dict[str, Floats | None]
    trace: tuple[Ints, Floats, Ints | None]  # days, mean utility, and in run 0 the report counts
    exact: bool
    notes: list[str]

    @property
    def fine(self) -> float:
        return float(-self.parts[PARTS.index("penalty")])

    @property
    def utility_before_fines(self) -> float:
        # Summed afresh, since adding a huge fine back would lose the small digits.
        return float(np.delete(self.parts, PARTS.index("penalty")).sum())


def play(
    market: Market, spec: StrategySpec, days: int, seed: int, replications: Sequence[int]
) -> list[Trial]:
    """Run the market with `spec` as the studied EV's strategy. Deadlines do not depend on it."""
    runs = track(replications, "Replications", len(replications))
    return [_trial(market, spec, days, Seeds(seed, replication)) for replication in runs]


def _trial(market: Market, spec: StrategySpec, days: int, seeds: Seeds) -> Trial:
    ev = market.study
    assert ev is not None
    model = MarketModel._in(market, seeds, spec)
    players = model.evs[ev].players
    laws = {kind: player.report_law() for kind, player in players.items()}
    known = {kind: law for kind, law in laws.items() if law is not None}
    drawn = market.scenario.deadlines.source == "drawn"
    model.advance(days)
    ledger = model.ledger
    marks, utility, counts = ledger.trace()
    return Trial(
        parts=np.array([ledger.mean(part)[ev] for part in PARTS]),
        utility=float(ledger.mean("utility")[ev]),
        system_cost=float(ledger.mean("system_cost")),
        penalty_days=int(ledger.count("fined")[ev]),
        missed_deadlines=int(ledger.count("missed")[ev]),
        bids={kind: player.view.bid for kind, player in players.items()},
        laws=known if drawn and len(known) == len(laws) else None,
        sample_income={kind: each.sample_income(ev) for kind, each in model._clearings.items()},
        trace=(marks, utility[:, 0], counts if seeds.replication == 0 else None),
        exact=all(clearing.plan.exact for clearing in model._clearings.values()),
        notes=model._notes(),
    )


def expected_fine(market: Market, trials: Sequence[Trial], days: int) -> Interval:
    """Bounds on the expected fine in $ a day: proved where possible, and else a 95% interval."""
    rules, first = market.rules, trials[0]
    if market.standard and rules.payments != "full":
        return 0.0, 0.0
    counts = days_by_kind(market.scenario, days)
    if market.standard and first.laws is not None and len({_habit(t) for t in trials}) == 1:
        bounds = [
            fine_bounds(rules, first.bids[kind], first.laws[kind], int(count))
            for kind, count in zip(market.days, counts, strict=True)
        ]
        low, high = np.sum(bounds, axis=0) / days
        return float(low), float(high)
    last_fine = float(rules.penalty(counts.max())) / days if market.standard else 0.0
    return rare_cost_interval(np.array([trial.fine for trial in trials]), last_fine)


def _habit(trial: Trial) -> bytes:
    arrays = [*trial.bids.values(), *(trial.laws or {}).values()]
    return b"".join(array.tobytes() for array in arrays)


@dataclass(frozen=True)
class Gain:
    """In $ a day. The intervals are for the expected gain over this horizon."""

    mean: float
    ci: Interval
    before_fines: float
    before_fines_ci: Interval
    sampling_error: float  # the standard error that sampled outcomes add; 0 when exact


def gain(market: Market, trials: Sequence[Trial], baseline: Sequence[Trial], days: int) -> Gain:
    """What `trials` earn over `baseline`, run by run."""
    if trials is baseline:
        return Gain(0.0, (0.0, 0.0), 0.0, (0.0, 0.0), 0.0)
    pairs = list(zip(trials, baseline, strict=True))
    smooth = np.array([own.utility_before_fines - base.utility_before_fines for own, base in pairs])
    mean = float(smooth.mean() - np.mean([own.fine - base.fine for own, base in pairs]))
    error = _sampling_error(market, trials[0], baseline[0], days)
    low, high = mean_interval(smooth)
    reach = math.hypot((high - low) / 2, Z * error) + 1e-12 * (1 + abs(smooth.mean()))
    low, high = float(smooth.mean() - reach), float(smooth.mean() + reach)
    own, base = (expected_fine(market, each, days) for each in (trials, baseline))
    ci = (min(mean, low - own[1] + base[0]), max(mean, high - own[0] + base[1]))
    return Gain(mean, ci, float(smooth.mean()), (low, high), error)


def _sampling_error(market: Market, trial: Trial, baseline: Trial, days: int) -> float:
    error = 0.0
    for kind, count in zip(market.days, days_by_kind(market.scenario, days), strict=True):
        own, base = trial.sample_income[kind], baseline.sample_income[kind]
        if own is not None and base is not None:
            error += count / days * standard_error(own - base)
    return float(error)
