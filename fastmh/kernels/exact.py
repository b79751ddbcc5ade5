"""The exact conditional test, with the conditional estimate of the odds ratio and its limits."""

import math

from fastmh.kernels.arrays import Flags, Floats
from fastmh.kernels.conditional import (
    LARGEST_SUPPORT,
    SMALLEST_FLOOR,
    convolve,
    load_strata,
    log_scale,
    moments,
    tilt_to,
)
from fastmh.kernels.jit.decorators import inline, kernel, subroutine
from fastmh.kernels.simd.access import Columns
from fastmh.kernels.simd.elementary import LOG10_E
from fastmh.kernels.simd.loops import Cells, Offsets

# An outcome counts as no likelier than the observed one up to this factor, as in R.
TIE = 1.0 + 1e-7

# The log of the two-sided p; then P(T < t), P(T = t) and P(T > t).
Tails = tuple[float, float, float, float]


@kernel
def fill_exact(
    cells: Cells,
    offsets: Offsets,
    skip: Flags,
    log_odds_ratio: Floats,
    confidence: float,
    scratch: tuple[Floats, Floats],
    out: Columns,
) -> int:
    """Returns how many tests had too large a support. Those and the ones to `skip` get NaN."""
    p, neg_log10_p, less, greater, mid_p, estimate, low, high = out
    room, work = scratch
    too_large = 0
    for m in range(len(offsets) - 1):
        count, observed, top = load_strata(cells, offsets[m], offsets[m + 1], room)
        if skip[m] or top >= LARGEST_SUPPORT:
            too_large += not skip[m]
            for column in out:
                column[m] = math.nan
            continue
        strata, t, last = room[:count], int(observed), int(top)
        log_p, below, at, above = exact_tails(strata, t, last, SMALLEST_FLOOR, work)
        p[m], neg_log10_p[m] = math.exp(log_p), abs(log_p) * LOG10_E
        less[m], greater[m] = _share(below + at, above), _share(above + at, below)
        mid_p[m] = _share(2.0 * min(below, above) + at, abs(below - above))
        estimate[m], low[m], high[m] = math.nan, 0.0, math.inf
        if last == 0:
            continue
        start = log_odds_ratio[m] if abs(log_odds_ratio[m]) < 100.0 else 0.0
        theta = tilt_to(strata, min(max(observed, 0.5), top - 0.5), start, work[2])
        estimate[m] = 0.0 if t == 0 else math.inf if t == last else math.exp(theta)
        tail = 0.5 * (1.0 - confidence)
        odds = math.log(tail / (1.0 - tail))
        window, first = convolve(strata, theta, SMALLEST_FLOOR, work)
        tilt = theta
        for upper in range(2):
            # The limits make P(T ≥ t) and P(T ≤ t) equal to `tail`.
            cut = t + upper
            if 0 < cut <= last:
                goal, limit = -odds if upper else odds, theta
                for _ in range(200):
                    found, slope = _log_odds_from(window, first, cut, last, limit - tilt)
                    if not slope > 0.0:
                        window, first = convolve(strata, limit, SMALLEST_FLOOR, work)
                        tilt = limit
                        continue
                    limit += max(-6.0, min(6.0, goal - found)) / slope
                    if abs(goal - found) < 1e-7:
                        break
                else:
                    limit = math.nan
                (high if upper else low)[m] = math.exp(limit)
    return too_large


@kernel
def fill_exact_p(
    cells: Cells,
    offsets: Offsets,
    scratch: tuple[Floats, Floats],
    earlier: tuple[Floats, Floats],
    out: Columns,
) -> None:
    """The p and -log10 p of `fill_exact`, for counts of people.

    Neighbours with the same margins, as a gene's shuffles are, share their null distribution.
    `earlier` is like `scratch`: it keeps the margins; and that distribution, with p and its log.
    """
    (room, work), (margins, memo), (p, neg_log10_p) = scratch, earlier, out
    null, known, first, size = memo[0], -1, 0, 0
    for m in range(len(offsets) - 1):
        count, observed, top = load_strata(cells, offsets[m], offsets[m + 1], room)
        strata, t, same = room[:count], int(observed), count == known
        for k in range(count):
            for j in range(4):
                same &= margins[k, j] == strata[k, j]
                margins[k, j] = strata[k, j]
        if not same:
            window, first = convolve(strata, 0.0, SMALLEST_FLOOR, work)
            known, size = count, len(window)
            for i in range(size):
                null[i], memo[1, i] = window[i], -1.0
        if not _reliable(null[:size], t - first, SMALLEST_FLOOR):
            log_p = far_tails(strata, t, int(top), SMALLEST_FLOOR, work)[0]
            p[m], neg_log10_p[m] = math.exp(log_p), abs(log_p) * LOG10_E
            continue
        if memo[1, t - first] < 0.0:
            log_p = _tails_in(null[:size], t - first)[0]
            memo[1, t - first], memo[2, t - first] = math.exp(log_p), abs(log_p) * LOG10_E
        p[m], neg_log10_p[m] = memo[1, t - first], memo[2, t - first]


