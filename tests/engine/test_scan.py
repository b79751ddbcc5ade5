import dataclasses
import doctest
import importlib
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pyarrow.parquet
import pytest

import fastmh
from fastmh import InputError, scan_tables
from fastmh.engine.collectors import Collected
from fastmh.engine.execute import discard, execute
from fastmh.engine.parts.merge import PartsSource
from fastmh.engine.source import ScanInfo, Source
from fastmh.io.read import columnar
from fastmh.notices import Notices
from tests.engine.inputs import SCANS
from tests.gwas.support import quietly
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
    partitions = scan.source.partitions(Notices(), lambda _: None)
    frames = [pickle.loads(pickle.dumps(p)).run(Collected()) for p in partitions]
    assert_identical(pl.concat(frames), scan.collect())


@pytest.mark.slow
@pytest.mark.parametrize("kind", SCANS)
def test_a_scan_can_be_pickled_and_run_twice_at_once(tmp_path, kind):
    scan = SCANS[kind][0](tmp_path)
    copy = pickle.loads(pickle.dumps(scan))
    with ThreadPoolExecutor(2) as pool:
        runs = quietly(lambda: list(pool.map(lambda _: copy.collect(), range(2))))
    for results in runs:
        assert_identical(results, quietly(scan.collect))
    with pytest.raises(dataclasses.FrozenInstanceError):
        scan.threads = 1


@dataclasses.dataclass
class Partitions:
    """A side result that the engine knows nothing of."""

    seen: list

    def empty(self):
        return Partitions([])

    def merge(self, later):
        self.seen += later.seen

    def dump(self):
        return {"partitions": self.seen}

    def load(self, stored):
        return Partitions(stored["partitions"])


@dataclasses.dataclass
class Numbered:
    number: int

    def run(self, found):
        found[Partitions].seen.append(self.number)
        return pl.DataFrame({"p": [0.5]})


class Counting(Source):
    def partitions(self, notices, progress):
        for number in range(40):
            progress((number + 1) / 40)
            yield Numbered(number)


def test_a_new_collector_is_merged_in_order_and_stored(tmp_path):
    info = ScanInfo([], {}, collectors=(Partitions([]),))
    scan = fastmh.Scan(Counting(pl.Schema({"p": pl.Float64}), info), threads=3)
    scan.write(f"{tmp_path}/parts/")
    stored = fastmh.Scan(PartsSource(tmp_path / "parts"))
    with ThreadPoolExecutor(2) as pool:
        for each, executor in ((scan, None), (scan, pool), (stored, None)):
            found = execute(each, discard, executor, collectors=[Partitions([])])
            assert found[Partitions].seen == list(range(40))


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


def test_the_examples_in_the_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(fastmh.Scan.__module__))
    assert outcome.attempted > 10
    assert not outcome.failed
