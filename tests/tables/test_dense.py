import numpy as np
import polars as pl
import pytest

from fastmh import InputError, mantel_haenszel, scan_tables
from fastmh.io.read import columnar
from fastmh.stats.request import GroupRequest
from tests.support import assert_identical

TABLES = np.random.default_rng(1).integers(0, 40, (50, 3, 4), dtype=np.int32)
NAMES = [f"rs{i}" for i in range(50)]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 20)


@pytest.mark.parametrize("shape", [(3, 4), (3, 2, 2), (12,)])
def test_fixed_size_lists(tmp_path, shape):
    pl.DataFrame({"test": NAMES, "counts": TABLES.reshape(50, *shape)}).write_parquet(
        tmp_path / "x.parquet"
    )
    results = scan_tables(tmp_path / "x.parquet").collect()
    assert results["test"].to_list() == NAMES
    assert_identical(results.drop("test"), mantel_haenszel(TABLES))


def test_fixed_size_lists_are_not_copied(monkeypatch):
    frame, shared, compute = pl.DataFrame({"counts": TABLES}), [], GroupRequest.compute

    def spy(request, tables, notices):
        shared.append(np.shares_memory(tables.cells, frame["counts"].to_numpy()))
        return compute(request, tables, notices)

    monkeypatch.setattr(GroupRequest, "compute", spy)
    assert scan_tables(frame).collect()["test"].to_list() == list(range(50))
    assert set(shared) == {True}


def test_npy_files_are_numbered_on(tmp_path):
    np.save(tmp_path / "part9.npy", TABLES[:20])
    np.save(tmp_path / "part10.npy", np.asfortranarray(TABLES[20:]).astype(">u2"))
    results = scan_tables(tmp_path).collect()
    assert results["test"].to_list() == list(range(50))
    assert_identical(results.drop("test"), mantel_haenszel(TABLES))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(50, 3, 4), (50, 3, 2, 2), (150, 1, 4), (1, 150, 4), (150, 4)])
def test_npy_files_are_read_in_either_order(tmp_path, order, shape):
    np.save(tmp_path / "x.npy", np.asarray(TABLES.reshape(shape), order=order))
    results = scan_tables(tmp_path / "x.npy").collect()
    assert_identical(results.drop("test"), mantel_haenszel(TABLES.reshape(shape)))


def test_events_and_totals():
    totals = TABLES + TABLES[..., [0, 0, 2, 2]] * [0, 1, 0, 1]
    assert_identical(
        scan_tables(totals, events_totals=True).collect()[:, 1:], mantel_haenszel(TABLES)
    )
    totals[33, 1] = [9, 8, 1, 1]
    with pytest.raises(InputError, match=r"test 33, stratum 1 .* events, 9, is more than"):
        scan_tables(totals, events_totals=True).collect()


def test_faults_are_named(tmp_path):
    bad = TABLES.copy()
    bad[49, 2, 1] = -5
    np.save(tmp_path / "bad.npy", bad)
    np.save(tmp_path / "shape.npy", TABLES[..., :3])
    (tmp_path / "cut.npy").write_bytes((tmp_path / "bad.npy").read_bytes()[:-4])
    holed = pl.Series([[1, 2, 3, 4], [1, None, 3, 4]], dtype=pl.Array(pl.Int32, 4))
    for source, message in [
        (tmp_path / "bad.npy", "bad.npy, test 49, stratum 2, cell 1 .* -5 is negative"),
        (tmp_path / "shape.npy", r"shape.npy has shape \(50, 3, 3\)"),
        (tmp_path / "cut.npy", "cut.npy is cut off"),
        (pl.DataFrame({"x": bad}), "row 50, column 'x', stratum 2, cell 1"),
        (pl.DataFrame({"x": holed}), "row 2, column 'x', stratum 0, cell 1 .* missing"),
        (pl.DataFrame({"x": TABLES[..., :3]}), "need a list of numbers"),
        (
            pl.DataFrame({"test": [*NAMES[:49], "rs3"], "x": TABLES}),
            "row 50: test 'rs3' is also in .*row 4",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            scan_tables(source).collect()
