"""From packed calls to a table for each variant and stratum."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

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
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs, SmallInts

# Gives packed calls that hold these variants, with `LINE` spare bytes, and their rows in them.
ReadCalls = Callable[[Longs], tuple[Bytes, Longs]]

# What a sample with two, one and no copies adds to each row of a table: first if it is diploid,
# then if it is haploid. A haploid call is stored as a homozygote, so one copy is no valid call.
ALLELES = np.array([[[2, 1, 0], [0, 1, 2]], [[1, 0, 0], [0, 0, 1]]], np.int32)
CARRIERS = np.array([[[1, 1, 0], [0, 0, 1]], [[1, 0, 0], [0, 0, 1]]], np.int32)
HOMOZYGOTES = np.array([[[1, 0, 0], [0, 1, 1]], [[1, 0, 0], [0, 0, 1]]], np.int32)
GENOTYPES = np.array([np.eye(3), np.diag([1, 0, 1])], np.int32)

_USUAL_TABLE_BYTES = 4 << 20
_MOST_TABLE_BYTES = 64 << 20
_SHORTEST_SPAN = 2 * STRIP_SAMPLES
_SHORTEST_RUN = 128  # a group's mean share of a span: with fewer, carrying its sums costs too much
_MOST_SUMMED_GROUPS = 4096
# The order of rows that transposing and `add_bytes` undo.
_TILE_ORDER = np.arange(TILE).reshape(8, 4, 8).T.ravel()


def row_bytes(samples: int) -> int:
    return -(-samples // 4)


class Grouping:
    """The group in which each sample is counted."""

    def __init__(self, stratum: Ints, column: SmallInts, ploidy: SmallInts, strata: int) -> None:
        """A sample is left out if its `stratum` is negative or its `ploidy` is 0."""
        self.samples, self.strata = len(stratum), strata
        self._used = (stratum >= 0) & (ploidy > 0)
        groups = (4 * stratum + 2 * column + (ploidy == 1))[self._used]
        self.sizes = np.bincount(groups, minlength=4 * strata).astype(np.int64)
        self.size = len(groups)
        self._groups = groups.astype(np.min_scalar_type(4 * strata))
        self.schedules: dict[tuple[Grouping, ...], _Schedule] = {}  # in which this comes first

    def lines(self, span: int) -> tuple[Ints, Longs]:
        """The samples' lines in the tile, and how many there are of each span and group.

        Each of those runs is padded to whole steps with the line after the span's last.
        """
        spans, lines = np.divmod(np.flatnonzero(self._used).astype(np.int32), np.int32(span))
        runs = -(-self.samples // span) * len(self.sizes)
        # Small types sort by radix.
        keys = (spans * len(self.sizes) + self._groups).astype(np.min_scalar_type(runs))
        sizes = np.bincount(keys, minlength=runs)
        padding = -sizes % SAMPLES_PER_STEP
        members = np.full(self.size + padding.sum(), span, np.int32)
        places = np.arange(self.size) + np.repeat(np.cumsum(padding) - padding, sizes)
        members[places] = lines[np.argsort(keys, kind="stable")]
        return members * (LINE // WORD), (sizes + padding).reshape(-1, len(self.sizes))


class _Schedule:
    """The order in which the samples are counted: by span, then by grouping and group."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.samples = groupings[0].samples
        self.firsts = np.cumsum([0, *(len(grouping.sizes) for grouping in groupings)]).tolist()
        groups = max(int(np.count_nonzero(grouping.sizes)) for grouping in groupings)
        span = max(_SHORTEST_SPAN, -(-groups * _SHORTEST_RUN // STRIP_SAMPLES) * STRIP_SAMPLES)
        self.in_spans = 2 * span <= self.samples and self.firsts[-1] <= _MOST_SUMMED_GROUPS
        self.span = span if self.in_spans else -(-row_bytes(self.samples) // LINE) * LINE * 4
        members, sizes = zip(*(grouping.lines(self.span) for grouping in groupings), strict=True)
        by_span = (
            np.split(own, np.cumsum(size.sum(axis=1))[:-1])
            for own, size in zip(members, sizes, strict=True)
        )
        self.members = np.concatenate([*chain.from_iterable(zip(*by_span, strict=True))])
        self.bounds = np.append(0, np.cumsum(np.hstack(sizes), dtype=np.int64))

    @classmethod
    def of(cls, requests: Sequence[CountRequest]) -> _Schedule:
        groupings = tuple(request.grouping for request in requests)
        known = groupings[0].schedules
        if groupings not in known:
            known[groupings] = cls(groupings)
        return known[groupings]


class CountRequest(NamedTuple):
    grouping: Grouping
    weights: Ints

    @property
    def cells(self) -> int:
        """For each variant."""
        return self.grouping.strata * len(self.weights[0]) * 2


@dataclass(frozen=True)
class Counts:
    tables: Ints  # (variants, strata, rows, 2 columns), valid until the next `count`
    genotypes: Ints  # (2 columns, diploid or haploid, two or one or no copies, variants)
    expected: int  # the number of samples that should have a call

    @cached_property
    def alleles(self) -> Ints:
        """(effect or other allele, 2 columns, variants), over all strata."""
        (two, one, none), (only, _, without) = self.genotypes.transpose(1, 2, 0, 3)
        return np.stack([2 * two + one + only, 2 * none + one + without])

    @cached_property
    def called(self) -> Ints:
        """(2 columns, variants): the samples with a valid call."""
        (two, one, none), (only, _, without) = self.genotypes.transpose(1, 2, 0, 3)
        called: Ints = two + one + none + only + without
        return called

    @property
    def has_heterozygous_haploid(self) -> Flags:
        return np.asarray(self.genotypes[:, 1, 1].any(axis=0))


def variants_per_count(requests: Sequence[CountRequest]) -> int:
    """As many as hide the cost of a call, while their tables stay in the CPU's cache."""
    sizes = [4 * request.cells for request in requests]
    tiles = _USUAL_TABLE_BYTES // (TILE * sum(sizes))
    return tiles * TILE or min(max(_MOST_TABLE_BYTES // max(sizes), 1), TILE)


def count(read: ReadCalls, variants: Longs, requests: Sequence[CountRequest]) -> Iterator[Counts]:
    """The counts for each request in turn. The calls are read once for all."""
    schedule = _Schedule.of(requests)
    if len(variants) <= TILE:  # the requests can take turns in the same memory
        tile = _Tile(read, variants, schedule)
        for i, request in enumerate(requests):
            (counts,) = _allocate([request], len(variants))
            tile.fill(i, request, counts, 0)
            yield counts
        return
    each = _allocate(requests, len(variants))
    for first in range(0, len(variants), TILE):
        tile = _Tile(read, variants[first : first + TILE], schedule)
        for i, (request, counts) in enumerate(zip(requests, each, strict=True)):
            tile.fill(i, request, counts, first)
    yield from each


def _allocate(requests: Sequence[CountRequest], variants: int) -> list[Counts]:
    ends = np.cumsum([variants * request.cells for request in requests])
    memory = np.split(scratch("tables", (int(ends[-1]),), np.int32), ends[:-1])
    return [
        Counts(
            cells.reshape(variants, grouping.strata, -1, 2),
            np.empty((2, 2, 3, variants), np.int32),
            grouping.size,
        )
        for cells, (grouping, _) in zip(memory, requests, strict=True)
    ]


class _Tile:
    """Up to `TILE` variants, as a line for each sample or else summed by group."""

    def __init__(self, read: ReadCalls, variants: Longs, schedule: _Schedule) -> None:
        calls, rows = read(variants)
        size = row_bytes(schedule.samples)
        source = calls, size, rows.take(_TILE_ORDER, mode="clip").astype(np.int64) * size
        strip = scratch("strip", (STRIP_BYTES,))
        lines = scratch("tile", ((schedule.span + 1) * LINE,))
        sums = scratch("sums", (schedule.firsts[-1] * schedule.in_spans, 3 * TILE), np.int32)
        lines[-LINE:] = sums[:] = 0
        if schedule.in_spans:
            counting.sum_spans(source, strip, lines, schedule.members, schedule.bounds, sums)
        else:
            counting.transpose_tile(source, strip, lines)
        self._schedule, self._lines, self._sums = schedule, lines, sums

    def fill(self, number: int, request: CountRequest, counts: Counts, first: int) -> None:
        """The counts from variant `first` on, for the schedule's grouping of this `number`."""
        schedule, tables = self._schedule, counts.tables[first : first + TILE]
        work = scratch("counting", (15 + 6 * counting.STRATA_AT_ONCE, TILE), np.int32)
        sums, totals, cells = work[:3].reshape(-1), work[3:15].reshape(2, 2, -1), work[15:]
        start, stop = schedule.firsts[number : number + 2]
        counting.count_tile(
            self._lines,
            schedule.members,
            schedule.bounds[start : stop + 1],
            self._sums[start:stop],
            request.grouping.sizes,
            request.weights,
            (sums, cells),
            tables.reshape(len(tables), -1),
            totals,
        )
        by_genotype = totals.reshape(2, 2, 3, TILE)
        counts.genotypes[..., first : first + TILE] = by_genotype[..., : len(tables)]
