"""Bringing each test's rows together, in bounded memory."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.source import Progress
from fastmh.io.external_sort import Spill
from fastmh.io.read import columnar
from fastmh.io.spool import Spool
from fastmh.kernels.arrays import Ints
from fastmh.kernels.numbering import Numbering, order_of
from fastmh.tables import grouping

_KEYS_PER_ROUND = 1 << 24  # 256 MB
_CATEGORIES = (pl.Categorical, pl.Enum)
_NUMBER = "\0number"


def regroup(
    frames: Iterable[pl.DataFrame], key: Sequence[str], progress: Progress
) -> Iterator[pl.DataFrame]:
    """The same rows with each key's together, keys in the order of their first row."""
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
        yield from (_in_order(frame, key) for frame in spill.drain())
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
            spill.add(frame.with_columns(pl.Series(_NUMBER, numbers)), _bucket_of(numbers))
        if spill.largest_bucket() > 2 * grouping.MOST_ROWS_PER_TEST:
            raise grouping.too_many_rows("one test")


def _bucket_of(numbers: Ints) -> NDArray[np.uint16]:
    """Buckets widen with the number, to fit few long tests and many short ones alike.

    The leading bits of a float give 2,048 buckets for each doubling.
    """
    bits = (numbers + 1).astype(np.float32).view(np.int32) - np.float32(1).view(np.int32)
    return (bits >> 12).astype(np.uint16)


def _in_order(frame: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    numbers = frame[_NUMBER].to_numpy()
    order, sizes = order_of(numbers - numbers.min())
    frame = frame.drop(_NUMBER)[order]
    keys = frame[list(key)]
    if len(grouping.find_runs(keys)[0]) > np.count_nonzero(sizes):  # two keys part a hash
        first_row = pl.first().min().over([pl.nth(1 + i) for i in range(len(key))])
        firsts = keys.with_row_index(_NUMBER).select(first_row).to_series()
        frame = frame[order_of(firsts.to_numpy())[0]]
    return frame
