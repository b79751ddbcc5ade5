"""Bringing each test's rows together: in memory while they fit, and otherwise through the disk."""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.source import Progress
from fastmh.io.external_sort import Spill, bytes_in_memory
from fastmh.io.read import columnar
from fastmh.io.read.table import concat
from fastmh.io.spool import Spool
from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.numbering import Numbering
from fastmh.kernels.threads import map_in_order
from fastmh.tables import grouping, kernels
from fastmh.tables.grouping import Runs
from fastmh.tables.strata import counting_order

MEMORY_BYTES = 1100 << 20

_KEYS_PER_ROUND = 1 << 24  # 256 MB
_SMALL_KEYS = 1 << 25
_BUCKETS_IN_MEMORY = 31 << 7
_CATEGORIES = (pl.Categorical, pl.Enum)
_PLAIN = dict.fromkeys([pl.Int32(), pl.UInt32(), pl.Float32()], 4)  # with their bytes
_PLAIN |= dict.fromkeys([pl.Int64(), pl.UInt64(), pl.Float64()], 8)
_NUMBER = "\0number"


@dataclass(frozen=True)
class Pile:
    """All the rows of some tests, each with its test's number. Any thread may sort them."""

    pieces: Sequence[pl.DataFrame]
    key: Sequence[str]
    known: pl.Series | None  # each number's key, if the rows do not hold it

    def sorted(self) -> Runs:
        rows = concat(self.pieces).rechunk()
        numbers = rows[_NUMBER].to_numpy()
        first = int(numbers.min())
        order, offsets = counting_order(numbers, first, int(numbers.max()) + 1 - first)
        if np.diff(offsets).max() > grouping.MOST_ROWS_PER_TEST:
            raise grouping.too_many_rows("one test")
        rows = _taken(rows.drop(_NUMBER), order)
        if self.known is not None:
            return Runs(self.known.slice(first, len(offsets) - 1).to_frame(), rows, offsets)
        starts, keys = grouping.find_runs(rows[list(self.key)])
        if len(starts) >= len(offsets):  # two keys share a hash
            first_row = pl.first().min().over([pl.nth(1 + i) for i in range(len(self.key))])
            firsts = rows[list(self.key)].with_row_index(_NUMBER).select(first_row).to_series()
            rows = rows[counting_order(firsts.to_numpy(), 0, len(firsts))[0]]
            starts, keys = grouping.find_runs(rows[list(self.key)])
        return Runs(keys, rows, np.append(starts, rows.height))


def regroup(
    frames: Iterator[pl.DataFrame], key: Sequence[str], progress: Progress, memory: int
) -> Iterator[Runs | Pile]:
    """Batches of whole tests, in the order of their first rows. About `memory` bytes are held."""
    numbering, size = _KeyNumbering(), 0

    def numbered() -> Iterator[pl.DataFrame]:
        nonlocal size
        for frame in frames:
            numbers = pl.Series(_NUMBER, numbering.of(frame[list(key)]))
            frame = frame.drop(key) if numbering.is_exact else frame
            size += bytes_in_memory(frame := frame.with_columns(numbers))
            yield frame
            if size + numbering.bytes > memory:
                return

    held = deque(map_in_order(_by_bucket, numbered(), pl.thread_pool_size()))
    known = numbering.known()
    if size + numbering.bytes <= memory:
        yield from _piles(held, key, known, progress)
        return
    numbering = _KeyNumbering()  # to free its tables

    def given_back() -> Iterator[pl.DataFrame]:
        """The buckets follow the numbers, so the keys still first appear in the same order."""
        while held:
            rows = held.popleft().rows
            yield rows if known is None else rows.with_columns(known[rows[_NUMBER]])

    names = [*key, *(name for name in held[0].rows.columns if name not in (*key, _NUMBER))]
    rows = (frame[names] for frame in itertools.chain(given_back(), frames))
    yield from grouping.split_into_runs(_through_disk(rows, key, progress), key)


class _KeyNumbering:
    """Numbers in the order of first appearance. A key that is one integer needs no hash."""

    def __init__(self) -> None:
        self.is_exact, self._like = False, pl.Series()
        self._hashed: Numbering | None = None
        # Only the pages that are written to take memory.
        self._table, self._small = (np.zeros(_SMALL_KEYS, np.int32) for _ in range(2))
        self._count = np.zeros(1, np.int64)

    @property
    def bytes(self) -> int:
        return 32 * len(self._hashed.keys) if self._hashed else 8 * int(self._count[0])

    def of(self, keys: pl.DataFrame) -> Ints:
        self.is_exact, self._like = grouping.is_one_integer(keys), keys.to_series().clear()
        values = keys.to_series().to_numpy() if self.is_exact else grouping.hashes_of(keys)
        if self._hashed is None:
            numbers, state = np.empty(len(values), np.int32), (self._table, self._small)
            if self.is_exact and kernels.number_small(values, state, self._count, numbers):
                return numbers
            self._hashed = Numbering()
            self._hashed.of(self._small[: self._count[0]])
        return self._hashed.of(values)

    def known(self) -> pl.Series | None:
        if not self.is_exact:
            return None
        keys = self._hashed.keys if self._hashed else self._small[: self._count[0]]
        return pl.Series(self._like.name, keys).cast(self._like.dtype, wrap_numerical=True)


