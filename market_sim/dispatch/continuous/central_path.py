"""Mehrotra's predictor-corrector method on days with chains. `newton` does the work of a step.

Every variable lies in a box, so any prices give a lower bound on the optimum, and any flows give
an upper bound once their imbalance is charged at the highest possible price. The bounds hold
however well the steps were computed.
"""

from typing import Any

import numpy as np

from market_sim.dispatch.continuous import newton
from market_sim.dispatch.continuous import tiles as at
from market_sim.dispatch.continuous.program import Program
from market_sim.dispatch.continuous.simd import WIDTH
from market_sim.dispatch.continuous.variables import (
    CORRECT,
    MEASURE,
    MOVE,
    PREDICT,
    START,
    TRY,
    visit,
)
from market_sim.dispatch.stores import Flows
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

MAX_STEPS = 300
PATIENCE = 15
TO_LIMIT = 0.97

# The method needs an interior, so a variable with no room keeps this share of the capacity.
SLIVER = 1e-15

# Near the optimum a free variable moves by 1/barrier for each unit of price, which magnifies the
# prices' rounding into imbalance. A longer day needs a smaller barrier, and so suffers more. A drag
# on every move, in inverse proportion to the gap, keeps that imbalance well below the gap.
_GRIP = 5e-14

_THREAD_ROWS, _BATCHES = 250_000, 4

_ARCS = slice(at.CHARGE, at.LEVEL + 1, 4)


def first_barrier(program: Program) -> float:
    """One too large costs a step or two, and one too small costs dozens."""
    demand = np.abs(program.stores.problem.costs.demand - program.low).max()
    return max(program.energy_unit, demand) * max(1.0, program.highest_cost())


def _rows(days: np.ndarray, day_of_row: Ints) -> Ints | slice:
    """The rows of the chosen days; as a slice if that is all of them, which spares a copy."""
    return slice(None) if days.all() else np.flatnonzero(days[day_of_row])


