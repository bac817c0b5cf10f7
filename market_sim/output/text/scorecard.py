"""`scorecard`: under which payment rules honesty is best."""

from collections.abc import Iterator

from market_sim.analysis.audit.sentences import days_in_words, examined_in_words
from market_sim.analysis.numbers import (
    ROUNDING,
    Bounds,
    dollars_a_day,
    figure,
    number,
    percent,
    span,
)
from market_sim.analysis.scorecard.result import RuleScore, Scorecard
from market_sim.output.text.answer import Answer, Block, Step, Table
from market_sim.output.text.phrases import legend, lines, listed, more_details
from market_sim.output.text.verdicts import hidden, lasting_bounds
from strategies.words import counted

_ALWAYS, _AT_LAST, _NO, _UNKNOWN = "always", "in the long run", "no", "cannot tell"
_SOME_DAYS = "on the days examined"
_NOTABLE_SHARE = 0.01  # of honest EVs that are fined
_NOTABLE_DOLLARS = 1e-5  # a day
_IN_WORDS = {
    "full": "the paper's, with fines",
    "no-penalty": "that without fines",
    "vcg-only": "the day-ahead payment alone",
    "none": "no pay",
    "marginal": "each period's price",
    "scoring": "a price on each report",
}


def answer(result: Scorecard) -> Answer:
    ran = [score for score in result.rules if score.verdict != "unavailable"]
    rows = [
        (score.name, _honesty(score), *(_figures(score) if score in ran else [""] * 6))
        for score in result.rules
    ]
    table = Table(
        f"For EV {result.ev} under each payment rule, in $/day:",
        (
            "Rule",
            "Is honesty\nbest?",
            "Lying adds,\nlong run",
            f"Lying adds,\n{counted(result.days, 'day')}",
            "Honest EV\nearns",
            "Daily\nspread",
            "Worst\nday",
            "ISO's\nsurplus",
        ),
        rows,
        words=(0, 1),
        footer=lines(
            _rules_in_words(result),
            "The spread is the standard deviation of an honest EV's day.",
            "The surplus is what the fleet saves the ISO, less what the ISO pays; below 0 is a "
            "deficit.",
            legend(
                rows,
                (bounds for score in ran for bounds in _bounds(score)),
            ),
        ),
    )
    steps = [
        Step("see what each rule pays", "market-sim rules"),
        more_details("the best lies, and the intervals"),
    ]
    return Answer(_headline(result), table, [*_notes(result, ran)], steps)


def _rules_in_words(result: Scorecard) -> str:
    known = [f"{s.name} is {_IN_WORDS[s.name]}" for s in result.rules if s.name in _IN_WORDS]
    return f"Rules: {'; '.join(known)}." if known else ""


def one_rule(score: RuleScore, days: int) -> str:
    """A rule's row as a sentence, for as soon as it is known."""
    if score.verdict == "unavailable":
        return "it cannot run on this market"
    lasting, finite, honest, surplus = _bounds(score)
    verdict = {
        _ALWAYS: "honesty is always best",
        _AT_LAST: "honesty is best in the long run",
        _SOME_DAYS: "honesty is best on the days examined",
        _NO: f"a lie adds {dollars_a_day(score.long_run_gain, lasting, 2)} in the long run",
        _UNKNOWN: "the long run is undecided",
    }[_honesty(score)]
    if score.verdict != "violated" and finite[0] > ROUNDING:
        gain = dollars_a_day(score.finite_horizon_gain, finite, 2)
        verdict += f", but a lie adds {gain} over {counted(days, 'day')}"
    return (
        f"{verdict}. An honest EV earns {dollars_a_day(score.honest_utility, honest)}, and the "
        f"ISO's surplus is {dollars_a_day(score.iso_surplus, surplus, 2)}"
    )


def _honesty(score: RuleScore) -> str:
    if score.verdict == "holds" and not score.every_day_examined:
        return _SOME_DAYS
    if score.verdict == "holds":
        ridden = score.finite_horizon_gain_ci[0] > ROUNDING
        return _ALWAYS if score.every_horizon and not ridden else _AT_LAST
    return {"violated": _NO, "undecided": _UNKNOWN}.get(score.verdict, score.verdict)


