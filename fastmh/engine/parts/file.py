"""The results of one part, as a Parquet file that is complete or absent."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from fastmh.engine.collectors import Collected
from fastmh.engine.plan import Part, results_of
from fastmh.engine.remote import unseen
from fastmh.io.files.atomic import atomic_file
from fastmh.io.write.checksummed_parquet import read_checksummed, write_checksummed
from fastmh.notices import Notices

MANIFEST = "_manifest.parquet"


class Fault(enum.Enum):
    MISSING = "missing"
    DAMAGED = "damaged"
    FOREIGN = "from another scan, or renamed"


@dataclass(frozen=True)
class PartFile:
    folder: Path
    number: int  # from 1
    scan: str  # the manifest's fingerprint

    @property
    def path(self) -> Path:
        """Padded, so that every reader of datasets takes the parts in order."""
        return self.folder / f"part-{self.number:08}.parquet"

    def write(self, part: Part, schema: pl.Schema, found: Collected) -> Notices:
        if not (self.folder / MANIFEST).exists():
            raise unseen(self.folder, "cannot see the folder")

        def about() -> dict[str, Any]:
            return {"scan": self.scan, "part": self.number, **found.dump()}

        with atomic_file(self.path) as file:
            # An earlier version may have begun the folder, with fewer columns.
            frames = (x[schema.names()].cast(schema) for x in results_of(part, found))
            write_checksummed(frames, schema, file, about)
        return found.notices

    def inspect(self) -> dict[str, Any] | Fault:
        """Its metadata, if it is sound."""
        try:
            about = read_checksummed(self.path)
        except FileNotFoundError:
            return Fault.MISSING
        if about is None:
            return Fault.DAMAGED
        is_own = (about.get("scan"), about.get("part")) == (self.scan, self.number)
        return about if is_own else Fault.FOREIGN
