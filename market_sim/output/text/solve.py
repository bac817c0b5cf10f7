"""`solve`: what the market saves, and what each EV is paid."""

import math
from collections.abc import Iterator

from market_sim.analysis.numbers import dollars_a_day, figure, number, span, unclear
from market_sim.analysis.solve import EVTerms, Solution
from market_sim.analysis.statistics import Interval, Z
from market_sim.output.text import network
from market_sim.output.text.answer import Answer, Block, Step, Table
from market_sim.output.text.phrases import (
    MOST_ROWS,
    alike,
    below_zero,
    command,
    imbalance,
    left_out,
    legend,
    lines,
    more_details,
)
from strategies.words import counted

_MOST_TARIFFS = 4


def answer(result: Solution) -> Answer:
    priced = bool(result.evs) and result.evs[0].utility_by_report is not None
    steps = [more_details("the dispatch" + " and the tariff" * priced)]
    if result.evs:
        days = "every day" if result.scenario.daily else "a year"
        steps[:0] = [
            Step(f"play {days} of this market", command("run", result.scenario)),
            Step("see whether lying pays", command("compare", result.scenario)),
        ]
    table = _terms(result, network.rows_left(result.scenario)) if result.evs else None
    return Answer(_on_the_day(result, _headline(result)), table, [*_notes(result)], steps)


def _on_the_day(result: Solution, finding: str) -> str:
    """One day of a series: say which, and what the ISO pays on it."""
    if (daily := result.scenario.daily) is None or result.day is None:
        return finding
    date = f" ({daily.date(result.day)})" * bool(daily.first_date)
    text = f"On day {result.day:,}{date}, {finding[0].lower()}{finding[1:]}".replace("$/day", "$")
    if not result.evs:
        return text
    paid = sum(ev.day_ahead_payment for ev in result.evs)
    amount = number(abs(paid)) if result.exact else f"about {number(abs(paid), 2)}"
    return f"{text} Day ahead, the {'fleet pays' if paid < 0 else 'ISO pays the fleet'} {amount} $."


def _headline(result: Solution) -> str:
    cost = figure(result.expected_cost, result.expected_cost_ci, 4)
    if not result.evs or math.isnan(result.uncontrolled_cost):
        return f"The system is expected to cost {cost} $/day."
    evs = f"the {counted(len(result.evs), 'EV')}".replace("the 1 EV", "the EV")
    unplanned = "charging at once on arrival" if result.has_needs else "left idle"
    if math.isinf(result.uncontrolled_cost):
        return (
            f"The system is expected to cost {cost} $/day. With {evs} {unplanned}, some days "
            "would break a ban on reserves or surplus."
        )
    bounds = (result.saving - Z * result.saving_error, result.saving + Z * result.saving_error)
    saved = f"saves {dollars_a_day(result.saving, bounds)}"
    if result.saving == 0 == result.saving_error:
        saved = "saves nothing"
    elif result.saving < 0 and not unclear(bounds):
        saved = f"costs {dollars_a_day(-result.saving, (-bounds[1], -bounds[0]))} more"
    if result.overload_cost > 1e-5:  # the two costs would not differ by the saving
        return f"Overload aside, scheduling {evs} {saved}, against {evs} {unplanned}."
    if min(result.expected_cost, result.uncontrolled_cost) < 0:  # the saving is what matters
        return f"Scheduling {evs} {saved}, against the same market with {evs} {unplanned}."
    return (
        f"Scheduling {evs} {saved}: the system is expected to cost {cost} $/day, against "
        f"{_uncontrolled(result)} with {evs} {unplanned}."
    )


def _uncontrolled(result: Solution) -> str:
    cost, reach = result.uncontrolled_cost, Z * result.saving_error
    low, high = (end - result.overload_cost for end in result.expected_cost_ci)
    if result.has_needs and not result.exact:  # then it is sampled too
        return figure(cost, (low + result.saving - reach, high + result.saving + reach), 4)
    return number(cost, 4)


