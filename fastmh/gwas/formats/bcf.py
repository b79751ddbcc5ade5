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
from fastmh.gwas.formats.header import Header
from fastmh.gwas.formats.tabix import TabixIndex, wanted_positions
from fastmh.gwas.kernels.counting import LINE, TILE, pack_copies
from fastmh.gwas.quality import CallQuality
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import VARIANT_COLUMNS, Places, Selection
from fastmh.io.extras import require_extra
from fastmh.io.files import bgzf
from fastmh.io.files.input import InputFile
from fastmh.kernels.arrays import Bytes, Flags
from fastmh.notices import Notices

Alleles = NDArray[np.int16]

_FIELDS = {"filter": pl.String(), "info": pl.String(), "allele": pl.Int64()}
_SITE_SCHEMA = pl.Schema({**VARIANT_COLUMNS, **_FIELDS, "haploid": pl.Boolean()})
_PARTITION_BYTES = 4 << 20
_ABSENT, _PAST_PLOIDY = -1, -2  # cyvcf2's codes in place of an allele


def decoded(block: Block, _: Notices) -> Iterator[Block]:
    yield block


class BcfFile(GenotypeFile):
    divisible = False

    def __init__(self, file: InputFile) -> None:
        self.name, self.files = file.name, [file]
        if bgzf.is_bgzf(file.head(bgzf.LONGEST_HEADER)):
            bgzf.require_end_mark(file)
        with self._reader() as reader:
            self.sample_list = SampleList.of_names(file.name, reader.samples)
            self.header = Header.parse(reader.raw_header)
            self.has_calls, self.has_dosages = base.kinds_of_genotypes(x.FORMAT for x in reader)

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        samples = len(self.sample_list)
        count = min(max(_PARTITION_BYTES // row_bytes(samples), TILE), most_variants)
        with self._reader() as reader:
            records = self._records(reader, selection, notices)
            rows = (row for record in records for row in self._rows(record, selection, notices))
            while some := list(itertools.islice(rows, count)):
                sites, calls, bits = zip(*some, strict=True)
                listed = pl.DataFrame(sites, _SITE_SCHEMA, orient="row")
                listed = listed if selection.needs_fields else listed.drop(*_FIELDS)
                listed = listed.with_columns(row=np.arange(len(sites)))
                packed, haploid = np.concatenate([*calls, np.zeros(LINE, np.uint8)]), np.array(bits)
                block = Block(
                    selection.apply(listed, self.name, notices),
                    PackedCalls(samples, packed, (np.asarray(haploid.any(axis=1)), haploid)),
                )
                yield partial(decoded, block), 0.0

    def _records(self, reader: Any, selection: Selection, notices: Notices) -> Iterator[Any]:
        if not (selection.filter(Places) and (index := TabixIndex.beside(self.files[0], notices))):
            yield from reader
            return
        each = zip(
            reader.seqnames, wanted_positions(reader.seqnames, selection), index.bins, strict=False
        )
        # In the order of the file, which need not be that of its header.
        for contig, wanted, _ in sorted((x for x in each if x[2]), key=lambda x: x[2][0][1]):
            for first, last in wanted:
                found = reader(f"{{{contig}}}:{max(first, 1)}-{last}")
                yield from (record for record in found if first <= record.start + 1 <= last)

    def _rows(
        self, record: Any, selection: Selection, notices: Notices
    ) -> Iterator[tuple[tuple[Any, ...], Bytes, Bytes]]:
        """For each ALT: its site, its packed calls, and a bit for each haploid one."""
        values = ((key, record.INFO.get(key)) for key in selection.info_keys)
        info = ";".join(f"{key}={_as_text(value)}" for key, value in values if value is not None)
        x = y = np.empty(0, np.int16)
        if not selection.sites_only:
            x, y = self._alleles(record, notices)
        haploid = (y == _PAST_PLOIDY) & (x >= 0)
        alone = bool(haploid.any() and (haploid | (np.maximum(x, y) < 0)).all())
        y = np.where(y == _PAST_PLOIDY, x, y)
        missing = (x < 0) | (y < 0)
        notices.add(base.HALF_CALLS, int(np.count_nonzero((x < 0) != (y < 0))))
        if any(selection.quality.limits) and len(x) and "GT" in record.FORMAT:
            missing = _with_poor_calls(record, (x, y), missing, selection.quality, notices)
        copies, bits = (
            np.zeros(4 * row_bytes(len(x)), np.int8),
            np.packbits(haploid, bitorder="little"),
        )
        for number, alt in enumerate(record.ALT or ["."], 1):
            copies[: len(x)] = np.where(missing, _ABSENT, (x == number).view("i1") + (y == number))
            calls = np.empty(len(copies) // 4, np.uint8)
            pack_copies(copies, calls)
            site = record.CHROM, record.start + 1, record.ID or ".", alt, record.REF
            yield (*site, record.FILTER or ".", info, number, alone), calls, bits

    def _alleles(self, record: Any, notices: Notices) -> tuple[Alleles, Alleles]:
        """Each sample's two alleles."""
        place = f"{self.name} ('{record.CHROM}:{record.start + 1}')"
        if "GT" not in record.FORMAT:
            if not base.lacks_genotypes(record.FORMAT):
                raise base.no_calls(place, record.FORMAT)
            notices.add(base.WITHOUT_GT)
            alleles = np.full((len(self.sample_list), 2), _ABSENT, np.int16)
        else:
            alleles = record.genotype.array()[:, :-1]  # the last column is the phase
        if (alleles[:, 2:] != _PAST_PLOIDY).any():
            raise InputError(
                f"{place}: a call is polyploid; only haploid and diploid calls can be counted."
            )
        if alleles.max() > len(record.ALT):
            raise InputError(f"{place}: a call names an allele that ALT does not list.")
        x = alleles[:, 0]
        return x, alleles[:, 1] if alleles.shape[1] > 1 else np.full_like(x, _PAST_PLOIDY)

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


def _as_text(value: Any) -> str:
    """A float was stored in single precision, and gets back the digits that it was written with."""
    items = value if isinstance(value, tuple) else (value,)
    return ",".join(f"{x:.6g}" if isinstance(x, float) else str(x) for x in items)


def _with_poor_calls(
    record: Any, call: tuple[Alleles, Alleles], missing: Flags, by: CallQuality, notices: Notices
) -> Flags:
    removed, lacking = [0, 0, 0], [int(key not in record.FORMAT) for key in by.KEYS]
    for i, (key, limit) in enumerate(zip(by.KEYS, by.limits, strict=True)):
        if limit and not lacking[i]:
            stored = record.format(key)  # where a value is missing, it is negative or NaN
            value = stored[:, 0]
            if key == "AD":
                known = (call[0] != call[1]) & (np.maximum(*call) < stored.shape[1])
                x, y = (stored[np.arange(len(known)), own * known].astype(float) for own in call)
                value = np.where(known, np.minimum(x, y) / np.maximum(x + y, 1), -1)
            poor = (value >= 0) & (value < limit) & ~missing
            removed[i], missing = int(poor.sum()), missing | poor
    by.account_for(removed, lacking, notices)
    return missing
