"""Frames that Python makes, as a polars query."""

from collections.abc import Callable, Iterator

import polars as pl
from polars.io.plugins import register_io_source

from fastmh.forks import require_unforked


def as_lazy(frames: Callable[[], Iterator[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """A query that calls `frames` each time it runs."""
    require_unforked()

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, rows: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        for frame in frames():
            if rows is not None:
                frame = frame.head(rows)
                rows -= frame.height
            if predicate is not None:  # polars does not apply it again
                frame = frame.filter(predicate)
            yield frame if columns is None else frame[columns]
            if rows == 0:
                return

    return register_io_source(source, schema=schema)
