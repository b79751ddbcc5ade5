"""What the quality filters work out: Hardy-Weinberg's exact test, and samples' missing calls."""

import numpy as np

from fastmh.gwas.kernels.counting import MISSING
from fastmh.gwas.kernels.listing import Lists
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs
from fastmh.kernels.jit.decorators import inline, kernel, subroutine

_TIE = 1e-10  # probabilities this close are equal, and so are a p-value and its limit
_NEGLIGIBLE = 1e-18
_HUGE = 1e290
_ROWS_PER_BYTE = 255


@inline
def _step(hets: float, rare: float, common: float, up: bool) -> float:
    """The ratio of probabilities for two heterozygotes more or fewer, given the alleles' counts."""
    if up:
        return (rare - hets) * (common - hets) / ((hets + 1) * (hets + 2))
    return hets * (hets - 1) / ((rare - hets + 2) * (common - hets + 2))


@subroutine
def _in_equilibrium(two: float, one: float, none: float, least_p: float, mid_p: bool) -> bool:
    """Whether the p-value of Wigginton, Cutler and Abecasis (2005) is at least `least_p`.

    The terms are relative to the observed table's. They rise to one mode, and fall after it.
    """
    rare, common = 2 * min(two, none) + one, 2 * max(two, none) + one
    toward_mode = _step(one, rare, common, True) > 1
    own_share = 0.5 if mid_p else 1.0
    tail, centre, largest = own_share, 1 - own_share, 1.0
    for up in (toward_mode, not toward_mode):
        hets, term = one, 1.0
        while term > _NEGLIGIBLE:
            ratio = _step(hets, rare, common, up)
            largest = max(largest, term)
            # Once at the mode, the largest term bounds the sum. Most variants pass here.
            if ratio <= 1 and least_p * largest * (rare / 2 + 1) <= own_share:
                return True
            hets, term = hets + (2 if up else -2), term * ratio
            if term > _HUGE:
                return least_p == 0
            share = 0.0 if term > 1 + _TIE else 1.0 if term < 1 - _TIE else own_share
            tail, centre = tail + share * term, centre + (1 - share) * term
    return tail >= least_p * (1 - _TIE) * (tail + centre)


@kernel
def judge_equilibrium(
    tables: Ints, column: int, firsts: Longs, least_p: float, mid_p: bool, out: Flags
) -> None:
    """Whether each variant and phenotype passes in all its slots, by one column of genotypes."""
    for variant in range(len(out)):
        for phenotype in range(len(firsts) - 1):
            passes = True
            for slot in range(firsts[phenotype], firsts[phenotype + 1]):
                own = tables[variant, slot]
                two, one, none = float(own[0, column]), float(own[1, column]), float(own[2, column])
                passes = passes and _in_equilibrium(two, one, none, least_p, mid_p)
            out[variant, phenotype] = passes


@inline
def _add_missing(row: Bytes, shift: int, sums: Bytes) -> None:
    for at in range(len(sums)):
        sums[at] += np.uint8(row[at] & np.uint8(3 << shift)) == np.uint8(MISSING << shift)


@kernel
def tally_missing_rows(calls: Bytes, rows: Longs, sums: Bytes, out: Longs) -> None:
    """Add to each sample's missing calls. `sums` is (4, a row's bytes) of zeros, and stays so."""
    size = sums.shape[1]
    for first in range(0, len(rows), _ROWS_PER_BYTE):
        for row in rows[first : first + _ROWS_PER_BYTE]:
            for place in range(4):
                _add_missing(calls[row * size :], 2 * place, sums[place])
        for sample in range(len(out)):
            out[sample] += sums[sample & 3, sample >> 2]
            sums[sample & 3, sample >> 2] = 0


@kernel
def tally_missing_lists(lists: Lists, chosen: Longs, out: Longs) -> None:
    """The same for lists whose common call is not the missing one."""
    starts, entries, _ = lists
    for i in chosen:
        for entry in entries[starts[i] : starts[i + 1]]:
            out[np.uint32(entry >> 2)] += entry & 3 == MISSING
