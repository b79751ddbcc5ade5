"""Opening sync files, and cutting them into pieces that are read side by side."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from fastmh.errors import InputError
from fastmh.io.files.decompress import decompressed, marked_encoding, utf8_blocks
from fastmh.io.files.input import InputFile, PathLike, find_files
from fastmh.io.files.line_ranges import LineFile, LineRange, whole_lines
from fastmh.notices import Notices
from fastmh.poolseq import dialects
from fastmh.poolseq.dialects import SITE_COLUMNS, Header
from fastmh.poolseq.parser import Parser, SiteBlock, too_few_fields

SUFFIXES = (".sync", ".gsync")

PIECE_BYTES = 8 << 20  # of text
_BGZF_RATIO = 6
_CACHED_BYTES = 1 << 19  # text is parsed and sifted while it is still in the CPU's cache
_LONGEST_LINE = 16 << 20
_SAMPLE_BYTES = 1 << 16


class Piece(Protocol):
    """Consecutive lines of a file, which can be pickled and read apart from the others."""

    def blocks(self) -> Iterator[SiteBlock]: ...


@dataclass(frozen=True)
class Range:
    lines: LineRange
    parser: Parser

    def blocks(self) -> Iterator[SiteBlock]:
        with contextlib.closing(self.lines.texts(_CACHED_BYTES, _LONGEST_LINE)) as texts:
            yield from self.parser.blocks(texts, self.lines.lines_before)


@dataclass(frozen=True)
class Excerpt:
    texts: tuple[bytes, ...]
    lines_before: int
    parser: Parser

    def blocks(self) -> Iterator[SiteBlock]:
        return self.parser.blocks(self.texts, lambda: self.lines_before)


class SyncFile:
    def __init__(self, file: InputFile) -> None:
        self.file, self._lines = file, LineFile.open(file)
        with decompressed(file) as (stream, _):
            start = stream.read(_SAMPLE_BYTES)
        self._wide = marked_encoding(start) not in (None, "utf-8-sig")
        self._ends_with_cr = b"\r" in start[:-2] and b"\n" not in start
        if b"\0" in start and not self._wide:
            raise InputError(f"{file.name} is not text, so it is not a sync file.")
        self.divisible = self._lines.divisible and not (self._wide or self._ends_with_cr)
        self.parser = Parser(file.name, *self._read_layout())

    def pieces(self) -> Iterator[tuple[Piece, float]]:
        """In order, each with the fraction of the file that it completes."""
        if not self.divisible:
            yield from self._excerpts()
            return
        step = PIECE_BYTES // _BGZF_RATIO if self._lines.blocked else PIECE_BYTES
        for lines in self._lines.ranges(step):
            yield Range(lines, self.parser), lines.stop / self.file.size

    def _excerpts(self) -> Iterator[tuple[Piece, float]]:
        """The file is decompressed in order, but the parsing can still be shared."""
        held: list[bytes] = []
        lines = 0
        for text, done in self._texts(min(_CACHED_BYTES, PIECE_BYTES)):
            held.append(text)
            if sum(map(len, held)) >= PIECE_BYTES:
                yield Excerpt(tuple(held), lines, self.parser), done
                held, lines = [], lines + sum(text.count(b"\n") for text in held)
        yield Excerpt(tuple(held), lines, self.parser), 1.0

    def _texts(self, size: int) -> Generator[tuple[bytes, float], None, None]:
        """Whole lines of UTF-8, with the fraction of the file that is read."""
        done = 0.0

        def chunks() -> Iterator[tuple[bytes, bool]]:
            nonlocal done
            for chunk, done in self._chunks(size):  # noqa: B007
                yield chunk.replace(b"\r", b"\n") if self._ends_with_cr else chunk, True

        for text in whole_lines(self.file.name, chunks(), size, _LONGEST_LINE):
            yield text, done

    def _chunks(self, size: int) -> Iterator[tuple[bytes, float]]:
        if self._wide:
            yield from utf8_blocks(self.file, None, size, Notices())
            return
        with decompressed(self.file) as (stream, progress):
            while chunk := stream.read(size):
                yield chunk, progress()

    def _read_layout(self) -> tuple[int, Header | None]:
        """The number of pools and their names, from the lines up to the first site."""
        before: list[bytes] = []
        pools = None
        with contextlib.closing(self._texts(_SAMPLE_BYTES)) as texts:
            for line in (x for text, _ in texts for x in text.removesuffix(b"\n").split(b"\n")):
                if not dialects.is_remark(line) and dialects.header_of(line, None) is None:
                    if (pools := len(dialects.fields_of(line)) - SITE_COLUMNS) < 1:
                        cause = too_few_fields(pools + SITE_COLUMNS)
                        raise InputError(f"{self.file.name}, line {len(before) + 1:,}: {cause}")
                    # A fault in this line would otherwise be blamed on the options.
                    list(Parser(self.file.name, pools, None).blocks([line], lambda: len(before)))
                    break
                before.append(line)
        header = next(filter(None, (dialects.header_of(line, pools) for line in before)), None)
        if header is not None:
            return len(header), header
        if pools is None:
            raise InputError(f"{self.file.name} holds no sites.")
        return pools, None


def open_sync(source: PathLike | Iterable[PathLike]) -> list[SyncFile]:
    """Files that hold the same pools, such as one for each chromosome."""
    sources = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(sources, Iterable) or not (sources := list(sources)):
        raise InputError("Name a sync file, or a list of them.")
    if not all(isinstance(name, str | os.PathLike) for name in sources):
        raise InputError("Pools are read from sync files: give their paths.")
    files = [SyncFile(file) for file in find_files(sources, SUFFIXES)]
    first = next((file.parser for file in files if file.parser.header), files[0].parser)
    for other in (file.parser for file in files):
        if other.pools != first.pools:
            raise InputError(
                f"{other.name} has {other.pools:,} pools, but {first.name} has {first.pools:,}."
            )
        if other.header not in (None, first.header):
            raise InputError(
                f"The headers of {other.name} and {first.name} differ. Files of one scan must "
                "hold the same pools in the same order."
            )
    return files
