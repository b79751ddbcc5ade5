import contextlib
import datetime
import gzip
from itertools import pairwise

import numpy as np
import polars as pl
import pyarrow.dataset
import pyarrow.feather
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastmh import FastMHWarning, InputError, adjust, mantel_haenszel, scan_tables
from fastmh.io import external_sort
from fastmh.io.read import arrow, columnar
from fastmh.tables import grouping
from fastmh.tables.long import regrouping
from tests.support import CASES, DATA, EXPECTED, assert_identical, assert_matches, long_table

TABLES = np.random.default_rng(1).integers(0, 40, (60, 12, 4))
ROWS = long_table(TABLES)


def from_array(tests=None):
    results = mantel_haenszel(TABLES).insert_column(0, pl.Series("test", range(len(TABLES))))
    return results if tests is None else results[list(tests)]


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 50)
    monkeypatch.setattr(arrow, "_BYTES_AT_A_TIME", 2000)
    monkeypatch.setattr(external_sort, "MEMORY_BYTES", 3000)
    monkeypatch.setattr(external_sort, "_PAGE_ROWS", 16)
    monkeypatch.setattr(grouping, "_HASH_MEMORY", 100)
    monkeypatch.setattr(regrouping, "_KEYS_PER_ROUND", 16)
    monkeypatch.setattr(regrouping, "MEMORY_BYTES", 18_000)  # most of ROWS, and then the disk


@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("shuffled", [False, True])
def test_reference_cases(tmp_path, shuffled):
    source = DATA / "tables.csv"
    if shuffled:
        rows = pl.read_csv(source, infer_schema_length=None).sample(
            fraction=1, shuffle=True, seed=1
        )
        rows.write_parquet(source := tmp_path / "shuffled.parquet")
    results = scan_tables(source, stats="all").collect()
    assert sorted(results["test"]) == sorted(EXPECTED)
    for row in results.rows(named=True):
        assert_matches(row, EXPECTED[row["test"]])


WRITERS = {
    "x.parquet": lambda path: ROWS.write_parquet(path, row_group_size=7),
    "x[1] é.parquet": ROWS.write_parquet,
    "x.arrow": ROWS.write_ipc,
    "x.feather": lambda path: pyarrow.feather.write_feather(
        ROWS.with_columns(pl.col("stratum").cast(str).cast(pl.Categorical)).to_arrow(),
        path,
        chunksize=9,
    ),
    "x.ipc": lambda path: ROWS.with_columns(
        pl.col("stratum").cast(str).cast(pl.Categorical)
    ).write_ipc(path, compression="zstd", record_batch_size=50),
    "x.arrows": ROWS.write_ipc_stream,
    "x.csv": ROWS.write_csv,
    "x.tsv": lambda path: ROWS.write_csv(path, separator="\t"),
    "x.csv.gz": lambda path: path.write_bytes(gzip.compress(ROWS.write_csv().encode())),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_agree_with_the_array_to_the_bit(tmp_path, small_batches, name):
    WRITERS[name](tmp_path / name)
    assert_identical(scan_tables(tmp_path / name).collect().cast({"test": pl.Int64}), from_array())


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        pl.DataFrame.to_arrow,
        lambda rows: rows.to_pandas().set_index(["test", "stratum"]),
        lambda rows: rows.to_arrow().to_batches()[0],
        lambda rows: rows.to_arrow().to_reader(),
        lambda rows: pyarrow.dataset.dataset(rows.to_arrow()),
        lambda rows: [rows.head(100), rows.slice(100).cast({"a": pl.Float32, "test": pl.Int8})],
        lambda rows: rows.cast({"a": pl.UInt8, "b": pl.String, "c": pl.Decimal(9, 1)}),
    ],
)
def test_objects(small_batches, convert):
    assert_identical(scan_tables(convert(ROWS)).collect(), from_array())


