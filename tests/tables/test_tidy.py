"""Tables with a row for each cell or person, and carried columns."""

import numpy as np
import polars as pl
import pytest

from fastmh import FastMHWarning, InputError, generalized_cmh, mantel_haenszel, scan_tables
from fastmh.io.read import columnar
from fastmh.tables.long import regrouping
from tests.support import (
    DATA,
    TWO_STRATA,
    as_people,
    assert_identical,
    assert_of_two_strata,
    long_table,
    read_tsv,
    run_fastmh,
    tidy_counts,
)

TABLES = np.random.default_rng(1).integers(1, 9, (12, 5, 4))
TIDY = tidy_counts(TABLES)
SIDES = {"exposure": "x", "outcome": "y"}


def shuffled(rows):
    return rows.sample(fraction=1, shuffle=True, seed=1)


def statistics(scan):
    return scan.collect().cast({"test": pl.Int64}).sort("test").drop("test")


@pytest.mark.parametrize("order", [lambda rows: rows, shuffled], ids=["grouped", "shuffled"])
@pytest.mark.parametrize("people", [False, True])
@pytest.mark.parametrize("way", ["frame", "csv", "parts"])
def test_cells_and_people_give_the_bits_of_the_array(tmp_path, monkeypatch, order, people, way):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 60)
    source = order(as_people(TIDY) if people else TIDY)
    if way != "frame":
        write = source.write_csv if way == "csv" else source.write_parquet
        write(source := tmp_path / "rows")
    count = {} if people else {"count": "n"}
    scan = scan_tables(source, stats="risk_ratio", **SIDES, **count)
    if way == "parts":
        scan.write(f"{tmp_path}/parts/")
        scan = pl.scan_parquet(tmp_path / "parts/part*")
    assert_identical(statistics(scan), mantel_haenszel(TABLES, "risk_ratio"))


def test_the_command_says_how_it_took_the_levels(tmp_path):
    rows = tidy_counts([TWO_STRATA]).with_columns(
        pl.col("x").replace_strict({1: "drug", 0: "usual"}), gene=pl.lit("ABO")
    )
    rows.write_csv(tmp_path / "x.csv")
    words = "tables x.csv --exposure x --outcome y --count n --carry gene".split()
    assert "with --exposed" in run_fastmh(*words, expect=2, cwd=tmp_path).stderr
    done = run_fastmh(*words, "--exposed", "drug", "--report", "x.html", cwd=tmp_path)
    assert_of_two_strata(read_tsv(done.stdout))
    assert "Exposed: x = 'drug', against 'usual'" in done.stderr
    assert "ABO" in (tmp_path / "x.html").read_text()
    assert "--exposure and" in run_fastmh("tables", "x.csv", expect=2, cwd=tmp_path).stderr


def test_rows_that_are_not_compared_are_left_out_and_counted():
    strays = pl.DataFrame(
        [(0, 0, 7, 1, 50), (0, None, 1, 1, 50), (1, 0, 1, None, 50), (12, 0, None, 1, 50)],
        TIDY.schema,
        orient="row",
    )
    scan = scan_tables([strays, TIDY], count="n", exposed=1, unexposed=0, **SIDES)
    with pytest.warns(FastMHWarning) as caught:
        results = statistics(scan)
    assert_identical(results, mantel_haenszel(np.concatenate([TABLES, 0 * TABLES[:1]])))
    reasons = ["no stratum", "no x", "another level of x", "no y"]
    assert [str(x.message) for x in caught] == [
        f"Rows with {x} were left out (1)." for x in reasons
    ]


@pytest.mark.parametrize("options", [SIDES, {"rows": "x", "cols": "y"}])
def test_counts_are_not_taken_for_people(options):
    with pytest.raises(InputError, match="give --count n"):
        scan_tables(TIDY, **options)
    assert scan_tables(TIDY, per_person=True, **options).collect().height == 12


def test_a_count_that_is_not_used_is_noticed():
    with pytest.warns(FastMHWarning, match="were not used"):
        scan_tables(long_table(TABLES), count="n")


@pytest.mark.parametrize(
    ("cols", "strata", "expected"),
    [("SEX", "AGEGR1", (0.2166, 0.2166, 0.2166, 1)), ("AVAL", "SEX", (1.7487, 1.7487, 8.0534, 4))],
)
def test_people_match_sas(cols, strata, expected):
    """PROC FREQ's values in the CMH comparison of PSIAIMS/CAMIS."""
    with pytest.warns(FastMHWarning, match="taken in the order"):
        scan = scan_tables(DATA / "cibic.csv", None, strata, rows="TRTP", cols=cols)
    found = scan.collect().select(
        "correlation_chi2", "row_means_chi2", "general_chi2", "general_df"
    )
    assert found.row(0) == pytest.approx(expected, abs=5e-5)


def by_level(levels, counts=((2, 18), (5, 15), (9, 11))):
    rows = [(1, x, y, n) for x, own in zip(levels, counts, strict=True) for y, n in enumerate(own)]
    return pl.DataFrame(rows, ["stratum", "dose", "y", "count"], orient="row")


