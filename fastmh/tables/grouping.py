"""Finding each test's run of rows, and proving that it has only one."""

import contextlib
import operator
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.errors import InputError
from fastmh.io.external_sort import Spill
from fastmh.io.read import columnar
from fastmh.io.read.table import concat
from fastmh.kernels.arrays import Longs
from fastmh.tables import kernels
from fastmh.tables.strata import describe_labels

MOST_ROWS_PER_TEST = 20_000_000

_HASH_MEMORY = 8 << 20
_PROBE_STEP = 64
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Runs(NamedTuple):
    """Whole runs of neighbouring rows that share a key."""

    keys: pl.DataFrame  # a row per run
    rows: pl.DataFrame
    offsets: Longs
    cells: NDArray[Any] | None = None  # in place of their four columns in `rows`


def split_into_runs(frames: Iterable[pl.DataFrame], key: Sequence[str]) -> Iterator[Runs]:
    """A small batch joins a neighbour, so that a small table's tests are all seen at once."""
    ready: Runs | None = None
    small: Runs | None = None
    for runs in _whole_runs(frames, key):
        small = _joined(small, runs)
        if small.rows.height >= columnar.CHUNK_ROWS // 2:
            if ready is not None:
                yield ready
            ready, small = small, None
    if last := (ready if small is None else _joined(ready, small)):
        yield last


def _joined(first: Runs | None, second: Runs) -> Runs:
    if first is None:
        return second
    offsets = np.append(first.offsets[:-1], second.offsets + first.offsets[-1])
    return Runs(first.keys.vstack(second.keys), concat([first.rows, second.rows]), offsets)


def _whole_runs(frames: Iterable[pl.DataFrame], key: Sequence[str]) -> Iterator[Runs]:
    """Each frame's last run may go on in the next, so it is held back until it ends."""
    held: list[pl.DataFrame] = []
    held_key = pl.DataFrame()
    for frame in frames:
        starts, keys = find_runs(frame[list(key)]) if key else (np.zeros(1, np.int64), held_key)
        if held and keys.head(1).equals(held_key):
            starts, keys = starts[1:], keys.slice(1)
        last = int(starts[-1]) if len(starts) else 0
        if len(starts):
            if held:
                starts = np.concatenate([[0], starts + sum(map(len, held))])
                keys = held_key.vstack(keys)
            if held or last:
                yield Runs(keys.head(-1), concat([*held, frame.head(last)]), starts)
            held, held_key = [], keys.tail(1)
        held.append(frame.slice(last))
        if sum(map(len, held)) > MOST_ROWS_PER_TEST:
            raise too_many_rows(", ".join(describe_labels(held_key, 0)) or "the test")
    if held:
        yield Runs(held_key, concat(held), np.array([0, sum(map(len, held))], np.int64))


def too_many_rows(test: str) -> InputError:
    return InputError(
        f"There are more than {MOST_ROWS_PER_TEST:,} rows, the limit, for {test}. Check which "
        "columns tell the tests apart."
    )


def find_runs(keys: pl.DataFrame) -> tuple[Longs, pl.DataFrame]:
    """The first row of each run, and its key."""
    if is_one_integer(keys):
        pieces = [piece.to_numpy() for piece in keys.to_series().get_chunks()]
        starts, values = np.empty(keys.height, np.int64), np.empty(keys.height, pieces[0].dtype)
        runs = rows = 0
        for piece in pieces:
            runs = kernels.append_runs(piece, rows, runs, starts, values)
            rows += len(piece)
        if runs < keys.height:
            starts, values = starts[:runs].copy(), values[:runs].copy()
        return starts, pl.Series(keys.columns[0], values).to_frame()
    changes = reduce(operator.or_, (column.slice(1) != column.head(-1) for column in keys))
    begins = pl.concat([pl.Series([True]), changes])
    return np.flatnonzero(begins.to_numpy()), keys.filter(begins)


def is_one_integer(keys: pl.DataFrame) -> bool:
    return keys.width == 1 and keys.dtypes[0] in (pl.Int32, pl.Int64, pl.UInt32, pl.UInt64)


def hashes_of(keys: pl.DataFrame) -> NDArray[np.uint64]:
    """A hash of each row, whose top bits are well mixed."""
    if is_one_integer(keys):
        return keys.to_series().to_numpy().astype(np.uint64) * _ODD_MULTIPLIER
    return keys.hash_rows().to_numpy()


class RepeatFinder:
    """Finds keys that come twice, by their hashes, in bounded memory.

    It misses no repeat. Two keys with one hash are reported as a repeat too.
    """

    def __init__(self) -> None:
        self._early: list[NDArray[np.uint64]] = []
        self._log: IO[bytes] | None = None  # all the hashes, once they outgrow `_early`
        self._first: NDArray[np.uint64] | None = None  # the first batch's, sorted
        self._seen = 0
        self._last: Any = None
        self._ascending = True
        self._shorter_first: bool | None = None  # how text ascends: as 9, 10 or as 10, 9

    def add(self, keys: pl.DataFrame) -> bool:
        """Whether a quick look finds a repeat, as it soon does unless few rows are astray."""
        if keys.is_empty():
            return False
        self._ascending = self._ascending and self._continues_to_ascend(keys)
        self._early.append(hashes := hashes_of(keys))
        self._seen += keys.height
        if 8 * self._seen > _HASH_MEMORY:
            self._log = self._log or tempfile.TemporaryFile(prefix="fastmh-")  # noqa: SIM115
            self._log.writelines(hashes.data for hashes in self._early)
            self._early = []
        if self._first is None:
            self._first = np.sort(hashes)
            return len(_repeated(self._first)) > 0
        if self._ascending:
            return False
        probes = hashes[::_PROBE_STEP]
        places = np.searchsorted(self._first, probes)
        return bool((self._first.take(places, mode="clip") == probes).any())

    def repeated_hashes(self) -> Iterator[NDArray[np.uint64]]:
        """Call it once, after the last keys. Keys that ascend cannot repeat, so need no sorting."""
        if self._ascending:
            return
        with contextlib.closing(Spill(_HASH_MEMORY)) as spill:
            for hashes in self._all_hashes():
                spill.add(pl.DataFrame({"hash": hashes}), (hashes >> 48).astype(np.uint16))
            for frame in spill.drain():
                if len(repeated := _repeated(np.sort(frame.to_series().to_numpy()))):
                    yield repeated

    def close(self) -> None:
        if self._log is not None:
            self._log.close()

    def _all_hashes(self) -> Iterator[NDArray[np.uint64]]:
        yield from self._early
        if self._log is not None:
            self._log.seek(0)
            while stored := self._log.read(8 * columnar.CHUNK_ROWS):
                yield np.frombuffer(stored, np.uint64)

    def _continues_to_ascend(self, keys: pl.DataFrame) -> bool:
        column: Any = keys.to_series()
        column = column if self._last is None else pl.concat([self._last, column])
        self._last = column[-1:]
        if is_one_integer(keys):
            column = column.to_numpy()
        rises = column[1:] > column[:-1]
        if keys.dtypes[0] == pl.String:
            longer = column.str.len_bytes().cast(pl.Int32).diff().slice(1)
            if self._shorter_first is None and (longer != 0).any():
                self._shorter_first = bool((longer >= 0).all())
            if self._shorter_first:
                rises = (longer > 0) | (rises & (longer == 0))
        return bool(rises.all())


def _repeated(ordered: NDArray[np.uint64]) -> NDArray[np.uint64]:
    return ordered[1:][ordered[1:] == ordered[:-1]]  # type: ignore[no-any-return]
