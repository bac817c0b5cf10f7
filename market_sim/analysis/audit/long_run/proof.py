"""Upper bounds on what any strategy gains in the long run, from what the rule declares.

A strategy is a joint distribution of true and reported deadline. Let φ be that of the reports, and
θ the truth. Under `full` or `scoring` it gains at most q*(θ) − q*(φ) − E[cost of being late]. That
is convex, and so peaks at a map: one report for each true deadline.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from market_sim.analysis.audit.cost_bounds import LaterBids, Mixtures
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie, all_maps, certain, count_maps, late_maps
from market_sim.analysis.audit.long_run.search import Best, search
from market_sim.analysis.statistics import Interval
from market_sim.dispatch.outcomes import quantiles
from market_sim.dispatch.shocks import Strata
from market_sim.runtime.progress import track
from strategies.view import Floats, Ints

MAX_MAPS = 120_000
_FEW_OUTCOMES = 10  # a map that changes fewer sampled outcomes has no trustworthy standard error


@dataclass(frozen=True)
class Proof:
    """`ceiling` bounds every strategy's gain. `sufficient` is the J_m that deters the late maps,
    on top of the EV's cost by the hour."""

    ceiling: float
    method: str
    sufficient: float | None = None
    sufficient_bracket: Interval | None = None
    shrink: float | None = None  # by how much sampling errors must fall to bring the ceiling to 0


def prove(best: Best) -> Proof:
    """Bound the gain from above, and offer `best` every lie met on the way."""
    game = best.game
    if game.solver is not None or not game.declared.fixes_long_run:
        search(best, game.solves)
        own = (
            "a custom solver"
            if game.declared.fixes_long_run
            else "a rule or window that declares too little"
        )
        return Proof(math.inf, f"a search, which proves nothing about {own}")
    if not game.declared.gain_is_saving:
        return _without_enforcement(best)
    if game.rules.information == "announced":
        return _announced(best)
    return _sequential(best)


def _without_enforcement(best: Best) -> Proof:
    """No bid saves more than staying all day, and no report takes more than a full battery."""
    game, payoffs = best.game, best.payoffs
    ceiling, all_day = 0.0, Lie.bidding(game.truth, certain(game.periods, game.periods))
    if not game.declared.pays_nothing:
        ceiling = game.base.cost - game.price(all_day.bid).low + game.margin(all_day.bid)
    if game.declared.has_true_up:
        best.offer(all_day)
        return Proof(ceiling, "the bid that stays all day, which no other beats without fines")
    search(best, game.solves)
    problem = game.auction.problem
    present = game.truth[problem.batteries["arrival"][game.ev] :].sum()
    least = min(0.0, problem.worth_range[0][game.ev])
    ceiling += game.most_kept * present
    if game.declared.pays_nothing:
        ceiling -= game.truth @ payoffs.worth(game.truth) if game.charge_known else least
    else:  # the day-ahead payment takes off E[U] under the bid, which is `least` or more
        ceiling -= least if game.charge_known else 2 * least - game.plan.expected_worth[game.ev]
    return Proof(float(ceiling), "a search, under a bound that allows a full battery every day")


