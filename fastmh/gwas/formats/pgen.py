"""PLINK 2 filesets. A rare variant is stored as a list, and is counted without unpacking it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np
import polars as pl

from fastmh.engine.file_source import Reader
from fastmh.gwas.counting.calls import CallLists, Calls, room_for_rows, row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.formats.base import Block, GenotypeFile, read_ranges
from fastmh.gwas.formats.pgen_index import PAGE, IndexPage, PgenIndex, damaged
from fastmh.gwas.formats.variant_list import (
    count_variants,
    in_partitions,
    read_header,
    read_variants,
)
from fastmh.gwas.kernels import pgen as kernels
from fastmh.gwas.kernels.counting import LINE, MISSING
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Flags, Ints, Longs
from fastmh.notices import Notices

_BYTES_AT_ONCE = 2 << 20
_RECORDS_AT_ONCE = 16_384
_PAGES_PROBED, _VARIANTS_PROBED = 8, 64
_MOST_ALTS = 254  # PLINK 2's own limit


class PgenFile(GenotypeFile):
    def __init__(self, pgen: InputFile, pvar: InputFile, psam: InputFile, notices: Notices) -> None:
        self._index = index = PgenIndex.open(pgen)
        self.name, self.files = pgen.name, [pgen, pvar, psam]
        self.sample_list, self.header = SampleList.read(psam, notices), read_header(pvar)
        for what, stored, listed, file in (
            ("samples", index.samples, len(self.sample_list), psam),
            ("variants", index.variants, count_variants(pvar), pvar),
        ):
            if stored != listed:
                raise damaged(pgen, f"it has {stored:,} {what}, but {file.name} has {listed:,}")
        index.page((index.variants - 1) // PAGE)  # which tells whether the file is whole
        self._bytes_per_variant = row_bytes(index.samples)
        if index.may_hold_dosages:
            self._probe_dosages()

    def roomy(self) -> PgenFile:
        other = copy.copy(self)
        mean = self._index.pgen.size // self._index.variants
        other._bytes_per_variant = min(self._bytes_per_variant, 8 * mean + 1)
        return other

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        pvar = self.files[1]
        for listed in read_variants(pvar, notices, selection.needs_fields):
            listed = _by_allele(listed) if selection.needs_fields else listed
            chosen = selection.apply(listed, pvar.name, notices)
            for variants in in_partitions(chosen, self._bytes_per_variant, most_variants):
                done = variants["row"][-1] / self._index.variants
                yield partial(_blocks, self._index, variants), done

    def _probe_dosages(self) -> None:
        index, has_calls, has_dosages = self._index, False, False
        pages = np.linspace(0, (index.variants - 1) // PAGE, _PAGES_PROBED, dtype=np.int64)
        with index.pgen.open() as file:
            for number in np.unique(pages).tolist():
                page = index.page(number)
                has_dosages |= bool((page.types & kernels.DOSAGES).any())
                has_calls |= bool((page.types & kernels.MULTIALLELIC).any())
                if not has_calls:
                    rows = np.unique(
                        np.linspace(0, len(page.types) - 1, _VARIANTS_PROBED, dtype=int)
                    )
                    ones = np.ones(len(rows), np.int64)
                    calls = PgenCalls(index.samples, index, file, number, page, rows, ones, ones)
                    listed = calls.listed(np.arange(len(rows)), index.samples)
                    has_calls = any(map(partial(_has_calls, index.samples), listed))
        self.has_calls, self.has_dosages = has_calls or not has_dosages, has_dosages


def _has_calls(samples: int, lists: CallLists) -> bool:
    unlisted = (lists.commons != MISSING) & (np.diff(lists.starts) < samples)
    return bool(unlisted.any() or (lists.entries[: lists.starts[-1]] & 3 != MISSING).any())


def _by_allele(variants: pl.DataFrame) -> pl.DataFrame:
    """A row for each ALT `allele`, with the number of its variant's `alts`."""
    alleles = variants["effect_allele"]
    if not alleles.filter(alleles.str.len_bytes() > 2).str.contains(",", literal=True).any():
        return variants.with_columns(allele=pl.lit(1, pl.Int64), alts=pl.lit(1, pl.Int64))
    alts = (listed := alleles.str.split(",")).list.len().cast(pl.Int64)
    numbered = variants.with_columns(listed, allele=pl.int_ranges(1, alts + 1), alts=alts)
    return numbered.explode("effect_allele", "allele")


