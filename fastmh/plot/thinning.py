"""Keeping one of the points that would be drawn on the same spot."""

import math

import numpy as np
import polars as pl

from fastmh.kernels.arrays import Flags, Floats, Ints

Points = tuple[Ints, Floats, Floats]  # each one's group, x and y

_ALL_KEPT = 100_000
_LEAST_COLUMNS = 1024
_ROWS_PER_E_FOLD = 256


class Cloud:
    """Points in groups that lie side by side, as chromosomes do. x is finite, and y at least 0.

    The points that stay are real ones, and do not depend on the batches: as the range grows, the
    cells of the grid only ever merge, and each keeps its first.
    """

    def __init__(self) -> None:
        self.count = 0
        self.lows, self.highs = np.empty(0), np.empty(0)  # of x, in each group
        self._batches: list[Points] = [(np.empty(0, np.int32), np.empty(0), np.empty(0))]
        self._limit = 2 * _ALL_KEPT

    def add(self, groups: Ints, x: Floats, y: Floats) -> None:
        if not len(x):
            return
        if (more := int(groups.max()) + 1 - len(self.lows)) > 0:
            self.lows = np.append(self.lows, np.full(more, np.inf))
            self.highs = np.append(self.highs, np.full(more, -np.inf))
        np.minimum.at(self.lows, groups, x)
        np.maximum.at(self.highs, groups, x)
        self.count += len(x)
        self._batches.append((groups, x, y))
        if sum(len(batch[0]) for batch in self._batches) > self._limit:
            self._limit = max(self._limit, 3 * len(self.points()[0]))

    @property
    def is_thinned(self) -> bool:
        return self.count > _ALL_KEPT

    def points(self) -> Points:
        groups, x, y = map(np.concatenate, zip(*self._batches, strict=True))
        if self.is_thinned:
            kept = first_on_each_spot(groups, x, y, float((self.highs - self.lows).clip(0).sum()))
            groups, x, y = groups[kept], x[kept], y[kept]
        self._batches = [(groups, x, y)]
        return groups, x, y


def first_on_each_spot(groups: Ints, x: Floats, y: Floats, span: float) -> Flags:
    """Which points are the first in their cell of a grid that is `span` wide."""
    width = 2.0 ** math.floor(math.log2(max(span, 0.01) / _LEAST_COLUMNS))
    column = np.floor(x / width).astype(np.int64) & 0xFFFF  # no group is that many columns wide
    # Rows are fine near 0 whatever the highest peak, so a reader can zoom in below it.
    row = (np.log1p(np.minimum(y, 1e12) / 4) * _ROWS_PER_E_FOLD).astype(np.int64)
    cells = groups.astype(np.int64) << 32 | column << 16 | row
    return pl.Series(cells).is_first_distinct().to_numpy()
