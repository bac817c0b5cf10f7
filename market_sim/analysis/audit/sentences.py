"""An audit in plain words, for a reader who has not seen the paper."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from market_sim.analysis.audit.changing.verdict import SURE_BIDS
from market_sim.analysis.audit.findings import Findings
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.audit.replay import Replay
from market_sim.analysis.numbers import (
    ROUNDING,
    at_most,
    dollars_a_day,
    number,
    percent,
    span,
    unclear,
)
from market_sim.runtime.limits import MAX_SAMPLES
from strategies.words import counted

_MOST_NAMED = 4
_NEGLIGIBLE = 1e-6  # $ a day


def sentences(audit: Findings) -> list[str]:
    parts = (_coalition, _types, _verdict, scope, advice, _finite, tried, regret, _honest, _system)
    lines = [line for part in (*parts, learning) for line in part(audit)]
    return [*audit.warnings, *lines, *(note for note in audit.notes if note not in audit.warnings)]


def _coalition(audit: Findings) -> Iterator[str]:
    if (joint := audit.coalition) is None:
        return
    who = f"The coalition of {len(joint.evs):,} EVs" if joint.evs[1:] else "The coalition of one"
    tried = "Every joint choice of report maps was tried"
    if joint.lower_bound:
        left = "but not every bid, nor lies told on only some days"
        tried = f"{tried}, {left}" if joint.exhaustive else "This is a search"
        tried += ", so the gain is a lower bound"
    if joint.replay is None:
        yield f"{who} gains nothing by any joint lie that was found. {tried}."
        return
    share = ""
    if joint.honest_utility > ROUNDING and joint.gain_ci[0] > 0:
        share = f", or {percent(joint.gain / joint.honest_utility)} of its honest income"
    change = joint.system_cost_change
    moves = f"{'falls' if change < 0 else 'rises'} by {number(abs(change))} $/day"
    if unclear(joint.system_cost_change_ci):
        moves = "shows no clear change"
    yield (
        f"{who} gains {dollars_a_day(joint.gain, joint.gain_ci)} in the long run{share}. The "
        f"system's cost {'stays the same' if number(change) == '0' else moves}. {tried}."
    )
    if joint.gain_ci[0] <= 0:
        more = "solver.samples" if audit.samples else "--effort"
        yield f"That gain is within chance, so it is not shown to be real. Raise {more}."
    played = joint.replay
    on = f" on {joint.day_type!r} days" if joint.day_type else ""
    verdict = "which confirms it" if played.agrees else "which does NOT bear it out"
    yield (
        f"Replayed for {played.runs} runs of {played.days} days, it gains "
        f"{dollars_a_day(played.gain, played.gain_ci)}{on}, {verdict}."
    )


def regret(audit: Findings) -> Iterator[str]:
    days = (audit.scenario.on(kind) for kind in audit.scenario.day_shares)
    played = dict.fromkeys(day.evs[audit.ev - 1].strategy.label for day in days)
    if list(played) == ["truthful"]:  # then the regret is the gain
        return
    own = f"Its present strategy, {' and '.join(played)},"
    if math.isnan(audit.regret):
        yield f"{own} differs by day type, so its regret is not measured in a market that changes."
    elif math.isinf(audit.regret):
        yield f"{own} has unbounded regret: its reports stray from its bid, so its fines never end."
    else:
        when = f"over {audit.regret_days:,} days" if audit.regret_days else "in the long run"
        yield f"{own} loses {number(audit.regret)} $/day {when} against the best response found."


def _types(audit: Findings) -> Iterator[str]:
    if len(audit.types) > 1:
        tally = Counter(each.long_run.verdict for each in audit.types)
        counts = ", ".join(
            f"{v} for {tally[v]}" for v in ("violated", "undecided", "holds") if tally[v]
        )
        worst = max(audit.types, key=lambda each: each.long_run.gain)
        most = ""
        if tally["violated"]:
            most = f" EV {worst.ev} ({worst.name}) gains most: {number(worst.long_run.gain)} $/day."
        yield f"Long-run verdicts over the {len(audit.types)} types of EV: {counts}.{most}"


def _verdict(audit: Findings) -> Iterator[str]:
    found, (low, high) = audit.long_run, audit.long_run.gain_bracket
    who = f"EV {audit.ev} ({audit.scenario.ev_names[audit.ev - 1]})"
    sampled = f"{audit.samples:,} sampled outcomes"
    if found.verdict == "holds":
        within = at_most(max(found.tolerance, _NEGLIGIBLE), 1)
        grounds = f"This is proved for the other EVs' present bids, to within {within} $/day"
        if not found.exact:
            grounds = f"This is for the other EVs' present bids, at 95% confidence from {sampled}"
        when = "over a contract of any length" if found.every_horizon else "in the long run"
        if not found.every_day_examined:
            when = "on the days examined"
        yield f"Holds: {when}, {who} cannot gain by lying. {grounds}."
        if found.sampling_could_hide:
            yield (
                f"The sampling could hide a gain of up to {at_most(found.sampling_could_hide)} "
                "$/day, for an EV that knew the sample. More solver.samples shrink that."
            )
        if (extreme := found.extreme_bid_gain) is not None:
            yield (
                "Extreme bids were tried against the payments that run makes. The best "
                f"{'gains' if extreme > 0 else 'loses'} {number(abs(extreme), 2)} $/day."
            )
        if audit.on_trust:
            yield (
                "The proof rests on what your rule or window declares. Sample days bore that out, "
                "but cannot prove it."
            )
        return
    if found.verdict == "violated":
        kind = "exact" if found.exact else f"estimated; at least {number(low)} at 95% confidence"
        mean = ", as a mean over the calendar" if found.day_type else ""
        gain = f"{number(found.gain)} $/day by lying{mean}"
        yield f"Violated: in the long run, {who} gains {gain} ({kind})."
    else:
        top = f"up to {at_most(high, 3)} $/day" if math.isfinite(high) else "of any size"
        yield (
            f"Undecided: no lie of {who} is shown to pay in the long run, but a gain {top} is not "
            f"ruled out. The method was {found.method}."
        )
        if needed := found.samples_needed:
            beyond = f", which is past the limit of {MAX_SAMPLES:,}" * (needed > MAX_SAMPLES)
            yield (
                f"The bounds include the error of {sampled}. About {needed:,} should settle it: "
                f"--set solver.samples={needed}{beyond}."
            )
        elif audit.samples and math.isfinite(high):
            yield f"The bounds include the error of {sampled}, but more would not close the gap."
    if found.verdict == "violated" and found.replay is None:
        yield f"It gains from the sample, and not from the rule: {lie_in_words(found)}"
    if found.replay is not None:
        yield f"The best lie found{_on(found.day_type)}: {lie_in_words(found)}"
        yield _replayed(found.replay, found.verdict == "violated", found.day_type)
    if found.verdict == "violated" and high > found.gain + max(found.tolerance, 0.01 * found.gain):
        top = f"up to {at_most(high, 3)} $/day" if math.isfinite(high) else "more"
        yield f"The best lie of all may gain {top}."


def days_in_words(days: Sequence[int], most: int = 12) -> str:
    """Like "days 1 to 4, 9 and 12". `days` is sorted."""
    runs = [list(run) for _, run in groupby(enumerate(days), key=lambda each: each[1] - each[0])]
    runs = [part for run in runs for part in ([run] if len(run) != 2 else [run[:1], run[1:]])]
    names = [f"{r[0][1]:,}" + f" to {r[-1][1]:,}" * (len(r) > 1) for r in runs[:most]]
    if rest := sum(map(len, runs[most:])):
        names.append(f"{rest:,} more")
    return f"day{'s' * (len(days) > 1)} " + " and ".join(
        filter(None, (", ".join(names[:-1]), names[-1]))
    )


def examined_in_words(days: Sequence[int], total: int) -> str:
    """Which of a changing market's days a verdict rests on."""
    if len(days) == total:
        return f"Every day was examined ({days_in_words(days)})."
    return (
        f"{len(days):,} of the {total:,} days were examined ({days_in_words(days)}). Nothing is "
        "proved about the others, but lies were played on all."
    )


