"""Makes Mesa 3.3, 3.5 and 4 behave alike. All use of Mesa's private names is in this file.

Two have no public counterpart: `Model._default_schedule`, the recurring event that steps a model
from Mesa 3.5 on, and `Agent._ids`, by which Mesa 3.3 numbers agents.
"""

from collections.abc import Callable
from dataclasses import replace

import mesa

from market_sim.runtime.limits import MAX_DAYS, whole


class SteppedModel(mesa.Model):
    """A model that is told before and after each step, however the step was asked for.

    The two calls surround a subclass's whole `step`. `seed` is for Mesa's own generators.
    """

    def __init__(self, seed: int) -> None:
        self._in_step, self._agents_numbered = False, 0
        # Mesa's `step`, `run_for` and `run_until` all call what `__init__` finds under this name.
        self._plain_step: Callable[[], None] = self.step  # type: ignore[has-type]
        self.step = self._surrounded_step  # type: ignore[method-assign]
        super().__init__(rng=seed)

    def _before_step(self) -> None:
        """Raise to refuse the step. Mesa's clock is then left where it was."""

    def _after_step(self) -> None:
        """Called once a step has succeeded."""

    def _surrounded_step(self) -> None:
        try:
            self._before_step()
            self._in_step = True
            self._plain_step()
            self._after_step()
        except BaseException:
            # Mesa 3.5 schedules no step after one that raised, and would skip the rest in silence.
            self._move_clock(0 if self._in_step else -1)
            raise
        finally:
            self._in_step = False

    def _count_as_steps(self, count: int) -> None:
        """Move Mesa's clock, by which a `DataCollector` files its rows, over work that was done
        without stepping. Work inside a subclass's `step` is part of that one step."""
        if not self._in_step:
            self._move_clock(count)

    def _move_clock(self, steps: int) -> None:
        """Move the clock without stepping, and schedule the next step for one unit later."""
        if hasattr(self, "steps"):  # until Mesa 4
            self.steps += steps
        if stepper := getattr(self, "_default_schedule", None):
            stepper.stop()
        if stepper and steps > 0:
            self.run_for(steps)  # runs the user's events that have fallen due
        elif hasattr(self, "time"):  # from Mesa 3.4
            self.time += steps
        if stepper:
            stepper.schedule = replace(stepper.schedule, start=None)
            stepper.start()

    if not hasattr(mesa.Model, "run_for"):

        def run_for(self, duration: int) -> None:
            """Take `duration` steps, as Mesa's own method does from version 3.5."""
            for _ in range(whole("duration", duration, 0, MAX_DAYS)):
                self.step()

    def register_agent(self, agent: mesa.Agent) -> None:
        super().register_agent(agent)
        # Mesa 3.3 numbers agents in a table that would keep every model alive for ever.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None) is not None:
            agent.unique_id = self._agents_numbered = self._agents_numbered + 1
