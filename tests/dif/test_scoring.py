"""What each raw value scores, and the scoring table that shows it."""

import json
import logging
import re
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from fastmh import InputError
from tests.dif.support import (
    as_long,
    as_wide,
    assert_close,
    assert_matches_slow,
    assert_same,
    screen,
    screen_noting,
    simulate,
    slow_screen,
)
from tests.support import run_fastmh

SCORES, GROUP = simulate(400, [1] * 6)
WIDE = as_wide(SCORES, group=GROUP)
NAMES = WIDE.columns[1:]
CLEAN = screen(WIDE, "group", "r")
ROW = pl.int_range(pl.len())
LAYOUTS = pytest.mark.parametrize("layout", [lambda wide: wide, as_long], ids=["wide", "long"])


def answered(right, wrong):
    """Every item with these answers, the wrong ones in turn."""
    other = pl.lit(pl.Series(wrong)).gather(ROW % len(wrong))
    return WIDE.with_columns(
        pl.when(pl.col(name) == 1).then(pl.lit(right)).otherwise(other).alias(name)
        for name in NAMES
    )


def with_code(frame, code, name="q2"):
    return frame.with_columns(pl.when(ROW % 9 > 0).then(name).otherwise(pl.lit(code)).alias(name))


def keyed(answer):
    return dict.fromkeys(NAMES, answer)


@LAYOUTS
@pytest.mark.parametrize(
    ("right", "wrong", "key", "notice"),
    [
        ("B", list("ACDE"), "b", None),
        ("T", ["F"], "T", None),
        ("Y", ["N"], "Y", None),
        ("2", list("1345"), 2, None),
        ("12", ["9", "7", "21", "-1"], 12, None),
        ("4", ["2", "6", "8"], 4, None),
        ("0.5", ["5", "0.05"], "0,5", None),
        ("None", ["One", "Two"], "None", None),
        ("Oslo", ["Bergen", "Rome"], "OSLO", None),
        ("Two", ["One", "None"], "Two", "'None' in 'q1'"),
        ("Cl", ["Na", "Mg"], "Cl", "'Na' in 'q1'"),
        ("+", ["-", "="], "+", "'-' in 'q1'"),
        ("Aa", ["AA", "aa"], "Aa", "'AA', 'aa' in 'q1'"),
        ("1", ["1,000", "10"], 1, "'1,000' in 'q1'"),
        ("1.5", ["1.50", "15"], "1.5", "'1.50' in 'q1'"),
        ("7", ["007", "70"], "7", "'007' in 'q1'"),
        ("B", ["A", "C", "AC"], "B", "may be codes, but were scored as wrong: 'AC'"),
        ("2", ["0", "1", "3"], 2, "may be codes, but were scored as wrong: '0'"),
        ("Oslo", ["Rome", "omitted"], "Oslo", "scored as wrong: 'omitted'"),
    ],
)
def test_answers_that_differ_stay_different(layout, right, wrong, key, notice):
    results, notices = screen_noting(layout(answered(right, wrong)), "group", "r", key=keyed(key))
    assert_same(results, CLEAN)
    assert notice in notices if notice else notices == ""


@LAYOUTS
def test_free_answers_beyond_a_byte(layout):
    frame = answered("Oslo", [f"town {i}" for i in range(800)])
    frame = layout(frame.with_columns(pl.col("q2").str.replace("town", "city")))
    assert_same(screen(frame, "group", "r", key=keyed("Oslo")), CLEAN)


def test_an_option_letter_has_no_case():
    frame = answered("B", list("AC")).with_columns(
        q1=pl.when(ROW < 200).then(pl.col("q1").str.to_lowercase()).otherwise("q1")
    )
    results, notices = screen_noting(frame, "group", "r", key="B" * 6)
    assert_same(results, CLEAN)
    assert "all scored as right (items: 1), such as 'B', 'b' in 'q1'" in notices


