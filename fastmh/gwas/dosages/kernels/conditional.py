"""The distribution of T, the cases' sum of dosages, when status is shuffled within strata.

Its cumulant generating function K gives both the conditional estimate of the log odds ratio, where
K' equals the observed T, and the saddlepoint tail at that same point.
"""

import math

from fastmh.kernels.arrays import Floats, Longs
from fastmh.kernels.chi_square import log_upper_tail
from fastmh.kernels.jit.decorators import inline, subroutine

# The rows of a tally's entries: a dosage in copies, how many people have it, and scratch space.
DOSAGE, PEOPLE, _ODDS = range(3)
# The columns of its strata. The last three hold the latest solution, from which the next starts.
FIRST, LAST, SIZE, CASES, MEAN, INTERCEPT, AT_THETA, CENTRE = range(8)
MOST_EXACT = 200

Tally = tuple[Floats, Floats, Floats]  # entries, strata, and (3, `MOST_EXACT` + 1) of scratch space

_FEW = 5  # with so few cases or controls, a stratum's K is worked out exactly
_LEAST_INFORMATION = 2.0  # and also where the number of its cases would vary less than this


@inline
def log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@subroutine
def _exactly(tally: Tally, stratum: Floats, theta: float) -> tuple[float, float, float]:
    """`work` has the log weight of all choices of j people, and their sum's mean and variance."""
    entries, _, work = tally
    sign = 1.0 if 2 * stratum[CASES] <= stratum[SIZE] else -1.0
    chosen, reached = int(min(stratum[CASES], stratum[SIZE] - stratum[CASES])), 0
    work[0, 0] = work[1, 0] = work[2, 0] = 0.0
    for i in range(int(stratum[FIRST]), int(stratum[LAST])):
        d, people = sign * (entries[DOSAGE, i] - stratum[MEAN]), int(entries[PEOPLE, i])
        for j in range(min(reached + people, chosen), 0, -1):
            log_weight, mean, variance, ways = -math.inf, 0.0, 0.0, 0.0
            for k in range(min(people, j) + 1):
                if k and people > 1:
                    ways += math.log((people - k + 1) / k)
                if j - k > reached:
                    continue
                own, gap = work[0, j - k] + ways + k * theta * d, work[1, j - k] + k * d - mean
                if log_weight == -math.inf:
                    log_weight, mean, variance = own, gap, work[2, j - k]
                    continue
                ratio = math.exp(-abs(own - log_weight))
                share = (1.0 if own > log_weight else ratio) / (1 + ratio)
                rest = (ratio if own > log_weight else 1.0) / (1 + ratio)
                log_weight = max(own, log_weight) + math.log1p(ratio)
                variance = rest * variance + share * (work[2, j - k] + rest * gap * gap)
                mean += share * gap
            work[0, j], work[1, j], work[2, j] = log_weight, mean, variance
        reached += people
    return work[0, chosen] - log_choose(stratum[SIZE], chosen), work[1, chosen], work[2, chosen]


@subroutine
def _fit_intercept(entries: Floats, stratum: Floats, theta: float) -> tuple[float, float]:
    """Make the expected cases the observed ones. Returns the factor of the odds, and Σpq."""
    first, last, cases = int(stratum[FIRST]), int(stratum[LAST]), stratum[CASES]
    dosages, people = entries[DOSAGE, first:last], entries[PEOPLE, first:last]
    odds, logit = entries[_ODDS, first:last], math.log(cases / (stratum[SIZE] - cases))
    low, high = logit - max(2 * theta, 0.0), logit - min(2 * theta, 0.0)
    alpha = stratum[INTERCEPT] - stratum[CENTRE] * (theta - stratum[AT_THETA])
    alpha, base = min(max(alpha, low), high), math.inf
    factor = information = moment = 0.0
    for _ in range(200):
        if abs(alpha - base) > 30:
            base = alpha
            for i in range(len(odds)):
                odds[i] = math.exp(min(base + theta * dosages[i], 300.0))
        factor, expected, information, moment = math.exp(alpha - base), 0.0, 0.0, 0.0
        for i in range(len(odds)):
            q = 1 / (1 + factor * odds[i])
            share = people[i] * factor * odds[i] * q
            expected += share
            information += share * q
            moment += share * q * dosages[i]
        if abs(cases - expected) < 1e-12 * cases:
            break
        low, high = (alpha, high) if expected < cases else (low, alpha)
        alpha += (cases - expected) / information
        alpha = alpha if low < alpha < high else (low + high) / 2
    stratum[INTERCEPT], stratum[AT_THETA] = alpha, theta
    stratum[CENTRE] = moment / information if information > 0 else stratum[MEAN]
    return factor, information


@subroutine
def _of_stratum(
    tally: Tally, stratum: Floats, theta: float, with_value: bool
) -> tuple[float, float, float]:
    """K, K' and K''. In a large stratum they come from a saddlepoint for the number of cases."""
    entries, size, cases = tally[0], stratum[SIZE], stratum[CASES]
    if min(cases, size - cases) <= _FEW:
        return _exactly(tally, stratum, theta)
    factor, information = _fit_intercept(entries, stratum, theta)
    if information < _LEAST_INFORMATION and min(cases, size - cases) <= MOST_EXACT:
        return _exactly(tally, stratum, theta)
    value = slope = curvature = skew = skew_1 = skew_2 = peak = 0.0
    for i in range(int(stratum[FIRST]), int(stratum[LAST])):
        d, people, odds = entries[DOSAGE, i], entries[PEOPLE, i], factor * entries[_ODDS, i]
        q, e = 1 / (1 + odds), d - stratum[CENTRE]
        p = odds * q
        weight = people * p * q
        if with_value:
            value += people * (stratum[INTERCEPT] + theta * d if odds > 1e20 else math.log1p(odds))
        slope += people * p * (d - stratum[MEAN])
        curvature += weight * e * e
        skew += weight * (q - p)
        skew_1 += weight * (q - p) * e
        skew_2 += weight * (q - p) * e * e
        peak += weight * (1 - 6 * p * q) * e * e
    value -= cases * (stratum[INTERCEPT] + theta * stratum[MEAN] - math.log(cases / (size - cases)))
    value += size * math.log1p(-cases / size)
    value -= math.log(max(information, _LEAST_INFORMATION) * size / cases / (size - cases)) / 2
    if information >= _LEAST_INFORMATION:  # the derivatives of that last term
        rise = skew_1 / information
        slope -= rise / 2
        curvature -= ((peak - skew * skew_2 / information) / information - rise * rise) / 2
    return value, slope, curvature


