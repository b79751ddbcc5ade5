"""Genotypes that are first converted from text, as PLINK converts them to a temporary .bed."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.gwas.counting.calls import PackedCalls, row_bytes
from fastmh.gwas.formats.base import Block, GenotypeFile
from fastmh.gwas.formats.variant_list import in_partitions
from fastmh.gwas.kernels.counting import LINE
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes
from fastmh.notices import Notices


class ImportedFile(GenotypeFile):
    divisible = False

    def __init__(
        self, files: list[InputFile], sample_list: SampleList, variants: pl.DataFrame, calls: Bytes
    ) -> None:
        """`variants` have `VARIANT_COLUMNS`, and their `row` in `calls`."""
        self.name, self.files, self.sample_list = files[0].name, files, sample_list
        self.variants, self._calls = variants, PackedCalls(len(sample_list), calls)

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        chosen, done = selection.apply(self.variants, self.name, notices), 0
        for variants in in_partitions(chosen, row_bytes(len(self.sample_list)), most_variants):
            done += variants.height
            yield partial(_blocks, variants, self._calls), done / chosen.height


def _blocks(variants: pl.DataFrame, calls: PackedCalls, _: Notices) -> Iterator[Block]:
    """Rows ascend in a block. Those of a file that was sorted on import do not."""
    own, rows = calls.packed(variants["row"].to_numpy())
    each = own[:-LINE].reshape(-1, row_bytes(calls.samples))[rows]
    gathered = PackedCalls(calls.samples, np.append(each, np.zeros(LINE, np.uint8)))
    yield Block(variants.with_columns(row=np.arange(len(rows))), gathered)


def on_disk(parts: Iterable[Bytes]) -> Bytes:
    """The parts and `LINE` spare bytes, in a temporary file that lasts as long as the array."""
    with tempfile.TemporaryFile(prefix="fastmh-") as file:
        for part in parts:
            file.write(part.data)
        file.write(bytes(LINE))
        file.flush()
        return np.asarray(np.memmap(file, np.uint8, "r+"))