@LAYOUTS
@pytest.mark.parametrize(
    ("right", "wrong", "code"),
    [
        *(("B", "ACD", code) for code in ("9", "0", "*", "r", "X", "omit", "-99")),
        *(("2", "134", code) for code in ("7", "9", "99", "-1", "*", "M")),
        *(("Oslo", ["Rome", "Bern"], code) for code in ("9", "*")),
    ],
)
def test_a_code_among_answers_must_be_explained(layout, right, wrong, code):
    frame, key = layout(with_code(answered(right, list(wrong)), code)), keyed(right)
    with pytest.raises(InputError, match=rf"'q2': these .*: '{re.escape(code)}' \(45 times"):
        screen(frame, "group", "r", key=key)
    for option, score in (("missing_codes", None), ("wrong_codes", 0)):
        expected = screen(with_code(WIDE, score), "group", "r")
        assert_same(screen(frame, "group", "r", key=key, **{option: code}), expected)


@pytest.mark.parametrize(
    "text",
    [
        "key\nB\nA\nD\nC\nA\nB\n",
        "B\nA\nD\nC\nA\nB\n",
        "x\nB\nA\nD\nC\nA\nB\n",
        "Lösung\nB\nA\nD\nC\nA\nB\n",
        '"","x"\n' + "".join(f'"{i}","{x}"\n' for i, x in enumerate("BADCAB", 1)),
        "question,solution\n" + "".join(f"q{i},{x}\n" for i, x in enumerate("BADCAB", 1)),
        "".join(f"q{i};{x}\n" for i, x in enumerate("BADCAB", 1)),
        "key,note\n" + "".join(f"{x},checked\n" for x in "BADCAB"),
        "B,A,D,C,A,B\n",
        "BADCAB\n",
    ],
)
def test_files_of_keys(tmp_path, text):
    frame = WIDE.with_columns(
        pl.col(name).replace_strict({1: x, 0: "E"}) for name, x in zip(NAMES, "BADCAB", strict=True)
    )
    (tmp_path / "key.csv").write_text(text, "utf-8")
    assert_same(screen(frame, "group", "r", key=tmp_path / "key.csv"), CLEAN)


