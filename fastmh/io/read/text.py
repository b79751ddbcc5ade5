"""Delimited text files, as people and programs save them."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.io.files.decompress import utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.io.read import text_kernels
from fastmh.io.read.dialect import SPACES, Dialect, parse_separator, sniff
from fastmh.io.read.numbers import NumberParser
from fastmh.io.read.table import Chunk, ReadOptions, Table
from fastmh.notices import Notices

LONGEST_LINE = 64 << 20
MOST_COLUMNS = 1_000_000

_BLOCK_BYTES = 8 << 20
_SAMPLE_BYTES = 64 << 10
_LEAST_PLAIN_BYTES = 64 << 10  # a small file is not worth a second kernel


class TextTable(Table):
    def __init__(self, file: InputFile, options: ReadOptions, expected: Sequence[str]) -> None:
        self.file: InputFile = file
        self.name, self._options = file.name, options
        self._dialect = self._sniff(expected)
        self.columns = self._dialect.columns

    def dtype(self, column: str) -> pl.DataType:
        return pl.String()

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
        reader = _BlockReader(self.name, self._dialect, names, set(numbers))
        parser = NumberParser(self._options.decimal, self._dialect.separator == ",")
        for chunk in reader.chunks(
            utf8_blocks(self.file, self._options.encoding, _BLOCK_BYTES, notices)
        ):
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


@dataclass
class _BlockReader:
    """Turns blocks of text into frames of the columns in `names`, which is keyed by position."""

    name: str
    dialect: Dialect
    names: dict[int, str]
    numbers: set[str]
    whole_numbers: bool = True  # until one is not; from then on they are left as text

    def chunks(self, blocks: Iterator[tuple[bytes, float]]) -> Iterator[Chunk]:
        skip, line, rest = self.dialect.data_offset, self.dialect.data_line, b""
        rowless = 0
        for block, progress in itertools.chain(blocks, [(None, 1.0)]):
            if block is None:
                block, rest = b"\n", rest.rstrip(b"\x1a")
            else:
                block, skip = block[skip:], max(skip - len(block), 0)
            cut = _after_last_line_end(block)
            if cut:
                # polars takes the leading line for a header, and so never for a compressed file.
                text = b"".join([b"-\n", rest, memoryview(block)[:cut]])
                frame, numbers, used, lines = self._parse_plain(text, line) or self._parse(
                    text, line
                )
                rest, line = text[used:] + block[cut:], line + lines
                rowless = 0 if frame.height else rowless + used
                if rowless > LONGEST_LINE:
                    raise InputError(
                        f"{self.name}, line {line:,}: over {LONGEST_LINE >> 20} MiB without a row."
                    )
                if frame.height:
                    yield Chunk(frame, self.name, "line", numbers, progress)
            else:
                rest += block
            if len(rest) > LONGEST_LINE:
                raise _line_too_long(f"{self.name}, line {line:,}")
        if rest.strip():
            raise InputError(f"{self.name}, line {line:,}: a quote is opened and never closed.")

    def _parse_plain(self, text: bytes, line: int) -> _Parsed | None:
        """Hand a block straight to polars, if it has no quotes, spaces or uneven rows."""
        width, separator = len(self.dialect.columns), self.dialect.separator
        if width < 2 or separator == SPACES or len(text) < _LEAST_PLAIN_BYTES:
            return None
        counts = np.empty(4, np.int64)
        text_kernels.count_marks(np.frombuffer(text, np.uint8, offset=1), ord(separator), counts)
        separators, rows, pairs, special = counts.tolist()
        if special != rows + pairs or separators != rows * (width - 1):
            return None
        # polars pads a short row. If none was, the count of separators leaves none too long.
        names = self.names | {width - 1: self.names.get(width - 1, "\0last")}
        try:
            frame = self._read_csv(text, width, names, separator, "\n")
        except pl.exceptions.PolarsError:
            return None
        if frame.height != rows or frame[names[width - 1]].has_nulls():
            return None
        return _Parsed(frame, range(line, line + rows), len(text), rows)

    def _parse(self, text: bytes, line: int) -> _Parsed:
        """The whole rows of any block."""
        columns = self.dialect.columns
        keep = np.zeros(len(columns), np.bool_)
        keep[list(self.names)] = True
        least = max(i for i, name in enumerate(columns) if name or keep[i]) + 1
        raw = np.frombuffer(text, np.uint8, offset=2)
        most_rows = int(np.count_nonzero(raw <= ord("\r")))
        out, lines = np.empty(2 + len(raw) + most_rows, np.uint8), np.empty(most_rows, np.int64)
        out[:2], state = (ord("-"), text_kernels.ROW_END), np.zeros(5, np.int64)
        separator = ord(self.dialect.separator)
        status = text_kernels.tidy_rows(raw, separator, keep, least, out[2:], lines, state)
        used, lines_used, written, rows, fields = state.tolist()
        if status != text_kernels.FINE:
            cause = {
                text_kernels.WRONG_WIDTH: f"this row has {fields:,} field{'s' * (fields != 1)}, "
                f"but the header has {len(columns):,}.",
                text_kernels.CONTROL_BYTE: "this row holds a control byte; the file is damaged.",
                text_kernels.AFTER_QUOTE: "text follows a closing quote. A quote inside a quoted "
                "field must be doubled.",
            }[status]
            raise InputError(f"{self.name}, line {line + lines_used:,}: {cause}")
        names = dict(enumerate(self.names.values()))
        ends = chr(text_kernels.FIELD_END), chr(text_kernels.ROW_END)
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
