"""The distribution of T = Σa given every stratum's margins, at any odds ratio e^θ.

T is counted from its least possible value. Far tails underflow, so a distribution is worked out
at the θ that centres it where it is needed, in a window that leaves out what is negligible.
"""

import math

from fastmh.kernels.arrays import Floats
from fastmh.kernels.jit.decorators import inline, subroutine
from fastmh.kernels.simd.lanes import Lanes, Several, maximum, minimum, where
from fastmh.kernels.simd.loops import Cells, over_strata

LARGEST_SUPPORT = 2_000_000
SMALLEST_FLOOR = 1e-60
# T is a sum of independent 0/1 variables, so by Hoeffding's bound it has under 25,000 points
# above that floor. A convolution of two such windows must fit.
WINDOW = 65_536

_LARGEST_WHOLE = 2.0**52


@over_strata
def sum_fractional(a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Several:
    """How many strata hold a count that is not whole, or is too large to tell."""
    off = maximum(maximum(_fraction(a), _fraction(b)), maximum(_fraction(c), _fraction(d)))
    return (where(off > 0.0, 1.0, 0.0),)


@inline
def _fraction(x: Lanes) -> Lanes:
    small = minimum(x, _LARGEST_WHOLE)
    return abs(((small + _LARGEST_WHOLE) - _LARGEST_WHOLE) - x)


@subroutine
def load_strata(cells: Cells, start: int, stop: int, strata: Floats) -> tuple[int, float, float]:
    """Store each informative stratum at its least a. Returns their number, T, and T's maximum."""
    count, observed, top = 0, 0.0, 0.0
    for row in range(start, stop):
        a, b = float(cells[row, 0]), float(cells[row, 1])
        c, d = float(cells[row, 2]), float(cells[row, 3])
        down, up = min(a, d), min(b, c)
        if down + up > 0.0:
            strata[count, 0], strata[count, 1] = a - down, b + down
            strata[count, 2], strata[count, 3] = c + down, d - down
            count, observed, top = count + 1, observed + down, top + down + up
    return count, observed, top


@inline
def _rise(strata: Floats, k: int, j: int) -> tuple[float, float]:
    """P(j + 1)/P(j) at an odds ratio of 1, as a fraction."""
    return (strata[k, 1] - j) * (strata[k, 2] - j), (strata[k, 0] + j + 1) * (strata[k, 3] + j + 1)


@subroutine
def _mode(strata: Floats, k: int, psi: float) -> int:
    low, high = 0, int(min(strata[k, 1], strata[k, 2]))
    while low < high:
        middle = (low + high) >> 1
        above, below = _rise(strata, k, middle)
        if psi * above > below:
            low = middle + 1
        else:
            high = middle
    return low


@subroutine
def _stratum_window(
    strata: Floats, k: int, psi: float, floor: float, weights: Floats
) -> tuple[int, int, int]:
    """Weights about the mode, which gets 1 at the middle. Returns the mode and their span."""
    mode, last = _mode(strata, k, psi), int(min(strata[k, 1], strata[k, 2]))
    middle = WINDOW // 2
    weights[middle] = weight = 1.0
    j = mode
    while j < last and weight > floor:
        above, below = _rise(strata, k, j)
        weight *= psi * above / below
        j += 1
        weights[middle + j - mode] = weight
    stop, weight, j = middle + j - mode + 1, 1.0, mode
    while j > 0 and weight > floor:
        j -= 1
        above, below = _rise(strata, k, j)
        weight *= below / (psi * above)
        weights[middle + j - mode] = weight
    return mode, middle + j - mode, stop


@subroutine
def moments(strata: Floats, theta: float, origin: float, weights: Floats) -> tuple[float, float]:
    """The mean of T less `origin`, and its variance."""
    psi, whole, part, variance = math.exp(theta), -origin, 0.0, 0.0
    for k in range(len(strata)):
        mode, start, stop = _stratum_window(strata, k, psi, 1e-19, weights)
        total = first = second = 0.0
        for i in range(start, stop):
            distance = float(i - WINDOW // 2)
            total += weights[i]
            first += weights[i] * distance
            second += weights[i] * distance * distance
        whole += mode
        part += first / total
        variance += second / total - (first / total) * (first / total)
    return whole + part, variance


@subroutine
def log_scale(strata: Floats, theta: float, origin: float, weights: Floats) -> float:
    """log E[e^(θ(T - origin))] under the null, plus a constant: its value at θ = 0."""
    psi, modes, logs, product = math.exp(theta), -origin, 0.0, 1.0
    for k in range(len(strata)):
        mode, start, stop = _stratum_window(strata, k, psi, 1e-19, weights)
        total = 0.0
        for i in range(start, stop):
            total += weights[i]
        product *= total
        modes += mode
        # Step by step from the null's mode: differences of lgamma fail at large counts.
        null_mode = _mode(strata, k, 1.0)
        for j in range(min(mode, null_mode), max(mode, null_mode)):
            above, below = _rise(strata, k, j)
            product *= above / below if mode > null_mode else below / above
            if product < 1e-200:
                logs, product = logs + math.log(product), 1.0
        if product > 1e200:
            logs, product = logs + math.log(product), 1.0
    return logs + math.log(product) + theta * modes


@subroutine
def tilt_to(strata: Floats, mean: float, theta: float, weights: Floats) -> float:
    """The θ at which T has this mean, by Newton's method within a bracket, from `theta`."""
    low, high = -math.inf, math.inf
    for _ in range(500):
        excess, variance = moments(strata, theta, mean, weights)
        step = max(-3.0, min(3.0, -excess / variance))
        if abs(step) < 1e-8:
            return theta + step
        if step < 0.0:
            high = theta
        else:
            low = theta
        theta = theta + step if low < theta + step < high else 0.5 * (low + high)
    return math.nan


@subroutine
def convolve(strata: Floats, theta: float, floor: float, work: Floats) -> tuple[Floats, int]:
    """The probabilities of T above `floor`, and the first one's T. `work` is (3, WINDOW)."""
    psi, weights = math.exp(theta), work[2]
    work[0, 0] = 1.0
    current, first, side = work[0][:1], 0, 0
    for k in range(len(strata)):
        mode, start, stop = _stratum_window(strata, k, psi, floor, weights)
        total = 0.0
        for i in range(start, stop):
            total += weights[i]
        side = 1 - side
        result = work[side][: len(current) + stop - start - 1]
        for i in range(len(result)):
            result[i] = 0.0
        for j in range(stop - start):
            weight, shifted = weights[start + j] / total, result[j:]
            for i in range(len(current)):
                shifted[i] += weight * current[i]
        low, high = 0, len(result)
        while result[low] < floor:
            low += 1
        while result[high - 1] < floor:
            high -= 1
        current, first = result[low:high], first + mode + start - WINDOW // 2 + low
    return current, first
