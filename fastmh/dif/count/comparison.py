"""The tables that compare some of the groups, item by item."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastmh.dif.count.matching import ItemStrata
from fastmh.kernels.arrays import Flags, Floats, Longs
from fastmh.stats.batch import Tables

_TWO_PEOPLE = 2 - 1e-9  # rescaled weights may round to just under 2


@dataclass(frozen=True)
class Comparison:
    """The strata that hold two of the groups or more, for items with one highest score."""

    cells: Floats  # (group, score, stratum)
    items: Longs
    levels: Floats
    booklets: Longs
    people: Floats  # (group, item): everyone with a response
    margins: Floats  # (group, score, item): their cells, in all strata
    informative: Floats  # by item: the people in strata where both groups and scores differ
    replicates: Floats  # (replicate, group, score, stratum), not rescaled

    @classmethod
    def of(cls, strata: ItemStrata, groups: Sequence[int], chosen: Flags) -> Comparison:
        """For the `chosen` items, numbered from 0."""
        count, scores = int(chosen.sum()), int(strata.tops[chosen].max()) + 1
        rows = slice(None) if chosen.all() else np.flatnonzero(chosen[strata.items])
        items = (np.cumsum(chosen) - 1)[strata.items[rows]]
        cells = people = strata.people[groups, :scores][:, :, rows]
        margins = _sum_by(items, cells, count)
        totals, sizes = margins.sum(axis=1), people.sum(axis=1)
        usable = np.count_nonzero(sizes, axis=0) > 1
        if strata.weights:
            cells = strata.weights[0][groups, :scores][:, :, rows]
            margins = _sum_by(items, cells, count)
            scale = totals.sum(axis=0) / margins.sum(axis=(0, 1))
            cells, margins = cells * scale[items], margins * scale
            usable &= cells.sum(axis=(0, 1)) >= _TWO_PEOPLE
        varied = usable & (np.count_nonzero(people.sum(axis=0), axis=0) > 1)
        informative = _sum_by(items, sizes.sum(axis=0) * varied, count)
        kept = np.flatnonzero(usable)
        places = items[kept], strata.levels[rows][kept], strata.booklets[rows][kept]
        replicates = np.array(
            [x[groups, :scores][:, :, rows][:, :, kept] for x in strata.weights[1:]]
        )
        return cls(cells.take(kept, axis=2), *places, totals, margins, informative, replicates)

    def __len__(self) -> int:
        return len(self.informative)

    def sum(self, terms: Floats) -> Floats:
        """Over each item's strata."""
        return _sum_by(self.items, terms, len(self))

    @cached_property
    def tables(self) -> Tables:
        """Groups are rows and the highest score is first, so that a 2x2 table is a, b, c, d."""
        groups, scores, strata = self.cells.shape
        rows = self.cells[:, ::-1].reshape(groups * scores, strata).T
        return Tables.from_runs(rows, np.searchsorted(self.items, np.arange(len(self) + 1)))


def _sum_by(items: Longs, terms: Floats, count: int) -> Floats:
    """Sum the last axis over each run of the sorted `items`."""
    starts = np.searchsorted(items, np.arange(count + 1))
    present = np.flatnonzero(np.diff(starts))
    sums = np.zeros((*terms.shape[:-1], count))
    sums[..., present] = np.add.reduceat(terms, starts[present], axis=-1)
    return sums
