"""Bringing each test's rows together: in memory while they fit, and otherwise through the disk."""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.source import Progress, StartOver
from fastmh.io.external_sort import Spill, bytes_in_memory
from fastmh.io.read import columnar
from fastmh.io.read.table import concat
from fastmh.io.spool import Spool
from fastmh.kernels.arrays import Ints, Longs
from fastmh.kernels.numbering import Numbering
from fastmh.kernels.threads import map_in_order
from fastmh.tables import grouping, kernels
from fastmh.tables.grouping import Runs
from fastmh.tables.kernels import Places
from fastmh.tables.long.cells import interleaved

MEMORY_BYTES = 1100 << 20

_KEYS_PER_ROUND = 1 << 24  # 256 MB
_MOST_PIECES = 16
_ROWS_TO_REPEAT_A_KEY = 4_000_000
_SMALL_KEYS = 1 << 25
_BITS_IN_MEMORY, _BITS_ON_DISK = 5, 11
_BUCKETS_IN_MEMORY = 31 << _BITS_IN_MEMORY
_CATEGORIES = (pl.Categorical, pl.Enum)
_PLAIN: dict[Any, int] = dict.fromkeys(
    [pl.Int32(), pl.UInt32(), pl.Float32()], 4
)  # with their bytes
_PLAIN |= dict.fromkeys([pl.Int64(), pl.UInt64(), pl.Float64()], 8)
_NUMBER = "\0number"


@dataclass(frozen=True)
class Pile:
    """All the rows of some tests, each with its test's number. Any thread may sort them."""

    pieces: Sequence[pl.DataFrame]
    key: Sequence[str]
    known: pl.Series | None  # each number's key, if the rows do not hold it

    def sorted(self, cells: Sequence[str] = ()) -> Runs:
        """The four columns `cells` are interleaved on the way, which spares a copy."""
        rows = concat(self.pieces)
        rows = rows.rechunk() if rows.n_chunks() > _MOST_PIECES else rows
        numbers = rows[_NUMBER].to_numpy()
        first = int(numbers.min())
        places, offsets = _places(numbers, first, int(numbers.max()) + 1 - first)
        if np.diff(offsets).max() > grouping.MOST_ROWS_PER_TEST:
            raise grouping.too_many_rows("one test")
        others = _moved(_without(rows, [_NUMBER, *cells]), places)
        if self.known is not None:
            keys = self.known.slice(first, len(offsets) - 1).to_frame()
        else:
            starts, keys = grouping.find_runs(others[list(self.key)])
            if len(starts) >= len(offsets):  # two keys share a hash
                own = rows[list(self.key)].with_row_index(_NUMBER)
                number = (pl.col(_NUMBER).min().over(list(own[:, 1:])).rank("dense")).cast(pl.Int32)
                return replace(self, pieces=[rows.with_columns(own.select(number))]).sorted(cells)
        counts = interleaved([rows[name] for name in cells], places) if cells else None
        return Runs(keys, others, offsets, counts)


def regroup(
    frames: Iterator[pl.DataFrame],
    key: Sequence[str],
    progress: Progress,
    memory: int,
    on_a_guess: bool = False,
) -> Iterator[Runs | Pile]:
    """Batches of whole tests, in the order of their first rows. About `memory` bytes are held.

    If the rows are only thought to be scattered, and keys turn out hardly to repeat, it gives up.
    """
    numbering, size, height = _KeyNumbering(), 0, 0

    def numbered() -> Iterator[pl.DataFrame]:
        nonlocal size, height
        for frame in frames:
            numbers = pl.Series(_NUMBER, numbering.of(frame[list(key)]))
            height += frame.height
            if on_a_guess and height > _ROWS_TO_REPEAT_A_KEY and numbering.count > 0.95 * height:
                raise StartOver
            frame = _without(frame.hstack([numbers]), key if numbering.is_exact else ())
            size += bytes_in_memory(frame)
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
    def count(self) -> int:
        return len(self._hashed.keys) if self._hashed else int(self._count[0])

    @property
    def bytes(self) -> int:
        return self.count * (32 if self._hashed else 8)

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
    if kernels.fill_buckets(frame[_NUMBER].to_numpy(), _BITS_IN_MEMORY, buckets):
        every = np.arange(_BUCKETS_IN_MEMORY + 1, dtype=np.uint16)
        return _Bucketed(frame, np.searchsorted(buckets, every))
    places, starts = _places(buckets, 0, _BUCKETS_IN_MEMORY)
    return _Bucketed(_moved(frame, places), starts)


def _without(frame: pl.DataFrame, names: Collection[str]) -> pl.DataFrame:
    """`drop` would run a query, which waits for polars' busy threads."""
    return frame[[name for name in frame.columns if name not in names]]


def _places(values: NDArray[Any], low: int, span: int) -> tuple[Places, Longs]:
    """Each row's place in a stable sort of `span` integers from `low` up, and where each starts."""
    starts, places = np.zeros(span + 2, np.int64), np.empty(len(values), np.uint32)
    kernels.fill_places(values, low, starts, places)
    return places, starts[:-1]


def _moved(frame: pl.DataFrame, places: Places) -> pl.DataFrame:
    """Each row at its place. Numbers move to one array, since a large one gets huge pages."""
    plain = [x for x in frame if x.dtype in _PLAIN and not x.has_nulls()]
    ends = np.cumsum([0, *(-(-_PLAIN[x.dtype] * len(x) // 8) for x in plain)])
    room, moved = np.empty(ends[-1], np.int64), {}
    for column, start in zip(plain, ends, strict=False):
        out, row = room[start:].view(f"i{_PLAIN[column.dtype]}")[: len(column)], 0
        for piece in column.get_chunks():
            values = piece.to_numpy()
            kernels.scatter(values.view(out.dtype), places[row:], out)
            row += len(values)
        moved[column.name] = pl.Series(column.name, out.view(values.dtype))
    if len(moved) < frame.width:
        order = np.empty_like(places)
        kernels.scatter(np.arange(len(places), dtype=np.int32), places, order.view(np.int32))
        moved |= _without(frame, moved).rechunk()[order].to_dict()
    return pl.DataFrame([moved[name] for name in frame.columns])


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
            kernels.fill_buckets(
                numbers, _BITS_ON_DISK, buckets := np.empty(frame.height, np.uint16)
            )
            spill.add(frame.with_columns(pl.Series(_NUMBER, numbers)), buckets)
        if spill.largest_bucket() > 2 * grouping.MOST_ROWS_PER_TEST:
            raise grouping.too_many_rows("one test")
