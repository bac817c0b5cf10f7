"""The barrier method for any continuous fleet: it steers the stages, and decides when to stop.

`mehrotra` has the formulas, and `newton` does the work of a step. Costs are in the program's
`price_unit` × kWh, without the generator's cost at `low` and the program's offset.
"""

import numpy as np

from market_sim.dispatch.arrays import Bools
from market_sim.dispatch.continuous import mehrotra, newton, stages
from market_sim.dispatch.continuous import tiles as at
from market_sim.dispatch.continuous.mehrotra import Prediction
from market_sim.dispatch.continuous.program import Program
from market_sim.dispatch.continuous.simd import WIDTH
from market_sim.dispatch.continuous.stages import (
    CORRECT,
    MEASURE,
    MOVE,
    PREDICT,
    START,
    TRY,
    Control,
)
from market_sim.dispatch.stores import Flows
from market_sim.runtime.threads import in_threads
from strategies.view import Floats, Ints

# Near the optimum D grows as 1/μ, which magnifies the prices' rounding into imbalance. A longer day
# needs a smaller μ, and so suffers more. A regularisation ρ of this number over the gap keeps that
# imbalance well below the gap.
_DAMPING = 5e-14

_THREAD_ROWS, _BATCHES = 250_000, 4

_CHAIN_ARCS = {"charge": at.CHARGE, "discharge": at.DISCHARGE, "level": at.LEVEL}


def _rows(chosen: Bools, outcome_of_row: Ints) -> Ints | slice:
    """The rows of the chosen outcomes; as a slice if that is all of them, which spares a copy."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen[outcome_of_row])


class _Incumbent:
    """The flows of the best upper bound, and the prices of the best lower one."""

    def __init__(self, program: Program, layout: at.Layout) -> None:
        self._program, self._layout, net = program, layout, layout.tiles
        self._arcs = np.zeros((len(net.cells), len(_CHAIN_ARCS), WIDTH))
        self._needs, self._prices = (
            np.zeros((len(net.tiles), WIDTH)),
            np.zeros((len(net.cells), WIDTH)),
        )
        self._buses = np.zeros((*program.bus_demand.shape, WIDTH))
        self.bus_prices = np.zeros(program.bus_demand.shape)  # outcomes × buses × periods

    def _keep_flows(self, chosen: Bools) -> None:
        layout, net = self._layout, self._layout.tiles
        cells, tiles = _rows(chosen, layout.cell_outcome), _rows(chosen, layout.tile_outcome)
        self._arcs[cells] = net.cells[cells, at.CHARGE : at.LEVEL + 1 : at.DISCHARGE - at.CHARGE]
        self._needs[tiles] = net.tiles[tiles, at.NEED]
        self._buses[chosen] = net.buses[:, at.POINT].reshape(self._buses.shape)[chosen]

    def _keep_prices(self, chosen: Bools) -> None:
        cells, net = _rows(chosen, self._layout.cell_outcome), self._layout.tiles
        self._prices[cells] = net.cells[cells, at.PRICE]
        self.bus_prices[chosen] = net.bus_rows[:, at.NOW].reshape(self.bus_prices.shape)[chosen]

    def bus_arcs(self, family: str) -> Floats:
        """In kWh, shaped like that family's `Program.bus_room`."""
        room, kwh = self._program.bus_room[family], self._buses[..., at.BUS_ARCS.index(family)]
        if family in at.LINE_ARCS:
            return np.minimum(kwh[:, self._program.lines.end], room)
        return np.minimum(kwh[:, :1] if room.ndim == 3 else kwh[:, 0], room)

    def chain_arcs(self, family: str) -> Floats:
        """In kWh: chains × periods of `charge`, `discharge` or `level`, or each chain's `need`."""
        if family == "need":
            return self._needs[self._layout.tile, self._layout.lane]
        return self._layout.along(self._arcs[:, list(_CHAIN_ARCS).index(family)])

    def chain_prices(self) -> Floats:
        """Chains × periods."""
        return self._layout.along(self._prices)

    def flows(self) -> Flows:
        pool = map(self.bus_arcs, ("stay", "leave"))
        return self._program.flows_of(*pool, *map(self.chain_arcs, ("charge", "discharge")))


def _controls(controls: dict[int, Control], count: int) -> Floats:
    """Stages × `count` × the fields of `Control`."""
    table = np.empty((len(controls), count, len(Control._fields)))
    for rows, control in zip(table, controls.values(), strict=True):
        for field, values in enumerate(control):
            rows[:, field] = values
    return table