@inline
def _share(part: float, rest: float) -> float:
    return part if part < 0.5 else 1.0 - rest


@subroutine
def _log_odds_from(
    window: Floats, first: int, cut: int, last: int, shift: float
) -> tuple[float, float]:
    """The log odds of T ≥ cut once θ is moved by `shift`, and their slope in θ.

    The slope is NaN if the window no longer covers the distribution.
    """
    split, growth = cut - first, math.exp(shift)
    if not 0 < split < len(window):
        return math.nan, math.nan
    upper = upper_moment = lower = lower_moment = top = bottom = 0.0
    factor = 1.0
    for i in range(split, len(window)):
        top = window[i] * factor
        upper, upper_moment, factor = upper + top, upper_moment + top * (i - split), factor * growth
    factor, growth = 1.0, 1.0 / growth
    for i in range(split - 1, -1, -1):
        factor *= growth
        bottom = window[i] * factor
        lower, lower_moment = lower + bottom, lower_moment + bottom * (split - i)
    cut_short = (first > 0 and bottom > 1e-17 * lower) or (
        first + len(window) <= last and top > 1e-17 * upper
    )
    slope = upper_moment / upper + lower_moment / lower
    return math.log(upper / lower), math.nan if cut_short else slope


@subroutine
def exact_tails(strata: Floats, t: int, last: int, floor: float, work: Floats) -> Tails:
    """From the null distribution, if P(T = t) is far enough above `floor`."""
    window, first = convolve(strata, 0.0, floor, work)
    if not _reliable(window, t - first, floor):
        return far_tails(strata, t, last, floor, work)
    return _tails_in(window, t - first)


@subroutine
def _tails_in(window: Floats, index: int) -> Tails:
    at = window[index]
    below = above = as_rare = likelier = 0.0
    for i in range(len(window)):
        below += window[i] if i < index else 0.0
        above += window[i] if i > index else 0.0
        as_rare += window[i] if window[i] <= at * TIE else 0.0
        likelier += 0.0 if window[i] <= at * TIE else window[i]
    return math.log(as_rare) if as_rare < 0.5 else math.log1p(-likelier), below, at, above


@inline
def _reliable(window: Floats, index: int, floor: float) -> bool:
    return 0 <= index < len(window) and window[index] * window[index] > 1e6 * floor


@subroutine
def far_tails(strata: Floats, t: int, last: int, floor: float, work: Floats) -> Tails:
    """For a t that is far from the null's mode: each tail from a window centred on it."""
    null_scale = log_scale(strata, 0.0, 0.0, work[2])
    excess = moments(strata, 0.0, float(t), work[2])[0]
    outward = 1 if excess < 0.0 else -1
    theta = tilt_to(strata, min(max(float(t), 0.5), last - 0.5), 0.0, work[2])
    window, first = convolve(strata, theta, floor, work)
    log_at = math.log(window[t - first]) + log_scale(strata, theta, float(t), work[2]) - null_scale
    beyond = _sum_beyond(window, t - first, outward, theta)

    # The other tail starts at the first point past the mode that is no likelier than t.
    # `inner` is known to be likelier, and `outer` not to be, or to lie outside the support.
    inner, outer = int(t + excess + 0.5), -1 if outward > 0 else last + 1
    point, opposite = inner + (inner - t), 0.0
    while abs(outer - inner) > 1:
        point = min(max(point, min(inner, outer) + 1), max(inner, outer) - 1)
        theta = tilt_to(strata, min(max(float(point), 0.5), last - 0.5), 0.0, work[2])
        window, first = convolve(strata, theta, floor, work)
        scale = log_scale(strata, theta, float(point), work[2]) - null_scale - log_at
        s, log_ratio, at_outer = point, math.nan, math.nan
        while (s - inner) * (s - outer) < 0 and _reliable(window, s - first, floor):
            log_ratio = math.log(window[s - first]) + scale - theta * (s - point)
            if log_ratio > math.log(TIE):
                inner, s = s, s - outward
            else:
                outer, s, at_outer = s, s + outward, math.exp(log_ratio)
        if math.isnan(log_ratio):
            return math.nan, math.nan, math.nan, math.nan
        if not math.isnan(at_outer):
            opposite = at_outer * (1.0 + _sum_beyond(window, outer - first, -outward, theta))
        point = s + int(max(-1e9, min(1e9, log_ratio / theta)))
    at = math.exp(log_at)
    tail = math.exp(log_at + math.log(beyond))
    rest = 1.0 - at - tail
    return (
        log_at + math.log1p(beyond + opposite),
        rest if outward > 0 else tail,
        at,
        tail if outward > 0 else rest,
    )


@subroutine
def _sum_beyond(window: Floats, index: int, outward: int, theta: float) -> float:
    """The null probability of the points beyond `index`, in units of its own."""
    total, factor, decay = 0.0, 1.0, math.exp(-theta * outward)
    i = index + outward
    while 0 <= i < len(window):
        factor *= decay
        total += window[i] * factor
        i += outward
    return float(total / window[index])
