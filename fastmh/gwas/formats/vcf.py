"""VCF. Plain and BGZF files are cut into ranges of bytes, which are read side by side."""

import codecs
import contextlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

from fastmh.errors import InputError
from fastmh.gwas.formats.base import Block, GenotypeFile, Piece
from fastmh.gwas.formats.vcf_records import RecordParser
from fastmh.gwas.kernels.vcf import FIXED_FIELDS
from fastmh.gwas.samples.ids import SampleList
from fastmh.gwas.selection import Selection
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.io.files.line_ranges import LineFile, LineRange, line_too_long, whole_lines
from fastmh.notices import Notices

LONGEST_LINE = 256 << 20

_CACHED_BYTES = 1 << 20  # of text: it stays in the CPU's cache, and threads seldom wait for the GIL
_STREAMED_BYTES = 16 << 20
_FARTHEST_COUNTED = 256 << 20  # past this, a fault is placed by its variant alone


class VcfFile(GenotypeFile):
    def __init__(self, file: InputFile) -> None:
        self.name, self.files = file.name, [file]
        self._lines = LineFile.open(file)
        self.divisible = self._lines.divisible
        with decompressed(file) as (stream, _):
            names, self._header_bytes, self._header_lines = _read_header(file, stream)
        self.sample_list = SampleList.of_names(file.name, names)

    def pieces(
        self, selection: Selection, most_variants: int, notices: Notices
    ) -> Iterator[tuple[Piece, float]]:
        (file,) = self.files
        parser = RecordParser(self.name, len(self.sample_list), selection, most_variants)
        if not self.divisible:
            yield from self._streamed(parser)
            return
        step = range_bytes(len(self.sample_list), most_variants, self._lines.blocked)
        for lines in self._lines.ranges(step, self._header_bytes):
            yield Range(lines, parser), lines.stop / file.size

    def _streamed(self, parser: RecordParser) -> Iterator[tuple[Piece, float]]:
        """Other compression must be undone in order, but the parsing can still be shared."""
        with decompressed(self.files[0]) as (stream, progress):
            stream.seek(self._header_bytes)
            chunks = ((chunk, True) for chunk in iter(lambda: stream.read(_CACHED_BYTES), b""))
            lines = self._header_lines
            texts = whole_lines(self.name, chunks, _STREAMED_BYTES, LONGEST_LINE)
            for text in _ended(self.name, texts):
                yield Excerpt(text, lines, parser), progress()
                lines += text.count(b"\n")


def range_bytes(samples: int, most_variants: int, blocked: bool) -> int:
    """Many lines, since the one across each boundary is decompressed twice."""
    line = 4 * samples + 50
    text = min(line * most_variants, max(256 * line, 32 << 20))
    return max(text // 16 if blocked else text, 1 << 16)


@dataclass(frozen=True)
class Range:
    lines: LineRange
    parser: RecordParser

    def blocks(self, notices: Notices) -> Iterator[Block]:
        with contextlib.closing(self.lines.texts(_CACHED_BYTES, LONGEST_LINE)) as texts:
            ended = _ended(self.lines.file.name, texts)
            yield from self.parser.blocks(ended, self._lines_before, notices)

    def _lines_before(self) -> int | None:
        return None if self.lines.start > _FARTHEST_COUNTED else self.lines.lines_before()


@dataclass(frozen=True)
class Excerpt:
    text: bytes
    lines_before: int
    parser: RecordParser

    def blocks(self, notices: Notices) -> Iterator[Block]:
        return self.parser.blocks([self.text], lambda: self.lines_before, notices)


def _ended(name: str, texts: Iterable[bytes]) -> Iterator[bytes]:
    """The last line gets the line feed that it lacks, if its last call is surely whole."""
    for text in texts:
        if not text.endswith(b"\n"):
            # 0/1 cut to 0 would pass for a haploid call.
            if not re.fullmatch(rb"[^/|:]+[/|][^/|:]+|.*:.*", text[text.rfind(b"\t") + 1 :]):
                raise InputError(f"{name} is cut off: its last line has no end.")
            text += b"\n"
        yield text


def _read_header(file: InputFile, stream: IO[bytes]) -> tuple[list[str], int, int]:
    """The samples, and the header's size in bytes and in lines."""
    size = lines = 0
    while line := stream.readline(LONGEST_LINE):
        size, lines = size + len(line), lines + 1
        if size >= 2 * LONGEST_LINE or len(line) == LONGEST_LINE:
            raise line_too_long(file.name, LONGEST_LINE)
        text = line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
        if text.startswith(b"#CHROM") and line.endswith(b"\n"):
            fields = text.decode(errors="replace").split("\t")
            if fields[:5] != ["#CHROM", "POS", "ID", "REF", "ALT"]:
                raise InputError(
                    f"{file.name}, line {lines:,}: the header must begin with #CHROM, POS, ID, REF "
                    "and ALT, between tabs."
                )
            return fields[FIXED_FIELDS:], size, lines
        if text and not text.startswith(b"#"):
            raise InputError(f"{file.name}, line {lines:,}: a variant comes before #CHROM.")
    raise InputError(f"{file.name} is cut off in its header.")