class _Bucketed(NamedTuple):
    rows: pl.DataFrame
    starts: Longs  # the first row of each bucket


def _by_bucket(frame: pl.DataFrame) -> _Bucketed:
    """Sorting in two steps, each within the CPU's cache, is faster than in one."""
    buckets = np.empty(frame.height, np.uint16)
    if kernels.fill_buckets(frame[_NUMBER].to_numpy(), 7, buckets):
        every = np.arange(_BUCKETS_IN_MEMORY + 1, dtype=np.uint16)
        return _Bucketed(_taken(frame, None), np.searchsorted(buckets, every))
    order, starts = counting_order(buckets, 0, _BUCKETS_IN_MEMORY)
    return _Bucketed(_taken(frame, order), starts)


def _taken(frame: pl.DataFrame, order: NDArray[np.uint32] | None) -> pl.DataFrame:
    """The rows in this order. Numbers move to one array, since a large one gets huge pages."""
    plain = [x for x in frame if x.dtype in _PLAIN and not x.has_nulls()]
    ends = np.cumsum([0, *(-(-_PLAIN[x.dtype] * len(x) // 8) for x in plain)])
    room, moved = np.empty(ends[-1], np.int64), {}
    for column, start in zip(plain, ends, strict=False):
        pieces = [piece.to_numpy() for piece in column.get_chunks()]
        out = room[start:].view(pieces[0].dtype)[: len(column)]
        if order is None:
            np.concatenate(pieces, out=out)
        else:
            values = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
            word = f"i{out.itemsize}"
            kernels.fill_taken(values.view(word), order, out.view(word))
        moved[column.name] = pl.Series(column.name, out)
    if order is not None and len(moved) < frame.width:
        moved |= frame.drop(moved).rechunk()[order].to_dict()
    return pl.DataFrame([moved.get(column.name, column) for column in frame])


def _piles(
    held: Sequence[_Bucketed], key: Sequence[str], known: pl.Series | None, progress: Progress
) -> Iterator[Pile]:
    starts = sum((x.starts for x in held), np.zeros(_BUCKETS_IN_MEMORY + 1, np.int64))
    total, least, first = int(starts[-1]), max(columnar.CHUNK_ROWS // 2, 1), 0
    while starts[first] < total:
        stop = int(np.searchsorted(starts, starts[first] + least))
        if stop >= _BUCKETS_IN_MEMORY or total - starts[stop] < least:
            stop = _BUCKETS_IN_MEMORY
        spans = ((x.rows, int(x.starts[first]), int(x.starts[stop])) for x in held)
        yield Pile([rows.slice(i, j - i) for rows, i, j in spans if i < j], key, known)
        progress(int(starts[stop]) / total)
        first = stop


def _through_disk(
    frames: Iterable[pl.DataFrame], key: Sequence[str], progress: Progress
) -> Iterator[pl.DataFrame]:
    categories: dict[str, pl.DataType] = {}
    total = done = 0

    def as_plain_text() -> Iterator[pl.DataFrame]:
        nonlocal total
        for frame in frames:
            # A page of categories would be stored with every category's name.
            categories.update({n: t for n, t in frame.schema.items() if t in _CATEGORIES})
            total += frame.height
            yield frame.cast(dict.fromkeys(categories, pl.String))

    for frame in _in_rounds(as_plain_text(), key):
        for piece in frame.iter_slices(columnar.CHUNK_ROWS):
            yield piece.cast(categories)  # type: ignore[arg-type]
            done += piece.height
            progress(done / total)


def _in_rounds(frames: Iterable[pl.DataFrame], key: Sequence[str]) -> Iterator[pl.DataFrame]:
    """A round numbers as many keys as memory allows, and sorts their rows by that number."""
    with contextlib.closing(Spill()) as spill, contextlib.closing(Spool()) as later:
        _deal(frames, key, spill, later)
        yield from (Pile([frame], key, None).sorted().rows for frame in spill.drain())
        if len(later):
            yield from _in_rounds(later.drain(), key)


def _deal(frames: Iterable[pl.DataFrame], key: Sequence[str], spill: Spill, later: Spool) -> None:
    numbering = Numbering(_KEYS_PER_ROUND)
    for frame in frames:
        numbers = numbering.of(grouping.hashes_of(frame[list(key)]))
        if (unnumbered := numbers < 0).any():
            later.add(frame.filter(unnumbered))
            frame, numbers = frame.filter(~unnumbered), numbers[~unnumbered]
        if frame.height:
            kernels.fill_buckets(numbers, 11, buckets := np.empty(frame.height, np.uint16))
            spill.add(frame.with_columns(pl.Series(_NUMBER, numbers)), buckets)
        if spill.largest_bucket() > 2 * grouping.MOST_ROWS_PER_TEST:
            raise grouping.too_many_rows("one test")
