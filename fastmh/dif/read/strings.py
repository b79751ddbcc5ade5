"""Answers as one string for each person: in a column of a table, or in a fixed-width file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from fastmh.dif.scoring.key import Key
from fastmh.errors import InputError
from fastmh.io.files.decompress import utf8_blocks
from fastmh.io.files.input import InputFile
from fastmh.io.read.columnar import FrameTable
from fastmh.io.read.table import Chunk, ReadOptions, Table, quote
from fastmh.notices import Notices

Fields = dict[str, tuple[int, int | None]]  # the first and the last character of each, from 1

STRING_FIELD = "responses"
FIELDS_EXAMPLE = f"--fixed-width id=1-4,sex=5,{STRING_FIELD}=6-45"

_SAMPLE_ROWS = 1000


def parse_fields(given: str | Mapping[str, Any] | Sequence[str]) -> Fields:
    if isinstance(given, Mapping):
        spans = (x if isinstance(x, list | tuple) else [x] for x in given.values())
        given = [f"{name}={'-'.join(map(str, x))}" for name, x in zip(given, spans, strict=True)]
    fields: Fields = {}
    for part in ",".join([given] if isinstance(given, str) else given).split(","):
        found = re.fullmatch(r"\s*(.+?)\s*=\s*([1-9]\d{0,5})(-([1-9]\d{0,5})?)?\s*", part)
        if found is None or int(found[4] or found[2]) < int(found[2]) or found[1] in fields:
            raise InputError(
                f"--fixed-width: {quote(part)} is not a new field with its first and last "
                f"character. Write it like {FIELDS_EXAMPLE}."
            )
        first = int(found[2])
        fields[found[1]] = first, int(found[4]) if found[4] else None if found[3] else first
    return fields


def open_fixed_width(
    file: Any, fields: Fields, strings: str | None, options: ReadOptions, notices: Notices
) -> Table:
    """The field of `strings` keeps its blanks, and gets back those that an editor took off."""
    if not isinstance(file, InputFile):
        raise InputError("--fixed-width describes a text file, but the responses are a table.")
    text = b"".join(block for block, _ in utf8_blocks(file, options.encoding, 8 << 20, notices))
    lines = pl.Series(re.split(r"\r\n|\r|\n", text.decode().rstrip("\x1a")))
    numbers = (lines.str.strip_chars() != "").arg_true() + 1
    lines = lines.gather(numbers - 1)
    if lines.is_empty():
        raise InputError(f"{file.name} is empty.")
    if (tabbed := lines.str.contains("[\t\0]")).any():
        raise InputError(
            f"{file.name}, line {numbers[tabbed.arg_true()[0]]:,}: a tab or a zero byte has no "
            "fixed width. Is this a fixed-width file?"
        )
    longest = int(lines.str.strip_chars_end().str.len_chars().to_numpy().max())
    columns = []
    for name, (first, last) in fields.items():
        if max(first, last or 0) > longest and (name == strings or first > longest):
            raise InputError(
                f"--fixed-width: {quote(name)} reaches character {last or first:,}, but the "
                f"longest line of {file.name} has {longest:,}."
            )
        width = (last or longest) - first + 1
        cells = lines.str.slice(first - 1, width).alias(name)
        stripped = cells.str.strip_chars().replace("", None)
        columns.append(cells.str.pad_end(width) if name == strings else stripped)
    if (end := max(last or longest for _, last in fields.values())) < longest:
        notices.say(f"{file.name} has lines of {longest:,} characters, and {end:,} were read.")
    table = _Lines(pl.DataFrame(columns), file.name, options, file)
    table.row_numbers = numbers.to_list()
    return table


class _Lines(FrameTable):
    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        for chunk in super().read(labels, numbers, notices):
            yield Chunk(chunk.frame, chunk.table, "line", chunk.numbers, chunk.progress)


def first_rows(table: Table, columns: Sequence[str]) -> pl.DataFrame:
    chunk = next(iter(table.read(columns, [], Notices())), None) if columns else None
    return pl.DataFrame() if chunk is None else chunk.frame


def find_strings(table: Table, columns: Sequence[str], answers: int) -> str | None:
    """The one column whose strings are as long as a key, if the others cannot be its items."""
    texts = [
        name for name in columns if columns.count(name) == 1 and table.dtype(name) == pl.String
    ]
    if answers < 3 or len(columns) >= answers:
        return None
    fitting = [
        column.name
        for column in first_rows(table, texts).head(_SAMPLE_ROWS)
        if _usual_shape(column)[1] == answers
    ]
    return fitting[0] if len(fitting) == 1 else None


def _usual_shape(strings: pl.Series) -> tuple[str, int]:
    """What separates the answers, if anything, and how many most strings have."""
    some = [text for text in strings.drop_nulls().head(_SAMPLE_ROWS) if text.strip()]
    mark = next((x for x in ",;|" if 2 * sum(x in text for text in some) > len(some)), "")
    lengths = Counter(text.count(mark) + 1 if mark else len(text) for text in some)
    return mark, lengths.most_common(1)[0][0] if some else 0


class SplitTable(Table):
    """A table whose column of strings has become a column for each item."""

    def __init__(self, table: Table, column: str, key: Key) -> None:
        self._table, self._column = table, table.columns[table.position(column)]
        strings = first_rows(table, [self._column])
        if strings.is_empty():
            raise InputError(f"{table.name} has no rows of responses.")
        self._mark, count = _usual_shape(_as_strings(strings.to_series()))
        if not count or (key and len(key) != count):
            raise InputError(
                f"{table.name}: most strings in {quote(column)} have {count:,} answers"
                + (f", but the key has {len(key):,}." if key else ".")
            )
        others = [name for name in table.columns if name != self._column]
        numbered = [f"q{number}" for number in range(1, count + 1)]
        self.items = numbered if not isinstance(key, dict) or {*key} <= {*numbered} else list(key)
        if clash := [name for name in self.items if name in others]:
            raise InputError(
                f"{table.name} has a column {quote(clash[0])}, which is also the name of an answer "
                f"in {quote(column)}. Rename it, or give a key that names the items."
            )
        self.name, self.file, self.columns = table.name, table.file, [*others, *self.items]

    def dtype(self, column: str) -> pl.DataType:
        return pl.String() if column in self.items else self._table.dtype(column)

    def read(
        self, labels: Sequence[str], numbers: Sequence[str], notices: Notices
    ) -> Iterator[Chunk]:
        places = {name: place for place, name in enumerate(self.items)}
        own = [name for name in labels if name not in places]
        for chunk in self._table.read([*own, self._column], numbers, notices):
            strings, mark = _as_strings(chunk.frame[self._column]), self._mark
            parts = strings.str.split(mark) if mark else strings
            lengths = parts.list.len() if mark else strings.str.len_chars()
            uneven = (lengths != len(places)) & (strings.str.strip_chars() != "")
            if uneven.any():
                row = int(uneven.arg_true()[0])
                raise chunk.fault(
                    row,
                    self._column,
                    f"this string has {lengths[row]:,} answers, but most have {len(places):,}. "
                    "Spaces and zeros at its ends may have been lost: store it as quoted text, or "
                    "write a dot for each missing answer.",
                )
            whole = pl.first()
            answers = {
                name: whole.list.get(i, null_on_oob=True) if mark else whole.str.slice(i, 1)
                for name in labels
                if (i := places.get(name)) is not None
            }
            split = parts.to_frame().select(**answers)
            yield chunk.with_frame(chunk.frame.with_columns(split).select(*labels, *numbers))


def _as_strings(column: pl.Series) -> pl.Series:
    if not (column.dtype in (pl.String, pl.Categorical, pl.Enum) or column.dtype.is_integer()):
        raise InputError(f"{column.name!r} has type {column.dtype}, so it holds no answer strings.")
    return column.cast(pl.String)
