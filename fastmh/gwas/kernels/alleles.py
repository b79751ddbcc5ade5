"""From the alleles that a .ped or .tped spells out to packed calls."""

import numpy as np

from fastmh.gwas.kernels.counting import MISSING, NO_COPY, ONE_COPY, TWO_COPIES
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.kernels.jit.decorators import inline, kernel

DONE, HALF_MISSING, THIRD_ALLELE, NO_PAIR = range(4)
# What is known of a variant: keys of the allele seen first and of the other, which are 0 until
# then; and by how many copies the other leads.
FIRST, OTHER, LEAD = range(3)

_TAB, _LF, _ZERO = b"\t\n0"
_MIXER = 1099511628211


@inline
def _allele(text: Bytes, at: int) -> tuple[int, int]:
    """Its key, and where it ends. The key of a single byte is that byte."""
    key = np.int64(text[np.uint64(at)])
    at += 1
    while text[np.uint64(at)] > _LF:
        key = (key * _MIXER + np.int64(text[np.uint64(at)])) | 1 << 62
        at += 1
    return int(key), at


@inline
def _copies(key: int, start: int, known: Longs, spelled: Longs) -> int:
    """1 for the other allele, 0 for the first, and -2 for a third."""
    if (key != known[FIRST]) & (key != known[OTHER]):
        if known[OTHER]:
            return -2
        place = OTHER if known[FIRST] else FIRST
        known[place], spelled[place] = key, start
    return int(key == known[OTHER])


@kernel
def pack_alleles(
    text: Bytes,
    layout: tuple[int, bool, bool],
    first_line: int,
    samples: int,
    found: tuple[Longs, Longs],
    calls: Bytes,
    place: Longs,
) -> int:
    """Add tab-separated lines to `calls`, which begin as zeros and count the `OTHER` allele.

    `layout` has the fields before the alleles, whether a line is a variant or a sample, and
    whether a field holds both alleles. `found` has what is known of each variant, and gets the
    start in `text` of each new allele. After a fault, `place` has its variant and sample.
    """
    (leading, by_variant, joined), (known, spelled) = layout, found
    at, line, size = 0, first_line, (samples + 3) >> 2
    while at < len(text):
        for _ in range(leading):
            at = _allele(text, at)[1] + 1
        for i in range(samples if by_variant else len(known)):
            variant, sample = (line, i) if by_variant else (i, line)
            fault, start, call = DONE, at, MISSING
            one, middle = _allele(text, start)
            if joined:
                at, fault = middle, DONE if middle == start + 2 else NO_PAIR
                one, two, middle = int(text[start]), int(text[start + 1]), start
            else:
                two, at = _allele(text, middle + 1)
            at += 1
            if (one == _ZERO) != (two == _ZERO):
                fault = fault or HALF_MISSING
            elif one != _ZERO:
                copies = _copies(one, start, known[variant], spelled[variant])
                copies += _copies(two, middle + 1, known[variant], spelled[variant])
                fault = fault or (THIRD_ALLELE if copies < 0 else DONE)
                known[variant, LEAD] += copies - 1
                call = NO_COPY if copies == 0 else ONE_COPY if copies == 1 else TWO_COPIES
            if fault:
                place[0], place[1] = variant, sample
                return fault
            calls[np.uint64(variant * size + (sample >> 2))] |= call << 2 * (sample & 3)
        line += 1
    return DONE
