"""Tries a user's strategy on made-up days, before any result depends on it."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from strategies.player import Player
from strategies.plugins.base import StrategyError, built_in, state
from strategies.plugins.repeatability import seed_warning, unnoticed
from strategies.plugins.shared import SharedData, generator_state
from strategies.spec import StrategySpec
from strategies.view import AllBids, BidQuote, DayResult, EVView, Floats, frozen

_YEAR, _LEAST_DAYS, _SHORTCUT_DAYS = 367, 31, 200
_MOST_SECONDS = 0.25  # of CPU time, after which a slow strategy's trial is cut short


def check_repeatable(spec: StrategySpec, fresh: Callable[[int, bool], Player]) -> str | None:
    """A warning if the seed does not fix how a strategy plays.

    `fresh(seed, renamed)` makes a new player for one EV, or for a twin of it by another name.
    """
    days: int | None = None  # as many as the first trial had time for

    def trial() -> list[object]:
        nonlocal days
        actions, days = _play(partial(fresh, 0, False), days, 0.0)
        return actions

    def other_run(number: int) -> None:
        # Ever larger gains and losses, so that a strategy that remembers the best one is swayed.
        for renamed in (False, True):
            other = partial(fresh, 2 * number + renamed, renamed)
            _play(other, 2 + renamed, 1e3 * (-3.0) ** number)

    return seed_warning(spec.find(), trial, other_run, spec.held)


def _play(
    fresh: Callable[[], Player], days: int | None, mean_payment: float
) -> tuple[list[object], int]:
    """All that a fresh copy does on made-up days, and the number of days that it was given."""
    payments = np.random.default_rng(1).normal(mean_payment, 1, _YEAR).tolist()
    actions: list[object] = []
    end = time.thread_time() + _MOST_SECONDS
    with suppress(StrategyError):  # if real days fail too, they will say so
        player = fresh()
        view, player.warn = player.view, lambda message: None
        player.new_day(view.grid, view.rules, _made_up_quote)
        actions.append(player.bid().tolist())
        player.start(partial(np.linspace, 0, view.capacity_kwh, view.periods + 1))
        for day, deadline in enumerate(_deadlines(view, _YEAR)[:days], 1):
            report, paid = player.report(deadline), payments[day - 1]
            actions.append(report)
            player.observe(DayResult(day, deadline, report, 0.0, paid, 0.0, paid))
            if view.rules.rebid_days and day % view.rules.rebid_days == 0:
                actions.append(player.bid().tolist())
            if days is None and day >= _LEAST_DAYS and time.thread_time() > end:
                days = day
                break
        actions += filter(None, map(generator_state, state(player.strategy).values()))
    return actions, days or _YEAR


def _made_up_quote(bids: Floats, ev: int, day: int) -> BidQuote:
    """Brier's score and a little for staying: smooth, so that a search for the best bid ends."""
    bid = bids[ev]
    payment = 1 + float(bid @ np.linspace(0, 0.1, len(bid)))
    return BidQuote(payment, frozen(payment + bid - bid @ bid / 2))


def _deadlines(view: EVView, days: int) -> list[int]:
    return np.random.default_rng(0).choice(view.periods + 1, days, p=view.truth).tolist()


def has_shortcuts(cls: type) -> bool:
    """Whether a user wrote its `choose_reports` or `report_law`."""
    return _wrote(cls, "choose_reports") or _wrote(cls, "report_law")


def _wrote(cls: type, hook: str) -> bool:
    return not built_in(getattr(cls, hook))


def check_shortcuts(
    spec: StrategySpec, fresh: Callable[[], Player], charge: Callable[[], Floats], bids: AllBids
) -> None:
    """Raise StrategyError unless a strategy's shortcuts agree with its daily reports.

    The market plays and prices by them. `fresh` makes players with one seed, and `charge` gives
    their expected kWh for each report under `bids`.
    """

    def started() -> Player:
        player = fresh()
        player.bid()
        player.start(charge, bids)
        return player

    cls, breach = spec.find(), None
    with unnoticed(SharedData(cls, spec.held)), suppress(StrategyError):
        if _wrote(cls, "choose_reports") and not _block_agrees(started(), started()):
            breach = "reports differently in choose_reports than in choose_report"
        elif _wrote(cls, "report_law") and not _law_agrees(started()):
            breach = "does not report as its report_law says: a row is a deadline's reports"
    if breach:
        raise StrategyError(f"strategy {spec.name!r} {breach}")


def _block_agrees(daily: Player, at_once: Player) -> bool:
    deadlines, before = _deadlines(daily.view, _SHORTCUT_DAYS), generator_state(daily.view.rng)
    reports = [daily.report(deadline) for deadline in deadlines]
    # Random numbers that are drawn in another order give other reports, but no other expectation.
    is_random = generator_state(daily.view.rng) != before
    return is_random or reports == at_once.reports(np.array(deadlines)).tolist()


def _law_agrees(player: Player) -> bool:
    if (law := player.report_law()) is None:
        return True
    possible = np.flatnonzero(player.view.truth)
    days, counts = max(100, 6000 // len(possible)), np.zeros_like(law)
    deadlines = np.tile(possible, days)
    np.add.at(counts, (deadlines, player.reports(deadlines)), 1)
    # Six standard deviations at least, so that a true law does not fail by chance.
    return abs(law * days - counts)[possible].max() <= 3 * days**0.5 and not counts[law == 0].any()
