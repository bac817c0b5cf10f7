"""Plays each kind of day to its end, and puts the results together."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from market_sim.analysis.audit.finite_horizon.by_length import split
from market_sim.analysis.audit.game import optimum
from market_sim.analysis.audit.study import MAX_DAYS, checked_effort
from market_sim.analysis.checks.warnings import plugin_warnings
from market_sim.analysis.equilibrium.responses import Responder, identity
from market_sim.analysis.equilibrium.result import Equilibrium, Rest, Seat, Step
from market_sim.analysis.equilibrium.turns import Profile, Switch, Turns
from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.lean_runs import is_large
from market_sim.analysis.statistics import Estimate, weighted_means
from market_sim.dispatch import Problem, Solver, optimal_plan
from market_sim.mechanism import SettlementRule
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_SEED, whole
from market_sim.runtime.progress import announce, track
from market_sim.runtime.workers import one_thread
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.fleet import types_of, with_strategies
from market_sim.scenario.scenario import require_fixed
from market_sim.simulation.deadlines import DEFAULT_DAYS
from market_sim.simulation.market import ev_index
from strategies.base import Strategy
from strategies.spec import StrategyLike, StrategySpec

MAX_TURNS = 100_000
MAX_TYPES = 1000
TOLERANCE = 1e-6

_LEAST_TURNS = 60
_MANY_TYPES = 10
_REPLAYED = (
    "The recorded deadlines were not used: they are drawn from each EV's distribution. Use run or "
    "compare to replay the record."
)
_SAMPLED = (
    "In this large market, a simulated run may dispatch only a sample of its days. The intervals "
    "include that error."
)
_CORRELATED = (
    "The optimum is for independent deadlines, as the ISO assumes. These are correlated, so even "
    "truthful EVs may cost more."
)


def equilibrium(
    scenario: ScenarioSource = "paper",
    strategies: Iterable[StrategyLike] | StrategyLike | None = None,
    *,
    days: int | None = None,
    seed: int = 0,
    turns: int | None = None,
    tolerance: float = TOLERANCE,
    effort: float = 1.0,
    solver: Solver | None = None,
    settlement: SettlementRule | None = None,
) -> Equilibrium:
    """Let the EVs take turns at a best response, until none gains by changing its strategy.

    Play starts from the scenario's strategies. A market whose prices or bids change is refused.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        strategies: The strategies among which every EV chooses, given as for `compare`. The default
            is the audit's whole search.
        days: The length of the contract over which an EV weighs its choices. The default is 365
            with `strategies`, and otherwise the long run.
        seed: Fixes every random draw. The same seed gives the same numbers.
        turns: The most turns to play. The default is 60, or four for each type of EV if that is
            more.
        tolerance: An EV switches only for a gain above this, in $ a day, that chance cannot
            explain.
        effort: Scales the searches and the number of runs. Below 1 is quicker and less sure.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.
        settlement: A function from the facts to `Payments`, in place of the scenario's payment
            rule.

    Returns:
        How play ended, who plays what, and the system cost in $ a day along the way.
    """
    scenario = load_scenario(scenario)
    require_fixed(scenario, "equilibrium")
    ev_index(scenario, 1)
    menu = _menu(strategies)
    if days is not None or menu is not None:
        days = whole("days", DEFAULT_DAYS if days is None else days, 1, MAX_DAYS)
    if (
        isinstance(tolerance, bool)
        or not isinstance(tolerance, Real)
        or not 0 <= float(tolerance) < math.inf
    ):
        raise InputError(f"tolerance = {tolerance!r}: use a number from 0 up, in $ a day")
    turns = None if turns is None else whole("turns", turns, 1, MAX_TURNS)
    seed, effort = whole("seed", seed, 0, MAX_SEED), checked_effort(effort)
    solver = None if solver is optimal_plan else solver
    responder = Responder(menu, days, seed, effort, float(tolerance), solver, settlement)
    lengths: Mapping[str, int | None] = dict.fromkeys(scenario.day_shares)
    shares = scenario.day_shares
    if days is not None:
        lengths = counts = split(scenario, days)
        shares = {kind: count / days for kind, count in counts.items()}
    with one_thread():
        parts = {
            kind: _played(scenario.on(kind), replace(responder, days=length), turns)
            for kind, length in lengths.items()
        }
    rest = _over_calendar(parts, shares) if scenario.calendar else next(iter(parts.values()))
    return Equilibrium(
        **vars(rest),
        scenario=scenario,
        menu=None if menu is None else [spec.label for spec in menu],
        days=days,
        seed=seed,
        turns=turns,
        tolerance=float(tolerance),
        effort=effort,
        notes=idle_fines(scenario, days or DEFAULT_DAYS, settlement)
        + plugin_warnings(scenario, menu or (), solver, settlement)
        + [_REPLAYED] * (scenario.deadlines.source == "replay")
        + [_CORRELATED] * bool(scenario.deadlines.correlation)
        + [_SAMPLED] * is_large(scenario),
    )._made_with(menu or (), solver=solver, settlement=settlement)


def _menu(strategies: Iterable[StrategyLike] | StrategyLike | None) -> list[StrategySpec] | None:
    if strategies is None:
        return None
    if isinstance(strategies, str | dict | Strategy | type):
        strategies = [strategies]
    menu = list({identity(spec): spec for spec in map(StrategySpec.of, strategies)}.values())
    if not menu:
        raise InputError("strategies is empty; name some, or leave it out for the audit's search")
    labels = [spec.label for spec in menu]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"two different strategies are called {label!r}; rename one")
    return menu


def _played(day: Scenario, responder: Responder, budget: int | None) -> Rest:
    """One kind of day, for at most `budget` turns."""
    types = types_of(day)
    firsts = sorted(set(types))
    if len(firsts) > MAX_TYPES:
        raise InputError(
            f"{len(firsts):,} types of EV are past the limit of {MAX_TYPES:,}, since each needs "
            "best responses of its own. Pool like EVs into entries with a count"
        )
    if len(firsts) > _MANY_TYPES:
        announce(f"Each round has {len(firsts):,} best responses to find; this can take minutes.")
    responder.check(day, firsts)

    def under(profile: Profile) -> Scenario:
        return with_strategies(day, dict(enumerate(profile)))

    start = tuple(ev.strategy for ev in day.evs)
    turns = Turns(types, start, lambda profile, ev: responder.best_response(under(profile), ev))
    outcome = turns.play(budget or max(_LEAST_TURNS, 4 * len(firsts)))
    final = [turns.response(ev) for ev in track(range(len(types)), "Regrets", len(types))]
    path = _path(start, turns.switches, lambda profile: responder.system_cost(under(profile)))
    evs = [
        Seat(name, spec.label, max(best.gain.mean, 0.0), best.strategy.label)
        if best.gain.mean > 0
        else Seat(name, spec.label, 0.0, spec.label)
        for name, spec, best in zip(day.ev_names, turns.profile, final, strict=True)
    ]
    best_cost = _optimum(day)
    return Rest(
        converged=outcome == "converged",
        outcome=outcome,
        cycle_length=turns.cycle,
        regret=max(ev.regret for ev in evs),
        regret_bracket=(
            max(0.0, *(best.gain.low for best in final)),
            max(0.0, *(best.ceiling for best in final)),
        ),
        system_cost=path[-1].system_cost,
        system_cost_ci=path[-1].system_cost_ci,
        optimal_cost=best_cost.mean,
        optimal_cost_ci=best_cost.ci,
        cost_without_evs=_optimum(day.model_copy(update={"fleet": ()})).mean,
        switches=len(turns.switches),
        responses=turns.worked_out,
        evs=evs,
        path=path,
        day_type=None,
        day_types={},
    )


def _path(
    start: Profile, switches: list[Switch], cost: Callable[[Profile], Estimate]
) -> list[Step]:
    first = cost(start)
    path = [Step(0, None, 0, None, None, first.mean, first.ci)]
    for switch in track(switches, "Costs", len(switches)):
        move = (switch.evs[0] + 1, len(switch.evs), switch.response.strategy.label)
        after = cost(switch.profile)
        path.append(Step(len(path), *move, switch.response.gain.mean, after.mean, after.ci))
    return path


def _optimum(day: Scenario) -> Estimate:
    """q* for the true distributions."""
    truths = np.array([ev.distribution for ev in day.evs]).reshape(-1, day.periods + 1)
    return optimum(Problem.of(day), truths)


def _over_calendar(parts: Mapping[str, Rest], shares: Mapping[str, float]) -> Rest:
    """Each kind of day has its own bids and window, so it is a game of its own."""
    # A rare kind of day on which EVs lie must not hide behind a common one on which none do.
    kind = max(parts, key=lambda k: (not parts[k].converged, parts[k].switches > 0, shares[k]))
    regrets = np.dot(
        [shares[k] for k in parts], [[ev.regret for ev in p.evs] for p in parts.values()]
    ).tolist()
    lows, highs = np.transpose(
        [np.multiply(shares[k], p.regret_bracket) for k, p in parts.items()]
    ).tolist()
    keys = ("system_cost", "system_cost_ci", "optimal_cost", "optimal_cost_ci", "cost_without_evs")
    return replace(
        parts[kind],
        **weighted_means(parts, shares, *keys),
        regret=max(regrets),
        regret_bracket=(max(lows), sum(highs)),
        switches=sum(part.switches for part in parts.values()),
        responses=sum(part.responses for part in parts.values()),
        evs=[replace(ev, regret=own) for ev, own in zip(parts[kind].evs, regrets, strict=True)],
        day_type=kind,
        day_types=dict(parts),
    )
