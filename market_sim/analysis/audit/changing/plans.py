"""Joins the best lies of single days into one plan that the market allows, with a lie a day."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from market_sim.analysis.audit.changing.days import ExaminedDays
from market_sim.analysis.audit.lies import Lie, StrategyTable, all_maps, count_maps, late_maps
from market_sim.scenario import Scenario

_MOST_BIDS = 3  # that are tried for one round
_MOST_SOLVES = 2000  # to try every late map on every day


def _key(lie: Lie) -> bytes:
    return lie.bid.tobytes() + lie.reports.astype(np.int64).tobytes()


def _distinct(lies: Iterable[Lie]) -> list[Lie]:
    return list({_key(lie): lie for lie in lies}.values())


def daily_gains(days: ExaminedDays, plan: Mapping[int, Lie]) -> dict[int, float]:
    """What each day's lie gains before fines, on that day's stand-in."""
    known: dict[tuple[int, bytes], float] = {}
    gains = {}
    for day, lie in plan.items():
        if (key := (days.stand_in[day], _key(lie))) not in known:
            payoffs = days.payoffs(day)
            # Under a window the day's reports need not follow the day's bid, but only their mean.
            by_bid = payoffs.game.declared.pays_by_bid and lie.true_reports
            known[key] = payoffs.game.saving(lie.bid) if by_bid else payoffs.gain(lie)
        gains[day] = known[key]
    return gains


def joined(days: ExaminedDays, best: Mapping[int, tuple[Lie, float]]) -> dict[int, Lie]:
    """`best` holds each examined day's own best lie and its gain. One bid must cover a round.

    Where reports may be fined, one lie is told on all days of a kind, so that they match its bid.
    """
    free = days.declared.never_fines

    @cache
    def answer(day: int, lie: Lie) -> tuple[Lie, float]:
        """The best reports to go with this lie's bid on an examined day."""
        payoffs, options = days.payoffs(day), [lie]
        if free:
            options += [Lie(lie.truth, lie.claim, best[day][0].reports), payoffs.best_reports(lie)]
        return max(((each, payoffs.gain(each)) for each in options), key=lambda pair: pair[1])

    plan = {}
    for rounds in days.rounds().values():
        honest = days.payoffs(rounds[0][0]).game.honest
        for own in rounds if free else [[day for each in rounds for day in each]]:
            stand_ins = [days.stand_in[day] for day in own]
            paying = sorted((best[day] for day in set(stand_ins)), key=lambda pair: -pair[1])
            lies = _distinct(lie for lie, _ in paying if not lie.honest)
            options = [honest, *_distinct([*lies[:_MOST_BIDS], *lies[-1:]])] if lies else []
            chosen = max(
                options, key=lambda lie: sum(answer(day, lie)[1] for day in stand_ins), default=None
            )
            for day, stand_in in zip(own, stand_ins, strict=True):
                plan[day] = honest if chosen is None else answer(stand_in, chosen)[0]
    return plan


def best_late_maps(days: ExaminedDays) -> tuple[dict[int, Lie], float]:
    """With one bid, a window, announced deadlines and no sample: the best late map for each kind of
    day, and a bound in $ a day on what any strategy gains.

    The pay does not depend on which days the late reports are made. So the proof for one day holds
    for the mean of the days' q*, although a dear day alone might reward a miss.
    """
    plan, total = dict[int, Lie](), 0.0
    for (own,) in days.rounds().values():
        games = [days.payoffs(day).game for day in own]
        game, truth, costs = games[0], games[0].truth, np.asarray(games[0].misses.cost)
        cheapest_miss = costs[np.triu_indices(len(truth), 1)].min()
        # If a longer delay costs more, the maps that stay to the end only bound the others.
        solves = count_maps(truth, early=False) * len({days.stand_in[day] for day in own})
        listed = game.lateness.per_period and game.small and solves <= game.scaled(_MOST_SOLVES, 20)
        best, most, bound = game.honest, game.tolerance, 0.0
        for reports in all_maps(truth, early=False) if listed else late_maps(truth):
            lie = Lie.matched(truth, reports.astype(np.int64))
            saved = np.mean([each.base.cost - each.price(lie.bid).low for each in games])
            gain = saved - truth @ costs[np.arange(len(truth)), lie.reports]
            bound = max(bound, gain if listed else saved - lie.missed * cheapest_miss)
            if most < gain < np.inf:
                best, most = lie, gain
        plan |= dict.fromkeys(own, best)
        total += bound * len(own) / days.count
    return dict(sorted(plan.items())), float(total)


def as_strategy(scenario: Scenario, plan: Mapping[int, Lie]) -> StrategyTable:
    """`fixed` if that can play the plan, and else `planned`."""
    lies = _distinct(plan.values())
    if all(lie.honest for lie in lies) or (len(lies) == 1 and scenario.calendar is None):
        return lies[0].strategy()
    lies = [lie for lie in lies if not lie.honest]
    if scenario.mechanism.rebid_days is None:  # so that a true first bid is not taken for a change
        lies = _distinct(plan.values())
    numbers = {_key(lie): n for n, lie in enumerate(lies, 1)}
    steps: dict[str, list[int]] = {kind: [] for kind in scenario.day_shares}
    for day in sorted(plan):
        steps[scenario.kind_of(day)].append(numbers.get(_key(plan[day]), 0))
    table: StrategyTable = {
        "name": "planned",
        "steps": [_cycle(own or [0]) for own in steps.values()],
    }
    table["bids"] = [[int(p) if p in (0, 1) else p for p in lie.bid.tolist()] for lie in lies]
    if not all(lie.true_reports for lie in lies):
        table["report_maps"] = [lie.reports.tolist() for lie in lies]
    return table | ({"day_types": list(steps)} if scenario.calendar else {})


def _cycle(steps: Sequence[int]) -> list[int]:
    """The shortest plan that gives these steps when it is repeated a whole number of times."""
    lengths = (n for n in range(1, len(steps) + 1) if len(steps) % n == 0)
    return list(steps[: next(n for n in lengths if steps[n:] == steps[: len(steps) - n])])
