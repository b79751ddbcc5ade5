"""Cutting a plain or BGZF file into ranges of whole lines, which are read side by side.

A range holds the lines that follow the line feeds in it, so no line is lost or read twice.
"""

import contextlib
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

from fastmh.errors import InputError
from fastmh.io.files import bgzf
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile

Text = bytes | bytearray
Extract = tuple[Text, bool]  # with whether it is in range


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
class LineFile:
    file: InputFile
    blocked: bool
    divisible: bool  # other compression must be undone in order

    @classmethod
    def open(cls, file: InputFile) -> "LineFile":
        start = file.head(18)
        if bgzf.is_bgzf(start):
            bgzf.require_end_mark(file)
            return cls(file, blocked=True, divisible=True)
        with decompressed(file) as (stream, _):
            return cls(file, blocked=False, divisible=stream.read(len(start)) == start)

    def ranges(self, step: int, header_bytes: int = 0) -> Iterator[LineRange]:
        """The lines after the header, cut every `step` bytes of the file as it is stored."""
        first, skip = self._header_end(header_bytes) if header_bytes else (0, None)
        for start in range(first, self.file.size, step):
            yield LineRange(self.file, self.blocked, start, min(start + step, self.file.size), skip)
            skip = 0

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
