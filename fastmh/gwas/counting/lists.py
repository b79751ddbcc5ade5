"""Counting lists: the tables of a variant without entries, corrected for each entry."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastmh.gwas.counting.calls import CallLists
from fastmh.gwas.counting.counts import TOTAL_ROWS, CountRequest, Counts
from fastmh.gwas.counting.grouping import Grouping
from fastmh.gwas.kernels import listing
from fastmh.gwas.kernels.grouping import place_marks
from fastmh.kernels.arrays import Ints, Longs

# What a mark adds to the two columns, by its kind: a case or a control; then, of a derived
# phenotype, a case or someone who lacks it, both of whom the base has counted as controls.
_COLUMNS_OF_KIND = np.array([[1, 0], [0, 1], [1, -1], [0, -1]], np.int32)
_LEFT_OUT = 4  # a mark of the third kind, which adds nothing where there is only one phenotype


def count_lists(lists: CallLists, chosen: Longs, request: CountRequest) -> Counts:
    grouping, weights, memory = request.grouping, request.weights, request.memory(len(chosen))
    prepared = grouping.memo.get(weights.tobytes(), lambda: _prepared(grouping, weights))
    if grouping.phenotypes == 1:
        only = grouping.memo.get("marks", lambda: _only_marks(grouping))
        tally = 2 * weights.shape[1], np.zeros(listing.TALLY, np.int32)
        listing.count_lists_of_one(lists, chosen, only, *prepared, *tally, *memory)
    else:
        marks = grouping.memo.get("marks", lambda: _marks(grouping))
        slots = grouping.firsts, grouping.base_of, grouping.phenotype_of
        bases = np.zeros((grouping.base_groups // 2 + 2) * listing.CHANGE, np.int32)
        listing.count_lists(lists, chosen, marks, slots, *prepared, bases, *memory)
    return request.counts(*memory)


def _only_marks(grouping: Grouping) -> NDArray[Any]:
    """As small as can be, so that they stay in the CPU's cache."""
    marks = np.full(grouping.samples, _LEFT_OUT, np.min_scalar_type(8 * grouping.slots))
    groups = np.repeat(np.arange(len(grouping.sizes)), grouping.sizes)
    marks[grouping.members] = 8 * (groups >> 2) + (groups & 3)
    return marks


def _marks(grouping: Grouping) -> tuple[Ints, Longs, Ints]:
    slot = np.arange(grouping.slots, dtype=np.int32)
    of_groups = np.add.outer(8 * slot + 4 * (grouping.base_of >= 0), range(4)).astype(np.int32)
    source = grouping.members, grouping.bounds, of_groups.ravel()
    starts = np.zeros(grouping.samples + 1, np.int64)
    place_marks(*source, starts[1:], np.empty(0, np.int32))
    marks = np.empty(np.cumsum(starts, out=starts)[-1], np.int32)
    place_marks(*source, starts.copy(), marks)
    return grouping.homes, starts, marks


def _prepared(grouping: Grouping, weights: Ints) -> tuple[tuple[Ints, Ints], Ints]:
    rows = np.zeros((2, listing.CHANGE // 2, 3), np.int32)
    rows[:, : weights.shape[1]], rows[:, 4:] = weights, TOTAL_ROWS
    by_call = np.insert(rows, 1, 0, axis=2).transpose(2, 0, 1)  # call, ploidy, row
    steps = by_call[None] - by_call[:, None]
    changes = np.einsum("cehr,kx->cekhrx", steps, _COLUMNS_OF_KIND)
    changes[:, :, 2:] *= grouping.phenotypes > 1

    def plain(people: Longs, own_rows: slice) -> Ints:
        cells = np.einsum("chr,sxh->csrx", by_call[..., own_rows], people.astype(np.int32))
        return np.pad(cells.reshape(4, -1), [(0, 0), (0, 2)]).copy("C")

    tables = plain(grouping.people, slice(weights.shape[1]))
    totals = plain(np.add.reduceat(grouping.people, grouping.firsts[:-1]), slice(4, None))
    return (tables, totals), np.ascontiguousarray(changes).reshape(4, -1)
