"""Adjusting p-values over a whole scan, which has to wait for its last test."""

import contextlib
from collections.abc import Generator, Iterator

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.omitted import Omitted
from fastmh.engine.shuffled import Minima
from fastmh.io.spool import Spool
from fastmh.stats.adjust import Adjustment, log_column


def adjusted(
    frames: Iterator[pl.DataFrame], adjustment: Adjustment, found: Collected
) -> Generator[pl.DataFrame, None, None]:
    """Only the p-values stay in memory meanwhile; the other columns wait in a temporary file."""
    with contextlib.closing(Spool()) as spool:
        needed = []
        for frame in frames:
            spool.add(frame)
            needed += [frame[adjustment.inputs]] if adjustment.methods else []
        omitted, minima, added = found.get(Omitted), found.get(Minima), pl.DataFrame()
        if needed:
            added = adjustment.compute(pl.concat(needed), omitted.tests() if omitted else None)
        for frame in spool.drain():
            more, added = added.head(frame.height).get_columns(), added.slice(frame.height)
            if minima:
                families = frame.get_column("phenotype", default=None)
                more.append(minima.familywise(frame[log_column(adjustment.p)], families))
            yield frame.hstack(more)
