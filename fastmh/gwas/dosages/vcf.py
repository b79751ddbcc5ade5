"""DS, HDS and GP in a VCF or BCF. A sample or a site that has none of them gives its GT."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.dosages.blocks import DosageRows, Dosages, chosen_sites
from fastmh.gwas.dosages.kernels import vcf as kernels
from fastmh.gwas.dosages.kernels.whole import FINEST_UNIT
from fastmh.gwas.formats.base import Block
from fastmh.gwas.formats.bcf import BcfFile, decoded
from fastmh.gwas.formats.vcf import VcfFile
from fastmh.gwas.formats.vcf_records import RecordParser
from fastmh.gwas.kernels.vcf import FIXED_FIELDS
from fastmh.gwas.selection import Selection
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Floats, Longs
from fastmh.notices import Notices

_BLOCK_BYTES = 16 << 20
_MOST_ALTS = 254
_PAST_PLOIDY, _PAST_VALUES = -2, 0x7F800002  # a BCF's padding of GT, and of floats
_WITHOUT = "{count} site(s) have no DS, HDS, GP or GT in FORMAT, so all their dosages are missing."
_CAUSES = {
    kernels.NOT_A_NUMBER: "is not made of numbers",
    kernels.WRONG_COUNT: "does not fit the site's alleles in a haploid or diploid sample",
    kernels.OUT_OF_RANGE: "is out of range: a dosage runs from 0 to the sample's ploidy",
    kernels.NOT_PROBABILITIES: "has a GP that is not probabilities adding up to 1",
}


def with_dosages(file: VcfFile | BcfFile) -> VcfFile | BcfFile:
    return (_DosageVcf if isinstance(file, VcfFile) else _DosageBcf)(file.files[0])


class _Line(NamedTuple):
    text: memoryview  # from the first sample
    place: Callable[[], str]
    keys: Longs
    alts: int
    allele: int


class _DosageParser(RecordParser):
    def blocks(
        self, texts: Iterable[bytes], lines_before: Callable[[], int | None], notices: Notices
    ) -> Iterator[Block]:
        sites: list[tuple[Any, ...]] = []
        lines: list[_Line] = []
        held, formats = 0, dict[str, Longs]()
        for number, (text, start, end) in enumerate(_lines(texts), 1):
            if end - start < 3 and not text[start:end].strip():
                continue
            fields, at = list[str](), start
            while len(fields) < FIXED_FIELDS and (tab := text.find(b"\t", at, end)) >= 0:
                fields.append(text[at:tab].decode(errors="replace"))
                at = tab + 1
            place = partial(self._place, lines_before, number, fields)
            if cause := _fault_of_site(fields, text.startswith(b"#", start)):
                raise InputError(f"{place()}: {cause}")
            chromosome, position, name, ref, alt, _, passed, info, keys = fields
            if keys not in formats:
                formats[keys] = _places_of(keys.split(":"))
            notices.add(_WITHOUT, int(formats[keys].max() < 0))
            for allele, own in enumerate(alts := alt.split(","), 1):
                sites.append((chromosome, int(position), name, own, ref, passed, info, allele))
                lines.append(
                    _Line(memoryview(text)[at:end], place, formats[keys], len(alts), allele)
                )
            held += end - start
            if held >= _BLOCK_BYTES or len(sites) >= self.most_variants:
                yield self._block(sites, lines, notices)
                sites, lines, held = [], [], 0
        if sites:
            yield self._block(sites, lines, notices)

    def _block(self, sites: list[tuple[Any, ...]], lines: list[_Line], notices: Notices) -> Block:
        variants = chosen_sites(sites, self.name, self.selection, notices)
        return Block(variants, _TextDosages(self.samples, lines))

    def _place(self, lines_before: Callable[[], int | None], number: int, fields: list[str]) -> str:
        line = "" if (before := lines_before()) is None else f", line {before + number:,}"
        return f"{self.name}{line} ({quote(':'.join(fields[:2]))})"


def _lines(texts: Iterable[bytes]) -> Iterator[tuple[bytes, int, int]]:
    for text in texts:
        start = 0
        while end := text.find(b"\n", start) + 1:
            yield text, start, end
            start = end


def _fault_of_site(fields: list[str], is_header: bool) -> str | None:
    if is_header:
        return "a header line follows the variants. Give joined files one by one."
    if len(fields) < FIXED_FIELDS:
        return f"this line has {len(fields) + 1} tab-separated field(s), and so no samples."
    position, alts = fields[1], fields[4].split(",")
    if not (position.isascii() and position.isdigit() and len(position) < 19) or not all(
        fields[:4] + alts
    ):
        return "POS must be a whole number, and CHROM, ID, REF and each ALT must be filled."
    return f"it has over {_MOST_ALTS} ALT alleles." if len(alts) > _MOST_ALTS else None


def _places_of(keys: list[str]) -> Longs:
    return np.array([kernels.KEYS.index(x) if x in kernels.KEYS else -1 for x in keys], np.int64)


@dataclass(frozen=True)
class _TextDosages(Dosages):
    samples: int
    lines: list[_Line]

    def read(self, rows: Longs) -> DosageRows:
        found = DosageRows.room(len(rows), self.samples, FINEST_UNIT)
        for i, row in enumerate(rows.tolist()):
            text, place, keys, alts, allele = self.lines[row]
            room = np.empty((4, (alts + 1) * (alts + 2) // 2)), np.empty(4, np.int64)
            raw = np.frombuffer(text, np.uint8)
            if (end := kernels.parse_dosages(raw, keys, alts, allele, room, found.values[i])) < 0:
                sample, fault = divmod(-end, kernels.FAULTS)
                fields = bytes(text).decode(errors="replace").rstrip("\r\n").split("\t")
                if len(fields) != self.samples:
                    raise InputError(
                        f"{place()}: this line has {len(fields):,} samples, but the header names "
                        f"{self.samples:,}."
                    )
                field = f"the field {quote(fields[sample])} of sample {sample + 1:,}"
                raise InputError(f"{place()}: {field} {_CAUSES[fault]}.")
            found.unstated[i] = end == kernels.PLOIDY_UNSTATED
        return found


class _DosageVcf(VcfFile):
    from_dosages, parser = True, _DosageParser


@dataclass(frozen=True)
class _HeldDosages(Dosages):
    samples: int
    held: DosageRows

    def read(self, rows: Longs) -> DosageRows:
        return DosageRows(*(x[rows] for x in self.held))  # type: ignore[arg-type]


class _DosageBcf(BcfFile):
    from_dosages = True

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        samples = len(self.sample_list)
        count = min(_BLOCK_BYTES // (4 * samples) + 1, most_variants)
        with self._reader() as reader:
            records = self._records(reader, selection, notices)
            rows = (row for record in records for row in self._dosages(record, notices))
            while some := list(itertools.islice(rows, count)):
                sites, values, unstated = zip(*some, strict=True)
                units = np.full(len(sites), FINEST_UNIT, np.int64)
                held = _HeldDosages(
                    samples, DosageRows(np.array(values), units, np.array(unstated))
                )
                block = Block(chosen_sites(sites, self.name, selection, notices), held)
                yield partial(decoded, block), 0.0

    def _dosages(self, record: Any, notices: Notices) -> Iterator[tuple[Any, Any, bool]]:
        place, alts = f"{self.name} ('{record.CHROM}:{record.start + 1}')", record.ALT or ["."]
        stored = {
            i: _values(record, key, place)
            for i, key in enumerate(kernels.KEYS)
            if key in record.FORMAT
        }
        notices.add(_WITHOUT, int(not stored))
        samples, width = len(self.sample_list), max([1, *(x.shape[1] for x, _ in stored.values())])
        fields, counts = np.empty((samples, 4, width)), np.zeros((samples, 4), np.int64)
        for i, (values, count) in stored.items():
            fields[:, i, : values.shape[1]], counts[:, i] = values, count
        for allele, alt in enumerate(alts, 1):
            out = np.empty(samples, np.int32)
            if (end := kernels.convert_dosages(fields, counts, len(alts), allele, out)) < 0:
                sample, fault = divmod(-end, kernels.FAULTS)
                raise InputError(f"{place}: the field of sample {sample + 1:,} {_CAUSES[fault]}.")
            site = record.CHROM, record.start + 1, record.ID or ".", alt, record.REF
            yield (*site, record.FILTER or ".", "", allele), out, end == kernels.PLOIDY_UNSTATED


def _values(record: Any, key: str, place: str) -> tuple[Floats, Longs]:
    """Each sample's, with NaN for a dot; and how many it has."""
    if key == "GT":
        alleles = record.genotype.array()[:, :-1]  # the last column is the phase
        return np.where(alleles < 0, np.nan, alleles), (alleles != _PAST_PLOIDY).sum(axis=1)
    values = record.format(key)
    if values is None or values.dtype != np.float32:
        raise InputError(f"{place}: the header must declare {key} with Type=Float.")
    counts = (values.view(np.uint32) != _PAST_VALUES).sum(axis=1)
    with np.errstate(invalid="ignore"):  # a BCF's dot is a signalling NaN
        return values.astype(np.float64), counts
