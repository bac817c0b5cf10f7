"""Puts the parts of an audit together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeVar

import numpy as np

from market_sim.analysis.audit.budget import Budget, budget
from market_sim.analysis.audit.efficiency import Efficiency, efficiency
from market_sim.analysis.audit.findings import TypeVerdict
from market_sim.analysis.audit.finite_horizon import gain as finite_horizon
from market_sim.analysis.audit.finite_horizon.by_length import horizon_gains, split
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.learning import learn as learn_under_each_rule
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.long_run import verdict as long_run
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.rationality import rationality
from market_sim.analysis.audit.result import Audit
from market_sim.dispatch import Solver, optimal_plan
from market_sim.mechanism import SettlementRule
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_SEED, whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.runtime.workers import one_thread
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.simulation.deadlines import DEFAULT_DAYS
from market_sim.simulation.market import ev_index
from strategies.spec import StrategySpec

MAX_DAYS = 100_000
MAX_HORIZONS = 50
EFFORT = (0.01, 100)
_LONGEST_AUTO = 1000


def audit(
    scenario: ScenarioSource = "paper",
    *,
    ev: int = 1,
    days: int | None = None,
    seed: int = 0,
    each_type: bool = False,
    horizons: Iterable[int] | Literal["auto"] = (),
    learn: bool = False,
    effort: float = 1.0,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Audit:
    """Search for EV `ev`'s best lie, in the long run and over `days`. EVs count from 1.

    The others keep their strategies. `each_type` adds the long-run verdict for every type of EV.
    `horizons` adds the gain over each of these lengths under each window; "auto" picks some in a
    small market and none in a large one. `learn` adds what two learning EVs converge to. `effort`
    scales the searches and the number of runs.
    """
    scenario = load_scenario(scenario)
    study, seed = ev_index(scenario, ev), whole("seed", seed, 0, MAX_SEED)
    days = whole("days", DEFAULT_DAYS if days is None else days, 1, MAX_DAYS)
    auto = isinstance(horizons, str) and horizons == "auto"
    lengths = [] if auto else _lengths(horizons)
    if (
        isinstance(effort, bool)
        or not isinstance(effort, Real)
        or not EFFORT[0] <= effort <= EFFORT[1]
    ):
        raise InputError(f"effort = {effort!r}: use a number from {EFFORT[0]} to {EFFORT[1]}")
    # Named outright, the built-in solver is still the one that the proofs are about.
    solver = None if solver is optimal_plan else solver
    play = partial(
        _payoffs, scenario, seed=seed, effort=float(effort), solver=solver, settlement=settlement
    )
    with one_thread():
        payoffs = play(study)
        games = {kind: each.game for kind, each in payoffs.items()}
        found, parts, lies = _long_run(scenario, payoffs)
        counts = split(scenario, days)
        finite = {
            kind: finite_horizon.finite_horizon(payoffs[kind], count, lies[kind], parts[kind])
            for kind, count in counts.items()
        }
        shares = [count / days for count in counts.values()]
        if auto and days <= _LONGEST_AUTO and all(game.small for game in games.values()):
            lengths = _lengths(max(1, n) for n in (days // 12, days // 4, days, 3 * days))
        first = games[max(counts, key=lambda kind: counts[kind])]
        learned, stages = learn_under_each_rule(first, max(counts.values())) if learn else ([], [])
        types = _types(scenario, study) if each_type else []
        result = Audit(
            scenario=scenario,
            ev=study + 1,
            days=days,
            seed=seed,
            effort=float(effort),
            long_run=found,
            finite_horizon=(
                finite_horizon.over_calendar(finite) if scenario.calendar else finite[first.kind]
            ),
            individual_rationality=rationality(payoffs, counts),
            efficiency=_weighted(
                [efficiency(games[kind], count) for kind, count in counts.items()], shares
            ),
            budget=_weighted(
                [budget(games[kind], count) for kind, count in counts.items()], shares
            ),
            types=[
                TypeVerdict(
                    member + 1,
                    scenario.evs[member].name,
                    count,
                    found if member == study else _long_run(scenario, play(member))[0],
                )
                for member, count in track(types, "Types of EV", len(types))
            ],
            horizons=list(horizon_gains(scenario, payoffs, lies, lengths))
            if first.rideable
            else [],
            learning=learned,
            notes=_notes(scenario, games, asked=bool(lengths) and not auto, learn=learn),
            rule=first.market.rule.name,
            declared=first.market.declared,
            on_trust=not (is_ours(first.market.rule) and is_ours(first.rules.window)),
            samples=max(game.plan.samples or 0 for game in games.values()),
            _bids=[
                row for kind in games for row in _bid_rows(kind, games[kind], lies[kind], finite)
            ],
            _stages=stages,
        )
    return result._made_with(solver=solver, settlement=settlement)


Figures = TypeVar("Figures", Efficiency, Budget)


def _weighted(parts: Sequence[Figures], shares: Sequence[float]) -> Figures:
    """The mean over the kinds of day. Interval ends add as they are, which errs wide."""
    means: dict[str, Any] = {}
    for key in (field.name for field in fields(parts[0])):
        values = [getattr(part, key) for part in parts]
        mean = sum(share * np.array(value) for share, value in zip(shares, values, strict=True))
        mean = min(values) if key == "evs_priced" else np.asarray(mean).tolist()
        means[key] = tuple(mean) if isinstance(mean, list) else mean
    return replace(parts[0], **means)


def _lengths(horizons: Any) -> list[int]:
    if isinstance(horizons, str) or not isinstance(horizons, Iterable):
        raise InputError(f'horizons = {horizons!r}: give a list of numbers of days, or "auto"')
    lengths = sorted({whole("horizon", each, 1, MAX_DAYS) for each in horizons})
    if len(lengths) > MAX_HORIZONS:
        raise InputError(f"{len(lengths)} horizons is past the limit of {MAX_HORIZONS}; give fewer")
    return lengths


def _payoffs(scenario: Scenario, ev: int, **options: Any) -> dict[str, Payoffs]:
    return {
        kind: Payoffs(Game(scenario.on(kind), ev, kind_number=number, **options))
        for number, kind in enumerate(scenario.day_shares)
    }


def _long_run(
    scenario: Scenario, payoffs: Mapping[str, Payoffs]
) -> tuple[long_run.LongRun, dict[str, long_run.LongRun], dict[str, Lie]]:
    parts, lies = {}, {}
    for kind, each in payoffs.items():
        parts[kind], lies[kind] = long_run.long_run(each)
    whole_calendar = long_run.over_calendar(parts, scenario.day_shares)
    return whole_calendar if scenario.calendar else parts[kind], parts, lies


def _types(scenario: Scenario, study: int) -> list[tuple[int, int]]:
    """One EV of each type, with the number like it: same battery, habits and strategy."""
    fleets = [scenario.on(kind).fleet for kind in scenario.day_shares]
    types: dict[str, list[int]] = {}
    start = 0
    for entries in zip(*fleets, strict=True):
        key = repr([{**dict(entry), "name": None, "count": None} for entry in entries])
        types.setdefault(key, []).extend(range(start, start + entries[0].count))
        start += entries[0].count
    return [(study if study in evs else evs[0], len(evs)) for evs in types.values() if evs]


def _bid_rows(
    kind: str, game: Game, lasting: Lie, finite: Mapping[str, finite_horizon.FiniteHorizon]
) -> list[dict[str, Any]]:
    spec = StrategySpec.of(finite[kind].strategy if kind in finite else "truthful")
    short = game.market.players(game.kind, Seeds(game.seed), spec)[game.ev].bid()
    return [
        {
            "day_type": kind,
            "deadline": deadline,
            "truth": float(game.truth[deadline]),
            "long_run_bid": float(lasting.bid[deadline]),
            "long_run_report": int(lasting.reports[deadline]),
            "finite_horizon_bid": float(short[deadline]),
        }
        for deadline in range(len(short))
    ]


def _notes(scenario: Scenario, games: Mapping[str, Game], *, asked: bool, learn: bool) -> list[str]:
    first = next(iter(games.values()))
    cases = {
        "The recorded deadlines were not used: the audit draws them from each EV's distribution. "
        "Use run or compare to replay the record.": scenario.deadlines.source == "replay",
        "Some other EV's bid changes from run to run. The long-run verdict is for the bids of the "
        "first run.": not all(game.steady for game in games.values()),
        "The other EVs do not all report independently and as they bid, which the ISO assumes. "
        "Gains allow for that; the optimum and the expected budget do not.": not all(
            game.as_planned for game in games.values()
        ),
        "No gains against the horizon were computed: they need a rule that declares all that "
        "full does.": asked and not first.rideable,
        "The learners played only the commonest kind of day.": learn and len(games) > 1,
    }
    refuted = dict.fromkeys(note for game in games.values() for note in game.market.refuted)
    return [*refuted, *(note for note, applies in cases.items() if applies)]