def trend(rows, **options):
    scan = scan_tables(rows, None, rows="dose", cols="y", stats="correlation", **options)
    return scan.collect()["correlation_chi2"][0]


@pytest.mark.parametrize(
    "levels", [["(0,40]", "(40,60]", "(60,100]"], ["z, low", "mid", "a, high"]]
)
@pytest.mark.parametrize("joined", [False, True])
def test_a_level_may_hold_a_comma(tmp_path, levels, joined):
    by_level(levels).write_csv(tmp_path / "x.csv")
    flags = [f"--row-levels={x}" for x in ([",".join(levels)] if joined else levels)]
    words = "tables x.csv --single-test --rows dose --cols y".split()
    results = read_tsv(run_fastmh(*words, *flags, cwd=tmp_path).stdout)
    assert results["correlation_chi2"][0] == pytest.approx(6.159801)  # (n - 1) r^2 in R


def test_uneven_levels_with_even_scores_are_noticed():
    rows = by_level([0, 1, 2, 100], [(34, 6), (35, 5), (33, 7), (26, 14)])
    with pytest.warns(FastMHWarning, match="unevenly spaced.*--row-scores values"):
        default = trend(rows)
    assert trend(rows, row_scores=[1, 2, 3, 4]) == default
    people = as_people(rows.rename({"count": "n"}))
    r = np.corrcoef(people["dose"], people["y"])[0, 1]
    assert trend(people, row_scores="values") == pytest.approx(159 * r**2)
    assert trend(by_level([0.1, 0.2, 0.3])) == pytest.approx(6.159801)


def test_a_level_that_sums_the_others_is_noticed():
    rows = by_level(["a", "b", "c"], [(12, 18), (15, 15), (27, 33)])
    with pytest.warns(FastMHWarning, match="'c' in the column 'dose' is the sum"):
        scan_tables(rows, None, rows="dose", cols="y", stats="general").collect()
    two_to_one = [(12, 18), (15, 15), (20, 40)]
    scan = scan_tables(by_level("abc", two_to_one), None, rows="dose", cols="y", stats="general")
    assert_identical(scan.collect(), generalized_cmh([two_to_one], stats="general"))


def test_letter_case_tells_genotypes_apart():
    assert trend(by_level(["AA", "Aa", "aa"]), row_levels="AA,Aa,aa") == pytest.approx(6.159801)


ANNOTATED = long_table(TABLES).with_columns(
    gene=pl.when(pl.col("test") % 3 > 0).then("G" + pl.col("test").cast(pl.String)),
    position=pl.when(pl.col("stratum") == 2).then(pl.col("test") * 100),
    tags=pl.concat_list("test", "test"),
)


@pytest.mark.parametrize("memory", [1, 10**9])
@pytest.mark.parametrize("order", [lambda rows: rows, shuffled], ids=["grouped", "shuffled"])
def test_carried_columns_may_be_empty_or_given_once(tmp_path, monkeypatch, order, memory):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 14)
    monkeypatch.setattr(regrouping, "MEMORY_BYTES", memory)
    order(ANNOTATED).write_parquet(tmp_path / "x.parquet")
    scan = scan_tables(tmp_path / "x.parquet", carry=["gene", "position", "tags"])
    scan.write(f"{tmp_path}/parts/")
    front = ANNOTATED.filter(stratum=2).select("test", "gene", "position", "tags")
    for results in (scan.collect(), pl.read_parquet(tmp_path / "parts/part*")):
        assert_identical(results.sort("test"), front.hstack(mantel_haenszel(TABLES)))


def test_a_row_per_test_carries_too():
    rows = pl.DataFrame({"gene": ["ABO", None], "tables": np.array([TWO_STRATA] * 2)})
    results = scan_tables(rows, carry="gene").collect()
    assert results.select("test", "gene").rows() == [(0, "ABO"), (1, None)]


@pytest.mark.slow
@pytest.mark.parametrize("out", ["x.tsv", "x.xlsx", "x.parquet"])
def test_carried_positions_reach_files_and_the_report(tmp_path, out):
    ANNOTATED.drop("tags").with_columns(chromosome=1).write_csv(tmp_path / "x.csv")
    words = "tables x.csv --carry gene,chromosome,position --report x.html --out".split()
    run_fastmh(*words, out, cwd=tmp_path)
    assert "G11" in (tmp_path / "x.html").read_text()


@pytest.mark.parametrize(
    ("source", "carry", "message"),
    [
        (ANNOTATED.with_row_index("id"), "id", "has both 0, 1 for test 0"),
        (ANNOTATED.rename({"gene": "p"}), "p", "name of a result"),
        (ANNOTATED, "test", "two purposes"),
        (TABLES, "gene", "no columns to carry"),
    ],
)
def test_what_cannot_be_carried(source, carry, message):
    with pytest.raises(InputError, match=message):
        scan_tables(source, carry=carry).collect()


def test_the_user_says_which_stratum_is_missing():
    scan = scan_tables(TIDY, count="n", missing=4, **SIDES)
    with pytest.warns(FastMHWarning, match=r"no stratum were left out \(48\)"):
        assert_identical(statistics(scan), mantel_haenszel(TABLES[:, :4]))