@LAYOUTS
@pytest.mark.parametrize(("top", "code"), [(4, 9), (6, 8), (7, 9), (15, 99)])
def test_a_code_above_a_scale(layout, top, code):
    scores, group = simulate(600, [1, top, 1, 1], gap=0)
    scores[:, 1] = np.minimum(
        np.round(scores[:, [0, 2, 3]].mean(axis=1) * top * 0.7) + np.arange(600) % (top // 2), top
    )
    frame = layout(with_code(as_wide(scores, group=group), code))
    with pytest.raises(InputError, match=f"'q2': .*{code} (is far above|looks like a code)"):
        screen(frame, "group", "r")
    scores[::9, 1] = np.nan
    assert_matches_slow(screen(frame, "group", "r", missing_codes=code), slow_screen(scores, group))


def test_max_score_does_not_hide_a_code():
    assert "9 in 'q2'" in screen_noting(with_code(WIDE, 9), "group", "r", max_score=15)[1]


@pytest.mark.parametrize(
    ("scale", "code"),
    [((1, -3), -99), ((1, -3), 9), ((1, 0), 99), ((100, 200), 9999), ((100, 200), -1)],
)
def test_a_code_in_the_matching_variable(scale, code):
    match = SCORES.sum(axis=1) * scale[0] + scale[1]
    match[::9] = np.nan
    coded, expected = np.nan_to_num(match, nan=code), screen(WIDE, "group", "r", match=match)
    with pytest.raises(InputError, match=rf"has {code} \(people: 45\).*--match-missing"):
        screen(WIDE, "group", "r", match=coded)
    for option in ("match_missing", "missing_codes"):
        assert_same(screen(WIDE, "group", "r", match=coded, **{option: code}), expected)
    kept = screen(WIDE, "group", "r", match=coded, match_missing="none")
    assert_matches_slow(kept, slow_screen(SCORES, GROUP, match=coded))


def test_a_matching_value_among_the_others_is_no_code():
    match = SCORES.sum(axis=1) + 3
    assert screen_noting(WIDE, "group", "r", match=match)[1] == ""
    assert screen_noting(WIDE, "group", "r", match=match - 6)[1] == ""
    results, notices = screen_noting(WIDE, "group", "r", match=match, missing_codes=9)
    assert_same(results, CLEAN)
    assert "equal a missing code were kept" in notices


@LAYOUTS
@pytest.mark.parametrize("prefix", ["", "level "])
def test_a_word_for_no_matching_value(layout, prefix):
    frame = WIDE.with_columns(m=prefix + pl.sum_horizontal(NAMES).cast(pl.String))
    expected = screen(with_code(frame, None, "m"), "group", "r", match="m")
    found = screen(layout(with_code(frame, "M", "m")), "group", "r", match="m", match_missing="M")
    assert_same(found, expected)


def test_a_code_among_the_groups_is_pointed_out():
    assert (
        "codes for no group: '-99'"
        in screen_noting(with_code(WIDE, "-99", "group"), "group", "r")[1]
    )


def labelled_file(path, frame, omitted, labels, declared=True):
    """The value 9 becomes the file's own missing code."""
    names = [name for name in frame.columns if name.startswith("q") or name == "score"]
    table = frame.to_pandas()
    table[names] = table[names].astype(object).where(table[names] != 9, omitted)
    options = {"variable_value_labels": dict.fromkeys(names, labels)}
    if path.suffix == ".dta":
        pyreadstat.write_dta(
            table, path, missing_user_values={name: ["a"] for name in names}, **options
        )
    else:
        ranges = {name: [{"lo": 90, "hi": 99}] for name in names} if declared else None
        pyreadstat.write_sav(table.infer_objects(), path, missing_ranges=ranges, **options)
    return path


@LAYOUTS
@pytest.mark.parametrize(("name", "stored", "typed"), [("x.sav", 97, 97), ("x.dta", "a", ".a")])
def test_a_files_own_missing_codes(tmp_path, layout, name, stored, typed):
    labels = {0: "wrong", 1: "right", stored: "Omitted"}
    path = labelled_file(tmp_path / name, layout(with_code(WIDE, 9)), stored, labels)
    assert_same(screen(path, "group", "r"), screen(with_code(WIDE, None), "group", "r"))
    expected = screen(with_code(WIDE, 0), "group", "r")
    for options in ({"wrong_codes": typed}, {"wrong_codes": "omitted"}, {"recode": {typed: 0}}):
        assert_same(screen(path, "group", "r", **options), expected)


def test_a_label_gives_away_a_code_that_is_not_declared(tmp_path):
    path = labelled_file(tmp_path / "x.sav", with_code(WIDE, 9), 2, {2: "Not reached"}, False)
    with pytest.raises(InputError, match=r"'2' \(Not reached\) is not declared missing"):
        screen(path, "group", "r")


@LAYOUTS
def test_a_key_of_codes_or_of_labels(tmp_path, layout):
    frame = layout(WIDE.with_columns(pl.col(NAMES) + 1))
    path = labelled_file(tmp_path / "x.sav", frame, 97, {1: "2", 2: "4"})
    assert_same(screen(path, "group", "r", key=keyed(4)), CLEAN)
    assert_same(screen(path, "group", "r", key=keyed(2), key_holds="codes"), CLEAN)
    by_label = screen(path, "group", "r", key=keyed(2), key_holds="labels")
    assert_close(by_label, {"delta": -CLEAN["delta"]})
    with pytest.raises(InputError, match="fits both"):
        screen(path, "group", "r", key=keyed(2))


def test_a_group_may_be_named_by_its_stored_code(tmp_path):
    table = pd.DataFrame(WIDE.to_dict()).assign(group=1 + (GROUP == "f"))
    labels = {"group": {1: "r", 2: "f"}}
    pyreadstat.write_sav(table, tmp_path / "x.sav", variable_value_labels=labels)
    assert_same(screen(tmp_path / "x.sav", "group", 1, 2), CLEAN)


@pytest.mark.parametrize("form", ["wide", "long", "matrix"])
@pytest.mark.parametrize(
    ("worth", "decimals"), [(1 / 2, 1), (1 / 4, 2), (1 / 3, 2), (1 / 3, 16), (5 / 6, 2), (0.1, 16)]
)
def test_fractional_points(form, worth, decimals):
    steps = simulate(400, [1, 1, 3, 1, 2])[0] * [3, 1, 1, 3, 1]
    points = np.round(steps * worth, decimals)
    wide = pl.DataFrame(points, NAMES[:5]).with_columns(group=GROUP)
    responses = {"matrix": points, "wide": wide, "long": as_long(wide)}[form]
    results = screen(responses, GROUP if form == "matrix" else "group", "r")
    binary = np.array([True, True, False, True, False])
    expected = slow_screen(np.where(binary, steps > 0, steps), GROUP, match=steps.sum(axis=1))
    assert results["polytomous"].to_list() == (~binary).tolist()
    assert_close(results, {name: expected[name] for name in ("odds_ratio", "chi2", "n_strata")})
    assert_close(
        results,
        {"smd": expected["smd"] * np.where(binary, 1, worth)},
        10.0 ** -min(decimals, 9) * 0.5,
    )


def test_bins_and_curves_are_in_points():
    steps = simulate(400, [2, 2, 4, 2])[0]
    results = screen(steps / 2, GROUP, "r", bin_edges=[1, 2.5])
    assert_close(results, {"chi2": slow_screen(steps, GROUP, bin_edges=[2, 5])["chi2"]})
    strata = screen(steps / 2, GROUP, "r", by_score=True)["by_score"][2].struct.unnest()
    here = (steps.sum(axis=1) == 5) & (GROUP == "f")
    assert strata.filter(score=2.5)["sum_focal"].item() == steps[here, 2].sum() / 2


def test_points_that_are_too_fine_can_be_rounded():
    points = SCORES * 2
    points[SCORES[:, 0] == 0, 0] = np.resize([0, 0.01, 0.98], (SCORES[:, 0] == 0).sum())
    with pytest.raises(InputError, match=r"steps of 0\.01.*--score-step 0\.05"):
        screen(points, GROUP, "r")
    assert_same(screen(points, GROUP, "r", score_step=1), screen(points.round(), GROUP, "r"))


@LAYOUTS
@pytest.mark.parametrize("missing", ["exclude", "wrong"])
@pytest.mark.parametrize("rest_score", [False, True])
def test_an_item_worth_more_points_as_binary(layout, missing, rest_score):
    points = SCORES * [1, 2, 1, 5, 1, 1]
    points[::7, 1] = np.nan
    options = {"binary": "q2,q4", "missing": missing, "rest_score": rest_score}
    results = screen(layout(as_wide(points, group=GROUP)), "group", "r", **options)
    assert "polytomous" not in results
    for item, own in enumerate(points.T):
        match = np.nansum(points, axis=1) - rest_score * np.nan_to_num(own)
        one = slow_screen(np.sign(own)[:, None], GROUP, match=match, missing=missing)
        assert_matches_slow(results[item], one)


@LAYOUTS
@pytest.mark.parametrize(
    "recode",
    [
        ["q1,q3:q4: full=1,none=0,part=0", "full=0, none=1,part=missing"],
        {
            "q1,q3:q4": {"full": 1, "none": 0, "part": 0},
            "q2,q5:q6": {"Full": 0, "none": 1, "part": None},
        },
    ],
)
def test_recoding(layout, recode):
    frame = answered("full", ["none", "part"])
    flipped = {"full": 0, "none": 1, "part": None}
    scored = WIDE.with_columns(frame[name].replace_strict(flipped) for name in ("q2", "q5", "q6"))
    assert_same(screen(layout(frame), "group", "r", recode=recode), screen(scored, "group", "r"))


def test_recoding_reverses_a_scale_and_mentions_an_idle_rule():
    scores, group = simulate(400, [2, 2, 2])
    stored = np.c_[3 - scores[:, :1], scores[:, 1:] + 1].astype(np.int8)
    results, notices = screen_noting(stored, group, "r", recode="0: 1=3,3=1,8=2", min_score=1)
    assert_matches_slow(results, slow_screen(scores, group))
    assert notices == "--recode names values that no item has: '8'."


@pytest.mark.parametrize(
    ("recode", "message"),
    [
        ("1=0,2", "write it like"),
        ("1=x", "'1' cannot score 'x'"),
        ("1=-1", "from 0 to 100"),
        ("1=0,1=1", "two scores"),
        (["q1: 1=0", "q*: 1=1"], "two scores for 'q1'"),
        ("q9: 1=0", "nothing in the frame matches 'q9'"),
        ("absent.csv", "no such file"),
        (3, "recode must be"),
    ],
)
def test_bad_recodings(recode, message):
    with pytest.raises(InputError, match=message):
        screen(WIDE, "group", "r", recode=recode)


@LAYOUTS
def test_the_scoring_table_has_every_value_and_can_be_given_back(tmp_path, layout):
    frame = with_code(with_code(answered("B", ["A", "C", "*"]), "9"), None, "q3")
    options = {"key": keyed("B"), "missing_codes": 9, "wrong_codes": "*"}
    results = screen(layout(frame), "group", "r", scoring_table=tmp_path / "s.csv", **options)
    table = pl.read_csv(tmp_path / "s.csv")
    counts = Counter((name, value) for name in NAMES for value in frame[name])
    assert {(item, value): n for item, value, n in table["item", "value", "count"].rows()} == counts
    assert set(table["value", "score", "rule"].rows()) == {
        *(("A", 0, "not the key"), ("B", 1, "key"), ("C", 0, "not the key")),
        *(("*", 0, "wrong code"), ("9", None, "missing code"), (None, None, "no response")),
    }
    assert_same(screen(layout(frame), "group", "r", recode=tmp_path / "s.csv"), results)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", [np.int8, np.int16, np.float32])
def test_the_scoring_table_of_a_matrix(tmp_path, caplog, order, kind):
    matrix = np.array(SCORES, kind, order=order)
    matrix[::10, 1], matrix[::20, 2] = -9, 120
    with caplog.at_level(logging.INFO, "fastmh"):
        screen(
            matrix, GROUP, "r", missing_codes=-9, recode="120=1", scoring_table=tmp_path / "s.pq"
        )
    rows = pl.read_parquet(tmp_path / "s.pq")["item", "value", "count"].rows()
    counts = Counter((str(j), str(int(x))) for j in range(6) for x in matrix[:, j])
    assert {row[:2]: row[2] for row in rows} == counts
    assert "40 × '-9' missing; 20 × '120' scored 1" in caplog.text


def test_the_terminal_shows_what_is_unusual_and_parquet_keeps_it_all(tmp_path):
    with_code(WIDE, 9).write_csv(tmp_path / "x.csv")
    typed = "dif x.csv --reference r --wrong-codes 9 --out r.parquet --scoring-table".split()
    said = run_fastmh(*typed, "s.tsv", cwd=tmp_path).stderr
    assert "Scoring: 2,355 responses taken as scores; 45 × '9' scored 0\n" in said
    assert "q2" not in said
    account = json.loads(pl.read_parquet_metadata(tmp_path / "r.parquet")["fastmh.account"])
    assert account["Scoring / q2"]["'9' scored 0"] == 45
    assert "is an input" in run_fastmh(*typed, "x.csv", cwd=tmp_path, expect=2).stderr
    assert "different files" in run_fastmh(*typed, "r.parquet", cwd=tmp_path, expect=2).stderr
