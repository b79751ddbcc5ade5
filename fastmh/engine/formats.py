"""The layout in which a scan gives its results."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any, Protocol

import polars as pl

from fastmh.io.files.input import PathLike
from fastmh.io.write import output
from fastmh.notices import Notices


class Companion(Protocol):
    """A small file that describes a file of results, and is written beside it."""

    path: str

    def watch(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Sees the converted rows, and passes them on."""

    def content(self, data: IO[bytes], options: Mapping[str, Any], notices: Notices) -> bytes: ...


@dataclass(frozen=True)
class OutputFormat:
    """fastmh's own columns, in any kind of file. Another program's layout is a subclass."""

    def convert(self, results: pl.DataFrame, notices: Notices) -> pl.DataFrame:
        return results

    def kind_of_file(self, path: PathLike | None) -> str:
        """As `output.write_frames` takes it. None is a pipe."""
        return "tsv" if path is None else output.format_of(path)

    def companion(self, path: PathLike) -> Companion | None:
        return None
