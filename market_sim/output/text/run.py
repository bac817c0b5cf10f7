"""`run`: how the EVs and the system fared in one run."""

import functools
import math
from collections.abc import Iterator

from market_sim.analysis.numbers import ROUNDING, figure, number, percent, rounded
from market_sim.analysis.run import Run
from market_sim.output.text import network, year
from market_sim.output.text.answer import Answer, Block, Step, Table
from market_sim.output.text.phrases import (
    MOST_ROWS,
    alike,
    below_zero,
    command,
    imbalance,
    in_words,
    left_out,
    listed,
    more_details,
)
from strategies.words import counted

_FEW_DRIVERS = 5  # beside the totals of a daily market


def answer(result: Run) -> Answer:
    if result.scenario.daily is not None:
        return _of_days(result)
    steps = [
        Step("see whether lying pays, over many runs", command("compare", result.scenario)),
        more_details("earnings by part"),
    ]
    notes = [_cost(result), *below_zero(result.mean_system_cost), *_imbalance(result)]
    notes += [*_overload(result), *_needs(result), *result.notes]
    return Answer(
        _headline(result), _accounts(result, network.rows_left(result.scenario)), notes, steps
    )


def _imbalance(result: Run) -> Iterator[str]:
    if (kwh := result.imbalance).get("mean_reserve_kwh") is not None:
        yield imbalance(kwh, "mean", True)


def _overload(result: Run) -> Iterator[str]:
    for text in network.overload(result.lines, result.overload.get("overload_cost", 0.0)):
        kept = len(result.ledger.first_days["payments"])
        yield text + f" That is over the first {kept:,} days." * (kept < result.days)


def _of_days(result: Run) -> Answer:
    """A series is history, so its sums matter more than a mean day."""
    days = result.tables()["days"]
    totals = year.totals(days, len(result.evs), bool(result.ledger.count("came").any()))
    notes = [*year.days_that_mattered(days, "saving", "saving"), *_overload(result)]
    notes += [*_needs(result), *result.notes]
    if others := [ev.name for ev in result.evs if ev.strategy != "truthful"]:
        notes.insert(0, f"Playing another strategy than truthful: {listed(others, 3)}.")
    steps = [
        Step("see whether lying pays", command("compare", result.scenario)),
        more_details("sums over time, and strategies"),
    ]
    return Answer(totals, _incomes(result, _FEW_DRIVERS), notes, steps)


def _incomes(result: Run, most: int) -> Table:
    """From the highest earner down. If there are too many, the middle ones are left out."""
    evs = sorted(result.evs, key=lambda ev: -ev.total_utility)
    cells = (
        (
            *map(number, (ev.total_payments, ev.total_utility, ev.mean_utility)),
            *(f"{ev.penalty_days:,}", f"{ev.missed_deadlines:,}"),
        )
        for ev in evs
    )
    rows, lowest = alike((ev.name for ev in evs), cells), most // 2
    hidden = f"These earned most and least, of {len(evs):,}; --out holds all." * (len(rows) > most)
    return Table(
        f"Each driver's income, with seed {result.seed}. It earns its pay and its energy's worth:",
        ("EV", "Paid\n$", "Earned\n$", "Earned\n$/day", "Days\nfined", "Deadlines\nmissed"),
        rows[: most - lowest] + rows[-lowest:] if hidden else rows,
        footer=" ".join(filter(None, (hidden, _need_values(result)))),
    )


def _need_values(result: Run) -> str:
    """They are far above any price, so they can make up nearly all of the earnings."""
    values = [ev.need_value for ev in result.scenario.fleet if (ev.need_kwh or 0) > ev.initial_kwh]
    if not values:
        return ""
    span = " to ".join(dict.fromkeys(f"{value:,g}" for value in (min(values), max(values))))
    return f"The energy that a driver needs counts at its assumed need_value, {span} $/MWh."


def _headline(result: Run) -> str:
    size = len(result.evs)
    mean = sum(ev.mean_utility for ev in result.evs) / size
    money = f"{'lost' if mean < -ROUNDING else 'earned'} {number(abs(mean))} $/day"
    fined = sum(ev.penalty_days > 0 for ev in result.evs)
    missed = sum(ev.missed_deadlines for ev in result.evs)
    if size == 1:
        who, fines = f"the EV {money}", f"It was {'fined' if fined else 'never fined'}"
    else:
        who = f"the {size:,} EVs {money} each, on average"
        fines = f"{fined:,} were fined" if fined > 1 else f"{'One' if fined else 'None'} was fined"
    misses = counted(missed, "deadline") if missed else "no deadline"
    return (
        f"In one run of {counted(result.days, 'day')}, {who}. {fines}, and {misses} "
        f"{'were' if missed > 1 else 'was'} missed."
    )


