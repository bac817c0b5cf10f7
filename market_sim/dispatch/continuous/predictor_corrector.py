"""The passes over all variables that make up one barrier step, compiled.

A variable has a value `x`, `room` up to its limit, and the multipliers of its `floor` and its
`ceiling`. Its `pull` is what it gains by rising. Each loop is kept simple enough to vectorise.
"""

import numpy as np

from market_sim.dispatch.continuous.compiling import compiled
from strategies.view import Floats

_TO_LIMIT = 0.97


@compiled
def _bits(value: float) -> int:
    """Positive floats order as their bits do, and only a maximum of integers vectorises."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@compiled
def _float(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@compiled
def value_bounds(
    cost: Floats, quadratic: Floats, upper: Floats, weight: Floats, x: Floats, pull: Floats
) -> tuple[float, float]:
    """The variables' share of both bounds. `pull` comes in as Aᵀy."""
    low = high = 0.0
    for j in range(len(cost)):
        gain, bend, value = pull[j] - cost[j], quadratic[j], x[j]
        best = min(upper[j], max(0.0, gain) / (2 * bend + 1e-200))
        low += weight[j] * best * (bend * best - gain)
        high += weight[j] * value * (cost[j] + bend * value)
        pull[j] = gain - 2 * bend * value
    return low, high


@compiled
def row_bounds(weight: Floats, demand: Floats, y: Floats, unmet: Floats) -> tuple[float, float]:
    """What demand is worth at these prices, and how much of it is unmet."""
    worth = total = 0.0
    for i in range(len(y)):
        worth += weight[i] * demand[i] * y[i]
        total += weight[i] * abs(unmet[i])
    return worth, total


@compiled
def begin(quadratic: Floats, point: Floats, pull: Floats, scaling: Floats, flow: Floats) -> None:
    x, room, floor, ceiling = point[0], point[1], point[2], point[3]
    for j in range(len(x)):
        both = x[j] * room[j]
        ease = both / (2 * quadratic[j] * both + floor[j] * room[j] + ceiling[j] * x[j])
        scaling[j], flow[j] = ease, x[j] + ease * pull[j]


@compiled
def predict(
    weight: Floats, point: Floats, pull: Floats, scaling: Floats, dx: Floats
) -> tuple[float, float]:
    """Finish the step that aims at no gap at all. `dx` comes in as Aᵀdy.

    How far it could go sets the corrector's aim, and how much its curvature is trusted.
    """
    x, room, floor, ceiling = point[0], point[1], point[2], point[3]
    most, most_dual = _bits(1.0), 0
    total = gap = linear = cross = 0.0
    for j in range(len(x)):
        step = scaling[j] * (dx[j] + pull[j])
        share = step / (x[j] * room[j])
        rise, fall = share * room[j], share * x[j]
        most = max(most, _bits(max(-rise, fall)))
        most_dual = max(most_dual, _bits(max(rise, -fall)))
        low, high = weight[j] * x[j] * floor[j], weight[j] * room[j] * ceiling[j]
        total += 2 * weight[j]
        gap += low + high
        linear += low * rise - high * fall
        cross += low * rise * (1 + rise) - high * fall * (1 - fall)
        dx[j] = step
    primal, dual = 1 / _float(most), 1 / (1 + _float(most_dual))
    after = gap + primal * linear - dual * (gap + linear) - primal * dual * cross
    reach = min(primal, dual)
    return gap / total * min(1.0, after / gap) ** 3, np.sqrt(reach) if reach < 0.1 else 1.0


@compiled
def correct(
    aim: float, trust: float, point: Floats, pull: Floats, scaling: Floats, dx: Floats, dz: Floats
) -> None:
    """Bend `pull` towards the central path. `dx` comes in as the prediction, and leaves as flow."""
    x, room, floor, ceiling = point[0], point[1], point[2], point[3]
    d_floor, d_ceiling = dz[0], dz[1]
    for j in range(len(x)):
        step, share = dx[j], 1 / (x[j] * room[j])
        per_x, per_room = share * room[j], share * x[j]
        up = (aim + trust * step * floor[j] * (1 + step * per_x)) * per_x
        down = (aim - trust * step * ceiling[j] * (1 - step * per_room)) * per_room
        bent = pull[j] + up - down
        d_floor[j], d_ceiling[j], pull[j], dx[j] = up, down, bent, x[j] + scaling[j] * bent


@compiled
def take_step(
    point: Floats, y: Floats, pull: Floats, scaling: Floats, dx: Floats, dz: Floats, dy: Floats
) -> None:
    """Finish the corrected step, and go as far along it as the limits allow."""
    x, room, floor, ceiling = point[0], point[1], point[2], point[3]
    d_floor, d_ceiling = dz[0], dz[1]
    most = most_dual = _bits(_TO_LIMIT)
    for j in range(len(x)):
        step, low, high = scaling[j] * (dx[j] + pull[j]), floor[j], ceiling[j]
        share = step / (x[j] * room[j])
        rise, fall = share * room[j], share * x[j]
        up, down = d_floor[j] - low * (1 + rise), d_ceiling[j] - high * (1 - fall)
        most = max(most, _bits(max(-rise, fall)))
        most_dual = max(most_dual, _bits(max(-up * high, -down * low) / (low * high)))
        dx[j], d_floor[j], d_ceiling[j] = step, up, down
    primal, dual = _TO_LIMIT / _float(most), _TO_LIMIT / _float(most_dual)
    for j in range(len(x)):
        x[j] += primal * dx[j]
        room[j] -= primal * dx[j]
    for j in range(len(x)):
        floor[j] += dual * d_floor[j]
        ceiling[j] += dual * d_ceiling[j]
    for i in range(len(y)):
        y[i] += dual * dy[i]
