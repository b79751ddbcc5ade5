"""Faults that users of other DIF programs have reported."""

import math

import numpy as np
import polars as pl
import pytest
from statsmodels.stats.multitest import multipletests

from fastmh import InputError
from tests.dif.support import BASE, from_tables, screen, screen_noting, simulate

OF_BASE = {
    "odds_ratio": 2.8620689655,
    "chi2": 7.0437540047,
    "p": 0.0079542139,
    "delta": -2.4711302279,
    "delta_se": 0.8836045195,
    "ets_class": "C-",
    "harder_for": "f",
}


def check(frame, expected, reference="r"):
    results, notices = screen_noting(frame, "group", reference, match="level")
    row = results.row(0, named=True)
    for name, value in expected.items():
        wanted = pytest.approx(value, 1e-8, 0, nan_ok=True) if isinstance(value, float) else value
        assert row[name] == wanted, name
    return notices


def test_missing_responses_are_in_no_cell():
    absent = pl.DataFrame({"group": ["f"] * 20, "level": 0, "q1": None})
    frame = pl.concat([from_tables(BASE), absent], how="vertical_relaxed")
    assert "Missing responses: 20 " in check(frame, OF_BASE | {"n_focal": 80})


def test_large_strata_do_not_overflow():
    tables = [(60000, 40000, 58000, 42000), (80000, 20000, 79000, 21000)]
    expected = {"odds_ratio": 1.076923077, "chi2": 111.0707753, "p": 5.709551772e-26}
    check(from_tables(tables), expected | {"ets_class": "A", "small_sample": False})


@pytest.mark.parametrize("purify", ["iterative", "two-stage"])
def test_no_anchors_left(purify):
    scores = np.repeat([[1, 0], [0, 1], [0, 1], [1, 0]], [30, 5, 30, 5], axis=0)
    group = np.repeat(["r", "f"], 35)
    assert screen(scores, group, "r")["chi2"].to_list() == pytest.approx([32.44408163] * 2)
    with pytest.raises(InputError, match="no anchors left: step 0 flagged all 2 items"):
        screen(scores, group, "r", purify=purify)


def test_an_infinite_odds_ratio_has_a_reason_and_no_class():
    expected = {"odds_ratio": math.inf, "delta": -math.inf, "delta_se": math.nan}
    reason = "infinite odds ratio: no stratum has a focal right and a reference wrong"
    expected |= {"chi2": 2.598982369, "ets_class": None, "reason": reason}
    check(from_tables([(10, 0, 7, 3), (12, 0, 9, 1)]), expected)


def test_people_without_information_are_counted():
    frame = from_tables([*BASE, (1, 0, 0, 0), (6, 2, 0, 0)])
    check(frame, OF_BASE | {"n_uninformative": 9, "n_reference": 94, "n_strata": 2})


def test_the_correction_stops_at_zero_and_leaves_the_estimate():
    frame = from_tables([(48, 1, 1, 0), (5, 0, 5, 0)])
    check(frame, {"odds_ratio": 0, "chi2": 0, "p": 1, "ets_class": None})
    assert screen(frame, "group", "r", match="level", correction=False)["odds_ratio"][0] == 0


def test_purification_refuses_a_matching_variable_before_reading():
    with pytest.raises(InputError, match=r"--purify.*--match"):
        screen("no-such-file.csv", "group", "r", match="level", purify="iterative")


def test_exact_p_values_are_adjusted_and_classes_can_follow_them():
    scores, group = simulate(500, [1] * 20, shifts=[1.6, 0.7, 0.7, 0.7] + [0] * 16)
    plain, results = (screen(scores, group, "r", exact=True, adjust=a) for a in (None, "bh"))
    for ours, theirs in (("p_bh", "fdr_bh"), ("p_holm", "holm")):
        expected = multipletests(plain["p"], method=theirs)[1]
        assert results[ours].to_numpy() == pytest.approx(expected)
        assert results[f"neg_log10_{ours}"].to_numpy() == pytest.approx(-np.log10(expected))
    flagged = results["ets_class"] != "A"
    assert flagged.equals((results["p_bh"] < 0.05) & (results["delta"].abs() >= 1))
    assert 0 < flagged.sum() < (plain["ets_class"] != "A").sum()


def test_exchanged_groups():
    expected = {"odds_ratio": 0.3493975904, "ets_class": "C+", "chi2": OF_BASE["chi2"]}
    check(from_tables(BASE), expected | {"focal": "r", "harder_for": "f"}, reference="f")


@pytest.mark.parametrize("labels", [("r", "girls"), ("girls", None), (None, None)])
def test_an_unknown_label_lists_those_present(labels):
    with pytest.raises(InputError, match="The groups are 'f', 'r'"):
        screen(from_tables(BASE), "group", *labels, match="level")


@pytest.mark.parametrize("blank", [None, "NA"])
def test_a_missing_matching_value_is_no_stratum(blank):
    level = pl.col("level").cast(pl.String).replace("2", blank)
    frame = from_tables([*BASE, (2, 0, 0, 2)]).with_columns(level)
    assert "no matching value were left out (4)" in check(frame, OF_BASE)


def test_a_very_easy_item_shows_its_small_difference():
    frame = from_tables([(1996, 4, 1984, 16), (1999, 1, 1994, 6)])
    check(frame, {"delta": -3.494536903, "ets_class": "C-", "std_p_dif": -0.00425})


def test_a_continuous_matching_variable_needs_bins():
    scores, group = simulate(300, [1] * 10)
    match = scores.sum(axis=1) + np.arange(300) / 10_000
    with pytest.raises(InputError, match=r"No stratum is informative.*--bins"):
        screen(scores, group, "r", match=match)
    match[:30] = 5
    assert "270 of 300 people" in screen_noting(scores, group, "r", match=match)[1]


def test_size_alone_does_not_flag():
    frame = from_tables([(6, 4, 4, 6), (7, 3, 5, 5)])
    check(frame, {"delta": -1.9474277805, "ets_class": "A", "harder_for": None})
    assert screen(frame, "group", "r", match="level", classes="size")["ets_class"][0] == "C"
