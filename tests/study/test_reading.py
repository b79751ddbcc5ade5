"""Records as analysts have them. The expected values are R's, unless a test computes its own."""

import json

import numpy as np
import polars as pl
import pyarrow.parquet
import pytest

from fastmh import FastMHWarning, InputError, analyze, log_rank, scan_tables, tabulate
from tests.support import (
    DATA,
    TWO_STRATA,
    as_people,
    assert_identical,
    assert_of_two_strata,
    environment,
    run_fastmh,
    tidy_counts,
)

CELLS = tidy_counts([TWO_STRATA]).drop("test")
PEOPLE = as_people(CELLS)
TRIAL = pl.read_csv(DATA / "adtte.csv")


def survival(rows, event="CNSR", **options):
    return log_rank(rows, "AVAL", event, "TRTP", **options)


@pytest.mark.parametrize(
    "name", ["CNSR", "censor", "is_censored", "Censorship", "os_cnsr", "no_event"]
)
@pytest.mark.parametrize("dtype", [pl.Int8, pl.Boolean])
def test_a_column_of_censoring_needs_the_users_word(name, dtype):
    rows, no = TRIAL.cast({"CNSR": dtype}).rename({"CNSR": name}), 0 if dtype == pl.Int8 else False
    people = PEOPLE.select("stratum", "x", (1 - pl.col("y")).cast(dtype).alias(name), test=1)
    for refused in (
        lambda: survival(rows, name),
        lambda: analyze(people, "x", name),
        lambda: tabulate(people, "x", name).collect(),
        lambda: scan_tables(people, exposure="x", outcome=name),
    ):
        with pytest.raises(InputError, match=f"--case {str(no).lower()}"):
            refused()
    found = survival(rows, name, case=no).select("n_events", "chi2").row(0)
    assert found == pytest.approx((9, 5.258292))  # survdiff(Surv(AVAL, CNSR == 0) ~ TRTP)
    assert_of_two_strata(analyze(people, "x", name, "stratum", case=no).pooled)


@pytest.mark.parametrize("name", ["alive", "survived", "event_free", "relapse_free"])
def test_survival_is_an_outcome_but_does_not_end_follow_up(name):
    with pytest.raises(InputError, match="without the event"):
        survival(TRIAL.rename({"CNSR": name}), name)
    if name != "event_free":
        with pytest.warns(FastMHWarning, match="were taken as the cases"):
            assert_of_two_strata(analyze(PEOPLE.rename({"y": name}), "x", name, "stratum").pooled)


@pytest.mark.parametrize(
    "name", ["uncensored", "not_censored", "died", "status", "census", "nodes"]
)
def test_other_names_raise_no_doubt(name):
    rows = TRIAL.with_columns((1 - pl.col("CNSR")).alias(name))
    assert survival(rows, name)["chi2"][0] == pytest.approx(5.258292)


@pytest.mark.parametrize("name", ["count", "Freq", "size", "len", "count_star()", "lkm"])
@pytest.mark.parametrize("by_sex", [False, True])
def test_counts_are_not_taken_for_people(name, by_sex):
    rows = CELLS
    if by_sex:  # one more dimension than the strata
        half = pl.col("n") // 2
        rows = pl.concat(
            CELLS.with_columns(n=n, sex=pl.lit(sex))
            for n, sex in [(half, "f"), (pl.col("n") - half, "m")]
        )
    rows = rows.rename({"n": name})
    for refused in (analyze, lambda *given: tabulate(*given).collect()):
        with pytest.raises(InputError, match=r"has a row for each cell.*--count"):
            refused(rows, "x", "y", "stratum")
    assert_of_two_strata(analyze(rows, "x", "y", "stratum", count=name).pooled)
    assert analyze(rows, "x", "y", "stratum", per_person=True).pooled["n"][0] == rows.height


