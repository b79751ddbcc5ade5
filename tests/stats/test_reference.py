import csv

import numpy as np
import pytest

from fastmh import generalized_cmh, mantel_haenszel, rate_ratio
from tests.support import CASES, DATA, EXPECTED, assert_matches, read_cases, read_expected

RATES = read_cases(DATA / "rates.csv", ["a", "t1", "c", "t0"])
GENERAL = read_cases(DATA / "general.csv", ["stratum", "row", "col", "count"])


def general_case(name):
    index = GENERAL[name][:, :3].astype(int)
    tables = np.zeros(index.max(axis=0) + 1)
    tables[tuple(index.T)] = GENERAL[name][:, 3]
    with open(DATA / "general_scores.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["test"] == name]
    scores = {
        f"{axis}_scores": [float(row["score"]) for row in rows if row["axis"] == axis]
        for axis in ("row", "col")
    }
    return tables, scores


def test_every_case_is_there():
    assert (len(EXPECTED), len(RATES), len(GENERAL)) == (122, 26, 32)


@pytest.mark.filterwarnings("ignore::fastmh.FastMHWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_2x2_case(name):
    assert_matches(mantel_haenszel(CASES[name], "all").row(0, named=True), EXPECTED[name])


@pytest.mark.filterwarnings("ignore:The confidence interval")
@pytest.mark.parametrize(("name", "expected"), read_expected(DATA / "rates_expected.csv").items())
def test_person_time_case(name, expected):
    assert_matches(rate_ratio(RATES[name]).row(0, named=True), expected)


@pytest.mark.parametrize(("name", "expected"), read_expected(DATA / "general_expected.csv").items())
def test_general_case(name, expected):
    tables, scores = general_case(name)
    assert_matches(
        generalized_cmh(tables, strata_last=False, **scores).row(0, named=True), expected
    )
