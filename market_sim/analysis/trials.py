"""Replications of the whole market, with one EV's strategy swapped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from market_sim.analysis import lean_runs
from market_sim.analysis.fines import NARROWED, fines_of
from market_sim.analysis.lean_runs import LeanRun
from market_sim.mechanism.sampling import Income
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.simulation.ledger import PARTS, Ledger
from market_sim.simulation.market import Market
from market_sim.simulation.model import MarketModel
from strategies.player import Player
from strategies.spec import StrategySpec
from strategies.view import Floats, Ints

_PRICE_ROUNDING = 1e-5


@dataclass(frozen=True)
class Trial:
    """The studied EV in one run. Money is in $ a day."""

    spec: StrategySpec
    seeds: Seeds
    parts: Floats  # in the order of PARTS
    utility: float
    system_cost: float
    dispatched: int  # the days behind it: all, or in a large market a sample
    penalty_days: int
    missed_deadlines: int
    narrowed_fines: Floats
    rolled: bool  # whether the strategy drew a random number
    trace: tuple[Ints, Floats, Ints | None]  # days, mean utility, and in run 0 the report counts
    tested_bids: dict[str, Floats]  # in run 0: what the window compared those counts with
    fine_trace: Floats  # the total of fines on each of those days, in $
    window_uses: Floats | None = None  # in run 0, of a rolling window: those days × kinds
    bids: dict[str, Floats] = field(default_factory=dict)  # the first ones
    laws: dict[str, Floats] | None = None  # deadlines × reports, if days are alike and independent
    exact: bool = True
    solver_gap: float = 0.0
    notes: list[str] = field(default_factory=list)
    # In the first run only: by kind of day, on one day or, if bids change, on a few.
    sample_incomes: list[dict[str, Income | None]] = field(default_factory=list)
    daily_income: Floats | None = None  # in a daily market: each day's payments and energy
    daily_cost: Floats | None = None  # and the system's cost
    follows_plans: bool = False  # whether it asked about a plan that changes
    bid_changes: bool = False  # whether a later bid can differ from the first

    @property
    def fine(self) -> float:
        return float(-self.parts[PARTS.index("penalty")])

    @property
    def late_cost(self) -> float:
        return float(0.0 - self.parts[PARTS.index("missed_deadline")])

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


def rolled(market: Market, kind: str, seeds: Seeds, rng: np.random.Generator) -> bool:
    """Whether the studied EV's strategy has used its generator."""
    assert market.study is not None
    fresh = np.random.default_rng(seeds.strategy(market.study, list(market.days).index(kind)))
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return bool(spawned) or rng.bit_generator.state != fresh.bit_generator.state


def price_rounding(market: Market) -> float:
    """In $ a day. A rule that declares little may pay by prices, which are rougher than costs."""
    problems = market.problems
    if market.declared.fixes_payments or problems[0].stepped:
        return 0.0
    prices = np.abs(
        [[*p.costs.generator_price, p.weather.costs.reserve_price.min()] for p in problems]
    )
    dearest = prices[np.isfinite(prices)].max(initial=0.0)
    return float(_PRICE_ROUNDING * dearest * problems[0].batteries["capacity"][market.study])


class _WholeRun:
    """Every EV's every day, in the Mesa model."""

    def __init__(self, market: Market, seeds: Seeds, spec: StrategySpec, days: int) -> None:
        assert market.study is not None
        model = MarketModel.within(market, seeds, spec)
        self.players, self.clearings = model.evs[market.study].players, model.clearings
        self.ledger, self.notes, self.dispatched = model.ledger, model.notes, days
        self.play = partial(model.advance, days)


def _trial(market: Market, spec: StrategySpec, days: int, seeds: Seeds, first: bool) -> Trial:
    ev = market.study
    assert ev is not None
    run = (LeanRun if lean_runs.suits(market, spec, days) else _WholeRun)(market, seeds, spec, days)
    laws = known_laws(market, seeds, run.players)
    run.play()
    plans = [clearing.plan for clearing in run.clearings.values()]
    bids = {kind: player.view.bid for kind, player in run.players.items()}
    incomes = {kind: each.sample_income(ev) for kind, each in run.clearings.items() if first}
    return replace(
        trial_of(market, spec, seeds, run.ledger, run.players, bids),
        dispatched=run.dispatched,
        bids=bids,
        laws=laws,
        sample_incomes=[incomes],
        exact=all(plan.exact for plan in plans),
        solver_gap=max(plan.bracket.high - plan.bracket.low for plan in plans),
        notes=run.notes(),
    )


def _any_rolled(market: Market, seeds: Seeds, players: Mapping[str, Player]) -> bool:
    return any(rolled(market, kind, seeds, each.view.rng) for kind, each in players.items())


def known_laws(
    market: Market, seeds: Seeds, players: Mapping[str, Player]
) -> dict[str, Floats] | None:
    """The report laws of players that have started, and not yet played a day."""
    # A law that was drawn by lot holds for this run alone.
    steady = market.scenario.deadlines.source == "drawn" and not _any_rolled(market, seeds, players)
    laws = {kind: player.report_law() for kind, player in players.items()}
    known = {kind: law for kind, law in laws.items() if law is not None}
    return known if steady and len(known) == len(laws) else None


def trial_of(
    market: Market,
    spec: StrategySpec,
    seeds: Seeds,
    ledger: Ledger,
    players: Mapping[str, Player],
    tested_bids: dict[str, Floats],
) -> Trial:
    """What the ledger tells of a run. The caller adds what it knows of the bids and the plans."""
    (own,), days = ledger.watched, ledger.days
    marks, utility, counts = ledger.trace()
    return Trial(
        spec=spec,
        seeds=seeds,
        parts=np.array([ledger.mean(part)[own] for part in PARTS]),
        utility=float(ledger.mean("utility")[own]),
        system_cost=float(ledger.mean("system_cost")),
        dispatched=days,
        penalty_days=int(ledger.count("fined")[own]),
        missed_deadlines=int(ledger.count("missed")[own]),
        narrowed_fines=_narrowed_fines(market, list(tested_bids.values()), counts) / days,
        rolled=_any_rolled(market, seeds, players),
        trace=(marks, utility[:, 0], counts if seeds.replication == 0 else None),
        tested_bids=tested_bids if seeds.replication == 0 else {},
        fine_trace=ledger.fine_trace(),
        window_uses=ledger.use_trace() if seeds.replication == 0 else None,
    )


def _narrowed_fines(market: Market, bids: Sequence[Floats], counts: Ints) -> Floats:
    """From the counts at the ledger's checkpoints, which is near enough to size an allowance."""
    total, fines = np.zeros(len(NARROWED)), fines_of(market)
    for kind, bid in enumerate(() if fines.never else bids):
        day = counts[:, kind].sum(axis=1)
        new = np.diff(day, prepend=0) > 0
        if new.any():
            total += fines.narrowed(bid if bid.ndim == 1 else bid[new], counts[new, kind], day[new])
    return total
