"""PLINK's text files: rows of words, mostly without a header. Every word stays text."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.kernels.fields import split_fields
from fastmh.io.files.decompress import utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.io.read.text import LONGEST_LINE
from fastmh.kernels.arrays import Bytes, Ints, Longs
from fastmh.notices import Notices
from fastmh.words import counted

_BLOCK_BYTES = 1 << 20
_ALL = 1 << 62


@dataclass(frozen=True)
class Lines:
    """Some lines of a file, without the blank ones."""

    name: str
    text: Bytes  # the fields that were kept, between tabs
    widths: Ints  # how many fields each line had
    numbers: Longs

    def __len__(self) -> int:
        return len(self.widths)

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.name}, line {self.numbers[row]:,}: {cause}")

    def first(self) -> list[str]:
        return self.text.tobytes().partition(b"\n")[0].decode().split("\t")

    def after(self, rows: int) -> Lines:
        ends = np.append(0, np.flatnonzero(self.text == ord("\n")) + 1)
        return Lines(self.name, self.text[ends[rows] :], self.widths[rows:], self.numbers[rows:])

    def require_width(self, least: int, most: float, layout: str) -> None:
        wrong = (self.widths < least) | (self.widths > most)
        if wrong.any():
            row = int(wrong.argmax())
            found = counted(self.widths[row], "field")
            raise self.fault(row, f"this line has {found}, but needs {layout}.")

    def frame(self, columns: list[str]) -> pl.DataFrame:
        """The first fields under these names; null where a line is too short."""
        header = "\t".join(f"c{i}" for i in range(len(columns))).encode()
        frame = pl.read_csv(
            b"\n".join([header, self.text.data]),
            separator="\t",
            quote_char=None,
            schema={f"c{i}": pl.String for i in range(len(columns))},
            truncate_ragged_lines=True,
        )
        frame.columns = columns
        return frame


def stream_lines(file: InputFile, notices: Notices, keep: int = _ALL) -> Iterator[Lines]:
    line, rest = 1, b""
    for block, _ in utf8_blocks(file, None, _BLOCK_BYTES, notices):
        if b"\n" not in block:  # but for one that may have its line feed in the next block
            block = block[:-1].replace(b"\r", b"\n") + block[-1:]
        text = rest + block
        cut = text.rfind(b"\n") + 1
        rest, count = text[cut:], int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
        if lines := _split(file, text[:cut], count, line, keep):
            yield lines
        line += count
        if len(rest) > LONGEST_LINE:
            raise InputError(
                f"{file.name}, line {line:,}: this line is longer than the limit of "
                f"{LONGEST_LINE >> 20} MiB."
            )
    if rest and (lines := _split(file, rest.rstrip(b"\x1a") + b"\n", 1, line, keep)):
        yield lines


def read_lines(file: InputFile, notices: Notices, keep: int = _ALL) -> Lines:
    parts = list(stream_lines(file, notices, keep))
    if not parts:
        raise InputError(f"{file.name} is empty.")
    return Lines(
        file.name,
        np.concatenate([part.text for part in parts]),
        np.concatenate([part.widths for part in parts]),
        np.concatenate([part.numbers for part in parts]),
    )


def _split(file: InputFile, text: bytes, count: int, first_line: int, keep: int) -> Lines:
    out, widths = np.empty(len(text), np.uint8), np.empty(count, np.int32)
    written = split_fields(np.frombuffer(text, np.uint8), keep, out, widths)
    filled = np.flatnonzero(widths)
    lines = Lines(file.name, out[:written], widths[filled], filled + first_line)
    if (damaged := lines.widths < 0).any():
        raise lines.fault(int(damaged.argmax()), "this line holds a control byte, so is not text.")
    return lines
