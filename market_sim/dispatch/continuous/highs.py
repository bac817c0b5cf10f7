"""Solves the network with HiGHS: for steps, bans and loops, and where the barrier method stalls."""

import threading
import time

import highspy
import numpy as np
from scipy import sparse

from market_sim.dispatch.continuous.network import Network
from market_sim.dispatch.outcomes import Outcomes
from market_sim.dispatch.stores import Flows, Stores
from market_sim.runtime.errors import SolverError, TooLargeError
from market_sim.runtime.progress import announce, track
from market_sim.runtime.threads import run_highs
from strategies.view import Floats, Ints

MAX_NODES = 20_000
MAX_FREE_INTEGERS = 4_000

_CUT_TOLERANCE = 1e-8
_MAX_ROUNDS = 200
_QUICK_ROWS = 2_000
_QUICK_BRANCHING_ROWS = 20
_QUIET_SECONDS = 2.0
_BREACH_PRICE = 1e5
_SCALE_HINT = "check for prices or energies of wildly different sizes"
_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
}
_STATUS = highspy.HighsModelStatus


class _Program:
    """Columns: the arcs, the dispatch above its lower bound, and the curved parts of the costs.

    HiGHS has no mixed-integer quadratic solver, so those parts, of each bus's reserves and of the
    generator, are met from below by cuts, which are added until none is violated.
    """

    def __init__(self, network: Network, weights: Floats, *, breach: bool = False) -> None:
        """With `breach`, a ban is only a very high price."""
        self.network, self._explain_at = network, time.monotonic() + _QUIET_SECONDS
        arcs, periods, buses = network.arcs, network.periods, network.bus.size
        self.arc_count, self.lattice = len(arcs.row), _lattice(network)
        self.short, self.surplus = (network.places(name) for name in ("shortfall", "surplus"))
        banned = np.isinf(arcs.cost)
        dearest = np.abs(arcs.cost[~banned]).max(initial=1)
        self.price = np.where(banned, _BREACH_PRICE * dearest * breach, arcs.cost)
        self.cuts_allowed = ~(banned[self.short] | banned[self.surplus]) | (not breach)
        # Scaled up, so that unlikely outcomes' costs stay above the solver's tolerance.
        self.scale = min(1e3, 1e6 / dearest) / weights.max() if network.count > 1 else 1.0
        self.highs = highspy.Highs()
        limits = {"mip_abs_gap": 1e-9 * self.scale, "mip_max_nodes": MAX_NODES}
        for name, value in (_OPTIONS | limits).items():
            self.highs.setOptionValue(name, value)

        self.unit, self.integers = np.zeros(0), np.zeros(0, dtype=np.int32)
        upper = np.where(banned & (not breach), 0, arcs.upper)
        self._add_columns(self.price * weights[network.arc_outcome], upper, network.steps())
        linear, self.bend = network.output_prices()
        step = network.costs.generator_step
        self.output = self._add_columns(linear, network.high - network.low, step)
        self.curved_reserves = self._add_columns(np.repeat(weights, periods))
        self.curved_output = self._add_columns(np.ones(periods * self.bend.any()))
        self._check_integers()
        arc = np.arange(self.arc_count)
        rows = np.concatenate([arcs.row, arcs.other, network.bus.ravel()])
        columns = np.concatenate([arc, arc, np.tile(self.output, network.count)])
        entries = np.concatenate([arcs.gain, arcs.other_gain, np.ones(buses)])
        matrix = sparse.csr_array((entries, (rows, columns)), shape=(network.rows, len(self.unit)))
        self._add_rows(matrix, network.demand, network.demand)
        if network.lines.has_loops:
            self._add_voltage_law()
        if network.stores.problem.friction:
            self._add_pool_discharges(weights)

    def _add_columns(
        self, cost: Floats, upper: Floats | float = np.inf, step: Floats | None = None
    ) -> Ints:
        """With a cost for each kWh. One that has a `step` in kWh counts steps."""
        new = len(self.unit) + np.arange(len(cost), dtype=np.int32)
        step = np.zeros(len(cost)) if step is None else step
        unit, whole = np.where(step > 0, step, 1.0), (step > 0) & (upper > 0)
        self.unit, self.integers = np.append(self.unit, unit), np.append(self.integers, new[whole])
        self.highs.addVars(len(new), 0 * unit, np.where(whole, np.rint(upper / unit), upper / unit))
        self.highs.changeColsCost(len(new), new, cost * unit * self.scale)
        return new

    def _check_integers(self) -> None:
        network = self.network
        if self.lattice and (network.low < network.high).any() and not network.costs.forbids:
            # Once the dispatch is in whole steps, some best schedule is too, unless a ban falls
            # between two steps.
            self.integers = self.integers[self.integers >= self.arc_count]
        free = len(self.integers) - network.periods
        if not self.lattice and free > MAX_FREE_INTEGERS:
            raise _too_large(
                f"has {free:,} integer variables, past the limit of {MAX_FREE_INTEGERS:,}"
            )

    def _add_voltage_law(self) -> None:
        """Round each loop, reactance × flow adds up to 0 in every outcome and period."""
        network, lines = self.network, self.network.lines
        drops = lines.loops * lines.reactance
        drops /= np.abs(drops).max(axis=1, keepdims=True)
        sides = drops @ network.line_limit  # outcomes × loops × periods
        (loop, line), matrix = np.nonzero(drops), sparse.csr_array((sides.size, len(self.unit)))
        rows = np.arange(sides.size).reshape(sides.shape)[:, loop]
        for family, sign in {"line": 1, "overload": 1, "overload_back": -1}.items():
            columns = network.places(family)[:, line]
            entries, used = (
                np.broadcast_to(sign * drops[loop, line, None], rows.shape),
                columns >= 0,
            )
            matrix += sparse.csr_array((entries[used], (rows[used], columns[used])), matrix.shape)
        self._add_rows(matrix, sides.ravel(), sides.ravel())

    def _add_pool_discharges(self, weights: Floats) -> None:
        """A pool has no arc for what it gives, so friction needs a column for that."""
        network = self.network
        stay, leave = network.places("stay"), network.places("leave")
        before = np.concatenate([np.full_like(stay[..., :1], -1), stay[..., :-1]], axis=2)
        gives = before >= 0
        price = 2 * network.stores.problem.friction / network.price_unit
        new = self._add_columns(price * weights[np.nonzero(gives)[0]])
        columns = [new, stay[gives], leave[gives], before[gives]]
        self._add_inequalities(columns, [1.0, 1.0, 1.0, -1.0], np.zeros(len(new)))

    def _add_inequalities(
        self, columns: list[Ints], entries: list[Floats | float], lower: Floats
    ) -> None:
        """Rows Σ_k entries[k] · x[columns[k]] ≥ `lower`. A column of −1 is left out."""
        if len(lower):
            index = np.column_stack(columns)
            row, term = np.nonzero(index >= 0)
            values = np.array(np.broadcast_arrays(*entries, lower))[term, row]
            shape = len(lower), len(self.unit)
            matrix = sparse.csr_array((values, (row, index[row, term])), shape=shape)
            self._add_rows(matrix, lower, np.full(len(lower), np.inf))

    def _add_rows(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        values = matrix.data * self.unit[matrix.indices]
        starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        status = self.highs.addRows(len(lower), lower, upper, len(values), starts, columns, values)
        if status == highspy.HighsStatus.kError:  # it would solve on without these rows
            raise SolverError(f"HiGHS refused a constraint; {_SCALE_HINT}")

    def solve(self) -> Floats | None:
        """The value of every column in kWh, or None if the program is infeasible."""
        integral = False
        for _ in range(_MAX_ROUNDS):
            self._run(integral)
            status = self.highs.getModelStatus()
            if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible):
                return None
            if status == _STATUS.kSolutionLimit:
                raise _too_large(f"was not proved optimal in {MAX_NODES:,} branches")
            if status != _STATUS.kOptimal:
                break
            values = np.array(self.highs.getSolution().col_value)
            if self._cut(values * self.unit) | self._cut_generator(values * self.unit):
                continue
            steps = values[self.integers]
            if integral or np.abs(steps - np.rint(steps)).max(initial=0) < 1e-9:
                values[self.integers] = np.rint(steps)
                return values * self.unit
            integral = True
            kinds = np.full(len(self.integers), highspy.HighsVarType.kInteger.value, np.uint8)
            self.highs.changeColsIntegrality(len(self.integers), self.integers, kinds)
        raise SolverError(
            f"HiGHS could not finish ({self.highs.modelStatusToString(status)}); {_SCALE_HINT}"
        )

    def _run(self, branching: bool) -> None:
        """A long solve runs in a thread, so that this one hears Ctrl-C and can say why it waits."""
        rows = self.network.rows
        quick = rows < (_QUICK_BRANCHING_ROWS if branching else _QUICK_ROWS)
        if quick or threading.current_thread() is not threading.main_thread():
            run_highs(self.highs)
            return
        while not self.highs.wait(0.1)[0]:  # one that was cancelled may still be winding down
            pass
        self.highs.HandleUserInterrupt = True
        thread = self.highs.startSolve()
        try:
            while not self.highs.wait(0.1)[0]:
                if time.monotonic() > self._explain_at:
                    kind = "mixed-integer" if len(self.integers) else "linear"
                    announce(
                        f"HiGHS is solving a {kind} program of {rows:,} rows; it can take minutes"
                    )
                    self._explain_at = np.inf
        except BaseException:
            self.highs.cancelSolve()
            thread.join(0.5)
            raise

    def _cut(self, values: Floats) -> bool:
        """Add a line under the reserve cost wherever the solution is below it."""
        network, costs = self.network, self.network.costs
        short, surplus = self.short, self.surplus
        mismatch = values[short] - values[surplus]
        if self.lattice:
            # Only these points can occur, so the chord between them is valid, and it is integral.
            base = costs.demand - network.low
            point = base + np.floor((mismatch - base) / self.lattice) * self.lattice
            height = costs.reserve(point)
            with np.errstate(invalid="ignore"):
                slope = (costs.reserve(point + self.lattice) - height) / self.lattice
        else:
            point = np.minimum(mismatch, 0)
            height = costs.reserve(point)
            slope = 2 * costs.surplus_quadratic * point - costs.surplus_price
        usable = np.isfinite(height) & np.isfinite(slope) & self.cuts_allowed
        slope = np.where(usable, slope, 0) / network.price_unit
        offset = np.where(usable, height, 0) / network.price_unit - slope * point
        extra = self.curved_reserves.reshape(short.shape)
        paid = self.price[short] * values[short] + self.price[surplus] * values[surplus]
        gap = offset + slope * mismatch - paid - values[extra]
        at = usable & (gap > _CUT_TOLERANCE * np.maximum(1, 1e-3 * np.abs(offset)))
        entries = [1.0, (self.price[short] - slope)[at], (self.price[surplus] + slope)[at]]
        self._add_inequalities([extra[at], short[at], surplus[at]], entries, offset[at])
        return bool(at.any())

    def _cut_generator(self, values: Floats) -> bool:
        """Add a line under the generator's quadratic cost wherever the solution is below it."""
        if not self.bend.any():
            return False
        step = self.network.costs.generator_step
        output, extra = self.output, self.curved_output
        left = right = values[output]
        if step is not None:  # the chord between two steps
            left = np.floor(left / step) * step
            right = left + step
        slope, offset = self.bend * (left + right), -self.bend * left * right
        gap = offset + slope * values[output] - values[extra]
        at = np.flatnonzero(gap > _CUT_TOLERANCE * np.maximum(1, 1e-3 * np.abs(offset)))
        self._add_inequalities([extra[at], output[at]], [1.0, -slope[at]], offset[at])
        return bool(len(at))