class SeparateDays:
    """Each day is a problem of its own, whose arithmetic does not depend on the others.

    Costs are in the program's `price_unit`, without the generator's at `low` and the offset.
    """

    def __init__(self, program: Program) -> None:
        self._program, self._layout = program, at.Layout(program)
        self._net = net = self._layout.tiles
        self._lines = np.zeros((3, program.periods))
        self._lines[0] = program.stores.problem.costs.demand - program.low
        self._dearest = program.dearest_by_day()
        self._tile_day = np.repeat(np.arange(program.days), net.days[:, 1])
        self._cell_day = np.repeat(self._tile_day, net.spans[:, 2])
        self._bus_day = np.repeat(np.arange(program.days), program.periods)
        # The flows of the best upper bound, and the prices of the best lower one.
        self._arcs, self._needs = (
            np.zeros((len(net.cells), 3, WIDTH)),
            np.zeros((len(net.tiles), WIDTH)),
        )
        self._buses = np.zeros((len(net.buses), WIDTH))
        self._prices, self.bus_prices = (
            np.zeros((len(net.cells), WIDTH)),
            np.zeros(program.burn.shape),
        )
        self.steps = 0

    def _sums(self, stages: list[int], problems: Ints, controls: Floats) -> Floats:
        """Problems × the sums of `visit`, from the last of the stages."""
        unshared = np.empty(0), np.empty((0, 0))
        return newton.sweep(self._net, np.array(stages), problems, controls, self._lines, *unshared)

    def _grip(self) -> Floats:
        """Under a scarcity price, a day at a kink has prices that drift much further."""
        return _GRIP * np.clip(self._dearest**2, 1, 2e4)

    def _keep_flows(self, days: np.ndarray) -> None:
        net, cells = self._net, _rows(days, self._cell_day)
        tiles, buses = _rows(days, self._tile_day), _rows(days, self._bus_day)
        self._arcs[cells], self._needs[tiles] = net.cells[cells, _ARCS], net.tiles[tiles, at.NEED]
        self._buses[buses] = net.buses[buses, 0]

    def _keep_prices(self, days: np.ndarray) -> None:
        cells = _rows(days, self._cell_day)
        self._prices[cells] = self._net.cells[cells, at.PRICE]
        self.bus_prices[days] = self._net.bus_rows[days, 0]

    def solve(self, gap: float, tolerance: float) -> tuple[Floats, Floats]:
        """Bounds for each problem, within `gap` if rounding allows.

        Within `tolerance`, a step that gains nothing ends the solve. Outside it, no flows are
        kept, and the upper bound is inf.
        """
        count = len(self._dearest)
        low, high, seen = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf)
        problems, stalled, controls = np.arange(count), np.zeros(count), np.zeros((count, 6))
        controls[:, 0] = first_barrier(self._program)
        pairs = 2 * self._sums([START], problems, controls)[:, 2]
        found, unit = self._sums([MEASURE], problems, controls), self._program.energy_unit
        grip, unmet = self._grip(), np.zeros(count)
        for _ in range(MAX_STEPS):
            below, above = np.full(count, -np.inf), np.full(count, np.inf)
            below[problems], unmet[problems] = found[:, 2], self._dearest[problems] * found[:, 4]
            above[problems] = found[:, 3] + unmet[problems]
            before, raised = seen - low, below > low
            low, seen = np.fmax(low, below), np.fmin(seen, above)
            near = seen - low <= 2 * max(gap, tolerance)
            if (lowered := near & (above < high)).any():
                high[lowered] = above[lowered]
                self._keep_flows(lowered)
            if (near & raised).any():
                self._keep_prices(near & raised)
            stalled = np.where(seen - low < 0.99 * before, 0, stalled + 1)
            done = high - low <= gap + 1e-14 * np.abs(low)
            done |= stalled > np.where(high - low > 0.1 * tolerance, PATIENCE, 1)
            problems = np.flatnonzero(np.isfinite(below) & np.isfinite(above) & ~done)
            if not len(problems):
                break
            # A slow step that rounding does not explain was held back by the drag.
            slow = (seen - low > 0.5 * before) & (controls[:, 4] * unit > 0.1 * (seen - low) / unit)
            grip[slow & (unmet < 0.01 * (seen - low))] /= 10
            controls[:, 4] = controls[:, 5]
            controls[:, 5] = grip / np.maximum(seen - low, gap)
            self.steps += 1
            found = self._step(problems, pairs[problems], controls[problems])
        del self._net, self._layout.tiles  # most of the memory
        return low, high

    def _step(self, problems: Ints, pairs: Floats, controls: Floats) -> Floats:
        most, most_dual, gap, linear, cross = self._sums([PREDICT], problems, controls).T
        # How far the prediction could go sets the aim, and how much its curvature is trusted.
        primal, dual = 1 / np.maximum(1, most), 1 / (1 + most_dual)
        after = gap + primal * linear - dual * (gap + linear) - primal * dual * cross
        reach, share = np.minimum(primal, dual), np.minimum(1, after / gap)
        controls[:, 0] = gap / pairs * (share * share * share)
        controls[:, 1] = np.where(reach < 0.1, np.sqrt(reach), 1)
        overshoot = self._sums([CORRECT, TRY], problems, controls)[:, :2]
        controls[:, 2:4] = TO_LIMIT / np.maximum(TO_LIMIT, overshoot)
        return self._sums([MOVE, MEASURE], problems, controls)

    def bus_arcs(self, family: str) -> Floats:
        """Shaped like that family's room."""
        room = self._program.bus_room[family]
        values = self._buses[:, at.BUS_ARCS.index(family)].reshape(len(room), 1, -1)
        return np.minimum(values if room.ndim == 3 else values[:, 0], room)

    def chain_arcs(self, family: str) -> Floats:
        """Chains × periods of `charge`, `discharge` or `level`; or each chain's `need`."""
        if family == "need":
            return self._needs[self._layout.tile, self._layout.place]
        return self._layout.along(self._arcs[:, ("charge", "discharge", "level").index(family)])

    def chain_prices(self) -> Floats:
        return self._layout.along(self._prices)

    def flows(self) -> Flows:
        pool = map(self.bus_arcs, ("stay", "leave"))
        return self._program.flows_of(*pool, *map(self.chain_arcs, ("charge", "discharge")))


