"""PLINK 2 filesets, through pgenlib."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.counting.counter import row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.formats.base import Block, GenotypeFile, dosages_alone
from fastmh.gwas.formats.variant_list import in_partitions, read_variants
from fastmh.gwas.kernels.counting import LINE, pack_copies
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.extras import require_extra
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Longs
from fastmh.notices import Notices

_UNPACKED_BYTES = 1 << 20
_VARIANTS_PROBED = 64
_local = threading.local()


@dataclass(frozen=True, eq=False)
class _Pgen:
    """What it takes to open the file."""

    file: InputFile
    samples: int
    variants: int
    multiallelic: Longs  # the rows with several ALT alleles, over how many they have

    def open(self) -> Any:
        offsets = None
        if self.multiallelic.size:
            offsets = np.full(self.variants + 1, 2, np.uintp)
            offsets[0], offsets[self.multiallelic[0] + 1] = 0, self.multiallelic[1] + 1
            np.cumsum(offsets, out=offsets)
        pgenlib = require_extra("pgenlib", "pgen", f"Reading {self.file.name}")
        self.file.require_unchanged()
        path = os.fsencode(self.file.path)
        return pgenlib.PgenReader(path, self.samples, self.variants, allele_idx_offsets=offsets)

    def reader(self) -> Any:
        """This thread's own. Opening reads the index of the whole file, so it is kept."""
        if getattr(_local, "source", None) is not self:
            _local.reader, _local.source = self.open(), self
        return _local.reader

    @contextlib.contextmanager
    def blaming(self) -> Iterator[None]:
        try:
            yield
        except RuntimeError as error:
            self.file.require_unchanged()
            said = error.args[0]
            said = said.decode(errors="replace") if isinstance(said, bytes) else said
            raise InputError(
                f"{self.file.name} is cut off, damaged, or not from the same export as its .pvar "
                f"and .psam. pgenlib says: {said.strip()}"
            ) from None


class PgenFile(GenotypeFile):
    def __init__(self, pgen: InputFile, pvar: InputFile, psam: InputFile, notices: Notices) -> None:
        self.name, self.files = pgen.name, [pgen, pvar, psam]
        self.sample_list = SampleList.read(psam, notices)
        count, multiallelic = 0, []
        for variants in read_variants(pvar, Notices()):
            alts = pl.col("effect_allele").str.count_matches(",", literal=True).cast(pl.Int64) + 1
            multiallelic.append(variants.select("row", alts).filter(pl.col("effect_allele") > 1))
            count += variants.height
        self._pgen = _Pgen(pgen, len(self.sample_list), count, pl.concat(multiallelic).to_numpy().T)
        with self._pgen.blaming(), self._pgen.open() as reader:
            self._probe_dosages(reader, notices)

    @property
    def common(self) -> list[object]:
        return [self._pgen]

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        pvar, size = self.files[1], row_bytes(len(self.sample_list))
        for listed in read_variants(pvar, notices):
            chosen = selection.apply(listed, pvar.name, notices)
            for variants in in_partitions(chosen, size, most_variants):
                yield PgenReader(self._pgen, variants), variants["row"][-1] / self._pgen.variants

    def _probe_dosages(self, reader: Any, notices: Notices) -> None:
        calls, dosages = (
            np.empty(len(self.sample_list), np.int8),
            np.empty(len(self.sample_list), np.float32),
        )
        rows = np.linspace(0, self._pgen.variants - 1, _VARIANTS_PROBED, dtype=np.int64)
        has_calls = has_dosages = False
        for row in np.setdiff1d(rows, self._pgen.multiallelic[0]):
            reader.read(row, calls)
            reader.read_dosages(row, dosages)
            has_calls |= bool((calls >= 0).any())
            has_dosages |= bool((calls != dosages).any())
        if has_dosages and not has_calls:
            raise dosages_alone(self.name)
        if has_dosages:
            notices.say(f"{self.name} also holds dosages. Only its hard calls were counted.")


@dataclass(frozen=True)
class PgenReader:
    pgen: _Pgen
    variants: pl.DataFrame

    def __call__(self, notices: Notices) -> Iterator[Block]:
        variants = self.variants.with_columns(pl.col("effect_allele").str.split(","))
        variants = variants.explode("effect_allele")
        rows = variants["row"].to_numpy().astype(np.uint32)
        alleles = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
        yield Block(
            variants.with_columns(row=np.arange(len(rows))),
            lambda wanted: self._read(rows[wanted], alleles[wanted]),
        )
        self.pgen.file.require_unchanged()

    def _read(self, rows: NDArray[np.uint32], alleles: Longs) -> tuple[Bytes, Longs]:
        size = row_bytes(self.pgen.samples)
        calls = scratch("calls", (len(rows) * size + LINE,))
        step = max(_UNPACKED_BYTES // (4 * size), 1)
        with self.pgen.blaming():
            reader = self.pgen.reader()
            for first in range(0, len(rows), step):
                some = rows[first : first + step]
                copies = scratch("unpacked", (len(some), 4 * size), np.int8)
                reader.read_list(some, copies)
                for i in np.flatnonzero(alleles[first : first + step] > 1):
                    reader.read(some[i], copies[i], alleles[first + i])
                pack_copies(copies.reshape(-1), calls[first * size : (first + len(some)) * size])
        return calls, np.arange(len(rows))
