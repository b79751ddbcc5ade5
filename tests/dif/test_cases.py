"""Files as people have them, against R's results on the responses as they were meant."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from fastmh import InputError
from tests.dif.support import screen, screen_noting
from tests.support import DATA

FOLDER = DATA / "dif"
EXPECTED = pl.read_csv(FOLDER / "cases.csv")
KEY = {"key": "BADCAB"}


@pytest.mark.parametrize(
    ("file", "options", "notice"),
    [
        ("canvas-export/analysis.csv", {}, "not scored: 'n correct', 'n incorrect'"),
        ("covariate-scored/digit.csv", {}, "covariates and not scored: 'ell_2024'"),
        ("covariate-scored/plain.csv", {}, "covariates and not scored: 'major'"),
        ("demographics-file/responses.csv", {"people": "people.csv", "person": "id"}, None),
        ("demographics-file/responses.csv", {"people": "people.csv"}, None),
        ("essay-dropped/test.csv", {}, "polytomous (1): 'q7'"),
        ("half-credit/test.csv", {}, "polytomous (1): 'q6'"),
        ("key-answer-text/raw.csv", {"key": "key.csv"}, "'None' in 'q2'"),
        ("key-one-column/raw.csv", {"key": "key.csv"}, None),
        (
            "key-swallows-missing-codes/raw.csv",
            KEY | {"missing_codes": 9, "wrong_codes": "*"},
            "Missing responses: 42",
        ),
        ("long-read-as-wide/long.csv", {"score": "rating"}, None),
        ("moodle-export/grades.csv", {}, "left out (1), such as grades.csv, line 162"),
        ("moodle-export/rescaled.csv", {}, "not scored: 'Grade/10.00'"),
        ("response-strings/strings.csv", KEY, None),
        ("response-strings/strings.csv", KEY | {"responses": "responses", "person": "id"}, None),
        ("response-strings/fixed.dat", KEY | {"fixed_width": "id=1-4,sex=5,responses=6-"}, None),
        ("spss-key-reads-labels/test.sav", {"key": "221341", "key_holds": "codes"}, None),
        ("spss-key-reads-labels/letters.sav", {"key": "221341"}, None),
        ("spss-key-reads-labels/letters.sav", {"key": "BBACDA"}, None),
        ("spss-wrong-codes-ignored/test.sav", {"wrong_codes": 9}, "Missing responses: 9 "),
        ("spss-wrong-codes-ignored/test.sav", {"wrong_codes": "omitted"}, "Missing responses: 9 "),
        ("total-taken-as-item/total.csv", {"purify": "two-stage"}, "not scored: 'Grade/6.00'"),
        ("two-point-item/test.csv", {"binary": "q3"}, None),
    ],
)
def test_the_results_are_those_of_r(monkeypatch, file, options, notice):
    case, name = file.split("/")
    monkeypatch.chdir(FOLDER / case)
    results, notices = screen_noting(name, "sex", "M", **options)
    expected = EXPECTED.filter(case=case)
    for column in ("n_reference", "n_focal", "ets_class"):
        assert results[column].to_list() == expected[column].to_list()
    size = results["delta"].fill_nan(results.get_column("effect_size", default=None))
    assert_allclose(size, expected["size"], rtol=1e-5)
    assert_allclose(results["delta_se"], expected["delta_se"], rtol=1e-5)
    tested = results["chi2"].to_numpy() > 0  # R drops the correction where it would give 0
    assert_allclose(results["chi2"].filter(tested), expected["chi2"].filter(tested), rtol=1e-5)
    assert np.all(expected["chi2"].filter(~tested).to_numpy() < 0.2)
    assert notice in notices if notice else notices == ""


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ("demographics-file/*.csv", {"person": "id"}, "people.csv .* give that file to --people"),
        (
            "key-swallows-missing-codes/raw.csv",
            KEY,
            r"line 7, column 'q1': .* '9' \(42 times\), '\*' \(1 time\)",
        ),
        ("long-read-as-wide/long.csv", {}, "each 'id' has a row for each 'item'.*'rating'"),
        ("response-strings/fixed.dat", KEY, "--fixed-width"),
        ("response-strings/strings.csv", {}, "--responses"),
        ("spss-key-reads-labels/test.sav", {"key": "221341"}, "'q2' fits both .* --key-holds"),
        ("spss-key-reads-labels/letters.sav", {"key": "XXXXXX"}, r"are '1' \(A\), '2' \(B\*\)"),
    ],
)
def test_doubt_stops_the_run_with_the_option_that_settles_it(files, options, message):
    with pytest.raises(InputError, match=message):
        screen(FOLDER / files, "sex", "M", **options)


def test_an_item_of_two_points_stays_polytomous_with_a_true_notice():
    results, notices = screen_noting(FOLDER / "two-point-item/test.csv", "sex", "M")
    assert results["ets_class"][2] == "BB-"
    assert "worth more than one point" in notices
    assert "more than two scores" not in notices
