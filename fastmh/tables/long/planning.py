"""Cutting a long table into parts of whole tests, by a pass over its keys."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import polars as pl

from fastmh.io.read import columnar
from fastmh.io.read.table import ReadOptions
from fastmh.kernels.arrays import Longs
from fastmh.notices import Notices
from fastmh.tables.grouping import Runs, split_into_runs
from fastmh.tables.layout import StackedTables
from fastmh.tables.row_ranges import Extent

# Each part of a scattered table reads all of it, so more of them would gain nothing.
_MOST_SCATTERED_PARTS = 32
_ROWS_SAMPLED = 20_000
_GOLDEN = 0.6180339887498949  # its multiples spread evenly, and follow no period in the rows
_MOST_KEYS_HELD = 4_000_000


@dataclass(frozen=True)
class Claim:
    """The tests whose first row is in a range, wherever their other rows are."""

    start: int
    stop: int
    passes: int  # over the keys, each for some of them, so that they fit in memory

    def keys(self, read: Callable[[], Iterable[pl.DataFrame]]) -> pl.DataFrame:
        """`read` gives the keys of the rows before `stop`."""
        found = (
            _tally(read(), partial(_with_remainder, self.passes, remainder))
            for remainder in range(self.passes)
        )
        return pl.concat(x.filter(x["first"] >= self.start) for x in found).drop("first", "rows")


def rows_of(frame: pl.DataFrame, key: Sequence[str], claimed: pl.DataFrame) -> pl.DataFrame:
    keys = _comparable(frame[list(key)]).with_row_index()
    return frame[keys.join(claimed, claimed.columns, "semi", maintain_order="left")["index"]]


def cut_grouped(
    rows: StackedTables,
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
    rows: StackedTables, key: Sequence[str], reading: ReadOptions
) -> tuple[Extent, list[Claim]]:
    """Claims to about equally many rows, judged by a sample of them.

    No hash chooses the sample, since another version of polars would then cut elsewhere.
    """
    extent = Extent(rows, reading, [table.height or 0 for table in rows.tables])
    parts = min(extent.total // (2 * columnar.CHUNK_ROWS), _MOST_SCATTERED_PARTS)
    if parts < 2 or not all(extent.divisible):
        return extent, []
    places = np.sort((np.arange(_ROWS_SAMPLED) * _GOLDEN % 1 * extent.total).astype(np.int64))
    drawn = pl.concat(_rows_at(places, _KeyReader(rows, key)))
    tally = _tally(_KeyReader(rows, key), lambda some: some.join(drawn, drawn.columns, "semi"))
    sample = drawn.join(tally, drawn.columns)
    firsts = np.sort(sample["first"].to_numpy())[np.arange(parts) * _ROWS_SAMPLED // parts]
    ends = [0, *np.unique(firsts[firsts > firsts[0]]).tolist(), extent.total]
    tests = extent.total * np.mean(1 / sample["rows"].to_numpy())
    passes = math.ceil(tests / _MOST_KEYS_HELD)
    return extent, [Claim(start, stop, passes) for start, stop in pairwise(ends)]


def _rows_at(places: Longs, keys: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    for frame in keys:
        yield _comparable(frame[places[(places >= 0) & (places < frame.height)]])
        places = places - frame.height


class _KeyReader:
    """Counts each file's rows on the way."""

    def __init__(self, rows: StackedTables, key: Sequence[str]) -> None:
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


def _tally(
    keys: Iterable[pl.DataFrame], choose: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.DataFrame:
    """The `first` row and number of `rows` of each key, among the rows that `choose` keeps."""
    held: list[pl.DataFrame] = []
    done = 0

    def merged() -> pl.DataFrame:
        groups = pl.concat(held).group_by(pl.exclude("first", "rows"))
        return groups.agg(pl.min("first"), pl.sum("rows"))

    for frame in map(_comparable, keys):
        numbers = np.arange(done, done + frame.height)
        done += frame.height
        held.append(choose(frame.with_columns(first=numbers, rows=pl.lit(1, pl.Int64))))
        if sum(map(len, held)) > 2 * held[0].height + columnar.CHUNK_ROWS:
            held = [merged()]
    return merged()


def _with_remainder(divisor: int, remainder: int, rows: pl.DataFrame) -> pl.DataFrame:
    if divisor == 1:
        return rows
    return rows.filter(rows.drop("first", "rows").hash_rows() % divisor == remainder)


def _comparable(keys: pl.DataFrame) -> pl.DataFrame:
    """Under names of ours; and categories as text, since each process numbers them its own way."""
    plain = (c.cast(pl.String) if c.dtype in (pl.Categorical, pl.Enum) else c for c in keys)
    return pl.DataFrame([column.alias(f"key_{i}") for i, column in enumerate(plain)])
