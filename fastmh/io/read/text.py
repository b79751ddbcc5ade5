"""Delimited text files, as people and programs save them."""

import contextlib
import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.decompress import utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.io.kernels import tidying
from fastmh.io.read.dialect import Dialect, parse_separator, sniff
from fastmh.io.read.even_rows import parse_even_rows
from fastmh.io.read.numbers import NumberParser
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.kernels.arrays import SmallInts
from fastmh.kernels.threads import map_in_order
from fastmh.notices import Notices
from fastmh.words import counted

LONGEST_LINE = 64 << 20
MOST_COLUMNS = 1_000_000

_BLOCK_BYTES = 8 << 20
_SAMPLE_BYTES = 64 << 10
_HEAD_BYTES = 512 << 10
_LEAST_EVEN_BYTES = 1 << 20  # a small file is not worth more kernels, and pyarrow
_MOST_THREADS = 8  # one thread reads for all, and each holds a block


class TextTable(Table):
    def __init__(self, file: InputFile, options: ReadOptions, expected: Sequence[str]) -> None:
        self.file: InputFile = file
        self.name, self._options = file.name, options
        self._dialect = self._sniff(expected)
        self.columns = self._dialect.columns
        self._marked: Sequence[str] = ()
        self._only_head = False

    def dtype(self, column: str) -> pl.DataType:
        return pl.String()

    def head(self, rows: int) -> Table:
        table = copy.copy(self)
        table._only_head = True
        return table

    def marking_quotes(self, columns: Sequence[str]) -> Table:
        table = copy.copy(self)
        table._marked = columns
        return table

    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        wanted = [*labels, *numbers]
        names = dict(sorted(zip(self.positions(wanted), wanted, strict=True)))
        if self._dialect.has_row_names:
            notices.say(
                f"{self.name}: the rows have one field more than the header, so their first was "
                "taken for a row name, as R writes it."
            )
        reader = _BlockReader(self.name, self._dialect, names, set(numbers), set(self._marked))
        parser = NumberParser(self._options.decimal, self._dialect.separator == ",")
        size, threads = _BLOCK_BYTES, min(pl.thread_pool_size(), _MOST_THREADS)
        if self._only_head:
            size, threads = min(size, _HEAD_BYTES), 1
        blocks = utf8_blocks(self.file, self._options.encoding, size, notices)
        for chunk in reader.chunks(blocks, threads):
            chunk = chunk.with_frame(chunk.frame[wanted])
            if numbers and not reader.whole_numbers:
                chunk = parser.parse(chunk, list(numbers))
            yield chunk

    def _sniff(self, expected: Sequence[str]) -> Dialect:
        sample = b""
        blocks = utf8_blocks(self.file, self._options.encoding, _SAMPLE_BYTES, Notices())
        with contextlib.closing(blocks):
            pieces, size, lines = [], 0, 0
            for block, _ in blocks:
                if b"\0" in block:
                    raise InputError(
                        f"{self.name} holds zero bytes: it is not text, or is damaged."
                    )
                pieces.append(block)
                size, lines = size + len(block), lines + max(map(block.count, (b"\n", b"\r")))
                if size > LONGEST_LINE and not lines:
                    raise _line_too_long(f"{self.name}, line 1")
                if lines > 200 or size > LONGEST_LINE or (lines > 5 and size > 1 << 20):
                    sample = b"".join(pieces)
                    sample = sample[: _after_last_line_end(sample)]
                    break
            else:
                sample = b"".join(pieces).rstrip(b"\x1a")
        header_size = len(sample.split(b"\n", 1)[0].split(b"\r", 1)[0])
        if max(sample.count(mark, 0, header_size) for mark in b",;|\t") >= MOST_COLUMNS:
            raise InputError(f"{self.name}, line 1: more than {MOST_COLUMNS:,} columns.")
        dialect = sniff(sample.decode(), expected, parse_separator(self._options.separator))
        if dialect is None:
            raise InputError(f"{self.name} is empty.")
        return dialect


class _Parsed(NamedTuple):
    frame: pl.DataFrame
    line_numbers: Any
    bytes_used: int
    lines_used: int


class _Lines(NamedTuple):
    pieces: tuple[bytes | memoryview, ...]  # whole lines, end to end
    unfinished: int  # bytes of the line after them
    progress: float


