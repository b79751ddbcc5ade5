"""Telling from the start of a text file how it is separated and where its header is."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastmh.errors import InputError
from fastmh.io.read.table import fold_name

SPACES = " "  # stands for any run of spaces and tabs
_CANDIDATES = ("\t", ",", ";", "|", SPACES)
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": SPACES}
_RECORDS = 1000
_LINE_END = re.compile(r"\r\n|\r|\n")


@dataclass(frozen=True)
class Dialect:
    separator: str
    columns: list[str]
    data_offset: int  # in bytes of UTF-8
    data_line: int
    has_row_names: bool = False


class _Record(NamedTuple):
    fields: list[str]
    start: int
    end: int

    @property
    def filled(self) -> int:
        return sum(map(bool, self.fields))

    @property
    def is_comment(self) -> bool:
        return self.fields[0].startswith("#")


def parse_separator(name: str | None) -> str | None:
    separator = _NAMED.get(name or "", name)
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(f"The separator must be one character, 'tab' or 'space', not {name!r}.")
    return separator


def sniff(sample: str, expected: Sequence[str], separator: str | None) -> Dialect | None:
    """The reading that finds the most `expected` names and the evenest rows, if there are any."""
    start = 0
    if declared := re.match(r'(?i)"?sep=([ -~\t])"?[,;\t]*(\r\n|\r|\n)', sample):
        start, separator = declared.end(), separator or declared[1]
    wanted = {fold_name(name) for name in expected}
    best: tuple[tuple[float, ...], str, list[_Record]] | None = None
    for candidate in (
        [separator] if separator else [c for c in _CANDIDATES if c in sample or c == ","]
    ):
        records = list(itertools.islice(_records(sample, start, candidate), _RECORDS))
        if records:
            records = records[_header_index(records, wanted) :]
            score = _score(records, wanted)
            if best is None or (score > best[0] and not _tabs_suffice(*best[1:], records)):
                best = score, candidate, records
    if best is None:
        return None
    _, separator, (header, *rows) = best
    has_row_names = _has_row_names(sample, header, rows)
    names = _names(header, rows, separator)
    before = sample[: header.end]
    return Dialect(
        separator,
        ["", *names] if has_row_names else names,
        len(before.encode()),
        len(_LINE_END.findall(before)) + 1,
        has_row_names,
    )


def _tabs_suffice(separator: str, by_tabs: list[_Record], rival: list[_Record]) -> bool:
    """Splitting at spaces too may even out a short row, but only by cutting a label in two."""
    same_header = by_tabs[0].fields == rival[0].fields
    return separator == "\t" and same_header and any(len(row.fields) > 1 for row in by_tabs[1:])


def _records(text: str, position: int, separator: str) -> Iterator[_Record]:
    """Rows that hold anything, split as the kernel splits them."""
    if separator == SPACES:
        blank, stop, between = "[ \t]", " \t", "(?<=[ \t])(?=[^\r\n])"
    else:
        blank = " " if separator == "\t" else "[ \t]"
        stop = between = re.escape(separator)
    field = re.compile(
        f'{blank}*+(?:"((?:[^"]++|"")*+)"{blank}*+(?:({between})|\r\n|\r|\n|\\Z)'
        f"|([^{stop}\r\n]*+){blank}*+(?:({between})|\r\n|\r|\n|\\Z))"
    )
    while position < len(text):
        start, fields, more = position, [], True
        while more and (match := field.match(text, position)):
            quoted, after_quoted, bare, after_bare = match.groups()
            fields.append(bare.strip(" \t") if quoted is None else quoted.replace('""', '"'))
            position, more = match.end(), after_quoted is not None or after_bare is not None
        if any(fields):
            yield _Record(fields, start, position)


def find_header(rows: list[list[str]], expected: Sequence[str]) -> int:
    """Which of the first rows of a sheet names the columns."""
    records = [_Record(row, 0, 0) for row in rows]
    return _header_index(records, {fold_name(name) for name in expected})


def _found(record: _Record, wanted: set[str]) -> int:
    return len(wanted.intersection(map(fold_name, record.fields)))


def _header_index(records: list[_Record], wanted: set[str]) -> int:
    width = Counter(len(r.fields) for r in reversed(records)).most_common(1)[0][0]
    usual = Counter(r.filled for r in reversed(records)).most_common(1)[0][0]

    def fitness(index: int) -> tuple[int, bool, bool]:
        record = records[index]
        wide = len(record.fields) >= width - 1 and record.filled >= min(usual, max(usual / 2, 2))
        remark = record.is_comment and not re.match(r"#\w", record.fields[0])
        # One name in a title or among the values is not enough to make a header of it.
        found = _found(record, wanted) if wide else 0
        return found if 2 * found >= len(wanted) else 0, wide and not remark, wide

    return max(range(len(records)), key=fitness)


def _score(records: list[_Record], wanted: set[str]) -> tuple[float, ...]:
    width = len(records[0].fields)
    rows = [record for record in records[1:] if not record.is_comment]
    even = sum(len(row.fields) - width in (0, 1) for row in rows) / len(rows) if rows else 1
    return _found(records[0], wanted), width > 1, round(even, 1)


def _names(header: _Record, rows: list[_Record], separator: str) -> list[str]:
    names = [name.strip() for name in header.fields]
    if separator == SPACES and names[0] == "#" and rows and len(rows[0].fields) < len(names):
        return names[1:]
    return names


def _has_row_names(text: str, header: _Record, rows: list[_Record]) -> bool:
    """R's write.table puts a name before each row, and nothing above the names."""
    if not rows or any(len(row.fields) != len(header.fields) + 1 for row in rows):
        return False
    names = [row.fields[0] for row in rows]
    if len(set(names)) < len(names) or not any(row.fields[-1] for row in rows):
        return False
    counted = names in ([str(i + first) for i in range(len(names))] for first in (0, 1))
    quoted = all(text[record.start] == '"' for record in (header, *rows))
    return (counted and len(names) > 1) or (quoted and all(name.isdigit() for name in names))
