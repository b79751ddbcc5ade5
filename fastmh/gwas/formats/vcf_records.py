"""From lines of a VCF to blocks of variants, or to the words for what is wrong with one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.counting.calls import PackedCalls, row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.formats.base import HALF_CALLS, Block, no_calls
from fastmh.gwas.kernels import vcf
from fastmh.gwas.kernels.counting import LINE, TILE
from fastmh.gwas.selection import VARIANT_COLUMNS, Selection
from fastmh.io.read.table import quote
from fastmh.notices import Notices

_SITE_COLUMNS = ("chromosome", "position", "id", "other_allele", "effect_allele")
_SITE_SCHEMA = {name: VARIANT_COLUMNS[name] for name in _SITE_COLUMNS}
_BLOCK_BYTES = 8 << 20
_LARGEST_RECORD = 512 << 20


@dataclass(frozen=True)
class RecordParser:
    name: str
    samples: int
    selection: Selection
    most_variants: int

    def blocks(
        self, texts: Iterable[bytes], lines_before: Callable[[], int | None], notices: Notices
    ) -> Iterator[Block]:
        """`texts` hold whole lines. `lines_before` is asked only to place a fault."""
        size = row_bytes(self.samples)
        rows = min(max(_BLOCK_BYTES // (TILE * size), 1) * TILE, self.most_variants)
        calls, sites = scratch("calls", (rows * size + LINE,)), scratch("sites", (64 * rows,))
        starts, state = np.empty(vcf.FIXED_FIELDS + 1, np.int64), np.zeros(vcf.STATE_SIZE, np.int64)

        def block() -> Block:
            variants = self._variants(sites[: state[vcf.WRITTEN]].data, notices)
            state[vcf.ROWS] = state[vcf.WRITTEN] = 0
            return Block(variants, PackedCalls(self.samples, calls))

        for text in texts:
            raw, state[vcf.AT] = np.frombuffer(text, np.uint8), 0
            while end := vcf.parse_records(raw, self.samples, calls[:-LINE], sites, starts, state):
                if end == vcf.FULL and state[vcf.ROWS]:
                    yield block()
                    continue
                call_bytes, site_bytes = state[vcf.ROWS_NEEDED] * size, state[vcf.BYTES_NEEDED]
                if end != vcf.FULL or call_bytes + site_bytes > _LARGEST_RECORD:
                    line = text[state[vcf.AT] : text.index(b"\n", state[vcf.AT])]
                    before = lines_before()
                    number = None if before is None else before + int(state[vcf.LINES]) + 1
                    raise self._fault(end, line, number, int(state[vcf.SAMPLE]))
                calls = scratch("calls", (max(call_bytes + LINE, len(calls)),))
                sites = scratch("sites", (max(site_bytes, len(sites)),))
        if state[vcf.ROWS]:
            yield block()
        notices.add(HALF_CALLS, int(state[vcf.HALF_CALLS]))

    def _variants(self, sites: memoryview, notices: Notices) -> pl.DataFrame:
        listed = pl.read_csv(
            b"\n".join(["\t".join(_SITE_COLUMNS).encode(), sites]),
            separator="\t",
            quote_char=None,
            schema=_SITE_SCHEMA,
            encoding="utf8-lossy",
        )
        listed = listed[VARIANT_COLUMNS.names()].with_columns(row=np.arange(listed.height))
        return self.selection.apply(listed, self.name, notices)

    def _fault(self, end: int, line: bytes, number: int | None, sample: int) -> InputError:
        fields = line.decode(errors="replace").removesuffix("\r").split("\t")
        place = self.name if number is None else f"{self.name}, line {number:,}"
        place += f" ({quote(':'.join(fields[:2]))})"
        found = len(fields) - vcf.FIXED_FIELDS
        if line.startswith(b"#"):
            cause = "a header line follows the variants. Give joined files one by one."
        elif found < 0:
            cause = f"this line has {len(fields)} tab-separated field(s), and so no samples."
        elif found != self.samples:
            cause = f"this line has {found:,} samples, but the header names {self.samples:,}."
        elif end == vcf.NO_GT:
            return no_calls(place, fields[vcf.FIXED_FIELDS - 1].split(":"))
        elif end == vcf.BAD_SITE:
            cause = "POS must be a whole number, and CHROM, ID, REF and each ALT must be filled."
        elif end == vcf.FULL:
            cause = f"its ALT alleles take more than the limit of {_LARGEST_RECORD >> 20} MiB."
        else:
            why = {
                vcf.UNKNOWN_ALLELE: "names an allele that ALT does not list",
                vcf.POLYPLOID: "is polyploid; only haploid and diploid calls can be counted",
            }.get(end, "is not a genotype")
            call = fields[vcf.FIXED_FIELDS + sample].partition(":")[0]
            cause = f"the call {quote(call)} of sample {sample + 1:,} {why}."
        return InputError(f"{place}: {cause}")
