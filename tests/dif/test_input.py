"""Responses as people keep them give the same results, or an error that names the cause."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from fastmh import InputError
from tests.dif.support import (
    as_long,
    as_wide,
    assert_matches_slow,
    assert_same,
    screen,
    screen_noting,
    simulate,
    slow_screen,
)

SCORES, GROUP = simulate(300, [1] * 12, missing=0.03)
WIDE = as_wide(SCORES, group=GROUP)
LONG = as_long(WIDE)
ITEMS = pl.selectors.starts_with("q")
NAMES = WIDE.columns[1:]


@pytest.fixture(scope="module")
def clean():
    results = screen(WIDE, "group", "r")
    assert_matches_slow(results, slow_screen(SCORES, GROUP))
    return results


@pytest.fixture
def saved(tmp_path):
    def save(frame, name="responses.csv", **options):
        frame.write_csv(tmp_path / name, **options)
        return tmp_path / name

    return save


def with_cell(frame, row, name, value):
    column = frame[name].cast(pl.String)
    return frame.with_columns(column.scatter(row, value))


def spelled(spellings, missing):
    text = ITEMS.replace_strict(dict(enumerate(spellings)), default=missing, return_dtype=pl.String)
    return WIDE.with_columns(text)


@pytest.mark.parametrize("layout", [lambda wide: wide, as_long], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("spellings", "missing", "options"),
    [
        (("0", "1"), "NA", {}),
        (("0.0", "1.0"), "", {}),
        (("0,000", "1,000"), ".", {}),
        (("FALSE", "TRUE"), "#N/A", {}),
        ((" 0", "1 "), " ", {}),
        (("0", "1"), "9", {"missing_codes": "8,9"}),
        (("0", "1"), "-99.0", {"missing_codes": [8, -99]}),
        (("omit", "1"), "M", {"missing_codes": "m", "wrong_codes": "Omit"}),
        (("1", "2"), "0", {"min_score": 1, "missing_codes": 0}),
        (("no", "Yes"), None, {"key": dict.fromkeys(NAMES, "yes")}),
        (("2", "1"), None, {"key": dict.fromkeys(NAMES, 1)}),
    ],
)
def test_spellings_of_scores(clean, saved, layout, spellings, missing, options):
    frame = layout(spelled(spellings, missing))
    assert_same(screen(saved(frame), "group", "r", **options), clean)
    assert_same(screen(frame, "group", "r", **options), clean)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (SCORES, {}),
        (np.asfortranarray(SCORES, np.float32), {}),
        (SCORES.astype(">f8"), {}),
        (np.repeat(SCORES, 2, axis=1)[:, ::2], {}),
        (np.ma.masked_equal(np.nan_to_num(SCORES, nan=7).astype(np.int8), 7), {}),
        (np.nan_to_num(SCORES, nan=-1).astype(np.int8), {"missing_codes": -1}),
        (np.nan_to_num(SCORES, nan=-1).astype(np.int8, order="F"), {"missing_codes": -1}),
        (np.nan_to_num(SCORES, nan=255).astype(np.uint8), {"missing_codes": 255}),
        (
            np.nan_to_num(SCORES + 1, nan=257).astype(np.int64),
            {"missing_codes": 257, "min_score": 1},
        ),
        (WIDE.drop("group").rows(), {}),
        (np.where(np.isnan(SCORES), "", np.where(SCORES == 1, "B", "D")), {"key": "B" * 12}),
    ],
)
def test_arrays(clean, array, options):
    results = screen(array, GROUP, "r", **options)
    assert results["item"].to_list() == list(map(str, range(12)))
    assert_same(results.drop("item"), clean.drop("item"))


@pytest.mark.parametrize("shape", [(31, 40), (70, 15), (33, 17), (5000, 250)])
def test_a_matrix_stored_by_column(shape):
    scores, group = simulate(shape[0], [1] * shape[1])
    expected = screen(scores, group, "r", threads=1)
    assert_same(screen(np.asfortranarray(scores, bool), group, "r", threads=1), expected)


def test_an_odd_value_late_in_a_large_matrix_is_seen():
    scores = np.random.default_rng(1).integers(0, 2, (300_000, 40), np.int8)
    for value in (9, -1):
        scores[-2, 7] = value
        with pytest.raises(InputError, match=rf"responses\[299998, 7\]: {value} is"):
            screen(scores, scores[:, 0], 0, threads=1)


@pytest.mark.parametrize(
    ("group", "reference"),
    [
        (GROUP.tolist(), "R"),
        (GROUP.astype("S"), "r"),
        (GROUP == "f", False),
        (GROUP == "f", 0),
        ((GROUP == "f") + 1.0, 1),
        ((GROUP == "f") * 2**40 - 5, "-5"),
        (pd.Series(GROUP, index=np.arange(300)[::-1], dtype="category"), "r"),
        (pl.Series(GROUP).cast(pl.Enum(["f", "x", "r"])), "r"),
        (pl.Series(GROUP).to_arrow(), "r"),
    ],
)
def test_groups_as_vectors(clean, group, reference):
    labels = ["focal", "reference", "harder_for"]
    assert_same(screen(WIDE.drop("group"), group, reference).drop(labels), clean.drop(labels))


def test_other_tables(clean, tmp_path):
    WIDE[:100].write_parquet(tmp_path / "part1.parquet")
    WIDE[100:].select(WIDE.columns[::-1]).write_csv(tmp_path / "part2.csv")
    WIDE.to_pandas().to_csv(tmp_path / "pandas.txt")
    LONG[:999].write_parquet(tmp_path / "long1.pq")
    LONG[999:].write_csv(tmp_path / "long2.tsv", separator="\t")
    files = [tmp_path / name for name in ("part*", "pandas.txt", "long*")]
    for responses in (WIDE.to_pandas(), WIDE.lazy(), WIDE.to_arrow(), LONG.to_pandas(), *files):
        assert_same(screen(responses, "group", "r"), clean)


@pytest.mark.parametrize("frame", [WIDE, LONG], ids=["wide", "long"])
def test_labelled_scores_in_spss_keep_their_numbers(clean, tmp_path, frame):
    labels = {name: {0: "wrong", 1: "right"} for name in [*NAMES, "score"] if name in frame.columns}
    coded = frame.with_columns(group=1 + (pl.col("group") == "f").cast(pl.Int64)).to_pandas()
    labels["group"] = {1: "r", 2: "f"}
    pyreadstat.write_sav(coded, tmp_path / "responses.sav", variable_value_labels=labels)
    assert_same(screen(tmp_path / "responses.sav", "group", "r"), clean)


def test_a_sheet_of_a_workbook(clean, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        WIDE[:50].write_excel(book, "pilot")
        WIDE.write_excel(book, "main")
    assert_same(screen(tmp_path / "book.xlsx", "group", "r", sheet="main"), clean)


@pytest.mark.parametrize("frame", [WIDE, LONG], ids=["wide", "long"])
def test_variant_spellings_of_a_group_are_one_group(clean, frame):
    results, notices = screen_noting(
        with_cell(frame, 299, "group", f" {GROUP[299].upper()}"), "group", "r"
    )
    assert_same(results, clean)
    assert "only typed differently were taken as one" in notices


def test_a_group_that_looks_missing_can_be_chosen(clean):
    frame = WIDE.with_columns(pl.col("group").replace("f", "NA"))
    assert screen(frame, "group", "r", "NA")["chi2"].equals(clean["chi2"])
    with pytest.raises(InputError, match="no focal group"):
        screen(frame, "group", "r")


def test_focal_groups_in_a_list_or_with_commas():
    group = np.array(["r", "a", "b, c", "d"] * 75)
    for focal, expected in (("d,a", ["d", "a"]), ("b, c", ["b, c"]), (None, ["a", "b, c", "d"])):
        assert screen(SCORES, group, "r", focal).filter(item="0")["focal"].to_list() == expected


def test_ids_and_covariates_are_not_scored(clean, saved):
    row = pl.int_range(pl.len())
    others = {
        "Student ID": row % 2 + 2 * row,
        "sex": row % 2,
        "grade": row % 3,
        "serial": row,
        "x1": row % 7 + 11,
        "x2": row / 7,
        "x3": pl.lit(2024),
        "town": pl.format("t{}", row % 3),
        "points": pl.sum_horizontal(ITEMS) * 2 + row % 2,
    }
    results, notices = screen_noting(saved(WIDE.with_columns(**others)), "group", "r")
    assert_same(results, clean)
    assert f"not scored: {str(list(others))[1:-1]}." in notices


def test_a_column_of_durations_is_not_scored(clean):
    assert_same(screen(WIDE.with_columns(took=pl.duration(seconds="q1")), "group", "r"), clean)


def test_a_doubtful_column_is_scored_with_a_notice():
    frame = WIDE.with_columns(bonus=pl.int_range(pl.len()) % 2, sex=pl.int_range(pl.len()) % 2)
    assert "names suggest otherwise: 'bonus'" in screen_noting(frame, "group", "r")[1]
    assert "names suggest otherwise: 'sex'" in screen_noting(frame, "group", "r", items="q1:sex")[1]
    assert "polytomous (1): 'q2'" in screen_noting(with_cell(WIDE, 5, "q2", "2"), "group", "r")[1]


def test_an_item_coded_from_1_among_polytomous_ones_gets_a_notice():
    frame = WIDE.with_columns(pl.col("q1") + 1, pl.col("q2", "q3") + pl.col("q4"))
    assert "lowest, were taken as polytomous (1): 'q1'" in screen_noting(frame, "group", "r")[1]


def test_an_id_column_of_a_matrix_is_not_scored(clean):
    results, notices = screen_noting(np.c_[SCORES, np.arange(300)], GROUP, "r")
    assert results["chi2"].equals(clean["chi2"])
    assert "not scored: '12'" in notices


@pytest.mark.parametrize("frame", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ({"items": ["q3", "Q1", "q2"]}, [3, 1, 2]),
        ({"items": "q9:q11,q2"}, [9, 10, 11, 2]),
        ({"items": ["q2-q4", "q4..q5"]}, [2, 3, 4, 5]),
        ({"items": "q1*"}, [1, 10, 11, 12]),
        ({"items": re.compile(r"^q\d$"), "exclude": "q2:q7"}, [1, 8, 9]),
        ({"exclude": ["q?"]}, [10, 11, 12]),
    ],
)
def test_choosing_items(frame, options, chosen):
    results = screen(frame, "group", "r", **options)
    assert results["item"].to_list() == [f"q{i}" for i in chosen]
    assert_matches_slow(results, slow_screen(SCORES[:, np.array(chosen) - 1], GROUP))


def test_keys(clean, saved):
    right = list("ABCD" * 3)
    raw = WIDE.with_columns(
        pl.col(name).replace_strict({1: answer.lower(), 0: "E"}, default=None)
        for name, answer in zip(NAMES, right, strict=True)
    )
    by_rows = pl.DataFrame({"Item": NAMES, "Key": [f"{answer}|F" for answer in right]})
    one_row = pl.DataFrame([right], NAMES, orient="row")
    named = [by_rows, saved(by_rows, "key.csv"), str(saved(one_row, "row.csv"))]
    for key in (right, "ABCD ABCD ABCD", ",".join(right), *named):
        assert_same(screen(raw, "group", "r", key=key), clean)
    for key in named:
        assert_same(screen(as_long(raw), "group", "r", key=key), clean)
    partly_scored = raw.with_columns(WIDE["q12"])
    assert_same(screen(partly_scored, "group", "r", key=by_rows[:11]), clean)
    assert (
        "key's answer to these items (1): 'q1'"
        in screen_noting(raw, "group", "r", key=["X", *right[1:]])[1]
    )
    for key, message in [
        (None, "no scored items.*--key"),
        ("ABC", "The key has 3 answers, but the frame has 12 items"),
        ("1" * 12, "The key does not fit"),
        ({"q99": "A"}, "The key names 'q99'"),
        ({"q1": ""}, "no answer for item 'q1'"),
        (pl.concat([by_rows, by_rows]), "'q1' is listed twice"),
        (raw, "not an answer key"),
        ("absent.csv", "no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            screen(raw, "group", "r", key=key)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("x", "'x' is not a score"),
        ("9", "9 is far above the item's next score, 1.*--missing-codes"),
        ("999", "'999' is above the highest score"),
        ("-1", "'-1' is below the lowest score.*--missing-codes"),
        ("inf", "'inf' is not a score"),
    ],
)
def test_a_bad_score_is_placed(saved, value, cause):
    wide = with_cell(WIDE, 299, "q12", value)
    with pytest.raises(InputError, match=f"responses.csv, line 301, column 'q12': {cause}"):
        screen(saved(wide), "group", "r")
    long = as_long(wide.cast(pl.String))
    with pytest.raises(InputError, match=f"responses.csv, line 3,601, item 'q12': {cause}"):
        screen(saved(long), "group", "r")
    for frame in (wide, long):
        assert screen(frame, "group", "r", exclude="q12").height == 11


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        (WIDE.with_columns(ITEMS + 1), "'q1', .* are coded 1/2.*--min-score 1"),
        (LONG.with_columns(pl.col("score") + 1), "are coded 1/2"),
        (WIDE.with_columns(pl.col("q3") + 1), "'q3' is coded 1/2"),
        (WIDE.with_columns(pl.col("q3") + 2), "'q3' is coded 2/3"),
        (with_cell(WIDE.with_columns(ITEMS + 1), 5, "q1", "0"), "'q2', .* are coded 1/2"),
        (WIDE[:0], "no rows"),
        (LONG[:0], "no rows"),
        (WIDE[["group"]], "no scored items"),
        (WIDE[["group", "q1"]], "one item"),
        (WIDE.drop("group"), "has no column 'group'"),
        (WIDE.with_columns(group=None), "The groups are all missing"),
        (WIDE.with_columns(group=pl.int_range(300).cast(pl.String).replace("0", "r")), "an ID"),
        ([WIDE, WIDE.with_columns(q13=1)], "frame 2 has columns that frame 1 lacks: 'q13'"),
        (LONG.drop("person"), "which column is the person"),
        (with_cell(LONG, 7, "person", None), "row 8, column 'person': the person is missing"),
        (with_cell(LONG, 7, "item", ""), "row 8, column 'item': the item is missing"),
        (with_cell(LONG, 307, "group", "x"), "row 308, .* person 7 has 'x' here, but '[rf]' in an"),
        (
            pl.concat([LONG, LONG[310]]),
            "row 3,601: the person '10' is listed twice for the item 'q2', first in .* row 311",
        ),
    ],
)
def test_bad_tables(responses, message):
    with pytest.raises(InputError, match=message):
        screen(responses, "group", "r")


@pytest.mark.parametrize("summary", [ITEMS.sum(), ITEMS.mean()])
def test_a_row_of_totals_is_refused(summary):
    totals = WIDE.select(summary).select(pl.lit("Total").alias("group"), pl.all())
    with pytest.raises(InputError, match="row 301 looks like a row of totals or means"):
        screen(pl.concat([WIDE, totals], how="vertical_relaxed"), "group", "r")


def test_a_stray_label_is_pointed_out():
    notices = screen_noting(with_cell(WIDE, 5, "group", "rr"), "group", "r")[1]
    assert "may be mistyped labels: 'rr'" in notices


def test_a_person_twice_in_a_wide_table():
    frame = WIDE.with_columns(id=pl.int_range(300).replace(250, 3))
    message = "row 251: the person '3' is also in the frame, row 4."
    assert message in screen_noting(frame, "group", "r")[1]
    with pytest.raises(InputError, match=message):
        screen(frame, "group", "r", person="id")


def test_long_tables_keep_ids_as_text_and_need_the_group_only_once(clean, saved):
    person = pl.col("person")
    frame = LONG.with_columns(
        person=pl.format(
            "{}{}", pl.when(person % 2 == 0).then(pl.lit("0")).otherwise(pl.lit("")), person // 2
        ),
        group=pl.when(item="q5").then("group"),
    ).rename({"person": "who", "item": "task", "score": "points"})
    assert_same(
        screen(saved(frame), "group", "r", person="who", item="task", score="points"), clean
    )
    assert (
        "kept apart: 'q1', 'Q1'" in screen_noting(with_cell(LONG, 5, "item", "Q1"), "group", "r")[1]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focal": "r"}, "both the reference and a focal group"),
        ({"items": "z*"}, "nothing in the frame matches 'z\\*'"),
        ({"items": "q5:q2"}, "runs backwards"),
        ({"anchors": "q13"}, "anchors: nothing .* Did you mean"),
        ({"anchors": []}, "anchors is empty"),
        ({"match": "group"}, "named for two purposes"),
        ({"match": np.ones(299)}, "match has 299 values, but there are 300 people"),
        ({"match": np.ones((300, 2))}, "must be a vector"),
        ({"match": np.full(300, np.inf)}, "inf cannot be a matching value"),
        ({"match": np.full(300, np.nan)}, "Nobody is left"),
        ({"match": np.ones(300), "anchors": "q1"}, "--anchors"),
        ({"match": np.ones(300), "rest_score": True}, "--rest-score"),
        ({"weights": np.arange(300) - 1}, "row 1, column 'weights': -1 cannot be a weight"),
        ({"weights": np.ones(300), "exact": True}, "need counts of people"),
        ({"purify": True}, "purify must be one of"),
        ({"missing": "drop"}, "missing must be one of"),
        ({"missing_codes": 9, "wrong_codes": "9.0"}, "both missing and wrong"),
        ({"max_score": 0}, "highest score must be"),
        ({"bins": 1}, "bins must be a whole number"),
        ({"bins": 4, "bin_width": 2}, "only one of"),
        ({"bin_width": 0}, "above 0"),
        ({"bin_edges": [3, 2]}, "rising order"),
        ({"stats": "exact"}, "--exact"),
        ({"alpha": 5}, "alpha must be"),
        ({"delta_cuts": (2, 1)}, "smaller first"),
        ({"min_sizes": 200}, "list of numbers"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        screen(WIDE, "group", "r", **options)


@pytest.mark.parametrize(
    ("responses", "group", "message"),
    [
        (SCORES, "group", "no named columns"),
        (SCORES, None, "a value for each person"),
        (SCORES[0], GROUP, "has shape"),
        (SCORES.T, GROUP, "group has 300 values, but there are 12 people"),
        ([[0, 1], [1]], GROUP, "not all of one length"),
        (LONG, LONG["group"], "must be the name of a column"),
    ],
)
def test_bad_arrays(responses, group, message):
    with pytest.raises(InputError, match=message):
        screen(responses, group, "r")


@pytest.mark.parametrize("spelling", ["NA", "n/a", "NaN"])
def test_na_is_not_silently_a_person(saved, spelling):
    numbered = LONG.with_columns(pl.col("person").rank("dense").cast(pl.String))
    with pytest.raises(InputError, match=f"'person' has '{spelling}', which looks like a missing"):
        screen(saved(with_cell(numbered, 7, "person", spelling)), "group", "r")
    named = numbered.with_columns(person="p" + pl.col("person"))
    results, notices = screen_noting(
        named.with_columns(pl.col("person").replace("p7", spelling)), "group", "r"
    )
    assert_same(results, screen(named, "group", "r"))
    assert "It was taken as a real ID" in notices
