"""The strongest of results that pass a batch at a time."""

import numpy as np
import polars as pl

from fastmh.kernels.arrays import Floats, Longs

_MOST_FRAMES = 16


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
