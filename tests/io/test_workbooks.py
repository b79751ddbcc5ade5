import sys

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from fastmh import FastMHWarning, InputError, analyze, scan_tables
from tests.support import CASES, EXPECTED, assert_matches

HEADER = ["Test", "Stratum", "a", "b", "c", "d"]
ROWS = [["007", k + 1, *row] for k, row in enumerate(CASES["fractional"].tolist())]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                sheet.write_row(i + 1, 1, row)
    return path


def assert_fractional(scan):
    row = scan.collect().row(0, named=True)
    assert row.pop("test") == "007"
    assert_matches(row, {name: EXPECTED["fractional"][name] for name in row})


def test_the_sheet_with_the_columns_is_found(tmp_path):
    typed = [[*ROWS[0][:2], " 10.5", *ROWS[0][3:]], [], *ROWS[1:]]
    path = workbook(
        tmp_path / "x.xlsx", notes=[["Read me"]], empty=[], counts=[["A title"], [], HEADER, *typed]
    )
    assert_fractional(scan_tables(path))


def test_a_choice_of_sheets_is_the_users(tmp_path):
    path = workbook(tmp_path / "x.xlsx", old=[HEADER, ROWS[0]], new=[HEADER, *ROWS])
    assert_fractional(scan_tables(path, sheet="new"))
    with pytest.raises(InputError, match=r"'old', 'new'.*--sheet"):
        scan_tables(path)
    with pytest.raises(InputError, match="no sheet 'New'"):
        scan_tables(path, sheet="New")


def test_stored_numbers_are_never_in_doubt(tmp_path):
    path = workbook(tmp_path / "x.xlsx", counts=[HEADER, ["x", 1, 1.234, 5, 1 / 3, 7]])
    ratio = scan_tables(path).collect()["odds_ratio"][0]
    assert ratio == pytest.approx(1.234 * 7 * 3 / 5, rel=1e-14)


def test_numbers_typed_as_text_follow_the_decimal_mark(tmp_path):
    path = workbook(tmp_path / "x.xlsx", counts=[HEADER, ["x", 1, "1.234", 5, 2.125, "0"]])
    with pytest.raises(InputError, match=r"row 3, column 'a': '1.234' may be 1234"):
        scan_tables(path).collect()
    for decimal, a in ((",", 1234), (".", 1.234)):
        n = scan_tables(path, stats="score", decimal=decimal).collect()["n"][0]
        assert n == pytest.approx(a + 7.125)


@pytest.mark.parametrize(
    ("cell", "cause"), [("few", "'few' is not a number"), (None, "missing"), (True, "not a number")]
)
def test_a_bad_cell_is_named_by_its_row_in_the_sheet(tmp_path, cell, cause):
    rows = [["x", k, 1, 2, 3, 4] for k in range(1500)] + [[], ["x", -1, 1, 2, cell, 4]]
    with pytest.raises(InputError, match=f"x.xlsx, sheet 's', row 1,504, column 'c': .*{cause}"):
        scan_tables(workbook(tmp_path / "x.xlsx", s=[HEADER, *rows])).collect()


def test_damaged_workbook_and_missing_extra(tmp_path, monkeypatch):
    path = workbook(tmp_path / "x.xlsx", s=[HEADER, *ROWS])
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        scan_tables(path)
    monkeypatch.setitem(sys.modules, "fastexcel", None)
    with pytest.raises(InputError, match="pip install fastexcel"):
        scan_tables(path)


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_value_labels_and_missing_codes(tmp_path, suffix):
    levels = [(1, 1), (1, 0), (2, 1), (2, 0)]
    rows = [
        (k, *level, n)
        for k, row in enumerate(CASES["plain"])
        for level, n in zip(levels, row, strict=True)
    ]
    missing = {"sav": 9, "dta": "a", "xpt": None}[suffix]
    frame = pd.DataFrame([*rows, (0, missing, 1, 50)], columns=["site", "smoker", "ill", "n"])
    path, options = tmp_path / f"x.{suffix}", {}
    labels = {"variable_value_labels": {"smoker": {1: "Yes", 2: "No"}}}
    if suffix == "sav":
        pyreadstat.write_sav(frame, path, missing_ranges={"smoker": [9]}, **labels)
    elif suffix == "dta":
        pyreadstat.write_dta(frame, path, missing_user_values={"smoker": ["a"]}, **labels)
    else:
        pyreadstat.write_xport(frame, path)
        options = {"exposed": 1}
    analysis = analyze(path, "smoker", "ill", "site", count="n", **options)
    assert (analysis.exposed, analysis.left_out) == (["1" if options else "Yes"], {"no smoker": 1})
    assert_matches(
        analysis.pooled.row(0, named=True), {"odds_ratio": EXPECTED["plain"]["odds_ratio"]}
    )


def test_formulas_stay_text_in_files_for_spreadsheets(tmp_path):
    labels = ["=1+1", "@SUM(A1)", "-2+3", "-2.5", "-", "C-", "007"]
    scan = scan_tables(pl.DataFrame({"test": labels, "stratum": 1, "a": 1, "b": 0, "c": 3, "d": 4}))
    for name in ("x.parquet", "x.tsv", "x.xlsx"):
        scan.write(tmp_path / name)
    with pytest.warns(FastMHWarning, match=r"\(3\)"):
        scan.write(tmp_path / "x.csv")
    assert pl.read_parquet(tmp_path / "x.parquet")["test"].to_list() == labels
    assert pl.read_csv(tmp_path / "x.tsv", separator="\t")["test"].to_list() == labels
    assert (
        pl.read_csv(tmp_path / "x.csv")["test"].to_list()
        == [f"'{x}" for x in labels[:3]] + labels[3:]
    )
    sheet = pl.read_excel(tmp_path / "x.xlsx")
    assert sheet["test"].to_list() == labels
    assert sheet.row(0, named=True)["odds_ratio"] == "inf"
    assert sheet["chi2"][0] == pytest.approx(1, rel=1e-14)  # (4 - 0)²·7 / (1·7·4·4)
