"""The order of play: who responds next, and when to stop."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

from market_sim.analysis.equilibrium.responses import Response, identity
from market_sim.runtime.progress import track
from strategies.spec import StrategySpec

Outcome = Literal["converged", "cycle", "budget"]
Profile = tuple[StrategySpec, ...]

_CROWD = 16  # with more like EVs than this, several may switch in one turn


@dataclass(frozen=True)
class Switch:
    """EVs, from 0, that took up one response."""

    evs: list[int]
    response: Response
    profile: Profile  # afterwards


class Turns:
    """EVs respond in the fleet's order, round after round.

    Like EVs with one strategy face the same choice, so it is worked out once, and for the first
    of them. `respond` must be a function of the profile alone, or a repeat would be no cycle.
    """

    def __init__(
        self, types: Sequence[int], start: Profile, respond: Callable[[Profile, int], Response]
    ) -> None:
        self._types, self._sizes, self._respond = types, Counter(types), respond
        self._known: dict[Hashable, Response] = {}
        self.switches: list[Switch] = []
        self.cycle = 0  # the number of switches in it
        self._set(start)

    def _set(self, profile: Profile) -> None:
        """An EV's role is its type and its strategy. EVs in one role have one best response."""
        self.profile = profile
        ids = {id(spec): identity(spec) for spec in {id(each): each for each in profile}.values()}
        self._roles = [(own, ids[id(spec)]) for own, spec in zip(self._types, profile, strict=True)]
        self._role_counts = frozenset(Counter(self._roles).items())

    @property
    def worked_out(self) -> int:
        return len(self._known)

    def response(self, ev: int) -> Response:
        if (key := (self._role_counts, self._roles[ev])) not in self._known:
            self._known[key] = self._respond(self.profile, self._roles.index(self._roles[ev]))
        return self._known[key]

    def play(self, budget: int) -> Outcome:
        """At most `budget` turns. In each, one EV weighs a new choice, or switches."""
        size, ev, unmoved = len(self.profile), 0, 0
        batch, last = 1, None
        visited: dict[Hashable, int] = {}
        for _ in track(range(budget), "Turns at a best response", budget):
            worked_out = self.worked_out
            while unmoved < size and not self.response(ev).worthwhile:
                ev, unmoved = (ev + 1) % size, unmoved + 1
                if self.worked_out > worked_out:
                    break
            else:
                if unmoved < size:
                    move = (self._roles[ev], identity(self.response(ev).strategy))
                    # In a crowd, a switch that is repeated is made by twice as many.
                    crowd = self._sizes[self._types[ev]] > _CROWD
                    batch, last = 2 * batch if crowd and move == last else 1, move
                    if (
                        state := (hash(tuple(self._roles)), self._role_counts, ev, batch)
                    ) in visited:
                        self.cycle = len(self.switches) - visited[state]
                        return "cycle"
                    visited[state] = len(self.switches)
                    ev, unmoved = (self._switch(ev, batch) + 1) % size, 0
            if unmoved == size:
                return "converged"
        stay = not any(self.response(ev).worthwhile for ev in range(size))
        return "converged" if stay else "budget"

    def _switch(self, ev: int, batch: int) -> int:
        response, size = self.response(ev), len(self.profile)
        order = ((ev + step) % size for step in range(size))
        evs = [each for each in order if self._roles[each] == self._roles[ev]][:batch]
        profile = list(self.profile)
        for each in evs:
            profile[each] = response.strategy
        self._set(tuple(profile))
        self.switches.append(Switch(evs, response, self.profile))
        return evs[-1]
