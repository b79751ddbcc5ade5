"""Dialects, compression, partitions and faults."""

import bz2
import gzip
import re

import polars as pl
import pytest

from fastmh import InputError
from fastmh.notices import Notices
from fastmh.poolseq import sync
from tests.gwas.support import bgzf
from tests.poolseq.support import HEADER, PACKINGS, POOLS, results_of, written
from tests.support import assert_identical

TEXT = POOLS.read_text()
LINES = TEXT.splitlines(keepends=True)
QUOTED = re.sub(r"[^\t\n]+", r'"\g<0>"', TEXT)

DIALECTS = {
    "header": HEADER + TEXT,
    "spaced header": HEADER.replace("#", "# ").replace("\t", " ") + TEXT,
    "header without #": HEADER[1:] + TEXT,
    "remarks": f"##made today\n# a b c d e f g h i\n{HEADER}#{LINES[0]}{TEXT}  # the end",
    "joined files": "\ufeff".join(["", HEADER + "".join(LINES[:99]), HEADER + "".join(LINES[99:])]),
    "blank lines": "\n" + TEXT.replace("\n", "\n\n \t\n"),
    "no last line feed": TEXT[:-1],
    "windows": (HEADER + TEXT).replace("\n", "\r\n"),
    "old mac": (HEADER + TEXT).replace("\n", "\r"),
    "spaces": TEXT.replace("\t", "  ").replace("\n", " \n "),
    "final tabs": (HEADER + TEXT).replace("\n", "\t\n"),
    "from R": '"V1"' + "".join(f'\t"V{i}"' for i in range(2, 10)) + "\n"
    + QUOTED.replace('"10000"', "1e+04").replace('"12000"', "1.2e+04"),
    "from pandas": re.sub(r"(?m)^\w+\t\d+", r"\g<0>.0", TEXT),
    "lower case": re.sub("\t[ACGT]\t", lambda match: match[0].lower(), TEXT),
    "utf-16": (HEADER + TEXT).encode("utf-16"),
    "bzip2": bz2.compress(TEXT.encode()),
    "gzip members": b"".join(gzip.compress(part.encode()) for part in (TEXT[:999], TEXT[999:])),
}  # fmt: skip


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialects(tmp_path, monkeypatch, dialect):
    expected = [results_of(format=format) for format in (None, "popoolation2")]
    monkeypatch.setattr(sync, "PARTITION_BYTES", 7000)
    path = written(tmp_path, DIALECTS[dialect])
    assert_identical(results_of(path), expected[0])
    if dialect != "lower case":
        assert_identical(results_of(path, format="popoolation2"), expected[1])


@pytest.mark.parametrize("pack", [*PACKINGS, lambda text: bgzf(text, 1)])
@pytest.mark.parametrize("partition_bytes", [41, 93, 500])
def test_partitions_lose_and_repeat_no_line(tmp_path, monkeypatch, pack, partition_bytes):
    text = (HEADER + "".join(LINES[20:23])).encode()
    expected = results_of(written(tmp_path, text))
    monkeypatch.setattr(sync, "PARTITION_BYTES", partition_bytes)
    monkeypatch.setattr(sync, "_BGZF_RATIO", 1)
    monkeypatch.setattr(sync, "_CACHED_BYTES", 50)
    assert expected["position"].to_list() == [100, 200, 300]
    assert_identical(results_of(written(tmp_path, pack(text)), threads=2), expected)


def test_a_range_may_end_on_any_byte(tmp_path, monkeypatch):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 1)
    (file,) = sync.open_sync(written(tmp_path, "1\t7\tA\t-\n\n1\t8\tA\t-\n1\t9\tA\t-"))
    blocks = (block for read, _ in file.readers(Notices()) for block in read(Notices()))
    assert [x for block in blocks for x in block.sites[:, 2].tolist()] == [7, 8, 9]


def test_chromosomes_are_kept_as_they_are_written(tmp_path):
    names = ["01", "1", "10", "1", "chrUn|é:1-5", "NA", "NA_"]
    path = written(tmp_path, "".join(name + LINES[0].removeprefix("2L") for name in names))
    assert results_of(path)["chromosome"].to_list() == names


def test_files_of_one_study_make_one_scan(tmp_path):
    written(tmp_path, gzip.compress("".join(LINES[:20]).encode()), "chr2.sync.gz")
    written(tmp_path, HEADER, "chr3.sync")
    written(tmp_path, HEADER + "".join(LINES[20:]), "chr10.sync")
    for source in (tmp_path, tmp_path / "chr*"):
        assert_identical(results_of(source, "A0-A20,B0-B20,C0-C20"), results_of())


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (HEADER.replace("A0\tA20", "A20\tA0") + TEXT, "headers of .*b.sync and .*a.sync differ"),
        ("1\t1\tA\t-\t-\n", "b.sync has 2 pools, but .*a.sync has 6"),
    ],
    ids=["order", "number"],
)
def test_files_with_other_pools_are_refused(tmp_path, other, message):
    paths = [written(tmp_path, HEADER + TEXT, "a.sync"), written(tmp_path, other, "b.sync")]
    with pytest.raises(InputError, match=message):
        results_of(paths)


