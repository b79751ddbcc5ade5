import json
import pickle

import numpy as np
import polars as pl
import pyarrow.parquet
import pytest

import fastmh
from fastmh import InputError, scan_tables
from fastmh.engine.execute import run_partition
from fastmh.io.read import columnar
from fastmh.notices import Notices
from tests.support import assert_identical, long_table, run_python

ROWS = long_table(np.random.default_rng(1).integers(0, 4, (100, 2, 4)))


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 30)


@pytest.mark.parametrize(
    "query",
    [
        lambda frame: frame.filter(pl.col("p") < 0.3).select("test"),
        lambda frame: frame.head(25).filter(pl.col("p") < 0.3),
        lambda frame: frame.filter(pl.col("p") < 0.3).head(9),
        lambda frame: frame.select("chi2", "test").slice(40, 3),
        lambda frame: frame.select(pl.len()),
    ],
)
def test_lazy_queries(query):
    scan = scan_tables(ROWS)
    assert_identical(query(scan.lazy()).collect(), query(scan.collect()))


@pytest.mark.parametrize(
    "name", ["x.parquet", "x.arrow", "x.csv", "X.TSV", "x.csv.gz", "x.tsv.zst"]
)
def test_written_files_keep_every_bit(tmp_path, name):
    labels = pl.format('a,"b"\t\n{}', "test").alias("test")
    scan = scan_tables(ROWS.with_columns(labels), stats="homogeneity")
    scan.write(path := tmp_path / name)
    if "sv" in name.lower():
        found = pl.read_csv(path, separator="," if "csv" in name else "\t", schema=scan.schema)
    else:
        found = pl.read_parquet(path) if "parquet" in name else pl.read_ipc(path)
    assert found["odds_ratio"].is_nan().any()
    assert_identical(found, scan.collect())
    assert [file.name for file in tmp_path.iterdir()] == [name]


def test_parquet_records_how_it_was_made(tmp_path):
    scan_tables(ROWS, stats="crude", confidence=0.9).write(tmp_path / "x.parquet")
    metadata = pyarrow.parquet.read_metadata(tmp_path / "x.parquet").metadata
    assert metadata[b"fastmh.version"].decode() == fastmh.__version__
    assert metadata[b"fastmh.format_version"] == b"1"
    options = json.loads(metadata[b"fastmh.options"])
    assert (options["stats"], options["confidence"]) == (["odds_ratio", "test", "crude"], 0.9)


@pytest.mark.parametrize("name", ["x.parquet", "x.arrow", "x.csv"])
def test_a_late_fault_leaves_the_earlier_output(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    rows = ROWS.clone()
    rows[199, "a"] = -1
    with pytest.raises(InputError, match="row 200"):
        scan_tables(rows).write(tmp_path / name)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "earlier")]


def test_bad_destinations(tmp_path):
    ROWS.write_csv(source := tmp_path / "counts.csv")
    (tmp_path / "link.csv").symlink_to(source)
    (tmp_path / "folder.csv").mkdir()
    for name, message in [
        ("counts.csv", "is an input"),
        ("link.csv", "is an input"),
        ("results.doc", "Cannot tell what format"),
        ("missing/x.csv", "folder does not exist"),
        ("folder.csv", "not an ordinary file"),
    ]:
        with pytest.raises(InputError, match=message):
            scan_tables(source).write(tmp_path / name)
    assert pl.read_csv(source).equals(ROWS)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_an_input_that_is_replaced_meanwhile(tmp_path, suffix):
    path = tmp_path / f"x.{suffix}"
    getattr(ROWS, f"write_{suffix}")(path)
    scan = scan_tables(path)
    getattr(ROWS.head(50), f"write_{suffix}")(path)
    with pytest.raises(InputError, match="changed or removed"):
        scan.collect()


def test_partitions_survive_pickling():
    scan = scan_tables(ROWS)
    partitions = scan._source.partitions(Notices(), lambda _: None)
    frames = [run_partition(pickle.loads(pickle.dumps(p))).frames[0] for p in partitions]
    assert_identical(pl.concat(frames), scan.collect())


def test_one_polars_thread_does_not_deadlock(tmp_path):
    ROWS.write_parquet(tmp_path / "x.parquet")
    code = f"""
import signal, fastmh
signal.alarm(100)
scan = fastmh.scan_tables({str(tmp_path / "x.parquet")!r})
scan.write({str(tmp_path / "y.parquet")!r})
print(scan.lazy().collect().height)
"""
    assert run_python(code, POLARS_MAX_THREADS=1).stdout == "100\n"
