"""Pools' counts from the AD field of a VCF, in which each sample is a pool."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from fastmh.errors import InputError
from fastmh.io.read.table import quote
from fastmh.notices import Notices
from fastmh.poolseq.dialects import Header
from fastmh.poolseq.kernels import vcf
from fastmh.poolseq.kernels.parsing import KINDS

_HEADER = re.compile(rb"^#CHROM\tPOS\tID\tREF\tALT\b.*", re.MULTILINE)
_REMEDY = "Call the pools with depths for each allele, as `bcftools mpileup -a AD` does."


def starts_a_vcf(line: bytes) -> bool:
    line = line.removeprefix(codecs.BOM_UTF8)
    return line.startswith(b"##fileformat=VCF") or _HEADER.match(line) is not None


def read_samples(name: str, lines: Iterable[bytes]) -> Header:
    for line in (line.removeprefix(codecs.BOM_UTF8) for line in lines):
        if _HEADER.match(line):
            if samples := _samples(line):
                return samples
            raise InputError(f"{name} is a VCF without samples, so it has no pools. {_REMEDY}")
        if line.strip() and not line.startswith(b"#"):
            break
    raise InputError(f"{name} is a VCF, but has no line #CHROM, with tabs, to name its pools.")


def _samples(line: bytes) -> Header:
    return tuple(line.decode(errors="replace").rstrip().split("\t")[vcf.FIXED_FIELDS :])


@dataclass(frozen=True)
class VcfRewriter:
    name: str
    samples: Header

    def as_sync(
        self, texts: Iterable[bytes], lines_before: Callable[[], int], notices: Notices
    ) -> Iterator[bytes]:
        """Line for line. `lines_before` is asked only to place a fault."""
        sizes = vcf.FIXED_FIELDS + 1, vcf.MOST_ALLELES, KINDS
        starts, kinds, counts = (np.zeros(size, np.int64) for size in sizes)
        state, out, lines = np.zeros(vcf.STATE_SIZE, np.int64), np.empty(0, np.uint8), 0

        def fault(line: int, cause: str) -> InputError:
            return InputError(f"{self.name}, line {lines_before() + lines + line + 1:,}: {cause}")

        for given in texts:
            text = given.removeprefix(codecs.BOM_UTF8)
            text = text if text.endswith(b"\n") else text + b"\n"
            for header in _HEADER.finditer(text) if b"#" in text else ():
                if _samples(header[0]) != self.samples:
                    cause = "this header is not the one that the file begins with."
                    raise fault(text.count(b"\n", 0, header.start()), cause)
            if len(out) < vcf.GROWTH * len(text):
                out = np.empty(2 * vcf.GROWTH * len(text), np.uint8)
            raw, scratch = np.frombuffer(text, np.uint8), (starts, kinds, counts)
            status = vcf.rewrite_as_sync(raw, len(self.samples), scratch, out, state)
            line = int(state[vcf.LINE])
            if status != vcf.FINE:
                raise fault(line, self._cause(status, text.split(b"\n")[line], state[vcf.POOL]))
            yield out[: state[vcf.WRITTEN]].tobytes()
            lines += line
        notices.add(
            "{count} record(s) were left out because they are not SNPs.", int(state[vcf.NOT_SNPS])
        )
        notices.add(
            "{count} SNP(s) fail a filter in the FILTER column, which is not applied. "
            "`bcftools view -f PASS,.` leaves them out.",
            int(state[vcf.FILTERED]),
        )

    def _cause(self, status: int, line: bytes, pool: int) -> str:
        fields = line.decode(errors="replace").rstrip("\r").split("\t")
        if status == vcf.WRONG_WIDTH:
            return (
                f"this record has {sum(map(bool, fields)):,} field(s) between tabs, but the header "
                f"has {vcf.FIXED_FIELDS + len(self.samples):,}."
            )
        keys = fields[vcf.FIXED_FIELDS - 1]
        if status == vcf.NO_DEPTHS:
            return f"FORMAT is {quote(keys)}, with no AD. {_REMEDY}"
        alternates = fields[4].count(",") + 1
        wanted = f"{alternates + 1} whole counts, for REF and each ALT"
        if "RD" in keys.split(":"):
            wanted = "a whole count for each ALT, as RD has that of REF"
        return (
            f"the pool {quote(self.samples[pool])} is {quote(fields[vcf.FIXED_FIELDS + pool])} "
            f"under {quote(keys)}. Its AD should be {wanted}."
        )
