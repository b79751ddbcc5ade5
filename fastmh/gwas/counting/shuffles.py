"""The tables of variants under shuffles of case status within the strata."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from fastmh.gwas.chromosomes import Inheritance
from fastmh.gwas.counting.calls import Calls
from fastmh.gwas.counting.grouping import Memo
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.counting.tiles import TILE_ORDER
from fastmh.gwas.kernels import shuffling
from fastmh.gwas.kernels.bits import VECTOR_BYTES
from fastmh.gwas.kernels.counting import SAMPLES_PER_STEP, TILE
from fastmh.gwas.kernels.grouping import CASE
from fastmh.gwas.kernels.shuffling import KINDS
from fastmh.gwas.samples.design import Design
from fastmh.kernels.arrays import Bytes, Floats, Ints, Longs

_TABLE_BYTES = 2 << 20
_MOST_BITS_KEPT = 8 << 29
_MOST_AT_ONCE = 4 * TILE
_BITS = np.argsort(TILE_ORDER)  # of each shuffle in a line


class ShuffledTables(NamedTuple):
    """By row and then by shuffle, within a run of shuffles. It is valid until the next."""

    places: Ints  # in the rows that were asked for
    shuffles: Ints
    tables: Ints  # (tests, strata, rows, 2 columns)


@dataclass(frozen=True, eq=False)
class Shuffles:
    """Each follows from the seed and its number, whatever the order of the samples in the file."""

    design: Design
    by_id: Ints  # the samples in the order of their IDs
    count: int
    seed: int
    kept: bool = True  # in memory, at a bit for each sample and shuffle; or else drawn on each use
    _memo: Memo = field(default_factory=Memo, repr=False)

    @classmethod
    def of_each(
        cls, designs: Collection[Design], by_id: Ints, count: int, seed: int
    ) -> list[Shuffles]:
        kept = len(designs) * len(by_id) * count <= _MOST_BITS_KEPT
        return [cls(design, by_id, count, seed, kept) for design in designs]

    def tables(
        self,
        calls: Calls,
        rows: Longs,
        inheritance: Inheritance,
        weights: Ints,
        bars: Floats | None = None,
        calibrated: bool = False,
    ) -> Iterator[ShuffledTables]:
        """With `bars`, as `count_shuffles` takes them, only some. They may be raised meanwhile."""
        stratum, sizes = self.design.strata_of_samples, self.design.sizes
        ploidy = inheritance.ploidy(self.design.population.male)
        homes = np.where(stratum < 0, -4, KINDS * stratum + 4 * ploidy).astype(np.int32)
        people = homes, np.flatnonzero((stratum >= 0) & (ploidy != 2)).astype(np.int32)
        prepared, bars = _prepared(sizes, weights), np.zeros(self.count) if bars is None else bars
        cells = len(sizes) * len(weights[0])
        work, room = _work(homes, len(sizes), cells), max(_TABLE_BYTES // (8 * cells), TILE)
        at_once = min(room - room % TILE, _MOST_AT_ONCE)
        places, numbers = np.empty((2, room), np.int32)
        tables, kept = scratch("shuffled", (room, cells, 2), np.int32), np.zeros(1, np.int64)
        for first in range(0, self.count, at_once):
            own, done = bars[first : first + at_once], 0
            draw = partial(self.draw, first, len(own))
            lines = self._memo.get((first, len(own)), draw) if self.kept else draw()
            given = (
                people,
                lines,
                prepared,
                (own, calibrated),
                work,
                (places, numbers, tables, kept),
            )
            for lists in calls.listed(rows, calls.samples):
                while len(lists.commons):
                    variants = shuffling.count_shuffles(lists, *given)
                    if count := int(kept[0]):
                        some = tables[:count].reshape(count, len(sizes), -1, 2)
                        yield ShuffledTables(places[:count] + done, numbers[:count] + first, some)
                    lists, done = lists.after(variants), done + variants

    def draw(self, first: int, count: int) -> Bytes:
        """For each `TILE` of these shuffles, a line for each sample and one of zeros."""
        stratum, sizes = self.design.strata_of_samples[self.by_id], self.design.sizes
        people = self.by_id[np.argsort(stratum, kind="stable")].astype(np.int32)
        bounds = np.cumsum(np.append(len(people) - sizes.sum(), sizes.sum(axis=1)))
        lines = np.zeros((-(-count // TILE), len(people) + 1, VECTOR_BYTES), np.uint8)
        for tile, own in enumerate(lines):
            some = self.seed, first + tile * TILE, _BITS[: count - tile * TILE]
            shuffling.draw_cases(people, bounds, sizes[:, CASE].copy(), *some, own)
        return lines.reshape(len(lines), -1)


def _work(homes: Ints, strata: int, cells: int) -> shuffling.Work:
    room = np.repeat(np.bincount(homes[homes >= 0] // 4, minlength=KINDS // 4 * strata), 4)
    bounds = np.append(0, np.cumsum(room + -room % SAMPLES_PER_STEP)).astype(np.int32)
    members = scratch("members", (int(bounds[-1]),), np.int32)
    ends, totals = np.empty(KINDS * strata, np.int32), np.empty(cells, np.int32)
    # Rows a power of two apart would evict each other from the cache.
    cases = scratch("cells", (cells + 1, TILE + 16), np.int32)
    return members, bounds, ends, cases, totals, np.empty((2, TILE), np.float32)


def _prepared(sizes: Longs, weights: Ints) -> tuple[Ints, Ints]:
    """As `count_shuffles` takes them."""
    by_ploidy = np.stack([0 * weights[0], weights[1], weights[0]])
    adds = np.insert(by_ploidy, 1, 0, axis=2).transpose(2, 0, 1)  # call, ploidy, row
    changes = (adds[None] - adds[:, None]).transpose(0, 2, 1, 3).copy()  # common, ploidy, call, row
    for common in range(4):
        changes[common, :, common] = adds[common] - adds[common, 2]
    plain = np.einsum("cr,kx->ckrx", adds[:, 2], sizes.astype(np.int32))
    return np.ascontiguousarray(plain).reshape(4, -1, 2), changes.reshape(4, KINDS, -1)