@pytest.mark.slow
def test_a_file_per_stratum_as_list_pattern_folder_and_dataset(tmp_path, small_batches):
    (folder := tmp_path / "parts").mkdir()
    for (stratum,), rows in ROWS.group_by("stratum"):
        rows.write_parquet(folder / f"site{stratum}.parquet")
    (folder / "_SUCCESS").touch()
    (folder / "notes.txt").write_text("not data")
    pyarrow.dataset.write_dataset(
        ROWS.to_arrow(),
        tmp_path / "hive",
        format="parquet",
        partitioning=["stratum"],
        partitioning_flavor="hive",
        preserve_order=True,
    )
    for source in (folder, folder / "*.parquet", list(folder.glob("site*")), tmp_path / "hive"):
        assert_identical(scan_tables(source).collect(), from_array())


@pytest.mark.slow
@given(
    seed=st.integers(0, 999),
    order=st.sampled_from(["grouped", "reversed", "shuffled", "last row astray"]),
    key=st.sampled_from([pl.Int64, pl.Int16, pl.String, pl.Categorical, pl.Float64]),
    chunk=st.sampled_from([1, 7, 1000]),
    streamed=st.booleans(),
    memory=st.sampled_from([1, 1500, 10**9]),
)
def test_any_order_of_ragged_rows(
    small_batches, monkeypatch, seed, order, key, chunk, streamed, memory
):
    monkeypatch.setattr(regrouping, "MEMORY_BYTES", memory)
    monkeypatch.setattr(columnar, "CHUNK_ROWS", chunk)
    rng = np.random.default_rng(seed)
    tables = rng.gamma(1, 9, (9, 12, 4)) * (rng.random((9, 12, 1)) < 0.6)
    rows = long_table(tables).filter(pl.col("a") > 0)
    picks = np.arange(rows.height)
    picks = {"reversed": picks[::-1], "shuffled": rng.permutation(picks), "grouped": picks}.get(
        order, np.roll(picks, -1)
    )
    rows = rows[picks.copy()]
    first_seen = rows["test"].unique(maintain_order=True)
    keys = pl.col("test").cast(pl.String if key == pl.Categorical else key).cast(key)
    scan = scan_tables(rows.with_columns(keys), threads=1 + seed % 3)
    results = pl.concat(scan.batches()) if streamed else scan.collect()
    expected = first_seen.to_frame().select(keys).hstack(mantel_haenszel(tables[first_seen]))
    assert_identical(results, expected)


def test_a_late_stray_row_never_brings_a_test_out_twice(tmp_path, small_batches):
    rows = pl.concat([ROWS.slice(1), ROWS.head(1)])
    for name, read in (
        ("x.parquet", pl.read_parquet),
        ("x.csv", pl.read_csv),
        ("x.arrow", pl.read_ipc),
    ):
        scan_tables(rows).write(tmp_path / name)
        assert read(tmp_path / name).equals(from_array())


