"""`audit`: whether an EV can gain by lying, and how."""

import json
import math
from collections.abc import Iterator
from typing import Any

from market_sim.analysis.audit import Audit, sentences
from market_sim.analysis.audit.long_run.verdict import LongRun
from market_sim.analysis.numbers import (
    ROUNDING,
    Bounds,
    at_most,
    dollars_a_day,
    figure,
    more_money,
    number,
    rounded,
    share_of,
    span,
    unclear,
)
from market_sim.output.text.answer import Answer, Block, Step, Table, Verbatim
from market_sim.output.text.phrases import (
    MOST_ROWS,
    below_zero,
    command,
    in_words,
    left_out,
    legend,
    lines,
    listed,
    more_details,
)
from market_sim.output.text.verdicts import hidden, lasting_bounds
from strategies.spec import StrategySpec
from strategies.words import counted

_MOST_TYPES = 4
_UNCLEAR = "cannot be told from zero"
_VERDICTS = {
    "holds": "holds: no lie pays",
    "violated": "violated: a lie pays",
    "undecided": "undecided",
}


def answer(result: Audit) -> Answer:
    headline = " ".join([*_fines_off(result), _finding(result), *_of_others(result)])
    return Answer(headline, _gains(result), [*_notes(result)], [*_steps(result)])


def _bounds(found: LongRun) -> Bounds:
    return lasting_bounds(found.verdict, found.gain, found.gain_bracket, found.sampling_could_hide)


def _fines_off(result: Audit) -> Iterator[str]:
    """The warnings come in full among the notes."""
    for warning in result.warnings:
        start = warning.partition(":")[0]
        off = start.startswith("Fines are off")
        yield f"{start}, as no window can close within the contract." if off else warning


def _finding(result: Audit) -> str:
    found, short, who = result.long_run, result.finite_horizon, f"EV {result.ev}"
    income, over = result.individual_rationality.utility, f"over {counted(result.days, 'day')}"
    if found.verdict == "violated":
        more = more_money(found.gain, _bounds(found), income)
        return f"Lying pays: even in the long run, the best lie found earns {who} {more}."
    pays = short.gain_ci[0] > ROUNDING
    meanwhile = f"{over} a lie earns {who} {more_money(short.gain, short.gain_ci, income)}"
    if found.verdict == "undecided":
        top = found.gain_bracket[1]
        size = f"of up to {at_most(top)} $/day" if math.isfinite(top) else "of any size"
        return (
            f"The audit cannot tell whether {who} gains by lying in the long run: no lie is shown "
            f"to pay, but a gain {size} is not ruled out."
            + f" {meanwhile[0].upper()}{meanwhile[1:]}."
            * pays
        )
    if not found.every_day_examined:
        text = (
            f"On the {len(result.days_examined or ()):,} days examined, of {result.days:,}, no lie "
            f"pays for {who}." + f" But {meanwhile}." * pays
        )
    elif pays and result.warnings:
        text = f"So {meanwhile}. Honesty would be best only over a far longer contract."
    elif pays:
        text = f"Honesty is best in the long run, but {meanwhile}."
    elif found.every_horizon:
        text = f"Honesty is best for {who}: no lie pays, over a contract of any length."
    else:
        text = f"Honesty is best for {who} in the long run, and no lie was shown to pay {over}."
    if found.sampling_could_hide:
        text += f" Sampling could hide a gain of up to {hidden(found.sampling_could_hide)} $/day."
    return text


def _of_others(result: Audit) -> Iterator[str]:
    if len(result.types) > 1:
        lying = sum(each.long_run.verdict == "violated" for each in result.types)
        unsure = sum(each.long_run.verdict == "undecided" for each in result.types)
        yield (
            f"In the long run a lie pays for {lying or 'none'} of the {len(result.types)} types of "
            f"EV{f', and {unsure} cannot be decided' * bool(unsure)}."
        )
    if (joint := result.coalition) is not None:
        who = f"the coalition of {counted(len(joint.evs), 'EV')}"
        if joint.replay is not None and joint.gain_ci[0] > ROUNDING:
            more = more_money(joint.gain, joint.gain_ci, joint.honest_utility)
            yield f"By lying together, {who} earns {more} in the long run."
        else:
            yield f"No joint lie was shown to pay for {who}."