class _Maps:
    """Branch and bound over a list of maps. A map is solved only if its bound can matter.

    `maps` is maps × true deadlines of reports, and `floor` bounds q* for bids not yet solved. With
    `cheapest`, each map stands for all that miss as often, and so its misses count as one period.
    """

    def __init__(
        self, best: Best, maps: Ints, floor: LaterBids | Mixtures, *, cheapest: bool = False
    ) -> None:
        self.best, self.game, self.maps, self.floor = best, best.game, maps, floor
        truth = self.game.truth
        self.bids = np.zeros(maps.shape)
        for deadline, chance in enumerate(truth):
            self.bids[np.arange(len(maps)), maps[:, deadline]] += chance
        delays, lateness = np.maximum(maps - np.arange(len(truth)), 0), self.game.deterrent
        self.missed, self.delays = (delays > 0) @ truth, delays @ truth
        self.delay_costs = lateness.per_period * (self.missed if cheapest else self.delays)
        self.late_costs = lateness.fixed * self.missed + self.delay_costs
        self.saving_bounds = np.full(len(maps), np.inf)  # bounds on q*(θ) − q*(φ)
        self.settled = np.zeros(len(maps), dtype=bool)
        self.ratio = self.ratio_low = self.ratio_high = 0.0  # the sufficient J_m, as solved

    def solve(self, index: int) -> None:
        """Clear one map's bid, which makes its bound exact and tightens the others'."""
        game, lie = self.game, Lie.matched(self.game.truth, self.maps[index].astype(np.int64))
        margin = game.margin(lie.bid)
        low = game.price(lie.bid).low - margin
        self.floor.add(self.bids[index], low)
        self.saving_bounds[index], self.settled[index] = game.base.cost - low, True
        self.best.offer(lie)
        if game.deterrent is not game.lateness:  # it may rather pay for a report that breaks a ban
            self.best.offer(Lie.bidding(game.truth, lie.bid))
        if lie.missed:
            saving = game.saving(lie.bid) - float(game.lateness.per_period * self.delays[index])
            most = self.saving_bounds[index] - self.delay_costs[index]
            self.ratio = max(self.ratio, saving / lie.missed)
            self.ratio_low = max(self.ratio_low, (saving - margin) / lie.missed)
            self.ratio_high = max(self.ratio_high, most / lie.missed)

    def tighten(self, index: int) -> None:
        bound = self.game.base.cost - self.floor.at(self.bids[index])
        self.saving_bounds[index] = min(self.saving_bounds[index], bound)

    def sweep(self, order: Ints, solves: float, *, for_ratio: bool) -> bool:
        """Settle the best gain, or the largest ratio. False if the solves ran out first."""
        limit, slack = len(self.game.prices) + solves, self.game.tolerance / 2

        def matters(i: int) -> bool:
            if for_ratio:
                most = self.saving_bounds[i] - self.delay_costs[i]
                return self.missed[i] and most > self.ratio_high * self.missed[i] + slack
            return self.saving_bounds[i] - self.late_costs[i] > self.best.gain + slack

        finished = True
        for index in track(order.tolist(), "Bounding report maps", len(order)):
            if not self.settled[index] and matters(index):
                self.tighten(index)
                if matters(index) and len(self.game.prices) < limit:
                    self.solve(index)
                elif matters(index):
                    finished = False
        return finished

    def proof(self, method: str, finished: bool = True) -> Proof:
        late = self.missed > 0
        slack = self.game.tolerance / 2
        most = (self.saving_bounds - self.delay_costs)[late]
        bound = ((most - slack) / self.missed[late]).max(initial=self.ratio_high)
        high = float(max(bound, self.ratio))
        ceiling = float((self.saving_bounds - self.late_costs).max(initial=0.0))
        return Proof(ceiling, method, self.ratio if finished else high, (self.ratio_low, high))


def _announced(best: Best) -> Proof:
    """A later deadline never costs more, so a miss is best spent moving the earliest days to T.

    If a longer delay costs more, those maps only bound what any other can save.
    """
    game, hourly = best.game, bool(best.game.lateness.per_period)
    maps = _Maps(best, late_maps(game.truth), LaterBids(), cheapest=True)
    few = maps.missed * (game.plan.samples or math.inf) < _FEW_OUTCOMES
    order = np.flatnonzero(~few)
    for index in {*order[:1], *order[-1:]}:
        maps.solve(index)
    # From the latest bid down, since each one bounds all that are earlier.
    maps.sweep(order[::-1], math.inf, for_ratio=False)
    maps.sweep(order[::-1], math.inf, for_ratio=True)
    mean = high = 0.0
    if few.any():
        mean, high = _saving_per_miss(best)
        maps.saving_bounds[few] = high * maps.missed[few]
        maps.ratio = max(maps.ratio, mean - float(game.lateness.per_period) * game.periods)
        for index in np.flatnonzero(few).tolist():
            maps.tighten(index)
    if not hourly:
        proof = maps.proof("every map that can be best under announced information")
    elif game.plan.exact and _can_list(game, early=False):
        proof = _every_late_map(best, maps)
    else:
        proof = maps.proof("a bound that prices each miss as one period late", finished=False)
    # A miss also forfeits the charge, so a map off the list may come nearer to the bound.
    if proof.ceiling > best.gain + game.tolerance and (game.small or hourly or best.gain == 0):
        search(best, game.solves)
    return proof if game.plan.exact else replace(proof, shrink=_shrink(maps, few, mean, high))


def _every_late_map(best: Best, to_the_end: _Maps) -> Proof:
    """No map saves more than moving as many of the earliest days to T. That saving is convex
    between the maps `to_the_end`, so it lies below the lines that join their bounds."""
    game = best.game
    maps = _listed(best, early=False)
    shares, savings = np.append(0, to_the_end.missed), np.append(0, to_the_end.saving_bounds)
    most = np.interp(maps.missed, shares, np.maximum(savings, 0))
    maps.saving_bounds = np.minimum(maps.saving_bounds, most)
    return _settled(maps, "late map", game.scaled(800, 20) if game.small else 3 * game.solves)