def test_keys_of_several_columns_keep_their_types(small_batches):
    day = datetime.date(2020, 1, 1)
    rows = ROWS.with_columns(
        gene=(pl.col("test") // 7).cast(pl.String).cast(pl.Categorical),
        day=day + pl.duration(days=pl.col("test") % 7),
        old=pl.col("stratum") >= 6,
        site=(pl.col("stratum") % 6).cast(pl.String),
    ).sort("site", maintain_order=True)
    results = scan_tables(rows, test=["gene", "day"], strata=["old", "site"]).collect()
    assert_identical(results[:, :2], rows.select("gene", "day").unique(maintain_order=True))
    assert_identical(results[:, 2:], from_array().drop("test"))


def test_text_keys_stay_text(tmp_path):
    keys = ["007", "7", "7.0", "1e5", "NA", "null"]
    lines = [f"{key},{stratum},1,2,3,4\n" for key in keys for stratum in ("1", "01")]
    (tmp_path / "x.csv").write_text("test,stratum,a,b,c,d\n" + "".join(lines))
    results = scan_tables(tmp_path / "x.csv").collect()
    assert results.select("test", "n_strata").rows() == [(key, 2) for key in keys]


def test_repeated_rows_are_summed_with_one_notice(small_batches):
    halves = ROWS.with_columns(pl.col("a", "b", "c", "d") // 2)
    rest = ROWS.with_columns(pl.col("a", "b", "c", "d") - pl.col("a", "b", "c", "d") // 2)
    with pytest.warns(FastMHWarning, match=r"\(720\), such as test 0, stratum 0") as caught:
        assert_identical(scan_tables([halves, rest]).collect(), from_array())
    assert len(caught) == 1


def test_sums_of_repeats_do_not_wrap():
    rows = long_table(CASES["counts_near_int32_max"][None].astype(np.int32))
    with pytest.warns(FastMHWarning):
        results = scan_tables([rows] * 3, stats="score").collect()
    assert results["n"][0] == 3 * EXPECTED["counts_near_int32_max"]["n"]


def test_events_and_totals():
    rows = ROWS.select(
        "test",
        "stratum",
        e1="a",
        n1=pl.col("a") + pl.col("b"),
        e0="c",
        n0=pl.col("c") + pl.col("d"),
    )
    options = {"cells": ["e1", "n1", "e0", "n0"], "events_totals": True}
    assert_identical(scan_tables(rows, **options).collect(), from_array())
    rows = rows.cast({"n0": pl.UInt32, "e0": pl.UInt32})
    rows[3, "e0"] = 999
    with pytest.raises(InputError, match="row 4, column 'e0': the number of events, 999, is more"):
        scan_tables(rows, **options).collect()


def test_a_single_test_needs_no_key(small_batches):
    rows = long_table(CASES["sparse_many_strata"][None]).drop("test")
    row = scan_tables(rows, test=None).collect().row(0, named=True)
    assert_matches(row, {name: EXPECTED["sparse_many_strata"][name] for name in row})


def test_totals_and_spellings_are_never_silent():
    rows = long_table(CASES["plain"][None]).cast({"stratum": pl.String})
    total = rows.sum().with_columns(stratum=pl.lit("Total"))
    with pytest.warns(FastMHWarning, match="totals were left out"):
        chi2 = scan_tables([rows, total]).collect()["chi2"][0]
    assert chi2 == pytest.approx(EXPECTED["plain"]["chi2"], rel=1e-9)
    with pytest.warns(FastMHWarning, match="labelled like totals"):
        scan_tables([rows, total.with_columns(pl.col("a") + 1)]).collect()
    with pytest.warns(FastMHWarning, match="'Total' in the column 'test' was taken as a test"):
        scan_tables(total.with_columns(test=pl.lit("Total"))).collect()
    with pytest.warns(FastMHWarning, match="'N/A' in the column 'stratum' was taken as a stratum"):
        scan_tables(total.with_columns(stratum=pl.lit("N/A"))).collect()
    with pytest.warns(FastMHWarning, match="'Male', 'male '"):
        scan_tables(rows.head(2).with_columns(stratum=pl.Series(["Male", "male "]))).collect()


def test_a_frame_without_rows():
    assert_identical(scan_tables(ROWS.clear()).collect(), from_array().clear())


@pytest.mark.parametrize(
    ("column", "dtype", "value", "message"),
    [
        ("b", pl.Int64, -1, "the count -1 is negative"),
        ("b", pl.Int64, None, "the count is missing"),
        ("c", pl.Float64, float("nan"), "the count is nan"),
        ("d", pl.Float32, float("inf"), "the count is inf"),
        ("a", pl.String, "few", "'few' is not a number"),
        ("stratum", pl.Int64, None, "the label is missing"),
        ("test", pl.Float64, float("nan"), "the label is missing"),
    ],
)
def test_a_bad_last_row_is_named(tmp_path, small_batches, column, dtype, value, message):
    rows = ROWS.cast({column: dtype})
    rows[719, column] = value
    rows.write_parquet(tmp_path / "x.parquet")
    with pytest.raises(InputError, match=f"x.parquet, row 720, column '{column}': {message}"):
        scan_tables(tmp_path / "x.parquet").collect()


@pytest.mark.slow
@pytest.mark.parametrize("way", ["collect", "batches", "write", "parts"])
@pytest.mark.parametrize("dtype", [pl.Int8, pl.Int32, pl.Int64])
@pytest.mark.parametrize("layout", ["grouped", "shuffled", "one test", "beside floats"])
def test_a_negative_count_is_named_even_if_a_repeated_row_makes_up_for_it(
    tmp_path, small_batches, way, dtype, layout
):
    rows = ROWS.sample(fraction=1, shuffle=True, seed=1) if layout == "shuffled" else ROWS
    rows = pl.concat([rows[:301], rows[300:]]).cast(dict.fromkeys("abcd", dtype))
    rows[300, "c"], rows[301, "c"] = -2, 5
    rows = rows.cast({"a": pl.Float64}) if layout == "beside floats" else rows
    rows.write_parquet(tmp_path / "x.parquet")
    scan = scan_tables(tmp_path / "x.parquet", test=None if layout == "one test" else "test")
    run = {
        "collect": scan.collect,
        "batches": lambda: list(scan.batches()),
        "write": lambda: scan.write(tmp_path / "out.parquet"),
        "parts": lambda: scan.write(f"{tmp_path}/parts/"),
    }[way]
    for _ in range(2):
        with pytest.raises(InputError, match="row 301, column 'c': the count -2 is negative"):
            run()
    assert not (tmp_path / "out.parquet").exists()


@pytest.mark.parametrize("dtype", [pl.Int32, pl.Int64, pl.UInt32, pl.UInt64])
@pytest.mark.parametrize("longest", [1, 3, 200])
def test_runs_of_integer_keys_are_found_across_pieces(dtype, longest):
    rng = np.random.default_rng(longest)
    sizes, keys = rng.integers(1, longest + 1, 500), rng.permutation(500) << 16
    rows = pl.DataFrame({"test": np.repeat(keys, sizes)}).cast(dtype)
    cuts = [0, *np.sort(rng.integers(0, rows.height, 9)), rows.height]
    pieces = pl.concat([rows[start:stop] for start, stop in pairwise(cuts)], rechunk=False)
    (runs,) = grouping.split_into_runs([pieces], ["test"])
    assert runs.keys["test"].to_list() == keys.tolist()
    assert np.diff(runs.offsets).tolist() == sizes.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("memory", [1, 10**9])
@pytest.mark.parametrize("hashes", [3, 40])
@pytest.mark.parametrize("labels", [int, str])
def test_keys_that_share_a_hash_stay_apart(monkeypatch, small_batches, labels, hashes, memory):
    monkeypatch.setattr(regrouping, "MEMORY_BYTES", memory)
    exact = grouping.hashes_of
    monkeypatch.setattr(grouping, "hashes_of", lambda keys: (exact(keys) >> 40) % hashes)
    rows = ROWS.sample(fraction=1, shuffle=True, seed=1).with_columns(pl.col("test").cast(labels))
    results = scan_tables(rows).collect().cast({"test": pl.Int64})
    assert_identical(results.sort("test"), from_array())
    rows = rows.with_columns(high=pl.col("test").cast(int) // 8, low=pl.col("test").cast(int) % 8)
    results = scan_tables(rows, ["high", "low"]).collect().sort("high", "low")
    assert_identical(results.drop("high", "low"), from_array().drop("test"))


def test_rows_sorted_by_stratum_are_soon_known_to_be_scattered():
    finder, keys = grouping.RepeatFinder(), pl.select(test=pl.int_range(3_000_000))
    with contextlib.closing(finder):
        assert not any(map(finder.add, keys.iter_slices(500_000)))
        assert finder.add(keys.head(500_000))


@pytest.mark.parametrize(
    "dtype", [pl.Categorical, pl.Enum(list(map(str, range(60)))), pl.Int128, pl.Decimal(9, 2)]
)
def test_keys_keep_their_type_on_disk(small_batches, dtype):
    rows = ROWS.sample(fraction=1, shuffle=True, seed=1)
    expected = adjust(from_array(rows["test"].unique(maintain_order=True)), "bh")
    retyped = pl.col("test").cast(str).cast(dtype)
    results = scan_tables(rows.with_columns(retyped), adjust="bh").collect()
    assert_identical(results, expected.with_columns(retyped))


@pytest.mark.parametrize("labels", [int, str])
def test_one_test_with_other_strata_is_not_taken_for_the_first(labels):
    rows = ROWS.clone()
    rows[719, "stratum"] = rows[718, "stratum"]
    tables = TABLES.copy()
    tables[-1, -2:] = [tables[-1, -2] + tables[-1, -1], [0] * 4]
    with pytest.warns(FastMHWarning, match=r"repeat a test and stratum .*\(1\)"):
        results = scan_tables(rows.with_columns(pl.col("stratum").cast(labels))).collect()
    assert_identical(results.drop("test"), mantel_haenszel(tables))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ROWS.drop("c"), {}, "no column 'c'. Its columns are 'test', 'stratum', 'a', 'b', 'd'"),
        (ROWS, {"cells": ["a", "b", "c"]}, "four columns"),
        (ROWS, {"cells": ["a", "b", "c", "a"]}, "two purposes"),
        (ROWS.rename({"test": "p"}), {"test": "p"}, "name of a result"),
        (ROWS.cast({"a": pl.Boolean}), {}, "Boolean, not a number"),
        ([ROWS, ROWS.cast({"test": pl.String})], {}, "Int64 in frame 1 but String in frame 2"),
        ([DATA / "tables.csv"] * 2, {}, "given twice"),
        ("nowhere.csv", {}, "nowhere.csv: no such file"),
        ("nowhere/*.csv", {}, "no file matches"),
        ({"a": 1}, {}, "dict cannot be read"),
    ],
)
def test_bad_sources(source, options, message):
    with pytest.raises(InputError, match=message):
        scan_tables(source, **options).collect()


@pytest.mark.parametrize("names", [["x", "X", "y"], ["x", "y", "Y"], ["y", "x", "Y"]])
@pytest.mark.parametrize("files", [1, 3])
def test_tests_that_differ_only_in_case_are_noticed_wherever_they_are(names, files):
    rows = pl.DataFrame({"test": names}).with_columns(stratum=1, a=9, b=4, c=5, d=7)
    with pytest.warns(FastMHWarning, match="differ only in letter case"):
        results = scan_tables(list(rows.iter_slices(3 // files))).collect()
    assert results["test"].to_list() == names


KEYS = {
    "small": lambda test: test,
    "large from some row on": lambda test: test * test * 1000,
    "negative": lambda test: -test,
    "unsigned": lambda test: test.cast(pl.UInt64) + 2**63,
    "text": lambda test: "a label of some length " + test.cast(pl.String),
}


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
@pytest.mark.parametrize("order", ["shuffled", "by stratum"])
@pytest.mark.parametrize("memory", [200_000, 500_000, 10**9])
def test_scattered_rows_use_the_disk_only_if_they_must(monkeypatch, key, order, memory):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 4000)
    monkeypatch.setattr(regrouping, "MEMORY_BYTES", memory)
    spills = []
    monkeypatch.setattr(regrouping, "Spill", lambda: spills.append(1) or external_sort.Spill())
    tables = np.random.default_rng(2).integers(0, 500, (5000, 4, 4))
    tables[-1, -1, 0] = 2**40
    rows = long_table(tables).with_columns(pl.col("stratum").cast(pl.String))
    shuffled = rows.sample(fraction=1, shuffle=True, seed=1)
    rows = shuffled if order == "shuffled" else rows.sort("stratum", "test")
    first_seen = rows["test"].unique(maintain_order=True)
    results = scan_tables(rows.with_columns(test=key(pl.col("test")))).collect()
    keys = first_seen.to_frame().select(test=key(pl.col("test")))
    assert_identical(results, keys.hstack(mantel_haenszel(tables[first_seen])))
    assert bool(spills) == (memory < 10**9)


def test_tests_of_one_row_are_not_held_in_memory(monkeypatch):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 1000)
    monkeypatch.setattr(regrouping, "_ROWS_TO_REPEAT_A_KEY", 2000)
    monkeypatch.setattr(regrouping, "_piles", None)
    tables = np.random.default_rng(2).integers(0, 50, (5000, 1, 4))
    results = scan_tables(long_table(tables)).collect()
    assert_identical(results.drop("test"), mantel_haenszel(tables))


@pytest.mark.parametrize(
    "keys", [["9", "10", "9"], ["10", "9", "10"], ["b", "aa", "c", "aa"], ["aa", "b", "cc", "b"]]
)
def test_text_keys_that_seem_to_ascend_still_show_a_repeat(keys):
    with contextlib.closing(grouping.RepeatFinder()) as finder:
        seen = [finder.add(pl.DataFrame({"test": [key]})) for key in ["0", *keys]]
        assert any(seen) or next(finder.repeated_hashes(), None) is not None