def scope(audit: Findings) -> Iterator[str]:
    if audit.days_examined is not None:
        again = "The long run is these days over and over."
        yield f"{examined_in_words(audit.days_examined, audit.days)} {again}"


def tried(audit: Findings) -> Iterator[str]:
    if audit.knows_later_prices:
        yield (
            "The long-run lie was planned with all the days' prices in view. The lies over one "
            "contract see no later day."
        )
    for lie in audit.lies_tried:
        before = dollars_a_day(lie.gain_before_fines, lie.gain_before_fines_ci)
        fines = f" before fines, and {dollars_a_day(lie.gain, lie.gain_ci)} after"
        yield (
            f"Over the contract, the strategy {lie.strategy['name']} gains {before}"
            f"{fines * (not audit.declared.never_fines)}."
        )


def lie_in_words(found: LongRun) -> str:
    if found.strategy["name"] == "planned":
        return _plan_in_words(found)
    periods = len(found.bid)
    moves: dict[int, list[str]] = {}
    for deadline, report in enumerate([found.absent_report, *found.report_map]):
        if report != deadline:
            moves.setdefault(report, []).append(str(deadline) if deadline else "0 (absent)")
    told = [
        f"{report or '0 (absent)'} when its deadline is {', '.join(days)}"
        for report, days in moves.items()
    ]
    reports = f"reports {'; '.join(told)}" if told else "reports its true deadlines"
    if len(told) > _MOST_NAMED or sum(map(len, moves.values())) > 2 * _MOST_NAMED:
        reports = (
            f"misreports {sum(map(len, moves.values()))} of its {periods + 1} possible deadlines"
        )
    bid = "bids the distribution in the strategy table"
    if not {"bid", "absent"} & set(found.strategy):
        bid = "bids honestly"
    elif found.absent == 1:
        bid = "bids that it never comes"
    elif found.absent == 0 and found.bid[-1] == 1:
        bid = "bids that it always stays all day"
    elif periods <= 8:
        absent = f" and absence {found.absent:.3g}" if "absent" in found.strategy else ""
        bid = f"bids ({', '.join(f'{p:.3g}' for p in found.bid)}){absent}"
    misses = "never misses a deadline"
    if found.missed_share:
        misses = f"misses its deadline on {percent(found.missed_share)} of days"
    return f"it {bid}, and {reports}. It {misses}."