class JointDays(SeparateDays):
    """The two-stage problem: the days share a dispatch, and every step."""

    def __init__(self, program: Program, weights: Floats) -> None:
        super().__init__(program)
        self._weights, self._dearest = weights, self._dearest.max(keepdims=True)
        self._costs, self._zero = program.output_prices(), np.zeros(program.periods)
        room = np.maximum(program.high - program.low, SLIVER * program.energy_unit)
        self._point, self._paid = (room, room, room, room), np.zeros((3, program.periods))
        self._matrix = np.zeros((program.periods, program.periods))
        self.dispatch = program.low
        # By the size alone, so that sums come in one order on any number of cores.
        batches = min(program.days, _BATCHES) if program.rows >= _THREAD_ROWS else 1
        self._batches = np.array_split(np.arange(program.days), batches)

    def _sums(self, stages: list[int], problems: Ints, controls: Floats) -> Floats:
        if stages[0] == CORRECT:  # every day must have its say before the dispatch steps
            self._sweep([CORRECT], controls[0])
            stages = stages[1:]
        return self._sweep(stages, controls[0])[None]

    def _sweep(self, stages: list[int], control: Floats) -> Floats:
        days, periods, last = len(self._weights), len(self._zero), stages[-1]
        if stages[0] in (START, MOVE):
            self._point = self._visit(stages[0], control)[0]
            self._lines[1] = self._point[0]
        parts, controls = (
            np.zeros((len(self._batches), periods + 1, periods)),
            np.tile(control, (days, 1)),
        )

        def sweep(part: int) -> Floats:
            own = (np.array(stages), self._batches[part], controls, self._lines, self._weights)
            return newton.sweep(self._net, *own, parts[part])

        found = np.concatenate([*in_threads(sweep, range(len(parts)), True)])
        shared = parts.sum(axis=0)
        if last == MEASURE:
            self._paid[0] = np.einsum("d,dt->t", self._weights, self._net.bus_rows[:, 0])
        _, ease, pull, sums = self._visit(last, control)
        if last in (MEASURE, CORRECT):
            if last == MEASURE:
                self._matrix = shared[:-1] + np.diag(1 / ease)
            self._lines[2] = shared[-1] + pull
            newton.solve_shared(self._matrix, self._lines[2], last == CORRECT)
            # The dispatch's own step is more accurate than the one its prices imply.
            self._paid[1 + (last == CORRECT)] = self._lines[2] / ease - pull
        own = np.array(sums)
        most = np.maximum(found[:, :2].max(axis=0), own[:2].max(axis=1))
        return np.append(
            most, np.einsum("d,dk->k", self._weights, found[:, 2:]) + own[2:].sum(axis=1)
        )

    def _grip(self) -> Floats:
        """The dispatch holds the prices in place."""
        return np.full(1, _GRIP)

    def _visit(self, stage: int, control: Floats) -> Any:
        aim, drag = control[0] * self._net.bus_weights.mean(), control[5 if stage == MEASURE else 4]
        control = np.array([aim, *control[1:4], drag])
        return visit(stage, self._point, *self._costs, self._paid, control, (self._zero,) * 5)

    def _keep_flows(self, days: np.ndarray) -> None:
        super()._keep_flows(days.repeat(len(self._weights)))
        program = self._program
        self.dispatch = np.clip(program.low + self._point[0], program.low, program.high)

    def _keep_prices(self, days: np.ndarray) -> None:
        super()._keep_prices(days.repeat(len(self._weights)))
