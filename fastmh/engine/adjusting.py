"""Adjusting p-values over a whole scan, which has to wait for its last test."""

import contextlib
from collections.abc import Generator, Iterator

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.omitted import Omitted
from fastmh.io.spool import Spool
from fastmh.stats.adjust import Adjustment


def adjusted(
    frames: Iterator[pl.DataFrame], adjustment: Adjustment, found: Collected
) -> Generator[pl.DataFrame, None, None]:
    """Only the p-values stay in memory meanwhile; the other columns wait in a temporary file."""
    with contextlib.closing(Spool()) as spool:
        needed = []
        for frame in frames:
            spool.add(frame)
            needed.append(frame[adjustment.inputs])
        if not needed:
            return
        omitted = found.get(Omitted)
        added = adjustment.compute(pl.concat(needed), omitted.tests() if omitted else None)
        for frame in spool.drain():
            yield frame.hstack(added.head(frame.height))
            added = added.slice(frame.height)
