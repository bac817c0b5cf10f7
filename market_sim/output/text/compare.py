"""`compare`: which strategies beat the truth."""

from collections.abc import Iterator

import pandas as pd

from agents.utility import PAYMENT_PARTS
from market_sim.analysis import numbers
from market_sim.analysis.compare import Comparison, StrategyScore
from market_sim.analysis.numbers import (
    ROUNDING,
    Bounds,
    figure,
    more_money,
    number,
    share_of,
    span,
)
from market_sim.output.text import year
from market_sim.output.text.answer import Answer, Block, Step, Table
from market_sim.output.text.phrases import (
    LONGEST_LABEL,
    command,
    legend,
    listed,
    more_details,
    shortened,
)
from market_sim.output.year import best_days, day_name
from market_sim.simulation.deadlines import last_day
from strategies.words import counted

_LONG_RUN_DAYS = 3650
_NAMED_DAYS = 3
_RUINOUS = 10  # fines of so many honest incomes need explaining


def answer(result: Comparison) -> Answer:
    honest, *others = result.strategies
    ranked = sorted(others, key=lambda score: -score.gain)
    rows = [_row(score, honest) for score in (honest, *ranked)]
    table = Table(
        f"What EV {result.ev} earns after fines, and its gain over telling the truth:",
        ("Strategy", "Earns\n$/day", "Gain\n$/day", "Gain\nin %", "Verdict"),
        rows,
        words=(0, 4),
        footer=legend(rows, (score.gain_ci for score in ranked)),
    )
    winners = [score for score in ranked if verdict(score) == "pays"]
    return Answer(_headline(result, winners), table, [*_notes(result)], [*_steps(result, winners)])


def verdict(score: StrategyScore) -> str:
    """One of "pays", "loses", "no gain" and "cannot tell"."""
    low, high = score.gain_ci
    if low > ROUNDING or high < -ROUNDING:
        return "pays" if low > 0 else "loses"
    return "no gain" if score.settled else "cannot tell"


def earnings(score: StrategyScore) -> str:
    """Its utility as the table gives it, to the digits that its gain is known to."""
    return numbers.earnings(score.mean_utility, score.gain, score.gain_ci)


def _row(score: StrategyScore, honest: StrategyScore) -> tuple[str, ...]:
    label = shortened(score.label, LONGEST_LABEL)
    if score is honest:
        return label, earnings(score), "", "", "baseline"
    found = verdict(score)
    if found == "loses":
        changes = {part: score.parts[part] - honest.parts[part] for part in score.parts}
        cause = min(changes, key=changes.__getitem__)
        found += {"penalty": " (fines)", "missed_deadline": " (late)"}.get(cause, "")
    return (
        label,
        earnings(score),
        figure(score.gain, score.gain_ci, 2, signed=True),
        share_of(score.gain, score.gain_ci, honest.mean_utility, signed=True),
        found,
    )


def _headline(result: Comparison, winners: list[StrategyScore]) -> str:
    honest, *others = result.strategies
    over, who = f"Over {counted(result.days, 'day')}", f"EV {result.ev}"
    if not others:
        return f"{over}, {who} earns {earnings(honest)} $/day by telling the truth."
    names = [f'"{shortened(score.label, LONGEST_LABEL)}"' for score in winners or others]
    if winners:
        best = winners[0]
        more = more_money(best.gain, best.gain_ci, honest.mean_utility)
        if len(others) == 1:
            return f"{over}, {names[0]} beats telling the truth: {who} earns {more}."
        beat = "beats telling the truth:" if len(winners) == 1 else "beat the truth. The best,"
        return (
            f"{over}, {len(winners)} of {len(others)} strategies {beat} {names[0]}"
            f"{',' * (len(winners) > 1)} earns {who} {more}."
        )
    if doubtful := sum(not score.settled for score in others):
        which = names[0] if len(others) == 1 else f"{doubtful} of the {len(others)} tried"
        return (
            f"{over}, no strategy is shown to beat telling the truth, but for {which} these runs "
            "cannot tell a gain from a loss."
        )
    tried = f"{names[0]} does not earn"
    if len(others) > 1:
        tried = f"none of the {len(others)} other strategies tried earns"
    return f"{over}, telling the truth is best: {tried} {who} more."


