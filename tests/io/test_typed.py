"""What typed data declares, what other tools write, and Arrow streams."""

import datetime
import decimal
import pickle
import uuid
import warnings

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow
import pytest
import xlsxwriter

import fastmh
from fastmh import FastMHWarning, InputError, scan_tables
from fastmh.io.read import columnar
from tests.support import (
    ROOT,
    TWO_STRATA,
    as_people,
    assert_identical,
    assert_of_two_strata,
    long_table,
    run_python,
    tidy_counts,
)

ROWS = long_table(np.array([TWO_STRATA]))


def through_parquet(frame, folder):
    frame.to_parquet(folder / "x.parquet")
    return folder / "x.parquet"


def through_feather(frame, folder):
    frame.to_feather(folder / "x.feather")
    return folder / "x.feather"


WAYS = {
    "pandas": lambda frame, _: frame,
    "arrow": lambda frame, _: pyarrow.Table.from_pandas(frame),
    "parquet": through_parquet,
    "feather": through_feather,
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_ordered_categories_keep_their_order(tmp_path, way):
    dose = pd.Categorical(["high", "low", "mid"] * 2, ["low", "mid", "high"], ordered=True)
    rows = pd.DataFrame(
        {"stratum": 1, "dose": dose, "y": [1] * 3 + [0] * 3, "count": [9, 2, 5, 11, 18, 15]}
    )
    results = scan_tables(way(rows, tmp_path), None, rows="dose", cols="y").collect()
    assert results["correlation_chi2"][0] == pytest.approx(6.159801)  # (n - 1) r^2 in R


@pytest.mark.parametrize("way", ["pandas", "arrow", "feather"])
def test_bands_are_labels_in_their_order(tmp_path, way):
    rows = pd.DataFrame(
        {"x": [1, 1, 1, 0, 0, 0] * 2, "y": [1, 1, 0, 1, 0, 0] * 2, "time": range(1, 13)}
    )
    rows["band"] = pd.cut([7] * 6 + [50] * 6, [5, 10, 100])
    source = WAYS[way](rows, tmp_path)
    counts = fastmh.tabulate(source, "x", "y", "band").collect()
    assert counts.rows() == [("x", "(5, 10]", 2, 1, 1, 2), ("x", "(10, 100]", 2, 1, 1, 2)]
    assert fastmh.log_rank(source, "time", "y", "x", "band")["chi2"][0] == pytest.approx(4.938776)


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_a_period_is_its_name(tmp_path, way):
    rows = ROWS.to_pandas().assign(test=pd.Period("2020-01", "M"))
    assert scan_tables(way(rows, tmp_path)).collect()["test"].to_list() == ["2020-01"]


def test_the_sizes_of_pandas_groups():
    sizes = as_people(tidy_counts([TWO_STRATA])).to_pandas().groupby(["stratum", "x", "y"]).size()
    assert_of_two_strata(scan_tables(sizes, None, exposure="x", outcome="y").collect())


KEY = "9dd4e461-268c-8034-f5c8-564e155c67a6"
QUERIES = {
    "interval": "select *, interval 1 day as followup, map {1: 2} as m from counts",
    "uuid": f"select * replace ('{KEY}'::uuid as test) from counts",
    "sums": "select test, stratum, sum(a) a, sum(b) b, sum(c) c, sum(d) d from counts group by all",
    "array": "select test, list([a, b, c, d])::int[4][2] as cells from counts group by 1",
    "squares": "select test, list([[a, b], [c, d]]) as cells from counts group by 1",
}


@pytest.mark.parametrize("name", QUERIES)
@pytest.mark.parametrize("saved", [False, True])
def test_what_duckdb_gives(tmp_path, name, saved):
    with duckdb.connect() as database:
        source = database.register("counts", ROWS.to_arrow()).sql(QUERIES[name])
        if saved:
            source.write_parquet(source := str(tmp_path / "x.parquet"))
        results = scan_tables(source).collect()
    assert_of_two_strata(results)
    assert results["test"][0] == (KEY if name == "uuid" else 0)


def test_lists_may_differ_in_their_strata():
    tests = [TWO_STRATA, [], TWO_STRATA[:1]]
    padded = [own + [[0] * 4] * (2 - len(own)) for own in tests]
    for lists in (tests, [[cell for row in own for cell in row] for own in tests]):
        results = scan_tables(pl.DataFrame({"x": lists}), cells="x").collect()
        assert_identical(results.drop("test"), fastmh.mantel_haenszel(padded))
    for bad, message in (([[1, 2, 3]], "a list has length 3"), ([[1, None, 3, 4]], "missing")):
        with pytest.raises(InputError, match=f"row 3, column 'x'.*{message}"):
            scan_tables(pl.DataFrame({"x": [TWO_STRATA, [], bad]})).collect()


@pytest.mark.parametrize("pattern", ["", "*", "**", "expanded"])
def test_a_folder_from_spark(tmp_path, pattern):
    ROWS.write_csv(tmp_path / "part-00000.csv")
    for name in ("part-00001.csv", "_SUCCESS", ".part-00000.csv.crc"):
        (tmp_path / name).touch()
    source = list(tmp_path.iterdir()) if pattern == "expanded" else tmp_path / pattern
    assert_of_two_strata(scan_tables(source).collect())


@pytest.mark.parametrize("mark", ["_delta_log/0.json", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("part", ["", "data", "data/*.parquet", "**/*"])
def test_a_versioned_table_is_not_a_folder(tmp_path, mark, part):
    for name in (mark, "data/new.parquet", "data/old.parquet"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        ROWS.write_parquet(tmp_path / name)
    with pytest.raises(InputError, match=r"a Delta table|an Iceberg table"):
        scan_tables(tmp_path / part)


def test_merged_cells_hold_for_all_their_rows(tmp_path):
    rows = tidy_counts([TWO_STRATA])
    with xlsxwriter.Workbook(tmp_path / "x.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(2, 1, rows.columns)
        sheet.merge_range(3, 1, 10, 1, "trial")
        for first in (3, 7):
            sheet.merge_range(first, 2, first + 3, 2, f"site {first}")
        for i, row in enumerate(rows["x", "y", "n"].rows()):
            sheet.write_row(3 + i, 3, row)
    sides = {"exposure": "x", "outcome": "y", "strata": "stratum", "count": "n"}
    assert_of_two_strata(scan_tables(tmp_path / "x.xlsx", **sides).collect())
    assert_of_two_strata(fastmh.analyze(tmp_path / "x.xlsx", **sides).pooled)


def test_a_scan_is_an_arrow_stream(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 20)
    rows = long_table(np.random.default_rng(1).integers(1, 30, (40, 3, 4))).cast({"test": str})
    scan = scan_tables(rows, adjust="holm")
    expected = scan.collect()
    assert len(list(pyarrow.RecordBatchReader.from_stream(scan_tables(rows)))) > 1
    assert_identical(pl.from_arrow(pyarrow.table(scan)), expected)
    assert_identical(pl.from_pandas(pd.DataFrame.from_arrow(scan)), expected)
    assert_identical(duckdb.sql("select * from scan").pl(), expected)
    assert_identical(pickle.loads(pickle.dumps(scan)).collect(), expected)
    rows[119, "a"] = -1
    with pytest.raises(Exception, match="row 120, column 'a': the count -1 is negative"):
        pyarrow.table(scan_tables(rows))


@pytest.mark.slow
def test_pyarrow_waits_until_it_is_needed_and_a_fork_never_hangs():
    run_python(f"""
import multiprocessing, sys, fastmh
path = {str(ROOT / "docs/examples/trials.csv")!r}
(scan := fastmh.scan_tables(path)).collect()
assert "pyarrow" not in sys.modules
results = fastmh.mantel_haenszel([[[10, 5, 4, 8]]] * 20000)
calls = [lambda: fastmh.adjust(results, "bh"), scan.collect, scan.lazy,
    lambda: list(scan.batches()), lambda: fastmh.log_rank(path),
    lambda: fastmh.analyze(path, "x", "y")]
def call(i):
    try:
        calls[i]()
    except fastmh.FastMHError as error:
        return "spawn" in str(error)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert all(pool.map_async(call, range(len(calls))).get(20))
""")


def odd_columns(codes):
    """Columns of many types, with a value for each of the codes 0 and 1."""
    day = datetime.datetime(2020, 1, 1)
    pairs = [
        [day, day.replace(day=2)],
        [day.date(), datetime.date.max],
        [day.replace(tzinfo=datetime.UTC), day.replace(day=2, tzinfo=datetime.UTC)],
        [datetime.time(1), datetime.time(2)],
        [datetime.timedelta(1), datetime.timedelta(2)],
        [decimal.Decimal("0.0"), decimal.Decimal("1.0")],
        [b"\xff", b"b"],
        [[1], [2]],
        [{"k": 1}, {"k": 2}],
        [None, None],
        [False, True],
        [float("nan"), float("inf")],
        ["a" + "1" * 5000, "{x}"],
    ]
    for pair in pairs:
        yield pl.Series(pair)[codes]
    yield pl.Series([object(), object()], dtype=pl.Object)[codes]
    yield pl.Series([[1], [2]], dtype=pl.Array(pl.Int8, 1))[codes]
    for dtype in (pl.Int128, pl.UInt64, pl.Float16):
        yield codes.cast(dtype)
    for dtype in (pl.Categorical(pl.Categories("own")), pl.Enum(["1", "0", " 1"])):
        yield codes.cast(pl.String).cast(dtype)
    for pair in ([1j, 2j], [uuid.UUID(int=1), uuid.UUID(int=2)], [1, "x"], [2**70, 1]):
        yield pd.Series(pair)[codes.to_list()].to_numpy()


CALLS = {
    "long": (lambda x: scan_tables(x, carry="w").collect(), ["test", "stratum", "a", "w"]),
    "tidy": (
        lambda x: scan_tables(x, exposure="x", outcome="y", count="n").collect(),
        ["stratum", "x", "n"],
    ),
    "people": (
        lambda x: scan_tables(x, rows="x", cols="y", per_person=True).collect(),
        ["stratum", "x"],
    ),
    "analyze": (
        lambda x: str(fastmh.analyze(x, "x", "y", ["stratum", "w"], count="n", cuts={"w": [1]})),
        ["stratum", "x", "y", "n", "w"],
    ),
    "log_rank": (
        lambda x: fastmh.log_rank(x, "a", "y", "x", "stratum", count="n"),
        ["a", "y", "x", "stratum", "n"],
    ),
    "guessing": (lambda x: fastmh.tabulate(x.head(7), "x", "y").collect(), []),
}


@pytest.mark.slow
@pytest.mark.parametrize(("call", "roles"), CALLS.values(), ids=CALLS)
def test_any_type_gives_a_result_or_our_error_and_an_unused_one_a_result(call, roles):
    rows = tidy_counts([TWO_STRATA] * 2).with_columns(a=pl.col("n"), b=1, c=2, d=3, w=1)
    rows = rows.sample(fraction=1, shuffle=True, seed=1) if roles else rows["x", "y"]
    faults = []
    for role in [*roles, "unused"]:
        for column in odd_columns(rows["test" if role in ("w", "test") else "x"]):
            if isinstance(column, pl.Series):
                frame = rows.with_columns(column.alias(role))
            else:
                frame = rows.to_pandas().assign(**{role: column})
            try:
                with warnings.catch_warnings(action="ignore", category=FastMHWarning):
                    call(frame)
            except BaseException as error:
                if role == "unused" or not isinstance(error, InputError):
                    faults.append((role, str(column.dtype), repr(error)[:150]))
    assert not faults, "\n".join(map(str, faults))
