"""Rows and columns of totals, and cells in another order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastmh
from fastmh import FastMHWarning, InputError, mantel_haenszel, scan_tables
from fastmh.io.read import columnar
from tests.support import (
    TWO_STRATA,
    assert_identical,
    assert_of_two_strata,
    long_table,
    read_tsv,
    run_fastmh,
    tidy_counts,
)


def with_totals(tables):
    tables = np.asarray(tables)
    return np.concatenate([tables, tables.sum(axis=1, keepdims=True)], axis=1)


def labelled(rows, labels):
    return rows.with_columns(pl.col("stratum").replace_strict(dict(enumerate(labels))))


LABELS = [["m", "f", x] for x in ("Both sexes", "All ages", "Total (95% CI)", "Yhteensä")]


@pytest.mark.parametrize("labels", [*LABELS, [1, 2, 0]], ids=str)
@pytest.mark.parametrize("way", ["long", "tidy", "analyze", "tabulate"])
def test_a_total_is_left_out_whatever_its_label(labels, way):
    tables = with_totals([TWO_STRATA])
    tidy, sides = labelled(tidy_counts(tables), labels), {"exposure": "x", "outcome": "y"}
    run = {
        "long": lambda: scan_tables(labelled(long_table(tables), labels)).collect(),
        "tidy": lambda: scan_tables(tidy, count="n", **sides).collect(),
        "analyze": lambda: fastmh.analyze(tidy, strata="stratum", count="n", **sides).pooled,
        "tabulate": lambda: scan_tables(
            fastmh.tabulate(tidy, strata="stratum", count="n", **sides).collect()
        ).collect(),
    }[way]
    with pytest.warns(FastMHWarning, match="left out"):
        assert_of_two_strata(run())


def test_the_option_settles_it(tmp_path):
    tables = with_totals([TWO_STRATA])
    rows = labelled(long_table(tables), "mft")
    assert_identical(scan_tables(rows, totals=[]).collect().drop("test"), mantel_haenszel(tables))
    rows[2, "a"] = 35  # a total that includes people of unknown sex
    rows.write_csv(tmp_path / "x.csv")
    done = run_fastmh("tables", "x.csv", "--totals", "t", cwd=tmp_path)
    assert_of_two_strata(read_tsv(done.stdout))
    assert "Left out: 1 rows of totals" in done.stderr


@pytest.mark.parametrize("names", [["x", "y", "z"], ["x", "y", "All"]])
def test_the_subtotals_of_a_cube(names):
    cells = np.random.default_rng(1).integers(5, 60, (2, 2, 4))
    cube = with_totals(with_totals(cells).swapaxes(0, 1)).swapaxes(0, 1)
    rows = labelled(long_table(cube), names).with_columns(
        pl.col("test").replace_strict(dict(enumerate(names)))
    )
    with pytest.warns(FastMHWarning, match=r"left out.*\(5\)"):
        results = scan_tables(rows, None, ["test", "stratum"]).collect()
    assert_identical(results, mantel_haenszel(cells.reshape(4, 4)))


@pytest.mark.parametrize("shuffled", [False, True])
def test_in_batches_only_a_label_or_the_user_removes_rows(monkeypatch, shuffled):
    monkeypatch.setattr(columnar, "CHUNK_ROWS", 200)
    tables = np.random.default_rng(1).integers(5, 60, (201, 3, 4))
    rows = long_table(with_totals(tables)).sample(fraction=1, shuffle=shuffled, seed=1)
    with pytest.raises(InputError, match=r"stratum 3 is the sum.*--totals"):
        scan_tables(rows).collect()
    with pytest.warns(FastMHWarning, match=r"totals were left out \(201\)"):
        hinted = scan_tables(labelled(rows, ["x", "y", "z", "All sites"])).collect()
    for results in (hinted, scan_tables(rows, totals=3).collect()):
        assert_identical(results.sort("test").drop("test"), mantel_haenszel(tables))


@pytest.mark.parametrize("people", [4, 30, 400])
@pytest.mark.parametrize("tests", [3000, 100_001])
@pytest.mark.parametrize("own_labels", [False, True])
def test_strata_that_add_up_by_chance_stay(people, tests, own_labels):
    """One cohort is as large as the other two, and all have fixed numbers of cases."""
    sizes = np.array([1, 1, 2])[:, None] * people
    exposed = np.random.default_rng(1).binomial(sizes, 0.3, (tests, 3, 2))
    tables = np.concatenate([exposed, sizes - exposed], axis=2)
    assert (tables[:, :2].sum(axis=1) == tables[:, 2]).all(axis=1).any()
    rows = long_table(tables)
    rows = rows.with_columns(stratum=pl.int_range(pl.len())) if own_labels else rows
    assert_identical(scan_tables(rows).collect().drop("test"), mantel_haenszel(tables))


def test_a_name_alone_makes_no_total():
    rows = labelled(long_table(np.array([TWO_STRATA])), ["All Saints", "St Mary"])
    assert_of_two_strata(scan_tables(rows).collect())


@pytest.mark.parametrize(
    "cells",
    [["events_drug", "total_drug", "events_ctl", "total_ctl"], ["e1", "n1", "e0", "n0"]],
)
def test_sizes_in_place_of_non_cases_are_noticed(cells):
    rows = pl.DataFrame([[10, 15, 4, 12], [20, 30, 8, 24]], cells, orient="row")
    with pytest.warns(FastMHWarning, match="sizes of the groups"):
        mantel_haenszel(rows)
    rows = rows.with_row_index("stratum")
    with pytest.warns(FastMHWarning, match="--events-totals"):
        scan_tables(rows, None, cells=cells)
    assert_of_two_strata(scan_tables(rows, None, cells=cells, events_totals=True).collect())
    rows[0, cells[1]] = 5
    scan_tables(rows, None, cells=cells)  # fewer than the events, so no total


def test_a_level_of_sizes_is_noticed():
    rows = tidy_counts(np.array([[[10, 15, 4, 12]]]))
    rows = rows.with_columns(pl.col("y").replace_strict({1: "events", 0: "Total"}))
    with pytest.warns(FastMHWarning, match=r"'Total' .* was taken as the non-cases"):
        fastmh.analyze(rows, "x", "y", count="n", case="events")


@pytest.mark.parametrize(
    "convert", [lambda x: x, pl.from_pandas, lambda x: pl.from_pandas(x).to_arrow()]
)
def test_a_frame_is_read_by_its_names(convert):
    frame = pd.DataFrame({"a": [10, 20], "C": [4, 8], "b": [5, 10], "d": [8, 26]})
    found = mantel_haenszel(convert(frame), "risk_ratio")["risk_ratio"][0]
    assert found == pytest.approx(2.523256)  # metafor's rma.mh


@pytest.mark.parametrize(
    "names",
    [
        pd.MultiIndex.from_product([[0, 1], [0, 1]]),
        ["exposed_cases", "unexposed_cases", "exposed_noncases", "unexposed_noncases"],
    ],
)
def test_names_that_contradict_the_order_are_noticed(names):
    with pytest.warns(FastMHWarning, match="suggest another order"):
        mantel_haenszel(pd.DataFrame(TWO_STRATA, columns=names))
    right = ["exposed_cases", "exposed_noncases", "unexposed_cases", "unexposed_noncases"]
    assert_of_two_strata(mantel_haenszel(pd.DataFrame(TWO_STRATA, columns=right)))


FOUR = np.array([*TWO_STRATA, [3, 9, 6, 6], [12, 7, 5, 11]]).reshape(4, 2, 2)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("tests", [None, 3])
def test_strata_last_as_in_r_and_statsmodels(tmp_path, order, tests):
    array = np.dstack(FOUR) if tests is None else np.stack([np.dstack(FOUR)] * tests)
    np.save(tmp_path / "x.npy", array := np.array(array, order=order))
    done = run_fastmh("tables", "x.npy", "--strata-last", cwd=tmp_path)
    for results in (
        mantel_haenszel(array, strata_last=True),
        scan_tables(array, strata_last=True).collect(),
        read_tsv(done.stdout),
    ):
        assert results["odds_ratio"].to_list() == pytest.approx([2.450616] * (tests or 1))  # R's
    general = fastmh.generalized_cmh(array, strata_last=True)["general_chi2"]
    assert general.to_list() == pytest.approx([7.143705] * (tests or 1))


@pytest.mark.parametrize(
    "function", [mantel_haenszel, fastmh.rate_ratio, fastmh.generalized_cmh, scan_tables]
)
def test_a_shape_with_two_readings_is_noticed(function):
    with pytest.warns(FastMHWarning, match="R and statsmodels"):
        function(np.dstack(FOUR))
    function(np.dstack(FOUR), strata_last=False)


def test_a_cube_needs_the_option():
    with pytest.raises(InputError, match=r"strata_last=True.*strata_last=False"):
        mantel_haenszel(FOUR[:2])
    assert_of_two_strata(mantel_haenszel(FOUR[:2], strata_last=False))
    assert_of_two_strata(mantel_haenszel(np.dstack(FOUR[:2]), strata_last=True))
