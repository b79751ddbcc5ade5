"""What shuffles lead one to expect of p-values that are far from uniform, as exact ones are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastmh.kernels.arrays import Floats, Ints
from fastmh.stats.adjust import chi2_of
from fastmh.stats.histograms import LogHistogram, LogScale

SCALE = LogScale([5] * 16 + [2])

_FAMILY_ALPHA = 0.05
_FEWEST_RANKS = 50


@dataclass(frozen=True)
class ShuffledTail:
    """Rank 1 is the smallest p."""

    counts: Ints  # on `SCALE`: a row for the observed tests, and one for each shuffle

    @property
    def observed(self) -> LogHistogram:
        return LogHistogram(SCALE, self.counts[0])

    @property
    def shuffles(self) -> int:
        return len(self.counts) - 1

    @cached_property
    def expected(self) -> Floats:
        """-log10 of the mean p at each rank."""
        return _mean_by_rank(self.counts[1:])

    def band(self, ranks: Floats, confidence: float) -> tuple[Floats, Floats]:
        """The lower and upper limits of -log10 p at these ranks."""
        logs = [LogHistogram(SCALE, counts).at_ranks(ranks) for counts in self.counts[1:]]
        low, high = np.quantile(logs, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
        return low, high

    def inflation(self) -> float:
        """The slope of observed on expected chi-squares, without p-values of 1 and without hits."""
        if not (self.shuffles and (tests := self.observed.tests)):
            return np.nan
        both = np.array([self.expected, _mean_by_rank(self.counts[:1])])
        used = ((both > 1e-9) & (both < -np.log10(_FAMILY_ALPHA / tests))).all(axis=0)
        x, y = map(chi2_of, both[:, used])
        return float(x @ y / (x @ x)) if len(x) >= _FEWEST_RANKS else np.nan


def _mean_by_rank(counts: Ints) -> Floats:
    p = 10.0 ** -SCALE.values(np.arange(SCALE.bins)[::-1] + 0.5)
    p[-1] = 1.0
    # Past the rank at which a row leaves a bin, its p rises to that of the next.
    ends, tests = np.cumsum(counts[:, ::-1], axis=1)[:, :-1], int(counts[0].sum())
    rises = np.bincount(ends.ravel(), np.tile(np.diff(p), len(counts)), tests + 1)
    return np.asarray(np.abs(np.log10(p[0] + np.cumsum(rises[:tests]) / len(counts) + 1e-300)))
