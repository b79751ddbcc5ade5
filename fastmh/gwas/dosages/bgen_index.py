"""The .bgi beside a BGEN file: an SQLite table of where each variant begins."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastmh.gwas.formats.tabix import wanted_positions
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

_EXTENT = """
    SELECT chromosome, count(*), max(file_start_position + size_in_bytes)
    FROM Variant GROUP BY chromosome
"""
_STARTS = (
    "SELECT file_start_position FROM Variant WHERE chromosome = ? AND position BETWEEN ? AND ?"
)


@dataclass(frozen=True)
class BgenIndex:
    name: str
    path: Path
    contigs: list[Any]

    @classmethod
    def beside(cls, file: InputFile, variants: int, notices: Notices) -> BgenIndex | None:
        """None if there is none, or if it does not cover the file's variants and bytes."""
        path = file.path.with_name(f"{file.path.name}.bgi")
        if file.is_pipe or not path.is_file():
            return None
        import sqlite3

        with contextlib.suppress(sqlite3.Error, ValueError, TypeError), _opened(path) as database:
            contigs, counts, ends = zip(*database.execute(_EXTENT), strict=True)
            if (sum(counts), max(ends)) == (variants, file.size):
                return cls(f"{file.name}.bgi", path, list(contigs))
        notices.say(f"{file.name}.bgi is damaged or not that file's index, so it was not used.")
        return None

    def starts(self, selection: Selection) -> Iterator[int]:
        """Of the variants in the chosen places, in the order of the file."""
        wanted = wanted_positions([str(x or "0") for x in self.contigs], selection)
        with _opened(self.path) as database:
            found = (
                start
                for contig, spans in zip(self.contigs, wanted, strict=True)
                for span in spans
                for (start,) in database.execute(_STARTS, (contig, *span))
            )
            return map(int, np.sort(np.fromiter(found, np.int64)))


def _opened(path: Path) -> contextlib.closing[Any]:
    import sqlite3

    return contextlib.closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True))
