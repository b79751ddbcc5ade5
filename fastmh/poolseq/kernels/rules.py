"""Which sites are tested, and on which two alleles."""

import numpy as np
from numpy.typing import NDArray

from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel
from fastmh.poolseq.kernels.parsing import DELETIONS, SITE_FIELDS

Indices = NDArray[np.uint32]  # as polars takes them

# Why a site is left out: the first of these that holds.
SHALLOW, DEEP, DELETED, INVARIANT = range(4)
REASONS = 4


@inline
def _depth(own: Ints) -> int:
    """N and deletions do not count."""
    return int(own[0]) + int(own[1]) + int(own[2]) + int(own[3])


@inline
def _two_commonest(a: int, t: int, c: int, g: int) -> tuple[int, int]:
    """Each as four times its count, plus 3 less its base's number, so that ties go to the first."""
    a, t, c, g = 4 * a + 3, 4 * t + 2, 4 * c + 1, 4 * g
    one, other = max(a, t), max(c, g)
    return max(one, other), max(min(one, other), max(min(a, t), min(c, g)))


@inline
def _reaches(count: int, total: int, least: float, in_percent: bool) -> bool:
    return (count / total * 100 if in_percent else float(count)) >= least


@kernel
def sift_sites(
    counts: Ints,
    sites: Longs,
    judged: Longs,
    depth_limits: tuple[int, Longs],
    least_count: tuple[float, bool],
    used: Longs,
    out: tuple[Ints, Indices, Longs],
) -> int:
    """Keep the sites that pass the rules in the pools `judged`, moving them to the top of `sites`.

    Returns their number. `out` gets their reads of the two alleles in the pools `used` and the
    numbers of those alleles, and counts the other sites by reason. The limits are the least depth
    and each pool's greatest.
    """
    (least_depth, most_depths), (least, in_percent) = depth_limits, least_count
    reads, alleles, left_out = out
    kept = 0
    for row in range(len(counts)):
        site = counts[row]
        a = t = c = g = deletions = excess = 0
        shallowest = least_depth
        for pool in judged:
            own = site[np.uint64(pool)]
            shallowest = min(shallowest, _depth(own))
            excess |= most_depths[np.uint64(pool)] - _depth(own)
            a, t, c, g = a + own[0], t + own[1], c + own[2], g + own[3]
            deletions += own[DELETIONS]
        first, second = _two_commonest(a, t, c, g)
        if shallowest < least_depth or excess < 0:
            left_out[SHALLOW if shallowest < least_depth else DEEP] += 1
        elif _reaches(deletions, a + t + c + g, least, in_percent):
            left_out[DELETED] += 1
        elif not _reaches(second >> 2, a + t + c + g, least, in_percent):
            left_out[INVARIANT] += 1
        else:
            major, minor, place = np.uint64(~first & 3), np.uint64(~second & 3), np.uint64(kept)
            alleles[0, place], alleles[1, place] = major, minor
            for i in range(len(used)):
                own = site[np.uint64(used[i])]
                reads[place, i, 0], reads[place, i, 1] = own[major], own[minor]
            for field in range(SITE_FIELDS):
                sites[place, field] = sites[row, field]
            kept += 1
    return kept


@kernel
def fill_depths(counts: Ints, depths: Longs) -> None:
    """`depths` is (pools, rows)."""
    for row in range(len(counts)):
        for pool in range(len(depths)):
            depths[pool, row] = _depth(counts[row, pool])