def _bounds(s: RuleScore) -> tuple[Bounds, Bounds, Bounds, Bounds]:
    gain = (s.long_run_gain, s.long_run_gain_bracket, s.sampling_could_hide)
    lasting = lasting_bounds(s.verdict, *gain)
    same = _honesty(s) == _ALWAYS and s.finite_horizon_gain == 0
    finite = lasting if same else s.finite_horizon_gain_ci
    return lasting, finite, s.honest_utility_ci, s.iso_surplus_ci


def _figures(score: RuleScore) -> list[str]:
    lasting, finite, honest, surplus = _bounds(score)
    return [
        figure(score.long_run_gain, lasting, 2),
        figure(score.finite_horizon_gain, finite, 2),
        figure(score.honest_utility, honest),
        number(score.honest_day_sd, 2),
        number(score.worst_day_utility),
        figure(score.iso_surplus, surplus, 2),
    ]


def _headline(result: Scorecard) -> str:
    def under(finding: str) -> str:
        return listed([f'"{s.name}"' for s in result.rules if _honesty(s) == finding], 5)

    parts = []
    if always := under(_ALWAYS):
        parts.append(f"Under {always}, honesty is best over a contract of any length.")
    else:
        parts.append("No rule here is shown to make honesty best over every contract.")
    if at_last := under(_AT_LAST):
        parts.append(f"Under {at_last}, it is best in the long run.")
    if some := under(_SOME_DAYS):
        parts.append(f"Under {some}, it is best on the days examined.")
    if never := under(_NO):
        parts.append(f"Under {never}, a lie pays for ever.")
    if unknown := under(_UNKNOWN):
        parts.append(f"Under {unknown}, the audit cannot tell.")
    return " ".join(parts)


def _notes(result: Scorecard, ran: list[RuleScore]) -> Iterator[str]:
    yield from _examined(result, ran)
    if hiding := [s for s in ran if s.verdict == "holds" and s.sampling_could_hide]:
        most = [f"{hidden(s.sampling_could_hide)} $/day under {s.name}" for s in hiding]
        yield f"Sampling could hide a gain of up to {listed(most, len(most))}."
    if fined := [s for s in ran if s.honest_fined_share >= _NOTABLE_SHARE]:
        shares = [f"{percent(s.honest_fined_share)} under {s.name}" for s in fined]
        yield f"Of honest EVs, some are fined at least once: about {listed(shares, len(shares))}."
    if avoided := [s.overload_savings for s in ran if abs(s.overload_savings) > _NOTABLE_DOLLARS]:
        amounts = " to ".join(dict.fromkeys(map(number, (min(avoided), max(avoided)))))
        yield f"The surplus counts {amounts} $/day of avoided overload, at its assumed price."
    yield "Gains are those of the best lies found. The worst day is the worst one simulated."
    yield from result.notes


def _examined(result: Scorecard, ran: list[RuleScore]) -> Iterator[str]:
    """Rules that need a longer search are given fewer days."""
    groups: dict[tuple[int, ...], list[str]] = {}
    for score in ran:
        if score.days_examined is not None:
            groups.setdefault(tuple(score.days_examined), []).append(score.name)
    if len(groups) == 1:
        yield examined_in_words(next(iter(groups)), result.days)
    elif groups:
        each = [f"{days_in_words(days, 4)} under {listed(names)}" for days, names in groups.items()]
        yield f"Examined, of {result.days:,}: {'; '.join(each)}. Nothing is proved of other days."


def details(result: Scorecard) -> Iterator[Block]:
    ran = [score for score in result.rules if score.verdict != "unavailable"]
    yield Table(
        "Bounds on the best lie that exists, and 95% intervals ($/day):",
        ("Rule", "Verdict", "Long-run gain", "Honest earnings", "Surplus", "Honest EVs fined"),
        [
            (
                s.name,
                s.verdict,
                *map(span, (s.long_run_gain_bracket, s.honest_utility_ci, s.iso_surplus_ci)),
                f"{span([100 * end for end in s.honest_fined_share_ci])}%",
            )
            for s in ran
        ],
        words=(0, 1),
    )
    for s in result.rules:
        spread = f" A day's standard deviation is {span(s.honest_day_sd_ci)} $." * (s in ran)
        lie = f" The best lie: {s.long_run_lie}" if s.long_run_lie else ""
        yield f"Under {s.name}, {one_rule(s, result.days)}.{spread}{lie}"