def _notes(result: Comparison) -> Iterator[str]:
    sampled = "" if result.exact else " The intervals include the error of sampled outcomes."
    yield (
        f"Estimated from {counted(result.replications, 'run')}, in which only EV {result.ev} "
        f"changes its strategy.{sampled}"
    )
    yield from _summed(result)
    income = abs(result.strategies[0].mean_utility)
    if any(-score.parts["penalty"] > _RUINOUS * income > 0 for score in result.strategies):
        yield "Fines for reports that stray from the bid grow each day, and can dwarf the pay."
    yield from result.notes


def _best_by_day(result: Comparison) -> tuple[StrategyScore, pd.DataFrame]:
    best, days = max(result.strategies, key=lambda score: score.gain), result.tables()["days"]
    return best, days[days["name"] == best.name]


def _summed(result: Comparison) -> Iterator[str]:
    """In a daily market: the best strategy's gain over all the days, and its best days."""
    if result.scenario.daily is None:
        return
    (best, days), honest = _best_by_day(result), _total(result.strategies[0].mean_utility, result)
    if verdict(best) != "pays":
        yield f"Summed over {year.when(days)}, the truth earns {honest}."
        return
    most = listed([day_name(row) for _, row in best_days(days, "gain", _NAMED_DAYS).iterrows()])
    yield (
        f"In all, the truth earns {honest} and the best strategy adds "
        f"{_total(best.gain, result, best.gain_ci)}. Before fines it gained most on {most}."
    )


def _total(a_day: float, result: Comparison, bounds: Bounds | None = None) -> str:
    summed = None if bounds is None else [end * result.days for end in bounds]
    return f"{figure(a_day * result.days, summed)} $"


def _steps(result: Comparison, winners: list[StrategyScore]) -> Iterator[Step]:
    if not all(score.settled for score in result.strategies):
        yield Step("narrow the intervals", f"use --replications {4 * result.replications}")
    elif winners and result.days < _LONG_RUN_DAYS and last_day(result.scenario) is None:
        yield Step("see whether the gain lasts ten years", f"use --days {_LONG_RUN_DAYS}")
    audit = command("audit", result.scenario, ev=result.ev)
    yield Step("search for a better lie than these", audit)
    yield more_details("fines, costs and what to type for each")


def details(result: Comparison) -> Iterator[Block]:
    scores = result.strategies
    yield Table(
        "The strategies, as --strategy takes them:",
        ("Name", "What it does"),
        [(score.name, score.description) for score in scores],
        words=(0, 1),
    )
    yield Table(
        "Gains over the truth, and the change in the system's cost ($/day):",
        ("Name", "Gain:\n95% interval", "Gain\nbefore fines", "Runs\nfined", "System\ncost"),
        [
            (
                s.name,
                span(s.gain_ci),
                figure(s.gain_before_fines, s.gain_before_fines_ci, signed=True),
                f"{round(s.fined_share * s.fine_runs):,}/{s.fine_runs:,}",
                figure(s.system_cost_change, s.system_cost_change_ci, signed=True),
            )
            for s in scores
        ],
    )
    yield Table(
        "Earnings by part ($/day):",
        ("Name", "Day-ahead", "True-up", "Fines", "Energy", "Missed\ndeadlines"),
        [(s.name, *(number(part, 2) for part in s.parts.values())) for s in scores],
    )
    if result.scenario.daily is not None:
        yield Table(
            f"Summed over {counted(result.days, 'day')}. Payments are after fines:",
            ("Name", "Paid by\nthe ISO", "Earns", "Gain", "Change in the\nsystem's cost"),
            [
                (
                    s.name,
                    _total(sum(s.parts[part] for part in PAYMENT_PARTS), result),
                    _total(s.mean_utility, result),
                    _total(s.gain, result, s.gain_ci),
                    _total(s.system_cost_change, result, s.system_cost_change_ci),
                )
                for s in scores
            ],
        )
        best, days = _best_by_day(result)
        if verdict(best) == "pays":
            yield from year.days_that_mattered(days, "gain", "best strategy's gain before fines")
    most = max(max(s.runs, s.fine_runs) for s in scores)
    if most > result.replications:
        yield f"Rare costs, such as fines, are estimated from up to {most:,} runs."
    if doubtful := [s.name for s in scores if not s.settled]:
        yield (
            f"Not settled: these runs cannot tell a gain from a loss for {listed(doubtful)}. "
            f"More replications{'' if result.exact else ' or solver.samples'} would narrow that."
        )
    if unmet := [
        s.name for s in scores if not s.fined_runs and -s.parts["penalty"] > 0.01 * abs(s.gain) > 0
    ]:
        yield (
            "Fines count at their expected cost, though these replications met none, for: "
            f"{listed(unmet)}."
        )
