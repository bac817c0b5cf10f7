"""One EV under one rule, over a whole calendar. Each kind of day is a game of its own."""

from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TypeVar

from market_sim.analysis.audit.budget import Budget, budget
from market_sim.analysis.audit.efficiency import Efficiency, efficiency
from market_sim.analysis.audit.finite_horizon import gain as finite
from market_sim.analysis.audit.finite_horizon.by_length import split
from market_sim.analysis.audit.game import Game
from market_sim.analysis.audit.lies import Lie
from market_sim.analysis.audit.long_run import verdict
from market_sim.analysis.audit.payoffs import Payoffs
from market_sim.analysis.audit.rationality import Rationality, rationality
from market_sim.analysis.idle_fines import idle_fines
from market_sim.analysis.lean_runs import sampling_note
from market_sim.analysis.statistics import weighted_means
from market_sim.dispatch import Solver, optimal_plan
from market_sim.mechanism import SettlementRule
from market_sim.mechanism.terms import is_ours
from market_sim.runtime.errors import InputError
from market_sim.runtime.limits import MAX_SEED, whole
from market_sim.scenario import Scenario
from market_sim.simulation.deadlines import DEFAULT_DAYS
from market_sim.simulation.market import weather_notes

MAX_DAYS = 100_000
EFFORT = (0.01, 100)

Figures = TypeVar("Figures", Efficiency, Budget)


def checked_effort(effort: object) -> float:
    low, high = EFFORT
    if isinstance(effort, bool) or not isinstance(effort, Real) or not low <= float(effort) <= high:
        raise InputError(f"effort = {effort!r}: use a number from {low} to {high}")
    return float(effort)


class Study:
    """`ev` counts from 0. A study of the same EV under another rule, `like`, lends its solves."""

    def __init__(
        self,
        scenario: Scenario,
        ev: int,
        *,
        days: int | None = None,
        seed: int = 0,
        effort: float = 1.0,
        solver: Solver | None = None,
        settlement: SettlementRule | None = None,
        like: "Study | None" = None,
    ) -> None:
        self.scenario, self.ev = scenario, ev
        self.seed, self.effort = whole("seed", seed, 0, MAX_SEED), checked_effort(effort)
        self.days = whole("days", DEFAULT_DAYS if days is None else days, 1, MAX_DAYS)
        self.counts = split(scenario, self.days)
        # Named outright, the built-in solver is still the one that the proofs are about.
        self.solver = None if solver is optimal_plan else solver
        self.games: dict[str, Game] = {
            kind: Game(
                scenario.on(kind),
                ev,
                seed=self.seed,
                effort=self.effort,
                kind_number=number,
                solver=self.solver,
                settlement=settlement,
                like=like.games[kind] if like else None,
            )
            for number, kind in enumerate(scenario.day_shares)
        }
        self.payoffs = {kind: Payoffs(game) for kind, game in self.games.items()}
        self.commonest = max(self.counts, key=lambda kind: self.counts[kind])

    @cached_property
    def _long_runs(self) -> dict[str, tuple[verdict.LongRun, Lie]]:
        return {kind: verdict.long_run(payoffs) for kind, payoffs in self.payoffs.items()}

    @property
    def lies(self) -> dict[str, Lie]:
        """The best long-run lie on each kind of day."""
        return {kind: lie for kind, (_, lie) in self._long_runs.items()}

    @cached_property
    def long_run(self) -> verdict.LongRun:
        parts = {kind: found for kind, (found, _) in self._long_runs.items()}
        if self.scenario.calendar is None:
            return parts[self.commonest]
        return verdict.over_calendar(parts, self.scenario.day_shares)

    @cached_property
    def finite_by_kind(self) -> dict[str, finite.FiniteHorizon]:
        return {
            kind: finite.finite_horizon(self.payoffs[kind], count, lie, found)
            for kind, count in self.counts.items()
            for found, lie in [self._long_runs[kind]]
        }

    @property
    def finite_horizon(self) -> finite.FiniteHorizon:
        parts = self.finite_by_kind
        return finite.over_calendar(parts) if self.scenario.calendar else parts[self.commonest]

    def rationality(self) -> Rationality:
        return rationality(self.payoffs, self.counts)

    def efficiency(self) -> Efficiency:
        parts = {kind: efficiency(self.games[kind], n) for kind, n in self.counts.items()}
        return self._mean(parts)

    def budget(self) -> Budget:
        parts = {kind: budget(self.games[kind], n) for kind, n in self.counts.items()}
        return replace(self._mean(parts), evs_priced=min(p.evs_priced for p in parts.values()))

    def _mean(self, parts: dict[str, Figures]) -> Figures:
        first = parts[self.commonest]
        shares = {kind: count / self.days for kind, count in self.counts.items()}
        return replace(first, **weighted_means(parts, shares, *vars(first)))

    @property
    def samples(self) -> int:
        """0 when outcomes are enumerated."""
        return max(game.plan.samples or 0 for game in self.games.values())

    @property
    def on_trust(self) -> bool:
        """Whether a proof would rest on what a user declared."""
        game = self.games[self.commonest]
        return not is_ours(game.market.rule) or (
            game.declared.enforces_bid and not is_ours(game.rules.window)
        )

    @cached_property
    def idle_fines(self) -> list[str]:
        """The note that the contract is too short for any report to be fined, if it is."""
        return idle_fines(self.scenario, self.days, self.games[self.commonest].settlement)

    def notes(self) -> list[str]:
        """On what has been measured so far."""
        games = self.games.values()
        replayed = self.scenario.deadlines.source == "replay"
        cases = {
            "The recorded deadlines were not used: the audit draws them from each EV's "
            "distribution. Use run or compare to replay the record.": replayed,
            "Some other EV's bid changes from run to run. The long-run verdict is for the bids of "
            "the first run.": not all(game.steady for game in games),
            "The other EVs do not all report independently and as they bid, which the ISO assumes. "
            "Gains allow for that; the optimum and the expected budget do not.": not all(
                game.as_planned for game in games
            ),
        }
        markets = [game.market for game in games]
        refuted = dict.fromkeys(note for each in markets for note in each.refuted + each.warnings)
        played = (each for game in games for each in game.dispatched)
        sampled = sampling_note(*min(played, key=lambda each: each[0] / each[1], default=(0, 0)))
        applying = (note for note, applies in cases.items() if applies)
        assumed = weather_notes(self.scenario)
        assumed += dict.fromkeys(note for each in markets for note in each.overload_notes())
        return [*self.idle_fines, *refuted, *applying, *sampled, *assumed]
