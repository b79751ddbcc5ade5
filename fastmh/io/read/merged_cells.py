"""The cells of a workbook that are merged down a column, which its reader gives as empty."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class MergedCell(NamedTuple):
    """Counting from 0."""

    column: int
    first_row: int
    last_row: int


def merged_cells(content: bytes, sheet: str) -> list[MergedCell]:
    """Of an .xlsx or .ods file. The binary formats give none."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as book:
            read = _in_ods if "content.xml" in book.namelist() else _in_xlsx
            return [cell for cell in read(book, sheet) if cell.last_row > cell.first_row]
    except (zipfile.BadZipFile, KeyError, ValueError, ElementTree.ParseError):
        return []


def _in_xlsx(book: zipfile.ZipFile, sheet: str) -> Iterator[MergedCell]:
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    about = {x.attrib["name"]: x.attrib for x in sheets}[sheet]
    (link,) = (value for key, value in about.items() if key.endswith("}id"))
    target = {x.attrib["Id"]: x.attrib["Target"] for x in links}[link]
    for letters, first, last in _MERGE.findall(book.read(posixpath.join("/xl", target)[1:])):
        column = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))
        yield MergedCell(column - 1, int(first) - 1, int(last) - 1)


def _in_ods(book: zipfile.ZipFile, sheet: str) -> Iterator[MergedCell]:
    def number(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS}number-{what}", 1))

    if b"number-rows-spanned" not in (content := book.read("content.xml")):
        return
    tables = {x.get(f"{_ODS}name"): x for x in ElementTree.fromstring(content).iter(f"{_ODS}table")}
    row = 0
    for cells in tables[sheet].iter(f"{_ODS}table-row"):
        column = 0
        for cell in cells:
            yield MergedCell(column, row, row + number(cell, "rows-spanned") - 1)
            column += number(cell, "columns-repeated")
        row += number(cells, "rows-repeated")