def _gains(result: Audit) -> Table:
    found, short, honest = result.long_run, result.finite_horizon, result.individual_rationality
    proved = found.every_horizon and found.verdict == "holds" and found.every_day_examined
    some = found.verdict == "holds" and not found.every_day_examined
    when = "On the days examined" if some else "In the long run"

    def searched(bounds: Bounds) -> str:
        return "a lie pays" if bounds[0] > ROUNDING else "none shown to pay"

    cases = [
        (when, found.gain, _bounds(found), honest.utility, _VERDICTS[found.verdict]),
        (
            f"Over {counted(result.days, 'day')}",
            short.gain,
            _bounds(found) if proved and short.gain == 0 else short.gain_ci,
            honest.utility,
            _VERDICTS["holds"] if proved and short.gain == 0 else searched(short.gain_ci),
        ),
    ]
    if (joint := result.coalition) is not None:
        gain = (joint.gain, joint.gain_ci, joint.honest_utility, searched(joint.gain_ci))
        cases.append(("The coalition, in the long run", *gain))
    others = sorted((t for t in result.types if t.ev != result.ev), key=lambda t: -t.long_run.gain)
    for each in others[:_MOST_TYPES]:
        own = each.long_run
        some = own.verdict == "holds" and not own.every_day_examined
        name = (
            f"EV {each.ev} ({each.name}), {'on the days examined' if some else 'in the long run'}"
        )
        cases.append((name, own.gain, _bounds(own), math.nan, _VERDICTS[own.verdict]))
    rows = [
        (name, figure(gain, bounds, 2, signed=True), share_of(gain, bounds, income, signed=True), v)
        for name, gain, bounds, income, v in cases
    ]
    return Table(
        f"What the best lie found adds to EV {result.ev}'s honest earnings of "
        f"{dollars_a_day(honest.utility, honest.utility_ci)}:",
        ("Contract", "Gain $/day", "Gain in %", "Verdict"),
        rows,
        words=(0, 3),
        footer=lines(left_out(len(others), _MOST_TYPES), legend(rows, (case[2] for case in cases))),
    )


def _notes(result: Audit) -> Iterator[str]:
    found, short, money = result.long_run, result.finite_horizon, result.budget
    yield from result.warnings
    yield from sentences.scope(result)
    if found.replay is not None:
        on = f" on {found.day_type} days" if found.day_type else ""
        yield f"The lie{on}: {sentences.lie_in_words(found)}"
        if not found.replay.agrees:
            yield "Playing that lie in the simulator does not bear out this gain."
        if result.knows_later_prices:
            yield _without_foresight(result)
    elif found.verdict == "violated":
        yield f"The lie gains from the sample, not from the rule: {sentences.lie_in_words(found)}"
    elif short.gain_ci[0] > ROUNDING and short.strategy["name"] == "window-rider":
        yield (
            "The lie: it bids later deadlines than its true ones, but by so little that the ISO's "
            "statistical test takes the gap for chance. Longer contracts leave less room for this."
        )
    elif short.gain_ci[0] > ROUNDING:
        yield f"The lie: {in_words(StrategySpec.of(short.strategy).label)}."
    if found.verdict == "holds":
        how = "proved" if found.exact else f"at 95% confidence, from {result.samples:,} samples"
        trust = " It rests on what your rule or window declares." * result.on_trust
        yield f'"Holds" is {how}, for one EV that lies while the others keep their bids.{trust}'
    else:
        yield from sentences.advice(result)
    if result.coalition and result.coalition.replay and not result.coalition.replay.agrees:
        yield "Playing the joint lie in the simulator does not bear out its gain."
    if result.individual_rationality.utility_after_fines_ci[1] < -found.tolerance:
        yield "After fines, an honest EV loses money on average."
    if math.isfinite(money.surplus) and money.surplus_ci[1] < -found.tolerance:
        low, high = money.surplus_ci
        deficit = dollars_a_day(-money.surplus, (-high, -low), 2)
        yield f"The ISO runs a deficit: it pays the fleet {deficit} more than the fleet saves it."
    yield from sentences.regret(result)
    yield from _by_length(result)
    yield from sentences.learning(result)
    yield from (note for note in result.notes if note not in result.warnings)