@dataclass
class _BlockReader:
    """Turns blocks of text into frames of the columns in `names`, which is keyed by position."""

    name: str
    dialect: Dialect
    names: dict[int, str]
    numbers: set[str]
    marked: set[str]
    whole_numbers: bool = True  # until one is not; from then on they are left as text

    def chunks(self, blocks: Iterator[tuple[bytes, float]], threads: int) -> Iterator[Chunk]:
        """Blocks are parsed ahead, side by side, in the hope that no quote is open before them."""

        def ahead(lines: _Lines) -> tuple[_Lines, bool, pl.DataFrame | None]:
            whole = self.whole_numbers
            return lines, whole, self._parse_even(lines.pieces, whole)

        line, rest, rowless = self.dialect.data_line, b"", 0
        for lines, whole, frame in map_in_order(ahead, self._whole_lines(blocks), threads):
            if rest or whole != self.whole_numbers:
                frame = self._parse_even((rest, *lines.pieces), self.whole_numbers)
            if frame is not None:
                numbers = range(line, line + frame.height)
                line, rest, rowless = numbers.stop, b"", 0
            elif lines.pieces:
                # polars takes the leading line for a header, and so never for a compressed file.
                text = b"".join([b"-\n", rest, *lines.pieces])
                frame, numbers, used, taken = self._parse(text, line)
                rest, line = text[used:], line + taken
                rowless = 0 if frame.height else rowless + used
                if rowless > LONGEST_LINE:
                    raise InputError(
                        f"{self.name}, line {line:,}: over {LONGEST_LINE >> 20} MiB without a row."
                    )
            if frame is not None and frame.height:
                yield Chunk(frame, self.name, "line", numbers, lines.progress)
            if len(rest) + lines.unfinished > LONGEST_LINE:
                raise _line_too_long(f"{self.name}, line {line:,}")
        if rest.strip():
            raise InputError(f"{self.name}, line {line:,}: a quote is opened and never closed.")

    def _whole_lines(self, blocks: Iterator[tuple[bytes, float]]) -> Iterator[_Lines]:
        skip, rest = self.dialect.data_offset, b""
        for block, progress in blocks:
            start, skip = min(skip, len(block)), max(skip - len(block), 0)
            if (cut := _after_last_line_end(block)) > start:
                yield _Lines((rest, memoryview(block)[start:cut]), len(block) - cut, progress)
                rest = block[cut:]
            else:
                rest += block[start:]
                yield _Lines((), len(rest), progress)
        yield _Lines((rest.rstrip(b"\x1a"), b"\n"), 0, 1.0)

    def _roles(self, whole_numbers: bool) -> SmallInts:
        roles = np.full(len(self.dialect.columns), tidying.SKIPPED, np.int8)
        for place, name in self.names.items():
            label = tidying.MARKED if name in self.marked else tidying.LABEL
            roles[place] = tidying.WHOLE if whole_numbers and name in self.numbers else label
        return roles

    def _parse_even(
        self, pieces: Sequence[bytes | memoryview], whole_numbers: bool
    ) -> pl.DataFrame | None:
        separator, names = self.dialect.separator, list(self.names.values())
        if separator not in ",;|\t" or not pieces or sum(map(len, pieces)) < _LEAST_EVEN_BYTES:
            return None
        return parse_even_rows(pieces, separator, self._roles(whole_numbers), names)

    def _parse(self, text: bytes, line: int) -> _Parsed:
        """The whole rows of any block."""
        columns, roles = self.dialect.columns, self._roles(False)
        least = max(i for i, name in enumerate(columns) if name or roles[i]) + 1
        raw = np.frombuffer(text, np.uint8, offset=2)
        most_rows = int(np.count_nonzero(raw <= ord("\r")))
        out, lines = np.empty(2 + len(raw) + most_rows, np.uint8), np.empty(most_rows, np.int64)
        out[:2], state = (ord("-"), tidying.ROW_END), np.zeros(5, np.int64)
        separator = ord(self.dialect.separator)
        status = tidying.tidy_rows(raw, separator, roles, least, out[2:], lines, state)
        used, lines_used, written, rows, fields = state.tolist()
        if status != tidying.FINE:
            cause = {
                tidying.WRONG_WIDTH: f"this row has {counted(fields, 'field')}"
                f", but the header has {len(columns):,}.",
                tidying.CONTROL_BYTE: "this row holds a control byte; the file is damaged.",
                tidying.AFTER_QUOTE: "text follows a closing quote. A quote inside a quoted "
                "field must be doubled.",
            }[status]
            raise InputError(f"{self.name}, line {line + lines_used:,}: {cause}")
        names = dict(enumerate(self.names.values()))
        ends = chr(tidying.FIELD_END), chr(tidying.ROW_END)
        frame = self._read_csv(out[: 2 + written].tobytes(), len(names) + 1, names, *ends)
        return _Parsed(frame, line + lines[:rows], 2 + used, lines_used)

    def _read_csv(
        self, text: bytes, width: int, names: dict[int, str], separator: str, line_end: str
    ) -> pl.DataFrame:
        whole = {i for i, name in names.items() if self.whole_numbers and name in self.numbers}
        try:
            frame = pl.read_csv(
                text,
                has_header=False,
                skip_rows=1,
                schema={f"column_{i}": pl.Int64 if i in whole else pl.String for i in range(width)},
                columns=[f"column_{i}" for i in names],
                separator=separator,
                eol_char=line_end,
                quote_char=None,
                raise_if_empty=False,
            )
        except pl.exceptions.ComputeError:
            if not whole:
                raise
            self.whole_numbers = False
            return self._read_csv(text, width, names, separator, line_end)
        frame.columns = list(names.values())
        return frame


def _after_last_line_end(block: bytes) -> int:
    """A carriage return at the very end does not count: its line feed may be still to come."""
    return block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1


def _line_too_long(place: str) -> InputError:
    return InputError(
        f"{place}: this row is longer than the limit of {LONGEST_LINE >> 20} MiB, "
        "or opens a quote that is never closed."
    )
