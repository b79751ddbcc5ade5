"""VCF. Plain and BGZF files are cut into ranges of bytes, which are read side by side."""

from __future__ import annotations

import codecs
import contextlib
import copy
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

from fastmh.engine.file_source import Reader
from fastmh.errors import InputError
from fastmh.gwas.formats.base import Block, GenotypeFile, kinds_of_genotypes
from fastmh.gwas.formats.header import Header
from fastmh.gwas.formats.tabix import indexed_spans
from fastmh.gwas.formats.vcf_records import RecordParser
from fastmh.gwas.kernels.vcf import FIXED_FIELDS
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.io.files.line_ranges import FileLines, HeldLines, LineFile, line_too_long
from fastmh.notices import Notices

LONGEST_LINE = 256 << 20

_CACHED_BYTES = 1 << 20  # of text: it stays in the CPU's cache, and threads seldom wait for the GIL
_STREAMED_BYTES = 16 << 20
_LONGEST_REMARK = 1 << 16
_FARTHEST_COUNTED = 256 << 20  # past this, a fault is placed by its variant alone


class VcfFile(GenotypeFile):
    parser = RecordParser

    def __init__(self, file: InputFile) -> None:
        self.name, self.files = file.name, [file]
        self._lines = LineFile(file, _CACHED_BYTES, LONGEST_LINE)
        self.divisible, self._keeps_cuts = self._lines.divisible, True
        with decompressed(file) as (stream, _):
            names, self._header_bytes, self.header = _read_header(file, stream)
        self.has_calls, self.has_dosages = kinds_of_genotypes(_formats(file, self._header_bytes))
        self.sample_list = SampleList.of_names(file.name, names)

    def readers(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Reader[Block], float]]:
        parser = self.parser(self.name, len(self.sample_list), selection, most_variants)
        step = range_bytes(len(self.sample_list), most_variants, self._lines.blocked)
        step = step if self.divisible else _STREAMED_BYTES
        indexable = self._lines.blocked and self.divisible
        spans = indexed_spans(self.files[0], selection, notices) if indexable else None
        for lines, done in self._lines.cut(step, self._header_bytes):
            if spans is None or any(a < lines.start + step and lines.start < b for a, b in spans):
                yield partial(_blocks, parser, lines), done
            elif self._keeps_cuts:
                yield partial(_blocks, parser, HeldLines(())), done

    def roomy(self) -> VcfFile:
        other = copy.copy(self)
        other._keeps_cuts = False
        return other


def range_bytes(samples: int, most_variants: int, blocked: bool) -> int:
    """Many lines, since the one across each boundary is decompressed twice."""
    line = 4 * samples + 50
    text = min(line * most_variants, max(256 * line, 32 << 20))
    return max(text // 16 if blocked else text, 1 << 16)


def _blocks(parser: RecordParser, lines: FileLines, notices: Notices) -> Iterator[Block]:
    def lines_before() -> int | None:
        return None if lines.start > _FARTHEST_COUNTED else lines.lines_before()

    with contextlib.closing(lines.texts(_CACHED_BYTES, LONGEST_LINE)) as texts:
        yield from parser.blocks(_ended(parser.name, texts), lines_before, notices)


def _ended(name: str, texts: Iterable[bytes]) -> Iterator[bytes]:
    """The last line gets the line feed that it lacks, if its last call is surely whole."""
    for text in texts:
        if not text.endswith(b"\n"):
            # 0/1 cut to 0 would pass for a haploid call.
            if not re.fullmatch(rb"[^/|:]+[/|][^/|:]+|.*:.*", text[text.rfind(b"\t") + 1 :]):
                raise InputError(f"{name} is cut off: its last line has no end.")
            text += b"\n"
        yield text


def _formats(file: InputFile, header_bytes: int) -> Iterator[list[str]]:
    # The scan will name a fault and its place.
    with contextlib.suppress(InputError), decompressed(file) as (stream, _):
        stream.read(header_bytes)
        while line := stream.readline(LONGEST_LINE):
            for keys in line.split(b"\t", FIXED_FIELDS)[FIXED_FIELDS - 1 : FIXED_FIELDS]:
                yield keys.decode(errors="replace").split(":")


def _read_header(file: InputFile, stream: IO[bytes]) -> tuple[list[str], int, Header]:
    """The samples, the header's size in bytes, and what it declares."""
    size = lines = 0
    remarks = []
    while line := stream.readline(LONGEST_LINE):
        size, lines = size + len(line), lines + 1
        if size >= 2 * LONGEST_LINE or len(line) == LONGEST_LINE:
            raise line_too_long(file.name, LONGEST_LINE)
        text = line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
        remarks.append(text[:_LONGEST_REMARK].decode(errors="replace"))
        if text.startswith(b"#CHROM") and line.endswith(b"\n"):
            fields = text.decode(errors="replace").split("\t")
            if fields[:5] != ["#CHROM", "POS", "ID", "REF", "ALT"]:
                raise InputError(
                    f"{file.name}, line {lines:,}: the header must begin with #CHROM, POS, ID, REF "
                    "and ALT, between tabs."
                )
            return fields[FIXED_FIELDS:], size, Header.parse("\n".join(remarks))
        if text and not text.startswith(b"#"):
            raise InputError(f"{file.name}, line {lines:,}: a variant comes before #CHROM.")
    raise InputError(f"{file.name} is cut off in its header.")