class SeparateOutcomes(_Incumbent):
    """Under a fixed dispatch. Each outcome is a *problem*, whose arithmetic ignores the others."""

    def __init__(self, program: Program) -> None:
        super().__init__(program, at.Layout(program))
        self._highest_price = program.highest_prices()  # for each problem
        # Under a scarcity price, an outcome at a kink has prices that drift much further.
        self._damping = _DAMPING * np.clip(self._highest_price**2, 1, 2e4)

    def _sweep(self, problems: Ints, controls: dict[int, Control]) -> Floats:
        """Run these stages in turn. Returns the last one's sums × `problems`."""
        table, fixed = _controls(controls, len(problems)), np.zeros(self._program.periods)
        unshared = fixed, fixed, np.empty(0), np.empty((0, 0))
        return newton.sweep(self._layout.tiles, np.array([*controls]), problems, table, *unshared).T

    def solve(self, aim: float, tolerance: float) -> tuple[Floats, Floats]:
        """A lower and an upper bound for each problem, within `aim` if rounding allows.

        Within `tolerance`, a step that gains nothing ends the solve. Outside it, no flows are
        kept, and the upper bound is inf.
        """
        count, mu = len(self._highest_price), self._program.first_mu()
        # `high` is the best upper bound whose flows were kept, and `seen` the best of all.
        low, high, seen = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, np.inf)
        active, stalled, regularisation = np.arange(count), np.zeros(count), np.zeros(count)
        bounds = self._sweep(active, {START: Control(mu)})[stages.GAP] / mu
        sums, last_regularisation = self._sweep(active, {MEASURE: Control()}), regularisation
        for _ in range(mehrotra.MAX_STEPS):
            below, above, penalty = self._measured(active, sums)
            last_gap, raised = seen - low, below > low
            low, seen = np.fmax(low, below), np.fmin(seen, above)
            gap = seen - low
            near = gap <= 2 * max(aim, tolerance)
            if (lowered := near & (above < high)).any():
                high[lowered] = above[lowered]
                self._keep_flows(lowered)
            if (near & raised).any():
                self._keep_prices(near & raised)

            stalled = np.where(gap < 0.99 * last_gap, 0, stalled + 1)
            patience = np.where(high - low > 0.1 * tolerance, mehrotra.PATIENCE, 1)
            done = (high - low <= aim + 1e-14 * np.abs(low)) | (stalled > patience)
            active = np.flatnonzero(np.isfinite(below) & np.isfinite(above) & ~done)
            if not len(active):
                break
            self._relax(gap, last_gap, penalty, last_regularisation)
            last_regularisation, regularisation = (
                regularisation,
                self._damping / np.maximum(gap, aim),
            )
            sums = self._step(
                active, bounds[active], last_regularisation[active], regularisation[active]
            )
        del self._layout.tiles  # most of the memory
        return low, high

    def _measured(self, active: Ints, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """For all problems: the point's two bounds, and what its imbalance adds to the upper."""
        below, above, penalty = np.tile([[-np.inf], [np.inf], [0.0]], len(self._highest_price))
        below[active] = sums[stages.LOW]
        penalty[active] = self._highest_price[active] * sums[stages.IMBALANCE]
        above[active] = sums[stages.COST] + penalty[active]
        return below, above, penalty

    def _relax(
        self, gap: Floats, last_gap: Floats, penalty: Floats, regularisation: Floats
    ) -> None:
        """Damp less where the last step was slow, and the regularisation is why, not rounding."""
        slow = gap > 0.5 * last_gap
        costly = (
            regularisation * self._program.energy_unit**2 > 0.1 * gap
        )  # for a move of the fleet
        balanced = penalty < 0.01 * gap
        self._damping[slow & costly & balanced] /= 10

    def _step(
        self, active: Ints, bounds: Floats, regularisation: Floats, next_one: Floats
    ) -> Floats:
        """Take a step, and measure the new point with the `next_one`'s regularisation."""
        sums = self._sweep(active, {PREDICT: Control(regularisation=regularisation)})
        mu, trust = mehrotra.centring(Prediction(*sums[: stages.LOW]), bounds)
        control = Control(mu, trust, regularisation=regularisation)
        sums = self._sweep(active, {CORRECT: control, TRY: control})
        primal, dual = map(mehrotra.step_length, sums[: stages.GAP])
        control = Control(mu, trust, primal, dual, regularisation)
        return self._sweep(active, {MOVE: control, MEASURE: Control(regularisation=next_one)})


class JointOutcomes(SeparateOutcomes):
    """The two-stage program as one problem: the outcomes share a dispatch, and every step."""

    def __init__(self, program: Program, weights: Floats) -> None:
        super().__init__(program)
        self._weights, self._highest_price = weights, self._highest_price.max(keepdims=True)
        # The dispatch holds the prices in place, but not those behind a line.
        self._damping = np.full(1, self._damping.max() if len(program.lines) else _DAMPING)
        periods, self._costs, self.dispatch = program.periods, program.output_prices(), program.low
        # The dispatch's `Point`, as a table with a lane for each period, and its `Prices`.
        room = np.maximum(program.high - program.low, mehrotra.SLIVER * program.energy_unit)
        self._point, self._earns = np.tile(room, (1, 4, 1)), np.zeros((3, periods))
        self._schur, self._dg = np.zeros((periods, periods)), np.zeros(periods)
        # By the size alone, so that sums come in one order on any number of cores.
        batches = min(len(weights), _BATCHES) if program.rows >= _THREAD_ROWS else 1
        self._batches = np.array_split(np.arange(len(weights)), batches)

    def _sweep(self, problems: Ints, controls: dict[int, Control]) -> Floats:
        if CORRECT in controls and TRY in controls:  # dg needs every outcome's CORRECT
            self._sweep(problems, {CORRECT: controls.pop(CORRECT)})
        if len(controls) > 1:  # the outcomes are measured against the dispatch after its move
            self._visit_dispatch(MOVE, controls[MOVE])
        sums, shared = self._sweep_outcomes(controls)
        last = [*controls][-1]
        if last == MEASURE:
            prices = self._layout.tiles.bus_rows[:: self._program.buses, at.NOW]
            self._earns[at.NOW] = np.einsum("n,nt->t", self._weights, prices)
        dispatch, own = self._visit_dispatch(last, controls[last])
        if last in (MEASURE, CORRECT):
            self._solve_for_dispatch(last, dispatch, shared)
        total = np.einsum("n,nk->k", self._weights, sums) + own.sum(axis=1)
        total[: stages.GAP] = np.maximum(sums.max(axis=0), own.max(axis=1))[: stages.GAP]
        return total[:, None]

    def _sweep_outcomes(self, controls: dict[int, Control]) -> tuple[Floats, Floats]:
        """Outcomes × sums, and `shared` of `newton.sweep`."""
        periods, in_turn = self._program.periods, np.array([*controls])
        shared = np.zeros((len(self._batches), periods + 1, periods))
        table, net = _controls(controls, len(self._batches[0])), self._layout.tiles
        joint = self._point[0, 0], self._dg, self._weights

        def sweep(part: int) -> Floats:
            return newton.sweep(net, in_turn, self._batches[part], table, *joint, shared[part])

        sums = np.concatenate([*in_threads(sweep, range(len(shared)), True)])
        return sums, shared.sum(axis=0)

    def _visit_dispatch(self, stage: int, control: Control) -> tuple[stages.Linearised, Floats]:
        """Also returns its sums × periods."""
        weight = self._layout.tiles.bus_weights[:: self._program.buses].mean()
        control = control._replace(mu=control.mu * weight)
        sums, earns = np.zeros((1, stages.SUMS, len(self._dg))), stages.Prices(*self._earns)
        return stages.visit(stage, (self._point, 0, 0), *self._costs, earns, control, sums), sums[0]

    def _solve_for_dispatch(self, stage: int, dispatch: stages.Linearised, shared: Floats) -> None:
        if stage == MEASURE:
            self._schur = shared[:-1] + np.diag(np.reciprocal(dispatch.scaling))
        residual = dispatch.drift / dispatch.scaling
        self._dg = shared[-1] + residual
        newton.solve_shared(self._schur, self._dg, stage == CORRECT)
        # Aᵀdy from dg, which is more accurate than the mean of the outcomes' dy.
        step = at.CORRECTED if stage == CORRECT else at.PREDICTED
        self._earns[step] = self._dg / dispatch.scaling - residual

    def _keep_flows(self, chosen: Bools) -> None:
        super()._keep_flows(chosen.repeat(len(self._weights)))
        program = self._program
        self.dispatch = np.clip(program.low + self._point[0, 0], program.low, program.high)

    def _keep_prices(self, chosen: Bools) -> None:
        super()._keep_prices(chosen.repeat(len(self._weights)))
