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
    """An analysis that is ready to run. Its results have a row per test, in the input's order.

    The ``scan_*`` functions return a ``Scan``. Nothing is tested until you call ``collect``,
    ``batches``, ``lazy`` or ``write``, and each call reads the input again, a batch at a time.
    DuckDB, pyarrow and other readers of Arrow streams can also read a ``Scan`` directly.

    Attributes
    ----------
    schema : polars.Schema
        The names and types of the result columns.

    Examples
    --------
    >>> import fastmh
    >>> import numpy as np
    >>> scan = fastmh.scan_tables(np.array([[[10, 5, 4, 8], [20, 10, 8, 16]]]))
    >>> scan.collect()["odds_ratio"].round(3).to_list()
    [4.0]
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
        """Run the scan, and hold all its results in memory.

        Parameters
        ----------
        executor
            A Dask client or a ``concurrent.futures.Executor``, whose workers read the files
            themselves. By default, the scan runs on threads of this process.

        Returns
        -------
        polars.DataFrame
            A row for each test.

        Examples
        --------
        >>> import fastmh
        >>> import numpy as np
        >>> fastmh.scan_tables(np.array([[[10, 5, 4, 8]], [[6, 6, 3, 3]]])).collect().height
        2
        """
        kept = [pl.DataFrame(schema=self.schema)]

        def keep(frames: Iterator[pl.DataFrame], _: Collected) -> None:
            kept[1:] = frames

        execute(self, keep, executor)
        return pl.concat(kept)

    def batches(self, *, executor: Any = None) -> Iterator[pl.DataFrame]:
        """Run the scan, and give its results one batch at a time.

        Parameters
        ----------
        executor
            As for ``collect``.

        Returns
        -------
        iterator of polars.DataFrame
            Each test is in exactly one batch.

        Examples
        --------
        >>> import fastmh
        >>> import numpy as np
        >>> scan = fastmh.scan_tables(np.array([[[10, 5, 4, 8]], [[6, 6, 3, 3]]]))
        >>> sum(batch.height for batch in scan.batches())
        2
        """
        return stream(self, executor)

    def lazy(self, *, executor: Any = None) -> pl.LazyFrame:
        """Give the results as a LazyFrame, so that you can filter them without holding them all.

        Parameters
        ----------
        executor
            As for ``collect``.

        Returns
        -------
        polars.LazyFrame
            The scan runs each time that this is collected or written.

        Examples
        --------
        >>> import fastmh
        >>> import numpy as np
        >>> import polars as pl
        >>> scan = fastmh.scan_tables(np.array([[[30, 15, 12, 24]], [[6, 6, 3, 3]]]))
        >>> scan.lazy().filter(pl.col("p") < 0.05).collect()["odds_ratio"].round(3).to_list()
        [4.0]
        """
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
        """Run the scan, and write its results to a file or to a folder of parts.

        A file appears only when it is complete. Until then, an earlier file stays as it was.

        Parameters
        ----------
        path
            The extension chooses the format: .parquet, .arrow, .csv, .tsv or .xlsx. A path that
            ends with a slash is a folder, which gets a Parquet file for each part of the scan.
            ``fastmh merge`` joins the parts and adjusts their p-values.
        executor
            As for ``collect``.
        shard
            With ``(i, n)``, do only shard i of n, counting from 1. It needs a folder.
        resume
            Do only the parts that are missing from the folder or damaged.

        Examples
        --------
        >>> import fastmh
        >>> import numpy as np
        >>> import polars as pl
        >>> fastmh.scan_tables(np.array([[[10, 5, 4, 8]]])).write("results.csv")
        >>> pl.read_csv("results.csv")["odds_ratio"].round(3).to_list()
        [4.0]
        """
        execute(self, to_path(self, path, shard, resume), executor)
