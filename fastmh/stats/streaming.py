"""What can be known of results that pass a batch at a time, in memory that does not grow."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from fastmh.kernels.arrays import Floats, Longs
from fastmh.stats.adjust import inflation

# The leading bits of a float32 -log10 p number its bin, each a part in 8,000 wide.
_DROPPED_BITS = 10
_RANGE = np.array([2.0**-12, 2.0**28], np.float32)
_FIRST_BIN, _LAST_BIN = (_RANGE.view(np.int32) >> _DROPPED_BITS).tolist()

_MOST_FRAMES = 16


class LogHistogram:
    """The distribution of -log10 p. NaN is not counted."""

    def __init__(self) -> None:
        self.tests = 0
        self._counts = np.zeros(_LAST_BIN - _FIRST_BIN + 1, np.int64)

    def add(self, logs: Floats) -> None:
        bins = _bin_of(logs[~np.isnan(logs)])
        np.add.at(self._counts, bins, 1)
        self.tests += len(bins)

    def at_ranks(self, ranks: ArrayLike) -> Floats:
        """Rank 1 is the smallest p."""
        bins = np.searchsorted(np.cumsum(self._counts), self.tests - np.asarray(ranks), "right")
        centres = (bins + _FIRST_BIN << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)
        return np.asarray(centres.astype(np.int32).view(np.float32), np.float64)

    def count_from(self, log: float) -> int:
        """The tests at or above `log`, give or take those in its own bin."""
        return int(self._counts[_bin_of(np.array([log]))[0] :].sum())

    def inflation(self) -> float:
        middle = [(self.tests + 1) // 2, self.tests // 2 + 1]
        return inflation(self.at_ranks(middle)) if self.tests else np.nan


def _bin_of(logs: Floats) -> np.ndarray:
    bits = np.clip(logs, *_RANGE).astype(np.float32).view(np.int32)
    return (bits >> _DROPPED_BITS) - _FIRST_BIN  # type: ignore[no-any-return]


def strongest(values: Floats, most: int, bar: float = -np.inf) -> Longs:
    """The places of the `most` highest values above `bar`, highest and earliest first."""
    above = np.flatnonzero(values > bar)
    if len(above) > most:
        above = above[values[above] >= np.partition(values[above], -most)[-most]]
    return above[np.argsort(-values[above], kind="stable")[:most]]


class Strongest:
    """The `most` rows that are highest in a column. NaN is never among them."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._held: list[pl.DataFrame] = []
        self._column = ""
        self._bar = -np.inf

    def add(self, frame: pl.DataFrame, column: str) -> None:
        above, self._column = strongest(frame[column].to_numpy(), self._most, self._bar), column
        if len(above) or not self._held:
            self._held.append(frame[above])
        if sum(map(len, self._held)) > 2 * self._most or len(self._held) > _MOST_FRAMES:
            self._trim()

    @property
    def frame(self) -> pl.DataFrame:
        """The highest first."""
        return self._trim() if self._held else pl.DataFrame()

    def _trim(self) -> pl.DataFrame:
        rows = pl.concat(self._held, how="vertical_relaxed")
        rows = rows[strongest(rows[self._column].to_numpy(), self._most)]
        if rows.height == self._most:
            self._bar = rows[self._column][-1]
        # A gathered string would keep the text of its whole batch alive.
        self._held = [pl.read_ipc(rows.write_ipc(None).getvalue())]
        return rows
