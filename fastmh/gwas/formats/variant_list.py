"""The .bim or .pvar that lists the variants of a .bed or .pgen, read as a stream."""

import codecs
import itertools
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from fastmh.errors import InputError
from fastmh.gwas.formats.header import Header
from fastmh.gwas.formats.plink_text import Lines, stream_lines
from fastmh.gwas.kernels.counting import TILE
from fastmh.gwas.selection import VARIANT_COLUMNS
from fastmh.io.files.decompress import decompressed
from fastmh.io.files.input import InputFile
from fastmh.io.read.table import quote
from fastmh.notices import Notices

_BIM = ["chromosome", "id", "distance", "position", "effect_allele", "other_allele"]
_PVAR = dict(zip(["#CHROM", "POS", "ID", "ALT", "REF"], VARIANT_COLUMNS, strict=True))
_FIELDS = {"FILTER": "filter", "INFO": "info"}
_MOST_FIELDS = 32  # a .pvar may order them freely, and may be a VCF with its samples
_PARTITION_BYTES = 64 << 20


def count_variants(file: InputFile) -> int:
    return sum(len(lines) for lines, _ in _records(file, Notices(), _PVAR))


def read_header(file: InputFile) -> Header:
    with decompressed(file) as (stream, _):
        lines = iter(lambda: stream.readline(_PARTITION_BYTES).removeprefix(codecs.BOM_UTF8), b"")
        remarks = list(itertools.takewhile(lambda line: line.startswith(b"#"), lines))
    header = Header.parse(b"".join(remarks).decode(errors="replace"))
    return replace(header, columns=header.columns - {"FORMAT"})


def read_variants(
    file: InputFile, notices: Notices, with_fields: bool = False
) -> Iterator[pl.DataFrame]:
    """Frames of `VARIANT_COLUMNS`, with each variant's `row` in the file."""
    first = 0
    for lines, columns in _records(file, notices, _PVAR | (_FIELDS if with_fields else {})):
        text = lines.frame(columns)
        position = text["position"].cast(pl.Int64, strict=False)
        if position.has_nulls():
            position = _whole_numbers(text["position"], lines)
        rows = pl.int_range(first, first + text.height, eager=True)
        kept = [*VARIANT_COLUMNS, *(name for name in _FIELDS.values() if name in text)]
        yield text[kept].with_columns(position=position, row=rows)
        first += text.height


def in_partitions(variants: pl.DataFrame, row_bytes: int, most: int) -> Iterator[pl.DataFrame]:
    tiles = max(_PARTITION_BYTES // (TILE * row_bytes), 1)
    return variants.iter_slices(min(tiles * TILE, most))


def _whole_numbers(text: pl.Series, lines: Lines) -> pl.Series:
    """R writes 100000 as 1e+05."""
    number = text.cast(pl.Float64, strict=False)
    whole = number.cast(pl.Int64, strict=False)
    if (bad := (whole != number).fill_null(True)).any():
        row = int(bad.arg_true()[0])
        raise lines.fault(row, f"the position {quote(text[row])} is not a whole number.")
    return whole


def _records(
    file: InputFile, notices: Notices, names: dict[str, str]
) -> Iterator[tuple[Lines, list[str]]]:
    columns: list[str] = []
    has_header = empty = True
    for lines in stream_lines(file, notices, _MOST_FIELDS):
        if not columns:
            if lines.text[0] == ord("#"):
                first = lines.frame(["first"])["first"]
                remarks = first.str.starts_with("#") & (first != "#CHROM")
                lines = lines.after(len(lines) if remarks.all() else int(remarks.arg_min() or 0))
            if not len(lines):
                continue
            columns = lines.first()
            if has_header := columns[0] == "#CHROM":
                columns, lines = _pvar_columns(lines, names), lines.after(1)
            else:
                columns = [name for name in _BIM if len(columns) != 5 or name != "distance"]
        if has_header:
            lines.require_width(len(columns), float("inf"), "those that the header names")
        else:
            lines.require_width(len(columns), len(columns), f"{len(columns)}: {', '.join(columns)}")
        if len(lines):
            empty = False
            yield lines, columns
    if empty:
        raise InputError(f"{file.name} lists no variants.")


def _pvar_columns(lines: Lines, names: dict[str, str]) -> list[str]:
    header = lines.first()
    if any(header.count(name) != 1 for name in _PVAR):
        raise lines.fault(0, f"the header must name each of {', '.join(_PVAR)} once.")
    used = header[: max(header.index(name) for name in names if name in header) + 1]
    return [names.get(name, f"unused_{i}") for i, name in enumerate(used)]