def _shrink(maps: _Maps, few: Ints, mean: float, high: float) -> float | None:
    """None if some map's own estimate says that it pays, since more samples would not undo that.

    `mean` and `high` are a miss's saving and its bound, for the maps that change `few` outcomes.
    """
    game, factors = maps.game, [1.0]
    for index in np.flatnonzero(maps.saving_bounds - maps.late_costs > game.tolerance).tolist():
        if few[index]:
            changed = maps.missed[index] * (game.plan.samples or 0)
            room = float(game.deterrent.least) - mean
            # A saving between 0 and `high` has a standard deviation of half of it at most.
            margin = game.quantile * high / 2 / math.sqrt(changed)
            factors.append(math.sqrt(_FEW_OUTCOMES / changed))
        else:
            bid = Lie.matched(game.truth, maps.maps[index].astype(np.int64)).bid
            room, margin = maps.late_costs[index] - game.saving(bid), game.margin(bid)
        if room <= 0 or math.isinf(margin):
            return None
        factors.append(margin / room)
    return max(factors)


def _saving_per_miss(best: Best) -> tuple[float, float]:
    """What a day saves if the EV stays to the end in place of its earliest deadline, and a bound.

    A rare miss barely moves the dispatch, so this is simulated under the honest one. The bound
    is the most that any day saves, also under the dispatch that leans on the EV most, since both
    dispatches were fitted to the sample.
    """
    game, rng = best.game, np.random.default_rng(best.game.seed)
    weather = game.plan.problem.weather
    strata = Strata(weather, days := max(1000 if game.small else 150, len(weather)))
    reports = np.column_stack([quantiles(bid, rng.random(days)) for bid in game.bids])
    coins, found = strata.coins(rng.random((days, game.periods))), []
    for plan in (game.plan, game.clear(certain(game.periods, game.periods)).plan):
        costs = []
        for deadline in (np.flatnonzero(game.truth)[0], game.periods):
            reports[:, game.ev] = deadline
            costs.append(plan.system_cost(plan.schedule(reports, coins)))
        if np.isfinite(costs).all():
            saved = costs[0] - costs[1]
            found.append((float(strata.mean(saved)), float(saved.max())))
    if not found:
        return 0.0, math.inf
    return found[0][0], max(most for _, most in found)


def _sequential(best: Best) -> Proof:
    """An early report can pay too, so every map is bounded, by the concavity of q*."""
    game = best.game
    if _can_list(game, early=True):
        return _settled(_listed(best, early=True), "report map", game.scaled(800, 20))
    savings = _sure_savings(game)
    search(best, 3 * game.solves)
    return _as_if_foreseen(best, savings)


def _can_list(game: Game, *, early: bool) -> bool:
    return count_maps(game.truth, early=early) <= MAX_MAPS * max(1.0, min(game.effort, 20))


def _sure_savings(game: Game) -> Floats:
    """Bounds on what each bid of one certain deadline saves."""
    sure = (certain(game.periods, deadline) for deadline in range(game.periods + 1))
    return game.base.cost - np.array([game.price(bid).low for bid in sure])


def _listed(best: Best, *, early: bool) -> _Maps:
    """Every map, or those with no `early` report, each bounded by a mixture of certain bids."""
    game = best.game
    savings, floor = _sure_savings(game), Mixtures(game.periods)
    for bid in (game.truth, *np.eye(game.periods + 1)):
        floor.add(bid, game.price(bid).low)
    maps = _Maps(best, all_maps(game.truth, early=early), floor)
    maps.saving_bounds = (maps.bids * np.where(maps.bids > 0, savings, 0)).sum(axis=1)
    return maps


def _settled(maps: _Maps, noun: str, solves: int) -> Proof:
    """Solve those whose bounds matter, the most promising first."""
    order = np.argsort(maps.late_costs - maps.saving_bounds, kind="stable")
    finished = maps.sweep(order, solves, for_ratio=False)
    ratios = (maps.saving_bounds - maps.delay_costs) / np.maximum(maps.missed, 1e-100)
    ratio_finished = maps.sweep(np.argsort(-ratios, kind="stable"), solves, for_ratio=True)
    method = f"every {noun}" if finished else f"bounds on every {noun}, some of them loose"
    return maps.proof(method, ratio_finished)


def _as_if_foreseen(best: Best, savings: Floats) -> Proof:
    """No bid costs less than if the ISO knew each report before it chose the dispatch."""
    game = best.game
    support = np.flatnonzero(game.truth)
    chance, own = game.truth[support], savings[support]  # a later sure deadline never saves less
    miss = game.deterrent.miss(support[:, None], np.arange(len(savings)))
    ceiling = chance @ np.maximum(own, np.where(miss.missed, savings - miss.cost, -np.inf).max(1))
    early = support < game.periods
    high = 0.0
    if early.any():
        high = float(max(chance @ own, 0) / chance[early].min() + savings[-1] - own.min())
    method = "a search, since the report maps are too many to list"
    return Proof(float(ceiling), method, high, (0.0, high))