def _lattice(network: Network) -> float:
    """The one step that all storage and all dispatch move by, or 0 if there is none."""
    stores = network.stores
    if not stores.problem.stepped or len(np.unique(stores.step)) != 1:
        return 0.0
    step, output_step = float(stores.step[0]), stores.problem.costs.generator_step
    if (network.low == network.high).all():
        return step
    aligned = output_step is not None and np.allclose(
        output_step / step, np.rint(output_step / step)
    )
    return step if aligned else 0.0


def _too_large(what: str) -> TooLargeError:
    return TooLargeError(
        f"the mixed-integer program {what}. Give the generator and every EV the same step, lower "
        "solver.samples, or remove charge_step_kwh and generator_step_kwh for continuous energy"
    )


def best_dispatch(network: Network, weights: Floats) -> Floats:
    program = _Program(network, weights)
    values = program.solve()
    if values is None:
        raise network.costs.infeasible()
    return np.clip(network.low + values[program.output], network.low, network.high)


def outcome_values(stores: Stores, outcome: Outcomes, dispatch: Floats) -> Floats:
    """The arcs of one outcome. If it must break a ban, it does so by as little as it can."""
    network = Network(stores, outcome, dispatch)
    values = _Program(network, np.ones(1)).solve()
    if values is None:
        values = _Program(network, np.ones(1), breach=True).solve()
    assert values is not None
    return values[: len(network.arcs.row)]


def outcome_prices(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Floats:
    """Outcomes × buses × periods in $/kWh; NaN where a ban is broken or HiGHS must branch."""
    prices = np.full((len(outcomes), stores.problem.lines.buses, len(dispatch)), np.nan)
    for n in range(len(outcomes)):
        network = Network(stores, outcomes[n : n + 1], dispatch, for_prices=True)
        program = _Program(network, np.ones(1))
        if program.solve() is not None and (solution := program.highs.getSolution()).dual_valid:
            prices[n] = np.array(solution.row_dual)[network.bus_rows[0]] * network.price_unit
    return prices


def schedule_outcomes(stores: Stores, dispatch: Floats, outcomes: Outcomes) -> Flows:
    # One program each, since in a shared one an outcome's ties would depend on its neighbours.
    each = track(range(len(outcomes)), "Scheduling days with HiGHS", len(outcomes))
    values = np.concatenate([outcome_values(stores, outcomes[n : n + 1], dispatch) for n in each])
    return Network(stores, outcomes, dispatch).flows(values)
