"""Cutting a plain or BGZF file into ranges of whole lines, which are read side by side.

A range holds the lines that follow the line feeds in it, so no line is lost or read twice.
"""

import contextlib
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

from fastmh.errors import InputError
from fastmh.io.files import bgzf
from fastmh.io.files.decompress import decompressed, marked_encoding, utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.notices import Notices

Text = bytes | bytearray
Extract = tuple[Text, bool]  # with whether it is in range


_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True)
class LineRange:
    file: InputFile
    blocked: bool
    start: int
    stop: int
    skip: int | None  # bytes of the first chunk that are header; None if it begins with a line

    def texts(self, least: int, longest: int) -> Generator[bytes, None, None]:
        """As `whole_lines` gives them."""
        with contextlib.closing(self._chunks(self.start, self.stop, least)) as chunks:
            own = chunks if self.skip is None else _after_line_feed(chunks, self.skip)
            yield from whole_lines(self.file.name, own, least, longest)
        self.file.require_unchanged()

    def lines_before(self) -> int:
        """This reads the file up to the range, so ask only to place a fault."""
        if self.skip is None:
            return 0
        lines = 1
        for chunk, before in self._chunks(0, self.start, 1 << 20):
            if not before:
                return lines + chunk.count(b"\n", 0, self.skip)
            lines += chunk.count(b"\n")
        return lines

    def _chunks(self, start: int, stop: int, size: int) -> Generator[Extract, None, None]:
        """The content from `start` to the file's end."""
        if self.blocked:
            for offset, content in bgzf.inflate_from(self.file, start, stop, size):
                yield content, offset < stop
            return
        with self.file.open() as raw:
            raw.seek(start)
            while chunk := raw.read(min(stop - start, size) if start < stop else 1 << 16):
                yield chunk, start < stop
                start += len(chunk)


@dataclass(frozen=True)
class HeldLines:
    """In place of a range, where the file had to be decompressed in order."""

    held: tuple[bytes, ...]
    before: int = 0
    start = 0

    def texts(self, least: int, longest: int) -> Generator[bytes, None, None]:
        yield from self.held

    def lines_before(self) -> int:
        return self.before


FileLines = LineRange | HeldLines


class LineFile:
    def __init__(self, file: InputFile, text_bytes: int, longest: int) -> None:
        """`text_bytes` is how much is parsed at once, and `longest` the limit for a line."""
        self.file, self._text_bytes, self._longest = file, text_bytes, longest
        self.blocked = bgzf.is_bgzf(file.head(bgzf.LONGEST_HEADER))
        if self.blocked:
            bgzf.require_end_mark(file)
        with decompressed(file) as (stream, _):
            start = stream.read(_SAMPLE_BYTES)
        self._wide = marked_encoding(start) not in (None, "utf-8-sig")
        self._ends_with_cr = b"\r" in start[:-2] and b"\n" not in start
        self.is_text = self._wide or b"\0" not in start
        seekable = self.blocked or start.startswith(file.head(18))
        self.divisible = seekable and not (self._wide or self._ends_with_cr)

    def cut(self, step: int, header_bytes: int = 0) -> Iterator[tuple[FileLines, float]]:
        """The lines after the header, each lot with the fraction of the file that it completes.

        `step` is in bytes: as they are stored if the file is divisible, and otherwise of text.
        """
        if self.divisible:
            first, skip = self._header_end(header_bytes) if header_bytes else (0, None)
            for start in range(first, self.file.size, step):
                stop = min(start + step, self.file.size)
                yield LineRange(self.file, self.blocked, start, stop, skip), stop / self.file.size
                skip = 0
            return
        held: list[bytes] = []
        before = 0
        for text, done in self.texts(min(self._text_bytes, step)):
            before += text.count(b"\n", 0, header_bytes)
            held += filter(None, [text[header_bytes:]])
            header_bytes = max(header_bytes - len(text), 0)
            if sum(map(len, held)) >= step:
                yield HeldLines(tuple(held), before), done
                held, before = [], before + sum(text.count(b"\n") for text in held)
        yield HeldLines(tuple(held), before), 1.0

    def texts(self, size: int) -> Generator[tuple[bytes, float], None, None]:
        """Whole lines of UTF-8, with the fraction of the file that is read."""
        done = 0.0

        def chunks() -> Iterator[Extract]:
            nonlocal done
            for chunk, done in self._chunks(size):  # noqa: B007
                yield chunk.replace(b"\r", b"\n") if self._ends_with_cr else chunk, True

        for text in whole_lines(self.file.name, chunks(), size, self._longest):
            yield text, done

    def _chunks(self, size: int) -> Iterator[tuple[bytes, float]]:
        if self._wide:
            yield from utf8_blocks(self.file, None, size, Notices())
            return
        with decompressed(self.file) as (stream, progress):
            while chunk := stream.read(size):
                yield chunk, progress()

    def _header_end(self, header_bytes: int) -> tuple[int, int]:
        """The offset of the chunk that holds the header's last byte, and its place there."""
        skip = header_bytes - 1
        if not self.blocked:
            return skip, 0
        for offset, content in bgzf.inflate_from(self.file, 0):
            if skip < len(content):
                return offset, skip
            skip -= len(content)
        raise InputError(f"{self.file.name} is cut off or damaged in its header.")


def whole_lines(name: str, chunks: Iterable[Extract], least: int, longest: int) -> Iterator[bytes]:
    """Texts of `least` bytes or so, up to the first line feed that is out of range.

    Each ends with a line feed, unless the file does not. A line over `longest` is refused.
    """
    held: list[Text | memoryview] = []
    size = 0
    for chunk, in_range in chunks:
        size += len(chunk)
        if in_range:
            cut = chunk.rfind(b"\n") + 1 if size >= least else 0
        else:
            cut = chunk.find(b"\n") + 1
        if cut:
            yield b"".join([*held, memoryview(chunk)[:cut]])
            if not in_range:
                return
            held, size = [memoryview(chunk)[cut:]], len(chunk) - cut
        elif size > least + longest:
            raise line_too_long(name, longest)
        else:
            held.append(chunk)
    if text := b"".join(held):
        yield text


def line_too_long(name: str, longest: int) -> InputError:
    return InputError(f"{name} has a line or header over the limit of {longest >> 20} MiB.")


def _after_line_feed(chunks: Iterator[Extract], skip: int) -> Iterator[Extract]:
    for chunk, in_range in chunks:
        if not in_range:
            return
        if cut := chunk.find(b"\n", skip) + 1:
            yield chunk[cut:], True
            yield from chunks
        skip = 0
