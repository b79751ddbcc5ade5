"""Counting packed rows, a tile of variants at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fastmh.gwas.counting.calls import Calls, row_bytes
from fastmh.gwas.counting.counts import TOTAL_ROWS, CountRequest, Counts
from fastmh.gwas.counting.grouping import Grouping
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.kernels import counting
from fastmh.gwas.kernels.counting import (
    LINE,
    SAMPLES_PER_STEP,
    STRIP_BYTES,
    STRIP_SAMPLES,
    TILE,
    WORD,
)
from fastmh.gwas.kernels.grouping import place_lines
from fastmh.kernels.arrays import Ints, Longs

_SHORTEST_SPAN = 2 * STRIP_SAMPLES
_SHORTEST_RUN = 128  # a group's mean share of a span: with fewer, carrying its sums costs too much
_MOST_SUMMED_GROUPS = 4096
# The order of rows that transposing and `add_bytes` undo.
TILE_ORDER = np.arange(TILE).reshape(8, 4, 8).T.ravel()


def count_rows(calls: Calls, rows: Longs, requests: Sequence[CountRequest]) -> Iterator[Counts]:
    """The counts for each request in turn. The calls are read once for all."""
    groupings = tuple(request.grouping for request in requests)
    schedule = groupings[0].memo.get(groupings[1:], lambda: _Schedule(groupings))
    if len(rows) <= TILE:  # the requests can take turns in the same memory
        tile = _Tile(calls, rows, schedule)
        for i, request in enumerate(requests):
            tile.fill(i, request, memory := request.memory(len(rows)), 0)
            yield request.counts(*memory)
        return
    each = [request.memory(len(rows), i) for i, request in enumerate(requests)]
    for first in range(0, len(rows), TILE):
        tile = _Tile(calls, rows[first : first + TILE], schedule)
        for i, request in enumerate(requests):
            tile.fill(i, request, each[i], first)
    yield from (request.counts(*memory) for request, memory in zip(requests, each, strict=True))


class _Schedule:
    """The samples' lines in the order in which they are added: by span, grouping and group.

    Each of those runs is padded to whole steps with the line after the span's last.
    """

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.samples = groupings[0].samples
        self.firsts = np.cumsum([0, *(len(grouping.sizes) for grouping in groupings)]).tolist()
        members = max(sum(len(grouping.members) for grouping in groupings), 1)
        groups = sum(int(np.count_nonzero(grouping.sizes)) for grouping in groupings)
        wanted = _SHORTEST_RUN * groups * self.samples // members
        span = max(_SHORTEST_SPAN, -(-wanted // STRIP_SAMPLES) * STRIP_SAMPLES)
        self.in_spans = 2 * span <= self.samples and self.firsts[-1] <= _MOST_SUMMED_GROUPS
        self.span = span if self.in_spans else -(-row_bytes(self.samples) // LINE) * LINE * 4
        sizes = np.zeros((self.firsts[-1], -(-self.samples // self.span)), np.int64)
        self._place(groupings, sizes, np.empty(0, np.int32))
        self.bounds = np.append(0, np.cumsum(sizes.T + -sizes.T % SAMPLES_PER_STEP))
        self.members = np.full(self.bounds[-1], self.span * (LINE // WORD), np.int32)
        self._place(groupings, self.bounds[:-1].reshape(sizes.T.shape).T.copy(), self.members)

    def _place(self, groupings: Sequence[Grouping], places: Longs, out: Ints) -> None:
        for grouping, own in zip(groupings, np.split(places, self.firsts[1:-1]), strict=True):
            place_lines(grouping.members, grouping.bounds, self.span, own, out)


class _Tile:
    """Up to `TILE` variants, as a line for each sample or else summed by group."""

    def __init__(self, calls: Calls, rows: Longs, schedule: _Schedule) -> None:
        packed, own = calls.packed(rows)
        size = row_bytes(schedule.samples)
        source = packed, size, own.take(TILE_ORDER, mode="clip").astype(np.int64) * size
        strip = scratch("strip", (STRIP_BYTES,))
        lines = scratch("tile", ((schedule.span + 1) * LINE,))
        sums = scratch("sums", (schedule.firsts[-1] * schedule.in_spans, 3 * TILE), np.int32)
        lines[-LINE:] = sums[:] = 0
        if schedule.in_spans:
            counting.sum_spans(source, strip, lines, schedule.members, schedule.bounds, sums)
        else:
            counting.transpose_tile(source, strip, lines)
        self._schedule, self._lines, self._sums, self._variants = schedule, lines, sums, len(rows)

    def fill(self, number: int, request: CountRequest, out: tuple[Ints, Ints], first: int) -> None:
        """The counts from variant `first` on, for the schedule's grouping of this `number`."""
        schedule, grouping = self._schedule, request.grouping
        rows = scratch("genotypes", (6 + grouping.base_groups, 3 * TILE), np.int32)
        cells = scratch("cells", (6 * counting.STRATA_AT_ONCE, TILE), np.int32)
        start, stop = schedule.firsts[number : number + 2]
        bounds, sums = schedule.bounds[start : stop + 1], self._sums[start:stop]
        tables, totals = (
            flat[first * width :][: self._variants * width].reshape(self._variants, width)
            for flat, width in zip(out, (request.cells, request.totals), strict=True)
        )
        counting.count_tile(
            (self._lines, schedule.members, bounds, sums, grouping.sizes),
            (grouping.firsts, grouping.base_of),
            (request.weights, TOTAL_ROWS),
            (rows[0], rows[1], rows[2:6], rows[6:], cells),
            tables,
            totals,
        )
