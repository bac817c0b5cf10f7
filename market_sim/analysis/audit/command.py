"""Puts the parts of an audit together."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from market_sim.analysis.audit.changing.study import ChangingStudy, TriedLie
from market_sim.analysis.audit.coalition import Coalition, Members, best_joint_lie, members_of
from market_sim.analysis.audit.findings import TypeVerdict
from market_sim.analysis.audit.finite_horizon.by_length import HorizonGain, horizon_gains
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.learning import Learned, Row
from market_sim.analysis.audit.learning import learn as learn_under_each_rule
from market_sim.analysis.audit.regret import Regret, regret
from market_sim.analysis.audit.result import Audit
from market_sim.analysis.audit.study import MAX_DAYS, Study
from market_sim.dispatch import Solver
from market_sim.mechanism import SettlementRule
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import whole
from market_sim.runtime.progress import track
from market_sim.runtime.seeds import Seeds
from market_sim.runtime.workers import one_thread
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.scenario import require_fixed
from market_sim.simulation.market import ev_index
from strategies.rebidding import price_span
from strategies.spec import StrategySpec

MAX_HORIZONS = 50
_NO_HORIZONS = (
    "No gains against the horizon were computed: they need a rule that declares all that full does."
)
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
    coalition: Members | None = None,
    effort: float = 1.0,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Audit:
    """Search for one EV's best lie, in the long run and over one contract, and give a verdict.

    The other EVs keep their strategies. If prices or bids change, the long run is the contract's
    days over and over, and `horizons`, `learn` and `coalition` are refused.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        ev: The EV under study, counted from 1.
        days: The length of the contract. The default is 365, or all of a daily series.
        seed: Fixes every random draw. The same seed gives the same numbers.
        each_type: If true, also give the long-run verdict for every type of EV.
        horizons: Lengths of contract in days. The gain over each is found under each window.
            `"auto"` picks some in a small market and none in a large one.
        learn: If true, also show what two learning EVs end up doing.
        coalition: EVs that share their income, whose best joint lie is also sought. Give them as
            `[1, 2]`, as `"1-20"` or by the name of a fleet entry.
        effort: Scales the searches and the number of runs. Below 1 is quicker and less sure.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.
        settlement: A function from the facts to `Payments`, in place of the scenario's payment
            rule.

    Returns:
        The verdict, the best lies found with their gains in $ a day, and what honesty earns.
    """
    scenario = load_scenario(scenario)
    auto = isinstance(horizons, str) and horizons == "auto"
    lengths = [] if auto else _lengths(horizons)
    asked = {"of a coalition": coalition is not None, "with learners": learn}
    for what in (what for what, given in (asked | {"of horizons": lengths}).items() if given):
        require_fixed(scenario, f"the audit {what}")
    members = None if coalition is None else members_of(scenario, coalition)
    studied = partial(
        ChangingStudy if scenario.changes else Study,
        scenario,
        days=days,
        seed=seed,
        effort=effort,
        solver=solver,
        settlement=settlement,
    )
    with one_thread():
        study = studied(ev_index(scenario, ev))
        found, finite = study.long_run, study.finite_horizon
        if isinstance(study, Study):
            own = _of_fixed(study, "auto" if auto else lengths, learn, members)
        else:
            own = _of_changing(study)
        types = _types(scenario, study.ev) if each_type else []
        result = Audit(
            scenario=scenario,
            ev=study.ev + 1,
            days=study.days,
            seed=study.seed,
            effort=study.effort,
            long_run=found,
            finite_horizon=finite,
            regret=own.regret.value,
            regret_bracket=own.regret.bracket,
            regret_days=own.regret.days,
            coalition=own.coalition,
            individual_rationality=study.rationality(),
            efficiency=study.efficiency(),
            budget=study.budget(),
            types=[
                TypeVerdict(
                    member + 1,
                    scenario.evs[member].name,
                    count,
                    found if member == study.ev else studied(member).long_run,
                )
                for member, count in track(types, "Types of EV", len(types))
            ],
            horizons=own.horizons,
            learning=own.learning,
            notes=[*study.notes(), *own.notes],
            warnings=study.idle_fines,
            rule=own.game.market.rule.name,
            declared=own.game.declared,
            on_trust=study.on_trust,
            samples=study.samples,
            lies_tried=own.lies_tried,
            knows_later_prices=own.knows_later_prices,
            _bids=own.bids,
            _stages=own.stages,
        )
    return result._made_with(solver=study.solver, settlement=settlement)


@dataclass(frozen=True)
class _Own:
    """The findings that a fixed market and a changing one reach differently, or not at all."""

    game: Game
    regret: Regret
    bids: list[Row]
    notes: list[str] = field(default_factory=list)
    coalition: Coalition | None = None
    horizons: list[HorizonGain] = field(default_factory=list)
    learning: list[Learned] = field(default_factory=list)
    stages: list[Row] = field(default_factory=list)
    lies_tried: list[TriedLie] = field(default_factory=list)
    knows_later_prices: bool = False


def _of_fixed(
    study: Study, horizons: list[int] | Literal["auto"], learn: bool, members: list[int] | None
) -> _Own:
    days, lengths = study.days, [] if horizons == "auto" else horizons
    small = days <= _LONGEST_AUTO and all(game.small for game in study.games.values())
    if horizons == "auto" and small:
        lengths = _lengths(max(1, n) for n in (days // 12, days // 4, days, 3 * days))
    first, notes = study.games[study.commonest], list[str]()
    if lengths and not first.declared.pays_as_in_paper:
        lengths = []
        notes += [] if horizons == "auto" else [_NO_HORIZONS]
    if learn and len(study.games) > 1:
        notes.append("The learners played only the commonest kind of day.")
    contract = study.counts[study.commonest]
    learned, stages = learn_under_each_rule(first, contract) if learn else ([], [])
    return _Own(
        game=first,
        regret=regret(study),
        bids=[row for kind in study.games for row in _bid_rows(study, kind)],
        notes=notes,
        coalition=best_joint_lie(study, members) if members else None,
        horizons=list(horizon_gains(study.scenario, study.payoffs, study.lies, lengths)),
        learning=learned,
        stages=stages,
    )


def _of_changing(study: ChangingStudy) -> _Own:
    scenario, examined = study.scenario, set(study.examined.examined)
    deadlines = np.arange(scenario.periods + 1)
    rows: list[Row] = [
        {"day": day}
        | ({"date": date} if (date := scenario.daily and scenario.daily.date(day)) else {})
        | {"day_type": scenario.kind_of(day), "examined": day in examined}
        | {"price_span": price_span(study.market.on(day).grid)}
        | {"true_mean_deadline": float(lie.truth @ deadlines)}
        | {"bid_mean_deadline": float(lie.bid @ deadlines), "missed_share": lie.missed}
        for day, lie in sorted(study.plan.items())
    ]
    return _Own(
        game=study.game,
        regret=study.regret(),
        bids=rows,
        lies_tried=study.lies_tried,
        knows_later_prices=study.knows_later_prices,
    )


def _lengths(horizons: object) -> list[int]:
    if isinstance(horizons, str) or not isinstance(horizons, Iterable):
        raise InputError(f'horizons = {horizons!r}: give a list of numbers of days, or "auto"')
    lengths = sorted({whole("horizon", each, 1, MAX_DAYS) for each in horizons})
    if len(lengths) > MAX_HORIZONS:
        raise InputError(f"{len(lengths)} horizons is past the limit of {MAX_HORIZONS}; give fewer")
    return lengths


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


def _bid_rows(study: Study, kind: str) -> list[Row]:
    game, long_run_lie, finite = study.games[kind], study.lies[kind], study.finite_by_kind
    spec = StrategySpec.of(finite[kind].strategy if kind in finite else "truthful")
    short = game.market.players(game.kind, Seeds(game.seed), spec)[game.ev].bid()
    return [
        {
            "day_type": kind,
            "deadline": deadline,
            "truth": float(game.truth[deadline]),
            "long_run_bid": float(long_run_lie.bid[deadline]),
            "long_run_report": int(long_run_lie.reports[deadline]),
            "finite_horizon_bid": float(short[deadline]),
        }
        for deadline in range(len(short))
    ]
