"""PLINK 1 filesets. The calls are already packed as the counter takes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.calls import Calls, room_for_rows, row_bytes
from fastmh.gwas.formats.base import Block, GenotypeFile, read_ranges
from fastmh.gwas.formats.variant_list import (
    count_variants,
    in_partitions,
    read_header,
    read_variants,
)
from fastmh.gwas.kernels.counting import TILE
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
        self.sample_list, self.header = SampleList.read(fam, notices), read_header(bim)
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
        for listed in read_variants(bim, notices, selection.needs_fields):
            listed = listed.with_columns(allele=1) if selection.needs_fields else listed
            chosen = selection.apply(listed, bim.name, notices)
            for variants in in_partitions(chosen, self._row_bytes, most_variants):
                read = partial(_blocks, bed, len(self.sample_list), variants)
                yield read, variants["row"][-1] / self._variants

    def _check_last_samples(self, notices: Notices) -> None:
        """The size cannot show a .fam that is up to three lines off, but the padding may."""
        bed, _, fam = self.files
        last = np.empty(min(self._variants, TILE), np.uint8)
        ends = (
            len(MAGIC) + np.linspace(1, self._variants, len(last), dtype=np.int64) * self._row_bytes
        )
        with bed.open() as file:
            read_ranges(bed, file, ends - 1, ends, last)
        place = 2 * ((len(self.sample_list) - 1) % 4)
        if np.ptp(last >> place >> 2):
            doubt = "has calls where there should be padding, so may have more samples than"
        elif len(last) == TILE and not (last >> place).any() and np.ptp(last):
            doubt = "has what looks like padding for its last sample, so may have fewer than"
        else:
            return
        notices.say(f"{bed.name} {doubt} {fam.name}. If so, the results are wrong.")


def _blocks(bed: InputFile, samples: int, variants: pl.DataFrame, _: Notices) -> Iterator[Block]:
    with bed.open() as file:
        yield Block(variants, _BedCalls(samples, bed, file))
    bed.require_unchanged()


@dataclass(frozen=True)
class _BedCalls(Calls):
    samples: int
    bed: InputFile
    file: BinaryIO

    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        calls, each = room_for_rows(len(rows), self.samples)
        starts = len(MAGIC) + rows * each.shape[1]
        read_ranges(self.bed, self.file, starts, starts + each.shape[1], calls)
        return calls, np.arange(len(rows))


def _require_variant_major(bed: InputFile) -> None:
    start = bed.head(len(MAGIC))
    if start == _SAMPLE_MAJOR:
        raise InputError(
            f"{bed.name} is in the old sample-major layout. Convert it with plink --make-bed."
        )
    if start != MAGIC:
        raise InputError(f"{bed.name} is not a PLINK .bed: it does not begin with 6c 1b 01.")
