"""The distribution of -log10 p over any number of tests, in memory that does not grow with them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastmh.kernels.arrays import Floats, Ints, Longs
from fastmh.kernels.histogram import LEAST, OCTAVES, count_logs
from fastmh.stats.adjust import inflation

_ONE_FAMILY = np.empty(0, np.int32)
_MOST_FINE_FAMILIES = 10


class LogScale:
    """Bins from 2^-12 up: each octave has 2 to the power of its `bits`."""

    def __init__(self, bits: Sequence[int]) -> None:
        self._bits = np.array([*bits, *[bits[-1]] * (OCTAVES - len(bits))], np.int32)
        self._firsts = np.append(0, np.cumsum(1 << self._bits)).astype(np.int32)
        self.bins = int(self._firsts[-1])

    def count(self, logs: Floats, families: Ints, counts: NDArray[Any]) -> None:
        count_logs(
            np.ascontiguousarray(logs, np.float64), families, (self._firsts, self._bits), counts
        )

    def values(self, places: NDArray[Any]) -> Floats:
        """Where the edge of bin 3 is 3, and its centre 3.5."""
        octave = np.searchsorted(self._firsts[:-1], places, "right") - 1
        within = (places - self._firsts[octave]) / (1 << self._bits[octave])
        return np.asarray(np.ldexp(LEAST * (1 + within), octave))

    def holding(self, counts: Ints) -> Ints:
        """Rows of counts on this scale or on `FINE`, as rows on this one."""
        if counts.shape[1] == self.bins:
            return counts
        return np.add.reduceat(counts, FINE.bins_of(self.values(np.arange(self.bins))), axis=1)

    def bins_of(self, logs: Floats) -> Longs:
        fraction, power = np.frexp(np.clip(logs / LEAST, 1, 2.0**OCTAVES - 1))
        within = (2 * fraction - 1) * (1 << self._bits[power - 1])
        return np.asarray(self._firsts[power - 1] + within.astype(np.int64))


FINE = LogScale([13])
# For thousands of families. It is fine only around the null's median, 0.30, which lambda needs.
COMPACT = LogScale([4] * 7 + [8, 8, 9, 11, 8] + [7] * 4 + [2])


class LogHistogram:
    """Of one family of tests. NaN is not counted."""

    def __init__(self, scale: LogScale = FINE, counts: NDArray[Any] | None = None) -> None:
        self._scale = scale
        self._counts = np.zeros(scale.bins, np.int64) if counts is None else counts

    @property
    def tests(self) -> int:
        return int(self._counts.sum())

    def add(self, logs: Floats) -> None:
        self._scale.count(logs, _ONE_FAMILY, self._counts[None])

    def absorb(self, other: LogHistogram) -> None:
        filled = np.flatnonzero(other._counts)
        bins = self._scale.bins_of(other._scale.values(filled + 0.5))
        np.add.at(self._counts, bins, other._counts[filled])

    def at_ranks(self, ranks: ArrayLike) -> Floats:
        """Rank 1 is the smallest p."""
        running = np.cumsum(self._counts)
        return self._scale.values(np.searchsorted(running, running[-1] - ranks, "right") + 0.5)

    def count_from(self, log: float) -> int:
        """The tests at or above `log`, give or take those in its own bin."""
        return int(self._counts[self._scale.bins_of(np.array([log]))[0] :].sum())

    def inflation(self) -> float:
        middle = [(self.tests + 1) // 2, self.tests // 2 + 1]
        return inflation(self.at_ranks(middle)) if self.tests else np.nan


class FamilyHistograms:
    """One for each phenotype, in the order of their first mention. A sole one's name is empty."""

    def __init__(self) -> None:
        self.rows: dict[str, int] = {}
        self.counts = np.zeros((0, FINE.bins), np.int32)

    @property
    def scale(self) -> LogScale:
        return FINE if len(self.rows) <= _MOST_FINE_FAMILIES else COMPACT

    def rows_of(self, names: Iterable[str]) -> Ints:
        """New names get a row."""
        rows = np.array([self.rows.setdefault(name, len(self.rows)) for name in names], np.int32)
        if len(self.rows) > len(self.counts):
            held, self.counts = self.counts, np.zeros((len(self.rows), self.scale.bins), np.int32)
            self.counts[: len(held)] = self.scale.holding(held)
        return rows

    def add(self, rows: Ints, logs: Floats) -> None:
        self.scale.count(logs, rows, self.counts)

    def merge(self, later: FamilyHistograms) -> None:
        rows = self.rows_of(later.rows)
        for row, counts in zip(rows, self.scale.holding(later.counts), strict=True):
            self.counts[row] += counts

    def of(self, name: str | None) -> LogHistogram:
        """None stands for all of them together."""
        if name not in self.rows:
            pooled = self.counts.sum(axis=0) if name is None and self.rows else None
            return LogHistogram(self.scale, pooled)
        return LogHistogram(self.scale, self.counts[self.rows[name]])