def _plan_in_words(found: LongRun) -> str:
    if "report_maps" not in found.strategy:
        return (
            "it bids later deadlines than its true ones on some days and earlier ones on others, "
            "and reports the truth."
            if found.method.startswith(SURE_BIDS)
            else "it makes false bids that differ from day to day, and reports the truth."
        )
    misses = "never misses a deadline"
    if found.missed_share:
        misses = f"misses its deadline on {percent(found.missed_share)} of days"
    return f"it chooses its bids and its false reports by the day. It {misses}."


def _on(kind: str | None) -> str:
    return f" on {kind} days" if kind else ""


def _replayed(played: Replay, violated: bool, kind: str | None) -> str:
    word = "confirms it" if violated else "shows"
    if not played.agrees:
        word = "does not bear it out"
    gain = dollars_a_day(played.gain_before_fines, played.gain_before_fines_ci)
    return (
        f"The simulator {word}: {gain}{_on(kind)} before fines in {played.runs} runs of "
        f"{played.days} days, of which {played.fined_runs} were fined. {_effect(played, kind)}"
    )


def _effect(played: Replay, kind: str | None) -> str:
    change, (low, high) = played.system_cost_change, played.system_cost_change_ci
    if change == math.inf:
        return "On some days the lie leaves no schedule that keeps the grid's bans."
    if not (low > ROUNDING or high < -ROUNDING):
        return "The lie has no clear effect on the system's cost."
    verb = "raises" if change > 0 else "lowers"
    return f"The lie {verb} the system's cost by {number(abs(change))} $/day{_on(kind)}."


def advice(audit: Findings) -> Iterator[str]:
    found, terms = audit.long_run, audit.scenario.mechanism
    enough, bracket = (
        found.sufficient_missed_deadline_cost,
        found.sufficient_missed_deadline_cost_bracket,
    )
    if enough is None or bracket is None:
        unchecked = audit.declared.never_fines and not audit.declared.prices_reports
        if found.verdict == "violated" and found.method.startswith(SURE_BIDS):
            yield (
                "The window tests only the mean of the bids, so errors that cancel are never "
                "fined. Set mechanism.payments = scoring, or allow one bid only."
            )
        elif found.verdict == "violated" and unchecked:
            safe = "scoring" if terms.rebid_days else "full or scoring"
            free = ", and it keeps any charge for free" * audit.declared.no_true_up
            yield (
                f"With payments = {audit.rule}, nothing checks an EV's reports against its bid"
                f"{free}. Set mechanism.payments = {safe}, and audit again."
            )
        return
    if found.verdict == "violated" and not found.missed_share:
        yield (
            "No missed-deadline cost stops this lie. When the ISO learns of departures only as "
            "they happen, leaving early on some days tells it how long the EV stays on the rest. "
            "Have deadlines reported each morning instead: mechanism.information = announced."
        )
    if enough > 0:
        about = f"{at_most(enough, 3)} $"
        if audit.samples:
            about = f"about {number(enough)} $ (95% interval {span(bracket)})"
        short = (
            ", which is too little" if found.verdict == "violated" and found.missed_share else ""
        )
        fixed, hourly = audit.scenario.evs[audit.ev - 1].late_costs(terms)
        besides = f", on top of its {number(hourly)} $ an hour" if hourly else ""
        yield (
            f"No rule of reporting late pays if a missed deadline costs the EV {about} or more"
            f"{besides}; here it costs {number(fixed)} ${short}."
        )
        if short and terms.information == "sequential":
            yield (
                "Under sequential information that may not be enough, since an early bid can pay "
                "with no missed deadline. Raise the cost and audit again."
            )


