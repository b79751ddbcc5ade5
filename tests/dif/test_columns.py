"""Which columns are items, and how a table is laid out."""

import numpy as np
import polars as pl
import pytest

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

SCORES, GROUP = simulate(400, [1] * 8)
WIDE = as_wide(SCORES, group=GROUP)
NAMES = WIDE.columns[1:]
CLEAN = screen(WIDE, "group", "r")
ROW, TOTAL = pl.int_range(pl.len()), pl.sum_horizontal(NAMES)
NOISE = pl.lit(pl.Series(np.random.default_rng(2).integers(0, 8, 400)))


@pytest.mark.parametrize(
    "totals",
    [
        {"q9": TOTAL},
        {"Punkte": TOTAL, "Fehler": 8 - TOTAL},
        {"pct": (TOTAL * 100 / 8).round()},
        {"q9": TOTAL / 8},
        {
            "part1": pl.sum_horizontal(NAMES[:3]),
            "part2": pl.sum_horizontal(NAMES[3:]),
            "all": TOTAL,
        },
        {"odd": pl.sum_horizontal(NAMES[::2])},
        {"q9": pl.col("q1") + 2 * pl.col("q5")},
        {"q9": TOTAL + (ROW < 4)},
        {"q9": pl.when(ROW % 5 > 0).then(TOTAL)},
    ],
)
def test_a_total_is_known_by_its_values(totals):
    frame = WIDE.with_columns(**totals)
    for responses in (frame, frame[frame.columns[::-1]]):
        results, notices = screen_noting(responses, "group", "r")
        assert_same(results.sort("item"), CLEAN)
        assert all(repr(name) in notices for name in totals)


@pytest.mark.parametrize("skip", [True, False], ids=["missing adds 0", "missing spreads"])
def test_a_total_of_polytomous_items_with_missing_responses(skip):
    scores, group = simulate(400, [1, 2, 1, 3, 1], missing=0.1)
    wide = as_wide(scores, group=group)
    frame = wide.with_columns(q6=pl.sum_horizontal("q1", "q2", "q3", ignore_nulls=skip))
    expected = screen(wide, "group", "r")
    for responses in (frame, as_long(frame)):
        assert_same(screen(responses, "group", "r"), expected)
    assert screen(frame.drop("group").to_numpy(), group, "r")["chi2"].equals(expected["chi2"])


def test_a_total_among_more_items_than_people():
    scores, group = simulate(30, [1] * 40)
    frame = as_wide(scores, group=group).with_columns(q41=scores.sum(axis=1))
    assert (
        "totals of other columns, and were not scored: 'q41'"
        in screen_noting(frame, "group", "r")[1]
    )


def test_a_total_that_is_asked_for_is_scored_with_a_notice():
    results, notices = screen_noting(WIDE.with_columns(q9=TOTAL), "group", "r", items="q*")
    assert results.height == 9
    assert "because an option names them: 'q9'" in notices


