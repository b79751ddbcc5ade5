"""From lines of a VCF to blocks of variants, or to the words for what is wrong with one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.counting.calls import PackedCalls, row_bytes
from fastmh.gwas.counting.scratch import scratch
from fastmh.gwas.formats.base import HALF_CALLS, WITHOUT_GT, Block, lacks_genotypes, no_calls
from fastmh.gwas.kernels import vcf
from fastmh.gwas.kernels.counting import LINE, TILE
from fastmh.gwas.selection import VARIANT_COLUMNS, Selection
from fastmh.io.read.table import quote
from fastmh.kernels.arrays import Bytes
from fastmh.notices import Notices

_SITE_COLUMNS = ("chromosome", "position", "id", "other_allele", "effect_allele")
_SITE_SCHEMA = {name: VARIANT_COLUMNS[name] for name in _SITE_COLUMNS}
_FIELD_SCHEMA = dict.fromkeys(["filter", "info", "allele"], pl.String())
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
        selection, size = self.selection, row_bytes(self.samples)
        rows = min(max(_BLOCK_BYTES // (TILE * size), 1) * TILE, self.most_variants)
        calls, out = self._room(rows, rows * (1024 if selection.needs_fields else 64))
        starts, state = np.empty(vcf.FIXED_FIELDS + 1, np.int64), np.zeros(vcf.STATE_SIZE, np.int64)
        settings = selection.sites_only, selection.needs_fields, selection.quality.limits

        def block() -> Block:
            _, seen, haploid, sites = out
            seen = seen[: state[vcf.ROWS]] * (not selection.sites_only)
            variants = self._variants(sites[: state[vcf.WRITTEN]].data, seen, notices)
            state[vcf.ROWS] = state[vcf.WRITTEN] = 0
            having = seen & vcf.HAPLOID_SEEN > 0
            return Block(variants, PackedCalls(self.samples, calls, (having, haploid)))

        for text in texts:
            raw, state[vcf.AT] = np.frombuffer(text, np.uint8), 0
            while end := vcf.parse_records(raw, self.samples, settings, out, starts, state):
                if end == vcf.FULL and state[vcf.ROWS]:
                    yield block()
                    continue
                needed, site_bytes = state[vcf.ROWS_NEEDED], state[vcf.BYTES_NEEDED]
                if end == vcf.FULL and needed * size + site_bytes <= _LARGEST_RECORD:
                    calls, out = self._room(max(needed, rows), max(site_bytes, len(out[3])))
                    continue
                line = text[state[vcf.AT] : text.index(b"\n", state[vcf.AT])]
                if end == vcf.NO_GT and self._is_uncalled(line):
                    notices.add(WITHOUT_GT)
                    state[vcf.UNCALLED] = 1
                    continue
                before = lines_before()
                number = None if before is None else before + int(state[vcf.LINES]) + 1
                raise self._fault(end, line, number, int(state[vcf.SAMPLE]))
        if state[vcf.ROWS]:
            yield block()
        notices.add(HALF_CALLS, int(state[vcf.HALF_CALLS]))
        if not selection.sites_only:
            removed, lacking = state[vcf.REMOVED :].reshape(2, -1).tolist()
            selection.quality.account_for(removed, lacking, notices)

    def _room(self, rows: int, site_bytes: int) -> tuple[Bytes, vcf.Records]:
        """The calls with their spare bytes, and all that the parser fills."""
        calls = scratch("calls", (rows * row_bytes(self.samples) + LINE,))
        haploid = scratch("haploid", (rows, -(-self.samples // 8)))
        sites = scratch("sites", (site_bytes,))
        return calls, (calls[:-LINE], np.zeros(rows, np.uint8), haploid, sites)

    def _is_uncalled(self, line: bytes) -> bool:
        keys = line.split(b"\t", vcf.FIXED_FIELDS)[vcf.FIXED_FIELDS - 1].decode(errors="replace")
        whole = line.count(b"\t") == vcf.FIXED_FIELDS - 1 + self.samples
        return whole and lacks_genotypes(keys.split(":"))

    def _variants(self, sites: memoryview, seen: Bytes, notices: Notices) -> pl.DataFrame:
        schema = _SITE_SCHEMA | (_FIELD_SCHEMA if self.selection.needs_fields else {})
        listed = pl.read_csv(
            b"\n".join(["\t".join(schema).encode(), sites]),
            separator="\t",
            quote_char=None,
            schema=schema,
            encoding="utf8-lossy",
        )
        listed = listed[[*VARIANT_COLUMNS, *list(schema)[len(_SITE_SCHEMA) :]]]
        listed = listed.with_columns(row=np.arange(listed.height), haploid=seen == vcf.HAPLOID_SEEN)
        if self.selection.needs_fields:
            listed = listed.with_columns(pl.col("allele").str.len_bytes().cast(pl.Int64))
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
