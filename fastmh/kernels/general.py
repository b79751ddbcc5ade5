"""The generalized Cochran-Mantel-Haenszel statistics of R x C x K tables (Landis et al., 1978)."""

import math

from fastmh.kernels.arrays import Floats, Ints
from fastmh.kernels.jit.decorators import kernel, subroutine
from fastmh.kernels.simd.loops import Cells, Offsets

# How an axis is contrasted: level by level, or by scores that are given or come from midranks.
INDICATORS, GIVEN, RANK, RIDIT, MODIFIED_RIDIT = range(5)

# A contrast adds a degree of freedom if more than this share of its variance is its own.
_RANK_TOLERANCE = 1e-11

# Scores, margins, the contrasts (one row each) and their covariance.
Axis = tuple[Floats, Floats, Floats, Floats]


@kernel
def fill_quadratic_form(
    cells: Cells,
    offsets: Offsets,
    row_kind: int,
    rows: Axis,
    col_kind: int,
    cols: Axis,
    scratch: tuple[Floats, Floats, Floats],
    out: tuple[Floats, Ints, Floats, Ints],
) -> None:
    """Per test: G'V⁻G, the rank of V, G's first entry over its SE, and the informative strata."""
    g, v, spare = scratch
    chi2, df, z, strata = out
    height, width = len(rows[1]), len(cols[1])
    for m in range(len(offsets) - 1):
        for i in range(len(g)):
            g[i] = 0.0
            for j in range(i + 1):
                v[i, j] = 0.0
        # Leaving out the largest level keeps the other levels' residuals free of cancellation.
        _add_margins(cells, offsets[m], offsets[m + 1], rows[1], cols[1])
        row_out, col_out = _largest(rows[1]), _largest(cols[1])
        strata[m] = 0
        for k in range(offsets[m], offsets[m + 1]):
            n = _add_margins(cells, k, k + 1, rows[1], cols[1])
            if n <= 1.0 or _occupied(rows[1]) < 2 or _occupied(cols[1]) < 2:
                continue
            strata[m] += 1
            _fill_contrasts(row_kind, rows, n, row_out)
            _fill_contrasts(col_kind, cols, n, col_out)
            p, q = len(rows[2]), len(cols[2])
            for i in range(height):
                for b in range(q):
                    total = 0.0
                    for j in range(width):
                        residual = cells[k, i * width + j] - rows[1][i] * cols[1][j] / n
                        total += residual * cols[2][b, j]
                    for a in range(p):
                        g[a * q + b] += rows[2][a, i] * total
            for a in range(p):
                for other in range(a + 1):
                    weight = rows[3][a, other] / (n - 1.0)
                    for b in range(q):
                        for j in range(q if other < a else b + 1):
                            v[a * q + b, other * q + j] += weight * cols[3][b, j]
        z[m] = g[0] / math.sqrt(v[0, 0]) if v[0, 0] > 0.0 else math.nan
        chi2[m], df[m] = _reduce(g, v, spare)


@subroutine
def _add_margins(cells: Cells, start: int, stop: int, rows: Floats, cols: Floats) -> float:
    for j in range(len(cols)):
        cols[j] = 0.0
    n = 0.0
    for i in range(len(rows)):
        total = 0.0
        for k in range(start, stop):
            for j in range(len(cols)):
                count = float(cells[k, i * len(cols) + j])
                total += count
                cols[j] += count
        rows[i] = total
        n += total
    return n


@subroutine
def _largest(margins: Floats) -> int:
    best = 0
    for level in range(len(margins)):
        if margins[level] > margins[best]:
            best = level
    return best


@subroutine
def _occupied(margins: Floats) -> int:
    count = 0
    for level in range(len(margins)):
        count += margins[level] > 0.0
    return count


@subroutine
def _fill_contrasts(kind: int, axis: Axis, n: float, left_out: int) -> None:
    scores, margins, contrasts, covariance = axis
    levels = len(margins)
    if kind == INDICATORS:
        for a in range(levels - 1):
            level, others = a + (a >= left_out), 0.0
            for j in range(levels):
                contrasts[a, j] = j == level
                others += margins[j] if j != level else 0.0
            for b in range(levels - 1):
                covariance[a, b] = -margins[level] * margins[b + (b >= left_out)] / n
            covariance[a, a] = margins[level] * others / n
        return
    below, scale = 0.0, 1.0 if kind == RANK else n if kind == RIDIT else n + 1.0
    for j in range(levels):
        contrasts[0, j] = scores[j] if kind == GIVEN else (below + 0.5 * (margins[j] + 1.0)) / scale
        below += margins[j]
    # From the commonest level's score, so that equal scores have exactly no variance.
    origin, mean, variance = contrasts[0, _largest(margins)], 0.0, 0.0
    for j in range(levels):
        contrasts[0, j] -= origin
        mean += margins[j] * contrasts[0, j] / n
    for j in range(levels):
        variance += margins[j] * (contrasts[0, j] - mean) * (contrasts[0, j] - mean)
    covariance[0, 0] = variance


@subroutine
def _reduce(g: Floats, v: Floats, variances: Floats) -> tuple[float, int]:
    """G'V⁻G and the rank, by elimination with pivoting on V's lower triangle."""
    size = len(g)
    for i in range(size):
        variances[i] = v[i, i]
        for j in range(i):
            v[j, i] = v[i, j]
    statistic, rank = 0.0, 0
    while True:
        pivot, best = -1, _RANK_TOLERANCE
        for i in range(size):
            if variances[i] > 0.0 and v[i, i] > best * variances[i]:
                pivot, best = i, v[i, i] / variances[i]
        if pivot < 0:
            return statistic if rank else math.nan, rank
        statistic += g[pivot] * g[pivot] / v[pivot, pivot]
        rank += 1
        variances[pivot] = 0.0
        for i in range(size):
            if variances[i] > 0.0:
                factor = v[i, pivot] / v[pivot, pivot]
                g[i] -= factor * g[pivot]
                for j in range(size):
                    v[i, j] -= factor * v[pivot, j]
