"""Tries what a rule and a window declare on sample days.

A trial can refute a declaration but not prove it. Verdicts that rest on one say so.
"""

from collections.abc import Callable, Iterator

import numpy as np

from market_sim.dispatch.outcomes import stratified_days
from market_sim.mechanism.declarations import OF_WINDOWS, Declarations
from market_sim.mechanism.facts import SettlementFacts
from market_sim.mechanism.rules.scoring import priced_true_up
from market_sim.mechanism.settlement import DayAheadMarket, Settlement
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.errors import SolverError
from market_sim.scenario.choices import RuleError
from strategies.view import Floats, Window

# What a part of the payment must equal: day-ahead (0), true-up (1) or penalty (2).
_FORMULAS: dict[str, tuple[int | slice, Callable[[SettlementFacts], Floats | float]]] = {
    "pays_nothing": (slice(None), lambda facts: 0.0),
    "pays_contribution": (0, lambda facts: facts.vcg_payment),
    "no_true_up": (1, lambda facts: 0.0),
    "evens_out_energy": (1, lambda facts: facts.worth_shortfall),
    "prices_reports": (1, priced_true_up),
    "never_fines": (2, lambda facts: 0.0),
    "fines_by_schedule": (2, lambda facts: facts.rules.penalty(facts.day) * facts.outside),
}
_PUNISHES = "punishes_lasting_gaps"

_FIRST_DAYS = (1, 300, 20_000, 10**6, 10**9)
_DAYS_EACH = 100


def sample_days(
    settlement: Settlement, ev: int, rng: np.random.Generator
) -> Iterator[SettlementFacts]:
    """Days early and late in a contract, on which `ev` makes every report, after a history that
    follows its bid and after one that does not."""
    bids, size = settlement.bids, settlement.bids.shape[1]
    # A large fleet's days are dear, and need only show every report.
    reports = stratified_days(bids, max(size, min(_DAYS_EACH, 2_000_000 // bids.size)), rng)
    reports[:, ev] = rng.permutation(len(reports)) % size
    facts = settlement.supposing(1, reports, rng.random((len(reports), size - 1)))
    astray = bids.copy()
    astray[ev] = np.arange(size) == bids[ev].argmin()
    for first in _FIRST_DAYS:
        yield from (facts.after(laws, first) for laws in (bids, astray))


def refuted(
    declared: Declarations, market: DayAheadMarket, bids: Floats, ev: int
) -> dict[str, str]:
    """The `declared` names that fail for `ev` on sample days, each with a case.

    A user's rule is also tried on other bids of that EV, since a lie would make one.
    """
    rng, size, failed = np.random.default_rng(0), bids.shape[1], {}
    corners = np.eye(size)[sorted({0, 1, size // 2, size - 1})]
    others = [*corners, rng.dirichlet(np.ones(size))]
    try:
        if declared.closes and (case := _stays_open(market.rules.window, bids[ev], rng)):
            failed["closes"] = case
    except RuleError as error:
        failed["closes"] = f"its trial failed ({error})"
    for own in [bids[ev], *([] if is_ours(market.rule) else others)]:
        tried = bids.copy()
        tried[ev] = own
        try:
            failed = _breaches(declared, market.clear(tried), ev, rng) | failed
        except SolverError:  # a bid that the ISO cannot clear is no lie
            continue
        except RuleError as error:
            return dict.fromkeys(declared - set(OF_WINDOWS), f"its trial failed ({error})") | failed
    return failed


def _breaches(
    declared: Declarations, settlement: Settlement, ev: int, rng: np.random.Generator
) -> dict[str, str]:
    failed: dict[str, str] = {}
    fines: dict[int, float] = {}
    for facts in sample_days(settlement, ev, rng):
        parts, day = settlement.pay(facts), facts.day[:, 0]
        for name in sorted(declared & _FORMULAS.keys() - failed.keys()):
            which, formula = _FORMULAS[name]
            paid = parts[which][..., ev]
            due = np.broadcast_to(formula(facts), parts[which].shape)[..., ev]
            # The rounding of a region's cost is not a breach.
            slack = 1e-12 + 1e-14 * abs(facts.expected_cost)
            for at in np.argwhere(~np.isclose(paid, due, rtol=1e-9, atol=slack))[:1]:
                at = tuple(at)
                failed[name] = f"on day {day[at[-1]]:,} it gives {paid[at]:.6g} for {due[at]:.6g}"
        fine, outside = parts[2, :, ev], facts.outside[:, ev]
        if declared.punishes_lasting_gaps and (fine[~outside].any() or (fine < 0).any()):
            failed[_PUNISHES] = "it fines an EV that is inside the window, or pays a bonus"
        if outside.any():
            fines[int(day[0])] = float((fine / day)[outside].min())
    # An EV may stray on rare days only, so a fine must outgrow the days that dilute it.
    late = [fines.get(first, 0.0) for first in _FIRST_DAYS[-3:]]
    by_schedule = "fines_by_schedule" in declared - failed.keys()  # whose exponent is above 1
    grows = by_schedule or 0 < 1.001 * late[0] < late[1] < late[2] / 1.001
    if declared.punishes_lasting_gaps and not grows:
        failed.setdefault(_PUNISHES, "its fine does not grow faster than the number of days")
    return failed


def _stays_open(window: Window, truth: Floats, rng: np.random.Generator) -> str | None:
    """A case in which the window does not close on a small lasting gap, or shuts out chance."""
    size = len(truth)
    one = np.eye(size)
    for bid in (truth, np.full(size, 1 / size)):
        held = np.flatnonzero(bid > 1e-3)
        shifts = [one[b] - one[a] for a in held for b in range(size) if a != b]
        # These keep the mean deadline, so a test of the mean would miss them.
        spreads = [one[[t - 1, t + 1]].mean(axis=0) - one[t] for t in held if 0 < t < size - 1]
        # These keep the shape of the rest, so a test of the days on which it came would miss one.
        pulls = [pull for pull in one - bid if pull.max() > 0.1]
        moves = np.array([*shifts[:: 1 + size**2 // 500], *spreads, *pulls])
        noise = rng.multinomial(10**12, bid / bid.sum(), 200) / 1e12 - bid
        for day, gap in ((1e12, 1e-3), (1e18, 1e-6)):
            width = window.width(day)
            if (window.statistic((bid + gap * moves) * day, bid, day) < width).any():
                return f"reports that differ from the bid by {gap:g} are inside on day {day:g}"
            honest = (bid + noise * np.sqrt(1e12 / day)) * day
            if (window.statistic(honest, bid, day) >= width).any():
                return f"honest reports are outside on day {day:g}"
    return None
