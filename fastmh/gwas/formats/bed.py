"""PLINK 1 filesets. The calls are already packed as the counter takes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.counter import row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.formats.variant_list import count_variants, in_partitions, read_variants
from fastmh.gwas.kernels.counting import LINE, TILE
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.notices import Notices

MAGIC = b"\x6c\x1b\x01"
_SAMPLE_MAJOR = b"\x6c\x1b\x00"


class BedFile(GenotypeFile):
    def __init__(self, bed: InputFile, bim: InputFile, fam: InputFile, notices: Notices) -> None:
        self.name, self.files = bed.name, [bed, bim, fam]
        _require_variant_major(bed)
        self.sample_list = SampleList.read(fam, notices)
        self._variants, self._row_bytes = count_variants(bim), row_bytes(len(self.sample_list))
        samples = len(self.sample_list)
        expected = len(MAGIC) + self._variants * self._row_bytes
        if bed.size != expected:
            raise InputError(
                f"{bed.name} has {bed.size:,} bytes, but the {self._variants:,} variants of "
                f"{bim.name} x the {samples:,} samples of {fam.name} need {expected:,}. "
                f"{'It is truncated, or the' if bed.size < expected else 'The'} three files do "
                "not come from one export."
            )
        self._check_last_samples(notices)

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        bed, bim, _ = self.files
        for listed in read_variants(bim, notices):
            chosen = selection.apply(listed, bim.name, notices)
            for variants in in_partitions(chosen, self._row_bytes, most_variants):
                yield (
                    BedReader(bed, self._row_bytes, variants),
                    variants["row"][-1] / self._variants,
                )

    def _check_last_samples(self, notices: Notices) -> None:
        """The size cannot show a .fam that is up to three lines off, but the padding may."""
        bed, _, fam = self.files
        last = np.empty(min(self._variants, TILE), np.uint8)
        with bed.open() as file:
            for i, row in enumerate(np.linspace(1, self._variants, len(last), dtype=np.int64)):
                _read_into(bed, file, len(MAGIC) + int(row) * self._row_bytes - 1, last[i : i + 1])
        place = 2 * ((len(self.sample_list) - 1) % 4)
        if np.ptp(last >> place >> 2):
            doubt = "has calls where there should be padding, so may have more samples than"
        elif len(last) == TILE and not (last >> place).any() and np.ptp(last):
            doubt = "has what looks like padding for its last sample, so may have fewer than"
        else:
            return
        notices.say(f"{bed.name} {doubt} {fam.name}. If so, the results are wrong.")


@dataclass(frozen=True)
class BedReader:
    bed: InputFile
    row_bytes: int
    variants: pl.DataFrame

    def __call__(self, notices: Notices) -> Iterator[Block]:
        with self.bed.open() as file:
            yield Block(self.variants, lambda rows: self._read(file, rows))
        self.bed.require_unchanged()

    def _read(self, file: Any, rows: Longs) -> tuple[Bytes, Longs]:
        """By reads, not a memory map, which would crash if the file shrank."""
        size = self.row_bytes
        calls = scratch("calls", (len(rows) * size + LINE,))
        starts = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
        for start, stop in pairwise(starts):
            offset = len(MAGIC) + int(rows[start]) * size
            _read_into(self.bed, file, offset, calls[start * size : stop * size])
        return calls, np.arange(len(rows))


def _read_into(bed: InputFile, file: Any, offset: int, out: Bytes) -> None:
    file.seek(offset)
    if file.readinto(out) != len(out):
        bed.require_unchanged()
        raise InputError(f"{bed.name} ends before its last variant.")


def _require_variant_major(bed: InputFile) -> None:
    start = bed.head(len(MAGIC))
    if start == _SAMPLE_MAJOR:
        raise InputError(
            f"{bed.name} is in the old sample-major layout. Convert it with plink --make-bed."
        )
    if start != MAGIC:
        raise InputError(f"{bed.name} is not a PLINK .bed: it does not begin with 6c 1b 01.")