def _accounts(result: Run, most: int) -> Table:
    specs = [ev.strategy for ev in result.scenario.fleet]
    words = functools.cache(lambda name: in_words(name, specs))
    evs = result.evs
    if len(evs) > most:  # those that a reader would look for come first
        evs = sorted(
            evs, key=lambda ev: (ev.strategy == "truthful", -ev.penalty_days, -ev.missed_deadlines)
        )
    cells = (
        (ev.strategy, number(ev.mean_utility), f"{ev.penalty_days:,}", f"{ev.missed_deadlines:,}")
        for ev in evs
    )
    rows = alike((ev.name for ev in evs), cells)
    return Table(
        f"What each EV earned after fines, with seed {result.seed}:",
        ("EV", "Strategy", "Earned\n$/day", "Days\nfined", "Deadlines\nmissed"),
        [(name, words(strategy), *rest) for name, strategy, *rest in rows[:most]],
        words=(0, 1),
        footer=left_out(len(rows), most),
    )


def _cost(result: Run) -> str:
    cost, bounds, planned = (
        result.mean_system_cost,
        result.mean_system_cost_ci,
        result.expected_cost,
    )
    plan = number(planned, 4) if result.exact else f"about {rounded(planned, bounds, 4)}"
    if not math.isfinite(cost):
        return f"The ISO expected the system to cost {plan} $/day."
    if not math.isfinite(bounds[1] - bounds[0]):
        return (
            f"The system cost {number(cost, 4)} $/day, and the ISO expected {plan} from the bids. "
            "The run is too short to tell whether a difference is chance."
        )
    if bounds[1] - bounds[0] < ROUNDING:
        return f"The system cost {number(cost, 4)} $/day; the ISO expected {plan} from the bids."
    shown = f"The system cost {figure(cost, bounds, 4)} $/day (95% interval)"
    if bounds[0] <= planned <= bounds[1]:
        return f"{shown}, within chance of the {plan} that the ISO expected from the bids."
    way = "more" if cost > planned else "less"
    return f"{shown}, which is {way} than the {plan} that the ISO expected from the bids."


def _needs(result: Run) -> Iterator[str]:
    if came := int(result.ledger.count("came").sum()):
        met, short = result.ledger.count("need_met").sum(), result.ledger.mean("short_kwh").sum()
        yield (
            f"EVs left with the charge that they needed on {met:,} of {counted(came, 'stay')}. "
            f"Together they fell {number(short)} kWh short a day."
        )


def details(result: Run) -> Iterator[Block]:
    if result.scenario.daily is not None:
        days = result.tables()["days"]
        yield from (year.by_span(days), *year.largest_savings(days))
        if len((incomes := _incomes(result, MOST_ROWS)).rows) > _FEW_DRIVERS:
            yield incomes
        yield from (_cost(result), *below_zero(result.mean_system_cost), *_imbalance(result))
        yield _accounts(result, MOST_ROWS)
    elif len((accounts := _accounts(result, MOST_ROWS)).rows) > network.rows_left(result.scenario):
        yield accounts
    yield from network.line_table(result.lines)
    shown, footer = result.evs[:MOST_ROWS], left_out(len(result.evs), MOST_ROWS)
    yield Table(
        "Earnings by part ($/day):",
        ("EV", "Day-ahead", "True-up", "Fines", "Energy", "Missed\ndeadlines"),
        [(ev.name, *map(number, ev.parts.values())) for ev in shown],
        footer=footer,
    )
    if result.ledger.count("came").any():
        yield Table(
            "Needs and wear:",
            ("EV", "Need met,\nof its stays", "Short,\nkWh a stay", "Wear\n$/day"),
            [
                (ev.name, percent(ev.need_met_share), *map(number, short_and_wear))
                for ev in shown
                for short_and_wear in [(ev.mean_short_kwh, ev.mean_wear_cost)]
            ],
            footer=footer,
        )
        yield f"Wear cost the fleet {number(result.ledger.mean('wear_cost').sum())} $/day."