@subroutine
def _cumulant_function(tally: Tally, theta: float, with_value: bool) -> tuple[float, float, float]:
    """Of T less its mean."""
    value = slope = curvature = 0.0
    for k in range(len(tally[1])):
        own = _of_stratum(tally, tally[1][k], theta, with_value)
        value, slope, curvature = value + own[0], slope + own[1], curvature + own[2]
    return value, slope, curvature


@subroutine
def solve(tally: Tally, deviation: float, variance: float) -> tuple[float, float]:
    """Where K' is `deviation`, which lies inside the range of T less its mean; and K'' there."""
    sign, target = math.copysign(1.0, deviation), abs(deviation)
    theta, low, high, curvature = min(target / variance, 2.0), 0.0, math.inf, variance
    for _ in range(200):
        _, slope, curvature = _cumulant_function(tally, sign * theta, False)
        step = (target - sign * slope) / curvature
        if curvature > 0 and abs(step) < 1e-6 * theta:
            return sign * (theta + step), curvature
        low, high = (theta, high) if sign * slope < target else (low, theta)
        if high - low < 1e-9 * low:
            break
        ceiling = min(high, 4 * theta + 1)
        theta = theta + step if low < theta + step < ceiling else (low + ceiling) / 2
    return sign * theta, curvature


@subroutine
def _lattice_span(tally: Tally, theta: float) -> float:
    """The step between values of T if the dosages are whole. It fades as fractions blur them.

    The blur is that in the tail, where each person's odds of being a case are tilted by `theta`.
    """
    entries, strata, _ = tally
    blur, step = 0.0, 2.0
    for k in range(len(strata)):
        first, last, size = int(strata[k, FIRST]), int(strata[k, LAST]), strata[k, SIZE]
        fewer = min(strata[k, CASES], size - strata[k, CASES])
        tilt, total = theta if fewer == strata[k, CASES] else -theta, 0.0
        for i in range(first, last):
            entries[_ODDS, i] = math.exp(min(tilt * (entries[DOSAGE, i] - strata[k, MEAN]), 300.0))
            total += entries[PEOPLE, i] * entries[_ODDS, i]
        for i in range(first, last):
            odds = fewer / (size - fewer) * entries[_ODDS, i] * size / total
            whole = math.floor(entries[DOSAGE, i] + 0.5)
            blur += entries[PEOPLE, i] * odds / (1 + odds) ** 2 * (entries[DOSAGE, i] - whole) ** 2
            step = 1.0 if whole == 1 else step
    span = step * math.exp(-2 * math.pi**2 * blur / step**2)
    return span if span > 1e-9 else 0.0


@subroutine
def log_tail(tally: Tally, deviation: float, theta: float, curvature: float) -> float:
    """Barndorff-Nielsen's formula, at a solution of `solve`."""
    exponent = theta * deviation - _cumulant_function(tally, theta, True)[0]
    if not (exponent > 0 and curvature > 0):
        return -max(exponent, 0.0)
    w, span = math.sqrt(2 * exponent), _lattice_span(tally, theta)
    u = math.sqrt(curvature) * (-math.expm1(-abs(theta) * span) / span if span > 0 else abs(theta))
    r = w + math.log(u / w) / w
    tail = log_upper_tail(r * r, 1.0) - math.log(2.0)
    return min(tail if r > 0 else math.log1p(-math.exp(tail)), -exponent)  # Chernoff's bound


@subroutine
def extreme(tally: Tally, values: Longs, upper: bool) -> tuple[int, float]:
    """The greatest or least T in the units of `values`, and the log of its probability."""
    entries, strata, _ = tally
    sign, total, log_p = 1 if upper else -1, 0, 0.0
    for k in range(len(strata)):
        first, last, cases = int(strata[k, FIRST]), int(strata[k, LAST]), strata[k, CASES]
        low = high = sign * values[first]
        for i in range(first, last):
            low, high = min(low, sign * values[i]), max(high, sign * values[i])
        while low < high:  # to the dosage of the last case, when the people are ranked
            middle, reaching, below, above = (low + high + 1) >> 1, 0, low, high
            for i in range(first, last):
                value = sign * values[i]
                reaching += int(entries[PEOPLE, i]) if value >= middle else 0
                above = min(above, value if value >= middle else high)
                below = max(below, value if value < middle else low)
            low, high = (above, high) if reaching >= cases else (low, below)
        left, tied = int(cases), 0.0
        for i in range(first, last):
            if sign * values[i] > low:
                left -= int(entries[PEOPLE, i])
                total += int(entries[PEOPLE, i]) * values[i]
            elif sign * values[i] == low:
                tied += entries[PEOPLE, i]
        total += left * sign * low
        log_p += log_choose(tied, left) - log_choose(strata[k, SIZE], cases)
    return total, log_p
