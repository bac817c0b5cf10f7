"""What a bid would bring an EV, worked out as the market would work it out."""

import hashlib
from dataclasses import replace

import numpy as np

from market_sim.dispatch.cost_by_report import by_replay
from market_sim.mechanism.rules.scoring import charged
from market_sim.mechanism.settlement import DayAheadMarket, Settlement
from market_sim.mechanism.terms import is_ours
from strategies.plugins.shared import SharedData
from strategies.view import BidQuote, Floats, Ints, frozen

_REMEMBERED = 20_000


class Quotes:
    """The quotes of one day's market. It knows bids, and no true distribution or deadline."""

    def __init__(self, market: DayAheadMarket) -> None:
        self._market, auction = market, market.auction
        # A user's declarations are relied on only where the market has tried them.
        trusted = is_ours(market.rule) or auction.paid is not None
        self._by_formula = trusted and auction.declared.fixes_payments
        self._known: dict[tuple[bytes, int, int], BidQuote] = {}
        self._own: DayAheadMarket | None = None

    def __call__(self, bids: Floats, ev: int, day: int) -> BidQuote:
        """For one EV, from 0, under EVs × deadlines 0..T of bids. A rule may depend on the day."""
        timeless = self._by_formula or is_ours(self._market.rule)
        key = (hashlib.sha256(bids.tobytes()).digest(), ev, 0 if timeless else day)
        if key not in self._known:
            if len(self._known) == _REMEMBERED:
                del self._known[next(iter(self._known))]
            terms = self._cleared(bids, ev)
            found = declared_quote(terms, ev) if self._by_formula else _by_rule(terms, ev, day)
            self._known[key] = found
            if timeless:
                terms.clearing.auction.forget()
        return self._known[key]

    def _cleared(self, bids: Floats, ev: int) -> Settlement:
        """In an auction apart, so that the market keeps the plans that it is using."""
        paid = {ev} if self._by_formula else None
        if self._own is None or self._own.auction.paid != paid:
            self._own = replace(self._market, auction=self._market.auction.for_quotes(paid))
        return self._own.clear(bids)


def declared_quote(terms: Settlement, ev: int) -> BidQuote:
    """From what the rule declares. A true-up cancels U, so then no day need be scheduled."""
    clearing = terms.clearing
    plan, declared = clearing.plan, clearing.auction.declared
    payment = 0.0 if declared.pays_nothing else float(clearing.vcg_payments[ev])
    if declared.no_true_up:
        return BidQuote(payment, frozen(payment + plan.worth_by_report(ev)))
    utility = np.full(plan.bids.shape[1], payment + plan.expected_worth[ev])
    if declared.prices_reports:
        costs, most = clearing.cost_by_report[[ev]], plan.problem.worth_range[1][[ev]]
        utility += plan.expected_cost - charged(costs, terms.rules, most)[0]
    return BidQuote(payment, frozen(utility))


def _by_rule(terms: Settlement, ev: int, day: int) -> BidQuote:
    """By asking the rule about the ways that `day` could go, after reports that fit the bids."""
    bids, problem = terms.bids, terms.clearing.plan.problem
    day_aheads: list[Floats] = []

    def earned(reports: Ints, coins: Floats) -> Floats:
        facts = terms.supposing(day, reports.copy(), coins)
        facts = facts.changed(day=np.broadcast_to(day, facts.day.shape)).after(bids)
        day_ahead, true_up, _ = terms.pay(facts)[:, :, ev]
        day_aheads.append(day_ahead)
        return day_ahead + true_up + facts.worth[:, ev]

    # A function may keep state, on which these made-up days must leave no trace.
    with SharedData(type(terms.rule), terms.rule, *vars(terms.rule).values()):
        utility = by_replay(problem, bids, ev, earned)
    payment = day_aheads[0][0]
    if any((each != payment).any() for each in day_aheads):
        again = iter(day_aheads)  # the same days come in the same order
        payment = bids[ev] @ by_replay(problem, bids, ev, lambda reports, coins: next(again))
    return BidQuote(float(payment), frozen(utility))
