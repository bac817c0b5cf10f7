"""Replications of one EV's strategy, and its gain over another on the same deadlines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from market_sim.analysis.statistics import (
    TAIL,
    Interval,
    Z,
    fine_bounds,
    mean_interval,
    rare_cost_interval,
)
from market_sim.mechanism.sampling import Income
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.deadlines import days_by_kind
from market_sim.simulation.ledger import PARTS
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

# With no event seen, this many are still plausible: the top of a Poisson 95% interval.
_UNSEEN = -math.log(TAIL)


@dataclass(frozen=True)
class Trial:
    """The studied EV in one run. Money is in $ a day."""

    parts: Floats  # in the order of PARTS
    utility: float
    system_cost: float
    penalty_days: int
    missed_deadlines: int
    bids: dict[str, Floats]
    laws: dict[str, Floats] | None  # deadlines × reports, if days are alike and independent
    sample_income: dict[str, Income | None]  # in the first run of a batch only
    trace: tuple[Ints, Floats, Ints | None]  # days, mean utility, and in run 0 the report counts
    exact: bool
    notes: list[str]

    @property
    def fine(self) -> float:
        return float(-self.parts[PARTS.index("penalty")])

    @property
    def lateness(self) -> float:
        return float(-self.parts[PARTS.index("missed_deadline")])

    @property
    def utility_before_fines(self) -> float:
        # Summed afresh, since adding a huge fine back would lose the small digits.
        return float(np.delete(self.parts, PARTS.index("penalty")).sum())


def play(
    market: Market, spec: StrategySpec, days: int, seed: int, replications: Sequence[int]
) -> list[Trial]:
    """Run the market with `spec` as the studied EV's strategy. Deadlines do not depend on it."""
    runs = track(replications, "Replications", len(replications))
    return [_trial(market, spec, days, Seeds(seed, run), run == replications[0]) for run in runs]


def _trial(market: Market, spec: StrategySpec, days: int, seeds: Seeds, first: bool) -> Trial:
    ev = market.study
    assert ev is not None
    model = MarketModel.within(market, seeds, spec)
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
        sample_income={
            kind: each.sample_income(ev) for kind, each in model.clearings.items() if first
        },
        trace=(marks, utility[:, 0], counts if seeds.replication == 0 else None),
        exact=all(clearing.plan.exact for clearing in model.clearings.values()),
        notes=model.notes(),
    )


def expected_fine(market: Market, trials: Sequence[Trial], days: int) -> Interval:
    """Bounds on the expected fine in $ a day: proved where possible, and else a 95% interval."""
    rules, first = market.rules, trials[0]
    if market.declares("never_fines"):
        return 0.0, 0.0
    counts = days_by_kind(market.scenario, days)
    scheduled = market.declares("fines_by_schedule")
    if scheduled and rules.window.compares_counts and (laws := _known_laws(trials)) is not None:
        bounds = [
            fine_bounds(
                rules, first.bids[kind], market.truths[kind][market.study] @ laws[kind], int(count)
            )
            for kind, count in zip(market.days, counts, strict=True)
        ]
        low, high = np.sum(bounds, axis=0) / days
        return float(low), float(high)
    last_fine = float(rules.penalty(counts.max())) / days if scheduled else 0.0
    return rare_cost_interval(np.array([trial.fine for trial in trials]), last_fine)


def _known_laws(trials: Sequence[Trial]) -> dict[str, Floats] | None:
    return trials[0].laws if len({_habit(trial) for trial in trials}) == 1 else None


def _missed_share(market: Market, trials: Sequence[Trial], days: int) -> float | None:
    """The exact chance of a missed deadline, if the strategy declares how it reports."""
    if (laws := _known_laws(trials)) is None:
        return None
    late = [market.truths[k][market.study] @ np.triu(laws[k], 1).sum(axis=1) for k in market.days]
    return float(days_by_kind(market.scenario, days) @ late / days)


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
    # Missed deadlines can be rare and dear too. Use their exact cost, or allow for a few unseen.
    steady, miss = smooth, market.rules.missed_deadline_cost
    unseen = _UNSEEN * (miss + _full_battery(market)) / (days * len(trials))
    shares = [_missed_share(market, each, days) for each in (trials, baseline)]
    if shares[0] is not None and shares[1] is not None:
        seen = np.array([own.lateness - base.lateness for own, base in pairs])
        steady = smooth + seen - miss * (shares[0] - shares[1])
        unseen = _full_battery(market) * min(shares[0], _UNSEEN / (days * len(trials)))
    low, high = mean_interval(steady)
    reach = math.hypot((high - low) / 2, Z * error) + 1e-12 * (1 + abs(steady.mean()))
    low = float(min(smooth.mean(), steady.mean() - reach - unseen))
    high = float(max(smooth.mean(), steady.mean() + reach))
    own, base = (expected_fine(market, each, days) for each in (trials, baseline))
    ci = (min(mean, low - own[1] + base[0]), max(mean, high - own[0] + base[1]))
    return Gain(mean, ci, float(smooth.mean()), (low, high), error)


def _full_battery(market: Market) -> float:
    """The most energy value that a missed deadline can forfeit."""
    batteries = next(iter(market.auctions.values())).problem.batteries
    return float(market.rules.energy_value * batteries["capacity"][market.study])


def _sampling_error(market: Market, trial: Trial, baseline: Trial, days: int) -> float:
    error = 0.0
    for kind, count in zip(market.days, days_by_kind(market.scenario, days), strict=True):
        own, base = trial.sample_income[kind], baseline.sample_income[kind]
        if own is not None and base is not None:
            error += count / days * max(own.errors_against(base))
    return float(error)