@pytest.mark.slow
@pytest.mark.parametrize("people", [12, 30, 200, 6000])
def test_people_with_other_numbers_raise_no_doubt(people):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        rows = pl.DataFrame(
            {
                name: rng.integers(low, high, people)
                for name, low, high in [
                    ("id", 1, 10**6),
                    ("age", 20, 90),
                    ("weight", 50, 110),
                    ("size", 1, 9),
                    ("site", 0, 2),
                    ("time", 1, 400),
                    ("event", 0, 2),
                    ("group", 0, 2),
                ]
            }
        )
        assert tabulate(rows, "group", "event", "site").collect().height == 2
        assert log_rank(rows, strata="site")["n"][0] == people


def counted_survival(seed=1):
    rng = np.random.default_rng(seed)
    columns = {"time": 6, "event": 2, "group": 2, "dose": 3, "site": 2}
    people = pl.DataFrame({name: rng.integers(0, top, 900) for name, top in columns.items()})
    return people, people.group_by(*columns, maintain_order=True).len("n")


def test_log_rank_counts_are_so_many_people(tmp_path):
    people, counts = counted_survival()
    options = {"group": ["group", "dose"], "strata": "site"}
    with pytest.raises(InputError, match="--count n"):
        log_rank(counts, **options)
    empty = counts.head(1).with_columns(dose=pl.lit(9, pl.Int64), n=pl.lit(0, pl.UInt32))
    assert_identical(log_rank([counts, empty], count="n", **options), log_rank(people, **options))
    many = counts.with_columns(pl.col("n").cast(pl.Int64) * 10**8)
    assert log_rank(many, count="n")["n"][0] == 9 * 10**10
    with pytest.raises(InputError, match=r"row 1, column 'n': 0.5 is not a whole number"):
        log_rank(counts.with_columns(n=0.5), count="n")
    counts.write_csv(tmp_path / "x.csv")
    done = run_fastmh(
        *"logrank x.csv --count n --strata site --report x.html".split(), cwd=tmp_path
    )
    assert "Event: event = '1', against '0'" in done.stderr
    assert f'"{people.filter(site=0, group=1).height}"' in (tmp_path / "x.html").read_text()


def test_log_rank_finds_totals():
    people, counts = counted_survival()
    again = counts.with_columns(site=pl.lit(9, pl.Int64))
    with pytest.warns(FastMHWarning, match="left out as totals"):
        found = log_rank([counts, again], strata="site", count="n")
    assert_identical(found, log_rank(people, strata="site"))
    twice = [TRIAL, TRIAL.with_columns(TRTP=pl.lit("Total"))]
    with pytest.raises(InputError, match="--missing 'Total'"):
        survival(twice, case=0)
    with pytest.warns(FastMHWarning, match="no group"):
        assert survival(twice, case=0, missing="Total")["chi2"][0] == pytest.approx(5.258292)


@pytest.mark.parametrize("units", [("us", "ns"), ("ms", "us")])
def test_durations_are_brought_to_one_unit(units):
    rows = pl.DataFrame({"days": [1, 3, 6, 8, 2, 4, 5, 7], "event": 1, "group": list("xxyxyyxy")})
    parts = [
        part.with_columns(time=pl.duration(days="days", time_unit=unit))
        for part, unit in zip(rows.iter_slices(4), units, strict=True)
    ]
    assert log_rank(parts)["chi2"][0] == pytest.approx(0.01535519)
    with pytest.raises(InputError, match="numbers without a unit"):
        log_rank([parts[0], rows.rename({"days": "time"})])


def test_letter_case():
    genotypes = log_rank(DATA / "genotypes.csv", group="genotype")
    assert genotypes.select("chi2", "df").row(0) == pytest.approx((12.50359, 2))
    rows = PEOPLE.with_columns(
        pl.col("x").replace_strict({1: "T", 0: "t"}),
        pl.col("stratum").replace_strict({0: "Ab", 1: "AB"}),
    )
    assert_of_two_strata(analyze(rows, "x", "y", "stratum", exposed="T", letter_case="keep").pooled)
    merged = analyze(rows.with_columns(PEOPLE["x"]), "x", "y", "stratum", letter_case="ignore")
    assert merged.strata.height == 1


REGIONS = CELLS.with_columns(pl.col("stratum").replace_strict({0: "EU", 1: "NA"}))


