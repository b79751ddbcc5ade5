"""Collapsing lists of calls: who carries any of a gene's variants."""

import numpy as np

from fastmh.gwas.kernels.counting import MISSING, NO_COPY, ONE_COPY, TWO_COPIES
from fastmh.gwas.kernels.listing import Lists
from fastmh.kernels.arrays import Bytes, Ints, Longs, SmallInts
from fastmh.kernels.jit.decorators import inline, kernel


@kernel
def split_lists(lists: Lists, ploidy: SmallInts, bounds: Longs, out: Ints) -> None:
    """List i's carriers go to `out[bounds[2 * i] :]`, and its missing calls follow them.

    The lists are over `NO_COPY`. A sample of ploidy 0 is dropped, and a haploid one that is
    heterozygous is missing.
    """
    starts, entries, _ = lists
    at = 0
    for i in range(len(starts) - 1):
        for missing in range(2):
            bounds[2 * i + missing] = at
            for entry in entries[starts[i] : starts[i + 1]]:
                copies, call = ploidy[np.uint32(entry >> 2)], entry & 3
                void = (call == MISSING) | (call == ONE_COPY) & (copies == 1)
                out[np.uint64(at)] = entry & ~3 | MISSING if missing else entry
                at += (copies > 0) & (void == missing)
    bounds[len(bounds) - 1] = at


@inline
def _intersect(kept: Ints, others: Ints) -> int:
    """Keep the entries that are also among the others. Both ascend."""
    count = at = 0
    for entry in kept:
        while at < len(others) and others[at] < entry:
            at += 1
        if at < len(others) and others[at] == entry:
            kept[count], count = entry, count + 1
    return count


@kernel
def collapse(
    variants: tuple[Longs, Longs, Longs, Ints],
    tests: tuple[Longs, Longs],
    rule: tuple[int, bool],
    copies: Bytes,
    out: Lists,
    exposed: Longs,
) -> None:
    """A list for each test: the exposed as homozygotes, and those with no call at all as missing.

    `variants` has where each one's carriers start, its missing calls start and those end; and the
    entries. `tests` has their bounds in a list of variants, and that list. `rule` has the copies
    that make a person exposed, and whether they add up over variants. `copies` holds zeros.
    """
    (carriers, missing, ends, entries), (bounds, members), (least, summed) = variants, tests, rule
    starts, listed, commons = out
    for test in range(len(commons)):
        own, room = members[bounds[test] : bounds[test + 1]], listed[starts[test] :]
        found = count = 0
        for v in own:
            for entry in entries[carriers[v] : missing[v]]:
                sample, more = np.uint32(entry >> 2), 2 if entry & 3 == TWO_COPIES else 1
                room[found], found = sample, found + (copies[sample] == 0)
                copies[sample] = (
                    min(copies[sample] + more, 2) if summed else max(copies[sample], more)
                )
        for sample in room[:found]:
            room[count], count = 4 * sample + TWO_COPIES, count + (copies[sample] >= least)
            copies[sample] = 0
        uncalled = ends[own[0]] - missing[own[0]]
        for i in range(uncalled):
            room[count + i] = entries[missing[own[0]] + i]
        for v in own[1:]:
            uncalled = _intersect(room[count : count + uncalled], entries[missing[v] : ends[v]])
        starts[test + 1], commons[test], exposed[test] = (
            starts[test] + count + uncalled,
            NO_COPY,
            count,
        )
