"""Miettinen and Nurminen's (1985) score limits for the Mantel-Haenszel risk difference."""

import math
from typing import Any

from numpy.typing import NDArray

from fastmh.kernels.arrays import Floats, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

_MOST_STEPS = 200
_PRECISION = 1e-13


@inline
def _over(count: float, risk: float) -> float:
    return count / risk if count > 0.0 else 0.0


@subroutine
def _fitted_risk(a: float, b: float, c: float, d: float, gap: float) -> float:
    """The likeliest risk of c in c + d, if that of a in a + b is higher by `gap`, from 0 to 1.

    The cubic's closed form loses half its digits at an empty cell, so this is Newton's method on
    the score, which falls, kept inside a bracket.
    """
    low, high = 0.0, 1.0 - gap
    room = high
    if room <= 0.0 or (c == 0.0 and _over(a, gap) <= b / room + d):
        return 0.0
    if b == 0.0 and a + c / room >= _over(d, gap):
        return room
    risk = room * (c + 0.5 * a) / (a + b + c + d) if gap > 0.0 else (a + c) / (a + b + c + d)
    risk = risk if 0.0 < risk < room else 0.5 * room
    for _ in range(_MOST_STEPS):
        p1, q1, q0 = risk + gap, room - risk, 1.0 - risk
        score = a / p1 - b / q1 + c / risk - d / q0
        slope = a / (p1 * p1) + b / (q1 * q1) + c / (risk * risk) + d / (q0 * q0)
        step = score / slope
        if abs(step) <= 1e-8 * min(risk, q1):  # the next would be its square
            return risk + step
        low, high = (risk, high) if score > 0.0 else (low, risk)
        risk = risk + step if low < risk + step < high else 0.5 * (low + high)
        if not low < risk < high:
            break
    return risk


@subroutine
def _variance(cells: NDArray[Any], start: int, stop: int, difference: float) -> float:
    """Of the weighted sum of the strata's differences, if each is truly `difference`."""
    total = 0.0
    for row in range(start, stop):
        a, b = float(cells[row, 0]), float(cells[row, 1])
        c, d = float(cells[row, 2]), float(cells[row, 3])
        n, gap = a + b + c + d, difference
        if min(a + b, c + d) > 0.0 and n > 1.0:
            if a + c > b + d:  # small risks keep their digits
                a, b, c, d, gap = b, a, d, c, -gap
            if gap < 0.0:
                a, b, c, d = c, d, a, b
            gap = abs(gap)  # also of -0.0, which is a divisor
            risk, n1, n0 = _fitted_risk(a, b, c, d, gap), a + b, c + d
            spread = (risk + gap) * (1.0 - gap - risk) * n0 + risk * (1.0 - risk) * n1
            total += n1 * n0 * spread / (n * (n - 1.0))
    return total


@subroutine
def _limit(
    cells: NDArray[Any], start: int, stop: int, estimate: float, scale: float, sign: float
) -> float:
    """Where the distance from `estimate` is `scale` times the root of the variance there."""
    room = 1.0 - sign * estimate
    near, near_excess = 0.0, -0.5
    far = min(room, scale * (math.sqrt(_variance(cells, start, stop, estimate)) + scale))
    far_excess, distance, side, bracketed = 0.5, far, 0, False
    for _ in range(_MOST_STEPS if room > 0.0 else 0):
        tried = sign * min(sign * estimate + distance, 1.0)
        margin = scale * math.sqrt(_variance(cells, start, stop, tried))
        excess = distance / (distance + margin) - 0.5
        if abs(excess) <= _PRECISION:
            break
        # The Illinois method: false position, with the end that stays halved.
        if excess < 0.0:
            near, near_excess = distance, excess
            far_excess, side = far_excess * (0.5 if side < 0 else 1.0), -1
        else:
            far, far_excess, bracketed = distance, excess, True
            near_excess, side = near_excess * (0.5 if side > 0 else 1.0), 1
        if not bracketed:
            distance = min(room, 2.0 * distance)
        elif far - near <= _PRECISION * far:
            break
        else:
            distance = near + (far - near) * near_excess / (near_excess - far_excess)
    return sign * min(sign * estimate + max(distance, 0.0), 1.0)


@kernel
def fill_limits(
    cells: NDArray[Any],
    offsets: Longs,
    weight: Floats,
    quantile: float,
    out: tuple[Floats, Floats, Floats],
) -> None:
    """`out` has the estimates, and gets the lower and upper limits."""
    estimate, low, high = out
    for test in range(len(estimate)):
        low[test] = high[test] = math.nan
        if weight[test] > 0.0:
            start, stop, scale = offsets[test], offsets[test + 1], quantile / weight[test]
            low[test] = _limit(cells, start, stop, estimate[test], scale, -1.0)
            high[test] = _limit(cells, start, stop, estimate[test], scale, 1.0)
