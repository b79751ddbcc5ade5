"""Cutting a long table into shares of whole tests, by a pass over its keys."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.io import columnar
from fastmh.io.table import ReadOptions
from fastmh.notices import Notices
from fastmh.tables.grouping import Runs, split_into_runs
from fastmh.tables.layout import Rows
from fastmh.tables.spans import Extent

# Each share of a scattered table reads all of it, so more of them would gain nothing.
_MOST_SCATTERED_SHARES = 32
_MOST_KEYS_SAMPLED = 200_000
_MOST_KEYS_HELD = 4_000_000


@dataclass(frozen=True)
class Claim:
    """The tests whose first row is in a range, wherever their other rows are."""

    start: int
    stop: int
    passes: int  # over the keys, each for some of them, so that they fit in memory

    def keys(self, read: Callable[[], Iterable[pl.DataFrame]]) -> pl.DataFrame:
        """`read` gives the keys of the rows before `stop`."""
        found = []
        for remainder in range(self.passes):
            tally = _Tally(self.passes, remainder)
            for keys in read():
                tally.add(keys)
            found.append(tally.result().filter(pl.col("first") >= self.start))
        return pl.concat(found).drop("first", "rows")


def rows_of(frame: pl.DataFrame, key: Sequence[str], claimed: pl.DataFrame) -> pl.DataFrame:
    keys = _comparable(frame[list(key)]).with_row_index()
    return frame[keys.join(claimed, claimed.columns, "semi", maintain_order="left")["index"]]


def cut_grouped(
    rows: Rows,
    key: Sequence[str],
    reading: ReadOptions,
    verified: Callable[[Iterator[Runs]], Iterator[Runs]],
) -> tuple[Extent, list[tuple[int, int]]]:
    """Ranges of whole runs. `verified` raises if a test has more than one run."""
    reader, step = _KeyReader(rows, key), columnar.CHUNK_ROWS
    places, done, last = [], 0, 0
    for runs in verified(split_into_runs(reader, key)):
        starts = done + runs.offsets[:-1]
        passes_a_step = np.diff(starts // step, prepend=last // step) > 0
        places += starts[passes_a_step | np.isin(starts, reader.first_rows)].tolist()
        done, last = done + int(runs.offsets[-1]), int(starts[-1])
    extent = Extent(rows, reading, reader.heights)
    return extent, list(extent.ranges(places, step))


def cut_scattered(
    rows: Rows, key: Sequence[str], reading: ReadOptions
) -> tuple[Extent, list[Claim]]:
    """Claims to about equally many rows, judged by a sample of the keys."""
    reader, tally = _KeyReader(rows, key), _Tally(most=_MOST_KEYS_SAMPLED)
    for keys in reader:
        tally.add(keys)
    sample, extent = tally.result().sort("first"), Extent(rows, reading, reader.heights)
    shares = min(extent.total // (2 * columnar.CHUNK_ROWS), _MOST_SCATTERED_SHARES)
    if shares < 2 or not all(extent.divisible):
        return extent, []
    sizes = sample["rows"].to_numpy()
    share = (sizes.cumsum() - sizes) * shares // sizes.sum()
    cuts = sample["first"].filter(np.diff(share, prepend=0) > 0).to_list()
    passes = math.ceil(sample.height * tally.divisor / _MOST_KEYS_HELD)
    ends = zip([0, *cuts], [*cuts, extent.total], strict=True)
    return extent, [Claim(start, stop, passes) for start, stop in ends]


class _KeyReader:
    """Counts each file's rows on the way."""

    def __init__(self, rows: Rows, key: Sequence[str]) -> None:
        self._rows, self._key = rows, key
        self._heights: Counter[str] = Counter()
        self.first_rows: list[int] = []

    def __iter__(self) -> Iterator[pl.DataFrame]:
        done = 0
        for chunk in self._rows.read(self._key, [], Notices()):
            if chunk.table not in self._heights:
                self.first_rows.append(done)
            self._heights[chunk.table] += chunk.frame.height
            done += chunk.frame.height
            yield chunk.frame

    @property
    def heights(self) -> list[int]:
        return [self._heights[table.name] for table in self._rows.tables]


class _Tally:
    """The `first` row and number of `rows` of each key whose hash leaves this remainder.

    The divisor doubles while there are more than `most` such keys.
    """

    def __init__(self, divisor: int = 1, remainder: int = 0, most: float = math.inf) -> None:
        self.divisor, self._remainder, self._most = divisor, remainder, most
        self._held: list[pl.DataFrame] = []
        self._rows = 0

    def add(self, keys: pl.DataFrame) -> None:
        numbers = np.arange(self._rows, self._rows + keys.height)
        self._rows += keys.height
        rows = _comparable(keys).with_columns(first=numbers, rows=pl.lit(1, pl.Int64))
        self._held.append(self._chosen(rows))
        if sum(map(len, self._held)) > 2 * self._held[0].height + columnar.CHUNK_ROWS:
            self._held = [self.result()]

    def result(self) -> pl.DataFrame:
        groups = pl.concat(self._held).group_by(pl.exclude("first", "rows"))
        merged = groups.agg(pl.min("first"), pl.sum("rows"))
        while merged.height > self._most:
            self.divisor *= 2
            merged = self._chosen(merged)
        return merged

    def _chosen(self, rows: pl.DataFrame) -> pl.DataFrame:
        if self.divisor == 1:
            return rows
        return rows.filter(rows.drop("first", "rows").hash_rows() % self.divisor == self._remainder)


def _comparable(keys: pl.DataFrame) -> pl.DataFrame:
    """Under names of ours; and categories as text, since each process numbers them its own way."""
    plain = (c.cast(pl.String) if c.dtype in (pl.Categorical, pl.Enum) else c for c in keys)
    return pl.DataFrame([column.alias(f"key_{i}") for i, column in enumerate(plain)])