def _blocks(index: PgenIndex, variants: pl.DataFrame, _: Notices) -> Iterator[Block]:
    """One for each page of the index, with a row for each ALT allele."""
    variants = variants if "allele" in variants else _by_allele(variants)
    records, alleles, alts = (variants[name].to_numpy() for name in ("row", "allele", "alts"))
    if alts.max() > _MOST_ALTS:
        raise damaged(index.pgen, f"a variant has over {_MOST_ALTS} ALT alleles")
    variants = variants.with_columns(row=np.arange(len(records)))
    numbers, firsts = np.unique(records // PAGE, return_index=True)
    with index.pgen.open() as file:
        for number, first, last in zip(numbers, firsts, [*firsts[1:], len(records)], strict=True):
            page, own = index.page(int(number)), records - number * PAGE
            calls = PgenCalls(index.samples, index, file, int(number), page, own, alleles, alts)
            yield Block(variants[first:last], calls)
    index.pgen.require_unchanged()


@dataclass(frozen=True)
class PgenCalls(Calls):
    listing_cost = -1.0
    samples: int
    index: PgenIndex
    file: BinaryIO
    number: int
    page: IndexPage
    # Of each row: its record in the page, its ALT allele, and how many ALT alleles there are.
    records: Longs
    alleles: Longs
    alts: Longs

    def packed(self, rows: Longs) -> tuple[Bytes, Longs]:
        calls, each = room_for_rows(len(rows), self.samples)
        done = 0
        while done < len(rows):
            done += self.decode(kernels.unpack_records, rows[done:], each[done:])
        return calls, np.arange(len(rows))

    def decode(self, kernel: Callable[..., int], rows: Longs, out: Bytes | Ints) -> int:
        """Fill `out` from the records of the first few rows, and give their number."""
        return self._checked(kernel(*self._read(rows, np.zeros(len(rows), np.bool_)), out), rows)

    def list_some(self, rows: Longs, longest: int, common: int, out: CallLists) -> int:
        rows = rows[:_RECORDS_AT_ONCE]
        # What the writer did not store as a list has an eighth of the samples in it, or more.
        base_types = self.page.types[self.page.bases[self.records[rows]]] & 7
        hopeless = self.index.is_compressed and longest < self.samples
        skipped = hopeless & (base_types <= kernels.ONE_BIT) & (self.alts[rows] == 1)
        source = self._read(rows, skipped)
        return self._checked(kernels.list_records(*source, longest, common, out), rows)

    def _read(self, rows: Longs, skipped: Flags) -> tuple[Bytes, Longs, int, kernels.Room, Longs]:
        """The first arguments of a kernel, for as many of the rows as are read at once."""
        page, records = self.page, self.records[rows]
        sizes = np.where(skipped, 0, page.starts[records + 1] - page.starts[records])
        count = int(np.searchsorted(np.cumsum(sizes), _BYTES_AT_ONCE)) + 1
        rows, records, skipped = rows[:count], records[:count], skipped[:count]
        bases, first = page.bases[records], int(page.bases[records.min()])
        needed = np.zeros(records.max() + 1 - first, np.bool_)
        needed[records[~skipped] - first] = needed[bases[~skipped] - first] = True
        starts = page.starts[first : first + len(needed) + 1]
        places = np.append(0, np.cumsum(np.diff(starts) * needed))
        data = scratch("records", (int(places[-1]) + kernels.SPARE_BYTES,))
        read_ranges(self.index.pgen, self.file, starts[:-1][needed], starts[1:][needed], data)
        table = np.empty((len(rows), 8), np.int64)
        for column, own in ((kernels.START, records), (kernels.BASE_START, bases)):
            table[:, column], table[:, column + 1] = places[own - first], places[own - first + 1]
            table[:, column + 2] = page.types[own]
        table[:, kernels.ALLELE], table[:, kernels.ALTS] = self.alleles[rows], self.alts[rows]
        table[skipped, kernels.TYPE] = kernels.SKIPPED
        unpacked = scratch("unpacked", (2, row_bytes(self.samples) + LINE))
        lists = scratch("differences", (2, self.samples + 8 * LINE), np.int32)
        room = unpacked[0], unpacked[1], lists[0], lists[1]
        return data, table, self.samples, room, np.full(2, -1, np.int64)

    def _checked(self, done: int, rows: Longs) -> int:
        if done < 0:
            variant = self.number * PAGE + self.records[rows[-1 - done]] + 1
            raise damaged(self.index.pgen, f"the record of variant {variant:,} cannot be decoded")
        return done
