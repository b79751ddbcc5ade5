"""A file as its owner saved it reads as the clean one does, or is refused with the cause."""

import bz2
import gzip
import lzma
import re

import polars as pl
import pytest

from fastmh import InputError
from fastmh.io.files.decompress import zstd_module
from fastmh.io.read import text
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, concat
from fastmh.notices import Notices

CLEAN = "id,site,a,b\n007,Zürich,1234,5\n1e5,NA,0,12\nNA,x y,7,1000\n"
ROWS = [("007", "Zürich", 1234, 5), ("1e5", "NA", 0, 12), ("NA", "x y", 7, 1000)]
LINES = CLEAN.splitlines()


def read(path, content, labels=("id", "site"), numbers=("a", "b"), notices=None, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    (table,) = open_tables(gather_inputs(path), ReadOptions(**options), [*labels, *numbers])
    return concat(
        [chunk.frame for chunk in table.read(labels, numbers, notices or Notices())]
    ).rows()


def each_line(template):
    return "".join(template.format(line, i or "") for i, line in enumerate(LINES))


def quoted(separator):
    return "".join('"' + f'"{separator}"'.join(line.split(",")) + '"\n' for line in LINES)


SAVED = {
    **{
        e: CLEAN.encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "CR LF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "DOS end of file": CLEAN + "\x1a",
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", " , ", ";\t")},
    "runs of spaces": each_line("  {} \n").replace("x y", '"x y"').replace(",", " \t  "),
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "quoted": quoted(","),
    "quoted with spaces": quoted(" ; "),
    "title": "Counts by site, 2020; a draft\n\n" + CLEAN,
    "padded title": "Counts,,,\n,,,\n" + CLEAN,
    "comment that names the columns": "# id, site, a, b\n" + CLEAN,
    "comments among the rows": each_line('{}\n# see "notes, page 2\n#x\n'),
    "hash before the header": "##source=x\n#" + CLEAN,
    "empty rows": each_line("{}\n\n,,,\n  \n"),
    "empty columns": each_line(",{},,\n"),
    "trailing separator on the rows alone": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "other letter case": CLEAN.replace("id,site,a,b", "ID, Site ,A,B"),
    "pandas index": each_line("{1},{0}\n"),
    "R row names": each_line("{1},{0}\n").removeprefix(","),
    "floats": CLEAN.replace("1234", "1234.0").replace("1000", "1e3"),
    "decimal commas": CLEAN.replace(",", ";").replace("1234", "1.234,0").replace("1000", "1.000"),
    "thousands by comma": CLEAN.replace("1234", '"1,234"').replace("1000", '"1,000"'),
    "thousands by space": CLEAN.replace("1234", "1 234").replace("1000", "1\u202f000"),
    "gzip of two members": gzip.compress(CLEAN[:20].encode()) + gzip.compress(CLEAN[20:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd of UTF-16": zstd_module().compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("block", [5, 1 << 20])
@pytest.mark.parametrize("name", SAVED)
def test_ordinary_file(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    assert read(tmp_path / "x.csv", SAVED[name]) == ROWS


def test_labels_keep_separators_quotes_and_line_breaks(tmp_path):
    content = 'id,site,a,b\n"p,""q""\r\nr",5" disk,1,2\n#1," s ",3,4\n'
    assert read(tmp_path / "x.csv", content) == [
        ('p,"q"\r\nr', '5" disk', 1, 2),
        ("#1", " s ", 3, 4),
    ]


def test_missing_numbers(tmp_path):
    spellings = ["", "NA", "n/a", "#N/A", ".", "NaN", "NULL", "-", "?"]
    content = "id,site,a,b\n" + "".join(f"x,y,{word},1\n" for word in spellings)
    assert [row[2] for row in read(tmp_path / "x.csv", content)] == [None] * len(spellings)


def test_code_pages(tmp_path):
    content, notices = "id,site,a,b\nx,Łódź,1,2\n".encode("cp1250"), Notices()
    read(tmp_path / "x.csv", content, notices=notices)
    assert "read as Windows-1252" in notices.messages()[0]
    assert read(tmp_path / "x.csv", content, encoding="cp1250")[0][1] == "Łódź"


@pytest.mark.parametrize(
    ("separator", "values", "decimal", "expected"),
    [
        (";", ["1.234", "5"], None, "may be 1234"),
        (";", ["1,234", "5"], None, "may be 1234"),
        (",", ["1.234", "5"], None, "may be 1234"),
        (";", ["1.234", "5"], ",", [1234, 5]),
        (";", ["1.234", "5"], ".", [1.234, 5]),
        (",", ["1.234", "5.678"], None, [1.234, 5.678]),
        (";", ["1.234", "0.5"], None, [1.234, 0.5]),
        (";", ["1.234", "0,5"], None, [1234, 0.5]),
        (";", ["1,234", "5000"], None, [1.234, 5000]),
        (";", ["1.234", "1.234.567"], None, [1234, 1234567]),
        (";", ["1,5", "2.5"], None, "whose decimal mark is ','"),
        (";", ["1 2", "5"], None, "'1 2' is not a number"),
    ],
)
def test_number_styles(tmp_path, separator, values, decimal, expected):
    content = separator.join(["id", "site", "a", "b\nx", "y", *values])
    if isinstance(expected, str):
        with pytest.raises(InputError, match=f"line 2, column '.': .*{expected}"):
            read(tmp_path / "x.csv", content, decimal=decimal)
    else:
        assert list(read(tmp_path / "x.csv", content, decimal=decimal)[0][2:]) == expected


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("ending", "message"),
    [
        (b"x,y,1\n", "line 30,002: this row has 3 fields, but the header has 4"),
        (b"x,y,1,2,3\n", "line 30,002: this row has 5 fields"),
        (b"x,y,1,2,3\nx,y,1\n", "line 30,002: this row has 5 fields"),
        (b"\nx,y,1,two\n", "line 30,003, column 'b': 'two' is not a number"),
        (b"x,y,1,two\n", "line 30,002, column 'b': 'two' is not a number"),
        (b'"x\n",y,1,2\nx,y,1,-\nx,y,1,1-\n', "line 30,005, column 'b'"),
        (b'x,"y,1,2\n', "line 30,002: a quote is opened and never closed"),
        (b'x,"y"z,1,2\n', "line 30,002: text follows a closing quote"),
        (b"x,y,1,2\0\0\0", "line 30,002: this row holds a control byte"),
        ("é,y,1,2\n".encode() + b"\xe9,y,1,2\n", "line 30,003: this is not utf-8"),
        (b"\xe9,y,1,2\n" + "é,y,1,2\n".encode(), "line 30,002: this is not utf-8"),
    ],
)
def test_fault_at_the_end_of_a_large_file(tmp_path, monkeypatch, line_end, ending, message):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 150_000)
    content = f"id,site,a,b{line_end}" + f"x,y,1,2{line_end}" * 30_000
    with pytest.raises(InputError, match=re.escape(f"x.csv, {message}")):
        read(tmp_path / "x.csv", content.encode() + ending.replace(b"\n", line_end.encode()))


def test_large_plain_file_whose_numbers_turn_fractional(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 100_000)
    rows = [(f"x^{i}", None if i % 9 else "y", i, i + 0.5 * (i > 19_000)) for i in range(20_000)]
    content = "".join(f"{x},{y or ''},{a},{b:g},unused\r\n" for x, y, a, b in rows)
    assert read(tmp_path / "x.csv", "id,site,a,b,c\r\n" + content) == rows


def parquet_bytes(tmp_path):
    pl.DataFrame(ROWS, ["id", "site", "a", "b"], orient="row").write_parquet(tmp_path / "whole")
    return (tmp_path / "whole").read_bytes()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.csv", b"", "is empty"),
        ("x.csv", b"\xef\xbb\xbf \r\n", "is empty"),
        ("x.csv", b"id,site,a,a,b\nx,y,1,2,3\n", "columns 3 and 4 are each named 'a'"),
        ("x.csv", b"id,site,a,b\nx,y,1,2,5\nz,y,1,2,5\n", "line 2: this row has 5 fields"),
        ("x.tsv", b"id\tsite\ta\tb\nx\tward 5\t1\n", "line 2: this row has 3 fields"),
        ("x.csv.gz", gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut off or damaged"),
        ("x.csv.zst", zstd_module().compress(CLEAN.encode())[:-4], "cut off or damaged"),
        ("x.parquet", CLEAN.encode(), "named as a Parquet file, but is not one"),
        ("x.csv", parquet_bytes, "its content is Parquet"),
        ("x.parquet", lambda folder: parquet_bytes(folder)[:-20], "cut off or damaged"),
        ("x.txt", bytes(range(256)), "is not text"),
    ],
)
def test_unreadable_file(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(tmp_path / name, content(tmp_path) if callable(content) else content)