def _without_foresight(result: Audit) -> str:
    text = "That lie was planned with every day's prices in view."
    if (name := result.finite_horizon.strategy["name"]) == "truthful":
        return text
    return f'{text} The lie over one contract, the strategy "{name}", sees no later day.'


def _by_length(result: Audit) -> Iterator[str]:
    window = str(result.scenario.mechanism.window)
    gains = [
        f"{figure(h.gain, h.gain_ci, 2)} over {counted(h.days, 'day')}"
        for h in result.horizons
        if h.window == window
    ]
    if gains:
        yield f"By a quicker search, a lie gains at least ($/day): {listed(gains, 6)}."


def _steps(result: Audit) -> Iterator[Step]:
    found = result.long_run
    if found.verdict == "undecided" and found.samples_needed:
        yield Step("settle the verdict", f"use --set solver.samples={found.samples_needed}")
    elif not found.every_day_examined and found.verdict != "violated":
        yield Step("examine more days", "raise --effort")
    elif not result.types and sum(entry.count > 0 for entry in result.scenario.fleet) > 1:
        yield Step("audit every type of EV", "add --each-type")
    yield Step("try other payment rules", command("scorecard", result.scenario, ev=result.ev))
    yield more_details("the grounds, and how to play the lie")


def details(result: Audit) -> Iterator[Block]:
    tables = result.tables()
    verdicts = tables["verdicts"].to_dict("records")
    yield Table(
        "In the long run ($/day):",
        ("EV", "Verdict", "Best possible\ngain", "Sufficient missed-\ndeadline cost ($)"),
        [
            (
                f"{row['ev']} {row['name']}",
                row["verdict"],
                span((row["gain_bracket_low"], row["gain_bracket_high"])),
                _sufficient(row["sufficient_missed_deadline_cost"]),
            )
            for row in verdicts[:MOST_ROWS]
        ],
        words=(0, 1),
        footer=left_out(len(verdicts), MOST_ROWS),
    )
    yield Table(
        f"A contract of {counted(result.days, 'day')} ($/day):",
        ("Figure", "Value", "95% interval"),
        [
            (
                name,
                _UNCLEAR if unclear(ends) else rounded(value, ends, 4),
                span(ends),
            )
            for name, value, *ends in tables["figures"].iloc[1:].itertuples(index=False)
        ],
    )
    yield from below_zero(result.efficiency.system_cost)
    if result.horizons:
        yield Table(
            "Gain against the contract's length (lower bounds, from a quicker search):",
            ("Window", "Days", "Gain $/day"),
            [(h.window, f"{h.days:,}", figure(h.gain, h.gain_ci)) for h in result.horizons],
        )
    yield from _to_paste(result)
    said = set(_notes(result))
    yield from (line for line in result.summary() if line not in said)


def _sufficient(cost: object) -> str:
    return at_most(cost, 3) if isinstance(cost, float) and not math.isnan(cost) else "-"


def _to_paste(result: Audit) -> Iterator[Verbatim]:
    def parts(found: Any) -> Iterator[tuple[str, Any]]:
        for kind, part in (found.day_types or {"": found}).items():
            if part.replay is not None:
                table = f"[fleet.day_types.{json.dumps(kind)}] table"
                yield table if kind else "[[fleet]] entry", part

    over = f"over {counted(result.days, 'day')}"
    for when, found in (("in the long run", result.long_run), (over, result.finite_horizon)):
        for place, part in parts(found):
            title = f"The best lie found {when}, to paste into\nthe EV's own {place}:"
            yield Verbatim(title, [_toml(part.strategy)])
    for place, part in parts(result.coalition) if result.coalition else ():
        members = zip(part.evs, part.member_gains, part.strategies, strict=True)
        yield Verbatim(
            f"The best joint lie found, to paste into each member's own {place}:",
            [f"{_toml(table)}  # EV {ev} gains {number(gain)}" for ev, gain, table in members],
        )


def _toml(strategy: dict[str, Any]) -> str:
    pairs = ", ".join(f"{name} = {json.dumps(value)}" for name, value in strategy.items())
    return f"strategy = {{ {pairs} }}"
