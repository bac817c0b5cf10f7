"""What each stage of a barrier step does to a variable. It runs on `Eight`s and on NumPy arrays.

A variable's *point* is its value `x`, its `room` up to its limit, and the multipliers of its
`floor` and `ceiling`. One whose point is all 0 does not exist, stays so, and adds to no sum.
A stage works its direction out again from the prices, which is quicker than fetching it.
"""

from typing import Any

from numba.extending import register_jitable

from market_sim.dispatch.continuous.simd import Eight, hypot, larger, smaller

START, MEASURE, PREDICT, CORRECT, TRY, MOVE = range(6)
TINY = 1e-300


@register_jitable(forceinline=True)
def visit(
    stage: int, point: Any, cost: Eight, quadratic: Eight, paid: Any, control: Any, sums: Any
) -> Any:
    """Returns the point, how easily it moves, what pulls it, and the `sums` with its share.

    `paid` is what it earns at the prices, at their predicted step and at their corrected step.
    `control` is the aim, the trust in the prediction, the lengths of the two steps and the drag.
    Of the `sums`, the first two are maxima:

    START    from the limit in `x`, the point that prices of 0 choose; sums the variables
    MEASURE  sums the lower and the upper bound
    PREDICT  aims at no gap: how far it overshoots, and the gap as a function of the lengths
    CORRECT  bends the pull towards the central path
    TRY      how far the corrected step overshoots
    MOVE     takes it
    """
    x, room, floor, ceiling = point
    aim, trust, primal, dual, drag = control
    most, most_dual, first, second, third = sums
    if stage == START:
        size, dear, exists = larger(cost, 0.0 - cost) * x, cost > 0.0, x > 0.0
        near = 2 * aim * x / (size + 2 * aim + hypot(size, 2 * aim))
        far, kept = x - near, aim * exists
        x, room = dear * near + (1.0 - dear) * far, dear * far + (1.0 - dear) * near
        point = (x, room, kept / (x + TINY), kept / (room + TINY))
        return point, x, x, (most, most_dual, first + exists, second, third)

    gain, both = paid[0] - cost, x * room
    pull = gain - 2.0 * quadratic * x
    ease = both / ((2.0 * quadratic + drag) * both + floor * room + ceiling * x + TINY)
    if stage == MEASURE:
        best = smaller(x + room, larger(gain, 0.0) / (2.0 * quadratic + 1e-200))
        low, high = best * (quadratic * best - gain), x * (cost + quadratic * x)
        return point, ease, pull, (most, most_dual, first + low, second + high, third)

    share = 1.0 / (both + TINY)
    per_x, per_room, step = share * room, share * x, ease * (paid[1] + pull)
    rise, fall = step * per_x, step * per_room
    if stage == PREDICT:
        low, high = x * floor, room * ceiling
        sums = (
            larger(most, larger(0.0 - rise, fall)),
            larger(most_dual, larger(rise, 0.0 - fall)),
            first + low + high,
            second + low * rise - high * fall,
            third + low * rise * (1.0 + rise) - high * fall * (1.0 - fall),
        )
        return point, ease, pull, sums

    up = (aim + trust * step * floor * (1.0 + rise)) * per_x
    down = (aim - trust * step * ceiling * (1.0 - fall)) * per_room
    pull = pull + up - down
    if stage == CORRECT:
        return point, ease, pull, sums

    step = ease * (paid[2] + pull)
    rise, fall = step * per_x, step * per_room
    up, down = up - floor * (1.0 + rise), down - ceiling * (1.0 - fall)
    if stage == TRY:
        drop = (0.0 - smaller(up * ceiling, down * floor)) / (floor * ceiling + TINY)
        most, most_dual = larger(most, larger(0.0 - rise, fall)), larger(most_dual, drop)
        return point, ease, pull, (most, most_dual, first, second, third)

    point = (x + primal * step, room - primal * step, floor + dual * up, ceiling + dual * down)
    return point, ease, pull, sums
