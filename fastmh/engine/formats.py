"""The layout in which a scan gives its results."""

from dataclasses import dataclass

import polars as pl

from fastmh.io.files.input import PathLike
from fastmh.io.write import output
from fastmh.notices import Notices


@dataclass(frozen=True)
class OutputFormat:
    """fastmh's own columns, in any kind of file. Another program's layout is a subclass."""

    def convert(self, results: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        return results

    def kind_of_file(self, path: PathLike | None) -> str:
        """As `output.write_frames` takes it. None is a pipe."""
        return "tsv" if path is None else output.format_of(path)