@pytest.mark.parametrize("stored", ["frame", "quoted"])
def test_na_that_is_stored_as_text_is_a_name(tmp_path, stored):
    REGIONS.write_csv(tmp_path / "x.csv", quote_style="non_numeric")
    source = REGIONS if stored == "frame" else tmp_path / "x.csv"
    with pytest.warns(FastMHWarning, match="'NA' in the column 'stratum' is stored as text"):
        assert_of_two_strata(analyze(source, "x", "y", "stratum", count="n").pooled)
    found = analyze(source, "x", "y", "stratum", count="n", missing="NA")
    assert found.left_out == {"no stratum": 4}


def test_a_bare_na_is_missing_unless_the_user_says_otherwise(tmp_path):
    REGIONS.write_csv(tmp_path / "x.csv")
    words = "analyze x.csv --exposure x --outcome y --strata stratum --count n".split()
    assert (
        "'NA' in the column 'stratum' was taken as missing"
        in run_fastmh(*words, cwd=tmp_path).stderr
    )
    run_fastmh(*words, "--missing", "", "--pooled", "p.parquet", "-o", "s.csv", cwd=tmp_path)
    assert_of_two_strata(pl.read_parquet(tmp_path / "p.parquet"))
    assert pl.read_csv(tmp_path / "s.csv")["a"].to_list() == [10, 20]
    about = pyarrow.parquet.read_metadata(tmp_path / "p.parquet").metadata
    assert list(json.loads(about[b"fastmh.account"])["Case"]) == ["y = '1', against '0'"]


def test_a_level_that_one_exposure_lacks_counts_zero():
    rows = pl.DataFrame({"x": [0, 1, 2, 0, 1, 0], "z": [0, 1, 0, 0, 0, 0], "y": [0, 1, 1, 0, 0, 1]})
    found = tabulate(rows, ["x", "z"], "y", exposed=[1, 2], unexposed=0).collect()
    assert found.rows() == [("x", "1", 2, 1, 1, 2), ("z", "1", 1, 0, 2, 3)]
    with pytest.raises(InputError, match="no level 3"):
        tabulate(rows, ["x", "z"], "y", exposed=[1, 3], unexposed=0).collect()


def test_limits_without_width_bring_the_score_limits():
    rows = tidy_counts([[[0, 10, 0, 20]]])
    with pytest.warns(FastMHWarning, match="risk difference has zero width"):
        found = analyze(rows, "x", "y", count="n")
    assert "0 (-0.166 to 0.284)" in str(found)
    asked = analyze(CELLS, "x", "y", "stratum", count="n", stats="meta,miettinen_nurminen")
    assert {"random_odds_ratio_low", "mn_risk_difference_low"} <= set(asked.pooled.columns)
    with pytest.raises(InputError, match="cannot estimate risks"):
        analyze(CELLS, "x", "y", count="n", stats="miettinen_nurminen", design="case-control")


def test_a_terminal_without_the_letters_of_a_label(tmp_path):
    PEOPLE.with_columns(stratum=pl.lit("Zürich")).write_csv(tmp_path / "x.csv")
    plain = environment(LC_ALL="C", PYTHONCOERCECLOCALE=0, PYTHONUTF8=0)
    words = "analyze x.csv --exposure x --outcome y --strata stratum".split()
    assert "Z?rich" in run_fastmh(*words, cwd=tmp_path, env=plain).stdout


def test_a_dose_of_a_thousand_is_not_the_dose_one():
    cases = {"1": 5, "10": 7, "1,000": 15}
    rows = [(dose, ill, n if ill else 20) for dose, n in cases.items() for ill in (1, 0)]
    doses = pl.DataFrame(rows, ["dose", "ill", "count"], orient="row").with_columns(stratum=1)
    options = {"exposure": "dose", "outcome": "ill", "exposed": "10", "unexposed": "1"}
    assert analyze(doses, count="count", **options).strata[:, :4].row(0) == (7, 20, 5, 20)
    scan = scan_tables(doses, None, rows="dose", cols="ill", row_levels=list(cases))
    assert scan.collect()["general_df"][0] == 2
