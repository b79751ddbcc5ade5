"""The sums of the CMH test as Spitzer, Pelizzola and Futschik (2019) adapt it to pools and drift.

`reads` is (sites, pools, 2). Replicate k begins with pool 2k and ends with pool 2k + 1.
"""

import math

from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel


@inline
def _pool(reads: Ints, site: int, pool: int) -> tuple[float, float]:
    """The reads of the first allele, and of both."""
    first = float(reads[site, pool, 0])
    return first, first + float(reads[site, pool, 1])


@inline
def _moved_read(reads: Ints, site: int, replicates: int) -> float:
    """+1 or -1 if the first or the second allele is found at the end but in no starting pool.

    Such an allele would seem unable to drift, so it is lent one read.
    """
    early = early_depth = late = late_depth = 0.0
    for k in range(replicates):
        (x1, r1), (x2, r2) = _pool(reads, site, 2 * k), _pool(reads, site, 2 * k + 1)
        if min(r1, r2) > 0:
            early, early_depth = early + x1, early_depth + r1
            late, late_depth = late + x2, late_depth + r2
    if early == 0 and late > 0:
        return 1.0
    return -1.0 if early == early_depth and late < late_depth else 0.0


@inline
def _drift(reads: Ints, site: int, start: float, stops: Longs, losses: Floats) -> float:
    """The variance that drift adds to a frequency, summed over a replicate's intervals."""
    spread, total = start * (1.0 - start), 0.0
    for i in range(len(stops)):
        total += spread * losses[i]
        x, r = _pool(reads, site, stops[i])
        # Without reads at a time point, the next interval goes on from the last known frequency.
        spread = x * (r - x) / (r * r) if r > 0 else spread * (1.0 - losses[i])
    return total


@kernel
def sum_adapted(
    reads: Ints,
    per_chromosome: Floats,
    intervals: tuple[Longs, Longs, Floats],
    deviation: Floats,
    variance: Floats,
) -> None:
    """`per_chromosome` is (replicates, 2): one over the size of the first and of the last pool.

    The intervals are each replicate's offset among them, the pool at which each stops, and the
    share of heterozygosity that it loses. Without drift there are none.
    """
    offsets, stops, losses = intervals
    for site in range(len(reads)):
        moved = _moved_read(reads, site, len(per_chromosome))
        total = spread = 0.0
        for k in range(len(per_chromosome)):
            (x1, r1), (x2, r2) = _pool(reads, site, 2 * k), _pool(reads, site, 2 * k + 1)
            if min(r1, r2) == 0:
                continue
            x1, moved = x1 + moved, 0.0
            p1, q, drift = x1 / r1, x2 / r2, 0.0
            if len(stops):
                first, last = offsets[k], offsets[k + 1]
                q = 0.5 * (p1 + q)
                drift = _drift(reads, site, p1, stops[first:last], losses[first:last])
            per1, per2, per_read = per_chromosome[k, 0], per_chromosome[k, 1], 1.0 / (r1 + r2)
            v1 = r1 * p1 * (1.0 - p1) * (1.0 + (r1 - 1.0) * per1)
            v2 = r2 * q * (1.0 - q) * (1.0 + (r2 - 1.0) * per2)
            v2 += r2 * (r2 - 1.0) * (1.0 - per2) * drift
            total += (x1 * r2 - x2 * r1) * per_read
            spread += (r2 * r2 * v1 + r1 * r1 * v2) * per_read * per_read
        deviation[site], variance[site] = total, spread if spread > 0 else math.nan
