"""`Scan`: a job that is described but not yet run."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.execute import ScanSpec, execute, stream
from fastmh.engine.formats import OutputFormat
from fastmh.engine.sinks import to_path
from fastmh.engine.source import Source
from fastmh.io.files.input import PathLike
from fastmh.io.lazy import as_lazy
from fastmh.kernels.threads import thread_count
from fastmh.stats.adjust import Adjustment


class Scan(ScanSpec):
    """The results of a scan, a row per test, in the order of the input.

    The ``scan_*`` functions make one. Each method reads the input anew, a batch at a time, on
    this process's threads; or, given a Dask client or a ``concurrent.futures.Executor`` as
    ``executor``, on its workers, which read the files themselves. The results are the same.
    """

    def __init__(
        self,
        source: Source,
        threads: int | None = None,
        adjust: str | Iterable[str] | None = None,
        format: OutputFormat | None = None,
    ) -> None:
        adjustment = Adjustment.parse(adjust, source.schema, None, source.info.families)
        if source.info.options.get("max_p"):
            adjustment.require_only_small_p()
        super().__init__(source, thread_count(threads), adjustment, format or OutputFormat())

    def __repr__(self) -> str:
        return f"<fastmh.Scan with the columns {', '.join(self.schema)}>"

    def collect(self, *, executor: Any = None) -> pl.DataFrame:
        """All the results, in memory."""
        kept = [pl.DataFrame(schema=self.schema)]

        def keep(frames: Iterator[pl.DataFrame], _: Collected) -> None:
            kept[1:] = frames

        execute(self, keep, executor)
        return pl.concat(kept)

    def batches(self, *, executor: Any = None) -> Iterator[pl.DataFrame]:
        """The results a batch at a time. No test is split between batches, or comes twice."""
        return stream(self, executor)

    def lazy(self, *, executor: Any = None) -> pl.LazyFrame:
        """The results as a polars query, which streams: filter it to keep only the hits."""
        return as_lazy(partial(self.batches, executor=executor), self.schema)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The batches for any reader of Arrow streams, such as DuckDB, pyarrow or pandas."""
        import pyarrow

        def as_arrow(frame: pl.DataFrame) -> Any:
            return frame.to_arrow(compat_level=pl.CompatLevel.oldest())  # which all readers know

        schema = as_arrow(pl.DataFrame(schema=self.schema)).schema
        batches = (batch for frame in self.batches() for batch in as_arrow(frame).to_batches())
        reader = pyarrow.RecordBatchReader.from_batches(schema, batches)
        return reader.__arrow_c_stream__(requested_schema)

    def write(
        self,
        path: PathLike,
        *,
        executor: Any = None,
        shard: tuple[int, int] | None = None,
        resume: bool = False,
    ) -> None:
        """Write the results as the extension says: .parquet, .arrow, .csv, .tsv or .xlsx.

        The file appears only when it is complete. Until then, an earlier one stays as it was.

        A path that ends with a slash is a folder, which gets a Parquet file for each part of the
        scan; ``fastmh merge`` joins them and adjusts their p-values. With ``shard=(i, n)`` only
        shard i of n is done, counting from 1; with ``resume``, only what the folder lacks.
        """
        execute(self, to_path(self, path, shard, resume), executor)