FAULTS = [
    (lambda line: line.rsplit("\t", 1)[0], "this line has 5 pool.*, but the header names 6"),
    (lambda line: line + "\t-", "this line has 7 pool"),
    (lambda line: line.replace("25:25:0:0:0:0", ""), "pool 2 is ''"),
    (lambda line: line.replace("25:25", "25:x"), "pool 2 is '25:x:0:0:0:0'. It should be six"),
    (lambda line: line.replace("25:25", "25:-25"), "pool 2 is '25:-25:"),
    (lambda line: line.replace("25:25", "25:2.5"), "pool 2 is '25:2.5:"),
    (lambda line: line.replace("25:25", ".:25"), "pool 2 is '.:25:"),
    (lambda line: line.replace("25:25", "25:"), "pool 2 is '25::"),
    (lambda line: line.replace("25:25", "25"), "pool 2 is '25:0:0:0:0'"),
    (lambda line: line.replace("25:25", f"25:{2**32 + 1}"), "pool 2 is .* below a billion"),
    (lambda line: line + ":0", "pool 6 is '20:31:0:0:0:0:0'"),
    (lambda line: line.replace("\t1\t", "\t1.5\t"), "the position '1.5' is not a whole number"),
    (lambda line: line.replace("\t1\t", f"\t{2**64}\t"), "the position '18446"),
    (lambda line: line.replace("\tA\t", "\t"), "the third field should be the reference base"),
    (lambda line: line.replace("\t", ","), "this line has 1 field"),
    (lambda line: line.replace("2L", "2\x1bL"), "the chromosome .* control character"),
    (lambda line: line.replace("2L", "2\udce9"), "the chromosome's name is not UTF-8"),
    (lambda line: HEADER.replace("A0\tA20", "A20\tA0"), "this header is not the one"),
]


@pytest.mark.parametrize(("change", "message"), FAULTS)
def test_a_bad_line_is_placed(tmp_path, monkeypatch, change, message):
    monkeypatch.setattr(sync, "PARTITION_BYTES", 6000)
    monkeypatch.setattr(sync, "_CACHED_BYTES", 1000)
    text = "".join([HEADER, "\n", *LINES[:180], change(LINES[0][:-1]), "\n", *LINES[180:]])
    for pack in PACKINGS:
        with pytest.raises(InputError, match=f"pools.sync, line 183: {message}"):
            results_of(written(tmp_path, pack(text.encode(errors="surrogateescape"))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no sites"),
        ("# nothing\n", "holds no sites"),
        ("\nchr,pos,ref\n", "line 2: this line has 1 field"),
        (TEXT.replace("\tA\t", "\t"), "line 1: the third field should be the reference base"),
        (TEXT.replace("\n", "\t8.3\n"), "line 1: pool 7 is '8.3'"),
        (LINES[0] + "1\t1\tA\t-\n", "line 2: this line has 1 pool.*, but the first site has 6"),
        (LINES[0].replace("25:25:0:0:0:0", ""), "line 1: pool 2 is ''"),
        (LINES[0] + HEADER, "line 2: this header is not the one"),
        (HEADER.replace("\n", "\tD0\n") + TEXT, "line 2: this line has 6 pool.* header names 7"),
        ("2L\t1\tA\t4\t....\tIIII\t2\t..\tII\n", "line 1: pool 1 is '4'"),
        (b"BAM\1\0\0\0" + bytes(range(256)), "is not text"),
        (gzip.compress(TEXT.encode())[:-30], "is cut off"),
        (bgzf(TEXT.encode(), 900)[:-28], "is cut off"),
    ],
    ids=lambda value: value if len(value) < 60 and isinstance(value, str) else "",
)
def test_what_is_not_a_whole_sync_file(tmp_path, content, message):
    with pytest.raises(InputError, match=f"pools.sync,? {message}"):
        results_of(written(tmp_path, content))


@pytest.mark.parametrize("source", [[], None, pl.DataFrame({"chr": ["1"]})])
def test_the_source_must_be_files(source):
    with pytest.raises(InputError, match="sync file"):
        results_of(source)


def test_names_of_pools_may_differ_in_case(tmp_path):
    header = "#chr\tpos\tref\tA0\tA9\tb0\tB0\tB9\tC0\n"
    path = written(tmp_path, header + TEXT)
    assert_identical(results_of(path, pairs="a0-a9,B0-b9"), results_of(path, pairs="1-2,4-5"))
