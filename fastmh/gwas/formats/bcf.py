"""BCF, through cyvcf2. It is decoded in order, and only the counting is shared among threads."""

import contextlib
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.calls import PackedCalls, row_bytes
from fastmh.gwas.formats import base
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.kernels.counting import LINE, TILE, pack_copies
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import VARIANT_COLUMNS, Selection
from fastmh.io.extras import require_extra
from fastmh.io.files import bgzf
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes
from fastmh.notices import Notices

_PARTITION_BYTES = 4 << 20
_ABSENT, _PAST_PLOIDY = -1, -2  # cyvcf2's codes in place of an allele


def _decoded(block: Block, _: Notices) -> Iterator[Block]:
    yield block


class BcfFile(GenotypeFile):
    divisible = False

    def __init__(self, file: InputFile) -> None:
        self.name, self.files = file.name, [file]
        if bgzf.is_bgzf(file.head(18)):
            bgzf.require_end_mark(file)
        with self._reader() as reader:
            self.sample_list = SampleList.of_names(file.name, reader.samples)

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        size = row_bytes(len(self.sample_list))
        count = min(max(_PARTITION_BYTES // size, TILE), most_variants)
        with self._reader() as reader:
            rows = (row for record in reader for row in self._rows(record, notices))
            while some := list(itertools.islice(rows, count)):
                sites, calls = zip(*some, strict=True)
                listed = pl.DataFrame(sites, VARIANT_COLUMNS, orient="row")
                listed = listed.with_columns(row=np.arange(len(sites)))
                packed = np.concatenate([*calls, np.zeros(LINE, np.uint8)])
                block = Block(
                    selection.apply(listed, self.name, notices),
                    PackedCalls(len(self.sample_list), packed),
                )
                yield partial(_decoded, block), 0.0

    def _rows(self, record: Any, notices: Notices) -> Iterator[tuple[tuple[Any, ...], Bytes]]:
        x, y = self._alleles(record)
        missing = (x < 0) | (y < 0)
        notices.add(base.HALF_CALLS, int(np.count_nonzero((x < 0) != (y < 0))))
        copies = np.zeros(4 * row_bytes(len(x)), np.int8)
        for number, alt in enumerate(record.ALT or ["."], 1):
            copies[: len(x)] = np.where(missing, _ABSENT, (x == number).view("i1") + (y == number))
            calls = np.empty(len(copies) // 4, np.uint8)
            pack_copies(copies, calls)
            yield (record.CHROM, record.start + 1, record.ID or ".", alt, record.REF), calls

    def _alleles(self, record: Any) -> tuple[NDArray[np.int16], NDArray[np.int16]]:
        """Each sample's two alleles. A haploid call has its one twice."""
        place = f"{self.name} ('{record.CHROM}:{record.start + 1}')"
        if "GT" not in record.FORMAT:
            raise base.no_calls(place, record.FORMAT)
        alleles = record.genotype.array()[:, :-1]  # the last column is the phase
        if (alleles[:, 2:] != _PAST_PLOIDY).any():
            raise InputError(
                f"{place}: a call is polyploid; only haploid and diploid calls can be counted."
            )
        if alleles.max() > len(record.ALT):
            raise InputError(f"{place}: a call names an allele that ALT does not list.")
        x, y = alleles[:, 0], alleles[:, min(1, alleles.shape[1] - 1)]
        return x, np.where(y == _PAST_PLOIDY, x, y)

    @contextlib.contextmanager
    def _reader(self) -> Iterator[Any]:
        (file,) = self.files
        cyvcf2 = require_extra("cyvcf2", "bcf", f"Reading {file.name}")
        file.require_unchanged()
        try:
            with contextlib.closing(cyvcf2.VCF(str(file.path.resolve()))) as reader:
                yield reader
        except Exception as error:
            if type(error) not in (Exception, OSError, UnicodeDecodeError):  # cyvcf2's kinds
                raise
            file.require_unchanged()
            raise InputError(f"{file.name} is cut off or damaged: {error}") from None
        file.require_unchanged()
