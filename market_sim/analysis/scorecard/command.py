"""Audits one EV under each rule."""

import time
from collections.abc import Iterable
from typing import Any

from market_sim.analysis.audit.changing.study import ChangingStudy
from market_sim.analysis.audit.sentences import lie_in_words
from market_sim.analysis.audit.study import Study, checked_effort
from market_sim.analysis.scorecard.duration import expected_duration
from market_sim.analysis.scorecard.honest_days import honest_days
from market_sim.analysis.scorecard.result import RuleScore, Scorecard
from market_sim.dispatch import Solver
from market_sim.mechanism.terms import built_in_names
from market_sim.runtime.display import presenter
from market_sim.runtime.errors import InputError, SolverError
from market_sim.runtime.progress import announce, track
from market_sim.runtime.workers import one_thread
from market_sim.scenario import Scenario, ScenarioSource, load_scenario
from market_sim.scenario.choices import RULE, RuleSpec
from market_sim.simulation.market import ev_index
from strategies.registry import of_plugins
from strategies.words import counted

MAX_RULES = 50


def scorecard(
    scenario: ScenarioSource = "paper",
    rules: Iterable[Any] | Any = None,
    *,
    ev: int = 1,
    days: int | None = None,
    seed: int = 0,
    effort: float = 1.0,
    solver: Solver | None = None,
) -> Scorecard:
    """Audit one EV under several payment rules, and set the rules side by side.

    Args:
        scenario: The market: a `Scenario`, the path of a scenario file, or a bundled name.
        rules: One rule or several. Each is a name, a table, a `PaymentRule` or its class. The
            default is all that are built in, those of loaded plugins, and the scenario's own.
        ev: The EV under study, counted from 1.
        days: The length of the contract. The default is 365, or all of a daily series.
        seed: Fixes every random draw. The same seed gives the same numbers.
        effort: Scales the searches and the number of runs. Below 1 is quicker and less sure.
        solver: A function `solver(problem, bids)` that returns a `Plan`, in place of the built-in
            `optimal_plan`.

    Returns:
        For each rule, its verdict, and in $ a day what lying gains and what honesty earns.
    """
    scenario = load_scenario(scenario)
    index, specs = ev_index(scenario, ev), rule_specs(scenario, rules)
    markets = [scenario.replace({"mechanism.payments": spec}) for spec in specs]
    scores, notes, refusals = [], [], []
    study: Any = None
    studied = ChangingStudy if scenario.changes else Study
    duration = expected_duration(scenario, len(specs), checked_effort(effort))
    announce(
        f"Judging {counted(len(specs), 'rule')} should take {duration}. "
        "For less, choose some with --rule, or lower --effort."
    )
    start = time.monotonic()
    with one_thread():
        for spec, market in track(zip(specs, markets, strict=True), "Rules", len(specs)):
            try:
                study = studied(
                    market, index, days=days, seed=seed, effort=effort, solver=solver, like=study
                )
                scores.append(_score(spec.label, study))
                notes += study.notes()
            except SolverError as error:  # one rule's trouble must not cost the others' results
                scores.append(RuleScore(spec.label, "unavailable"))
                notes.append(f"{spec.label} cannot run here: {error}.")
                refusals.append(error)
            found = presenter().rule_text(scores[-1], study.days if study else 0)
            place = f"{len(scores)} of {len(specs)}, after {time.monotonic() - start:.0f} s"
            announce(f"Rule {spec.label} ({place}): {found}.")
    if study is None or len(refusals) == len(specs):
        raise refusals[0]
    return Scorecard(
        scenario=scenario,
        ev=index + 1,
        days=study.days,
        seed=study.seed,
        effort=study.effort,
        samples=study.samples or None,
        rules=scores,
        notes=list(dict.fromkeys(notes)),
    )._made_with(specs, solver=solver)


def rule_specs(scenario: Scenario, rules: Any) -> list[RuleSpec]:
    if rules is None:
        own = of_plugins(RULE, announce)
        rules = [*built_in_names(RULE), *own, scenario.mechanism.payments]
    elif isinstance(rules, str | dict) or not isinstance(rules, Iterable):
        rules = [rules]
    specs: dict[str, RuleSpec] = {}
    for spec in map(RuleSpec.of, rules):
        if specs.setdefault(spec.label, spec).find() is not spec.find():
            raise InputError(f'two rules are named {spec.label!r}; give one another `name = "..."`')
    if not 1 <= len(specs) <= MAX_RULES:
        raise InputError(f"{len(specs)} rules were given; give 1 to {MAX_RULES}")
    return list(specs.values())


def _score(name: str, study: Study | ChangingStudy) -> RuleScore:
    lasting, finite = study.long_run, study.finite_horizon
    income, money, honest = study.rationality(), study.budget(), honest_days(study)
    return RuleScore(
        name=name,
        verdict=lasting.verdict,
        every_horizon=lasting.every_horizon,
        long_run_gain=lasting.gain,
        long_run_gain_bracket=lasting.gain_bracket,
        long_run_lie=lie_in_words(lasting) if lasting.replay else "",
        long_run_strategy=lasting.strategy,
        finite_horizon_gain=finite.gain,
        finite_horizon_gain_ci=finite.gain_ci,
        finite_horizon_strategy=finite.strategy,
        sampling_could_hide=lasting.sampling_could_hide,
        honest_utility=income.utility_after_fines,
        honest_utility_ci=income.utility_after_fines_ci,
        honest_day_sd=honest.sd.mean,
        honest_day_sd_ci=honest.sd.ci,
        worst_day_utility=honest.worst_day,
        worst_day_among=honest.days,
        honest_fined_share=honest.fined_share,
        honest_fined_share_ci=honest.fined_share_ci,
        iso_surplus=money.surplus,
        iso_surplus_ci=money.surplus_ci,
        overload_savings=money.overload_savings,
        days_examined=lasting.days_examined,
        every_day_examined=lasting.every_day_examined,
    )