def _bounds(ev: EVTerms) -> tuple[Interval, Interval]:
    """Of the payment and of the utility: the solver's bracket, widened by the sampling error."""
    down, up = (end - ev.day_ahead_payment for end in ev.day_ahead_payment_bracket)

    def around(value: float, error: float) -> Interval:
        return value + down - Z * error, value + up + Z * error

    return (
        around(ev.day_ahead_payment, ev.day_ahead_payment_error),
        around(ev.expected_utility, ev.expected_utility_error),
    )


def _terms(result: Solution, most: int) -> Table:
    bounds = [_bounds(ev) for ev in result.evs]
    cells = [
        (
            figure(ev.day_ahead_payment, payment),
            figure(ev.expected_utility, utility),
            number(round(ev.expected_charge_kwh, 3)),
        )
        for ev, (payment, utility) in zip(result.evs, bounds, strict=True)
    ]
    rows = alike((ev.name for ev in result.evs), cells)
    pays = any(row[1].startswith("-") for row in rows[:most])
    return Table(
        "What each EV can expect. Its earnings are its payment plus the worth of its energy:",
        ("EV", "Day-ahead payment\n$/day", "Earns\n$/day", "Leaves with\nkWh"),
        rows[:most],
        footer=lines(
            left_out(len(rows), most),
            "A payment below zero is what the EV pays for the energy that it takes." * pays,
            legend(rows[:most], (each for pair in bounds for each in pair)),
        ),
    )


def _notes(result: Solution) -> Iterator[str]:
    yield from network.overload(result.lines, result.overload_cost)
    outcomes = "deadlines and shocks" if result.scenario.shocks else "deadlines"
    if result.scenario.shocks:
        yield imbalance(result.imbalance, "expected", bool(result.evs))
    if result.exact:
        yield f"These figures are exact: every combination of {outcomes} was counted."
    else:
        yield (
            f"These figures are estimated from {result.samples:,} sampled combinations of "
            f"{outcomes}, with 95% intervals."
        )
    if not result.evs or not math.isfinite(result.uncontrolled_cost):
        yield from below_zero(result.expected_cost)
    yield from result.notes


def details(result: Solution) -> Iterator[Block]:
    parts = result.day_types or {"": result}
    for kind, part in parts.items():
        energy = zip(part.demand_kwh, part.dispatch_kwh, strict=True)
        yield Table(
            f"The dispatch{_on(kind)}:",
            ("Period", "Demand\nkWh", "Generator\nkWh"),
            [(str(t), number(d, 5), number(round(g, 6), 5)) for t, (d, g) in enumerate(energy, 1)],
        )
    yield from network.line_table(result.lines)
    if result.evs and len((terms := _terms(result, MOST_ROWS)).rows) > network.rows_left(
        result.scenario
    ):
        yield terms
    if result.evs and result.evs[0].utility_by_report is not None:
        yield from (_tariff(kind, part) for kind, part in parts.items())
    if result.exact:
        yield f"The expected cost is {number(result.expected_cost, 9)} $/day (exact)."
    else:
        yield f"The expected cost is {span(result.expected_cost_ci)} $/day (95% interval)."
    if result.evs and math.isfinite(result.uncontrolled_cost):
        aside = ", before any overload" * bool(result.scenario.lines)
        yield f"Without scheduling it would be {_uncontrolled(result)} $/day{aside}."
        yield from below_zero(result.expected_cost, result.uncontrolled_cost)


def _on(kind: str) -> str:
    return f" on {kind} days" if kind else ""


def _tariff(kind: str, result: Solution) -> Table:
    """A row for each report, since a day can have more periods than a terminal has columns."""
    digits = 6 if result.exact else 3
    cells = ([number(value, digits) for value in ev.utility_by_report or ()] for ev in result.evs)
    tariffs = alike((ev.name for ev in result.evs), cells)
    names, *rows = zip(*tariffs[:_MOST_TARIFFS], strict=True)
    more = len(tariffs) > _MOST_TARIFFS
    return Table(
        f"Utility by report{_on(kind)} ($/day):",
        ("Report", *(name.replace(" and ", "\nand ") for name in names)),
        [(str(report or "0 (absent)"), *row) for report, row in enumerate(rows)],
        footer="--json and --out hold the other EVs' tariffs." * more,
    )
