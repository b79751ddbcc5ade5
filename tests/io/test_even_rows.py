"""The fast reader of text against the general one, and against the values that were written."""

import random

import numpy as np
import polars as pl
import pytest

from fastmh import InputError, scan_tables
from fastmh.io.read import text
from fastmh.io.read.detect import gather_inputs, open_tables
from fastmh.io.read.table import ReadOptions, concat
from fastmh.notices import Notices
from tests.support import assert_identical, long_table


@pytest.fixture
def taken(monkeypatch):
    """Whether each block that was tried went the fast way."""
    outcomes, parse = [], text.parse_even_rows
    monkeypatch.setattr(text, "_LEAST_EVEN_BYTES", 2)

    def watched(*given):
        outcomes.append((frame := parse(*given)) is not None)
        return frame

    monkeypatch.setattr(text, "parse_even_rows", watched)
    return outcomes


def read(path):
    try:
        (table,) = open_tables(gather_inputs(path), ReadOptions(), ["id", "n", "name", "m"])
        chunks = list(table.marking_quotes(["name"]).read(["id", "name"], ["n", "m"], Notices()))
    except InputError as error:
        return str(error)
    rows = [row for chunk in chunks for row in chunk.frame.rows()]
    return rows, [int(line) for chunk in chunks for line in chunk.numbers]


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("quoting", ["necessary", "always"])
@pytest.mark.parametrize("digits", [8, 18])
def test_even_rows_go_the_fast_way(tmp_path, taken, separator, ending, quoting, digits):
    rng = np.random.default_rng(digits)
    labels = ["abcdefghijklmnopqrstuvwxyz"[:n] for n in range(1, 20)] + ["é, ü; x", None]
    rows = pl.DataFrame({"id": [labels[i] for i in rng.integers(0, 21, 3000)], "skipped": "x"})
    rows = rows.with_columns(
        n=rng.integers(0, 10 ** rng.integers(1, digits + 1, 3000)),
        m=pl.when(pl.int_range(3000) != 2000).then(7),
    )
    path = tmp_path / "x.csv"
    rows.write_csv(path, separator=separator, line_terminator=ending, quote_style=quoting)
    (table,) = open_tables(gather_inputs(path), ReadOptions(), ["id", "n"])
    found = concat([chunk.frame for chunk in table.read(["id"], ["n", "m"], Notices())])
    assert taken == [True]
    assert_identical(found, rows.drop("skipped").cast({"m": pl.Int64}))


@pytest.mark.slow
def test_both_ways_agree_on_any_rows(tmp_path, monkeypatch, taken):
    odd = [
        "",
        " ",
        ' "NA" ',
        '""',
        '"a,b"',
        '"a""b"',
        '"x\n1,2,3,4\ny"',
        'a"b',
        '"',
        "# x",
        "#1",
        "-3",
    ]
    odd += [
        "1.5",
        "007",
        " 12 ",
        "1 2",
        "9" * 19,
        ":",
        "/",
        "\t",
        "\r",
        "é",
        "x" * 30,
        '"' + "y" * 12 + '"',
    ]
    for seed in range(400):
        rng, path = random.Random(seed), tmp_path / "x.csv"
        rows = [[str(rng.randrange(10 ** rng.randint(1, 9))) for _ in range(4)] for _ in range(30)]
        for _ in range(rng.randint(0, 2)):
            rows[rng.randrange(30)][rng.randrange(4)] = rng.choice(odd)
        if rng.random() < 0.2:
            rows[rng.randrange(30)] = rng.choice([[""], [""] * 4, [" "] * 4, ["1"] * 3, ["1"] * 8])
        lines = ["id,n,name,m", *map(",".join, rows), *[""] * rng.randint(0, 1)]
        path.write_bytes(rng.choice(["\n", "\r\n"]).join(lines).encode())
        monkeypatch.setattr(text, "_BLOCK_BYTES", rng.choice([50, 10_000]))
        monkeypatch.setattr(text, "_LEAST_EVEN_BYTES", 10**9)
        expected = read(path)
        monkeypatch.setattr(text, "_LEAST_EVEN_BYTES", 2)
        assert read(path) == expected, seed
    assert 0.2 < np.mean(taken) < 1


def test_a_fault_in_a_late_block_has_its_line(tmp_path, monkeypatch, taken):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 500)
    rows = long_table(np.ones((300, 3, 4), int))
    rows[800, "c"] = -1
    rows.write_csv(tmp_path / "x.csv")
    with pytest.raises(InputError, match="line 802, column 'c': the count -1 is negative"):
        scan_tables(tmp_path / "x.csv").collect()
    assert sum(taken) > 10