@pytest.mark.parametrize("people", [25, 60, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_no_item_is_taken_for_a_total(people, seed):
    scores, group = simulate(people, [1, 1, 2, 2, 3, 1, 2, 4], seed, missing=0.05 * (seed % 2))
    assert screen(as_wide(scores, group=group), "group", "r", max_score=4).height == 8


@pytest.mark.parametrize(
    "names", [["smoker"], ["ell_2024"], ["x1"], ["frl2023", "frl2024"], ["race1", "race2", "race3"]]
)
def test_covariates_are_left_out(names):
    frame = WIDE.with_columns((NOISE // 2**i % 2).alias(name) for i, name in enumerate(names))
    results, notices = screen_noting(frame, "group", "r")
    assert_same(results, CLEAN)
    assert f"not scored: {str(names)[1:-1]}" in notices


def test_a_covariate_that_behaves_like_an_item_stops_the_run():
    frame = WIDE.with_columns(honours=(TOTAL + NOISE > 8).cast(pl.Int8))
    with pytest.raises(InputError, match=r"could be scores: 'honours'.*--exclude.*--items"):
        screen(frame, "group", "r")
    assert_same(screen(frame, "group", "r", exclude="honours"), CLEAN)
    assert screen_noting(frame, "group", "r", items="q1:honours")[1] == ""


@pytest.mark.parametrize(
    "names",
    [
        "read1 read2 read3 read4 math1 math2 math3 math4",
        "q1 q2 q3a q3b Q4 q5 q6 item7",
        "A1 A2 A3 A4 B1 B2 B3 C1",
        "quad deriv hesse annuity matrix interest payflow planning",
        "M031 M032 M2019 M2020 R055Q01 R055Q02 R067Q01 R067Q04",
        "ethnic1 ethnic2 ethnic3 ethnic4 ethnic5 ethnic6 ethnic7 ethnic8",
    ],
)
def test_usual_names_of_items_raise_no_doubt(names):
    frame = WIDE.rename(dict(zip(NAMES, names.split(), strict=True)))
    results, notices = screen_noting(frame, "group", "r")
    assert (results["item"].to_list(), notices) == (names.split(), "")


@pytest.mark.parametrize("name", ["q9", "q9b", "Essay"])
def test_an_essay_is_an_item(name):
    frame = WIDE.with_columns((TOTAL + NOISE).alias(name))
    expected = slow_screen(frame.drop("group").to_numpy().astype(float), GROUP)
    assert_matches_slow(screen(frame, "group", "r"), expected)


def test_other_columns_of_many_values_get_their_true_reason():
    with pytest.raises(InputError, match="'q9' is named like the items, but has 20 different"):
        screen(WIDE.with_columns(q9=ROW % 20), "group", "r")
    for name, values, notice in [
        ("q9", ROW % 20 + 18, "named like items, but were not scored: 'q9' has 20 different"),
        ("q9", pl.lit("yes"), "'q9' holds values such as 'yes'"),
        ("q1_time", TOTAL + NOISE, "not scored: 'q1_time'. ('q1_time' has 16 different values"),
    ]:
        results, notices = screen_noting(WIDE.with_columns(values.alias(name)), "group", "r")
        assert_same(results, CLEAN)
        assert notice in notices


@pytest.mark.parametrize("names", ["id item rating", "Schüler Aufgabe Punkte", "v1 v2 x"])
@pytest.mark.parametrize("order", ["person", "item"])
def test_a_long_table_is_not_read_as_wide(names, order):
    person, item, score = names.split()
    long = as_long(WIDE.with_columns(major=ROW % 2)).sort(order, maintain_order=True)
    long = long.with_columns(pl.col("item").str.slice(1).cast(pl.Int64))
    long = long.rename({"person": person, "item": item, "score": score})
    with pytest.raises(InputError, match=f"each '{person}' has a row for each '{item}'"):
        screen(long, "group", "r")
    results = screen(long, "group", "r", person=person, item=item, score=score)
    assert_same(results.drop("item"), CLEAN.drop("item"))


def test_a_large_long_table_is_not_read_as_wide():
    scores, group = simulate(9000, [1] * 6)
    long = as_long(as_wide(scores, group=group, major=np.arange(9000) % 2))
    long = long.rename({"person": "wer", "item": "was", "score": "wie"})
    for frame in (long, long.sort("wer"), long.sample(fraction=1, shuffle=True, seed=1)):
        with pytest.raises(InputError, match="each 'wer' has a row for each 'was'"):
            screen(frame, "group", "r")


def test_two_sittings_are_still_wide():
    frame = WIDE.rename(dict(zip(NAMES, "abcdefgh", strict=True))).with_columns(id=ROW)
    both = pl.concat(
        [frame.with_columns(wave=1), frame.with_columns(pl.col("^.$").reverse(), wave=2)]
    )
    results, notices = screen_noting(both, "group", "r")
    assert results["item"].to_list() == list("abcdefgh")
    assert "Each row was taken as a person" in notices


def test_rows_of_wording_and_of_averages():
    text = WIDE.cast(pl.String)
    wording = pl.DataFrame(
        [["Your sex", *(f"What is {name}?" for name in NAMES)]], text.schema, orient="row"
    )
    with pytest.raises(InputError, match=r"row 1 looks like .* a second header"):
        screen(pl.concat([wording, text]), "group", "r")
    means = WIDE.select(pl.lit(None, pl.String).alias("group"), pl.col(NAMES).mean().round(2))
    assert_same(screen(pl.concat([text, means.cast(pl.String)]), "group", "r"), CLEAN)
    with pytest.raises(InputError, match="row 400, column 'q1': 'x' is not a score"):
        screen(
            pl.concat([means.cast(pl.String), text[:398], text[0].with_columns(q1=pl.lit("x"))]),
            "group",
            "r",
        )


def strings(separator="", blank=" "):
    letters = pl.col(NAMES).replace_strict({1: "B", 0: "C"}, default=blank)
    gaps = WIDE.with_columns(pl.when(ROW % 9 > 0).then(pl.col("q1", "q8")))
    frame = gaps.select(id=ROW, group="group", answers=pl.concat_str(letters, separator=separator))
    return frame, screen(gaps, "group", "r")


@pytest.mark.parametrize(("separator", "blank"), [("", " "), ("", "."), (";", "")])
def test_answers_as_strings(tmp_path, separator, blank):
    frame, expected = strings(separator, blank)
    frame.write_csv(tmp_path / "x.csv", quote_style="always")
    for responses in (frame, tmp_path / "x.csv"):
        assert_same(screen(responses, "group", "r", key="B" * 8), expected)
    found = screen(frame, "group", "r", response_column="answers", recode="B=1,C=0")
    assert_same(found, expected)
    named = screen(frame, "group", "r", key=dict.fromkeys("abcdefgh", "B"), exclude="h")
    assert named["item"].to_list() == list("abcdefg")


def test_a_string_that_lost_its_spaces_is_not_shifted(tmp_path):
    strings()[0].write_csv(tmp_path / "x.csv", quote_style="never")
    with pytest.raises(InputError, match="line 2, column 'answers': this string has 6 answers"):
        screen(tmp_path / "x.csv", "group", "r", key="B" * 8)
    with pytest.raises(InputError, match="have 8 answers, but the key has 7"):
        screen(strings()[0], "group", "r", key="B" * 7, responses="answers")


def test_a_fixed_width_file(tmp_path):
    (frame, expected), path = strings(), tmp_path / "x.dat"
    lines = [f"{person:4} {group}{answers}".rstrip() for person, group, answers in frame.rows()]
    path.write_bytes("\r\n".join([*lines[:5], "", *lines[5:]]).encode())
    for fields in ("id=1-4,group=6,responses=7-14", {"group": 6, "responses": (7, 14)}):
        assert_same(screen(path, "group", "r", key="B" * 8, fixed_width=fields), expected)
    each = ["group=6", *(f"q{i}={i + 6}" for i in range(1, 9))]
    assert_same(screen(path, "group", "r", key="B" * 8, fixed_width=each), expected)
    notices = screen_noting(path, "group", "r", key="B" * 7, fixed_width=each[:-1])[1]
    assert "lines of 14 characters, and 13 were read" in notices
    for fields, message in [
        ("group=6,responses=7-15", "reaches character 15, but the longest line"),
        ("group=6,responses=9-7", "'responses=9-7' is not a new field"),
        ("group=6,responses=7-", "line 2, column 'q.': '[BC]' is not a score|no scored items"),
    ]:
        with pytest.raises(InputError, match=message):
            screen(path, "group", "r", fixed_width=fields)