def _finite(audit: Findings) -> Iterator[str]:
    found, days, honest = (
        audit.finite_horizon,
        counted(audit.days, "day"),
        audit.individual_rationality,
    )
    proved = audit.long_run.every_horizon and audit.long_run.verdict == "holds"
    if found.strategy["name"] == "truthful" and proved and audit.long_run.every_day_examined:
        return  # the verdict has said it
    if found.strategy["name"] == "truthful":
        yield f"Over {days}, the search found no strategy that beats the truth. That is no proof."
        return
    if not found.gain_ci[0] > 0:
        yield (
            f"Over {days}, the best strategy found is not shown to beat the truth: it gains "
            f"{dollars_a_day(found.gain, found.gain_ci)}. That is no proof."
        )
        return
    ratio = f", on top of an honest {number(honest.utility)}"
    how = ""
    if found.strategy["name"] == "window-rider" and found.gain_ci[0] > audit.long_run.gain:
        how = (
            " The test of its reports against its bid must allow for chance, and the EV bids into "
            f"that slack. It was fined in {percent(found.fined_share)} of {found.runs:,} runs."
        )
    yield (
        f"Over a contract of {days}, the best lie found gains "
        f"{dollars_a_day(found.gain, found.gain_ci)}{ratio}. This is a lower bound on what lying "
        f"can gain.{how}"
    )
    if how:
        sharper = audit.scenario.mechanism.window == "calibrated"
        yield (
            "Longer contracts leave less slack"
            f"{', and so does mechanism.window = cdf' if sharper else ''}."
            + (f" {_effect(found.replay, found.day_type)}" if found.replay else "")
        )


def _honest(audit: Findings) -> Iterator[str]:
    honest = audit.individual_rationality
    line = f"An honest EV earns {dollars_a_day(honest.utility, honest.utility_ci)}"
    if honest.fined_days_bracket == (0, 0):
        yield f"{line}, and is never fined."
    else:
        chance = f"{at_most(100 * max(honest.fined_share_ci[1], 1e-4))}%"
        cost = span(honest.expected_fine_ci)
        if honest.expected_fine_ci[1] < _NEGLIGIBLE:
            cost = f"under {number(_NEGLIGIBLE)}"
        yield (
            f"{line} before fines. It was fined in {honest.fined_runs:,} of {honest.runs:,} runs "
            f"(the chance is at most {chance}, at 95% confidence). Fines cost it {cost} $/day on "
            "average."
        )
    if honest.utility_after_fines_ci[1] < -audit.long_run.tolerance:
        loss = dollars_a_day(-honest.utility_after_fines)
        yield f"So an honest EV loses money on average: {loss}."


def _system(audit: Findings) -> Iterator[str]:
    cost, money = audit.efficiency, audit.budget
    best = f"the optimum is {dollars_a_day(cost.optimal_cost, cost.optimal_cost_ci, 5)}"
    alone = f"without EVs it would cost {number(cost.cost_without_evs, 5)}"
    if math.isinf(cost.cost_without_evs):
        alone = "without EVs the market is infeasible"
    yield (
        f"With this EV honest, the system costs "
        f"{dollars_a_day(cost.system_cost, cost.system_cost_ci, 5)} in simulation; "
        f"{best if math.isfinite(cost.optimal_cost) else 'no optimum is known'}, and {alone}."
    )
    if math.isinf(money.payments):
        yield "The ISO's payments are unbounded: the market cannot do without some EV."
    elif math.isfinite(money.surplus):
        low, high = money.surplus_ci
        end = f"the balance is {dollars_a_day(money.surplus, money.surplus_ci)}"
        if high < -audit.long_run.tolerance:
            end += ", a deficit that someone else must cover"
        elif low < -audit.long_run.tolerance:
            end += ", so a deficit is not ruled out"
        saved = f"{number(money.savings - money.overload_savings)} $/day on generation and reserves"
        if abs(money.overload_savings) > _NEGLIGIBLE:
            saved += f" and {number(money.overload_savings)} on overload, at its assumed price"
        yield f"The ISO saves {saved}, and pays the EVs {number(money.payments)}: {end}."


def learning(audit: Findings) -> Iterator[str]:
    for learner, words in (("report-learner", "report"), ("bid-learner", "bid")):
        ends = [
            f'{each.payments}, "{choice}" {each.choices[choice]:.0%} of the time, for a gain of '
            f"{number(each.gain, 2)} $/day"
            for each in audit.learning
            if each.learner == learner
            for choice in [max(each.choices, key=each.choices.__getitem__)]
        ]
        if ends:
            yield f"An EV that learns its {words} ends up choosing, by rule: {'; '.join(ends)}."
