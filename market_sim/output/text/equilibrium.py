"""`equilibrium`: where the market ends up when every EV adapts."""

import math
from collections.abc import Iterator

from market_sim.analysis.equilibrium.result import Equilibrium
from market_sim.analysis.numbers import at_most, figure, number
from market_sim.output.text.answer import Answer, Block, Step, Table, Verbatim
from market_sim.output.text.phrases import (
    FEW_ROWS,
    MOST_ROWS,
    alike,
    below_zero,
    command,
    in_words,
    left_out,
    listed,
    more_details,
)
from strategies.words import counted

_CONTRACT_DAYS = 365


def answer(result: Equilibrium) -> Answer:
    known = [*result.beyond_scenario()[1], *(ev.strategy for ev in result.scenario.fleet)]
    # Once play has settled, whatever regret is left is within the tolerance or within chance.
    cells = (
        (ev.strategy, "none found" if result.converged else number(ev.regret, 2))
        for ev in result.evs
    )
    rows = alike((ev.name for ev in result.evs), cells)
    on = f", on {result.day_type} days" if result.day_type else ""
    table = Table(
        f"Who plays what after {counted(result.switches, 'switch', 'switches')}{on}:",
        ("EV", "Strategy", "Gain from one more\nswitch, $/day"),
        [(name, in_words(strategy, known), regret) for name, strategy, regret in rows[:FEW_ROWS]],
        words=(0, 1),
        footer=left_out(len(rows), FEW_ROWS),
    )
    notes = [*_costs(result), *_doubts(result), *result.notes]
    return Answer(f"{_ending(result)} {_cost(result)}", table, notes, [*_steps(result)])


def _ending(result: Equilibrium) -> str:
    when = f"over {counted(result.days, 'day')}" if result.days else "in the long run"
    start = f"When each EV in turn switches to what pays it best {when},"
    parts = result.day_types.values() or [result]
    if result.outcome == "cycle":
        length = max(part.cycle_length for part in parts)
        return f"{start} the market never settles: it goes round a cycle of {length} switches."
    if not result.converged:
        return f"{start} the market had not settled when the turns ran out."
    seats = list(zip(*(part.evs for part in parts), strict=True))
    others = sum(any(ev.strategy != "truthful" for ev in own) for own in seats)
    if not others:
        return f"{start} the market settles with every EV telling the truth."
    honest = len(seats) - others
    who = f"only {honest:,} of {len(seats):,} EVs" if honest else "no EV"
    return f"{start} the market settles with {who} telling the truth."


def _cost(result: Equilibrium) -> str:
    cost = figure(result.system_cost, result.system_cost_ci, 4)
    best = figure(result.optimal_cost, result.optimal_cost_ci, 4)
    if cost == best:
        return f"The system then costs {cost} $/day, which is the optimum."
    return f"The system then costs {cost} $/day, against {best} if all told the truth."


def _costs(result: Equilibrium) -> Iterator[str]:
    rounding = 1e-9 * (1 + abs(result.system_cost))
    line = f"With no EVs it would cost {number(result.cost_without_evs, 4)} $/day."
    if math.isinf(result.cost_without_evs):
        line = "With no EVs the demand could not be met."
    if result.system_cost_ci[0] > result.cost_without_evs + rounding:
        line += " The system would be better off without them."
    elif result.system_cost_ci[1] < result.optimal_cost_ci[0] - rounding:
        line += (
            " Lies can cost the system less than the truth, by staying late or by telling it "
            "sooner when an EV will leave."
        )
    yield line
    yield from below_zero(result.system_cost, result.optimal_cost)


def _doubts(result: Equilibrium) -> Iterator[str]:
    most = result.regret_bracket[1]
    if not result.converged:
        regret = "any amount" if math.isinf(result.regret) else f"{number(result.regret, 2)} $/day"
        yield f"This is no equilibrium: where play stopped, an EV could still gain {regret}."
    elif most <= result.tolerance and not result.menu:
        yield "Bounds on every possible lie show that no EV gains by one, if it switches alone."
    elif math.isinf(most):
        yield "No EV is shown to gain by switching, but a lie that the search missed may pay."
    elif most > result.tolerance:
        yield (
            f"No EV is shown to gain by switching, but a gain of up to {at_most(most)} $/day is "
            "not ruled out. More --effort measures it."
        )
    if result.menu:
        yield f"The EVs could switch only to {listed(result.menu, last='or')}."


def _steps(result: Equilibrium) -> Iterator[Step]:
    if not result.converged and result.outcome != "cycle":
        yield Step("let play go on", "use more --turns, or a larger --tolerance")
    elif result.days is None:
        yield Step("see where a one-year contract leads", f"add --days {_CONTRACT_DAYS}")
    yield Step("try other payment rules", command("scorecard", result.scenario))
    yield more_details("each switch, and what to type for it")


def details(result: Equilibrium) -> Iterator[Block]:
    for kind, part in (result.day_types or {"": result}).items():
        on = f" on {kind} days" if kind else ""
        yield Table(
            f"The switches{on}:",
            ("Step", "First EV", "EVs that\nswitched", "Gain\n$/day", "System cost\n$/day"),
            [
                (
                    str(step.step),
                    str(step.ev or ""),
                    str(step.evs_switched),
                    "" if step.gain is None else number(step.gain, 2),
                    figure(step.system_cost, step.system_cost_ci, 4),
                )
                for step in part.path[:MOST_ROWS]
            ],
            footer=left_out(len(part.path), MOST_ROWS),
        )
        rows = alike((ev.name for ev in part.evs), ((ev.strategy,) for ev in part.evs))
        named = [f"  {who}: {strategy}" for who, strategy in rows[:MOST_ROWS]]
        yield Verbatim(
            f"The strategies{on}, as --strategy takes them:",
            [*named, *filter(None, [left_out(len(rows), MOST_ROWS)])],
        )
