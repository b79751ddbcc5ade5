"""A part: the results of one share, as a Parquet file that is complete or absent."""

from __future__ import annotations

import base64
import enum
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from fastmh.engine.execute import results_of
from fastmh.engine.hits import MOST_HITS, Hits
from fastmh.engine.plan import Part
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
class Contents:
    """What a part holds besides its results."""

    version: str
    notices: Notices
    packed_hits: str

    @property
    def hits(self) -> pl.DataFrame:
        return pl.read_ipc(io.BytesIO(base64.b64decode(self.packed_hits)))


@dataclass(frozen=True)
class PartFile:
    folder: Path
    number: int  # from 1
    scan: str  # the manifest's fingerprint

    @property
    def path(self) -> Path:
        """Padded, so that every reader of datasets takes the parts in order."""
        return self.folder / f"part-{self.number:08}.parquet"

    def write(self, share: Part, schema: pl.Schema) -> Notices:
        if not (self.folder / MANIFEST).exists():
            raise unseen(self.folder, "cannot see the folder")
        notices, hits = Notices(), Hits(MOST_HITS)  # a report may be asked for at the merge

        def about() -> dict[str, Any]:
            packed = hits.frame.write_ipc(None, compression="zstd").getbuffer()
            return {
                "scan": self.scan,
                "part": self.number,
                "counted_notices": notices.found,
                "hits": base64.b64encode(packed).decode(),
            }

        with atomic_file(self.path) as file:
            write_checksummed(results_of(share, notices, hits), schema, file, about)
        return notices

    def inspect(self) -> Contents | Fault:
        try:
            about = read_checksummed(self.path)
        except FileNotFoundError:
            return Fault.MISSING
        if about is None:
            return Fault.DAMAGED
        if (about.get("scan"), about.get("part")) != (self.scan, self.number):
            return Fault.FOREIGN
        found = {message: tuple(tally) for message, tally in about["counted_notices"].items()}
        return Contents(about["version"], Notices(found), about["hits"])
